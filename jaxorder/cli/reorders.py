"""In-season orders in whole units, and how the season ends with them."""

from typing import Any

import jax
import numpy as np
import polars as pl

from jaxorder.checks import on_host
from jaxorder.cli.knapsack import fill
from jaxorder.errors import InputError
from jaxorder.model.outcomes import allocate
from jaxorder.model.products import Products
from jaxorder.report.rules import Capacity, as_typed, capacity_array
from jaxorder.tables import Assortment

_MOST_UNITS = 2**53


def settle(
    assortment: Assortment, demand: np.ndarray, capacity: Capacity, order: np.ndarray
) -> tuple[pl.DataFrame, dict[str, Any]]:
    """A row for each product, and the season's totals."""
    if not max(demand.sum(), order.sum()) < _MOST_UNITS:
        raise InputError("The units are too many to count. Look for a mistyped demand or order.")
    products = on_host(assortment.products)
    stock = products.on_hand + order
    reorder = whole_reorders(products, np.maximum(demand - stock, 0), capacity_array(capacity))
    taken = reorder * (1 if products.capacity_use is None else as_typed(products.capacity_use))
    used: Capacity = round(float(taken.sum()), 6)
    if isinstance(capacity, dict):
        totals = np.bincount(products.factory.astype(int), taken, len(capacity))
        used = dict(zip(capacity, totals.round(6).tolist(), strict=True))
    shortage, leftover = (np.maximum(sign * (demand - stock - reorder), 0) for sign in (1, -1))
    terms = (
        products.early_cost * order
        + np.where(reorder > 0, products.in_season_cost, 0) * reorder
        + products.shortage_cost * shortage
        + products.disposal_cost * leftover
    )
    profit = products.profit(demand, terms.sum())
    units = {"stock": stock, "demand": demand, "shortage": shortage, "leftover": leftover}
    columns = {name: values.round(4) for name, values in units.items()}
    return pl.DataFrame({"sku": assortment.skus, "reorder": reorder, **columns}), {
        "capacity": capacity,
        "capacity_used": used,
        "units": int(reorder.sum()),
        "shortage": float(shortage.sum()),
        "leftover": float(leftover.sum()),
        "cost": float(terms.sum()),
        "profit": None if profit is None else float(profit),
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
