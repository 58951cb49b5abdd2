"""A reorder that follows an early signal, and not demand itself.

A scenario is a value of the signal. At a price of capacity, each reorder solves a newsvendor
problem, so the products still separate. Slopes integrate the unknown part of demand exactly. Costs
do so on evenly spaced nodes, shifted from one scenario to the next so that the error averages out.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxorder.demand.base import Demand, Sampler, positive_part
from jaxorder.demand.grid import Grid
from jaxorder.demand.information import loadings
from jaxorder.demand.scores import Sampling
from jaxorder.model.capacity import Prices, Sharing, Vector
from jaxorder.model.recourse.base import Units
from jaxorder.model.recourse.hedged import Hedged, Mix
from jaxorder.problem.products import Products
from jaxorder.tangents import with_slope_of

_NODES, _WIDEST_NODE = 24, 4.8  # the count of nodes, and the largest score among them
_WIDEST_SCORE = 16.0  # where bisection for a level's score starts
_HIGHEST_UNKNOWN = 6  # an unknown score that is exceeded once in 10⁹ draws
_GOLDEN = np.uint32(0x9E3779B9)  # 2³² over the golden ratio, whose multiples spread evenly


class Signalled(Hedged):
    """A reorder after a signal. `known` is the known part of each score, and the nodes' shift."""

    signals: Grid
    shifts: Float[Array, "scenarios 1"]
    demand_at: Sampler

    @classmethod
    def draw(
        cls, demand: Demand, information: Vector, sampling: Sampling
    ) -> tuple[Grid, "Signalled"]:
        """Draws of demand, which give only its scale and range, and the recourse with signals."""
        scores, (known, unknown) = demand.scores(sampling), loadings(information)
        sampler = demand.marginal.sampler()
        turns = sampling.rows() * _GOLDEN + jax.random.bits(sampling.key, (), jnp.uint32)
        recourse = cls(unknown, sampling.grid(known * scores), turns / 2.0**32, sampler)
        return sampling.grid(sampler(scores)), recourse

    def cells(self, grid: Grid) -> tuple[Grid, tuple[Array, ...]]:
        return self.signals, (self.shifts,)

    def highest_demand(self, highest_drawn: Vector) -> Vector:
        signal = self.signals.largest(lambda signal: signal)
        return self.demand_at(signal + _HIGHEST_UNKNOWN * self.unknown)

    def costs(self, products: Products, level: Array, known: Any, rent: Any) -> tuple[Array, ...]:
        units = self._outcome(known, level, self.reorder(products, known[0], level, rent))
        return rent * units.reordered, *units.penalties(products)

    def worth(self, products: Products, level: Array) -> Callable[[Any, Any], Array]:
        score = self.score_of(level)
        return lambda known, rent: jnp.minimum(
            self.selling_worth(products, known[0], score), products.missing_cost(rent)
        )

    def units(self, sharing: Sharing, level: Vector, known: Any, allocation: Mix) -> Units:
        most, least = (
            self.reorder(sharing.products, known[0], level, sharing.rent(prices))
            for prices in allocation[:2]
        )
        reordered = least + sharing.by_product(allocation.share) * (most - least)
        return self._outcome(known, level, reordered)

    def score_of(self, level: Vector) -> Vector:
        """The score past which demand exceeds `level`, by bisection on the sampler itself."""
        fixed, target = lax.stop_gradient((self, level))

        def halve(_: Array, ends: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
            middle = (ends[0] + ends[1]) / 2
            above = fixed.demand_at(middle) > target
            return jnp.where(above, ends[0], middle), jnp.where(above, middle, ends[1])

        widest = jnp.full_like(level, _WIDEST_SCORE)
        _, score = lax.fori_loop(0, jnp.finfo(level.dtype).nmant + 5, halve, (-widest, widest))
        # Bisection has no derivative, so take that of the inverse function.
        _, rate = jax.jvp(fixed.demand_at, (score,), (jnp.ones_like(score),))
        rate = jnp.where((rate > 0) & (jnp.abs(score) < _WIDEST_SCORE / 2), rate, jnp.inf)
        return with_slope_of((level - self.demand_at(score)) / rate, score)

    def selling_worth(self, products: Products, signal: Array, score: Vector) -> Array:
        """What one more unit saves if nothing is reordered, at the level whose score is given."""
        sells = (1 + lax.erf((signal - score) * (0.5**0.5 / self.unknown))) / 2
        return (products.shortage_penalty + products.disposal_cost) * sells - products.disposal_cost

    def target(self, products: Products, signal: Array, rent: Array) -> tuple[Array, Array]:
        """The newsvendor's level, and whether any reorder pays."""
        score, pays = self.cover_score(products, rent)
        return self.demand_at(signal + self.unknown * score), pays

    def last_price(self, sharing: Sharing, level: Vector) -> Prices:
        products, use = sharing.products, sharing.use
        gain = self.selling_worth(products, self.signals.values, self.score_of(level))
        gain = (gain - products.late_cost) * jnp.where(use > 0, 1 / jnp.where(use > 0, use, 1), 0)
        return sharing.in_each_factory(
            lambda takes: (gain if takes is None else gain * (takes > 0)).max(axis=1, initial=0)
        )

    def reorder(self, products: Products, signal: Array, level: Vector, rent: Array) -> Array:
        target, pays = self.target(products, signal, rent)
        return jnp.where(pays, positive_part(target - level), 0)

    def _outcome(self, known: Any, level: Vector, reordered: Array) -> Units:
        (signal, shift), stock = known, level + reordered

        def add(node: Array, sums: tuple[Array, ...]) -> tuple[Array, ...]:
            score = _WIDEST_NODE * (2 * (node + shift) / _NODES - 1)
            weight = jnp.exp(-(score**2) / 2)
            excess = self.demand_at(signal + self.unknown * score) - stock
            short = positive_part(excess)
            return sums[0] + weight, sums[1] + weight * (short - excess), sums[2] + weight * short

        zero = jnp.zeros_like(stock)
        mass, leftover, short = lax.fori_loop(0, _NODES, add, (0 * shift, zero, zero))
        return Units(reordered, leftover / mass, short / mass)
