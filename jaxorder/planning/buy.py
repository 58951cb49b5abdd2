"""The first buy, as it is planned or loaded from a saved season."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxorder.errors import InputError
from jaxorder.planning import options as kinds
from jaxorder.planning.expected import Expected
from jaxorder.planning.first.decision import Decision, decide
from jaxorder.planning.first.study import Study, worth_of_reviews
from jaxorder.planning.first.summary import first_rows, rows_of, summary_of
from jaxorder.planning.judging.hindsight import Hindsight, looked_back
from jaxorder.planning.judging.plans import broken_rules
from jaxorder.planning.lines import Delivery
from jaxorder.planning.log import Log, stage
from jaxorder.planning.options import Options
from jaxorder.planning.problem import read_problem, warn_not_converged
from jaxorder.planning.result import (
    Orders,
    Place,
    Reported,
    as_path,
    check_outputs,
    drawing,
    optional_path,
)
from jaxorder.planning.weekly.reorders import OF_A_REVIEW, as_saved, reorder_in
from jaxorder.planning.weekly.result import Reorder
from jaxorder.tables.files.sources import Source, named_source
from jaxorder.tables.season.saved import Saved, encode_season, read_season
from jaxorder.tables.write import check_output, write_files

_SEASON_SUFFIXES = (".json",)


@dataclass(frozen=True, repr=False, eq=False)
class Buy(Orders, Reported):
    """The orders to place before the season. With reviews, it also gives each review's orders.

    The charts of its `report` take further solves.
    """

    _title: str
    _decision: Decision | None  # None once it has been saved and loaded
    _season: Saved | None  # None with one reorder

    _WORDING = "plan_lines"

    def save(self, path: Place) -> None:
        """Write a .json file from which `load`, or `jaxorder reorder`, carries on."""
        season = self._with_reviews("save")
        inputs = [] if self._decision is None else self._log.inputs.values()
        check_output(as_path(path), inputs, _SEASON_SUFFIXES)
        write_files({as_path(path): encode_season(season)})

    def reorder(
        self,
        sales: Source,
        stock: Source,
        table: Source | None = None,
        capacity: Any = None,
        **options: Any,
    ) -> Reorder:
        """This review's orders, as `jaxorder reorder` finds them.

        Args:
            sales: The units sold in each period so far, whose number says which review this is.
            stock: Each product's stock for the coming period, and its open orders.
            table: The product table, if it has changed. It replaces the saved products and terms.
            capacity: This review's, if it is not the one planned.
            **options: The command's other flags, such as `review`, `spent` and `start`.
        """
        season, given = self._with_reviews("reorder"), Options.of(options, *OF_A_REVIEW)
        return reorder_in(season, table, sales, stock, capacity, given, self._further_log())

    def hindsight(self, sales: Source, orders: Any, **options: Any) -> Hindsight:
        """The finished season's profit against this plan. See `jaxorder.planning.hindsight`."""
        season = self._with_reviews("hindsight")
        return looked_back(season, sales, orders, options, self._further_log())

    def _further_log(self) -> Log:
        log = Log()
        log.inputs |= self._log.inputs  # so that no output replaces one of the plan's own
        return log

    def _check_and_write(self, options: Options) -> None:
        if self._season is not None:
            self._season.first_orders()  # which refuses a season that has none
        super()._check_and_write(options)

    def _with_reviews(self, action: str) -> Saved:
        if self._season is None:
            raise InputError(
                f"{action} is for a season, and this buy was planned without reviews. Plan with "
                "reviews, or keep this buy with write and reorder with jaxorder.planning.allocate."
            )
        return self._season

    def _html(self) -> str:
        decision, season = self._decision, self._season
        if season is None:
            assert decision is not None
            return drawing("page").render_plan(self, decision, Study.of(decision))
        worth = {} if decision is None else worth_of_reviews(decision)
        return drawing("season_page").render_season(self, season, worth)


def planned(table: Source, capacity: Any, season: Place | None, options: dict[str, Any]) -> Buy:
    """The work of `jo.plan`. Outputs are checked first, and written together at the end."""
    given = Options.of(options, *kinds.PLANNING, "report", *kinds.SENDING)
    table, season = named_source("table", table), optional_path(season)
    if season is not None and given.reviews is None:
        raise InputError("--season needs --reviews.")
    check_outputs(log := Log(table, *given.sources), given, (season, _SEASON_SUFFIXES))
    problem = read_problem(table, capacity, given, log)
    with stage("Solving" if problem.calendar is None else "Planning the season"):
        decision = decide(problem)
    summary, saved = summary_of(decision), None
    if problem.assortment.sizes is not None:  # which may be unable to keep what their styles do
        broken_rules(problem, decision.expected, log, "the split into sizes")
    if problem.calendar is not None:
        saved = as_saved(problem, decision.plan, decision.expected, summary, log, decision.why)
    if not summary["converged"]:
        warn_not_converged(log, given)
    title = table.stem if isinstance(table, Path) else "Buying plan"
    buy = Buy(summary, rows_of(decision), problem.assortment, log, title, decision, saved)
    buy._write(given, {} if season is None or saved is None else {season: encode_season(saved)})
    return buy


def loaded(path: Place) -> Buy:
    """The work of `jo.load`."""
    season, log = read_season(path := as_path(path)), Log(path)
    if (first := season.first) is None or (table := season.assortment) is None:
        log.note(f"{path} holds the rule for the reorders, but not the first buy.")
        summary, rows = {"periods": season.calendar.periods}, pl.DataFrame({"sku": season.skus})
    else:
        log.take(first)
        summary = dict(first.summary)
        expected = Expected.of_course(first.order, first.course, np.nan, None)
        delivery = Delivery(season.fields.get("launch", 0), season.start, season.period_days)
        rows = first_rows(table, expected, first.why, delivery)
    return Buy(summary, rows, season.assortment, log, path.stem, None, season)
