"""One review's orders, from the sales so far and the stock."""

from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl

from jaxorder.errors import InputError
from jaxorder.planning import options as kinds
from jaxorder.planning import values
from jaxorder.planning.breaches import capacity_used
from jaxorder.planning.log import Log, stage
from jaxorder.planning.names import by_factory, named_capacity
from jaxorder.planning.options import Options, flag
from jaxorder.planning.problem import read_problem
from jaxorder.planning.reading import about_file, read_products, share_columns
from jaxorder.planning.result import Place, Result, as_path, check_outputs
from jaxorder.problem.calendar import Calendar
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.review import review, with_due_dates
from jaxorder.tables import Assortment, Sales, Stock, read_sales, read_stock
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.files.sources import Source, named_source
from jaxorder.tables.products.costs import STOCK
from jaxorder.tables.sales.columns import SALES_FIELDS
from jaxorder.tables.season.saved import Saved, read_season

OF_A_REVIEW = (*kinds.READING, *kinds.WRITING, "start", "sales_sheet", "stock_sheet")
_OF_A_PLAN = (*kinds.CALENDAR, *kinds.LIMITS, *kinds.PROMISES)
_REVIEW_FIELDS = {"sku", "period", "value", "stock", *SALES_FIELDS, *STOCK}
_CUT = 0.51  # of a pack: an order that is further below the need was cut, and not just rounded


class _Sources(NamedTuple):
    """The sales and the stock, each with the options for reading it."""

    sales: Source
    stock: Source
    of_sales: Options
    of_stock: Options


def reorder(
    table: Source,
    sales: Source,
    stock: Source,
    *,
    season: Place | None = None,
    capacity: Any = None,
    **options: Any,
) -> Result:
    """This review's orders, at the table's present costs. This is `jaxorder reorder`.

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
                f"{season} has the reviews, the lead time and all else that was planned for. "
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
    problem = read_problem(table, capacity, of_table, log, of_history=of_history)
    assert problem.calendar is not None
    # The sales are read first, so that a fault in them shows before the slow part.
    so_far = _so_far(sources, problem.assortment.skus, problem.calendar, log)
    with stage("Planning the season"):
        planned: Any = problem.solve()
    return _orders(planned._policy, problem.assortment, problem.factories, *so_far, given, log)


def reorder_in(
    season: Saved,
    table: Source | None,
    sales: Source,
    stock: Source,
    capacity: Any,
    given: Options,
    log: Log,
) -> Result:
    """A review of a season that has been planned. Without a table, the costs are the saved ones."""
    table = named_source("table", table)
    of_table, _, sources = _sources(table, sales, stock, given, log)
    if table is not None:
        assortment = read_products(table, of_table, log, demand=False, season=True)
        _compare_with_plan(assortment, season, log)
        season = season.in_order_of(assortment.skus)
    elif season.assortment is not None:
        unused = [f"--column {name}" for name in given.column if name not in _REVIEW_FIELDS]
        if unused := [*unused, *map(flag, given.given("sheet"))]:
            raise InputError(f"{unused[0]} is not for sales or stock, and no table was given.")
        assortment = season.assortment
    else:
        raise InputError(
            "This season was saved without its costs. Give the product table as table=."
        )
    if capacity is None:
        # By name, since a table may now list the factories in another order.
        rows = season.capacity.tolist()
        names = season.factories
        planned = [dict(zip(names, row, strict=True)) if names else row[0] for row in rows]
        assortment, units, factories = by_factory(assortment, planned, "--capacity", None)
    else:
        offered = values.capacities(capacity, len(season.capacity))
        assortment, units, factories = by_factory(assortment, offered, "--capacity", log)
    so_far = _so_far(sources, assortment.skus, season.calendar, log)
    policy = season.policy(assortment.products.in_whole_units(), units.reshape(len(units), -1))
    return _orders(policy, assortment, factories, *so_far, given, log)


def _compare_with_plan(table: Assortment, season: Saved, log: Log) -> None:
    """Say where today's table differs from what was planned, if a buyer may not expect it."""
    if season.factories and not table.factories:
        raise InputError("The season was planned by factory, so the table needs that column too.")
    if table.lead_time is not None and sorted(table.skus) == sorted(season.skus):
        planned = season.in_order_of(table.skus).calendar.lead_time
        if (table.lead_time != planned).any():
            log.warn(
                f"{quoted([table.headers['lead_time']])} was not used: the season's rule is for "
                "the lead times that were planned. Plan again if they have changed."
            )
    if stock := [table.headers[name] for name in STOCK if name in table.headers]:
        log.note(f"The stock now is read from its own file, and not from {quoted(stock)}.")
    for rule in ("minimum_order", "pack_size", "capacity_use"):
        had = season.assortment and getattr(season.assortment.products, rule) is not None
        if had and rule not in table.headers:
            log.warn(f"the season was planned with a {rule}, but the table now has none.")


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
    sources: _Sources, skus: list[str], calendar: Calendar, log: Log
) -> tuple[Sales, Stock]:
    options = sources.of_sales
    shared = {"periods": calendar.periods, **options.given("decimal", "date_order")}
    with stage("Reading"), about_file(sources.sales, "sales"):
        sold = read_sales(
            sources.sales,
            skus,
            start=options.start,
            time_zone=options.time_zone,
            columns=options.column,
            sheet=options.sales_sheet,
            **shared,
        )
    log.take(sold)
    if len(sold.units) not in calendar.reviews:
        raise InputError(
            f"{sources.sales}: {len(sold.units)} periods, which matches no review: they are "
            f"held after {', '.join(map(str, calendar.reviews))}. Give the sales of every whole "
            "period so far."
        )
    with stage("Reading"), about_file(sources.stock, "stock"):
        held = read_stock(
            sources.stock,
            skus,
            start=sold.start,
            elapsed=len(sold.units),
            period_days=sold.period_days,
            columns=sources.of_stock.column,
            sheet=options.stock_sheet,
            **shared,
        )
    log.take(held)
    return sold, held


def _orders(
    policy: Policy,
    assortment: Assortment,
    factories: list[str],
    sold: Sales,
    held: Stock,
    options: Options,
    log: Log,
) -> Result:
    """Apply the season's rule, and write the result if that is asked for."""
    rule, now, count = jax.device_get(policy.rule), len(sold.units), len(assortment.skus)
    # A policy that has just been trained has padding after the products.
    products = jax.tree.map(lambda field: field[:count], rule.products)
    calendar = rule.calendar.changed(rule.calendar.lead_time[:count])
    arriving = held.on_order
    if held.due is not None:
        arriving = with_due_dates(calendar, now, held.on_order, held.due)
    sold_out = sold.with_empty_shelves(held.on_hand) & calendar.lost_sales
    with stage("Solving"):
        units, wanted, forecast = review(
            policy, count, sold.units, held.on_hand, arriving, sold_out
        )
    order = np.rint(units).astype(np.int64)

    least = 0 if products.minimum_order is None else products.minimum_order
    cut = wanted - order >= _CUT * np.maximum(products.pack_size, least)
    reasons = {
        "A reorder costs more than the sale earns": ~products.reorderable,
        "It would arrive too late": ~calendar.in_time(now) & (order == 0),
        "Needed, but cut to fit the capacity": cut & (order > 0),
        "Needed, but the capacity earns more elsewhere": cut,
        "Stock and open orders are too few for the forecast": order > 0,
        "The need is too small for a pack or the minimum order": wanted > 0.5,
        "Stock and open orders cover the forecast": held.on_hand + held.on_order >= forecast,
        "It can wait for the next review": np.full(len(order), now < calendar.reviews[-1]),
    }
    # The first reason that holds is given.
    reason = np.select(
        [*reasons.values()], [*reasons], "What could still arrive is too unlikely to sell"
    )
    figures = {
        "sold": sold.units.sum(axis=0),
        "stock": held.on_hand,
        "on_order": held.on_order,
        "forecast": forecast,
    }
    columns = {name: np.asarray(each, float).round(1) for name, each in figures.items()}
    rows = pl.DataFrame({"sku": assortment.skus, "reorder": order, **columns, "reason": reason})

    capacity = rule.capacity[calendar.reviews.index(now)]
    summary = {
        "review": now,
        "units": int(order.sum()),
        "spend": round(float(order @ products.late_cost), 2),
        "capacity": named_capacity(capacity, factories),
        "capacity_used": named_capacity(capacity_used(products, order, factories), factories),
    }
    (result := Result(summary, rows, assortment, log))._write(options)
    return result
