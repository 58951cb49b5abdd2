"""Rough sizes of each product's problem, which make steps and tests free of units."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxorder.model.quantities import Quantities
from jaxorder.model.season import PerFactory, Prices, Season, Vector
from jaxorder.solvers.lattice import Lattice

_LOGISTIC = 1.7  # a logistic curve of this steepness is close to the normal cdf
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

    def first_guess(self, season: Season) -> Vector:
        """The best levels under logistic demand and one price for all scenarios."""

        def levels(price: PerFactory) -> Vector:
            over, under = _stakes(season, price)
            odds = jnp.log(jnp.maximum(under, 1e-3 * over) / over)
            return self.clip(jnp.where(under > 0, self.mean + self.sd * odds / _LOGISTIC, 0))

        def overuse(price: PerFactory) -> PerFactory:
            missing, width = self.mean - levels(price), self.sd / _LOGISTIC
            tail = width * jnp.log1p(jnp.exp(-jnp.abs(missing) / jnp.where(width > 0, width, 1)))
            served = season.margin > season.by_product(price)
            wanted = jnp.where(served, jnp.maximum(missing, 0) + tail, 0)
            return season.by_factory(season.use * wanted) - season.capacity

        def halve(_: Array, bracket: Array) -> Array:
            price = bracket.mean(axis=0)
            return jnp.where((overuse(price) > 0) == jnp.array([[True], [False]]), price, bracket)

        dearest = (season.members * season.margin).max(axis=1)
        bracket = lax.fori_loop(0, 16, halve, jnp.stack([0 * dearest, dearest]))
        # Where a level jumps at that price, it stops where the capacity is just used up.
        (over, under), (low, high) = jax.vmap(overuse)(bracket), jax.vmap(levels)(bracket)
        share = jnp.where(over > 0, under / (under - over), 1)
        return self.clip(high + (low - high) * season.by_product(share))

    def curvature(self, season: Season, prices: Prices) -> Vector:
        """Roughly how fast each slope rises with its level, near the optimum."""
        over, under = _stakes(season, season.grid.average(prices))
        under = jnp.maximum(under, 0.05 * over)
        return _LOGISTIC * over * under / (over + under) / self.scale

    def leeway(self, season: Season, prices: Prices, surcharge: Vector) -> tuple[Vector, Vector]:
        """The slope, and the distance from its optimum, at which an order counts as settled."""
        share = jnp.minimum(season.resolution, 1 / _FEWEST_SCENARIOS)
        over, under = _stakes(season, season.grid.average(prices))
        # A budget or a minimum total can push an order into a tail, where slopes vary less.
        shift = jnp.clip(surcharge, -over, under)
        over, under = over + shift, under - shift
        sampling_error = jnp.sqrt(over * under * share)
        one_scenario = (over + under) * share
        slope = jnp.maximum(_SETTLED * sampling_error, 1.5 * one_scenario)
        return slope, _SETTLED * jnp.sqrt(share) * self.sd


def _stakes(season: Season, price: PerFactory) -> tuple[Vector, Vector]:
    """The cost of a unit too many, and of a unit too few, when capacity has this price."""
    products = season.products
    under = jnp.maximum(season.missing_cost(price) - products.early_cost, 0)
    return products.early_cost + products.disposal_cost, under
