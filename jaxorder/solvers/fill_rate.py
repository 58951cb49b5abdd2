"""A plan that sells at least a given share of all demand."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxorder.arrays import NO, is_eager, while_loop, xp
from jaxorder.checks import void_unless
from jaxorder.compiled import stage
from jaxorder.errors import Fault, InputError
from jaxorder.model.build import model_of
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.model.objectives.expected import Model
from jaxorder.model.objectives.tail import tilt_range
from jaxorder.model.ranking import Ranking
from jaxorder.problem.limits import Limits
from jaxorder.problem.problem import Problem
from jaxorder.solvers.optimum import plan_for
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.search.premium import Attempt, keep_fill_rate
from jaxorder.solvers.settings import Settings

_OF_TOLERANCE = 0.4  # the share that each attempt may use, leaving some for the search over prices
_ROUNDING = 2  # units in the last place of all demand by which a shortage may be off
_ROUGH, _ROUGH_STEPS = 10, 256  # a rough attempt's multiple of the tolerance, and its most steps
_HALVINGS = 12  # of a range of at most 1e4 to 1, which finds a premium to about 0.2%


def plan_with_fill_rate(
    problem: Problem, ranking: Ranking, model: Model, settings: Settings
) -> Plan:
    """The best plan that keeps the fill rate. If none does: an error, or NaN when traced."""
    products, promises, tolerance = model.products, problem.promises, settings.search.tolerance
    assert promises.fill_rate is not None
    wanted = ranking.sort(xp.ones(())) * _mean_positive_demand(model)
    total, stakes = wanted.sum(), products.shortage_cost + products.disposal_cost
    stakes = ranking.unsort(xp.maximum(stakes, products.early_cost + products.disposal_cost))
    allowed = total * (1 - promises.fill_rate + _ROUNDING * np.finfo(total.dtype).eps)
    weights = ranking.unsort(wanted) + 1e-30
    usual = xp.exp((weights * xp.log(stakes)).sum() / weights.sum())  # the geometric mean
    steps = settings.search.max_steps

    def priced(premium: Scalar) -> tuple[Ranking, Model]:
        if products.capacity_use is not None:  # margins then rise at different rates
            dearer = replace(problem, products=problem.products.with_premium(premium))
            return model_of(dearer, settings.sampling)
        return ranking, replace(model, products=products.with_premium(ranking.sort(premium)))

    def attempt(premium: Scalar, miss: Vector, rough: Any) -> Attempt:
        ranked, dearer = priced(premium)
        search = settings.search._replace(
            tolerance=xp.where(rough, _ROUGH, _OF_TOLERANCE) * tolerance,
            max_steps=xp.where(rough, xp.minimum(steps, _ROUGH_STEPS), steps),
            thorough=NO,
        )
        finer = settings._replace(search=search)
        plan, proof, _, miss, short = plan_for(problem, ranked, dearer, finer, ranked.sort(miss))
        short = short + 0 * plan.gap  # NaN if the plan is
        divisor = xp.maximum(abs(plan.objective), proof.divisor - premium * short)
        return Attempt(premium, short, plan, divisor, ranked.unsort(miss))

    found, highest = keep_fill_rate(
        attempt, allowed, stakes, usual, tolerance, not products.discrete
    )
    if is_eager() and found.short > allowed:
        raise out_of_reach(promises.fill_rate, problem.limits, 1 - found.short / total)
    plan, kept = found.plan, found.short <= allowed

    def keeps(premium: Scalar) -> Any:
        ranked, dearer = priced(premium)
        played = replace(dearer, capacity=xp.reshape(plan.capacity, -1))
        account = played.account(ranked.sort(plan.level), played.no_prices())
        return account.short <= allowed + tolerance * total / 10

    premium = found.price
    # Where the premium also changes the reorders, find the least at which they keep the fill rate.
    if problem.reranks or problem.information is not None:
        if promises.risk is not None:  # which discounts good seasons' costs, but not their shortage
            highest = highest / xp.maximum(tilt_range(promises.risk)[0], 1e-3)
        premium = _least_premium(keeps, premium, highest)
    price = premium if promises.risk is None else found.price
    return void_unless(kept, replace(plan, fill_rate_price=price, shortage_premium=premium))


def out_of_reach(fill_rate: Any, limits: Limits, best: Any = None) -> InputError:
    """The error for a fill rate that no plan can keep. `best` is the highest that one can."""
    budgets = [f"<{name}>" for name in limits.given if name != "min_total"]
    rules = ", ".join([*budgets, "capacity and the most that may be ordered"])
    nearest = "" if best is None else f", which allow at most {np.floor(1e4 * best) / 1e4:.4f}"
    text = f"{fill_rate:.7g} conflicts with the {rules}{nearest}. Relax one."
    return InputError(Fault("fill_rate", None, text))


@stage
def _mean_positive_demand(model: Model) -> Vector:
    return model.mean_demand()[1]


def _least_premium(keeps: Callable[[Scalar], Any], low: Scalar, high: Scalar) -> Scalar:
    """The least premium from `low` to `high` for which `keeps` is true, by bisecting its log."""

    def halve(now: tuple[Any, ...]) -> tuple[Any, ...]:
        low, high, count = now
        middle = xp.where(count == 0, low, xp.sqrt(low) * xp.sqrt(high))
        kept = keeps(middle)
        return xp.where(kept, low, middle), xp.where(kept, middle, high), count + 1

    start = xp.maximum(low, 1e-4 * high) * (low > 0), high, xp.zeros((), int)
    return while_loop(lambda now: (now[2] <= _HALVINGS) & (now[0] < now[1]), halve, start)[1]
