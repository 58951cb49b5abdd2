"""The result of every solver."""

from typing import Literal

import equinox as eqx
from jaxtyping import Array, Bool, Float, Int

TOLERANCE = 1e-5
Bound = Literal["scenarios", "law", "policies"]


class Plan(eqx.Module):
    """Off-season orders, with a proof of how close to optimal they are.

    Attributes:
        order: Units to order off-season, per product.
        level: Stock once they arrive: `on_hand` + `order`.
        expected_cost: The expected total cost over the scenarios used.
        expected_profit: Σ price·E[D] − cost, or None if the products have no price.
        lower_bound: No plan has a lower `objective` than this, in the sense that `bound` gives.
        gap: (objective − lower_bound) / |objective|, with a floor under the divisor.
        converged: Whether the gap is within the tolerance. Under packs or minimum orders: whether
            it is without them, and no change to one product's order improves the plan.
        capacity_price: What one more unit of capacity would save, in each factory if there are any.
        steps: Optimiser steps taken.
        budget_price: What one more unit of money in the budget would save; None without a budget.
        min_total_price: What one more unit of the minimum total would cost; None without one.
        group_budget_price: What one more unit of money in each group's budget would save.
        objective: What was minimised: the expected cost, plus any charge for risk and for capacity.
        capacity: What to book under a `capacity_cost`; otherwise the capacity that was given.
        fill_rate_price: What a fill rate costs for each unit that it saves from being short.
        shortage_premium: What reorders must add to each shortage cost to keep the fill rate: a
            keyword of `evaluate` and `allocate`. Without risk it is the `fill_rate_price`.
        bound: What the lower bound covers: "scenarios" for every order on the scenarios used, "law"
            for every order under the exact law, and "policies" for every way of ordering through a
            season that cannot see the future.
        loose: Whether the bound is known to fall short of the optimum, as under packs. A large gap
            then says little about the plan.
    """

    order: Float[Array, "*batch products"]
    level: Float[Array, "*batch products"]
    expected_cost: Float[Array, "*batch"]
    expected_profit: Float[Array, "*batch"] | None
    lower_bound: Float[Array, "*batch"]
    gap: Float[Array, "*batch"]
    converged: Bool[Array, "*batch"]
    capacity_price: Float[Array, "..."]
    steps: Int[Array, "*batch"]
    budget_price: Float[Array, "*batch"] | None = None
    min_total_price: Float[Array, "*batch"] | None = None
    group_budget_price: Float[Array, "*batch groups"] | None = None
    objective: Float[Array, "*batch"] = None  # type: ignore[assignment]
    capacity: Float[Array, "..."] = None  # type: ignore[assignment]
    fill_rate_price: Float[Array, "*batch"] | None = None
    shortage_premium: Float[Array, "*batch"] | None = None
    loose: Bool[Array, "*batch"] = None  # type: ignore[assignment]
    bound: Bound = eqx.field(default="scenarios", static=True)
