"""The `Response` of a season with an early signal, whose slopes need no smoothing."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxorder.model.season import Prices, Vector
from jaxorder.model.signalled import SignalledSeason
from jaxorder.solvers.response import Response
from jaxorder.solvers.terrain import Terrain
from jaxorder.tangents import tangent_only

_LEAST_CAPACITY = 3e-3  # in sd, so that a capacity of 0 has a derivative to the right


def signalled_response(season: SignalledSeason, terrain: Terrain, level: Vector) -> Response:
    fixed = lax.stop_gradient(season)
    signals, weights = fixed.signals.values, fixed.grid.weights[:, None]
    least = _LEAST_CAPACITY * jnp.sqrt(fixed.by_factory((fixed.use * terrain.sd) ** 2))
    bracket, _ = _with_capacity(fixed, jnp.maximum(fixed.capacity, least)).bracket(level)
    prices = bracket.price
    # A product whose reorder jumps at the price is one of those that set it.
    reorders = fixed.reorder(signals, level, jnp.maximum(bracket.low, 0.999 * prices)) > 0

    def overuse(season: SignalledSeason, prices: Prices) -> Prices:
        reorder = season.target(season.signals.values, prices)[0] - level
        return fixed.by_factory(jnp.where(reorders, season.use * reorder, 0)) - season.capacity

    def kept(season: SignalledSeason, level: Vector) -> Array:
        return season.worth(season.signals.values, season.score_of(level))

    def slopes_of(cells: Array) -> Vector:
        return -(weights * cells).sum(axis=0)

    _, fall = jax.jvp(lambda prices: overuse(fixed, prices), (prices,), (jnp.ones_like(prices),))
    stiffness = 1 / jnp.where((bracket.over > 0) & (fall < 0), -fall, jnp.inf)
    _, bend = jax.jvp(lambda level: kept(fixed, level), (level,), (jnp.ones_like(level),))
    own, exposure = slopes_of(jnp.where(reorders, 0, bend)), fixed.use * reorders

    def rise(move: Vector) -> Prices:
        return -stiffness * fixed.by_factory(exposure * move)

    moved = prices + stiffness * tangent_only(overuse(season, prices))
    missing = season.products.late_cost + season.use * fixed.by_product(moved)
    slopes = season.products.early_cost + slopes_of(
        jnp.where(reorders, missing, kept(season, level))
    )
    felt = -slopes_of(exposure * fixed.by_product(stiffness))
    return Response(
        slopes,
        price=(weights * moved).sum(axis=0),
        cost=_with_capacity(season, fixed.capacity).cost(level),
        residual=fixed.slopes(level, fixed.prices(level)),
        support=level,
        diagonal=own + fixed.use * felt,
        curvature=lambda move: own * move + slopes_of(exposure * fixed.by_product(rise(move))),
        price_change=lambda move: -fixed.by_factory(felt * move),
    )


def _with_capacity(season: SignalledSeason, capacity: Array) -> SignalledSeason:
    return eqx.tree_at(lambda each: each.capacity, season, capacity)
