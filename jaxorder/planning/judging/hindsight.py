"""The review after a season: its real profit against the plan, and where the difference came from.

The plan's own first buy and reorder rule are played on the demand that really came. What that
earns beyond the plan is owed to demand. What the real orders earned beyond that is owed to
decisions: those in the first buy, and then those in the reorders.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxorder.checks import as_typed, on_host
from jaxorder.errors import InputError
from jaxorder.history.sizes import mean_from
from jaxorder.planning import options as kinds
from jaxorder.planning.expected import ByLine, Expected, line_results
from jaxorder.planning.launches import start_of
from jaxorder.planning.log import Log, stage
from jaxorder.planning.options import Options
from jaxorder.planning.pricing import played
from jaxorder.planning.reading import about_file, read_sold, share_columns
from jaxorder.planning.result import (
    Grouped,
    Place,
    Reported,
    as_path,
    check_outputs,
    drawing,
    money_word,
)
from jaxorder.planning.sizes import on_lines
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.review import Position
from jaxorder.solvers.season.sizes import by_style
from jaxorder.tables import Sales
from jaxorder.tables.files.sources import Source, named_source
from jaxorder.tables.periods.times import day_of
from jaxorder.tables.season.orders import read_orders
from jaxorder.tables.season.saved import Saved, read_season

_OPTIONS = (
    *({*kinds.READING} - {"sheet"}),
    *(*kinds.WRITING, "report", "start", "sales_sheet", "orders_sheet"),
)
_SOME = 0.5  # units, which tell two counts of stock apart
_PRIOR_SALES = 3.0  # a product's sales must be this many to move its level halfway from the plan
_ROUNDS = 20


@dataclass(frozen=True, repr=False, eq=False)
class Hindsight(Grouped, Reported):
    """A row for each line: what was planned, what happened, and what made the difference."""

    _by_period: dict[str, np.ndarray]  # the planned and the real sales, and the lost demand

    _WORDING = "hindsight_lines"

    def _html(self) -> str:
        return drawing("hindsight_page").render_hindsight(self)


class _Bought(NamedTuple):
    """The real orders. The `extra`s are what they cost beyond the planned unit costs."""

    first: ByLine
    reorders: ByLine
    first_extra: ByLine
    reorder_extra: ByLine
    arriving: np.ndarray  # [periods + 1, lines]


def hindsight(season: Place, sales: Source, orders: Any, **options: Any) -> Hindsight:
    """A finished season's profit against its plan, and why. This is `jaxorder hindsight`.

    Args:
        season: The file that was saved with the first buy.
        sales: The units sold in every period.
        orders: All that was really ordered: one source, or a list of them. Each is a written first
            buy or reorder, or a list of skus, units and deliveries.
        **options: The command's other flags, such as `start`, `output` and `report`.

    Example:
        >>> import jaxorder as jo
        >>> import polars as pl
        >>> table = pl.DataFrame({"sku": "Parka", "price": 30, "cost": 10, "mean": 100, "sd": 20})
        >>> jo.plan(table, 0, curve=[1, 1], reviews=[1], season="season.json").summary["periods"]
        2
        >>> sales = pl.DataFrame({"sku": "Parka", "week 1": 40, "week 2": 35})
        >>> orders = pl.DataFrame({"sku": "Parka", "order": 120})
        >>> jo.planning.hindsight("season.json", sales, orders).summary["profit"]
        1050.0
    """
    path = as_path(season)
    return looked_back(read_season(path), sales, orders, options, Log(path))


def looked_back(
    season: Saved, sales: Source, orders: Any, options: dict[str, Any], log: Log
) -> Hindsight:
    """The work of `hindsight`, for a season that has been read."""
    table, first, given = season.assortment, season.first, Options.of(options, *_OPTIONS)
    if table is None or first is None:
        raise InputError("This season was saved without its first buy, so it has no plan to judge.")
    files = list(orders) if isinstance(orders, list | tuple) else [orders]
    if not files or any(each is None for each in files):
        raise InputError("Give what was really ordered with --orders, the first buy included.")
    files = [named_source(f"list {at} of orders", each) for at, each in enumerate(files, 1)]
    log.inputs |= Log(sales := named_source("sales", sales), *files).inputs
    check_outputs(log, given := start_of(season, given))
    sources = [(sales, given.sales_sheet), *((each, given.orders_sheet) for each in files)]
    of_sales, *of_orders = share_columns(given, sources)
    periods, lines = season.calendar.periods, table.lines
    sold = read_sold(
        sales, table, periods, season.fields.get("launch"), of_sales, log, by_style=False
    )
    if len(sold.units) < periods:
        raise InputError(
            f"{sales} has {len(sold.units)} of the season's {periods} {sold.period_name}s. Add the "
            "others, with a 0 if nothing sold. Until the end, use jaxorder reorder --report."
        )
    bought = _bought(season, sold, list(zip(files, of_orders, strict=True)), log)

    products, money = on_host(lines.products), first.summary
    policy = season.policy(on_host(table.products.in_whole_units()), season.capacity)
    policy = replace(on_lines(policy, table), sales_only=season.calendar.lost_sales)
    supply = products.on_hand + np.cumsum(bought.arriving, axis=0)
    with stage("Playing the season again"):
        demand, sales_made = _demand(season, policy, sold, supply, log)
        by_the_plan, from_real_first = (
            played(lines, policy, each, demand[:, None]) for each in (first.order, bought.first)
        )
    units = sales_made, bought.reorders, supply[-1] - sales_made, demand.sum(axis=0) - sales_made
    plan = Expected.of_course(
        first.order, first.course, money["expected_cost"], money.get("expected_profit")
    )
    steps = [
        plan.results(products),
        line_results(products, *by_the_plan[:5]),
        line_results(products, *from_real_first[:5]) - bought.first_extra,
        line_results(products, bought.first, *units) - bought.first_extra - bought.reorder_extra,
    ]
    word = money_word(products)
    steps = [each if word == "profit" else -each for each in steps]
    figures = {f"planned_{word}": steps[0], word: steps[-1]}
    causes = "from_demand", "from_first_buy", "from_reorders"
    figures |= dict(zip(causes, np.diff(steps, axis=0), strict=True))
    figures |= {
        "planned_order": plan.order,
        "order": bought.first,
        "reorder": bought.reorders,
        "forecast": plan.sales + plan.shortage if first.why is None else first.why.forecast,
        "sold": units[0],
        "shortage": units[3],
        "leftover": units[2],
    }
    rows = pl.DataFrame({"sku": lines.skus} | {k: x.round(2) + 0.0 for k, x in figures.items()})
    summary = {name: round(float(each.sum()), 2) + 0.0 for name, each in figures.items()}
    summary["from_decisions"] = round(summary["from_first_buy"] + summary["from_reorders"], 2)
    summary |= {key: money[key] for key in (f"{word}_low", f"{word}_high") if key in money}
    by_period = {
        "planned": first.course.sales[:-1],
        "sold": sold.units,
        "lost": demand - sold.units,
    }
    totals = {name: np.asarray(each).sum(axis=1) for name, each in by_period.items()}
    if table.period_name == "period":
        table = replace(table, period_name=sold.period_name)
    (result := Hindsight(summary, rows, table, log, totals))._write(given)
    return result


def _bought(season: Saved, sold: Sales, files: list[tuple[Source, Options]], log: Log) -> _Bought:
    """Read the orders, and tell the first buy from the reorders."""
    table, calendar = season.assortment, season.calendar
    assert table is not None
    lines, count = table.lines, len(table.lines.skus)
    launch = table.on_lines(season.fields.get("launch", np.zeros(len(table.skus))))
    lead_time = table.on_lines(np.asarray(calendar.lead_time))
    early, late = (as_typed(getattr(lines.products, f"{x}_season_cost")) for x in ("off", "in"))
    start = None if sold.start is None else day_of(str(sold.start), None)
    totals, arriving = np.zeros((4, count)), np.zeros((calendar.periods + 1, count))
    for number, (source, options) in enumerate(files):
        with stage("Reading"), about_file(source, "orders"):
            placed = read_orders(
                source,
                lines.skus,
                start=start,
                period_days=season.period_days if season.start else sold.period_days,
                columns=options.column,
                sheet=options.orders_sheet,
                **options.given("decimal", "date_order"),
            )
        log.take(placed)
        at, undated = placed.product, np.isnan(placed.arrival)
        # A second line for one product is a reorder, as is anything in a later file.
        if undated.any() and (number or placed.are_reorders or np.bincount(at[undated]).max() > 1):
            raise InputError(
                f"{source} does not say when {lines.named(np.bincount(at, undated, count))} came. "
                "Add a column Delivery Date or Delivery Week, or name it with --column due=HEADER. "
                "Only a first buy, given first and with one line for each sku, needs none."
            )
        arrival = np.where(undated, launch[at], placed.arrival).clip(0, calendar.periods)
        # What came before any review's order could have is the first buy, even if it was late.
        soonest = np.maximum(calendar.reviews[0] + lead_time, launch + 1)[at]
        is_first = (arrival < soonest) & (not placed.are_reorders)
        usual = np.where(is_first, early[at], late[at])
        # A product that was not to be reordered has no cost for that, and is counted with none.
        paid = np.where(
            np.isnan(placed.cost), np.where(np.isinf(usual), early[at], usual), placed.cost
        )
        extra = (paid - np.where(np.isinf(usual), 0, usual)) * placed.units
        parts = [each * kind for each in (placed.units, extra) for kind in (is_first, ~is_first)]
        totals += [np.bincount(at, each, count) for each in parts]
        np.add.at(arriving, (arrival.astype(int), at), placed.units)
    return _Bought(totals[0], totals[1], totals[2], totals[3], arriving)


def _demand(
    season: Saved, policy: Policy, sold: Sales, supply: np.ndarray, log: Log
) -> tuple[np.ndarray, ByLine]:
    """Each period's demand, with an estimate of what empty shelves hid, and the units served."""
    table, first, sales = season.assortment, season.first, sold.units
    assert table is not None and first is not None
    lines, left = table.lines, supply[:-1] - np.cumsum(sales, axis=0)
    if not season.calendar.lost_sales:  # demand waited, so all of it was seen
        return sales, np.minimum(sales.sum(axis=0), supply[-1])
    if (over := sales.sum(axis=0) > np.maximum(supply[-1], 0) + _SOME).any():
        raise InputError(
            f"{lines.named(over)}: more was sold than was ordered or in stock. Give every order "
            "with --orders: the first buy, and each reorder."
        )
    if (early := ((left < -_SOME) & (sales > 0)).any(axis=0)).any():
        log.warn(f"{lines.named(early)}: sold before it was delivered. Check the delivery dates.")
    planned = np.asarray(first.course.demand[:-1], float)
    sold_out = (sold.sold_out | (left < _SOME)) & (planned > 0)
    share, seen, hidden = np.ones(len(lines.skus)), sales, sold_out
    if table.sizes is not None:
        today = Position(sales, left[-1], left[-1], sold_out)
        counts, of_styles = by_style(policy.forecaster, today)  # type: ignore[arg-type]
        share = counts / table.on_lines(table.added_up(counts))
        seen, hidden = of_styles.seen, of_styles.sold_out
    wanted = table.on_lines(_at_own_level(seen, hidden, table.added_up(planned))) * share
    demand = np.where(sold_out, np.maximum(sales, np.rint(wanted)), sales)
    if lost := (demand - sales).sum():
        log.note(
            f"{sold_out.any(axis=0).sum():,} lines ran out of stock. The {lost:,.0f} units that "
            "this hid are estimated from their sales while in stock, on the planned curve. "
            "That is rough, and misses any later rise in demand."
        )
    return demand, sales.sum(axis=0)


def _at_own_level(seen: np.ndarray, sold_out: np.ndarray, planned: np.ndarray) -> np.ndarray:
    """Demand [periods, products], where a sold-out period keeps the pace of the others, by EM."""
    telling = ~sold_out | (seen > 0)  # a period with nothing to sell says nothing
    demand = seen = np.asarray(seen, float)
    for _ in range(_ROUNDS):
        sums = ((each * telling).sum(axis=0) + _PRIOR_SALES for each in (demand, planned))
        level = np.divide(*sums)
        demand = np.where(sold_out, mean_from(seen, np.maximum(level * planned, 0)), seen)
    return demand
