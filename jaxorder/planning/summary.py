"""A decision as the rows and the summary that are written. docs/tables.md lists their names."""

from typing import Any, cast

import numpy as np
import polars as pl

from jaxorder.checks import as_typed
from jaxorder.demand.scenarios import Scenarios
from jaxorder.model.outcomes import Outcome
from jaxorder.planning.breaches import group_spend, spend
from jaxorder.planning.decision import Decision
from jaxorder.planning.names import group_names
from jaxorder.planning.options import LIMITS, OF_REORDERS
from jaxorder.planning.problem import NamedProblem
from jaxorder.problem.products import Products
from jaxorder.solvers.season.result import Season
from jaxorder.tables.periods.times import as_date

_SEASON_TOLERANCE = 0.01  # the gap from which a season's loose bound is worth a remark

Summary = dict[str, Any]


def rows_of(decision: Decision) -> pl.DataFrame:
    """A row for each product, with its order and what that is expected to lead to."""
    plan: Any = decision.plan
    if decision.outcome is None or decision.up_front is None:
        return season_rows(decision.skus, decision.products, plan.order, plan.course)
    orders = {"order": _whole(plan.order), "newsvendor_order": _whole(decision.up_front.order)}
    premium = {"shortage_premium": float(plan.shortage_premium)} if plan.shortage_premium else {}
    columns = outcome_columns(decision.outcome)
    return pl.DataFrame({"sku": decision.skus, **orders, **columns, **premium})


def season_rows(skus: list[str], products: Products, order: Any, course: Any) -> pl.DataFrame:
    """The rows of a season, from its first order and its expected `Course`."""
    demand = course.demand.sum(axis=0)
    met = np.clip(1 - course.shortage / np.where(demand > 0, demand, 1), 0, 1)
    columns = _expected(course.reorders.sum(axis=0), course.leftover, course.shortage, met)
    money = reorder_spend(products, course.reorders.sum(axis=0)).round(2)
    return pl.DataFrame(
        {"sku": skus, "order": _whole(order), **columns, "expected_reorder_spend": money}
    )


def reorder_spend(products: Products, units: Any) -> np.ndarray:
    """What each product's reorders cost."""
    cost = as_typed(products.in_season_cost)
    return np.asarray(units, float) * np.where(np.isinf(cost), 0, cost)


def outcome_columns(outcome: Outcome) -> dict[str, np.ndarray]:
    """Each product's expected results, under the names that they have in a file."""
    return _expected(outcome.in_season_order, outcome.leftover, outcome.shortage, outcome.fill_rate)


def summary_of(decision: Decision) -> Summary:
    """The headline figures. Those that do not apply to the problem are left out."""
    problem, season = decision.problem, decision.problem.calendar
    plan: Any = decision.plan
    cost, profit = float(plan.expected_cost), plan.expected_profit
    found: Summary = {} if season is None else {"periods": season.periods}
    found["capacity"] = problem.by_name(problem.capacity)
    found["units"] = int(_whole(plan.order).sum())
    found["spend"] = spend(problem.products, plan.order)
    found["expected_cost"] = cost
    found["expected_profit"] = None if profit is None else float(profit)
    if decision.up_front is not None:
        gain = float(decision.up_front.expected_cost) - cost
        found["gain_over_up_front"] = gain - problem.booking_cost(plan.capacity)
    else:
        found["cost_error"] = float(plan.cost_error)
        word = "cost" if profit is None else "profit"
        found[f"{word}_low"], found[f"{word}_high"] = getattr(plan, f"{word}_range").tolist()
        found["expected_reorder"] = float(plan.course.reorders.sum())
    units = plan.course.reorders if decision.outcome is None else decision.outcome.in_season_order
    found["expected_reorder_spend"] = round(float(reorder_spend(problem.products, units).sum()), 2)
    found["capacity_price"] = problem.by_name(plan.capacity_price)
    found |= terms(problem) | _promises(decision)
    for name in (*LIMITS, *OF_REORDERS):
        if (price := getattr(plan, f"{name}_price", None)) is not None:
            found[f"{name}_price"] = float(price)
    found["lower_bound"], found["gap"] = float(plan.lower_bound), float(plan.gap)
    found["bound"] = plan.bound
    found["loose_bound"] = bool(plan.loose and (season is None or plan.gap > _SEASON_TOLERANCE))
    found["converged"] = bool(plan.converged)
    if season is None:
        found["in_sample"] = isinstance(problem.demand, Scenarios)
    if problem.keywords.get("method") == "factors":
        found["method"] = "factors"
    return found


def terms(problem: NamedProblem) -> Summary:
    """The limits, promises and information that a problem was given."""
    keywords = problem.keywords
    found = {name: keywords[name] for name in (*LIMITS, *OF_REORDERS) if name in keywords}
    if problem.start is not None:
        found["start"] = str(as_date(problem.start))
    if "group_budget" in keywords:
        found["group_budget"] = _by_group(problem, keywords["group_budget"])
    if "fill_rate" in keywords:
        found["promised_fill_rate"] = keywords["fill_rate"]
    if (risk := keywords.get("risk")) is not None:
        found |= {f"risk_{name}": float(as_typed(each)) for name, each in vars(risk).items()}
    if (cost := keywords.get("capacity_cost")) is not None:
        listed = cost.tolist()
        by_factory = dict(zip(problem.factories, listed, strict=True)) if cost.ndim else None
        found["capacity_cost"] = by_factory or listed
    if (share := keywords.get("information")) is not None:
        found["information"] = "by product" if np.ndim(share) else float(share)
    return found


def fill_rate(outcome: Outcome) -> float:
    """The share of all units demanded that is sold."""
    sold, short = (np.sum(each, dtype=float) for each in (outcome.sales, outcome.shortage))
    return float(sold / (sold + short)) if sold + short else 1.0


def _promises(decision: Decision) -> Summary:
    """How the plan keeps its promises, and what they cost."""
    problem, plan = decision.problem, cast(Season, decision.plan)  # or a `Plan`, with an outcome
    found: Summary = {}
    if (budgets := problem.keywords.get("group_budget")) is not None:
        spent = group_spend(problem.products, plan.order, len(budgets))
        found["group_spend"] = _by_group(problem, spent)
    if plan.group_budget_price is not None:
        found["group_budget_price"] = _by_group(problem, plan.group_budget_price)
    if plan.fill_rate_price is not None:
        outcome = decision.outcome
        found["fill_rate"] = float(plan.fill_rate) if outcome is None else fill_rate(outcome)
        found["fill_rate_price"] = float(plan.fill_rate_price)
    if decision.bad_seasons:
        found["bad_season"], found["unguarded_bad_season"] = decision.bad_seasons
    if "capacity_cost" in problem.keywords:
        found["capacity_booked"] = problem.by_name(plan.capacity)
        found["booking_cost"] = problem.booking_cost(plan.capacity)
    if found or decision.promise_costs:
        found |= {"promise_cost": decision.promise_costs, "objective": float(plan.objective)}
    return found


def _by_group(problem: NamedProblem, numbers: Any) -> dict[str, float]:
    """By name, the numbers of the categories that have a budget."""
    names, limited = group_names(problem.assortment), np.isfinite(problem.keywords["group_budget"])
    return {names[at]: float(numbers[at]) for at in np.flatnonzero(limited)}


def _expected(*columns: Any) -> dict[str, np.ndarray]:
    names = "expected_reorder", "expected_leftover", "expected_shortage", "fill_rate"
    return {
        name: np.asarray(each, float).round(4) for name, each in zip(names, columns, strict=True)
    }


def _whole(order: Any) -> np.ndarray:
    return np.rint(order).astype(np.int64)
