"""Any plan, priced beside the optimum."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxorder.checks import as_floats
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.model.outcomes import Outcome, expected_cost
from jaxorder.planning import options as kinds
from jaxorder.planning.breaches import breaches, broken_promises, spend, warn_of
from jaxorder.planning.log import Log, stage
from jaxorder.planning.names import own_names
from jaxorder.planning.options import Options
from jaxorder.planning.problem import NamedProblem, check_finite, read_problem, warn_not_converged
from jaxorder.planning.reading import about_file, read_numbers, table_columns
from jaxorder.planning.result import Result, check_outputs
from jaxorder.planning.spread import Spread
from jaxorder.planning.summary import fill_rate, outcome_columns, reorder_spend, terms
from jaxorder.problem.commitment import without_promises
from jaxorder.problem.features import REORDER_LIMITS
from jaxorder.solvers.evaluate import evaluate as outcome_of
from jaxorder.solvers.evaluate import outcome_in_season
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.season.result import Season
from jaxorder.solvers.season.solve import planned, season_problem
from jaxorder.solvers.season.task import MAX_STEPS, Settings
from jaxorder.tables.files.sources import Source, named_source
from jaxorder.tables.forecast import read_forecast

_OPTIONS = (
    *(*kinds.READING, *kinds.WRITING, *kinds.DEMAND, "alpha", *kinds.SOLVING, *kinds.LIMITS),
    *(*kinds.PROMISES, *kinds.SEASON, "plan_sheet", "held_out_sheet"),
)
_EXACT = 2**53  # the largest float64 below which every whole number is one


def evaluate(
    table: Source, capacity: Any, plan: Source, held_out: Source | None = None, **options: Any
) -> Result:
    """Price a plan beside the optimum under the same rules. This is `jaxorder evaluate`.

    Args:
        plan: Each product's first order.
        held_out: Scenarios on which to price both plans. The optimum is fitted without them.

    Example:
        >>> import jaxorder as jo
        >>> table, plan = "examples/season/products.csv", "examples/season/my-plan.csv"
        >>> both = jo.planning.evaluate(table, 800, plan, forecast="examples/season/forecast.csv")
        >>> both.summary["units"], both.summary["loss"] > 0
        (7050.0, True)
    """
    given = Options.of(options, *_OPTIONS)
    if given.held_out_sheet and held_out is None:
        raise InputError("--held-out-sheet needs a workbook. Name it with --held-out.")
    if given.capacity_cost is not None:
        raise InputError(
            "A given plan has booked its capacity. Give that as --capacity, with no cost."
        )
    if held_out is not None and given.reviews is not None:
        raise InputError("--held-out does not go with --reviews, which holds out its own paths.")
    table, plan = named_source("table", table), named_source("plan", plan)
    held_out = named_source("held-out forecast", held_out)
    check_outputs(log := Log(table, plan, held_out, *given.sources), given)
    problem = pricing = read_problem(table, capacity, given, log, held_out=held_out is not None)
    assortment, products, keywords = problem.assortment, problem.products, problem.keywords
    order, premium = read_numbers(plan, given.plan_sheet, assortment.skus, "order", given, log)
    if held_out is not None:
        scenarios = _read_held_out(held_out, assortment.skus, given, log)
        pricing = problem.with_demand(scenarios).with_keywords(method="sampled")

    with stage("Solving"), own_names(assortment):
        best = problem.solve()
        own = None if problem.calendar is None else _season_with(problem, order)
        outcome, cost, best_cost, best_profit = _priced(pricing, order, premium, best, own)
        unkept = broken_promises(products, problem.demand, order, fill_rate(outcome), keywords)
    check_finite([cost, best_cost])
    loss, broken = (
        float(cost) - float(best_cost),
        breaches(products, order, given.budget, given.min_total),
    )
    summary: dict[str, Any] = {
        "capacity": problem.by_name(problem.capacity),
        **terms(problem),
        "units": float(order.sum()),
        "optimal_units": float(np.sum(best.order, dtype=float)),
        "spend": spend(products, order),
        "optimal_spend": spend(products, best.order),
        "expected_reorder_spend": round(
            float(reorder_spend(products, outcome.in_season_order).sum()), 2
        ),
        "expected_cost": float(cost),
        "optimal_cost": float(best_cost),
        "expected_profit": None if best_profit is None else float(best_profit) - loss,
        "optimal_profit": None if best_profit is None else float(best_profit),
        "loss": loss,
    }
    if "risk" in keywords:
        # The optimum gives up some profit for better bad seasons, so both must be counted.
        bad, penalty = _risk_of(pricing, order, premium, own)
        best_bad, best_penalty = _risk_of(pricing, best.order, best.shortage_premium, own and best)
        summary |= {"bad_season": bad, "optimal_bad_season": best_bad}
        summary["loss"] += penalty - best_penalty
    if premium or "fill_rate" in keywords:
        summary["fill_rate"] = fill_rate(outcome)
    summary["broken_rules"] = warn_of([*broken, *unkept], assortment, log)
    summary["converged"] = bool(best.converged)
    summary["in_sample"] = problem.calendar is None and _already_seen(
        problem.demand, pricing.demand, log
    )
    if not best.converged:
        warn_not_converged(log, given)

    whole = not (order % 1).any() and order.max() <= _EXACT
    rows = {
        "sku": assortment.skus,
        "order": order.astype(np.int64) if whole else order,
        "optimal_order": np.asarray(best.order, np.int64),
        **outcome_columns(outcome),
    }
    (result := Result(summary, pl.DataFrame(rows), assortment, log))._write(given)
    return result


def _season_with(problem: NamedProblem, order: Any) -> Season:
    """The best reorders for a given first order. They keep any fill rate that they can."""
    process, names = problem.assortment.process, (*REORDER_LIMITS, "risk")
    assert problem.calendar is not None
    products = without_promises(problem.products.in_whole_units())
    capacity, calendar = problem.capacity, problem.calendar
    settings = Settings.of(None, problem.keywords.get("max_steps", MAX_STEPS), None, None, False)

    def with_terms(*names: str) -> Season:
        given = {name: problem.keywords.get(name) for name in names}
        checked = season_problem(products, process, capacity, calendar, **given)
        return jax.device_get(planned(replace(checked, order=as_floats("order", order)), settings))

    try:
        return with_terms(*names, "fill_rate")
    except InputError:
        return with_terms(*names)


def _priced(
    problem: NamedProblem, order: Any, premium: Any, best: Plan, season: Season | None
) -> tuple[Outcome, Any, Any, Any]:
    """An order's outcome and cost, and the optimum's cost and profit on the same demand."""
    products, capacity, sampling = problem.products, problem.capacity, problem.sampling
    if season is not None:
        money = season.expected_cost, season.expected_profit, season.cost_error
        outcome = outcome_in_season(season.course, *money, None)
        return outcome, outcome.cost, best.expected_cost, best.expected_profit
    arguments, best_premium = (products, problem.demand, capacity), best.shortage_premium
    outcome = outcome_of(*arguments, order, shortage_premium=premium, **sampling)
    if isinstance(problem.demand, Scenarios) or premium or best_premium:
        own = outcome_of(*arguments, best.order, shortage_premium=best_premium, **sampling)
        return outcome, outcome.cost, own.cost, own.profit
    # On the draws that `solve` uses, so that the two agree.
    cost = expected_cost(*arguments, order, **sampling)
    return outcome, cost, best.expected_cost, best.expected_profit


def _risk_of(problem: NamedProblem, order: Any, premium: Any, season: Any) -> tuple[float, float]:
    """An order's mean result in the bad seasons, and the penalty that `risk` puts on it."""
    if season is not None:
        sign = 1 if problem.products.price is None else -1
        return sign * float(season.tail_loss), float(season.objective - season.expected_cost)
    risk, arguments = problem.keywords["risk"], (problem.products, problem.demand, problem.capacity)
    spread = Spread.of(*arguments, order, premium, problem.sampling)
    worst, mean = spread.worst(float(risk.tail)), float(spread.weights @ spread.result)
    return worst, float(risk.weight) * spread.sign * (worst - mean)


def _read_held_out(source: Source, skus: list[str], options: Options, log: Log) -> Scenarios:
    layout = {"decimal": options.decimal, "columns": table_columns(options)}
    with about_file(source, "held_out", sku_field="forecast_sku"):
        held = read_forecast(source, skus, forecast_sheet=options.held_out_sheet, **layout)  # type: ignore[arg-type]
    if not isinstance(held.demand, Scenarios):
        raise InputError(f"--held-out {source} holds a distribution. Give scenarios or history.")
    log.take(held)
    return held.demand


def _already_seen(fitted: Any, priced: Any, log: Log) -> bool:
    """Whether the optimum was fitted to every scenario that prices it. Warns if it was to some."""
    if not isinstance(fitted, Scenarios):
        return False
    known = {row.tobytes() for row in np.asarray(fitted.draws)}
    seen = [row.tobytes() in known for row in np.asarray(priced.draws)]
    if any(seen) and not all(seen):
        log.warn(
            f"{sum(seen):,} of the {len(seen):,} held-out scenarios are also in the forecast. "
            "Unless that is chance, remove them: they flatter the optimum."
        )
    return all(seen)
