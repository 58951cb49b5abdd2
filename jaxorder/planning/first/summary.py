"""A decision as the rows and the summary that are written. docs/tables.md lists their names."""

from typing import Any, cast

import numpy as np
import polars as pl

from jaxorder.demand.scenarios import Scenarios
from jaxorder.planning.breaches import group_spend, spend
from jaxorder.planning.expected import Expected, reorder_spend
from jaxorder.planning.first.decision import Decision
from jaxorder.planning.lines import Delivery, buyer_forecast, margin, order_columns
from jaxorder.planning.options import LIMITS, OF_REORDERS
from jaxorder.planning.result import money_word
from jaxorder.solvers.season.result import Season
from jaxorder.tables import Assortment
from jaxorder.tables.season.saved import Why

_SEASON_TOLERANCE = 0.01  # the gap from which a season's loose bound is worth a remark

Summary = dict[str, Any]


def rows_of(decision: Decision) -> pl.DataFrame:
    """A row for each line, with its order, what that is expected to lead to, and its reason."""
    problem, premium = decision.problem, decision.plan.shortage_premium
    rows = first_rows(problem.assortment, decision.expected, decision.why, problem.delivery)
    if (up_front := decision.lines_up_front) is not None:
        rows = rows.insert_column(2, pl.Series("newsvendor_order", _whole(up_front.order)))
        if premium:
            after = rows.get_column_index("fill_rate") + 1
            rows = rows.insert_column(after, pl.lit(float(premium)).alias("shortage_premium"))
    return rows


def first_rows(
    table: Assortment, expected: Expected, why: Why | None, delivery: Delivery
) -> pl.DataFrame:
    """The rows of a first buy, as far as a saved season has them."""
    lines, order = table.lines, _whole(expected.order)
    columns: dict[str, Any] = {"sku": lines.skus, "order": order, **expected.columns()}
    if expected.course is not None:
        money = reorder_spend(lines.products, expected.reorders)
        columns["expected_reorder_spend"] = money.round(2)
    columns |= order_columns(table, order, lines.products.off_season_cost, delivery)
    columns |= buyer_forecast(table)
    if why is not None:
        columns |= {name: np.round(each, 1) + 0.0 for name, each in why.figures().items()}
        columns["margin"] = margin(lines.products, lines.products.off_season_cost)
        columns["reason"] = why.reason
    return pl.DataFrame(columns)


def summary_of(decision: Decision) -> Summary:
    """The headline figures. Those that do not apply to the problem are left out."""
    problem, season, expected = decision.problem, decision.problem.calendar, decision.expected
    plan: Any = decision.plan
    products = problem.assortment.lines.products
    found: Summary = {} if season is None else {"periods": season.periods}
    found["capacity"] = problem.by_name(problem.capacity)
    found["units"] = int(_whole(expected.order).sum())
    found["spend"] = spend(products, expected.order)
    found["expected_cost"], found["expected_profit"] = expected.cost, expected.profit
    if (up_front := decision.lines_up_front) is not None:
        gain = up_front.cost - expected.cost
        found["gain_over_up_front"] = gain - problem.booking_cost(plan.capacity)
    else:
        found["cost_error"], word = float(plan.cost_error), money_word(products)
        shift = decision.lost_by_size * (1 if word == "cost" else -1)
        ends = np.asarray(getattr(plan, f"{word}_range"), float) + shift
        found[f"{word}_low"], found[f"{word}_high"] = ends.tolist()
        found["expected_reorder"] = float(expected.reorders.sum())
    later = reorder_spend(products, expected.reorders).sum()
    found["expected_reorder_spend"] = round(float(later), 2)
    found["capacity_price"] = problem.by_name(plan.capacity_price)
    found |= problem.terms() | _promises(decision)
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
    if problem.assortment.sizes is not None:
        found["size_cost"] = expected.size_cost
    return found


def _promises(decision: Decision) -> Summary:
    """How the plan keeps its promises, and what they cost."""
    problem, plan = decision.problem, cast(Season, decision.plan)  # or a `Plan` of one reorder
    found: Summary = {}
    if (budgets := problem.keywords.get("group_budget")) is not None:
        products, order = problem.assortment.lines.products, decision.expected.order
        found["group_spend"] = problem.by_group(group_spend(products, order, len(budgets)))
    if plan.group_budget_price is not None:
        found["group_budget_price"] = problem.by_group(plan.group_budget_price)
    if plan.fill_rate_price is not None:
        found["fill_rate"] = decision.expected.fill_rate
        found["fill_rate_price"] = float(plan.fill_rate_price)
    if decision.bad_seasons:
        found["bad_season"], found["unguarded_bad_season"] = decision.bad_seasons
    if "capacity_cost" in problem.keywords:
        found["capacity_booked"] = problem.by_name(plan.capacity)
        found["booking_cost"] = problem.booking_cost(plan.capacity)
    if found or decision.promise_costs:
        found |= {"promise_cost": decision.promise_costs, "objective": float(plan.objective)}
    return found


def _whole(order: Any) -> np.ndarray:
    return np.rint(order).astype(np.int64)
