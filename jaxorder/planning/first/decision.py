"""A plan in whole units, with the further solves that explain it to a buyer."""

import contextlib
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxorder.errors import InputError
from jaxorder.planning.breaches import group_spend, spend
from jaxorder.planning.expected import Expected
from jaxorder.planning.first.reasons import PROMISES, first_reasons, without_each_limit
from jaxorder.planning.pricing import expected_of, keeping_fill_rate
from jaxorder.planning.problem import NamedProblem
from jaxorder.planning.ranges import DemandRange
from jaxorder.planning.spread import Spread
from jaxorder.problem.products import Products
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.season.result import Season
from jaxorder.tables.season.saved import Why

_MOST_CUTS = 10  # of a budget that a split into sizes has exceeded


class UpFront(NamedTuple):
    """Each line's best order if nothing could be reordered, and the expected cost of them all."""

    order: np.ndarray
    cost: float


@dataclass(frozen=True)
class Decision:
    """The best buy for a problem, on the host.

    Attributes:
        plan: That of the products, in which a style's sizes count as one.
        expected, why: What it leads to for each line of the table, and each line's reason.
        up_front: With one reorder, the best plan if nothing could be reordered, and
            `lines_up_front` the same for each line.
        promise_costs: What is lost by each promise, the others staying.
        bad_seasons: Under `risk`, their mean result with this plan and with one that ignores it.
    """

    problem: NamedProblem
    plan: Plan
    expected: Expected
    why: Why
    up_front: Plan | None = None
    lines_up_front: UpFront | None = None
    promise_costs: dict[str, float] = field(default_factory=dict)
    bad_seasons: tuple[float, ...] = ()

    @property
    def skus(self) -> list[str]:
        return self.problem.assortment.skus

    @property
    def products(self) -> Products:
        return self.problem.products

    @property
    def booked(self) -> np.ndarray:
        """The capacity that the plan counts on."""
        if self.problem.keywords.get("capacity_cost") is None:
            return self.problem.capacity
        return np.asarray(self.plan.capacity, float)

    @property
    def lost_by_size(self) -> float:
        """By how much the lines' result is worse than the solver's own figure."""
        plan, profit = self.plan, self.plan.expected_profit
        return (
            -float(plan.expected_cost) if profit is None else float(profit)
        ) - self.expected.result

    def net_result(self, plan: Plan) -> float:
        """A plan's expected profit, or without prices its cost, with any booking paid."""
        fee, profit = self.problem.booking_cost(plan.capacity), plan.expected_profit
        return float(plan.expected_cost) + fee if profit is None else float(profit) - fee

    def spread(self, plan: Plan) -> Spread:
        """A plan's result in each scenario."""
        problem, order, premium = self.problem, plan.order, plan.shortage_premium
        return Spread.of(
            problem.products, problem.demand, plan.capacity, order, premium, problem.sampling
        )

    def bad_season(self, plan: Plan) -> float:
        """A plan's mean result in the tail of the `risk`, with any booking paid."""
        charges = self.problem.booking_cost(plan.capacity) + self.lost_by_size
        if isinstance(plan, Season):
            assert plan.tail_loss is not None
            loss = float(plan.tail_loss) + charges
            return loss if self.products.price is None else -loss
        spread = self.spread(plan)
        return spread.worst(float(self.problem.keywords["risk"].tail)) + spread.sign * charges


def decide(problem: NamedProblem) -> Decision:
    """Solve in whole units, measure the plan, and find what each limit does to it."""
    solved = problem
    if problem.keywords.get("method") == "factors":  # a report's curves then run the same programs
        solved = problem.with_demand(problem.demand.spread(1.0))
    solved, plan, expected = best_buy(solved)
    freer = {}
    for name, each in without_each_limit(solved):
        # Under rules that are barely met, a search can fail where another one succeeded. The limit
        # is then not named, which is no reason to lose the plan.
        with contextlib.suppress(InputError):
            freer[name] = each.solve()
    forecast = DemandRange.of_lines(problem.assortment)
    forecast = forecast._replace(low=forecast.low.clip(0))  # where a normal law reaches below 0
    why = Why(*forecast, first_reasons(solved, plan, freer, expected, forecast.mean))
    decision = Decision(problem, plan, expected, why)
    if problem.calendar is None:
        up_front, without_reorders = _up_front(solved)
        # The gain over ordering up front is right only if both plans are.
        plan = replace(plan, converged=plan.converged & up_front.converged)
        decision = Decision(problem, plan, expected, why, up_front, without_reorders)
    costs, bad_seasons = {}, []
    for name in filter(freer.__contains__, PROMISES):
        costs[name] = max(float(plan.objective) - float(freer[name].objective), 0)
        if name == "risk":  # The risk penalty is not cash, so compare profits.
            costs[name] = abs(decision.net_result(plan) - decision.net_result(freer[name]))
            bad_seasons = [decision.bad_season(each) for each in (plan, freer[name])]
    return replace(decision, promise_costs=costs, bad_seasons=tuple(bad_seasons))


def best_buy(problem: NamedProblem) -> tuple[NamedProblem, Plan, Expected]:
    """The problem as it was solved, its plan, and what that leads to for each line."""

    def solved(own: NamedProblem) -> tuple[Plan, Expected]:
        plan, order = _within_budgets(own)
        return plan, expected_of(own, order, plan.shortage_premium, plan)

    return keeping_fill_rate(_with_usable_stock(problem), solved)


def _within_budgets(problem: NamedProblem) -> tuple[Plan, np.ndarray]:
    """A plan, and its orders by line.

    The solver counts a style at its sizes' average cost, and the split may cost a little more. Any
    budget that this breaks is then lowered by the excess, or by a multiple of it if that recurs.
    """
    keywords, products = problem.keywords, problem.assortment.lines.products
    order = problem.in_sizes((plan := problem.solve()).order)
    limits = {"budget": min(keywords.get(name, np.inf) for name in ("budget", "total_budget"))}
    limits |= {"group_budget": keywords["group_budget"]} if "group_budget" in keywords else {}
    given = dict(limits)
    with contextlib.suppress(InputError):  # the excess then stays, and is warned of
        for tries in range(_MOST_CUTS if problem.assortment.sizes else 0):
            spent: dict[str, Any] = {"budget": spend(products, order)}
            if "group_budget" in limits:
                spent["group_budget"] = group_spend(products, order, len(limits["group_budget"]))
            over = {name: np.maximum(spent[name] - limits[name], 0) for name in limits}
            if not (broken := [name for name in limits if np.any(over[name])]):
                break
            given |= {name: np.maximum(given[name] - 2**tries * over[name], 0) for name in broken}
            plan = problem.with_keywords(
                **{k: x for k, x in given.items() if np.isfinite(x).any()}
            ).solve()
            order = problem.in_sizes(plan.order)
    return plan, order


def _with_usable_stock(problem: NamedProblem) -> NamedProblem:
    """The problem in which a size's stock counts only up to what would be bought of that size.

    A hundred of one size left from last year are no reason to buy fewer of the others.
    """
    table = problem.assortment
    if table.sizes is None or not ((stock := table.lines.products.on_hand) > 0).any():
        return problem
    bare = problem.with_field("on_hand", np.zeros(len(table.skus)))
    for name, idle in (("maximum_order", np.inf), ("fixed_order", np.nan)):
        if getattr(problem.products, name) is not None:
            bare = bare.with_field(name, np.full(len(table.skus), idle))
    try:
        level = np.asarray(bare.solve().order)
    except InputError:  # the promises need the stock
        level = DemandRange.of(table).mean
    usable = np.minimum(stock, np.ceil(table.shared_out(level)))
    return problem.with_field("on_hand", table.added_up(usable))


def _up_front(problem: NamedProblem) -> tuple[Plan, UpFront]:
    """The plan with no reorders, and with no fill rate if that cannot be kept without them."""
    problem = problem.with_field("in_season_cost", np.inf).with_keywords(capacity_cost=None)
    problem = replace(problem, capacity=np.full_like(problem.capacity, np.inf))
    try:
        plan = problem.solve()
    except InputError:
        if "fill_rate" not in problem.keywords:
            raise
        plan = problem.with_keywords(fill_rate=0.0).solve()
    if problem.assortment.sizes is None:
        return plan, UpFront(np.rint(plan.order), float(plan.expected_cost))
    order = problem.in_sizes(plan.order)
    without_capacity = replace(plan, capacity=np.zeros_like(plan.capacity))  # type: ignore[arg-type]
    return plan, UpFront(order, expected_of(problem, order, plan=without_capacity).cost)
