"""In-season orders in whole units, and how the season ends with them."""

from typing import Any

import jax
import numpy as np
import polars as pl

from jaxorder.checks import on_host
from jaxorder.cli.hedged import expected_shortage, hedged_reorders
from jaxorder.cli.knapsack import fill
from jaxorder.demand.base import Law
from jaxorder.errors import InputError
from jaxorder.model.outcomes import allocate
from jaxorder.model.products import Products
from jaxorder.report.rules import Capacity, as_typed, capacity_array
from jaxorder.tables import Assortment

_MOST_UNITS = 2**53


def settle(
    assortment: Assortment, forecast: np.ndarray | Law, capacity: Capacity, order: np.ndarray
) -> tuple[pl.DataFrame, dict[str, Any]]:
    """A row for each product, and the season's totals. Under a law they are expectations."""
    mean = forecast.mean if isinstance(forecast, Law) else forecast
    demand = np.broadcast_to(np.asarray(mean, float), order.shape)
    if not max(demand.sum(), order.sum()) < _MOST_UNITS:
        raise InputError("The units are too many to count. Look for a mistyped demand or order.")
    products = on_host(assortment.products)
    stock = products.on_hand + order
    limits, prefix = capacity_array(capacity), "expected_" * isinstance(forecast, Law)
    if isinstance(forecast, Law):
        reorder = hedged_reorders(products, forecast, stock, limits)
        shortage = expected_shortage(forecast, stock + reorder)
    else:
        reorder = whole_reorders(products, np.maximum(demand - stock, 0), limits)
        shortage = np.maximum(demand - stock - reorder, 0)
    leftover = np.maximum(shortage - (demand - stock - reorder), 0)
    taken = reorder * (1 if products.capacity_use is None else as_typed(products.capacity_use))
    used: Capacity = round(float(taken.sum()), 6)
    if isinstance(capacity, dict):
        totals = np.bincount(products.factory.astype(int), taken, len(capacity))
        used = dict(zip(capacity, totals.round(6).tolist(), strict=True))
    terms = (
        products.early_cost * order
        + np.where(reorder > 0, products.in_season_cost, 0) * reorder
        + products.shortage_cost * shortage
        + products.disposal_cost * leftover
    )
    profit = products.profit(demand, terms.sum())
    units = {"demand": demand, "shortage": shortage, "leftover": leftover}
    columns = {"stock": stock.round(4)} | {prefix + name: units[name].round(4) for name in units}
    return pl.DataFrame({"sku": assortment.skus, "reorder": reorder, **columns}), {
        "capacity": capacity,
        "capacity_used": used,
        "units": int(reorder.sum()),
        f"{prefix}shortage": float(shortage.sum()),
        f"{prefix}leftover": float(leftover.sum()),
        f"{prefix}cost": float(terms.sum()),
        f"{prefix}profit": None if profit is None else float(profit),
    }


def whole_reorders(products: Products, missing: np.ndarray, capacity: Any) -> np.ndarray:
    """The cheapest whole units that fit the capacity, given the units that are `missing`.

    A unit that covers only the fraction at the end of a shortage saves less than the others. So
    each product makes two claims on the capacity: for its whole units, and for that last one.
    """
    fraction, whole = np.modf(missing)
    fields = {
        name: np.tile(np.broadcast_to(value, len(missing)), 2).astype(float)
        for name, value in vars(products).items()
        if value is not None
    }
    lost, disposal = products.shortage_cost.astype(float), products.disposal_cost
    saving = fraction * (lost + disposal) - disposal
    fields["shortage_cost"][len(missing) :] = saving
    fields["on_hand"][:] = 0
    claims = np.concatenate([whole, (fraction > 0) & (saving > products.in_season_cost)])
    if products.capacity_use is None:
        with jax.enable_x64(True):  # float32 cannot count past 16 million
            served = np.asarray(allocate(Products(**fields), claims, np.floor(capacity), 0))
    else:
        use = np.tile(np.broadcast_to(as_typed(products.capacity_use), len(missing)), 2)
        margin = np.maximum(fields["shortage_cost"] - fields["in_season_cost"], -1)
        served = np.zeros(len(claims))
        for factory, limit in enumerate(np.atleast_1d(capacity)):
            own = fields.get("factory", np.zeros(len(claims))) == factory
            served[own] = fill(claims[own], margin[own], use[own], limit)
    return served.reshape(2, -1).sum(axis=0).astype(np.int64)
