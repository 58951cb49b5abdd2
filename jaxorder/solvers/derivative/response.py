"""How a model's slopes, prices and optimal cost respond to small changes, near an optimum.

Only the derivatives of what is returned here have a meaning.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxorder.demand.kernel import Kernel
from jaxorder.model.capacity import PerFactory, Prices, Scalar, Vector
from jaxorder.model.objectives.expected import Model
from jaxorder.model.recourse.base import Units
from jaxorder.model.recourse.known import Cutoff
from jaxorder.solvers.derivative.window import Matrix, Window
from jaxorder.solvers.search.scaling import Scaling
from jaxorder.tangents import tangent_only, with_slope_of

# Capacity is raised to at least this many kernel widths, so that a capacity of 0 has a derivative
# to the right. The derivative of its price needs a wider window than that of the levels.
_LEAST_CAPACITY, _LEAST_CAPACITY_FOR_PRICE = 0.05, 0.5
_LEAST_SMOOTH_CAPACITY = 3e-4  # in sd


class Response(NamedTuple):
    """Slopes, capacity prices and the cost at fixed levels, and the effect of moving those.

    `cost` leaves out changes in capacity, which the plan's own price gives. `residual` is the slope
    that is left at a bound or a kink, and `support` the demand that such a kink moves with.
    `curvature` and `price_change` map a move in the levels to the change in the slopes and in the
    price. `diagonal` is the diagonal of `curvature`.
    """

    slopes: Vector
    price: PerFactory
    cost: Scalar
    residual: Vector
    support: Vector
    diagonal: Vector
    curvature: Callable[[Vector], Vector]
    price_change: Callable[[Vector], PerFactory]


def smooth_response(model: Model, scaling: Scaling, level: Vector) -> Response:
    """The response under quadrature, whose expectations are smooth enough to differentiate."""
    least = jnp.maximum(model.capacity, _LEAST_SMOOTH_CAPACITY * scaling.scale.min())
    opened = eqx.tree_at(lambda each: each.capacity, model, with_slope_of(model.capacity, least))
    model = eqx.tree_at(lambda each: each.capacity, model, lax.stop_gradient(model.capacity))

    def conditions(model: Model, level: Vector) -> tuple[Vector, PerFactory]:
        here = model.at(level)
        prices = here.prices(level)
        return here.slopes(level, prices), here.grid.average(prices)

    hessian, gradient = jax.jacfwd(conditions, 1)(lax.stop_gradient(opened), level)
    slopes, price = conditions(opened, level)
    return Response(
        slopes,
        price,
        cost=model.at(level).cost(level).total,
        residual=lax.stop_gradient(slopes),
        support=level,
        diagonal=hessian.diagonal(),
        curvature=lambda move: ((hessian + hessian.T) / 2 * move).sum(axis=1),
        price_change=lambda move: (gradient * move).sum(axis=1),
    )


def sampled_response(
    model: Model, scaling: Scaling, level: Vector, prices: Prices, shuffle: Matrix | None
) -> Response:
    """The response on scenarios, smoothed because their optimum is a step function of the costs.

    Each demand is spread by a kernel, and each scenario's price is averaged over a window of
    capacities. The cost needs neither. `shuffle` is the part of the scenarios' change that leaves
    every product's own law as it is.
    """
    fixed, products = lax.stop_gradient(model), model.products
    kernel = Kernel.around(level, fixed.grid, scaling.mean, scaling.sd)
    excess, change = fixed.grid.values - level, tangent_only(model.grid.values)
    short, density, weights = kernel.step(excess), kernel.density(excess), fixed.grid.weights
    if shuffle is not None:
        # Near a level, the shuffle averages to sampling noise alone.
        change -= _average_near(weights, density, tangent_only(shuffle))
    window = Window.of(fixed, kernel, excess, _LEAST_CAPACITY)
    # With no capacity at all, the window says only what a first unit would do.
    in_use = fixed.capacity > 0
    served = jnp.arange(len(level)) < fixed.by_product(window.rank * in_use)
    price = jnp.where(served, fixed.by_product(window.price(fixed)), fixed.margin)
    stake = lax.stop_gradient(products.disposal_cost + products.late_cost + model.use * price)
    slopes = products.early_cost + products.disposal_cost - _saving(model, window, short, served)
    slopes -= _expect(weights, density * stake * change)
    overuse = in_use * window.overuse(model, change) - tangent_only(model.capacity)
    own = _expect(weights, density * stake)

    wide = Window.of(fixed, kernel, excess, _LEAST_CAPACITY_FOR_PRICE)
    rise = wide.pressure * (wide.overuse(model, change) - tangent_only(model.capacity))
    return Response(
        slopes - window.cost_rise(overuse),
        model.grid.average(wide.price(model)) + rise.sum(axis=0),
        *_optimal_cost(model, level, prices, density),
        diagonal=own + window._replace(exposure=window.exposure**2).cost_rise(in_use),
        curvature=lambda move: own * move + window.cost_rise(in_use * window.relief(move)),
        price_change=lambda move: fixed.by_factory(-wide.cost_rise(1.0) * move),
    )


def _saving(model: Model, window: Window, short: Matrix, served: Matrix) -> Vector:
    """E[short·stake] for each product, arranged so that its reverse pass needs no new matrix."""
    products, weights, reordered = model.products, model.grid.weights, short * served
    paid = jnp.matmul(weights * window.price(model).T, reordered, precision="highest")
    chance = _expect(weights, short)
    lost = model.margin * (chance - _expect(weights, reordered))
    rent = model.use * ((window.members * paid).sum(axis=0) + lost)
    return (products.disposal_cost + products.late_cost) * chance + rent


def _optimal_cost(
    model: Model, level: Vector, prices: Prices, density: Matrix
) -> tuple[Scalar, Vector, Vector]:
    """The `cost`, `residual` and `support` of a `Response`, by the envelope theorem.

    A change in a unit cost is paid on the plan's units, and one in demand at the proof's prices.
    """
    fixed = lax.stop_gradient(model)
    grid, products, demand = fixed.grid, fixed.products, fixed.grid.values

    def outcome(demand: Array, cutoff: Cutoff, price: Array) -> tuple[Units, Array]:
        units = fixed.recourse.units(fixed, level, (demand,), cutoff)
        return units, fixed.by_product(price) * units.reordered

    units, rent = grid.mean(outcome, fixed.recourse.allocation(fixed, level)[1], prices)
    spend = jnp.sum(sum(model.cost_terms(level, units)) + model.use * rent)
    rate = jnp.where(
        demand > level, products.missing_cost(fixed.rent(prices)), -products.disposal_cost
    )
    rebate = (prices * jnp.where(jnp.isinf(fixed.capacity), 0, fixed.capacity)).sum(axis=1)
    priced = model.grid.average((rate * (model.grid.values - level)).sum(axis=1) - rebate)

    rests = jnp.abs(demand - level) <= 4 * jnp.finfo(level.dtype).eps * jnp.abs(level)
    pull = jnp.where(rests.any(axis=0), rests, density)
    residual = products.early_cost - _expect(grid.weights, rate)
    return spend + priced, residual, _average_near(grid.weights, pull, model.grid.values)


def _average_near(weights: Float[Array, " scenarios"], density: Matrix, cells: Matrix) -> Vector:
    total = _expect(weights, density)
    return _expect(weights, density * cells) / jnp.where(total > 0, total, 1)


def _expect(weights: Float[Array, " scenarios"], cells: Matrix) -> Vector:
    return jnp.matmul(weights, cells, precision="highest")
