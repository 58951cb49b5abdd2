"""Minimum orders and packs, starting from the optimum that ignores them.

Which products to order at all is settled first, with the others' quantities solved again after each
change. Quantities are then rounded to packs at the optimum's prices, and moved pack by pack.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxorder.model.quantities import Quantities
from jaxorder.model.season import Scalar, Season, Vector
from jaxorder.solvers.certificate import Certificate, gap_divisor, rounding_error
from jaxorder.solvers.moves import Count, Neighbourhood, Position, breach, improve
from jaxorder.solvers.optimum import Optimum, Stopping
from jaxorder.solvers.shadow import free_of_charge, settle
from jaxorder.solvers.terrain import Terrain

Resolve = Callable[[Terrain, Vector, Count], Certificate]

# The least gain that is worth a move, as a share of the tolerance. A change of range is judged by
# two solves, each only as good as the tolerance.
_WORTH_A_CHANGE, _WORTH_A_PACK = 0.25, 0.01
_CELLS_OF_PATIENCE = 2**28  # scenario cells to spend on sets of moves that fail in a row
_CELLS_PER_SOLVE = 16


class Accepted(NamedTuple):
    """Orders that a supplier accepts. `settled` says that no single move improves them."""

    order: Vector
    cost: Scalar
    lower_bound: Scalar
    gap: Scalar
    settled: Bool[Array, ""]
    feasible: Bool[Array, ""]
    steps: Count


def accepted_orders(
    season: Season, relaxed: Optimum, stopping: Stopping, resolve: Resolve
) -> Accepted:
    """`resolve(terrain, level, max_steps)` finds the optimum within other bounds, from `level`."""
    products, proof, quantities = (
        season.products,
        relaxed.certificate,
        Quantities.of(season.products),
    )
    allowed = stopping.tolerance * proof.divisor
    order = jnp.minimum(proof.level - products.on_hand, quantities.most)
    position = Position(order, proof.cost, proof.prices, proof.shadow)
    steps, settled = relaxed.steps, jnp.array(True)
    if products.minimum_order is not None:
        position, more, settled = _choose_range(
            season, relaxed.terrain, position, allowed, stopping.max_steps, resolve
        )
        steps += more
    if products.pack_size is not None:
        position, more, settled = _choose_packs(season, position, allowed, stopping.max_steps)
        steps += more

    # Each φ is convex, so if it is higher at both accepted neighbours, it is at all accepted orders.
    rises = _neighbours(season, quantities, order, proof.prices)
    surcharge = proof.shadow.surcharge(products)
    lift = jnp.minimum(*(rise + surcharge * (to - order) for to, rise in zip(*rises, strict=True)))
    cost, size = season.cost_and_size(products.on_hand + position.order)
    excess = jnp.maximum(
        cost - proof.lower_bound - jnp.maximum(lift, 0).sum(), rounding_error(size)
    )
    feasible = breach(season, products.off_season_cost * position.order, position.order) == 0
    gap = excess / gap_divisor(cost, size)
    return Accepted(position.order, cost, cost - excess, gap, settled, feasible, steps)


def _neighbours(
    season: Season, quantities: Quantities, order: Vector, prices: Array
) -> tuple[Array, Array]:
    """The accepted orders on either side of each order, and how φ changes on the way to them."""
    stock, sides = season.products.on_hand, jnp.stack(quantities.around(order))
    return sides, lax.map(lambda to: season.priced_change(stock + order, stock + to, prices), sides)


def _round(season: Season, quantities: Quantities, position: Position) -> Vector:
    """The cheaper neighbour of each order, at shadow prices that keep the limits."""
    (below, above), (fall, rise) = _neighbours(season, quantities, position.order, position.prices)

    def order_at(surcharge: Vector) -> Vector:
        return jnp.where(rise + surcharge * (above - below) < fall, above, below)

    return order_at(settle(season, order_at).surcharge(season.products))


def _patience(season: Season, passes: int, most: int) -> int:
    return max(2, min(most, _CELLS_OF_PATIENCE // (passes * season.grid.values.size)))


def _choose_range(
    season: Season,
    terrain: Terrain,
    relaxed: Position,
    allowed: Scalar,
    max_steps: Count,
    resolve: Resolve,
) -> tuple[Position, Count, Bool[Array, ""]]:
    products, quantities = season.products, Quantities.of(season.products)
    stock, most = products.on_hand, quantities.most
    least = jnp.minimum(quantities.least, most)
    if quantities.pack is not None:
        least = jnp.where(least > quantities.pack, least, 0)  # one pack is no minimum
    ceiling = jnp.minimum(most, jnp.maximum(terrain.highest - stock, least))

    def bounds(order: Array) -> tuple[Array, Array]:
        return jnp.where(order > 0, least, 0), jnp.where((order > 0) | (least == 0), ceiling, 0)

    def footprint(order: Array) -> tuple[Array, Array]:
        return products.off_season_cost * bounds(order)[0], bounds(order)[1]

    def attempt(position: Position, order: Vector, _: Scalar) -> tuple[Position, Scalar]:
        low, high = bounds(order)
        inside = eqx.tree_at(
            lambda each: (each.lowest, each.highest), terrain, (stock + low, stock + high)
        )
        possible = season.limits.allow(products, low, high)
        proof = resolve(inside, stock + order, jnp.where(possible, max_steps // 10, 0))
        order = jnp.clip(proof.level - stock, low, high)
        cost = jnp.where(possible, proof.cost, jnp.inf)
        return Position(order, cost, proof.prices, proof.shadow), position.cost - cost

    def options(order: Vector) -> Array:
        entry = jnp.maximum(least, relaxed.order)
        return jnp.where(least > 0, jnp.where(order > 0, 0, entry), order)[None]

    patience = _patience(season, _CELLS_PER_SOLVE, 64)
    hood = Neighbourhood(options, footprint, attempt, 0.0, _WORTH_A_CHANGE * allowed, patience)
    rounded = _round(season, Quantities(least, most, None), relaxed)
    return improve(season, attempt(relaxed, rounded, allowed)[0], hood, max_steps)


def _choose_packs(
    season: Season, relaxed: Position, allowed: Scalar, max_steps: Count
) -> tuple[Position, Count, Bool[Array, ""]]:
    products, quantities = season.products, Quantities.of(season.products)
    # Under a limit, one large pack may have to be traded for several small ones.
    packs = jnp.array([-1, 1, -2, 2, -4, 4] if season.limits.present else [-1, 1])[:, None]

    def at(order: Vector) -> Position:
        prices = season.prices(products.on_hand + order)
        return Position(order, relaxed.cost, prices, free_of_charge(season))

    def attempt(position: Position, order: Vector, promise: Scalar) -> tuple[Position, Scalar]:
        return at(order), promise - season.price_slack(products.on_hand + order, position.prices)

    hood = Neighbourhood(
        options=lambda order: quantities.step(order, packs),
        footprint=lambda order: (products.off_season_cost * order, order),
        attempt=attempt,
        guide=relaxed.shadow.surcharge(products),
        worthwhile=_WORTH_A_PACK * allowed,
        patience=_patience(season, 1, 1024),
    )
    return improve(season, at(_round(season, quantities, relaxed)), hood, max_steps)
