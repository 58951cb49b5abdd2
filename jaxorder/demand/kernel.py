"""A triangular kernel, which gives scenarios the density that a derivative of the optimum needs."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxorder.demand.grid import Grid

Vector = Float[Array, " products"]

_WIDTH = 1.75  # in sd, times the fourth root of a scenario's weight: 0.22 sd at 4,096 scenarios
_CERTAIN_WIDTH = 0.01  # as a share of a demand that never varies


class Kernel(NamedTuple):
    """Spreads each scenario's demand over ± `width`. `spacing` is that of the demands nearby."""

    least_width: Vector
    spacing: Vector

    @classmethod
    def around(cls, level: Vector, grid: Grid, mean: Vector, sd: Vector) -> "Kernel":
        level, grid, mean, sd = lax.stop_gradient((level, grid, mean, sd))
        width = _WIDTH * sd * grid.resolution**0.25
        width = jnp.where(sd > 0, width, _CERTAIN_WIDTH * jnp.where(mean == 0, 1, jnp.abs(mean)))
        below, above = grid.neighbours(level)
        distances = jnp.stack([level - below, above - level])
        spacing = jnp.where(jnp.isfinite(distances), distances, 0).max(axis=0)
        top, bottom = grid.largest(lambda demand: (demand, -demand))
        return cls(width, jnp.where((level <= top) & (level >= -bottom), spacing, 0))

    @property
    def width(self) -> Vector:
        """A whole number of spacings, so that counts add up to a density with no ripple."""
        spacing = jnp.maximum(self.spacing, 1e-3 * self.least_width)
        return spacing * jnp.ceil(self.least_width / spacing)

    def density(self, excess: Array) -> Array:
        return self._overlap(excess) / self.width

    def step(self, excess: Array) -> Array:
        """The smoothed `excess > 0`."""
        tail = self._overlap(excess) ** 2 / 2
        return jnp.where(excess >= 0, 1 - tail, tail)

    def ramp(self, excess: Array) -> Array:
        """The smoothed `max(excess, 0)`."""
        return jnp.maximum(excess, 0) + self._overlap(excess) ** 3 * (self.width / 6)

    def _overlap(self, excess: Array) -> Array:
        return jnp.maximum(1 - jnp.where(excess >= 0, excess, -excess) * (1 / self.width), 0)
