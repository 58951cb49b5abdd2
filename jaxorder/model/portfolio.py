"""A caller's problem: checked, then put in priority order as a `Season`."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxorder.checks import (
    Numbers,
    Requirement,
    as_floats,
    common_shape,
    enforce,
    holds,
    is_traced,
    not_negative,
    on_host,
)
from jaxorder.demand.base import Demand, missing_spread
from jaxorder.demand.information import as_information, information_requirements
from jaxorder.demand.scenarios import Scenarios
from jaxorder.demand.scores import Sampling
from jaxorder.errors import InputError
from jaxorder.model.limits import Limits
from jaxorder.model.products import Products
from jaxorder.model.quadrature import QuadratureSeason
from jaxorder.model.ranking import Ranking
from jaxorder.model.season import Season, Vector
from jaxorder.model.signalled import SignalledSeason
from jaxorder.tangents import undifferentiable

_SMOOTH_INFORMATION = (1e-3, 0.997)  # beyond these, scenarios cannot resolve a derivative


class Portfolio(eqx.Module):
    """Products, their demand, and the capacity that they share."""

    products: Products
    demand: Demand
    capacity: Float[Array, "*factories"]
    limits: Limits
    information: Float[Array, "#products"] | None
    count: int = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        products: Products,
        demand: Demand,
        capacity: Numbers,
        limits: Limits | None = None,
        information: Numbers | None = None,
        **per_product: Any,
    ) -> "Portfolio":
        """Check the arguments of a public function, with any others that are `per_product`."""
        check_types(products, demand)
        if (information := as_information(information)) is not None:
            per_product["information"] = information
            if isinstance(demand, Scenarios) and is_traced(information):
                reason = "Scenarios allow no information but 1, so it has no derivative."
                information = undifferentiable(information, reason)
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
        limits, count = limits or Limits(), (1, *shape)[-1]
        enforce(_sharing_requirements(on_host(products), on_host(capacity), on_host(limits), count))
        enforce(information_requirements(on_host(information), demand))
        return cls(products, demand, capacity, limits, information, count)

    def valid(self) -> Bool[Array, ""]:
        """The checks again, for numbers that were traced."""
        return (
            holds(self.products.requirements())
            & holds(self.demand.requirements())
            & holds(_sharing_requirements(self.products, self.capacity, self.limits, self.count))
            & holds(information_requirements(self.information, self.demand))
        )

    def widened(self) -> "Portfolio":
        wide = eqx.tree_at(_demand, self, self.demand.widened())
        if (share := self.information) is not None:
            share += lax.stop_gradient(jnp.clip(share, *_SMOOTH_INFORMATION) - share)
            wide = eqx.tree_at(lambda each: each.information, wide, share)
        if (budget := self.limits.budget) is None:
            return wide
        # A budget of 0 does not show which product a first sum of money would go to.
        budget += missing_spread(budget, (self.products.off_season_cost * self.demand.mean).mean())
        return eqx.tree_at(lambda each: each.limits.budget, wide, budget)

    def ranking(self) -> Ranking:
        return Ranking.of(self.products, self.count)

    def spacing(self, ranking: Ranking) -> Vector | None:
        """The distance between each product's possible demands, if any law comes in steps."""
        law = self.demand.marginal
        return ranking.sort(law.spacing) if law.discrete else None

    def season(self, ranking: Ranking, sampling: Sampling) -> Season:
        products, capacity = self._ranked_products(ranking), self.capacity.reshape(-1)
        limits = self.limits.attainable(products)
        if self.information is not None and not isinstance(self.demand, Scenarios):
            if sampling.quadrature:
                raise InputError(
                    'method="quadrature" needs an information of 1. Use method="sampled", '
                    "or solve_each for products that share nothing."
                )
            parts, share = (products, capacity, limits), ranking.sort(self.information, 0.5)
            return SignalledSeason.of(
                parts, self.demand, share, ranking.index, self.count, sampling
            )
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
        return ranking.sort_products(products)


def _demand(portfolio: Portfolio) -> Demand:
    return portfolio.demand


def _sharing_requirements(
    products: Products, capacity: Any, limits: Limits, count: int
) -> Iterable[Requirement]:
    yield not_negative("capacity", capacity, per_product=False)
    if (factory := products.factory) is not None:
        listed = capacity.size
        complaint = f"is unknown: capacity lists {listed}, numbered from 0. Give it a capacity."
        yield Requirement("factory", factory, factory < listed, complaint)
    yield from limits.requirements(products, count)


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
