"""Evenly spaced kinks, which demand in whole units leaves in each product's cost.

The best level is then a kink, where the slope jumps across zero. A search that never lands on one
never sees a slope of zero, and stalls. So it moves a *position* freely, and takes the kink nearest
to that as its level.
"""

from typing import NamedTuple

import jax.numpy as jnp

from jaxorder.model.season import Prices, Season, Vector
from jaxorder.trees import only_if


class Lattice(NamedTuple):
    """The distance between each product's kinks, or 0 where they have no pattern."""

    spacing: Vector

    @property
    def past_kink(self) -> Vector:
        """How far a position must move from one kink to be nearest to the next."""
        return 0.51 * self.spacing

    def nearest_kink(self, season: Season, position: Vector) -> Vector:
        """A scenario's very demand, or `position` itself where there is none within reach."""
        reach = self.spacing / 2

        def snap(position: Vector) -> Vector:
            kink = season.grid.largest(
                lambda demand: jnp.where(demand <= position + reach, demand, -jnp.inf)
            )
            return jnp.where(kink > position - reach, kink, position)

        return only_if(self.spacing.any(), snap, position)

    def left_slopes(self, season: Season, level: Vector, prices: Prices, right: Vector) -> Vector:
        """The slopes just below `level`, which off the lattice are taken to be those above."""
        below = jnp.nextafter(level, -jnp.inf)
        left = only_if(self.spacing.any(), lambda below: season.slopes(below, prices), below)
        return jnp.where(self.spacing > 0, left, right)
