"""Section 4 of the paper: the cost of a product that has a capacity of its own."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxorder.checks import (
    Numbers,
    Shape,
    as_floats,
    common_shape,
    enforce,
    holds,
    on_host,
)
from jaxorder.demand.base import Demand, Law, Values
from jaxorder.model.portfolio import capacity_requirements, check_types
from jaxorder.model.products import Products


class Alone(eqx.Module):
    """Products that share nothing. The fields broadcast, and `capacity` is in units of each."""

    products: Products
    law: Law
    capacity: Values

    @classmethod
    def of(cls, products: Products, demand: Demand, capacity: Numbers) -> "Alone":
        check_types(products, demand)
        alone = cls(products, demand.marginal, as_floats("capacity", capacity))
        _ = alone.shape
        enforce(capacity_requirements(on_host(alone.capacity)))
        if (use := products.capacity_use) is None:
            return alone
        unlimited = (use == 0) & (alone.capacity >= 0) | alone.unlimited
        units = jnp.where(unlimited, 0, alone.capacity) * alone.yield_of_capacity
        return cls(products, alone.law, jnp.where(unlimited, jnp.inf, units))

    @property
    def yield_of_capacity(self) -> Any:
        """The units that can be made with one unit of the caller's capacity."""
        use = self.products.capacity_use
        return 1.0 if use is None else 1 / jnp.where(use > 0, use, 1)

    @property
    def shape(self) -> Shape:
        shapes = {"products": self.products.shape, "demand": self.law.shape}
        return common_shape({**shapes, "capacity": self.capacity.shape})

    def valid(self) -> Bool[Array, "..."]:
        return (
            holds(self.products.requirements(), each=True)
            & holds(self.law.requirements(), each=True)
            & holds(capacity_requirements(self.capacity), each=True)
        )

    def widened(self) -> "Alone":
        return eqx.tree_at(lambda alone: alone.law, self, self.law.widened())

    def cost_terms(self, level: Values) -> tuple[Values, ...]:
        """The terms of (3): the first order, the reorder, leftovers and shortages."""
        products, law = self.products, self.law
        missing = law.expected_shortage(level)
        short = jnp.where(self.unlimited, 0, law.expected_shortage(self._reach(level)))
        return (
            products.early_cost * (level - products.on_hand),
            products.late_cost * (missing - short),
            products.disposal_cost * (level - law.mean + missing),
            products.shortage_cost * short,
        )

    def loss_and_gain(self, level: Values) -> tuple[Values, Values]:
        """What one more unit costs and saves. Their difference is the slope (7).

        Each is a sum of terms that are not negative, so both are precise far into the tails.
        """
        products = self.products
        premium = products.late_cost - products.early_cost
        loss = jnp.maximum(-premium, 0) + self.surplus(level)
        return loss, jnp.maximum(premium, 0) + self.scarcity(level)

    def smooth_slope(self, level: Values) -> Values:
        """The slope (7), with any steps in the law smoothed."""
        premium = self.products.late_cost - self.products.early_cost
        return self.surplus(level, True) - self.scarcity(level, True) - premium

    def surplus(self, level: Values, smooth: bool = False) -> Values:
        """What a unit that proves spare has cost, against reordering, times its probability."""
        cdf = self.law.smooth_cdf if smooth else self.law.cdf
        return (self.products.late_cost + self.products.disposal_cost) * cdf(level)

    def scarcity(self, level: Values, smooth: bool = False) -> Values:
        """The margin times the probability that capacity runs out."""
        margin = self.products.shortage_cost - self.products.late_cost
        survival = self.law.smooth_survival if smooth else self.law.survival
        return jnp.where(self.unlimited, 0, margin * survival(self._reach(level)))

    @property
    def finite_capacity(self) -> Values:
        return jnp.where(self.unlimited, 0, self.capacity)

    @property
    def unlimited(self) -> Bool[Array, "..."]:
        return self.capacity == jnp.inf

    def _reach(self, level: Values) -> Values:
        return level + self.finite_capacity
