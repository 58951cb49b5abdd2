"""The columns of an order line beside its quantity: packs, cost, delivery, margin and reason."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxorder.checks import as_typed
from jaxorder.problem.products import Products
from jaxorder.tables.assortment import Assortment, Sizes


class Delivery(NamedTuple):
    """When orders must be there.

    Attributes:
        period: For each product, how many of the season's periods are over by then; None if the
            plan has no periods.
        start: The season's first day, in days since 1970, if it is known.
    """

    period: Any
    start: int | None
    period_days: float = 7.0


def order_columns(
    table: Assortment, units: np.ndarray, cost: Any, delivery: Delivery
) -> dict[str, Any]:
    """For the `units` of each of the table's lines, at a `cost` for each unit."""
    own, count = table.lines.products, len(units)
    pack = np.ones(count)
    if own.pack_size is not None:
        pack = pack * as_typed(own.pack_size)
    if table.sizes is not None:
        pack = np.where(table.sizes.prepack > 0, table.sizes.prepack, pack)
    packs, cost = units / pack, as_typed(cost) + np.zeros(count)
    cost = np.where(np.isinf(cost), np.nan, cost)
    columns: dict[str, Any] = {
        "pack_size": pack.astype(np.int64),
        "packs": packs.round(4) if (packs % 1).any() else packs.astype(np.int64),
        "unit_cost": blank_if_nan(cost),
        "spend": np.nan_to_num(units * cost).round(2),
    }
    if table.sizes is not None and table.sizes.prepack.any():
        columns["prepack"] = table.on_lines(_prepacks(table.sizes, len(table.skus))).tolist()
    period = np.zeros(len(table.skus)) + (0 if delivery.period is None else delivery.period)
    period = table.on_lines(period)  # also where nothing is ordered, since a buyer may change that
    if delivery.start is not None:
        days = delivery.start + np.rint(period * delivery.period_days)
        columns["delivery_date"] = pl.Series(days.astype(int).astype("datetime64[D]"))
    elif delivery.period is not None:
        columns["delivery_period"] = period.astype(np.int64) + 1
    return columns


def _prepacks(sizes: Sizes, styles: int) -> list[str]:
    """What each style's prepack holds, as in "1 × S + 2 × M", or the empty string."""
    parts: list[list[str]] = [[] for _ in range(styles)]
    for at in np.asarray(sizes.table.table_order).tolist():
        if units := sizes.prepack[at]:
            parts[sizes.style[at]].append(f"{units:g} × {sizes.labels[at]}")
    return [" + ".join(each) for each in parts]


def buyer_forecast(table: Assortment) -> dict[str, pl.Series]:
    """That column, if the table has one. A forecast of a whole style is shared among its sizes."""
    if table.forecast is None:
        return {}
    own = table.lines.forecast
    return {
        "buyer_forecast": blank_if_nan(
            np.round(table.shared_out(table.forecast) if own is None else own, 1)
        )
    }


def margin(products: Products, cost: Any) -> pl.Series:
    """What a unit earns if it is sold: its price, or else the shortage cost, less this `cost`."""
    earned = as_typed(products.shortage_cost if products.price is None else products.price)
    found = (earned - as_typed(cost)).round(4)
    return blank_if_nan(np.where(np.isinf(found), np.nan, found))


def first_that_holds(reasons: Mapping[str, object], otherwise: str, count: int) -> pl.Series:
    """For each of `count` lines, the first of the `reasons` whose condition is true of it."""
    holds = [np.broadcast_to(np.asarray(each, bool), count) for each in (*reasons.values(), True)]
    return pl.Series("reason", [*reasons, otherwise]).gather(np.argmax(holds, axis=0))


def blank_if_nan(numbers: Any) -> pl.Series:
    """Numbers as a column, in which a NaN is written as an empty cell."""
    return pl.Series(np.asarray(numbers, float), nan_to_null=True)
