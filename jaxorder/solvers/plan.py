"""The result of every solver."""

import equinox as eqx
from jaxtyping import Array, Bool, Float, Int

TOLERANCE = 1e-5


class Plan(eqx.Module):
    """Off-season orders, with a proof of how close to optimal they are.

    Attributes:
        order: Units to order off-season, per product.
        level: Stock once they arrive: `on_hand` + `order`.
        expected_cost: The expected total cost over the scenarios used.
        expected_profit: Σ price·E[D] − cost, or None if the products have no price.
        lower_bound: No plan costs less than this over those scenarios.
        gap: (expected_cost − lower_bound) / |expected_cost|.
        converged: Whether the gap is within the tolerance.
        capacity_price: What one more unit of capacity would save.
        steps: Optimiser steps taken.
    """

    order: Float[Array, "*batch products"]
    level: Float[Array, "*batch products"]
    expected_cost: Float[Array, "*batch"]
    expected_profit: Float[Array, "*batch"] | None
    lower_bound: Float[Array, "*batch"]
    gap: Float[Array, "*batch"]
    converged: Bool[Array, "*batch"]
    capacity_price: Float[Array, "*batch"]
    steps: Int[Array, "*batch"]
