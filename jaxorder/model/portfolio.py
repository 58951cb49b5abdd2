"""A caller's problem: checked, then put in priority order as a `Model`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxorder.arrays import is_eager, xp
from jaxorder.checks import (
    Numbers,
    Requirement,
    as_floats,
    common_shape,
    enforce,
    finite,
    holds,
    is_traced,
    not_negative,
    on_host,
    void_unless,
)
from jaxorder.compiled import FEW_CELLS, stage
from jaxorder.demand.base import Demand, missing_spread
from jaxorder.demand.grid import MOST_HELD, Grid
from jaxorder.demand.information import as_information, information_requirements
from jaxorder.demand.scenarios import Scenarios
from jaxorder.demand.scores import Sampling
from jaxorder.errors import InputError
from jaxorder.model.capacity import Vector
from jaxorder.model.commitment import Commitment, without_promises
from jaxorder.model.expected import Model
from jaxorder.model.factors import FactorModel, factor_requirements, pooled_parts
from jaxorder.model.known import Known
from jaxorder.model.limits import Limits
from jaxorder.model.products import Products
from jaxorder.model.promises import NEED_SCENARIOS, Promises
from jaxorder.model.quadrature import QuadratureModel
from jaxorder.model.ranking import Ranking
from jaxorder.model.recourse import SharedRecourse
from jaxorder.model.signalled import Signalled
from jaxorder.records import Record, static
from jaxorder.tangents import undifferentiable

_SMOOTH_INFORMATION = (1e-3, 0.997)  # beyond these, scenarios cannot resolve a derivative

NO_DERIVATIVE = 'method="factors" has no derivatives. Use method="sampled".'


class Portfolio(Record):
    """Products, their demand, and the capacity that they share. `order` is one to be priced."""

    products: Products
    demand: Demand
    capacity: Float[Array, "*factories"]
    limits: Limits
    information: Float[Array, "#products"] | None
    order: Float[Array, "#products"] | None
    count: int = static()
    may_lack_capacity: bool = static()  # whether any capacity is 0, or unknown
    promises: Promises = Promises()
    reranks: bool = static(default=False)  # whether a fill rate may change what is reordered
    checked: bool = static(default=False)  # whether a commitment has vouched for the limits

    @classmethod
    def of(
        cls,
        products: Products,
        demand: Demand,
        capacity: Numbers,
        limits: Limits | None = None,
        information: Numbers | None = None,
        order: Numbers | None = None,
        **per_product: Any,
    ) -> "Portfolio":
        """Check the arguments of a public function, with any others that are `per_product`."""
        check_types(products, demand)
        if order is not None:
            order = per_product["order"] = as_floats("order", order)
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
        enforce(_order_requirements(on_host(order)))
        demand.check_count(count)
        lacks = order is None and (is_traced(capacity) or not on_host(capacity).all())
        if limits.group_budget is None:
            products = products._replace(group=None)
        if order is not None:
            products = without_promises(products)
        return cls(products, demand, capacity, limits, information, order, count, lacks)

    def promising(self, promises: Promises) -> tuple["Portfolio", Commitment | None]:
        """What remains to decide under `promises` and the products' own, and what is decided."""
        enforce(on_host(promises).requirements(self.capacity))
        if promises.risk is not None and not (
            self.information is None or isinstance(self.demand, Scenarios)
        ):
            raise InputError(
                "risk does not go with an information below 1, under which the reorders "
                "themselves would have to hedge against a bad season. Leave out one of them."
            )
        products, limits = self.products, self.limits
        commitment = Commitment.of(products, self.demand, (self.count,), limits)
        if commitment is not None:
            with np.errstate(invalid="ignore"):
                limits = on_host(limits).less(on_host(products), commitment.least)
            products = commitment.remaining(products)
        reranks = promises.fill_rate is not None and _may_rerank(on_host(products))
        changed = {"promises": promises, "reranks": reranks, "checked": commitment is not None}
        return replace(self, products=products, limits=limits, **changed), commitment  # type: ignore[arg-type]

    def valid(self) -> Any:
        """The checks again, for numbers that were traced."""
        return (
            np.True_
            if is_eager()
            else (
                holds(self.products.requirements())
                & holds(self.demand.requirements())
                & holds(
                    _sharing_requirements(
                        self.products,
                        self.capacity,
                        Limits() if self.checked else self.limits,
                        self.count,
                    )
                )
                & holds(self.promises.requirements(self.capacity))
                & holds(information_requirements(self.information, self.demand))
                & holds(_order_requirements(self.order))
            )
        )

    def widened(self) -> "Portfolio":
        wide = eqx.tree_at(_demand, self, self.demand.widened())
        if (share := self.information) is not None:
            share += lax.stop_gradient(jnp.clip(share, *_SMOOTH_INFORMATION) - share)
            wide = eqx.tree_at(lambda each: each.information, wide, share)
        # A budget of 0 does not show which product a first sum of money would go to.
        for name in {"budget", "group_budget"}.intersection(self.limits.given):
            budget = getattr(self.limits, name)
            budget += missing_spread(
                budget, (self.products.off_season_cost * self.demand.mean).mean()
            )
            wide = replace(wide, limits=replace(wide.limits, **{name: budget}))
        return wide

    def ranking(self, padded: bool = True) -> Ranking:
        return Ranking.of(self.products, self.count, padded)

    def model(self, sampling: Sampling) -> tuple[Ranking, Model]:
        ranking = self.ranking(padded=not sampling.quadrature)
        products, capacity = self._ranked_products(ranking), self.capacity.reshape(-1)
        limits, share = self.limits.attainable(products), self.information
        share = (
            None
            if share is None or isinstance(self.demand, Scenarios)
            else ranking.sort(share, 0.5)
        )
        for name in self.promises.given:
            if sampling.quadrature or (sampling.method == "factors" and name in NEED_SCENARIOS):
                raise InputError(
                    f'method="{sampling.method}" cannot keep a {name}. Use method="sampled".'
                )
        if sampling.quadrature and share is not None:
            raise InputError(
                'method="quadrature" needs an information of 1. Use method="sampled", '
                "or solve_each for products that share nothing."
            )
        if sampling.quadrature:
            model = QuadratureModel.of(products, self.demand, capacity, limits, ranking.index)
            if self.order is None:  # its first nodes are placed for the mean
                mean: Any = np.asarray(model.grid.values) if is_eager() else model.grid.values
                model = model.at(mean.reshape(-1))
            return ranking, model
        if sampling.method == "factors":
            doubts = list(factor_requirements(on_host(self.demand)))
            enforce(doubts)
            demand = self.demand if is_eager() else undifferentiable(self.demand, NO_DERIVATIVE)
            grid, recourse, spacing = pooled_parts(
                demand.take(ranking.index), share, ranking.index, sampling
            )
            if not is_eager():
                products, capacity = undifferentiable((products, capacity), NO_DERIVATIVE)
                products = products._replace(
                    holding_cost=void_unless(holds(doubts), products.holding_cost)
                )
            return ranking, FactorModel(products, capacity, grid, limits, recourse, spacing)
        if not isinstance(self.demand, Scenarios):
            sampling = sampling.over(ranking.index, self.count, self.demand.factors)
        elif (
            self.demand.draws.size > FEW_CELLS
            and is_eager()
            and not (sampling.whole or sampling.mesh)
        ):
            grid, spacing = self.demand.in_place(ranking.index)
            grid = grid if grid.size > MOST_HELD else _held(grid)
            return ranking, Model(products, capacity, grid, limits, Known(), spacing)
        grid, recourse, spacing = _draw(self.demand.take(ranking.index), share, sampling)
        return ranking, Model(products, capacity, grid, limits, recourse, spacing)

    def stocked(self, sampling: Sampling) -> tuple[Ranking, Model, Vector]:
        """The model, with the levels that `order` brings its products to."""
        assert self.order is not None
        ranking, model = self.model(sampling)
        level = model.products.on_hand + ranking.sort(self.order)
        return ranking, model.at(level), level

    def _ranked_products(self, ranking: Ranking) -> Products:
        products = self.products
        if self.limits.min_total is not None and products.maximum_order is None:
            # A maximum of 0 keeps the padding from counting towards the total.
            products = products._replace(maximum_order=xp.asarray(np.inf))
        return ranking.sort_products(products)


@stage
def _held(grid: Grid) -> Grid:
    return Grid(grid.expand(grid.values), grid.weights)


@stage
def _draw(
    demand: Demand, information: Vector | None, sampling: Sampling
) -> tuple[Grid, SharedRecourse, Vector | None]:
    law = demand.marginal
    spacing = law.spacing if law.discrete else None
    if information is None:
        return demand.draw(sampling), Known(), spacing
    return *Signalled.draw(demand, information, sampling), spacing


def _order_requirements(order: Any) -> Iterable[Requirement]:
    if order is not None:
        yield finite("order", order)
        yield not_negative("order", order)


def _may_rerank(products: Products) -> bool:
    late = products.in_season_cost
    dear = (late > products.shortage_cost) & (late < np.inf)
    return products.capacity_use is not None or is_traced(dear) or bool(dear.any())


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
