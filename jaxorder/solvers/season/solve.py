"""The first order and the reorder rule for a season with several reviews."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jaxorder.arrays import is_eager, xp
from jaxorder.checks import Numbers, is_traced, on_host, void_unless
from jaxorder.compiled import staged
from jaxorder.demand.processes.base import Process
from jaxorder.devices import everywhere, run_on
from jaxorder.errors import InputError
from jaxorder.labels import checks_labels
from jaxorder.model.capacity import Scalar
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.features import conflicts
from jaxorder.problem.limits import Limits
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products
from jaxorder.problem.promises import Promises
from jaxorder.solvers.proof.certificate import gap_divisor
from jaxorder.solvers.season.bound import hindsight_bound, priced_bound
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.pricing import Priced, price
from jaxorder.solvers.season.result import Season
from jaxorder.solvers.season.sample import Sample, draw_sample
from jaxorder.solvers.season.slopes import Decisions
from jaxorder.solvers.season.task import MAX_STEPS, Settings, Task
from jaxorder.solvers.season.train import Trained, train, untrained
from jaxorder.tangents import held_still, with_slope_of, without_derivative

if TYPE_CHECKING:
    import optax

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
    risk: None = None,
    fill_rate: None = None,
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
        risk, fill_rate: Only `solve` keeps these, and they are refused here.

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products(10, 11, 30, -3)
        >>> process = jo.GammaPoisson(mean=30, sd=15, curve=[0.1, 0.2, 0.25, 0.2, 0.15, 0.1])
        >>> season = jo.solve_season(products, process, 6, jo.Calendar(6, [1, 3]))
        >>> print(season.order, season.reorder(seen=[[5], [9], [12]], stock=[6]))
        [32.] [6.]
    """
    limits = Limits.of(budget, None, group_budget)
    promises = Promises.of(risk, fill_rate, capacity_cost)
    problem = Problem.of(
        products, process, capacity, limits, promises, calendar=calendar, using=["reviews"]
    )
    settings = Settings.of(key, max_steps, optimizer, mesh, sales_only)
    task = Task.of(problem)
    found = run_on(settings.mesh, _solve_one, task, settings)
    return finished(found, task, problem.count)


class Found(NamedTuple):
    """A season for padded products with the hindsight bound, and what a tighter bound needs."""

    season: Season
    slopes: Decisions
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
    trained = train(held_still(task), sample, settings, near)
    rule, first = untrained(task, sample)
    order, weights, booked = trained.decisions
    if not is_eager():  # The first order follows the budgets and the bounds that hold it back.
        order = with_slope_of(first.within(task.products, trained.target)[0], order)
    decisions = Decisions(order, weights, task.capacity if task.fee is None else booked)
    sales_only = settings.sales_only and task.calendar.lost_sales
    policy = Policy(decisions.in_rule(rule), sample.forecaster, sales_only)
    return policy, trained, price(policy, order, task, sample)


def _solve(task: Task, sample: Sample, settings: Settings, near: Decisions | None = None) -> Found:
    policy, trained, priced = trained_and_priced(task, sample, settings, near)
    products, order, booked = task.products, trained.decisions.order, trained.decisions.capacity
    objective = priced.cost + (0 if task.fee is None else (task.fee * booked).sum())
    bound = hindsight_bound(held_still(task), held_still(priced), settings.mesh)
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
        steps=trained.steps,
        loose=xp.asarray(True),
        bound="policies",
        cost_error=priced.error,
        course=priced.course,
        _policy=policy,
    )
    if not is_eager():
        season = _with_derivatives_of_cost(season, task)
    # The policy is left as it is, since its infinite entries cannot be told from spoilt ones.
    figures = void_unless(task.valid & xp.isfinite(objective), replace(season, _policy=None))  # type: ignore[arg-type]
    found = Found(replace(figures, _policy=season._policy), trained.slopes, sample.expected)
    return everywhere(found, settings.mesh)


def _with_derivatives_of_cost(season: Season, task: Task) -> Season:
    """Refuse every other derivative, which would be only that of the rule held still."""
    anchor = season.objective
    if task.fee is not None:
        return without_derivative(season, anchor, str(*conflicts({"derivatives", "capacity_cost"})))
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
        season = found[at].season
        near = Decisions(season.order, xp.stack([*season._policy.rule.weights]), season.capacity)
    return jax.tree.map(lambda *fields: np.stack(fields), *(found[at] for at in sorted(found)))


def finished(found: Found, task: Task, count: int) -> Season:
    """The season without its padding. On concrete numbers, a tighter bound is tried too."""
    season = found.season
    if is_eager():
        season, slopes, expected = on_host(found)
        check_finite(season.expected_cost)
        bound = priced_bound(task, season._policy.rule, season.order, slopes, expected)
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
        or (calendar.lost_sales and calendar.longest > 0)
        or season._policy.sales_only
    )
