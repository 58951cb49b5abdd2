"""The best off-season orders for products that share one capacity."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from jax.sharding import Mesh

from jaxorder.arrays import YES, xp
from jaxorder.checks import Numbers, is_traced, void_unless
from jaxorder.compiled import staged
from jaxorder.demand.base import Demand
from jaxorder.demand.scores import Method
from jaxorder.devices import everywhere, run_on
from jaxorder.errors import InputError
from jaxorder.model.expected import Model
from jaxorder.model.factors import FactorModel
from jaxorder.model.known import Known
from jaxorder.model.limits import Limits
from jaxorder.model.portfolio import Portfolio
from jaxorder.model.products import Products
from jaxorder.model.quantities import relaxed
from jaxorder.model.ranking import Ranking
from jaxorder.solvers.derivative.implicit import implicitly
from jaxorder.solvers.derivative.surrogate import portfolio_surrogate
from jaxorder.solvers.packs.orders import Orders, accepted_orders
from jaxorder.solvers.plan import TOLERANCE, Plan
from jaxorder.solvers.proof.certificate import Certificate
from jaxorder.solvers.search.closed import least_price
from jaxorder.solvers.search.loop import find_optimum
from jaxorder.solvers.search.scaling import Scaling
from jaxorder.solvers.search.start import start
from jaxorder.solvers.settings import Settings

if TYPE_CHECKING:
    import optax

_SIZE_RULES = ("minimum_order", "pack_size", "maximum_order")


def solve(
    products: Products,
    demand: Demand,
    capacity: Numbers,
    *,
    scenarios: int = 4096,
    key: Any = None,
    tolerance: float = TOLERANCE,
    max_steps: int = 10_000,
    optimizer: "optax.GradientTransformation | None" = None,
    method: Method = "sampled",
    mesh: Mesh | None = None,
    budget: Numbers | None = None,
    min_total: Numbers | None = None,
    information: Numbers | None = None,
) -> Plan:
    """The off-season orders that minimise the expected cost.

    Args:
        products: Their costs and stock.
        demand: A law, a `Correlated` law, or `Scenarios`.
        capacity: Units that all products together can reorder in season. It may be infinite.
            If the products have a `factory`, it lists one capacity for each.
        scenarios: How many to draw from a law. `Scenarios` are used whole.
        key: A JAX random key or a seed. The default is fixed, so runs repeat.
        tolerance: The relative gap at which a plan has converged.
        max_steps: The most optimiser steps to take.
        optimizer: Any Optax optimiser, in place of the default, which needs no tuning.
        method: "quadrature" removes the sampling error, for up to three continuous products.
            "factors" needs no scenarios, for thousands of products with a few common factors.
        mesh: Devices among which to share out the scenarios.
        budget: The most that Σ off_season_cost·order may be.
        min_total: The least that Σ order may be.
        information: The share of demand's variance, in normal scores, that is known at the reorder:
            from 0 to 1, for all products or for each. None means 1.

    Returns:
        A `Plan`. Look at its `converged`: one that missed the tolerance is returned all the same.
    """
    settings = Settings.of(scenarios, key, tolerance, max_steps, optimizer, method, mesh)
    portfolio = Portfolio.of(products, demand, capacity, Limits.of(budget, min_total), information)
    plan = run_on(settings.sampling.mesh, solve_portfolio, portfolio, settings)
    return refuse_if_infeasible(plan, products, portfolio.limits)


def refuse_if_infeasible(plan: Plan, products: Products, limits: Limits) -> Plan:
    """Only the search can tell whether accepted quantities make up a minimum total."""
    undecided = products.discrete and limits.min_total is not None and not is_traced(plan.gap)
    if undecided and np.isnan(plan.gap).any():
        rules = [name for name in _SIZE_RULES if getattr(products, name) is not None]
        rules += [] if limits.budget is None else ["budget"]
        raise InputError(
            f"min_total: no order was found that reaches it within the {' and '.join(rules)}. "
            "Relax one rule."
        )
    return plan


def _solve(portfolio: Portfolio, settings: Settings) -> tuple[Plan, Any]:
    return plan_for(portfolio, *portfolio.model(settings.sampling), settings)


def plan_for(
    portfolio: Portfolio, ranking: Ranking, model: Model, settings: Settings, shift: Any = None
) -> tuple[Plan, tuple[Certificate, Scaling]]:
    """The plan, and the optimum that it comes from, which ignores packs and minimum orders.

    `shift` moves the first guess at the levels.
    """
    products, model = model.products, replace(model, products=relaxed(model.products))
    valid, (scaling, guess) = portfolio.valid(), start(model)
    guess = guess if shift is None else guess._replace(level=scaling.clip(guess.level + shift))
    search = settings.search._replace(max_steps=xp.where(valid, settings.search.max_steps, 0))
    if not products.discrete:
        proof, steps = find_optimum(model, scaling, guess, search)
        level, order = proof.level, model.order(proof.level)
        found = Orders(order, proof.cost, proof.lower_bound, proof.gap, YES, steps)
    elif settings.sampling.quadrature:
        raise InputError(
            'method="quadrature" cannot keep a minimum_order or pack_size. Use method="sampled".'
        )
    else:
        # Packs add up exactly, so they keep the caller's limits with no allowance for rounding.
        limits = model.limits if products.pack_size is None else portfolio.limits
        found, proof = accepted_orders(
            replace(model, limits=limits), products, scaling, guess, search
        )
        level = products.on_hand + found.order
    price = proof.price
    if portfolio.may_lack_capacity and model.spacing is not None and type(model.recourse) is Known:
        price = least_price(model, scaling, proof, search)
    if isinstance(model, FactorModel):
        more, less = model.allowance(level)
        found = found._replace(
            cost=found.cost + more,
            lower_bound=found.lower_bound - less,
            gap=found.gap + (more + less) / proof.divisor,
        )
    plan = Plan(
        order=ranking.unsort(found.order),
        level=ranking.unsort(level),
        expected_cost=found.cost,
        expected_profit=products.profit(scaling.mean, found.cost),
        lower_bound=found.lower_bound,
        gap=found.gap,
        converged=(proof.gap <= search.tolerance) & found.settled,
        capacity_price=price.reshape(portfolio.capacity.shape),
        steps=found.steps,
        budget_price=proof.shadow.budget,
        min_total_price=proof.shadow.min_total,
    )
    plan = void_unless(valid & xp.isfinite(found.cost), plan)
    return everywhere(plan, settings.sampling.mesh), (proof, scaling)


solve_portfolio = staged(implicitly(_solve, portfolio_surrogate))
