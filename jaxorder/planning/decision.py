"""A plan in whole units, with the further solves that explain it to a buyer."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import jax
import numpy as np

from jaxorder.errors import InputError
from jaxorder.model.outcomes import Outcome
from jaxorder.planning.problem import NamedProblem
from jaxorder.planning.spread import Spread
from jaxorder.problem.products import Products
from jaxorder.problem.promises import CVaR
from jaxorder.solvers.evaluate import evaluate
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.season.result import Season


@dataclass(frozen=True)
class Decision:
    """The best buy for a problem, on the host.

    Attributes:
        outcome: With one reorder, what the plan leads to. A season has its own `course`.
        up_front: With one reorder, the best plan if nothing could be reordered.
        promise_costs: What is lost by each promise, the others staying.
        bad_seasons: Under `risk`, their mean result with this plan and with one that ignores it.
    """

    problem: NamedProblem
    plan: Plan
    outcome: Outcome | None = None
    up_front: Plan | None = None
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
        if isinstance(plan, Season):
            assert plan.tail_loss is not None
            loss = float(plan.tail_loss) + self.problem.booking_cost(plan.capacity)
            return loss if self.products.price is None else -loss
        spread = self.spread(plan)
        worst = spread.worst(float(self.problem.keywords["risk"].tail))
        return worst + spread.sign * self.problem.booking_cost(plan.capacity)


def decide(problem: NamedProblem) -> Decision:
    """Solve in whole units, measure the plan, and find what each promise costs."""
    solved = problem
    if problem.keywords.get("method") == "factors":  # a report's curves then run the same programs
        solved = problem.with_demand(problem.demand.spread(1.0))
    decision = Decision(problem, plan := solved.solve())
    if problem.calendar is None:
        up_front = _up_front(solved)
        arguments = solved.products, solved.demand, plan.capacity, plan.order
        outcome = evaluate(*arguments, shortage_premium=plan.shortage_premium, **solved.sampling)
        # The gain over ordering up front is right only if both plans are.
        plan = replace(plan, converged=plan.converged & up_front.converged)
        decision = Decision(problem, plan, jax.device_get(outcome), up_front)
    costs, bad_seasons = {}, []
    for name, freer in _without_each_promise(solved):
        other = freer.solve()
        costs[name] = max(float(plan.objective) - float(other.objective), 0)
        if name == "risk":  # The risk penalty is not cash, so compare profits.
            costs[name] = abs(decision.net_result(plan) - decision.net_result(other))
            bad_seasons = [decision.bad_season(each) for each in (plan, other)]
    return replace(decision, promise_costs=costs, bad_seasons=tuple(bad_seasons))


def _up_front(problem: NamedProblem) -> Plan:
    """The plan with no reorders, and with no fill rate if that cannot be kept without them."""
    problem = problem.with_field("in_season_cost", np.inf).with_keywords(capacity_cost=None)
    problem = replace(problem, capacity=np.full_like(problem.capacity, np.inf))
    try:
        return problem.solve()
    except InputError:
        if "fill_rate" not in problem.keywords:
            raise
        return problem.with_keywords(fill_rate=0.0).solve()


def _without_each_promise(problem: NamedProblem) -> Iterator[tuple[str, NamedProblem]]:
    """Each promise, and the problem in which it binds nothing.

    The promise is given an idle value and not removed, so that no other program is compiled.
    """
    for name, idle in (("service_level", 0), ("fixed_order", np.nan)):
        if (own := getattr(problem.products, name)) is not None:
            yield name, problem.with_field(name, np.full(own.shape, idle))
    if (budgets := problem.keywords.get("group_budget")) is not None:
        yield "group_budget", problem.with_keywords(group_budget=budgets + np.inf)
    if "total_budget" in problem.keywords:
        yield "total_budget", problem.with_keywords(total_budget=np.inf)
    if "fill_rate" in problem.keywords:
        yield "fill_rate", problem.with_keywords(fill_rate=0.0)
    if (risk := problem.keywords.get("risk")) is not None:
        yield "risk", problem.with_keywords(risk=CVaR(risk.tail, 0))
