"""The `Response` of a model with an early signal, whose slopes need no smoothing."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxorder.model.capacity import Prices, Vector
from jaxorder.model.objectives.expected import Model
from jaxorder.model.recourse.signalled import Signalled
from jaxorder.solvers.derivative.response import Response
from jaxorder.solvers.search.scaling import Scaling
from jaxorder.tangents import tangent_only

_LEAST_CAPACITY = 3e-3  # in sd, so that a capacity of 0 has a derivative to the right


def signalled_response(model: Model, scaling: Scaling, level: Vector) -> Response:
    fixed = lax.stop_gradient(model)
    recourse, weights = _recourse(fixed), fixed.grid.weights[:, None]
    least = _LEAST_CAPACITY * jnp.sqrt(fixed.by_factory((fixed.use * scaling.sd) ** 2))
    bracket, _ = recourse.bracket(_with_capacity(fixed, jnp.maximum(fixed.capacity, least)), level)
    prices = bracket.price
    # A product whose reorder jumps at the price is one of those that set it.
    rent = fixed.rent(jnp.maximum(bracket.low, 0.999 * prices))
    reorders = recourse.reorder(fixed.products, recourse.signals.values, level, rent) > 0

    def overuse(model: Model, prices: Prices) -> Prices:
        recourse = _recourse(model)
        target, _ = recourse.target(model.products, recourse.signals.values, model.rent(prices))
        return (
            fixed.by_factory(jnp.where(reorders, model.use * (target - level), 0)) - model.capacity
        )

    def selling(model: Model, level: Vector) -> Array:
        recourse = _recourse(model)
        return recourse.selling_worth(
            model.products, recourse.signals.values, recourse.score_of(level)
        )

    def slopes_of(cells: Array) -> Vector:
        return -(weights * cells).sum(axis=0)

    # `stiffness` is the rise in each scenario's price per unit of capacity overused.
    _, fall = jax.jvp(lambda prices: overuse(fixed, prices), (prices,), (jnp.ones_like(prices),))
    stiffness = 1 / jnp.where((bracket.over > 0) & (fall < 0), -fall, jnp.inf)
    _, bend = jax.jvp(lambda level: selling(fixed, level), (level,), (jnp.ones_like(level),))
    own, exposure = slopes_of(jnp.where(reorders, 0, bend)), fixed.use * reorders

    def rise(move: Vector) -> Prices:
        return -stiffness * fixed.by_factory(exposure * move)

    moved = prices + stiffness * tangent_only(overuse(model, prices))
    missing = model.products.late_cost + model.use * fixed.by_product(moved)
    slopes = model.products.early_cost + slopes_of(
        jnp.where(reorders, missing, selling(model, level))
    )
    through_price = -slopes_of(exposure * fixed.by_product(stiffness))
    return Response(
        slopes,
        price=(weights * moved).sum(axis=0),
        cost=_with_capacity(model, fixed.capacity).cost(level).total,
        residual=fixed.slopes(level, fixed.prices(level)),
        support=level,
        diagonal=own + fixed.use * through_price,
        curvature=lambda move: own * move + slopes_of(exposure * fixed.by_product(rise(move))),
        price_change=lambda move: -fixed.by_factory(through_price * move),
    )


def _recourse(model: Model) -> Signalled:
    assert isinstance(model.recourse, Signalled)
    return model.recourse


def _with_capacity(model: Model, capacity: Array) -> Model:
    return eqx.tree_at(lambda each: each.capacity, model, capacity)
