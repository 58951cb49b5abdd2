"""A sweep as it is written."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from jaxorder.solvers.plan import Plan


def sweep_table(
    plan: Plan,
    skus: Sequence[str],
    capacities: Any,
    alphas: Sequence[float],
    factories: Sequence[str] = (),
    factory: Any = None,
    booking: bool = False,
) -> pl.DataFrame:
    """A row for each capacity, alpha and product of a sweep, nested in that order.

    With `factory`, each product's place in `factories`, `capacities` has a column for each.
    """
    shape = plan.order.shape
    capacity, alpha, product = np.indices(shape).reshape(3, -1)
    # The names warn against adding up a figure that every product's row repeats.
    whose = "expected" if plan.expected_cost.shape == shape else "total"
    price, made = np.asarray(plan.capacity_price), {}
    booked = np.asarray(plan.capacity) if booking else price
    if factory is not None:
        place, capacities = np.asarray(factory, int), np.asarray(capacities)
        made = {
            "factory": pl.Series(factories).gather(place[product]),
            "factory_capacity": capacities[capacity, place[product]],
        }
        price, booked, capacities = price[..., place], booked[..., place], capacities.sum(axis=1)
    fields = {
        "order": plan.order,
        "level": plan.level,
        f"{whose}_cost": plan.expected_cost,
        f"{whose}_profit": plan.expected_profit,
        "capacity_booked": booked if booking else None,
        "capacity_price": price,
        "budget_price": plan.budget_price,
        "min_total_price": plan.min_total_price,
        "fill_rate_price": plan.fill_rate_price,
        "gap": plan.gap,
        "converged": plan.converged,
    }
    return pl.DataFrame(
        {
            "capacity": np.take(capacities, capacity),
            "alpha": np.take(alphas, alpha),
            "sku": pl.Series(skus).gather(product),
            **made,
            **{
                name: np.broadcast_to(np.atleast_3d(field), shape).ravel()
                for name, field in fields.items()
                if field is not None
            },
        }
    )
