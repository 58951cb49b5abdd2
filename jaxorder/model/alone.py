"""Section 4 of the paper: the cost of a product that has a capacity of its own."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxorder.arrays import xp
from jaxorder.checks import (
    Numbers,
    Shape,
    as_floats,
    common_shape,
    enforce,
    holds,
    is_traced,
    not_negative,
    on_host,
    void_unless,
)
from jaxorder.demand.base import Demand, Index, Law, Values, pick
from jaxorder.demand.information import as_information, information_requirements
from jaxorder.errors import InputError
from jaxorder.model.recourse.marginal import Marginal
from jaxorder.problem.commitment import committing
from jaxorder.problem.problem import check_types, features_of
from jaxorder.problem.products import Products
from jaxorder.records import Record


class Alone(Record):
    """Products that each have a `capacity` of their own, in units of product. Fields broadcast."""

    products: Products
    law: Law
    capacity: Values
    information: Values | None = None
    offered: Any = np.nan  # the capacity as the caller gave it, before dividing by its use

    @classmethod
    def of(
        cls,
        products: Products,
        demand: Demand,
        capacity: Numbers,
        information: Numbers | None = None,
    ) -> "Alone":
        check_types(products, demand)
        if promised := committing(products):
            raise InputError(
                f"The paper's results do not hold under {' and '.join(promised)}. "
                "Leave that out of the products, or compare plans from sweep, which keeps it."
            )
        share = as_information(information)
        alone = cls(products, demand.marginal, as_floats("capacity", capacity), share)
        _ = alone.shape
        enforce([not_negative("capacity", on_host(alone.capacity))])
        enforce(information_requirements(on_host(share), demand))
        if is_traced(share):
            share = void_unless(holds(information_requirements(share, demand), each=True), share)
        capacity = alone.capacity
        if products.capacity_use is not None:
            use, capacity = on_host((products.capacity_use, capacity))
            unlimited = (use == 0) & (capacity >= 0) | (capacity == np.inf)
            units = xp.where(unlimited, 0, capacity) / xp.where(use > 0, use, 1)
            capacity = as_floats("capacity", xp.where(unlimited, np.inf, units))
        return cls(products._replace(group=None), alone.law, capacity, share, alone.capacity)

    @property
    def features(self) -> set[str]:
        return features_of(self.products)

    def take(self, index: Index) -> "Alone":
        rest = jax.tree.map(lambda field: pick(field, index), replace(self, law=None))  # type: ignore[arg-type]
        return replace(rest, law=self.law.take(index))

    @property
    def yield_of_capacity(self) -> Any:
        """The units that can be made with one unit of the caller's capacity."""
        use = self.products.capacity_use
        return 1.0 if use is None else 1 / jnp.where(use > 0, use, 1)

    @property
    def shape(self) -> Shape:
        shapes = {"products": self.products.shape, "demand": self.law.shape}
        shapes |= {
            "capacity": self.capacity.shape,
            "information": getattr(self.information, "shape", ()),
        }
        return common_shape(shapes)

    def valid(self) -> Bool[Array, "..."]:
        return (
            holds(self.products.requirements(), each=True)
            & holds(self.law.requirements(), each=True)
            & holds([not_negative("capacity", self.capacity)], each=True)
            & (self.information is None or ~jnp.isnan(self.information))
        )

    def widened(self) -> "Alone":
        return eqx.tree_at(lambda alone: alone.law, self, self.law.widened())

    def recourse(self, smooth: bool = False) -> Marginal:
        return Marginal(self.law, self.information, smooth)

    def cost_terms(self, level: Values) -> tuple[Values, ...]:
        """The terms of the paper's cost (3). The last is the saving lost to the capacity limit."""
        products, recourse = self.products, self.recourse()
        return (
            products.early_cost * (level - products.on_hand),
            *recourse.costs(products, level, None, 0.0),
            jnp.where(self.unlimited, 0, recourse.saving(products, level + self.finite_capacity)),
        )

    def loss_and_gain(self, level: Values) -> tuple[Values, Values]:
        """What one more unit costs and saves. Their difference is the paper's slope (7).

        Each is a sum of terms that are not negative, so both are precise far into the tails.
        """
        products = self.products
        markup = products.late_cost - products.early_cost
        loss = jnp.maximum(-markup, 0) + self.surplus(level)
        return loss, jnp.maximum(markup, 0) + self.scarcity(level)

    def smooth_slope(self, level: Values) -> Values:
        """The slope of the cost in the level, with any steps in the law smoothed."""
        worth = self.recourse(smooth=True).worth(self.products, level)(None, 0.0)
        return self.products.early_cost - worth - self.scarcity(level, smooth=True)

    def surplus(self, level: Values) -> Values:
        return self.recourse().surplus(self.products, level)

    def scarcity(self, level: Values, smooth: bool = False) -> Values:
        """What one more unit of capacity would save."""
        saving = self.recourse(smooth).scarcity(self.products, level + self.finite_capacity)
        return jnp.where(self.unlimited, 0, saving)

    @property
    def finite_capacity(self) -> Values:
        return jnp.where(self.unlimited, 0, self.capacity)

    @property
    def unlimited(self) -> Bool[Array, "..."]:
        return self.capacity == jnp.inf
