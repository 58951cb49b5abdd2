"""Minimum orders and packs: a tree of ordinary problems, then moves of a few products at a time."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxorder.model.quantities import Quantities
from jaxorder.model.season import Scalar, Season, Vector
from jaxorder.solvers.branching import Relax, branch
from jaxorder.solvers.certificate import gap_divisor, rounding_error
from jaxorder.solvers.moves import breach, improve
from jaxorder.solvers.optimum import Count, Optimum, Stopping
from jaxorder.solvers.terrain import Terrain

_WORTH_A_MOVE = 0.01  # of the tolerance
_FINEST_STEP = 1 / 256  # in sd, where there are no packs


class Orders(NamedTuple):
    """Orders with their proof. `settled` says that no move by one product improves them."""

    order: Vector
    cost: Scalar
    lower_bound: Scalar
    gap: Scalar
    settled: Bool[Array, ""]
    steps: Count


def accepted_orders(
    season: Season, terrain: Terrain, stopping: Stopping, relax: Relax
) -> tuple[Orders, Optimum]:
    """Orders that a supplier accepts, and the optimum that ignores packs and minimum orders.

    The cost is NaN if no orders were found that keep the limits.
    """
    products, quantities = season.products, Quantities.of(season.products)
    tree = branch(season, terrain, stopping, relax)
    proof = tree.root.certificate
    if quantities.pack is None:
        sizes = jnp.array([1, 8, 64])[:, None] * (_FINEST_STEP * terrain.scale)
    else:
        # Under a limit, one large pack may have to be traded for several small ones.
        sizes = jnp.array([1, 2, 4] if season.limits.present else [1])[:, None] * quantities.pack
    order, steps, settled = improve(
        season,
        tree.best.order,
        options=lambda order: quantities.step(order, jnp.concatenate([-sizes, sizes])),
        guide=proof.shadow.surcharge(products),
        worthwhile=_WORTH_A_MOVE * stopping.tolerance * proof.divisor,
        max_steps=stopping.max_steps,
    )
    cost, size = season.cost_and_size(products.on_hand + order)
    cost = jnp.where(breach(season, products.off_season_cost * order, order) == 0, cost, jnp.nan)
    excess = jnp.maximum(cost - tree.lower_bound, rounding_error(size))
    gap = excess / gap_divisor(cost, size)
    return Orders(order, cost, cost - excess, gap, settled, tree.steps + steps), tree.root
