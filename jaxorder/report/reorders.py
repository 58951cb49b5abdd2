"""The table of in-season orders, and how the season ends with them."""

from typing import Any

import numpy as np
import polars as pl

from jaxorder.checks import as_typed, on_host
from jaxorder.demand.base import Law
from jaxorder.report.rules import Capacity, capacity_array
from jaxorder.solvers.reorders.hedged import expected_shortage
from jaxorder.solvers.reorders.whole import whole_reorders
from jaxorder.tables import Assortment


def settle(
    assortment: Assortment,
    forecast: np.ndarray | Law,
    capacity: Capacity,
    order: np.ndarray,
    premium: float | None = None,
) -> tuple[pl.DataFrame, dict[str, Any]]:
    """A row for each product, and the season's totals. Under a law they are expectations."""
    mean = forecast.mean if isinstance(forecast, Law) else forecast
    demand = np.broadcast_to(np.asarray(mean, float), order.shape)
    products, uncertain = on_host(assortment.products), isinstance(forecast, Law)
    reorder = whole_reorders(
        products, forecast, capacity_array(capacity), order, shortage_premium=premium
    )
    stock, prefix = products.on_hand + order, "expected_" * uncertain
    if isinstance(forecast, Law):
        shortage = expected_shortage(forecast, stock + reorder)
    else:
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
