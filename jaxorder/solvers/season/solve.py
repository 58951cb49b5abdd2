"""The first order and the reorder rule for a season with several reviews."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jaxorder.arrays import is_eager, xp
from jaxorder.checks import Numbers, is_traced, on_host, void_unless
from jaxorder.compiled import stage, staged
from jaxorder.demand.processes.base import Process
from jaxorder.devices import everywhere, run_on
from jaxorder.errors import Fault, InputError, listed
from jaxorder.labels import checks_labels
from jaxorder.model.capacity import Scalar
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.features import LIMITS, PROMISES, REORDER_LIMITS, STEPS, conflicts
from jaxorder.problem.limits import Limits, ReorderLimits
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products
from jaxorder.problem.promises import CVaR, Promises
from jaxorder.solvers.proof.certificate import gap_divisor
from jaxorder.solvers.season.bound import hindsight_bound, money_price, priced_bound
from jaxorder.solvers.season.descent import PROBE
from jaxorder.solvers.season.first import FirstOrder
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.pricing import Priced, price
from jaxorder.solvers.season.result import Season
from jaxorder.solvers.season.sample import Sample, draw_sample
from jaxorder.solvers.season.search import best_trained, policy_of
from jaxorder.solvers.season.slopes import Decisions
from jaxorder.solvers.season.task import MAX_STEPS, Settings, Task
from jaxorder.solvers.season.train import Trained, untrained
from jaxorder.tangents import held_still, with_slope_of, without_derivative

if TYPE_CHECKING:
    import optax

_FILL_ROUNDING = 1e-6  # by which two compiled programs may differ on the same plan's fill rate
NO_DERIVATIVE = (
    "Of a season's plan, only the expected cost, the profit and the objective have derivatives: "
    "not the order, the bound, the prices or the rule. Take differences between plans, or put "
    "jax.lax.stop_gradient around those."
)


@checks_labels
def solve_season(
    products: Products,
    process: Process,
    capacity: Numbers,
    calendar: Calendar,
    budget: Numbers | None = None,
    key: Any = None,
    *,
    sales_only: bool = False,
    group_budget: Numbers | None = None,
    capacity_cost: Numbers | None = None,
    mesh: Mesh | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    max_steps: int = MAX_STEPS,
    risk: CVaR | None = None,
    fill_rate: Numbers | None = None,
    min_total: Numbers | None = None,
    total_budget: Numbers | None = None,
    maximum_reorder: Numbers | None = None,
) -> Season:
    """The first order, and a rule for the reorders, that minimise a season's expected cost.

    It works under `jit` and `vmap`. The expected cost and profit can be differentiated by the
    costs, the capacity, the budgets and the process.

    Args:
        products: Their costs, stock and buying rules. Packs and minimums apply to every order.
        process: Their demand over the periods, such as `GammaPoisson` or `Paths`.
        capacity: Each review's own: one number, [reviews], or [reviews, factories].
        calendar: The reviews and the lead time.
        budget: The most that the first order may cost.
        key: A JAX random key or a seed. The default is fixed, so runs repeat.
        sales_only: Price the plan as if reviews saw no demand beyond a stockout.
        group_budget: The most that the first order may cost in each `group`.
        capacity_cost: What a unit of capacity costs to book before the season: one number, or one
            for each capacity, which is then the most on offer.
        mesh: Devices among which to share out the paths.
        optimizer: Any Optax optimiser, in place of Adam. It sees orders in sd of demand.
        max_steps: The most steps of training. It ends sooner once more steps no longer pay.
        risk: Aversion to bad seasons, as in `solve`.
        fill_rate: The least expected share of all units demanded that is sold.
        min_total: The least that the first order may have, in units of all products.
        total_budget: The most that the first order and all reorders may cost, in every season.
        maximum_reorder: The most that one review may order: one number, or one per product.

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products(10, 11, 30, -3)
        >>> process = jo.GammaPoisson(mean=30, sd=15, curve=[0.1, 0.2, 0.25, 0.2, 0.15, 0.1])
        >>> season = jo.solve_season(products, process, 6, jo.Calendar(6, [1, 3]))
        >>> print(season.order, season.reorder(seen=[[5], [9], [12]], stock=[6]))
        [32.] [6.]
    """
    terms = {"budget": budget, "min_total": min_total, "group_budget": group_budget}
    terms |= {"risk": risk, "fill_rate": fill_rate, "capacity_cost": capacity_cost}
    terms |= {"total_budget": total_budget, "maximum_reorder": maximum_reorder}
    problem = season_problem(products, process, capacity, calendar, **terms)
    return planned(problem, Settings.of(key, max_steps, optimizer, mesh, sales_only))


def season_problem(
    products: Products, process: Process, capacity: Numbers, calendar: Calendar, **terms: Any
) -> Problem:
    """The checked problem, where `terms` are limits and promises that `solve_season` takes."""
    limits = Limits.of(*map(terms.get, LIMITS))
    promises = Promises.of(*map(terms.get, PROMISES))
    given: dict[str, Any] = {"reorder_limits": ReorderLimits.of(*map(terms.get, REORDER_LIMITS))}
    given |= {"calendar": calendar, "using": ["reviews"]}
    return Problem.of(products, process, capacity, limits, promises, **given)


def planned(problem: Problem, settings: Settings) -> Season:
    """`solve_season`, for a problem that has been checked."""
    task = Task.of(problem)
    return finished(run_on(settings.mesh, _solve_one, task, settings), task, problem.count)


class Found(NamedTuple):
    """A season for padded products with the hindsight bound, and what a tighter bound needs."""

    season: Season
    trained: Trained
    expected: Any


def seasons_at(problem: Problem, capacities: Any, settings: Settings) -> Season:
    """The seasons at [points, reviews, factories] capacities, which all share their paths."""
    task = Task.of(problem)
    found = run_on(settings.mesh, _solve_many, task, capacities, settings)
    if not is_eager():
        return finished(found, task, problem.count)
    seasons = [
        finished(
            jax.tree.map(lambda x, at=at: x[at], on_host(found)),
            replace(task, capacity=each),
            problem.count,
        )
        for at, each in enumerate(capacities)
    ]
    return jax.tree.map(lambda *fields: np.stack(fields), *seasons)


def trained_and_priced(
    task: Task, sample: Sample, settings: Settings, near: Decisions | None = None
) -> tuple[Policy, Trained, Priced]:
    """Train on some paths, and price the result on others.

    Only the pricing is differentiated. At an optimum, a small change in the rule costs nothing, so
    the optimal cost changes as it does with the rule held still.
    """
    trained = best_trained(held_still(task), sample.held_still(), settings, near)
    policy, order = policy_of(trained, task, sample, settings), trained.decisions.order
    if not is_eager():  # The first order follows the budgets and the bounds that hold it back.
        order = with_slope_of(untrained(task, sample)[1].within(trained.target).order, order)
    return policy, trained, price(policy, order, task, sample)


def _solve(task: Task, sample: Sample, settings: Settings, near: Decisions | None = None) -> Found:
    policy, trained, priced = trained_and_priced(task, sample, settings, near)
    products, order, booked = task.products, trained.decisions.order, trained.decisions.capacity
    first, objective = untrained(task, sample)[1], priced.objective
    bound = hindsight_bound(held_still(task), trained, held_still(priced), settings.mesh)
    by_review = (lambda each: each[:, 0]) if products.factory is None else (lambda each: each)
    season = Season(
        order=order,
        level=products.on_hand + order,
        expected_cost=priced.cost,
        expected_profit=products.profit(sample.expected, priced.cost),
        objective=objective,
        lower_bound=bound,
        gap=_gap(objective, bound, products, sample.expected),
        converged=trained.converged,
        capacity=by_review(booked),
        capacity_price=by_review(xp.maximum(-trained.slopes.capacity, 0)),
        min_total_price=None if task.limits.min_total is None else _subsidy(first, trained.target),
        total_budget_price=None if policy.rule.money is None else money_price(trained),
        fill_rate_price=trained.premium,
        shortage_premium=trained.premium,
        steps=trained.steps,
        loose=xp.asarray(True),
        bound="policies",
        cost_error=priced.error,
        reorder_spend=priced.reorder_spend,
        fill_rate=priced.fill_rate,
        profit_range=None if products.price is None else -priced.loss_range[::-1],
        cost_range=priced.loss_range if products.price is None else None,
        tail_loss=priced.tail_loss,
        course=priced.course,
        _policy=policy,
    )
    if not is_eager():
        season = _with_derivatives_of_cost(season, task)
    valid = task.valid & xp.isfinite(objective) & first.reaches_total(order)
    if task.fill_rate is not None and not is_eager():  # Eagerly, an error says how near it came.
        valid &= priced.fill_rate >= task.fill_rate - _FILL_ROUNDING
    # The policy is left as it is, since its infinite entries cannot be told from spoilt ones.
    figures = void_unless(valid, replace(season, _policy=None))  # type: ignore[arg-type]
    found = Found(replace(figures, _policy=season._policy), trained, sample.expected)
    return everywhere(found, settings.mesh)


@stage
def _subsidy(first: FirstOrder, target: Any) -> Scalar:
    """What one more unit of the minimum total would cost."""
    return first.within(target).subsidy / PROBE


def _with_derivatives_of_cost(season: Season, task: Task) -> Season:
    """Refuse every other derivative, which would be only that of the rule held still."""
    anchor = season.objective
    if promised := Promises(task.risk, task.fill_rate, task.fee).given:
        return without_derivative(season, anchor, str(conflicts({"derivatives", *promised})[0]))
    kept = {
        name: getattr(season, name) for name in ("expected_cost", "expected_profit", "objective")
    }
    return replace(without_derivative(season, anchor, NO_DERIVATIVE), **kept)


@staged
def _solve_one(task: Task, settings: Settings) -> Found:
    return _solve(task, draw_sample(task, settings), settings)


@staged
def _solve_many(task: Task, capacities: Any, settings: Settings) -> Found:
    sample = draw_sample(task, settings, reused=True)

    def solve(capacity: Any, near: Decisions | None = None) -> Found:
        return _solve(replace(task, capacity=capacity), sample, settings, near)

    if not is_eager():
        return jax.vmap(solve)(capacities)
    # From the least capacity up, each training starts from the last one's result.
    found, near = {}, None
    for at in np.argsort(capacities.sum(axis=(1, 2)), kind="stable"):
        found[at] = solve(capacities[at], near)
        near = found[at].trained.decisions
    return jax.tree.map(lambda *fields: np.stack(fields), *(found[at] for at in sorted(found)))


def finished(found: Found, task: Task, count: int) -> Season:
    """The season without its padding. On concrete numbers, a tighter bound is tried too."""
    season = found.season
    if is_eager():
        season, trained, expected = on_host(found)
        _check_promises_kept(season, trained, task)
        check_finite(season.expected_cost)
        bound = priced_bound(task, season._policy.rule, trained, expected, season.reorder_spend)
        if bound > season.lower_bound:
            bound = xp.asarray(bound)
            gap = _gap(season.objective, bound, task.products, expected)
            season = replace(season, lower_bound=bound, gap=gap, loose=_is_loose(task, season))
    course = jax.tree.map(lambda field: field[..., :count], season.course)
    season = replace(
        season,
        order=season.order[..., :count],
        level=season.level[..., :count],
        course=course._replace(capacity_used=season.course.capacity_used),
    )
    return jax.device_put(season) if is_eager() else season


def _check_promises_kept(season: Season, trained: Trained, task: Task) -> None:
    """Raise an error if the search found no plan that keeps the minimum total or the fill rate."""
    order, total = trained.decisions.order, task.limits.min_total
    if total is not None and np.isnan(season.order).all() and (order - task.least).sum() < total:
        rules = [name for name in STEPS if getattr(task.products, name) is not None]
        rules += [name for name in task.limits.given if name != "min_total"]
        text = f"no order was found that reaches it within the {listed(rules)}. Relax one rule."
        raise InputError(Fault("min_total", None, text))
    if task.fill_rate is not None and season.fill_rate < task.fill_rate:
        highest = np.floor(season.fill_rate * 1e4) / 1e4
        text = (
            f"{task.fill_rate:.4g} is out of reach within the season's limits. The highest that "
            f"was found is {highest:.4g}. Promise less, or relax a limit."
        )
        raise InputError(Fault("fill_rate", None, text))


def check_finite(cost: Any) -> None:
    if not is_traced(cost) and not np.isfinite(cost):
        raise InputError("The costs are too large to compute. Count money or units in thousands.")


def _gap(objective: Scalar, bound: Scalar, products: Products, expected: Any) -> Scalar:
    size = abs(products.early_cost * expected).sum()
    # The cost is an estimate, so by chance it may fall a little below a true bound.
    return xp.maximum(objective - bound, 0) / gap_divisor(objective, size)


def _is_loose(task: Task, season: Season) -> Any:
    """Whether even the bound from dynamic programs ignores something that costs money."""
    products, calendar = task.products, task.calendar
    return np.asarray(
        (products.pack_size is not None and products.pack_size.max() > 1)
        or products.minimum_order is not None
        or task.fee is not None
        or task.risk is not None
        or task.limits.min_total is not None
        or bool(task.reorder_limits.given)
        or (calendar.lost_sales and calendar.longest > 0)
        or season._policy.sales_only
    )
