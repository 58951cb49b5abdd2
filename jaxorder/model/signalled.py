"""A season in which the reorder follows an early signal, and not demand itself.

A scenario is a value of the signal. At a price of capacity, each reorder is then a newsvendor's, so
the products still separate. Slopes are exact in what the signal leaves unknown. Costs integrate it
on a lattice that is shifted from one scenario to the next, so that its error averages out.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxorder.demand.base import Demand, positive_part
from jaxorder.demand.grid import Grid
from jaxorder.demand.information import loadings
from jaxorder.demand.scores import Sampling
from jaxorder.model.clearing import Bracket, clear
from jaxorder.model.limits import Limits
from jaxorder.model.products import Products
from jaxorder.model.season import PerFactory, Prices, Scalar, Season, Units, Vector
from jaxorder.tangents import tangent_only, with_slope_of

_NODES, _WIDEST_NODE = 24, 4.8
_WIDEST_SCORE = 16.0
_GOLDEN = np.uint32(0x9E3779B9)


class Mix(NamedTuple):
    """A `share` of the reorders at the price `low`, and the rest at `high`."""

    low: Prices
    high: Prices
    share: Prices
    shift: Float[Array, "scenarios 1"]


class SignalledSeason(Season):
    """`signals` holds the known part of each score. `grid` only shows the range of demand."""

    signals: Grid
    unknown: Vector  # the standard deviation of the rest of the score
    sampler: Callable[..., Vector] = eqx.field(static=True)
    fitted: list[Array]  # the arrays that the sampler works from
    shifts: Float[Array, "scenarios 1"]

    @classmethod
    def of(
        cls,
        parts: tuple[Products, PerFactory, Limits],
        demand: Demand,
        information: Vector,
        index: Int[Array, " columns"],
        products: int,
        sampling: Sampling,
    ) -> "SignalledSeason":
        """`parts` are the products, capacity and limits of a `Season`, in the order of `index`."""
        scores, (known, unknown) = demand.scores(index, products, sampling), loadings(information)
        ranked, capacity, limits = parts
        draw = demand.marginal.sampler(index)
        grid = sampling.grid(draw(scores))
        sampler, fitted = jax.closure_convert(lambda row: draw(row), scores[0])
        turns = sampling.rows() * _GOLDEN + jax.random.bits(sampling.key, (), jnp.uint32)
        signals = eqx.tree_at(lambda each: each.values, grid, known * scores)
        return cls(
            ranked, grid, capacity, limits, signals, unknown, sampler, fitted, turns / 2.0**32
        )

    @property
    def cells(self) -> Grid:
        return self.signals

    @property
    def highest_demand(self) -> Vector:
        return self.demand_at(self.signals.largest(lambda signal: signal) + 6 * self.unknown)

    def thinned(self, stride: int) -> "SignalledSeason":
        shifts = eqx.tree_at(lambda each: each.values, self.grid, self.shifts).every(stride).values
        fewer = (self.grid.every(stride), self.signals.every(stride), shifts)
        return eqx.tree_at(lambda each: (each.grid, each.signals, each.shifts), self, fewer)

    def demand_at(self, score: Array) -> Array:
        return jnp.vectorize(lambda row: self.sampler(row, *self.fitted), signature="(n)->(n)")(
            score
        )

    def score_of(self, level: Vector) -> Vector:
        """The score past which demand exceeds `level`, by bisection on the sampler itself."""
        fixed, target = lax.stop_gradient((self, level))

        def halve(_: Array, ends: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
            middle = (ends[0] + ends[1]) / 2
            above = fixed.demand_at(middle) > target
            return jnp.where(above, ends[0], middle), jnp.where(above, middle, ends[1])

        widest = jnp.full_like(level, _WIDEST_SCORE)
        _, score = lax.fori_loop(0, jnp.finfo(level.dtype).nmant + 5, halve, (-widest, widest))
        _, rate = jax.jvp(fixed.demand_at, (score,), (jnp.ones_like(score),))
        rate = jnp.where((rate > 0) & (jnp.abs(score) < _WIDEST_SCORE / 2), rate, jnp.inf)
        return with_slope_of((level - self.demand_at(score)) / rate, score)

    def worth(self, signal: Array, score: Vector) -> Array:
        """What one more unit in stock saves, at the level whose score is given."""
        products = self.products
        sells = (1 + lax.erf((signal - score) * (0.5**0.5 / self.unknown))) / 2
        return (products.shortage_cost + products.disposal_cost) * sells - products.disposal_cost

    def target(self, signal: Array, prices: Array) -> tuple[Array, Array]:
        """The newsvendor's level at `prices`, and whether any reorder pays there."""
        products = self.products
        stake = products.shortage_cost + products.disposal_cost
        gain = products.shortage_cost - products.late_cost - self.use * self.by_product(prices)
        tilt = gain * (2 / jnp.where(stake > 0, stake, 1)) - 1
        edge = 1 - jnp.finfo(tilt.dtype).eps
        score = 2**0.5 * lax.erf_inv(with_slope_of(tilt, jnp.clip(tilt, -edge, edge)))
        return self.demand_at(signal + self.unknown * score), gain > 0

    def reorder(self, signal: Array, level: Vector, prices: Array) -> Array:
        target, pays = self.target(signal, prices)
        return jnp.where(pays, positive_part(target - level), 0)

    def usage(self, level: Vector, prices: Prices) -> Prices:
        return self.by_factory(self.use * self.reorder(self.signals.values, level, prices))

    def bracket(
        self, level: Vector, anchor: Any = 0.0, stiffness: Any = 0.0
    ) -> tuple[Bracket, Prices]:
        """Where the capacity clears, as in `prices_near`, and the price that ends all reorders."""
        fixed, level = lax.stop_gradient((self, level))
        products, use = fixed.products, fixed.use
        gain = fixed.worth(fixed.signals.values, fixed.score_of(level)) - products.late_cost
        gain *= jnp.where(use > 0, 1 / jnp.where(use > 0, use, 1), 0)
        last = fixed.in_each_factory(
            lambda takes: (gain if takes is None else gain * (takes > 0)).max(axis=1, initial=0)
        )

        def room(prices: Prices) -> Prices:
            return fixed.capacity + stiffness * (prices - anchor)

        def excess(prices: Prices) -> Prices:
            return fixed.usage(level, prices) - room(prices)

        size = fixed.by_factory(jnp.abs(products.early_cost * level))
        high, eps = jnp.maximum(last, anchor), max(float(jnp.finfo(level.dtype).eps), 1e-13)
        return clear(excess, high, room(high), eps * size / 2), last

    def prices(self, level: Vector) -> Prices:
        return self.bracket(level)[0].price

    def prices_near(self, level: Vector, anchor: Prices, stiffness: PerFactory) -> Prices:
        return self.bracket(level, anchor, stiffness)[0].price

    def price_slack(self, level: Vector, prices: Prices) -> Scalar:
        # The priced cost is concave in the price, and its slope there is the capacity overused.
        overuse = self.usage(level, prices) - jnp.where(jnp.isinf(self.capacity), 0, self.capacity)
        return self.grid.average(jnp.abs((self.prices(level) - prices) * overuse).sum(axis=1))

    def slopes(self, level: Vector, prices: Prices) -> Vector:
        score = self.score_of(level)

        def cell(signal: Array, price: Array) -> Array:
            return jnp.minimum(self.worth(signal, score), self.missing_cost(price))

        return self.products.early_cost - self.signals.mean(cell, prices)

    def cutoff(self, level: Vector) -> Mix:
        return self._mix(level, *self.bracket(level))

    def units(self, demand: Array, level: Vector, cutoff: Mix) -> Units:
        most, least = (self.reorder(demand, level, prices) for prices in cutoff[:2])
        reordered = least + self.by_product(cutoff.share) * (most - least)
        return self._outcome(demand, level, reordered, cutoff.shift)

    def cost_and_size(self, level: Vector) -> tuple[Scalar, Scalar]:
        # By the envelope theorem, derivatives may hold the mix still if capacity is charged for.
        bracket, last = self.bracket(level)

        def cell(signal: Array, mix: Mix, price: Array) -> tuple[Units, Array]:
            units = self.units(signal, level, mix)
            return units, self.use * self.by_product(price) * units.reordered

        mix = lax.stop_gradient(self._mix(level, bracket, last))
        units, rent = self.signals.mean(cell, mix, bracket.price)
        rent = rent.sum() - (self.grid.average(bracket.price) * tangent_only(self.capacity)).sum()
        terms = self.cost_terms(level, units)
        return jnp.sum(sum(terms)) + tangent_only(rent), jnp.sum(sum(map(jnp.abs, terms)))

    def cost_and_size_at(
        self, level: Vector, prices: Prices, slack: Scalar
    ) -> tuple[Scalar, Scalar]:
        return self.cost_and_size(level)  # since `slack` is only a bound here

    def priced_change(self, level: Vector, other: Vector, prices: Prices) -> Vector:
        def cell(signal: Array, price: Array, shift: Array) -> Array:
            def later(level: Vector) -> Array:
                units = self._outcome(signal, level, self.reorder(signal, level, price), shift)
                rent = self.use * self.by_product(price) * units.reordered
                return rent + sum(self.cost_terms(level, units)[1:])

            return later(other) - later(level)

        change = self.signals.mean(cell, prices, self.shifts)
        return self.products.early_cost * (other - level) + change

    def _mix(self, level: Vector, bracket: Bracket, last: Prices) -> Mix:
        # At the last price, rounding could still let a whole reorder through.
        high = jnp.where(bracket.high < last, bracket.high, 2 * self.margin.max() + 1)
        low, high = lax.stop_gradient((bracket.low, high))
        most, least = self.usage(level, low), self.usage(level, high)
        scarce = (bracket.over > 0) & (most > least)
        share = jnp.where(scarce, self.capacity - least, 0) / jnp.where(scarce, most - least, 1)
        return Mix(low, high, with_slope_of(share, bracket.share), self.shifts)

    def _outcome(self, signal: Array, level: Vector, reordered: Array, shift: Array) -> Units:
        stock = level + reordered

        def add(node: Array, sums: tuple[Array, ...]) -> tuple[Array, ...]:
            score = _WIDEST_NODE * (2 * (node + shift) / _NODES - 1)
            weight, excess = (
                jnp.exp(-(score**2) / 2),
                self.demand_at(signal + self.unknown * score) - stock,
            )
            short = positive_part(excess)
            return sums[0] + weight, sums[1] + weight * (short - excess), sums[2] + weight * short

        zero = jnp.zeros_like(stock)
        mass, leftover, short = lax.fori_loop(0, _NODES, add, (0 * shift, zero, zero))
        return Units(reordered, leftover / mass, short / mass)
