"""A review of a planned season: reading today's table, the sales so far and the stock."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxorder.checks import as_host_floats
from jaxorder.errors import InputError
from jaxorder.planning import options as kinds
from jaxorder.planning import values
from jaxorder.planning.breaches import spend
from jaxorder.planning.expected import Expected, reorder_spend
from jaxorder.planning.first.decision import best_buy
from jaxorder.planning.launches import start_of
from jaxorder.planning.log import Listener, Log, heard_by, stage
from jaxorder.planning.names import by_factory, with_factories
from jaxorder.planning.options import Options, flag
from jaxorder.planning.problem import NamedProblem, read_problem
from jaxorder.planning.reading import about_file, read_products, read_sold, share_columns
from jaxorder.planning.result import Place, as_path, check_outputs
from jaxorder.planning.sizes import with_saved_curves
from jaxorder.planning.weekly.changes import Today, as_of_today, review_held
from jaxorder.planning.weekly.orders import Review, orders_at
from jaxorder.planning.weekly.result import Reorder
from jaxorder.tables import Assortment, Sales, Stock, read_stock
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.files.sources import Source, named_source
from jaxorder.tables.periods.times import day_of
from jaxorder.tables.products.costs import STOCK
from jaxorder.tables.products.rules import label_key
from jaxorder.tables.sales.columns import SALES_FIELDS
from jaxorder.tables.season.saved import FirstBuy, Saved, Why, read_season

_OF_TODAY = ("start", "lead_time", "total_budget", "review", "spent")
OF_A_REVIEW = (
    *(*kinds.READING, *kinds.WRITING, *kinds.SENDING, *_OF_TODAY),
    *("sales_sheet", "stock_sheet", "report"),
)
_OF_A_PLAN = ("reviews", "demand_waits", *kinds.LIMITS, *kinds.PROMISES)
_REVIEW_FIELDS = {"sku", "period", "value", "stock", "size", *SALES_FIELDS, *STOCK}


class _Sources(NamedTuple):
    """The sales and the stock, each with the options for reading it."""

    sales: Source
    stock: Source
    of_sales: Options
    of_stock: Options


class _Offer(NamedTuple):
    """The products, and each review's capacity: as `planned`, and if it is held `today`."""

    table: Assortment
    planned: np.ndarray
    factories: list[str]
    today: np.ndarray | None = None


def reorder(
    table: Source,
    sales: Source,
    stock: Source,
    *,
    season: Place | None = None,
    capacity: Any = None,
    **options: Any,
) -> Reorder:
    """This review's orders, on the table's present terms. This is `jaxorder reorder`.

    Args:
        season: A saved season. Without one, the season is planned again from the options
            `history` and `reviews`, the `capacity`, and whatever else `plan` was given.
        capacity: With a saved season, this review's, if it is not the one planned.

    Example:
        >>> import jaxorder as jo
        >>> table, *now = (f"examples/history/{name}.csv" for name in ("new", "sales", "stock"))
        >>> past = {"history": "examples/history/simulated-history.csv", "periods": 3}
        >>> jo.planning.reorder(table, *now, capacity=50, reviews=[2], **past).summary["review"]
        2
    """
    given = Options.of(options, *OF_A_REVIEW, *kinds.HISTORY, *_OF_A_PLAN)
    if season is not None:
        if planning := given.given(*_OF_A_PLAN):
            raise InputError(
                f"{season} has the reviews and all else that was planned for. "
                f"Leave out {flag(next(iter(planning)))}, or it."
            )
        log = Log(path := as_path(season), given.history)
        if given.history is not None:
            log.note(f"{season} holds what was learned from {given.history}.")
        return reorder_in(read_season(path), table, sales, stock, capacity, given, log)
    if given.history is None or given.reviews is None or capacity is None:
        raise InputError(
            "Give the file that jaxorder solve wrote with --season, or the --history, --reviews, "
            "--lead-time and --capacity that it was given."
        )
    log = Log(table := named_source("table", table), given.history)
    of_table, of_history, sources = _sources(table, sales, stock, given, log)
    # Without launches, --start is for the sales alone, and may then be a label such as "Week 10".
    dated = given.start is not None and day_of(str(given.start), given.date_order) is not None
    of_table = replace(of_table, start=given.start if dated else None)
    problem = read_problem(table, capacity, of_table, log, of_history=of_history)
    assert problem.calendar is not None
    # The sales are read first, so that a fault in them shows before the slow part.
    launch = getattr(problem.assortment.process, "launch", None)
    so_far = _so_far(sources, problem.assortment, problem.calendar.periods, launch, log)
    with stage("Planning the season"):
        _, planned, expected = best_buy(problem)
    products = problem.assortment.lines.products
    later = float(reorder_spend(products, expected.reorders).sum())
    spends = {"spend": spend(products, expected.order), "expected_reorder_spend": later}
    saved = as_saved(problem, planned, expected, spends, log)
    assert saved.assortment is not None
    table = replace(saved.assortment, launches=None, lead_time=None)
    today = as_of_today(saved, table, Options(), log)
    offered = _Offer(table, problem.capacity, problem.factories)
    return _reviewed(today, offered, *so_far, given, log)


def as_saved(
    problem: NamedProblem,
    plan: Any,
    expected: Expected,
    summary: dict[str, Any],
    log: Log,
    why: Why | None = None,
) -> Saved:
    """A planned season, in the form that is saved and that reviews carry on from."""
    notes, warnings = map(log.without_folders, (log.notes, log.warnings))
    # In the precision that a file is read in, so that a loaded season is just the same.
    course = jax.tree.map(partial(as_host_floats, "course"), expected.course)
    first = FirstBuy(expected.order, course, dict(summary), notes, warnings, why)
    own = problem.terms() | {"start": problem.start, "shortage_premium": plan.shortage_premium}
    own["period_days"] = problem.assortment.period_days
    return Saved.of(plan._policy, problem.assortment, problem.factories, first, own)


def reorder_in(
    season: Saved,
    table: Source | None,
    sales: Source,
    stock: Source,
    capacity: Any,
    given: Options,
    log: Log,
) -> Reorder:
    """A review of a season that has been planned. Without a table, the terms are the saved ones."""
    given, table = start_of(season, given), named_source("table", table)
    of_table, _, sources = _sources(table, sales, stock, given, log)
    if table is not None:
        assortment = _todays_table(table, season, of_table, log)
    elif season.assortment is not None:
        unused = [f"--column {name}" for name in given.column if name not in _REVIEW_FIELDS]
        if unused := [*unused, *map(flag, given.given("sheet"))]:
            raise InputError(f"{unused[0]} is not for sales or stock, and no table was given.")
        assortment = replace(season.assortment, launches=None, lead_time=None)
    else:
        raise InputError(
            "This season was saved without its costs. Give the product table as table=."
        )
    today = as_of_today(season, assortment, given, log)
    offered = _offer(season, assortment, capacity, log)
    launch, periods = today.season.fields.get("launch"), today.season.calendar.periods
    so_far = _so_far(sources, assortment, periods, launch, log)
    return _reviewed(today, offered, *so_far, given, log)


def _todays_table(table: Source, season: Saved, options: Options, log: Log) -> Assortment:
    saved = season.assortment
    wanted = {"demand": False, "season": True, "launches": "launch" in season.fields}
    wanted["by_style"] = saved is not None and saved.sizes is not None
    assortment = read_products(table, options, log, **wanted)
    if {*assortment.skus} - {*season.skus}:  # whose demand must be judged from the table
        with heard_by(Listener()):  # since the notes have been made already
            more = read_products(table, options, Log(), groups=True, forecasts=True, **wanted)
        log.note("Any category and forecast in the table were read too, for the new products.")
        assortment = replace(assortment, groups=more.groups, forecast=more.forecast)
    if assortment.sizes is not None and assortment.sizes.obstacles:
        raise InputError(*assortment.sizes.obstacles)
    assortment = with_saved_curves(assortment, saved, log)
    assortment = replace(assortment, period_name="period" if saved is None else saved.period_name)
    assortment = with_factories(assortment) if season.factories else assortment
    if season.factories and not assortment.factories:
        raise InputError("The season was planned by factory, so the table needs that column too.")
    if stock := [assortment.headers[name] for name in STOCK if name in assortment.headers]:
        log.note(f"The stock now is read from its own file, and not from {quoted(stock)}.")
    return assortment


def _offer(season: Saved, table: Assortment, capacity: Any, log: Log) -> "_Offer":
    """Each review's capacity as planned, and as it is given for today."""
    given = None
    if capacity is not None:
        offered = values.capacities(capacity, len(season.capacity))
        given = _Offer(*by_factory(table, offered, "--capacity", log))
        if {*given.factories} - {*season.factories} or bool(given.factories) != bool(
            season.factories
        ):
            return given  # which the planned capacities say nothing of
    # By name, since a table may now list the factories in another order, or lack one.
    names, used = season.factories, {*map(label_key, table.factories)}
    planned = [
        {name: each for name, each in zip(names, row, strict=True) if label_key(name) in used}
        if names
        else row[0]
        for row in season.capacity.tolist()
    ]
    return _Offer(
        *by_factory(table, planned, "--capacity", None), None if given is None else given.planned
    )


def _sources(
    table: Source | None, sales: Source, stock: Source, options: Options, log: Log
) -> tuple[Options, Options, _Sources]:
    """The options for the table and for a history, and the review's own sources with theirs."""
    sales, stock = named_source("sales", sales), named_source("stock", stock)
    log.inputs |= Log(table, sales, stock).inputs
    check_outputs(log, options)
    sheets = options.sheet, options.history_sheet, options.sales_sheet, options.stock_sheet
    sources = list(zip((table, options.history, sales, stock), sheets, strict=True))
    of_table, of_history, of_sales, of_stock = share_columns(options, sources)
    return of_table, of_history, _Sources(sales, stock, of_sales, of_stock)


def _so_far(
    sources: _Sources, table: Assortment, periods: int, launch: Any, log: Log
) -> tuple[Sales, Stock]:
    """The sales and the stock of each line."""
    options = sources.of_sales
    sold = read_sold(sources.sales, table, periods, launch, options, log)
    with stage("Reading"), about_file(sources.stock, "stock"):
        held = read_stock(
            sources.stock,
            table.lines.skus,
            start=sold.start,
            periods=periods,
            elapsed=len(sold.units),
            period_days=sold.period_days,
            columns=sources.of_stock.column,
            sheet=options.stock_sheet,
            launch=None if launch is None else table.on_lines(launch),
            **options.given("decimal", "date_order"),
        )
    log.take(held)
    return sold, held


def _reviewed(
    today: Today, offer: _Offer, sold: Sales, held: Stock, options: Options, log: Log
) -> Reorder:
    """Find the orders, and write the result if that is asked for."""
    table = offer.table
    if sold.period_name != "period":
        table = replace(table, period_name=sold.period_name)
    number = review_held(today.season.calendar, len(sold.units), table.period_name, options, log)
    capacity = offer.planned.reshape(len(offer.planned), -1).copy()
    if offer.today is not None and number is not None:
        capacity[number] = offer.today[number]
    elif offer.today is not None:
        log.warn("--capacity was not used, since no review is left.")
    review = Review(today, table, offer.factories, capacity, number, sold, held)
    (result := orders_at(review, options.spent, log))._write(options)
    return result
