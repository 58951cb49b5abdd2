"""A capacity that has to be booked, at a cost.

It is booked up to where its expected price falls to that cost. Whatever the prices, the bound is
then lowered by what booking all or none would gain at them.
"""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxorder.arrays import xp
from jaxorder.compiled import stage
from jaxorder.demand.base import positive_part
from jaxorder.model.capacity import PerFactory, Prices, Scalar, Vector
from jaxorder.model.clearing import clear
from jaxorder.model.expected import Account, Cost, Model
from jaxorder.model.repriced import Repriced

_PACE = 0.2  # of the products' together: a faster booking would hold the prices back
_WASTE = 1e-7  # the share of the first order's cost that a search for the capacity may leave


class Booked(Repriced):
    """`capacity` is the most on offer. The last columns of the prices are what is booked."""

    inner: Model
    capacity_cost: PerFactory

    @classmethod
    def of(cls, model: Model, capacity_cost: Array) -> "Booked":
        wanted = xp.maximum(model.moments()[-1] - model.products.on_hand, 0)
        usable = (model.members * model.use * wanted).sum(axis=1)
        return cls(
            **{**model.fields(), "capacity": xp.minimum(model.capacity, 1.001 * usable)},
            inner=model,
            capacity_cost=capacity_cost + 0 * usable,
        )

    @property
    def resolution(self) -> Any:
        return self.inner.resolution

    @property
    def least_price(self) -> PerFactory:
        return self.capacity_cost

    def moments(self) -> tuple[Vector, ...]:
        return self.inner.moments()

    def neighbours(self, level: Vector, inclusive: bool = False) -> tuple[Vector, Vector]:
        return self.inner.neighbours(level, inclusive)

    def no_prices(self) -> Prices:
        return self._joined(self.inner.no_prices(), xp.zeros(len(self.capacity)))

    def at_prices(self, prices: Prices) -> tuple[Model, Prices]:
        factories = len(self.capacity)
        return self._with(prices[0, -factories:]), prices[:, :-factories]

    def prices(self, level: Vector) -> Prices:
        self, level = lax.stop_gradient((self, level))

        def gain(booked: PerFactory) -> PerFactory:
            model = self._with(booked)
            return model.mean_price(model.prices(level)) - self.capacity_cost

        under = -gain(self.capacity)
        waste = _WASTE * abs(self.products.early_cost * level).sum() / len(self.capacity)
        bracket = clear(gain, self.capacity, jnp.maximum(under, 0), waste)
        booked = jnp.where(under > 0, bracket.price, self.capacity)
        share = jnp.where(under > 0, bracket.share, 0)
        low, high = lax.map(lambda end: self._with(end).prices(level), jnp.stack(bracket[:2]))
        share = jnp.append(share, jnp.full(low.shape[1] - len(share), share.mean()))
        return self._joined(high + share * (low - high), booked)

    def prices_near(self, level: Vector, anchor: Prices, rate: Vector, active: Any) -> Prices:
        model, own = self.at_prices(anchor)
        gain = model.mean_price(own) - self.capacity_cost
        booked = jnp.clip(model.capacity + self._rate(rate) * gain, 0, self.capacity)
        ahead = self._with(jnp.maximum(2 * booked - model.capacity, 0))
        rate = rate * active + self._as_product(rate, booked)
        return self._joined(ahead.prices_near(level, own, rate, 1), booked)

    def distances(self, unit: Vector, before: Prices, after: Prices) -> tuple[Any, Scalar]:
        (first, start), (model, end) = self.at_prices(before), self.at_prices(after)
        moved = (model.capacity - first.capacity) ** 2 / (self._rate(unit) + 1e-30)
        return moved.sum(), model.distances(
            unit + self._as_product(unit, model.capacity), start, end
        )[1]

    def judged(self, level: Vector, prices: Prices) -> Cost:
        model, own = self.at_prices(prices)
        booked, price, factories = model.capacity, model.mean_price(own), len(self.capacity)
        # Where more is on offer, a price above the cost would lower the bound by all of it.
        dear = (price > self.capacity_cost) & (2 * booked < self.capacity + booked * (1 - 1e-3))
        scale = jnp.where(dear, self.capacity_cost / jnp.where(dear, price, 1), 1)
        own = jnp.concatenate([own[:, :factories] * scale, own[:, factories:]], axis=1)
        gain = jnp.where(dear, 0, price - self.capacity_cost)
        forgone = positive_part(gain) * (self.capacity - booked) + positive_part(-gain) * booked
        cost, fee = model.judged(level, own), (self.capacity_cost * booked).sum()
        return Cost(
            cost.total + fee, cost.size + fee, self._joined(own, booked), cost.slack + forgone.sum()
        )

    @stage
    def price_slack(self, level: Vector, prices: Prices) -> Scalar:
        own = self.prices(level)[:, -len(self.capacity) :]
        return self.judged(level, jnp.hstack([self.at_prices(prices)[1], own])).slack

    def account(self, level: Vector, prices: Prices, premium: Vector | None) -> Account:
        model, own = self.at_prices(prices)
        return model.account(level, own, premium)

    def _rate(self, rate: Vector) -> PerFactory:
        """That of the booking, from the products that would use it."""
        answering = self.margin >= self.by_product(self.capacity_cost)
        return _PACE * self.by_factory(rate * self.use**2 * answering)

    def _as_product(self, rate: Vector, booked: PerFactory) -> Vector:
        """A booking between its bounds answers at any price, like a factory's first product."""
        takes = self.members * (self.use > 0)
        first = (takes * (jnp.cumsum(takes, axis=1) == 1)).sum(axis=0)
        free = (booked > 0) & (booked < self.capacity)
        own = self.by_product(free * self._rate(rate)) / jnp.where(first > 0, self.use, 1) ** 2
        return first * own

    def _with(self, booked: PerFactory) -> Model:
        return replace(self.inner, products=self.products, limits=self.limits, capacity=booked)

    def _joined(self, own: Prices, booked: PerFactory) -> Prices:
        return xp.concatenate([own, booked + 0 * own[:, :1]], axis=1)
