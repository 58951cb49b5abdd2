"""A capacity that has to be booked, at a cost.

Capacity is booked until its expected price falls to that cost. At other prices it would pay to book
all or none of it, and the lower bound is reduced by that gain.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxorder.arrays import xp
from jaxorder.compiled import stage
from jaxorder.demand.base import positive_part
from jaxorder.model.capacity import PerFactory, Scalar, Vector
from jaxorder.model.clearing import clear
from jaxorder.model.objectives.expected import Account, AnyPrices, Cost, Model
from jaxorder.model.objectives.repriced import Repriced

# The booking's step size, relative to the products' total. More would shorten the price steps.
_RELATIVE_STEP = 0.2
_WASTE = 1e-7  # the share of the first order's cost that an inexact booking may lose
_HEADROOM = 1.001  # keeps the cap on a booking just above the most that could be used
_FULLY_BOOKED = 1e-3  # the relative distance from the cap within which a booking has reached it


class BookedPrices(NamedTuple):
    """The prices of the inner model, and the capacity that is booked."""

    inner: AnyPrices
    booked: PerFactory


class Booked(Repriced):
    """An `inner` model whose capacity is a decision too. `capacity` is the most on offer."""

    inner: Model
    capacity_cost: PerFactory

    @classmethod
    def of(cls, model: Model, capacity_cost: Array) -> "Booked":
        wanted = xp.maximum(model.moments()[-1] - model.products.on_hand, 0)
        usable = (model.members * model.use * wanted).sum(axis=1)
        return cls(
            **{**model.fields(), "capacity": xp.minimum(model.capacity, _HEADROOM * usable)},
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

    def no_prices(self) -> BookedPrices:
        return BookedPrices(self.inner.no_prices(), xp.zeros(len(self.capacity)))

    def at_prices(self, prices: BookedPrices) -> tuple[Model, AnyPrices]:
        return self._with(prices.booked), prices.inner

    def prices(self, level: Vector) -> BookedPrices:
        self, level = lax.stop_gradient((self, level))

        def gain(booked: PerFactory) -> PerFactory:
            model = self._with(booked)
            return model.mean_price(model.prices(level)) - self.capacity_cost

        under = -gain(self.capacity)
        waste = _WASTE * abs(self.products.early_cost * level).sum() / len(self.capacity)
        bracket = clear(gain, self.capacity, jnp.maximum(under, 0), waste)
        booked = jnp.where(under > 0, bracket.price, self.capacity)
        share = jnp.where(under > 0, bracket.share, 0)
        ends = lax.map(lambda end: self._with(end).prices(level), jnp.stack(bracket[:2]))

        def mixed(end: Array) -> Array:
            # Prices of capacity mix by their own factory's share, and tilts by the mean share.
            weight = share if end.ndim == 3 else share.mean()
            return end[1] + weight * (end[0] - end[1])

        return BookedPrices(jax.tree.map(mixed, ends), booked)

    def prices_near(
        self, level: Vector, anchor: BookedPrices, rate: Vector, active: Any
    ) -> BookedPrices:
        model, own = self.at_prices(anchor)
        gain = model.mean_price(own) - self.capacity_cost
        booked = jnp.clip(model.capacity + self._rate(rate) * gain, 0, self.capacity)
        # Prices respond to the extrapolated booking, as they do to extrapolated levels.
        ahead = self._with(jnp.maximum(2 * booked - model.capacity, 0))
        rate = rate * active + self._as_product(rate, booked)
        return BookedPrices(ahead.prices_near(level, own, rate, 1), booked)

    def distances(
        self, unit: Vector, before: BookedPrices, after: BookedPrices
    ) -> tuple[Any, Scalar]:
        (first, start), (model, end) = self.at_prices(before), self.at_prices(after)
        moved = (model.capacity - first.capacity) ** 2 / (self._rate(unit) + 1e-30)
        _, dual = model.distances(unit + self._as_product(unit, model.capacity), start, end)
        return moved.sum(), dual

    def cost_with_slack(self, level: Vector, prices: BookedPrices) -> Cost:
        model, own = self.at_prices(prices)
        booked, price = model.capacity, model.mean_price(own)
        # A price above the cost would lower the bound for every unit left unbooked, so scale it
        # down to the cost unless all is booked.
        more_on_offer = 2 * booked < self.capacity + booked * (1 - _FULLY_BOOKED)
        dear = (price > self.capacity_cost) & more_on_offer
        scale = jnp.where(dear, self.capacity_cost / jnp.where(dear, price, 1), 1)
        own = model.with_capacity_prices(own, lambda prices: prices * scale)
        gain = jnp.where(dear, 0, price - self.capacity_cost)
        forgone = positive_part(gain) * (self.capacity - booked) + positive_part(-gain) * booked
        cost, fee = model.cost_with_slack(level, own), (self.capacity_cost * booked).sum()
        return Cost(
            cost.total + fee, cost.size + fee, BookedPrices(own, booked), cost.slack + forgone.sum()
        )

    @stage
    def price_slack(self, level: Vector, prices: BookedPrices) -> Scalar:
        return self.cost_with_slack(level, prices._replace(booked=self.prices(level).booked)).slack

    def account(self, level: Vector, prices: BookedPrices) -> Account:
        model, own = self.at_prices(prices)
        return model.account(level, own)

    def _rate(self, rate: Vector) -> PerFactory:
        """The step size for the booked capacity, from the products whose margin covers its cost."""
        worthwhile = self.margin >= self.by_product(self.capacity_cost)
        return _RELATIVE_STEP * self.by_factory(rate * self.use**2 * worthwhile)

    def _as_product(self, rate: Vector, booked: PerFactory) -> Vector:
        """The booking's step size, assigned to each factory's first product that uses capacity.

        A booking between its bounds responds at any price, as the product of highest margin does.
        """
        takes = self.members * (self.use > 0)
        first = (takes * (jnp.cumsum(takes, axis=1) == 1)).sum(axis=0)
        free = (booked > 0) & (booked < self.capacity)
        own = self.by_product(free * self._rate(rate)) / jnp.where(first > 0, self.use, 1) ** 2
        return first * own

    def _with(self, booked: PerFactory) -> Model:
        return replace(self.inner, products=self.products, limits=self.limits, capacity=booked)
