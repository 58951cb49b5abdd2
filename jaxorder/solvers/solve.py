"""The best off-season orders for products that share one capacity."""

from typing import TYPE_CHECKING, Any

import numpy as np
from jax.sharding import Mesh

from jaxorder.checks import Numbers, is_traced
from jaxorder.compiled import staged
from jaxorder.demand.base import Demand
from jaxorder.demand.scores import Method
from jaxorder.devices import everywhere, run_on
from jaxorder.errors import Fault, InputError, listed
from jaxorder.labels import checks_labels
from jaxorder.model.build import model_of
from jaxorder.problem.commitment import committing
from jaxorder.problem.limits import Limits
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products
from jaxorder.problem.promises import CVaR, Promises
from jaxorder.solvers.committed import with_commitment
from jaxorder.solvers.derivative.implicit import implicitly
from jaxorder.solvers.derivative.surrogate import portfolio_surrogate
from jaxorder.solvers.fill_rate import out_of_reach, plan_with_fill_rate
from jaxorder.solvers.optimum import plan_for
from jaxorder.solvers.plan import TOLERANCE, Plan
from jaxorder.solvers.settings import Settings

if TYPE_CHECKING:
    import optax

_SIZE_RULES = ("minimum_order", "pack_size", "maximum_order", "fixed_order")


@checks_labels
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
    risk: CVaR | None = None,
    fill_rate: Numbers | None = None,
    capacity_cost: Numbers | None = None,
    group_budget: Numbers | None = None,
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
        risk: A `CVaR`, which gives the worst seasons more weight.
        fill_rate: The least expected share of all units demanded that is sold.
        capacity_cost: What a unit of capacity costs to book. `capacity` is then the most on offer.
        group_budget: The most that Σ off_season_cost·order may be in each `group` of products.

    Returns:
        A `Plan`. Look at its `converged`: one that missed the tolerance is returned all the same.

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products([10, 8], in_season_cost=[12, 9], shortage_cost=[30, 20])
        >>> plan = jo.solve(products, jo.Normal(mean=[100, 80], sd=[30, 20]), capacity=40)
        >>> plan.order.round().tolist(), bool(plan.converged)
        ([96.0, 73.0], True)
    """
    settings = Settings.of(scenarios, key, tolerance, max_steps, optimizer, method, mesh)
    limits = Limits.of(budget, min_total, group_budget)
    promises = Promises.of(risk, fill_rate, capacity_cost)
    problem = Problem.of(
        products, demand, capacity, limits, promises, information=information, using=[method]
    )
    return refuse_if_infeasible(solve_problem(problem, settings), products, limits, promises)


def solve_problem(problem: Problem, settings: Settings) -> Plan:
    """The plan for a problem with one reorder. It is NaN if the rules cannot be kept."""
    rest, commitment = problem.after_commitment()
    plan = run_on(settings.sampling.mesh, _solve_differentiably, rest, settings)
    return with_commitment(plan, commitment, problem.products)


def refuse_if_infeasible(
    plan: Plan, products: Products, limits: Limits, promises: Promises
) -> Plan:
    """Return the plan, or, if it is NaN, raise an error that names the rule it could not keep.

    Only a search can tell whether a minimum total in packs, or a fill rate, can be reached.
    """
    if is_traced(plan.gap) or not np.isnan(plan.gap).any():
        return plan
    if products.discrete and limits.min_total is not None:
        rules = [name for name in _SIZE_RULES if getattr(products, name) is not None]
        rules += [name for name in limits.given if name != "min_total"]
        text = f"no order was found that reaches it within the {listed(rules)}. Relax one rule."
        raise InputError(Fault("min_total", None, text))
    if promises.fill_rate is not None:
        raise out_of_reach(promises.fill_rate, limits)
    if promised := committing(products):
        text = f"{listed(promised)} cannot be kept everywhere. Solve one point to see why."
        raise InputError(Fault("", None, text))
    return plan


def _solve(problem: Problem, settings: Settings) -> tuple[Plan, Any]:
    ranking, model = model_of(problem, settings.sampling)
    if problem.promises.fill_rate is None:
        solved = plan_for(problem, ranking, model, settings)
        plan, optimum = solved.plan, (solved.proof, solved.scaling)
    else:
        plan, optimum = plan_with_fill_rate(problem, ranking, model, settings), None
    return everywhere(plan, settings.sampling.mesh), optimum


_solve_differentiably = staged(implicitly(_solve, portfolio_surrogate))
