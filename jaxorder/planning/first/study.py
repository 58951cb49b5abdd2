"""The numbers that the page adds to a decision: its risk, and what would change it."""

import contextlib
import functools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxorder.errors import InputError
from jaxorder.planning.expected import Expected
from jaxorder.planning.first.decision import Decision
from jaxorder.planning.ranges import DemandRange
from jaxorder.planning.spread import Spread
from jaxorder.problem.promises import CVaR
from jaxorder.solvers.evaluate import evaluate
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.solve import solve

_MOST_WORTHS = 6
SOONER = "A {} sooner"
ALPHAS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
_SHARES = np.array([0, 0.1, 0.25, 0.45, 0.7, 1])  # closer together where the curve bends most
_WEIGHTS = (0, 0.15, 0.35, 0.65, 1)
_FARTHEST = 3  # a capacity this many times what can be used would flatten the rest of the curve


class Curve(NamedTuple):
    """The best plan at each of some points, or NaN where a promise is out of reach.

    Only packs of one are ignored.
    """

    at: Float[np.ndarray, " points"]
    result: Float[np.ndarray, " points"]
    order: Float[np.ndarray, "points products"]
    converged: Bool[np.ndarray, " points"]


class Split(NamedTuple):
    """Capacities as one number: the total of those with a limit, which keep their proportions."""

    total: float
    shares: np.ndarray  # infinite for a factory that stays unlimited

    @classmethod
    def of(cls, units: np.ndarray) -> "Split":
        limited = np.isfinite(units)
        if not limited.any():
            return cls(np.inf, np.full(units.shape, 1 / units.size))
        total = float(units[limited].sum())
        return cls(total, units / total if total else np.where(limited, 1 / limited.sum(), np.inf))

    def at(self, total: float) -> np.ndarray:
        unlimited = np.isinf(self.shares) | np.isinf(total)
        return np.where(unlimited, np.inf, np.where(unlimited, 1, self.shares) * total)


class Study(NamedTuple):
    """All that the charts need beyond the decision. The last capacity is infinite."""

    forecast: DemandRange
    spread: Spread
    by_capacity: Curve
    by_alpha: Curve
    by_risk: Curve | None = None  # against the result in a bad season
    by_fill_rate: Curve | None = None

    @classmethod
    def of(cls, decision: Decision) -> "Study":
        problem, split = decision.problem, Split.of(decision.booked)
        pack, keywords = problem.products.pack_size, problem.keywords
        if pack is not None and (np.asarray(pack) == 1).all():
            decision = replace(decision, problem=problem.with_field("pack_size", None))
        planner, forecast = _Planner(decision), DemandRange.of(problem.assortment)

        @functools.cache
        def given(capacity: float, alpha: float) -> Plan | None:
            return planner.plan(split.at(capacity), alpha, capacity_cost=None)

        unlimited = decision.spread(given(np.inf, 1.0) or decision.plan)
        # Where no reorder ever pays, any range shows that the curve is flat.
        usable = unlimited.quantile(unlimited.reordered, 0.95) or max(forecast.mean.sum(), 1)
        capacities = capacity_axis(split.total, usable)
        return cls(
            forecast,
            decision.spread(decision.plan),
            planner.curve(capacities, [given(float(each), 1.0) for each in capacities]),
            planner.curve(ALPHAS, [given(split.total, alpha) for alpha in ALPHAS]),
            _by_risk(decision, planner) if "risk" in keywords else None,
            _by_fill_rate(decision, planner) if "fill_rate" in keywords else None,
        )


def worth_of_reviews(decision: Decision) -> dict[str, float]:
    """What a season would lose without each review's order, and gain by a shorter lead time."""
    problem, calendar, objective = (
        decision.problem,
        decision.problem.calendar,
        decision.plan.objective,
    )
    assert calendar is not None
    worth = {}
    # Each worth takes a plan of its own, so many reviews are closed in runs.
    count = len(calendar.reviews)
    for numbers in np.array_split(np.arange(count), min(count, _MOST_WORTHS)):
        capacity, (first, *rest) = problem.capacity.copy(), np.take(calendar.reviews, numbers)
        capacity[numbers] = 0
        period = problem.assortment.period_name.capitalize()
        name = f"{period}s {first} to {rest[-1]}" if rest else f"{period} {first}"
        with contextlib.suppress(InputError):  # a fill rate may be out of reach without them
            worth[name] = float(replace(problem, capacity=capacity).solve().objective - objective)
    if calendar.longest:
        sooner = calendar.changed(np.maximum(np.asarray(calendar.lead_time) - 1, 0))
        name = SOONER.format(problem.assortment.period_name)
        worth[name] = float(objective - replace(problem, calendar=sooner).solve().objective)
    return worth


class _Planner(NamedTuple):
    """Solves a decision's problem again, with changes."""

    decision: Decision

    def plan(self, capacity: Any, alpha: float = 1.0, **changes: Any) -> Plan | None:
        """The best plan under some changes, or None where the promises are then out of reach."""
        problem = self.decision.problem
        # Spreading by 1 too gives every point the same shape, and so one compilation.
        demand, capacity = problem.demand.spread(alpha), np.asarray(capacity, float)
        try:
            return solve(problem.products, demand, capacity, **problem.keywords | changes)
        except InputError:
            if not self.decision.promise_costs:
                raise
            return None

    def curve(self, at: Any, plans: list[Plan | None], net: bool = False) -> Curve:
        """The curve through some plans. A `net` one has any booking paid."""

        def point(plan: Plan | None) -> tuple[Any, ...]:
            if plan is None:
                return np.nan, np.full(len(self.decision.skus), np.nan), False
            gross = plan.expected_cost if plan.expected_profit is None else plan.expected_profit
            result = self.decision.net_result(plan) if net else float(gross)
            return result, np.asarray(plan.order, float), bool(plan.converged)

        return Curve(np.array(at), *map(np.array, zip(*map(point, plans), strict=True)))


def capacity_axis(capacity: float, usable: float) -> Float[np.ndarray, " points"]:
    """From none to about all that is `usable`, with the plan's own capacity, then infinity."""
    grid = np.array([float(f"{each:.2g}") for each in usable * _SHARES])
    if capacity <= _FARTHEST * usable:
        apart = (grid == 0) | (np.abs(grid - capacity) > 0.04 * usable)
        grid = np.append(grid[apart], capacity)
    return np.unique(np.append(grid, np.inf))


def _by_risk(decision: Decision, planner: _Planner) -> Curve:
    """Plans from one that ignores the bad seasons to one that minds them alone."""
    tail = decision.problem.keywords["risk"].tail
    weights = np.unique(np.array([*_WEIGHTS, decision.problem.keywords["risk"].weight], np.float32))
    plans = [planner.plan(decision.problem.capacity, risk=CVaR(tail, weight)) for weight in weights]
    bad = [np.nan if plan is None else decision.bad_season(plan) for plan in plans]
    return planner.curve(bad, plans, net=True)


def _by_fill_rate(decision: Decision, planner: _Planner) -> Curve:
    """Plans from the fill rate with no promise, through the promised one, to half its shortages."""
    free = planner.plan(decision.problem.capacity, fill_rate=0.0)
    assert free is not None
    arguments = decision.products, decision.problem.demand, free.capacity, free.order
    outcome = evaluate(*arguments, **decision.problem.sampling)
    usual = 1 - Expected.of_outcome(free.order, outcome).fill_rate
    own = min(1 - decision.problem.keywords["fill_rate"], usual)
    shorts = sorted({usual - (usual - own) * each for each in (1 / 3, 2 / 3, 1)} - {usual})[::-1]
    rates = [1 - short for short in (*shorts, *(own * each for each in (0.75, 0.5)))]
    plans = [planner.plan(decision.problem.capacity, fill_rate=rate) for rate in rates]
    return planner.curve(100 * np.array([1 - usual, *rates]), [free, *plans], net=True)
