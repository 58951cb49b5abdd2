"""Pricing a given first buy, with the reorders that are best for it.

The solvers price products, and take a style's sizes for one. What it changes that sizes sell out
separately, or that demand is lower than was planned for, is measured by playing the same demand
both ways, and is added to the solver's own figure.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxorder.checks import as_floats, as_host_floats
from jaxorder.compiled import stage
from jaxorder.demand.base import Demand
from jaxorder.demand.processes.base import Process, random_scores
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.model.outcomes import expected_cost
from jaxorder.padding import padded
from jaxorder.planning.breaches import SAMPLING_ERROR, capacity_used
from jaxorder.planning.expected import ByLine, Expected
from jaxorder.planning.names import own_names, with_field
from jaxorder.planning.problem import NamedProblem, check_finite
from jaxorder.planning.sizes import on_lines
from jaxorder.problem.commitment import without_promises
from jaxorder.problem.features import REORDER_LIMITS
from jaxorder.solvers.evaluate import evaluate
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.pricing import Course
from jaxorder.solvers.season.result import Season, played_by
from jaxorder.solvers.season.solve import planned, season_problem
from jaxorder.solvers.season.task import MAX_STEPS, Settings
from jaxorder.tables import Assortment

_BATCH_CELLS = 2**22  # periods x paths x lines that are played at once
_FEWEST_PATHS, _MOST_PATHS, _SMALLEST_BATCH = 128, 1024, 8
_MOST_RAISES = 6  # of a fill rate, to make up for what sizes lose of it


def expected_of(
    problem: NamedProblem,
    order: ByLine,
    premium: Any = None,
    plan: Plan | None = None,
    scale: float = 1.0,
) -> Expected:
    """What these orders for the table's lines lead to, with the best reorders.

    Args:
        premium: What steers one reorder towards a fill rate. Orders that are compared must all
            have one, even of 0, or none, since it decides which draws price them.
        plan: The solver's plan for the same orders, if there is one. Its figures are kept.
        scale: The real demand, as a multiple of the one that is planned for.
    """
    table, total = problem.assortment, problem.assortment.added_up(order)
    if problem.calendar is not None and plan is None:
        return expected_of(problem, order, plan=best_reorders(problem, order), scale=scale)
    # The solver's figure is for its own order, which a split into sizes may have cut.
    solved = total if plan is None else np.asarray(plan.order, float)
    with own_names(table):
        if isinstance(plan, Season):
            money, policy = (plan.expected_cost, plan.expected_profit), plan._policy
            pooled = Expected.of_course(solved, plan.course, *money)
        else:
            capacity, policy = problem.capacity if plan is None else plan.capacity, None
            pooled = _with_one_reorder(problem, capacity, solved, premium, scale, plan)
    check_finite(pooled.cost)
    if table.sizes is None and (policy is None or scale == 1):
        return pooled._replace(order=order)

    def of_products(units: Any, stock: Any, demand: np.ndarray) -> Expected:
        own = with_field(table, "on_hand", stock)
        if policy is None:
            return _once(own, units, demand, capacity, premium)
        held = padded(as_host_floats("stock", stock + 0 * units), len(policy.rule.real))
        rule = replace(policy.rule, products=policy.rule.products._replace(on_hand=held))
        return played(own, replace(policy, rule=rule), units, demand)

    def each_way(demand: np.ndarray, random: np.random.Generator) -> list[Expected]:
        """As the solver priced it, as it really goes, and as it would if sizes were one."""
        real, counted = _scaled(demand, scale, random), np.asarray(table.products.on_hand)
        # With one reorder, the solver's figure has the scale in it already.
        base = of_products(solved, counted, real if policy is None else demand)
        if table.sizes is None:
            return [base, *[of_products(total, counted, real)] * 2]
        by_line, lines = table.sizes.curves.drawn(real, random), table.lines
        if policy is None:
            found = _once(lines, order, by_line, capacity, premium)
        else:
            found = played(lines, on_lines(policy, table), order, by_line)
        stock = table.added_up(lines.products.on_hand)
        same = scale == 1 and (stock == counted).all() and (total == solved).all()
        return [base, found, base if same else of_products(total, stock, real)]

    batches = [each_way(*each) for each in _batches(problem)]
    base, found, as_one = jax.tree.map(lambda *each: np.mean(each, axis=0), *batches)
    size_cost = float(as_one.result - found.result)
    if table.sizes is None:
        units = (np.maximum(x + y - z, 0) for x, y, z in zip(pooled[:5], found, base, strict=False))
        found = Expected.of(units, found.cost, found.profit)
    profit = None if pooled.profit is None else float(pooled.profit + found.profit - base.profit)
    cost = float(pooled.cost + found.cost - base.cost)
    return found._replace(order=order, cost=cost, profit=profit, size_cost=size_cost)


def keeping_fill_rate(
    problem: NamedProblem, solve: Callable[[NamedProblem], tuple[Any, Expected]]
) -> tuple[NamedProblem, Any, Expected]:
    """The problem as it was last given to `solve`, and that function's results.

    The solvers keep a fill rate for whole styles, and sizes then fall short of it. So they are
    given a higher one until the sizes do not, or until that is out of reach.
    """
    found, promised = (problem, *solve(problem)), problem.keywords.get("fill_rate", 0)
    if problem.assortment.sizes is None or found[2].fill_rate >= promised - SAMPLING_ERROR:
        return found
    # The rates that were asked for: the highest that fell short, and the lowest that was too much.
    short, excessive, last = promised, 1.0, found[2].fill_rate
    for _ in range(_MOST_RAISES):
        # Unmet demand falls about in proportion, by style and by size. A longer step than that
        # soon passes the promise, and the two ends are then halved.
        asked = 1 - (1 - short) * ((1 - promised) / (1 - last)) ** 2
        asked = asked if excessive == 1 else (short + excessive) / 2
        try:
            tried = (raised := problem.with_keywords(fill_rate=asked)), *solve(raised)
        except InputError:
            excessive = asked
            continue
        if (reached := tried[2].fill_rate) < promised - SAMPLING_ERROR:
            short, last = asked, reached
            found = tried if reached > found[2].fill_rate else found
            continue
        found, excessive = tried, asked
        if reached <= promised + SAMPLING_ERROR:
            break
    return found


def best_reorders(problem: NamedProblem, order: ByLine) -> Season:
    """The season that is best after the lines' given first buy. It keeps any fill rate it can."""
    total = problem.assortment.added_up(order)

    def solve(own: NamedProblem) -> tuple[Season, Expected]:
        return (season := _season_with(own, total)), expected_of(own, order, plan=season)

    with own_names(problem.assortment):
        if "fill_rate" in problem.keywords:
            with contextlib.suppress(InputError):
                return keeping_fill_rate(problem, solve)[1]
        return _season_with(problem.with_keywords(fill_rate=None), total)


def _season_with(problem: NamedProblem, order: Any) -> Season:
    assert problem.calendar is not None
    products = without_promises(problem.products.in_whole_units())
    terms = {name: problem.keywords.get(name) for name in (*REORDER_LIMITS, "risk", "fill_rate")}
    process, capacity, calendar = problem.assortment.process, problem.capacity, problem.calendar
    checked = season_problem(products, process, capacity, calendar, **terms)
    checked = replace(checked, order=as_floats("order", order))
    settings = Settings.of(None, problem.keywords.get("max_steps", MAX_STEPS), None, None, False)
    return jax.device_get(planned(checked, settings))


def played(table: Assortment, policy: Policy, order: ByLine, demand: np.ndarray) -> Expected:
    """The mean of the seasons that a policy leads to on some demand [periods, paths, products]."""
    by_path = as_host_floats("demand", demand.swapaxes(0, 1))
    orders = np.broadcast_to(as_host_floats("order", order), by_path[:, 0].shape)
    mean = jax.tree.map(lambda x: x.mean(axis=0, dtype=float), played_by(policy, by_path, orders))
    wanted, sales = (np.pad(each, ((0, 1), (0, 0))) for each in (demand.mean(axis=1), mean.sales))
    factories = [] if table.products.factory is None else table.factories
    used = np.array([capacity_used(table.products, each, factories) for each in mean.reorders])
    stock = np.vstack([mean.stock, mean.leftover])
    course: Any = mean.reorders, used, wanted, sales, stock, mean.leftover, mean.shortage
    return Expected.of_course(order, Course(*course), mean.cost, mean.profit)


def _with_one_reorder(
    problem: NamedProblem, capacity: Any, order: Any, premium: Any, scale: float, plan: Plan | None
) -> Expected:
    # With one reorder, a multiple of the demand is the same problem counted in another unit.
    products = problem.products._replace(on_hand=np.asarray(problem.products.on_hand) / scale)
    arguments = products, problem.demand, np.asarray(capacity) / scale, order / scale
    outcome = jax.device_get(evaluate(*arguments, shortage_premium=premium, **problem.sampling))
    found = Expected.of_outcome(order / scale, outcome)
    if plan is not None:
        return Expected.of(found[:5], plan.expected_cost, plan.expected_profit)
    if premium is None and not isinstance(problem.demand, Scenarios):
        # On the draws that `solve` uses, so that the two agree.
        cost = float(expected_cost(*arguments, **problem.sampling))
        profit = None if found.profit is None else found.profit + found.cost - cost
        found = found._replace(cost=cost, profit=profit)
    return jax.tree.map(lambda each: each * scale, found)._replace(order=order)


def _once(table: Assortment, order: Any, demand: Any, capacity: Any, premium: Any) -> Expected:
    """`played`, for one reorder."""
    arguments = table.products, Scenarios(demand[0]), capacity, order
    return Expected.of_outcome(order, evaluate(*arguments, shortage_premium=premium))


def _scaled(demand: np.ndarray, scale: float, random: np.random.Generator) -> np.ndarray:
    """A multiple of the demand. Whole units stay whole, by rounding up with the right chance."""
    noise = random.random(demand.shape)  # drawn in any case, so that later draws stay the same
    return np.where(demand % 1 == 0, np.floor(demand * scale + noise), demand * scale)


def _batches(problem: NamedProblem) -> Iterator[tuple[np.ndarray, np.random.Generator]]:
    """Demand [periods, paths, products], each with a generator. They are the same on every call."""
    table, periods = problem.assortment, problem.calendar.periods if problem.calendar else 1
    fitting = _BATCH_CELLS / (periods * len(table.lines.skus))
    paths = int(np.clip(2 ** np.floor(np.log2(fitting)), _SMALLEST_BATCH, _MOST_PATHS))
    like = np.empty((paths, len(table.skus)), bool)
    for number in range(max(_FEWEST_PATHS // paths, 1)):
        random = np.random.default_rng(number)
        demand: Any
        if problem.calendar is not None:
            demand = _paths(table.process.split()[1], np.int32(number), like)
        elif isinstance(given := problem.demand, Scenarios):
            weights = np.ones(len(given.draws)) if given.weights is None else given.weights
            ends = np.cumsum(np.asarray(weights, float))
            rows = np.searchsorted(ends / ends[-1], (np.arange(paths) + random.random()) / paths)
            demand = np.asarray(given.values)[None, rows]
        else:
            demand = _scenarios(given, np.int32(number), like)
        yield np.asarray(demand, float), random


@stage
def _paths(process: Process, number: Any, like: Any) -> Array:
    return process.draw(jax.random.key(number), *like.shape).demand[:-1]


@stage
def _scenarios(demand: Demand, number: Any, like: Any) -> Array:
    scores = random_scores(demand, jax.random.key(number), *like.shape)
    return demand.marginal.sampler()(scores)[None]
