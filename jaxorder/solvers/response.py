"""How a season's slopes, prices and optimal cost answer to small changes, near an optimum.

Only the derivatives of what is returned here have a meaning.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxorder.demand.kernel import Kernel
from jaxorder.model.allocation import find_cutoff
from jaxorder.model.season import Prices, Scalar, Season, Vector
from jaxorder.solvers.terrain import Terrain
from jaxorder.tangents import tangent_only, with_slope_of

Matrix = Float[Array, "scenarios products"]

_WINDOW = 2.4  # of capacity, in sd of its use, times the fourth root of a scenario's weight
# In kernel widths, so that a capacity of 0 has a derivative to the right. The price needs more.
_LEAST_CAPACITY, _LEAST_CAPACITY_FOR_PRICE = 0.05, 0.5
_LEAST_SMOOTH_CAPACITY = 3e-4  # in sd


class Response(NamedTuple):
    """Slopes, the capacity price and the cost at fixed levels, and the effect of moving those.

    The cost leaves out the change in capacity, which the plan's own price gives.
    `curvature` and `price_change` are linear in the move, and `diagonal` is the former's.
    """

    slopes: Vector
    price: Scalar
    cost: Scalar
    diagonal: Vector
    curvature: Callable[[Vector], Vector]
    price_change: Callable[[Vector], Scalar]


def smooth_response(
    season: Season, terrain: Terrain, level: Vector, held: Bool[Array, " products"]
) -> Response:
    """For a season whose expectations are smooth as they stand."""
    least = jnp.maximum(season.capacity, _LEAST_SMOOTH_CAPACITY * terrain.scale.min())
    opened = eqx.tree_at(lambda each: each.capacity, season, with_slope_of(season.capacity, least))
    season = eqx.tree_at(lambda each: each.capacity, season, lax.stop_gradient(season.capacity))

    def conditions(season: Season, level: Vector) -> tuple[Vector, Scalar]:
        here = season.at(level)
        prices = here.prices(level)
        return here.slopes(level, prices), here.grid.average(prices)

    hessian, gradient = jax.jacfwd(conditions, 1)(lax.stop_gradient(opened), level)
    moved = level + jnp.where(held, tangent_only(season.products.on_hand), 0)
    return Response(
        *conditions(opened, level),
        cost=season.at(moved).cost(moved),
        diagonal=hessian.diagonal(),
        curvature=lambda move: ((hessian + hessian.T) / 2 * move).sum(axis=1),
        price_change=lambda move: (gradient * move).sum(),
    )


def sampled_response(
    season: Season,
    terrain: Terrain,
    level: Vector,
    prices: Prices,
    held: Bool[Array, " products"],
    shuffle: Matrix | None,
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
    window = _Window.of(fixed, kernel, excess, _LEAST_CAPACITY)
    # With no capacity at all, the window says only what a first unit would do.
    in_use = fixed.capacity > 0
    pressure = in_use * window.pressure
    served = in_use & (jnp.arange(len(level)) < window.rank[:, None])
    stake = products.disposal_cost + products.late_cost
    stake += jnp.where(served, window.price(season)[:, None], season.margin)
    slopes = products.early_cost + products.disposal_cost
    slopes -= _expect(season.grid.weights, (short + density * change) * stake)
    own = _expect(weights, density * lax.stop_gradient(stake))

    def curvature(move: Vector) -> Vector:
        relief = jnp.matmul(window.exposure, move, precision="highest")
        return own * move + _expect(pressure * relief, window.exposure)

    wide = _Window.of(fixed, kernel, excess, _LEAST_CAPACITY_FOR_PRICE)
    return Response(
        slopes=slopes - _expect(window.rise(season, in_use * change), window.exposure),
        price=season.grid.average(wide.price(season)) + wide.rise(season, change).sum(),
        cost=_optimal_cost(season, level, prices, held, density),
        diagonal=own + _expect(pressure, window.exposure**2),
        curvature=curvature,
        price_change=lambda move: -(_expect(wide.pressure, wide.exposure) * move).sum(),
    )


class _Window(NamedTuple):
    """Each scenario's price, as it varies over a window of capacities.

    `pressure` is its rise per unit of capacity used, times the scenario's weight. A shortage moves
    the price, and feels it, by its `exposure`: as far as its margin is above the price.
    """

    rank: Int[Array, " scenarios"]
    pressure: Prices
    exposure: Matrix

    @classmethod
    def of(cls, season: Season, kernel: Kernel, excess: Matrix, least: float) -> "_Window":
        grid, use, competes = season.grid, kernel.ramp(excess), season.margin > 0
        total = jnp.where(competes, use, 0).sum(axis=1)
        sd = jnp.sqrt(grid.average((total - grid.average(total)) ** 2))
        finest = jnp.maximum(kernel.least_width, kernel.spacing)
        finest = jnp.where(competes, finest, finest.max()).min()
        capacity = jnp.maximum(season.capacity, least * finest)
        reach = jnp.minimum(jnp.maximum(_WINDOW * sd * season.resolution**0.25, finest), capacity)
        less, rank, more = jax.vmap(
            lambda side: find_cutoff(use, jnp.zeros(use.shape[1]), capacity + side * reach).rank
        )(jnp.array([-0.5, 0.0, 0.5]))
        high, low = (jnp.append(season.margin, 0)[each][:, None] for each in (less, more))
        above = jnp.clip((season.margin - low) / jnp.where(high > low, high - low, 1), 0, 1)
        return cls(rank, grid.weights * (high - low)[:, 0] / reach, kernel.step(excess) * above)

    def price(self, season: Season) -> Prices:
        return jnp.append(season.margin, 0)[self.rank]

    def rise(self, season: Season, change: Matrix) -> Prices:
        """The weighted rise in each price, from a `change` in demand and one in capacity."""
        overuse = (self.exposure * change).sum(axis=1) - tangent_only(season.capacity)
        return self.pressure * overuse


def _optimal_cost(
    season: Season, level: Vector, prices: Prices, held: Bool[Array, " products"], density: Matrix
) -> Scalar:
    """The envelope theorem: unit costs act through the plan, and demand through its proof."""
    fixed = lax.stop_gradient(season)
    grid, products, demand = fixed.grid, fixed.products, fixed.grid.values
    units = grid.mean(lambda each, cutoff: fixed.units(each, level, cutoff), fixed.cutoff(level))
    spend = jnp.sum(sum(season.cost_terms(level, units)))

    missing = jnp.minimum(products.shortage_cost, products.late_cost + prices[:, None])
    rate = jnp.where(demand > level, missing, -products.disposal_cost)
    rent = prices * jnp.where(jnp.isinf(fixed.capacity), 0, fixed.capacity)
    priced = season.grid.average((rate * (season.grid.values - level)).sum(axis=1) - rent)

    # A slope is left where a level rests on the stock or on a demand, and it moves with that.
    slope = products.early_cost - _expect(grid.weights, rate)
    rests = jnp.abs(demand - level) <= 4 * jnp.finfo(level.dtype).eps * jnp.abs(level)
    pull = jnp.where(rests.any(axis=0), rests, density)
    support = _average_near(grid.weights, pull, season.grid.values)
    return spend + priced + (slope * jnp.where(held, season.products.on_hand, support)).sum()


def _average_near(weights: Prices, density: Matrix, cells: Matrix) -> Vector:
    total = _expect(weights, density)
    return _expect(weights, density * cells) / jnp.where(total > 0, total, 1)


def _expect(weights: Prices, cells: Matrix) -> Vector:
    return jnp.matmul(weights, cells, precision="highest")
