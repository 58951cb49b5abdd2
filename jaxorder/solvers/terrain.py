"""Rough sizes of each product's problem, which make steps and tests free of units."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp

from jaxorder.model.quantities import Quantities
from jaxorder.model.season import PerFactory, Prices, Season, Vector
from jaxorder.solvers.lattice import Lattice

LOGISTIC = 1.7  # a logistic curve of this steepness is close to the normal cdf
_SPARE = 1.001  # so that one product alone can make up a minimum total, despite rounding
_SETTLED = 0.2  # of the sampling error
_FEWEST_SCENARIOS = 512  # fewer than this are no excuse for a rougher answer


class Terrain(eqx.Module):
    """Where each optimal level can lie, and on what scale its cost changes."""

    lowest: Vector
    highest: Vector
    mean: Vector
    sd: Vector
    lattice: Lattice | None

    @classmethod
    def of(cls, season: Season, spacing: Vector | None) -> "Terrain":
        grid, lowest = season.grid, season.products.on_hand
        top = grid.largest(lambda demand: demand)
        # Measured from the top, a demand that never varies has an sd of exactly 0.
        drop, square = grid.mean(lambda demand: (top - demand, (top - demand) ** 2))
        sd = jnp.sqrt(jnp.maximum(square - drop**2, 0))
        sd = jnp.where(sd > 0, jnp.maximum(sd, 100 * jnp.finfo(sd.dtype).eps * jnp.abs(top)), 0)
        total = season.limits.min_total
        highest = top if season.highest_demand is None else season.highest_demand
        highest = jnp.maximum(highest, lowest if total is None else lowest + _SPARE * total)
        highest = jnp.minimum(highest, lowest + Quantities.of(season.products).most)
        # Moving levels to kinks would undo their fit to a budget or a minimum total.
        lattice = None if spacing is None or season.limits.present else Lattice(spacing)
        return cls(lowest, highest, top - drop, sd, lattice)

    @property
    def scale(self) -> Vector:
        """The sd, or a stand-in for it where demand is certain."""
        stand_in = (
            jnp.where(self.mean > 0, self.mean, jnp.where(self.highest > 0, self.highest, 8)) / 8
        )
        return jnp.where(self.sd > 0, self.sd, stand_in)

    def near(self, season: Season, level: Vector) -> "Terrain":
        """A minimum total can push a level far past its demand, to where the scale is larger."""
        if season.limits.min_total is None:
            return self
        sd = jnp.maximum(self.sd, (level - self.mean) / 4)
        return replace(self, sd=sd)

    def clip(self, level: Vector) -> Vector:
        return jnp.clip(level, self.lowest, self.highest)

    def downhill(self, level: Vector, left: Vector, right: Vector) -> Vector:
        """The slope on the side to which a product can move and gain, or 0 if there is none."""
        up, down = (right < 0) & (level < self.highest), (left > 0) & (level > self.lowest)
        return jnp.where(up, right, jnp.where(down, left, 0))

    def curvature(self, season: Season, prices: Prices) -> Vector:
        """Roughly how fast each slope rises with its level, near the optimum."""
        over, under = stakes(season, season.grid.average(prices))
        under = jnp.maximum(under, 0.05 * over)
        return LOGISTIC * over * under / (over + under) / self.scale

    def leeway(self, season: Season, prices: Prices, surcharge: Vector) -> tuple[Vector, Vector]:
        """The slope, and the distance from its optimum, at which an order counts as settled."""
        share = jnp.minimum(season.resolution, 1 / _FEWEST_SCENARIOS)
        over, under = stakes(season, season.grid.average(prices), surcharge)
        sampling_error = jnp.sqrt(over * under * share)
        one_scenario = (over + under) * share
        slope = jnp.maximum(_SETTLED * sampling_error, 1.5 * one_scenario)
        return slope, _SETTLED * jnp.sqrt(share) * self.sd


def stakes(season: Season, price: PerFactory, surcharge: Any = 0.0) -> tuple[Vector, Vector]:
    """The cost of a unit too many, and of a unit too few, when capacity has this price.

    The `surcharge` of a budget or a minimum total moves money from one to the other.
    """
    products = season.products
    over = products.early_cost + products.disposal_cost
    under = season.missing_cost(price) - products.early_cost
    return jnp.maximum(over + surcharge, 0), jnp.maximum(under - surcharge, 0)
