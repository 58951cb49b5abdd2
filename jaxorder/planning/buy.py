"""The first buy, as it is planned or loaded from a saved season."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from jaxorder.errors import InputError
from jaxorder.planning import options as kinds
from jaxorder.planning.decision import Decision, decide
from jaxorder.planning.log import Log, stage
from jaxorder.planning.options import Options
from jaxorder.planning.problem import read_problem, warn_not_converged
from jaxorder.planning.reorders import OF_A_REVIEW, as_saved, reorder_in
from jaxorder.planning.result import (
    PAGE_SUFFIXES,
    Place,
    Result,
    as_path,
    check_outputs,
    drawing,
    optional_path,
)
from jaxorder.planning.study import Study, worth_of_reviews
from jaxorder.planning.summary import rows_of, season_rows, summary_of
from jaxorder.tables.files.sources import Source, named_source
from jaxorder.tables.season.saved import Saved, encode_season, read_season
from jaxorder.tables.write import check_output, write_files

_OPTIONS = (
    *(*kinds.READING, *kinds.WRITING, *kinds.DEMAND, "alpha", *kinds.SOLVING, *kinds.LIMITS),
    *(*kinds.PROMISES, *kinds.SEASON),
)
_SEASON_SUFFIXES = (".json",)


@dataclass(frozen=True, repr=False, eq=False)
class Buy(Result):
    """The orders to place before the season. With reviews, it also gives each review's orders."""

    _title: str
    _decision: Decision | None  # None once it has been saved and loaded
    _season: Saved | None  # None with one reorder

    def write(self, path: Place, bom: bool = False) -> None:
        """Write the first buy, as `Result.write` does."""
        self._check_has_orders()
        super().write(path, bom)

    def report(self, path: Place) -> None:
        """Write an .html page that explains the plan. Its charts take further solves."""
        self._check_has_orders()
        check_outputs(self._log, Options(), (as_path(path), PAGE_SUFFIXES))
        write_files({as_path(path): self._page()})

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
    ) -> Result:
        """This review's orders, as `jaxorder reorder` finds them.

        Args:
            sales: The units sold in each period so far, whose number says which review this is.
            stock: Each product's stock for the coming period, and its open orders.
            table: The product table, if it has changed. It replaces the saved products and terms.
            capacity: This review's, if it is not the one planned.
            **options: The command's other flags, such as `review`, `spent` and `start`.
        """
        season, given, log = self._with_reviews("reorder"), Options.of(options, *OF_A_REVIEW), Log()
        log.inputs |= self._log.inputs  # so that no output replaces one of the plan's own
        return reorder_in(season, table, sales, stock, capacity, given, log)

    def _check_has_orders(self) -> None:
        if self._season is not None and self._season.first is None:
            raise InputError("This season was saved without its first buy. Plan it again.")

    def _with_reviews(self, action: str) -> Saved:
        if self._season is None:
            raise InputError(
                f"{action} is for a season, and this buy was planned without reviews. Plan with "
                "reviews, or keep this buy with write and reorder with jaxorder.planning.allocate."
            )
        return self._season

    def _page(self) -> bytes:
        texts = [self._log.without_folders(each) for each in (self.notes, self.warnings)]
        decision, season = self._decision, self._season
        with stage("Writing the report"):
            if season is None:
                assert decision is not None
                parts = decision, self.summary, Study.of(decision)
                page = drawing("page").render_plan(self._title, *parts, *texts)
            else:
                worth = {} if decision is None else worth_of_reviews(decision)
                page = drawing("season_page").render_season(self._title, season, worth, *texts)
        return page.encode(errors="replace")


def planned(
    table: Source,
    capacity: Any,
    report: Place | None,
    season: Place | None,
    options: dict[str, Any],
) -> Buy:
    """The work of `jo.plan`. Outputs are checked first, and written together at the end."""
    table, given = named_source("table", table), Options.of(options, *_OPTIONS)
    report, season, log = optional_path(report), optional_path(season), Log(table, *given.sources)
    if season is not None and given.reviews is None:
        raise InputError("--season needs --reviews.")
    check_outputs(log, given, (report, PAGE_SUFFIXES), (season, _SEASON_SUFFIXES))
    problem = read_problem(table, capacity, given, log)
    with stage("Solving" if problem.calendar is None else "Planning the season"):
        decision = decide(problem)
    summary, saved = summary_of(decision), None
    if problem.calendar is not None:
        saved = as_saved(problem, decision.plan, summary, log)
    if not summary["converged"]:
        warn_not_converged(log, given)
    title = table.stem if isinstance(table, Path) else "Buying plan"
    buy = Buy(summary, rows_of(decision), problem.assortment, log, title, decision, saved)
    others = {} if report is None else {report: buy._page()}
    if season is not None and saved is not None:
        others[season] = encode_season(saved)
    buy._write(given, others)
    return buy


def loaded(path: Place) -> Buy:
    """The work of `jo.load`."""
    season, log = read_season(path := as_path(path)), Log(path)
    if (first := season.first) is None:
        log.note(f"{path} holds the rule for the reorders, but not the first buy.")
        summary, rows = {"periods": season.calendar.periods}, pl.DataFrame({"sku": season.skus})
    else:
        log.take(first)
        assert season.assortment is not None
        summary, products = dict(first.summary), season.assortment.products
        rows = season_rows(season.skus, products, first.order, first.course)
    return Buy(summary, rows, season.assortment, log, path.stem, None, season)
