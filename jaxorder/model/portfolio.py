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
from jaxorder.demand.base import Demand, missing_spread
from jaxorder.demand.scores import Sampling
from jaxorder.errors import InputError
from jaxorder.model.allocation import padded
from jaxorder.model.limits import Limits
from jaxorder.model.products import Products
from jaxorder.model.quadrature import QuadratureSeason
from jaxorder.model.season import Season, Vector

_PADDED_WITH_ONE = ("off_season_cost", "capacity_use", "pack_size")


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
    capacity: Float[Array, "*factories"]
    limits: Limits
    count: int = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        products: Products,
        demand: Demand,
        capacity: Numbers,
        limits: Limits | None = None,
        **per_product: Array,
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
        if capacity.ndim > (products.factory is not None) or not capacity.size:
            raise InputError(
                f"capacity has shape {capacity.shape}. Give one number, which the products share, "
                "or give the products a `factory` and list a capacity for each factory."
            )
        portfolio = cls(products, demand, capacity, limits or Limits(), shape[0] if shape else 1)
        enforce(on_host(eqx.tree_at(_demand, portfolio, None))._requirements())
        return portfolio

    def _requirements(self) -> Iterable[Requirement]:
        yield not_negative("capacity", self.capacity, per_product=False)
        if (factory := self.products.factory) is not None:
            count = self.capacity.size
            complaint = f"is unknown: capacity lists {count}, numbered from 0. Give it a capacity."
            yield Requirement("factory", factory, factory < count, complaint)
        yield from self.limits.requirements(self.products, self.count)

    def valid(self) -> Bool[Array, ""]:
        """The checks again, for numbers that were traced."""
        return (
            holds(self.products.requirements())
            & holds(self.demand.requirements())
            & holds(self._requirements())
        )

    def widened(self) -> "Portfolio":
        wide = eqx.tree_at(_demand, self, self.demand.widened())
        if (budget := self.limits.budget) is None:
            return wide
        # A budget of 0 does not show which product a first sum of money would go to.
        budget += missing_spread(budget, (self.products.off_season_cost * self.demand.mean).mean())
        return eqx.tree_at(lambda each: each.limits.budget, wide, budget)

    def ranking(self) -> Ranking:
        loss = self.products.in_season_cost - self.products.shortage_cost
        if (use := self.products.capacity_use) is not None:
            loss = jnp.where(use > 0, loss / use, jnp.where(loss > 0, jnp.inf, -jnp.inf))
        index = jnp.argsort(jnp.broadcast_to(lax.stop_gradient(loss), self.count), stable=True)
        return Ranking(jnp.pad(index, (0, padded(self.count) - self.count)), self.count)

    def season(self, ranking: Ranking, sampling: Sampling) -> Season:
        products, capacity = self._ranked_products(ranking), self.capacity.reshape(-1)
        limits = self.limits.attainable(products)
        if sampling.quadrature:
            return QuadratureSeason.of(products, self.demand, capacity, limits, ranking.index)
        grid = self.demand.draw(ranking.index, self.count, sampling)
        return Season(products, grid, capacity, limits)

    def _ranked_products(self, ranking: Ranking) -> Products:
        products = self.products
        if self.limits.min_total is not None and products.maximum_order is None:
            # A maximum of 0 keeps the padding from counting towards the total.
            products = eqx.tree_at(
                lambda each: each.maximum_order,
                products,
                jnp.inf,
                is_leaf=lambda leaf: leaf is None,
            )
        return jax.tree.map_with_path(
            lambda path, field: ranking.sort(field, path[0].name in _PADDED_WITH_ONE), products
        )


def _demand(portfolio: Portfolio) -> Demand:
    return portfolio.demand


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
