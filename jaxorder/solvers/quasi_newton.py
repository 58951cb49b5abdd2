"""L-BFGS, which all but finishes the job wherever many scenarios make the cost smooth."""

from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxorder.model.season import Prices, Scalar, Season, Vector
from jaxorder.solvers.shadow import newton_shadow, project
from jaxorder.solvers.terrain import Terrain
from jaxorder.trees import choose

_MEMORY = 5
_PATIENCE = 4  # steps without progress, after which kinks are taken to be in the way
_MOST_STEPS = 60
_MANY_PRODUCTS = 64  # among which some slope is always steep by chance
_STEEP = 0.7  # of the slope at which an order is settled, so that a nudge does not unsettle it


class Point(NamedTuple):
    """Levels with their prices and slopes, and an estimate of what is still to be gained.

    L-BFGS moves `position`, which differs from `level` only on a `Lattice`.
    """

    position: Vector
    level: Vector
    prices: Prices
    surcharge: Vector
    slope: Vector
    excess: Scalar


class Descent(NamedTuple):
    """Where a search stands. `trial` is the position that it would look at next."""

    trial: Vector
    last: Point
    best: Point
    state: optax.OptState
    care: Vector
    idle: Int[Array, ""]
    steps: Int[Array, ""]
    done: Bool[Array, ""]


def measure_curvature(season: Season, terrain: Terrain, level: Vector) -> Vector:
    """How fast each slope rises over half an sd, kept near the rough estimate."""
    prices, reach = season.prices(level), terrain.scale / 4
    below, above = lax.map(
        lambda side: season.slopes(level + side * reach, prices), jnp.array([-1.0, 1.0])
    )
    rough = terrain.curvature(season, prices)
    return jnp.maximum((above - below) / (2 * reach), rough / 3)


def descend(
    season: Season,
    terrain: Terrain,
    level: Vector,
    curvature: Vector,
    allowed: Scalar,
    max_steps: Int[Array, ""],
) -> Descent:
    """Step until the cost seems within `allowed` of its minimum, or until progress stops."""
    optimizer = optax.scale_by_lbfgs(_MEMORY, scale_init_precond=False)
    unit = lax.rsqrt(curvature)  # in these units every product's cost has the same curvature
    past_kink = 0 if terrain.lattice is None else terrain.lattice.past_kink
    longest = terrain.scale + past_kink

    def step(search: Descent) -> Descent:
        point, last = _look(season, terrain, search.trial, curvature), search.last
        move = point.position - last.position
        before, after = (last.slope * move).sum(), (point.slope * move).sum()
        update, state = optimizer.update(point.slope * unit, search.state, point.position / unit)
        on_best_kink = (past_kink > 0) & (point.slope == 0)
        ahead = point.position - ~on_best_kink * jnp.clip(update * unit, -longest, longest)
        # The line search needs slopes alone: a step that climbs at its end as steeply as it fell
        # at its start is cut back, and the optimiser never hears of it.
        overshot = (before < 0) & (after > -before)
        back = last.position + move * jnp.maximum(before / (before - after), 0.1)
        flat_enough, _ = terrain.leeway(season, point.prices, point.surcharge)
        unsettled, proved = jnp.abs(point.slope) > flat_enough, 4 * point.excess <= allowed
        close = proved & ~unsettled.any()
        # Once the total is good enough, each slope is mostly its own product's sampling noise. Only
        # those that are still too steep move then, each on its own, and less after an overshoot.
        steep = jnp.abs(point.slope) > _STEEP * flat_enough
        care = search.care * jnp.where(proved & steep & (point.slope * move > 0), 0.5, 1)
        nudge = care * point.slope / curvature + jnp.sign(point.slope) * past_kink
        alone = jnp.where(steep, point.level - nudge, point.position)
        finishing = proved & (8 * unsettled.sum() <= len(level)) & (len(level) >= _MANY_PRODUCTS)
        idle = jnp.where(point.excess < 0.7 * search.best.excess, 0, search.idle + 1)
        overshot &= ~finishing
        trial = jnp.where(finishing, alone, jnp.where(overshot, back, ahead))
        return Descent(
            trial=project(season, terrain, trial, curvature, point.surcharge),
            last=choose(overshot, last, point),
            best=choose((point.excess >= search.best.excess) & ~close, search.best, point),
            state=choose(overshot, search.state, state),
            care=care,
            idle=idle,
            steps=search.steps + 1,
            done=close | (idle >= _PATIENCE),
        )

    def unfinished(search: Descent) -> Bool[Array, ""]:
        return ~search.done & (search.steps < jnp.minimum(max_steps, _MOST_STEPS))

    zero = jnp.zeros((), int)
    level = project(season, terrain, level, curvature)
    prices = jnp.zeros((len(season.grid.weights), len(season.capacity)))
    start = Point(level, level, prices, 0 * level, 0 * level, jnp.full((), jnp.inf))
    search = Descent(
        level, start, start, optimizer.init(level), 1 + 0 * level, zero, zero - 1, jnp.array(False)
    )
    return lax.while_loop(unfinished, step, search)


def _look(season: Season, terrain: Terrain, position: Vector, curvature: Vector) -> Point:
    level, lattice = position, terrain.lattice
    if lattice is not None:
        inside = (terrain.lowest < position) & (position < terrain.highest)
        level = jnp.where(inside, terrain.clip(lattice.nearest_kink(season, position)), position)
    here = season.at(level)
    prices = here.prices(level)
    # The highest level is a kink, from which the only way is down.
    at_top = (level >= terrain.highest) & (level > terrain.lowest)
    right = here.slopes(jnp.where(at_top, jnp.nextafter(level, -jnp.inf), level), prices)
    left = right if lattice is None else lattice.left_slopes(here, level, prices, right)
    shadow = newton_shadow(season, terrain, level, left, right, curvature)
    surcharge = jnp.broadcast_to(shadow.surcharge(season.products), level.shape)
    slope = terrain.downhill(level, left + surcharge, right + surcharge)
    return Point(position, level, prices, surcharge, slope, (slope**2 / curvature).sum())
