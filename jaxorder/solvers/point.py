"""What a descent sees at one set of levels, and when it has seen enough."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxorder.model.season import Prices, Scalar, Season, Vector
from jaxorder.solvers.shadow import newton_shadow
from jaxorder.solvers.terrain import Terrain
from jaxorder.trees import choose

_MOST_STEPS = 60


class Point(NamedTuple):
    """Levels with their prices and slopes, and an estimate of what is still to be gained.

    A descent moves `position`, which differs from `level` only on a `Lattice`.
    """

    position: Vector
    level: Vector
    prices: Prices
    surcharge: Vector
    slope: Vector
    excess: Scalar

    @classmethod
    def at(cls, season: Season, terrain: Terrain, position: Vector, curvature: Vector) -> "Point":
        level, lattice = position, terrain.lattice
        if lattice is not None:
            inside = (terrain.lowest < position) & (position < terrain.highest)
            kink = terrain.clip(lattice.nearest_kink(season, position))
            level = jnp.where(inside, kink, position)
        here = season.at(level)
        prices = here.prices(level)
        # The highest level is a kink, from which the only way is down.
        at_top = (level >= terrain.highest) & (level > terrain.lowest)
        right = here.slopes(jnp.where(at_top, jnp.nextafter(level, -jnp.inf), level), prices)
        left = right if lattice is None else lattice.left_slopes(here, level, prices, right)
        shadow = newton_shadow(season, terrain, level, left, right, curvature)
        surcharge = jnp.broadcast_to(shadow.surcharge(season.products), level.shape)
        slope = terrain.downhill(level, left + surcharge, right + surcharge)
        return cls(position, level, prices, surcharge, slope, (slope**2 / curvature).sum())

    def within(self, allowed: Scalar) -> Bool[Array, ""]:
        """Whether a certificate is likely to prove the cost within `allowed` of its minimum."""
        return 4 * self.excess <= allowed


class Descent(NamedTuple):
    """Where a descent stands. `trial` is the position that it would look at next."""

    trial: Vector
    last: Point
    best: Point
    idle: Int[Array, ""]
    steps: Int[Array, ""]
    close: Bool[Array, ""]

    @classmethod
    def starting_at(cls, season: Season, level: Vector) -> "Descent":
        prices = jnp.zeros((len(season.grid.weights), len(season.capacity)))
        start = Point(level, level, prices, 0 * level, 0 * level, jnp.full((), jnp.inf))
        zero = jnp.zeros((), int)
        return cls(level, start, start, zero, zero - 1, jnp.array(False))

    def after(self, point: Point, trial: Vector, close: Bool[Array, ""]) -> "Descent":
        best = choose((point.excess >= self.best.excess) & ~close, self.best, point)
        idle = jnp.where(point.excess < 0.7 * self.best.excess, 0, self.idle + 1)
        return Descent(trial, point, best, idle, self.steps + 1, close)

    def goes_on(self, patience: int, max_steps: Int[Array, ""]) -> Bool[Array, ""]:
        """After `patience` steps without progress, kinks are taken to be in the way."""
        most = jnp.minimum(max_steps, _MOST_STEPS)
        return ~self.close & (self.idle < patience) & (self.steps < most)


def measure_curvature(season: Season, terrain: Terrain, level: Vector) -> Vector:
    """How fast each slope rises over half an sd, kept near the rough estimate."""
    prices, reach = season.prices(level), terrain.scale / 4
    below, above = lax.map(
        lambda side: season.slopes(level + side * reach, prices), jnp.array([-1.0, 1.0])
    )
    # Limits push orders into the tails, where the cost is much flatter.
    least = terrain.curvature(season, prices) / (10 if season.limits.present else 3)
    return jnp.maximum((above - below) / (2 * reach), least)
