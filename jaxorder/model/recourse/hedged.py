"""Sharing a capacity among reorders that are placed while demand is still uncertain."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxorder.model.capacity import Prices, Scalar, Sharing, Vector
from jaxorder.model.clearing import Bracket, clear
from jaxorder.model.recourse.base import SharedRecourse, Units
from jaxorder.problem.products import Products
from jaxorder.tangents import tangent_only, with_slope_of


class Mix(NamedTuple):
    """A `share` of the reorders at the price `low`, and the rest at `high`."""

    low: Prices
    high: Prices
    share: Prices


class Hedged(SharedRecourse):
    """Reorders that fall smoothly as the price of capacity rises, since demand is still unknown."""

    unknown: Vector  # the standard deviation of the part of the score that is not yet known

    @abc.abstractmethod
    def reorder(self, products: Products, signal: Array, level: Vector, rent: Array) -> Array:
        """The units that each product reorders after `signal`, if capacity costs `rent`."""

    @abc.abstractmethod
    def last_price(self, sharing: Sharing, level: Vector) -> Prices:
        """A price of capacity at which no product reorders."""

    def cover_score(self, products: Products, rent: Array) -> tuple[Array, Array]:
        """The unknown score that a newsvendor's reorder covers, and whether any reorder pays."""
        stake = products.shortage_penalty + products.disposal_cost
        gain = products.shortage_penalty - products.late_cost - rent
        # Φ⁻¹(q) = √2·erf⁻¹(2q − 1) at the critical ratio q = gain / stake, clipped to stay finite.
        centred = gain * (2 / jnp.where(stake > 0, stake, 1)) - 1
        edge = 1 - jnp.finfo(centred.dtype).eps
        centred = with_slope_of(centred, jnp.clip(centred, -edge, edge))
        return 2**0.5 * lax.erf_inv(centred), gain > 0

    def allocation(self, sharing: Sharing, level: Vector) -> tuple[Prices, Mix]:
        bracket, last = self.bracket(sharing, level)
        # At the last price, rounding could still allow a whole reorder, so go well above it.
        high = jnp.where(
            bracket.high < last, bracket.high, 2 * jnp.maximum(sharing.margin.max(), last) + 1
        )
        low, high = lax.stop_gradient((bracket.low, high))
        most, least = self.usage(sharing, level, low), self.usage(sharing, level, high)
        scarce = (bracket.over > 0) & (most > least)
        # The share is computed again from the capacity only to give it a derivative.
        share = jnp.where(scarce, sharing.capacity - least, 0) / jnp.where(scarce, most - least, 1)
        return bracket.price, Mix(low, high, with_slope_of(share, bracket.share))

    def mean_units(self, sharing: Sharing, level: Vector) -> tuple[Prices, Units, Any]:
        # By the envelope theorem, the mix may be held constant if the rent is differentiated too.
        def cell(known: Any, mix: Mix, price: Array) -> tuple[Units, Array]:
            units = self.units(sharing, level, known, mix)
            return units, sharing.rent(price) * units.reordered

        prices, mix = lax.stop_gradient(self.allocation(sharing, level))
        units, rent = self.mean(sharing.grid, cell, mix, prices)
        rebate = sharing.grid.average(prices) * tangent_only(sharing.capacity)
        return prices, units, tangent_only(rent.sum() - rebate.sum())

    def prices_near(
        self, sharing: Sharing, level: Vector, anchor: Prices, stiffness: Vector
    ) -> Prices:
        start = sharing.response(stiffness, anchor)
        bracket, _ = self.bracket(
            sharing, level, anchor, lambda prices: sharing.response(stiffness, prices) - start
        )
        return bracket.price

    def slack(self, sharing: Sharing, level: Vector, own: Prices, prices: Prices) -> Scalar:
        # The priced cost is concave in the price, and its slope there is the capacity overused.
        capacity = jnp.where(jnp.isinf(sharing.capacity), 0, sharing.capacity)
        overuse = self.usage(sharing, level, prices) - capacity
        return sharing.grid.average(jnp.abs((own - prices) * overuse).sum(axis=1))

    def usage(self, sharing: Sharing, level: Vector, prices: Prices) -> Prices:
        def used(signals: Array, prices: Prices) -> Prices:
            units = self.reorder(sharing.products, signals, level, sharing.rent(prices))
            return sharing.by_factory(sharing.use * units)

        return self.cells(sharing.grid)[0].by_rows(used, prices)

    def bracket(
        self,
        sharing: Sharing,
        level: Vector,
        anchor: Any = 0.0,
        overuse: Callable[[Prices], Any] = lambda _: 0.0,
    ) -> tuple[Bracket, Prices]:
        """A bracket on the prices at which usage = capacity + `overuse`, and the `last_price`."""
        fixed, sharing, level = lax.stop_gradient((self, sharing, level))
        products, last = sharing.products, fixed.last_price(sharing, level)

        def excess(prices: Prices) -> Prices:
            return fixed.usage(sharing, level, prices) - sharing.capacity - overuse(prices)

        size = sharing.by_factory(jnp.abs(products.early_cost * level))
        high, eps = jnp.maximum(last, anchor), max(float(jnp.finfo(level.dtype).eps), 1e-13)
        return clear(excess, high, sharing.capacity + overuse(high), eps * size / 2), last
