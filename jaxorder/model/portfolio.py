"""A caller's problem: checked, then put in priority order as a `Season`."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxorder.checks import (
    Numbers,
    Requirement,
    as_floats,
    common_shape,
    enforce,
    holds,
    not_negative,
    on_host,
)
from jaxorder.demand.base import Demand
from jaxorder.demand.scores import Sampling
from jaxorder.errors import InputError
from jaxorder.model.allocation import padded
from jaxorder.model.products import Products
from jaxorder.model.quadrature import QuadratureSeason
from jaxorder.model.season import Scalar, Season, Vector


class Ranking(eqx.Module):
    """The way from the caller's order of products to priority order, and back.

    Priority order is padded to whole blocks with products that cost nothing and are never bought.
    """

    index: Int[Array, " columns"]
    count: int = eqx.field(static=True)

    def sort(self, field: Float[Array, "#products"], padding: float = 0) -> Vector:
        ranked = jnp.broadcast_to(field, self.count)[self.index]
        return jnp.where(jnp.arange(len(self.index)) < self.count, ranked, padding)

    def unsort(self, ranked: Float[Array, "*batch columns"]) -> Float[Array, "*batch products"]:
        ranks = jnp.arange(self.count)
        return ranked[..., jnp.zeros_like(ranks).at[self.index[: self.count]].set(ranks)]


class Portfolio(eqx.Module):
    """Products, their demand, and the capacity that they share."""

    products: Products
    demand: Demand
    capacity: Scalar
    count: int = eqx.field(static=True)

    @classmethod
    def of(
        cls, products: Products, demand: Demand, capacity: Numbers, **per_product: Array
    ) -> "Portfolio":
        """Check the arguments of a public function, with any others that are `per_product`."""
        check_types(products, demand)
        shapes = {name: value.shape for name, value in per_product.items()}
        shape = common_shape({"products": products.shape, "demand": demand.shape, **shapes})
        if len(shape) > 1:
            raise InputError(
                f"The products and demand have shape {shape}, but one portfolio has one axis. "
                "Use jax.vmap for a batch of portfolios."
            )
        capacity = as_floats("capacity", capacity)
        if capacity.ndim:
            raise InputError(
                f"capacity has shape {capacity.shape}. Give one number, which the products share."
            )
        enforce(capacity_requirements(on_host(capacity)))
        return cls(products, demand, capacity, shape[0] if shape else 1)

    def valid(self) -> Bool[Array, ""]:
        """The checks again, for numbers that were traced."""
        return (
            holds(self.products.requirements())
            & holds(self.demand.requirements())
            & holds(capacity_requirements(self.capacity))
        )

    def widened(self) -> "Portfolio":
        return eqx.tree_at(lambda each: each.demand, self, self.demand.widened())

    def ranking(self) -> Ranking:
        loss = self.products.in_season_cost - self.products.shortage_cost
        index = jnp.argsort(jnp.broadcast_to(lax.stop_gradient(loss), self.count), stable=True)
        return Ranking(jnp.pad(index, (0, padded(self.count) - self.count)), self.count)

    def season(self, ranking: Ranking, sampling: Sampling) -> Season:
        products = jax.tree.map(ranking.sort, self.products)
        early_cost = ranking.sort(self.products.off_season_cost, padding=1)
        products = eqx.tree_at(lambda each: each.off_season_cost, products, early_cost)
        if sampling.quadrature:
            return QuadratureSeason.of(products, self.demand, self.capacity, ranking.index)
        grid = self.demand.draw(ranking.index, self.count, sampling)
        return Season(products, grid, self.capacity)


def capacity_requirements(capacity: Any) -> Iterable[Requirement]:
    yield not_negative("capacity", capacity)


def check_types(products: Any, demand: Any) -> None:
    if not isinstance(products, Products):
        raise InputError(f"products is a {type(products).__name__}. Give a jaxorder.Products.")
    if not isinstance(demand, Demand):
        raise InputError(
            f"demand is a {type(demand).__name__}. Give a law such as jaxorder.Normal, "
            "or wrap samples in jaxorder.Scenarios."
        )
