"""How a season's slopes, prices and optimal cost answer to small changes, near an optimum.

Only the derivatives of what is returned here have a meaning.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxorder.demand.kernel import Kernel
from jaxorder.model.allocation import find_cutoff
from jaxorder.model.season import Prices, Scalar, Season, Vector
from jaxorder.solvers.terrain import Terrain
from jaxorder.tangents import tangent_only

Matrix = Float[Array, "scenarios products"]

_WINDOW = 1.2  # of capacity, in sd of its use, times the fourth root of a scenario's weight
_LEAST_CAPACITY = 0.05  # in kernel widths, so that a capacity of 0 has a derivative to the right


class Response(NamedTuple):
    """Slopes, the capacity price and the cost at fixed levels, and the effect of moving those.

    `curvature` and `price_change` are linear in the move, and `diagonal` is near the former's.
    """

    slopes: Vector
    price: Scalar
    cost: Scalar
    diagonal: Vector
    curvature: Callable[[Vector], Vector]
    price_change: Callable[[Vector], Scalar]


def smooth_response(season: Season, level: Vector, held: Bool[Array, " products"]) -> Response:
    """For a season whose expectations are smooth as they stand."""

    def conditions(season: Season, level: Vector) -> tuple[Vector, Scalar]:
        here = season.at(level)
        prices = here.prices(level)
        return here.slopes(level, prices), here.grid.average(prices)

    hessian, gradient = jax.jacfwd(conditions, 1)(lax.stop_gradient(season), level)
    moved = level + jnp.where(held, tangent_only(season.products.on_hand), 0)
    return Response(
        *conditions(season, level),
        cost=season.at(moved).cost(moved),
        diagonal=hessian.diagonal(),
        curvature=lambda move: ((hessian + hessian.T) / 2 * move).sum(axis=1),
        price_change=lambda move: (gradient * move).sum(),
    )


def sampled_response(
    season: Season, terrain: Terrain, level: Vector, prices: Prices, held: Bool[Array, " products"]
) -> Response:
    """For scenarios, on which the exact optimum is a step function of the costs.

    Each demand is spread by a kernel, and each scenario's price is averaged over a window of
    capacities. The cost needs neither.
    """
    fixed, products = lax.stop_gradient(season), season.products
    kernel = Kernel.around(level, fixed.grid, terrain.mean, terrain.sd)
    excess = fixed.grid.values - level
    short, density = kernel.step(excess), kernel.density(excess)
    rank, high, low, stiffness = _price_window(fixed, kernel, kernel.ramp(excess))
    price = jnp.append(season.margin, 0)[rank]
    served = jnp.arange(len(level)) < rank[:, None]
    stake = products.disposal_cost + products.late_cost
    stake += jnp.where(served, price[:, None], season.margin)
    change = tangent_only(season.grid.values)
    slopes = products.early_cost + products.disposal_cost
    slopes -= _expect(season.grid.weights, (short + density * change) * stake)
    own = _expect(fixed.grid.weights, density * lax.stop_gradient(stake))

    # A shortage moves the price, and feels it, as far as its margin is above the price.
    span = jnp.where(high > low, high - low, 1)[:, None]
    exposure = short * jnp.clip((fixed.margin - low[:, None]) / span, 0, 1)
    pressure = fixed.grid.weights * stiffness
    overuse = (exposure * change).sum(axis=1) - tangent_only(season.capacity)

    def relief(move: Vector) -> Prices:
        return jnp.matmul(exposure, move, precision="highest")

    return Response(
        slopes=slopes - _expect(pressure * overuse, exposure),
        price=season.grid.average(price) + (pressure * overuse).sum(),
        cost=_optimal_cost(season, level, prices, held, density),
        diagonal=own,
        curvature=lambda move: own * move + _expect(pressure * relief(move), exposure),
        price_change=lambda move: -(_expect(pressure, exposure) * move).sum(),
    )


def _price_window(season: Season, kernel: Kernel, use: Matrix) -> tuple[Array, ...]:
    """Each scenario's cutoff, its prices at the window's ends, and their rise per unit used."""
    grid, competes = season.grid, season.margin > 0
    total = jnp.where(competes, use, 0).sum(axis=1)
    sd = jnp.sqrt(grid.average((total - grid.average(total)) ** 2))
    finest = jnp.where(competes, jnp.maximum(kernel.least_width, kernel.spacing) / 2, jnp.inf).min()
    finest = jnp.where(competes.any(), finest, 1)
    capacity = jnp.maximum(season.capacity, 2 * _LEAST_CAPACITY * finest)
    reach = jnp.minimum(jnp.maximum(_WINDOW * sd * season.resolution**0.25, finest), capacity / 2)
    less, rank, more = jax.vmap(
        lambda side: find_cutoff(use, jnp.zeros(use.shape[1]), capacity + side * reach).rank
    )(jnp.array([-1.0, 0.0, 1.0]))
    high, low = (jnp.append(season.margin, 0)[each] for each in (less, more))
    return rank, high, low, (high - low) / (2 * reach)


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
    rent = prices * jnp.where(jnp.isinf(fixed.capacity), 0, season.capacity)
    priced = season.grid.average((rate * (season.grid.values - level)).sum(axis=1) - rent)

    # A slope is left where a level rests on the stock or on a demand, and it moves with that.
    slope = products.early_cost - _expect(grid.weights, rate)
    rests = jnp.abs(demand - level) <= 4 * jnp.finfo(level.dtype).eps * jnp.abs(level)
    pull = jnp.where(rests.any(axis=0), rests, density)
    total = _expect(grid.weights, pull)
    support = _expect(grid.weights, pull * season.grid.values) / jnp.where(total > 0, total, 1)
    return spend + priced + (slope * jnp.where(held, season.products.on_hand, support)).sum()


def _expect(weights: Prices, cells: Matrix) -> Vector:
    return jnp.matmul(weights, cells, precision="highest")
