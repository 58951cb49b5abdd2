"""Solve a model, whose products are sorted by margin, and report a plan in the caller's order."""

from dataclasses import replace
from typing import Any, NamedTuple

from jaxorder.arrays import YES, xp
from jaxorder.checks import void_unless
from jaxorder.model.capacity import Vector
from jaxorder.model.objectives.averse import Averse
from jaxorder.model.objectives.booked import Booked
from jaxorder.model.objectives.expected import Account, Model
from jaxorder.model.objectives.factors import FactorModel
from jaxorder.model.ranking import Ranking
from jaxorder.model.recourse.known import Known
from jaxorder.problem.problem import Problem
from jaxorder.problem.quantities import relaxed
from jaxorder.solvers.packs.orders import Orders, accepted_orders
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.proof.certificate import Certificate
from jaxorder.solvers.search.closed import least_price
from jaxorder.solvers.search.loop import find_optimum
from jaxorder.solvers.search.scaling import Scaling
from jaxorder.solvers.search.start import start
from jaxorder.solvers.settings import Settings


class Solved(NamedTuple):
    """A plan, and the optimum that it comes from, which ignores packs and minimum orders.

    `miss` is the optimal levels less the usual first guess, which warm-starts a similar problem.
    `short` is the expected units short, and is computed only under a fill rate.
    """

    plan: Plan
    proof: Certificate
    scaling: Scaling
    miss: Vector
    short: Any


def plan_for(
    problem: Problem,
    ranking: Ranking,
    model: Model,
    settings: Settings,
    shift: Vector | None = None,
) -> Solved:
    """Search for the best orders that the rules accept, and report them as a plan.

    Args:
        shift: How far to move the first guess at the levels.
    """
    products, plain = model.products, replace(model, products=relaxed(model.products))
    model = _with_promises(plain, problem)
    valid, (scaling, usual) = problem.valid(), start(model)
    guess = usual if shift is None else usual._replace(level=scaling.clip(usual.level + shift))
    # Traced input cannot raise an error, so bad input gets no steps, and a plan of NaN below.
    search = settings.search._replace(max_steps=xp.where(valid, settings.search.max_steps, 0))
    if not products.discrete:
        proof, steps = find_optimum(model, scaling, guess, search)
        level, order = proof.level, model.order(proof.level)
        found = Orders(order, proof.cost, proof.lower_bound, proof.gap, YES, steps, proof.prices)
    else:
        # Packs add up exactly, so they keep the caller's limits with no allowance for rounding.
        limits = model.limits if products.pack_size is None else problem.limits
        found, proof = accepted_orders(
            replace(model, limits=limits), products, scaling, guess, search
        )
        level = products.on_hand + found.order

    price, ordinary = proof.price, model.ordinary(found.prices)[0]
    if problem.may_lack_capacity and model.spacing is not None and type(ordinary.recourse) is Known:
        price = least_price(model, scaling, proof, search)
    account = Account(found.cost, None, model.capacity)
    if problem.promises.given:
        account = model.account(level, found.prices)
    # The factor method is approximate, so its cost is raised and its bound lowered to stay true.
    more, less = ordinary.allowance(level) if isinstance(ordinary, FactorModel) else (0, 0)
    # The premium of a fill rate steered the search, but it is no part of the objective.
    penalty: Any = 0 if products.premium is None else products.premium.max() * account.short
    gap = found.gap + (more + less) / proof.divisor
    converged = (proof.gap <= search.tolerance) & found.settled
    plan = Plan(
        order=ranking.unsort(found.order),
        level=ranking.unsort(level),
        expected_cost=account.cost + more,
        expected_profit=products.profit(scaling.mean, account.cost + more),
        lower_bound=found.lower_bound - penalty - less,
        gap=gap,
        converged=converged,
        capacity_price=price.reshape(problem.capacity.shape),
        steps=found.steps,
        budget_price=proof.shadow.budget,
        min_total_price=proof.shadow.min_total,
        group_budget_price=proof.shadow.group_budget,
        objective=found.cost - penalty + more,
        capacity=account.capacity.reshape(problem.capacity.shape),
        loose=converged & (gap > search.tolerance),
        bound="scenarios" if settings.sampling.method == "sampled" else "law",
    )
    plan = void_unless(valid & xp.isfinite(found.cost), plan)
    return Solved(plan, proof, scaling, proof.level - usual.level, account.short)


def _with_promises(model: Model, problem: Problem) -> Model:
    promises = problem.promises
    if promises.risk is not None:
        model = Averse.of(model, promises.risk, problem.reranks)
    return model if promises.capacity_cost is None else Booked.of(model, promises.capacity_cost)
