"""L-BFGS, which all but finishes the job wherever many scenarios make the cost smooth."""

from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, Int

from jaxorder.model.season import Scalar, Season, Vector
from jaxorder.solvers.point import Descent, Point
from jaxorder.solvers.terrain import Terrain
from jaxorder.trees import choose

_MEMORY = 5
_PATIENCE = 4
_MANY_PRODUCTS = 64  # among which some slope is always steep by chance
_STEEP = 0.7  # of the slope at which an order is settled, so that a nudge does not unsettle it
_CRAWL = 0.7  # of its slope that is left after a step that was too careful


class _Search(NamedTuple):
    descent: Descent
    state: optax.OptState
    care: Vector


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

    def step(search: _Search) -> _Search:
        last = search.descent.last
        point = Point.at(season, terrain, search.descent.trial, curvature)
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
        unsettled, proved = jnp.abs(point.slope) > flat_enough, point.within(allowed)
        # Once the total is good enough, each slope is mostly its own product's sampling noise. Only
        # those that are still too steep move then, each on its own, and less after an overshoot.
        steep = jnp.abs(point.slope) > _STEEP * flat_enough
        care = search.care * jnp.where(proved & steep & (point.slope * move > 0), 0.5, 1)
        crawling = point.slope * last.slope > _CRAWL * last.slope**2
        care = jnp.where(steep & crawling & (care < 0.5), 2 * care, care)
        nudge = care * point.slope / curvature + jnp.sign(point.slope) * past_kink
        alone = jnp.where(steep, point.level - nudge, point.position)
        finishing = proved & (8 * unsettled.sum() <= len(level)) & (len(level) >= _MANY_PRODUCTS)
        overshot &= ~finishing
        trial = terrain.clip(jnp.where(finishing, alone, jnp.where(overshot, back, ahead)))
        descent = search.descent.after(point, trial, proved & ~unsettled.any())
        descent = descent._replace(last=choose(overshot, last, point))
        return _Search(descent, choose(overshot, search.state, state), care)

    level = terrain.clip(level)
    start = _Search(Descent.starting_at(season, level), optimizer.init(level), 1 + 0 * level)
    return lax.while_loop(
        lambda search: search.descent.goes_on(_PATIENCE, max_steps), step, start
    ).descent
