"""What the plans would have earned in past seasons, from a history and a table or costs."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxorder.errors import InputError
from jaxorder.history.backtest import backtest as play_seasons
from jaxorder.history.results import Backtest
from jaxorder.planning import options as kinds
from jaxorder.planning import values
from jaxorder.planning.log import Log, stage
from jaxorder.planning.names import by_factory, own_names
from jaxorder.planning.options import Options
from jaxorder.planning.problem import calendar_of, with_rules
from jaxorder.planning.reading import read_past, read_products
from jaxorder.planning.result import (
    PAGE_SUFFIXES,
    Place,
    Result,
    check_outputs,
    drawing,
    optional_path,
)
from jaxorder.planning.sizes import whole_styles, with_history
from jaxorder.tables.files.sources import Source, named_source
from jaxorder.tables.history.costs import costs_from, own_costs
from jaxorder.tables.history.read import COSTS

_OPTIONS = (
    *kinds.READING,
    *kinds.WRITING,
    *kinds.HISTORY,
    *kinds.CALENDAR,
    *kinds.LIMITS,
    *kinds.OF_REORDERS,
    *kinds.PROMISES,
)


@dataclass(frozen=True, repr=False, eq=False)
class PlayedSeasons(Result):
    """A row for each season and way of buying. `backtest` has each product's results."""

    backtest: Backtest


def backtest(
    table: Source | None,
    capacity: Any,
    *,
    sales_only: bool = False,
    report: Place | None = None,
    **options: Any,
) -> PlayedSeasons:
    """Plan each past season from those before it, and play it. This is `jaxorder backtest`.

    Args:
        table: Products whose costs and rules the past ones take. Without one, the costs are the
            history's, or the options `price`, `cost`, `in_season_cost` and `salvage`.
        capacity: As in `plan`, or a share of a season's usual demand, as in "15%".
        sales_only: Reviews see no demand beyond a stockout.
        **options: The command's other flags, of which `history` and `reviews` are needed.

    Example:
        >>> import jaxorder as jo
        >>> past = {"history": "examples/history/simulated-history.csv", "periods": 3}
        >>> played = jo.planning.backtest(None, "15%", reviews=[1], price=1, cost=0.4, **past)
        >>> played.summary["seasons"]
        ['2023 autumn', '2024 spring', '2024 autumn']
    """
    costs = {name: each for name in COSTS if (each := options.pop(name, None)) is not None}
    given, report = Options.of(options, *_OPTIONS), optional_path(report)
    sales_only = values.switch("--sales-only", sales_only)
    if given.history is None or given.reviews is None:
        raise InputError("Give past seasons' sales with --history, and the --reviews to play.")
    if table is not None and costs:
        raise InputError("Give the costs either in a table or with --price and --cost, not both.")
    relative = isinstance(capacity, str) and "%" in capacity
    if relative and capacity.count("%") != capacity.count("/") + capacity.count(",") + 1:
        raise InputError(f"--capacity {capacity}: give every capacity as a share, or none.")
    numbers = capacity.replace("%", "") if relative else capacity
    offered = values.capacities(numbers, len(given.reviews))
    log = Log(table := named_source("table", table), given.history)
    check_outputs(log, given, (report, PAGE_SUFFIXES))

    if table is None:
        past = read_past(given, None, log)
        log.warn(*(items := own_costs(past, costs)).warnings)
    else:
        wanted = {"demand": False, "season": True, "groups": True, "by_style": True}
        own, past = with_history(read_products(table, given, log, **wanted), given, given, log)
        own = whole_styles(own, log)
        log.take(items := costs_from(own, past))
    calendar = calendar_of(items, len(past.sales), given, log)
    items, units, factories = by_factory(items, offered, "--capacity", log)
    items, keywords = with_rules(replace(items, groups=past.group), factories, given, log)
    if "capacity_cost" in keywords:
        keywords["capacity_cost"] = keywords["capacity_cost"] + np.zeros(units.shape)
    with stage("Playing the seasons", measured=True) as progress, own_names(items):
        played = play_seasons(
            items.products,
            capacity=units / 100 if relative else units,
            calendar=calendar,
            orders=past.bought,
            relative=relative,
            sales_only=sales_only,
            progress=progress,
            **past.keywords(),
            **keywords,
        )
    log.warn(*played.warnings)

    pages = {}
    if report is not None:
        title = given.history.stem if isinstance(given.history, Path) else "Past seasons"
        terms = drawing("backtest").terms(calendar, past.period_name, str(capacity), sales_only)
        texts = map(log.without_folders, (log.notes, log.warnings))
        page = drawing("backtest").render_backtest(played, past.skus, title, terms, *texts)
        pages[report] = page.encode(errors="replace")
    summary = {"seasons": played.seasons, "coverage": float(played.held.mean())}
    best = played.best_rival()
    summary |= {"best_rival": best["way"], "lead": best["lead"], "range_held": best["range_held"]}
    result = PlayedSeasons(summary, pl.DataFrame(played.records()), None, log, played)
    result._write(given, pages)
    return result
