"""Newton steps with a curvature for each product, which suit a budget or a minimum total.

A limit pushes orders to their bounds and far into the tails. Curvatures then change a hundredfold
along the way, and the memory of L-BFGS misleads it.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxorder.model.season import Scalar, Season, Vector
from jaxorder.solvers.point import Descent, Point
from jaxorder.solvers.shadow import project, settle
from jaxorder.solvers.terrain import Terrain

_PATIENCE = 12
_FLATTER, _STEEPER = 1.5, 3  # the most by which one step changes a curvature
_FLATTEST, _STEEPEST = 1e-3, 100  # of the first curvature


def descend(
    season: Season,
    terrain: Terrain,
    level: Vector,
    curvature: Vector,
    allowed: Scalar,
    max_steps: Int[Array, ""],
) -> Descent:
    """Step until the cost seems within `allowed` of its minimum, or until progress stops."""
    products, flattest, steepest = season.products, _FLATTEST * curvature, _STEEPEST * curvature

    def step(search: tuple[Descent, Vector]) -> tuple[Descent, Vector]:
        descent, curvature = search
        point, last = Point.at(season, terrain, descent.trial, curvature), descent.last
        move, own_slope = point.level - last.level, point.slope - point.surcharge
        measured = (move != 0) & (point.slope != 0) & (last.slope != 0)
        secant = (own_slope - (last.slope - last.surcharge)) / jnp.where(measured, move, 1)
        secant = jnp.clip(secant, curvature / _FLATTER, curvature * _STEEPER)
        curvature = jnp.where(measured, jnp.clip(secant, flattest, steepest), curvature)
        reach = jnp.maximum(terrain.scale, (point.level - terrain.mean) / 2) * (point.slope != 0)

        def level_at(surcharge: Vector) -> Vector:
            newton = (own_slope + surcharge) / curvature
            return terrain.clip(point.level - jnp.clip(newton, -reach, reach))

        shadow = settle(season, lambda surcharge: level_at(surcharge) - products.on_hand)
        flat_enough, _ = terrain.leeway(season, point.prices, point.surcharge)
        close = point.within(allowed) & (jnp.abs(point.slope) <= flat_enough).all()
        return descent.after(point, level_at(shadow.surcharge(products)), close), curvature

    start = Descent.starting_at(season, project(season, terrain, level, curvature))
    return lax.while_loop(
        lambda search: search[0].goes_on(_PATIENCE, max_steps), step, (start, curvature)
    )[0]
