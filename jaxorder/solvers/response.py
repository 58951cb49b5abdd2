"""How a season's slopes, prices and optimal cost answer to small changes, near an optimum.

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
from jaxorder.model.allocation import Cutoff
from jaxorder.model.season import PerFactory, Prices, Scalar, Season, Units, Vector
from jaxorder.solvers.terrain import Terrain
from jaxorder.solvers.window import Matrix, Window
from jaxorder.tangents import tangent_only, with_slope_of

# In kernel widths, so that a capacity of 0 has a derivative to the right. The price needs more.
_LEAST_CAPACITY, _LEAST_CAPACITY_FOR_PRICE = 0.05, 0.5
_LEAST_SMOOTH_CAPACITY = 3e-4  # in sd


class Response(NamedTuple):
    """Slopes, capacity prices and the cost at fixed levels, and the effect of moving those.

    `cost` leaves out changes in capacity, which the plan's own price gives. `residual` is the slope
    that is left at a bound or a kink, and `support` the demand that such a kink moves with.
    `curvature` and `price_change` are linear in the move, and `diagonal` is the former's.
    """

    slopes: Vector
    price: PerFactory
    cost: Scalar
    residual: Vector
    support: Vector
    diagonal: Vector
    curvature: Callable[[Vector], Vector]
    price_change: Callable[[Vector], PerFactory]


def smooth_response(season: Season, terrain: Terrain, level: Vector) -> Response:
    """For a season whose expectations are smooth as they stand."""
    least = jnp.maximum(season.capacity, _LEAST_SMOOTH_CAPACITY * terrain.scale.min())
    opened = eqx.tree_at(lambda each: each.capacity, season, with_slope_of(season.capacity, least))
    season = eqx.tree_at(lambda each: each.capacity, season, lax.stop_gradient(season.capacity))

    def conditions(season: Season, level: Vector) -> tuple[Vector, PerFactory]:
        here = season.at(level)
        prices = here.prices(level)
        return here.slopes(level, prices), here.grid.average(prices)

    hessian, gradient = jax.jacfwd(conditions, 1)(lax.stop_gradient(opened), level)
    slopes, price = conditions(opened, level)
    return Response(
        slopes,
        price,
        cost=season.at(level).cost(level),
        residual=lax.stop_gradient(slopes),
        support=level,
        diagonal=hessian.diagonal(),
        curvature=lambda move: ((hessian + hessian.T) / 2 * move).sum(axis=1),
        price_change=lambda move: (gradient * move).sum(axis=1),
    )


def sampled_response(
    season: Season, terrain: Terrain, level: Vector, prices: Prices, shuffle: Matrix | None
) -> Response:
    """For scenarios, on which the exact optimum is a step function of the costs.

    Each demand is spread by a kernel, and each scenario's price is averaged over a window of
    capacities. The cost needs neither. `shuffle` is the part of the scenarios' change that leaves
    every product's own law as it is.
    """
    fixed, products = lax.stop_gradient(season), season.products
    kernel = Kernel.around(level, fixed.grid, terrain.mean, terrain.sd)
    excess, change = fixed.grid.values - level, tangent_only(season.grid.values)
    short, density, weights = kernel.step(excess), kernel.density(excess), fixed.grid.weights
    if shuffle is not None:
        # Near a level, that part averages to sampling noise alone.
        change -= _average_near(weights, density, tangent_only(shuffle))
    window = Window.of(fixed, kernel, excess, _LEAST_CAPACITY)
    # With no capacity at all, the window says only what a first unit would do.
    in_use = fixed.capacity > 0
    served = jnp.arange(len(level)) < fixed.by_product(window.rank * in_use)
    price = jnp.where(served, fixed.by_product(window.price(fixed)), fixed.margin)
    stake = lax.stop_gradient(products.disposal_cost + products.late_cost + season.use * price)
    slopes = products.early_cost + products.disposal_cost - _saving(season, window, short, served)
    slopes -= _expect(weights, density * stake * change)
    overuse = in_use * window.overuse(season, change) - tangent_only(season.capacity)
    own = _expect(weights, density * stake)

    wide = Window.of(fixed, kernel, excess, _LEAST_CAPACITY_FOR_PRICE)
    rise = wide.pressure * (wide.overuse(season, change) - tangent_only(season.capacity))
    return Response(
        slopes - window.felt(overuse),
        season.grid.average(wide.price(season)) + rise.sum(axis=0),
        *_optimal_cost(season, level, prices, density),
        diagonal=own + window._replace(exposure=window.exposure**2).felt(in_use),
        curvature=lambda move: own * move + window.felt(in_use * window.relief(move)),
        price_change=lambda move: fixed.by_factory(-wide.felt(1.0) * move),
    )


def _saving(season: Season, window: Window, short: Matrix, served: Matrix) -> Vector:
    """E[short·stake], in sums whose reverse pass makes no matrix of its own."""
    products, weights, reordered = season.products, season.grid.weights, short * served
    paid = jnp.matmul(weights * window.price(season).T, reordered, precision="highest")
    chance = _expect(weights, short)
    lost = season.margin * (chance - _expect(weights, reordered))
    rent = season.use * ((window.members * paid).sum(axis=0) + lost)
    return (products.disposal_cost + products.late_cost) * chance + rent


def _optimal_cost(
    season: Season, level: Vector, prices: Prices, density: Matrix
) -> tuple[Scalar, Vector, Vector]:
    """The envelope theorem: unit costs act through the plan, and demand through its proof."""
    fixed = lax.stop_gradient(season)
    grid, products, demand = fixed.grid, fixed.products, fixed.grid.values

    def outcome(demand: Array, cutoff: Cutoff, price: Array) -> tuple[Units, Array]:
        units = fixed.units(demand, level, cutoff)
        return units, fixed.by_product(price) * units.reordered

    units, rent = grid.mean(outcome, fixed.cutoff(level), prices)
    spend = jnp.sum(sum(season.cost_terms(level, units)) + season.use * rent)
    rate = jnp.where(demand > level, fixed.missing_cost(prices), -products.disposal_cost)
    rebate = (prices * jnp.where(jnp.isinf(fixed.capacity), 0, fixed.capacity)).sum(axis=1)
    priced = season.grid.average((rate * (season.grid.values - level)).sum(axis=1) - rebate)

    rests = jnp.abs(demand - level) <= 4 * jnp.finfo(level.dtype).eps * jnp.abs(level)
    pull = jnp.where(rests.any(axis=0), rests, density)
    residual = products.early_cost - _expect(grid.weights, rate)
    return spend + priced, residual, _average_near(grid.weights, pull, season.grid.values)


def _average_near(weights: Float[Array, " scenarios"], density: Matrix, cells: Matrix) -> Vector:
    total = _expect(weights, density)
    return _expect(weights, density * cells) / jnp.where(total > 0, total, 1)


def _expect(weights: Float[Array, " scenarios"], cells: Matrix) -> Vector:
    return jnp.matmul(weights, cells, precision="highest")
