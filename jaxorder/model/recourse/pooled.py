"""Reorders that must fit the capacity on average, given the factors that products share.

Among many products their own noise nearly cancels, so the price of capacity depends on the factors
alone. A scenario is then a point of the factors, and needs no draw for each product.
"""

import abc
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp
from jax import lax
from jax.scipy.stats import norm
from jaxtyping import Array

from jaxorder.demand.base import Law, Sampler, positive_part
from jaxorder.demand.factors import WIDEST, Tail
from jaxorder.demand.laws.normal import ndtr
from jaxorder.gauss import gauss_legendre
from jaxorder.model.capacity import Prices, Sharing, Vector
from jaxorder.model.recourse.base import SharedRecourse, Units
from jaxorder.model.recourse.hedged import Hedged, Mix
from jaxorder.model.recourse.known import Known
from jaxorder.model.recourse.marginal import corner, odds
from jaxorder.problem.products import Products
from jaxorder.records import static

_SAVING_NODES = 16


class Pooled(SharedRecourse):
    """A recourse averaged over each product's own noise. `known[0]` is its score's mean."""

    law: Law
    demand_at: Sampler
    mean_demand: Vector
    own: Vector  # the standard deviation of the part of the score that only its product has
    tail: Any  # a `Tail`, once the levels are given
    independent: bool = static()  # whether there are no factors

    def at(self, level: Vector) -> Self:
        return replace(self, tail=Tail.of(self.law, self.demand_at, level))

    @abc.abstractmethod
    def reorders(self, products: Products, centre: Array) -> Callable[[Any], tuple[Array, Array]]:
        """A reorder's mean and variance, as a function of the rent."""

    def _missing(self, centre: Array, width: Array) -> Array:
        if self.independent:
            return self.law.expected_shortage(self.tail.level) + 0 * centre
        return self.tail.shortage(centre, width)

    def _variance(self, mean: Array, centre: Array, width: Array) -> Array:
        return self.tail.roughly(lambda short: (short - mean) ** 2, centre, width)

    def _late_share(self, order: Vector, centre: Array, width: Array) -> Array:
        """The expected share of all orders that is reordered, if every shortage is reordered."""
        return self.tail.roughly(lambda short: short / (order + short + 1e-30), centre, width)


class PooledKnown(Pooled, Known):
    """A pooled reorder that is placed once demand is known."""

    def excess(self, centre: Array, level: Vector) -> tuple[Array, Vector]:
        return self._missing(centre, self.own), jnp.zeros_like(level)

    def leftover(self, centre: Array, level: Vector, missing: Array) -> Array:
        return level - self.mean_demand + missing

    def costs(self, products: Products, level: Array, known: Any, rent: Any) -> tuple[Array, ...]:
        missing = self._missing(known[0], self.own)
        spare = products.disposal_cost * self.leftover(known[0], level, missing)
        return spare, products.missing_cost(rent) * missing

    def worth(self, products: Products, level: Array) -> Callable[[Any, Any], Array]:
        disposal = products.disposal_cost
        return lambda known, rent: (
            (products.missing_cost(rent) + disposal) * self.tail.chance(known[0], self.own)
            - disposal
        )

    def reorders(self, products: Products, centre: Array) -> Callable[[Any], tuple[Array, Array]]:
        mean = self._missing(centre, self.own)
        variance = self._variance(mean, centre, self.own)
        margin = products.shortage_penalty - products.late_cost
        return lambda rent: (mean * (margin > rent), variance * (margin > rent))

    def early_share(
        self, sharing: Sharing, order: Vector, known: Any, allocation: Any, units: Units
    ) -> Array:
        served = units.reordered / jnp.maximum(units.reordered + units.short, 1e-30)
        return (order > 0) * (1 - served * self._late_share(order, known[0], self.own))


class PooledSignal(Pooled, Hedged):
    """A pooled reorder after a signal. The factors and `own` are the two parts of that signal."""

    def reorder(self, products: Products, signal: Array, level: Vector, rent: Array) -> Array:
        score, pays = self.cover_score(products, rent)
        return pays * self.tail.shortage(signal + self.unknown * score, self.own)

    def reorders(self, products: Products, centre: Array) -> Callable[[Any], tuple[Array, Array]]:
        def moments(rent: Any) -> tuple[Array, Array]:
            mean = self.reorder(products, centre, self.tail.level, rent)
            score, pays = self.cover_score(products, rent)
            return mean, pays * self._variance(mean, centre + self.unknown * score, self.own)

        return moments

    def costs(self, products: Products, level: Array, known: Any, rent: Any) -> tuple[Array, ...]:
        missing = self._missing(known[0], self._width)
        spare = products.disposal_cost * (level - self.mean_demand + missing)
        stake = products.shortage_penalty + products.disposal_cost
        lost = products.shortage_penalty * missing
        return spare, lost, -stake * self._saved(products, known[0], rent)

    def worth(self, products: Products, level: Array) -> Callable[[Any, Any], Array]:
        def saving(known: Any, rent: Any) -> Array:
            stake, covered = odds(products, rent)
            score = (self.tail.score - known[0]) / self._width
            parts = self.own / self._width, self.unknown / self._width
            spare = corner((ndtr(score), ndtr(-score)), covered, *parts)
            return products.missing_cost(rent) - stake * spare

        return saving

    def units(self, sharing: Sharing, level: Vector, known: Any, allocation: Mix) -> Units:
        products, centre, share = sharing.products, known[0], sharing.by_product(allocation.share)
        missing = self._missing(centre, self._width)

        def outcome(prices: Prices) -> tuple[Array, Array]:
            rent = sharing.rent(prices)
            reordered = self.reorder(products, centre, level, rent)
            # The saving is (p + h)·sold − (c̄ + rent + h)·reordered, which gives the units sold.
            saved = self._saved(products, centre, rent)
            _, (_, uncovered) = odds(products, rent)
            return reordered, saved + uncovered * reordered

        both = lax.map(outcome, jnp.stack(allocation[:2]))
        reordered, sold = (least + share * (most - least) for most, least in both)
        short = missing - sold
        return Units(reordered, level - self.mean_demand + reordered + short, short)

    def early_share(
        self, sharing: Sharing, order: Vector, known: Any, allocation: Any, units: Units
    ) -> Array:
        score, pays = self.cover_score(sharing.products, sharing.rent(allocation.low))
        centre = known[0] + self.unknown * score
        served = units.reordered / jnp.maximum(self.tail.shortage(centre, self.own), 1e-30)
        return (order > 0) * (1 - pays * served * self._late_share(order, centre, self.own))

    def last_price(self, sharing: Sharing, level: Vector) -> Prices:
        return (sharing.members * sharing.margin).max(axis=1) + 0 * sharing.grid.weights[:, None]

    @property
    def _width(self) -> Vector:
        return jnp.hypot(self.own, self.unknown)

    def _saved(self, products: Products, centre: Array, rent: Any) -> Array:
        """What reordering saves, in units of p + h: the reorder, integrated over higher rents."""
        top, pays = self.cover_score(products, rent)
        least = (self.tail.score - centre - WIDEST * self.own) / self.unknown
        length = pays * positive_part(top - jnp.maximum(least, -WIDEST))

        def add(total: Array, node: Array) -> tuple[Array, None]:
            score = top - length * node[0]
            reorder = self.tail.shortage(centre + self.unknown * score, self.own)
            return total + node[1] * norm.pdf(score) * reorder, None

        return length * lax.scan(add, 0 * length, gauss_legendre(_SAVING_NODES))[0]
