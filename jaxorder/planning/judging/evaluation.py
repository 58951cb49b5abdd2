"""Any plan, priced beside the optimum."""

from typing import Any

import numpy as np
import polars as pl

from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.planning.breaches import spend
from jaxorder.planning.expected import reorder_spend
from jaxorder.planning.first.decision import best_buy
from jaxorder.planning.judging.plans import GivenPlan, broken_rules, options_of
from jaxorder.planning.lines import order_columns
from jaxorder.planning.log import Log, stage
from jaxorder.planning.names import own_names
from jaxorder.planning.options import SENDING, Options
from jaxorder.planning.pricing import best_reorders, expected_of
from jaxorder.planning.problem import NamedProblem, read_problem, warn_not_converged
from jaxorder.planning.reading import about_file, table_columns
from jaxorder.planning.result import Orders, check_outputs
from jaxorder.planning.spread import Spread
from jaxorder.tables.files.sources import Source, named_source
from jaxorder.tables.forecast import read_forecast


class Evaluation(Orders):
    """A given first buy, with the best one beside it."""

    _WORDING = "evaluation_lines"


def evaluate(
    table: Source, capacity: Any, plan: Source, held_out: Source | None = None, **options: Any
) -> Evaluation:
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
    given = options_of(options, "held_out_sheet", *SENDING)
    if given.held_out_sheet and held_out is None:
        raise InputError("--held-out-sheet needs a workbook. Name it with --held-out.")
    if held_out is not None and given.reviews is not None:
        raise InputError("--held-out does not go with --reviews, which holds out its own paths.")
    table, plan = named_source("table", table), named_source("plan", plan)
    held_out = named_source("held-out forecast", held_out)
    check_outputs(log := Log(table, plan, held_out, *given.sources), given)
    problem = pricing = read_problem(table, capacity, given, log, held_out=held_out is not None)
    assortment, keywords, products = (
        problem.assortment,
        problem.keywords,
        problem.assortment.lines.products,
    )
    order, premium = signed = GivenPlan.read(plan, problem, given, log)
    if held_out is not None:
        scenarios = _read_held_out(held_out, assortment.skus, given, log)
        pricing = problem.with_demand(scenarios).with_keywords(method="sampled")

    with stage("Solving"), own_names(assortment):
        _, best, optimum = best_buy(problem)
        total, season = assortment.added_up(order), None
        if problem.calendar is not None:
            own = expected_of(problem, order, plan=(season := best_reorders(problem, order)))
        else:
            steered = premium or best.shortage_premium
            own = expected_of(pricing, order, (premium or 0.0) if steered else None)
            if steered or isinstance(pricing.demand, Scenarios):  # on the same draws as the plan
                best_premium = (best.shortage_premium or 0.0) if steered else None
                optimum = expected_of(pricing, optimum.order, best_premium)
    summary: dict[str, Any] = {
        "capacity": problem.by_name(problem.capacity),
        **problem.terms(),
        "units": float(order.sum()),
        "optimal_units": float(optimum.order.sum()),
        "spend": spend(products, order),
        "optimal_spend": spend(products, optimum.order),
        "expected_reorder_spend": round(float(reorder_spend(products, own.reorders).sum()), 2),
        "expected_cost": own.cost,
        "optimal_cost": optimum.cost,
        "expected_profit": None
        if optimum.profit is None
        else optimum.profit + optimum.cost - own.cost,
        "optimal_profit": optimum.profit,
        "loss": own.cost - optimum.cost,
    }
    if "risk" in keywords:
        # The optimum gives up some profit for better bad seasons, so both must be counted.
        bad, penalty = _risk_of(pricing, total, premium, season)
        best_bad, best_penalty = _risk_of(
            pricing, best.order, best.shortage_premium, season and best
        )
        sign = 1 if products.price is None else -1
        summary["bad_season"] = bad + sign * own.size_cost
        summary["optimal_bad_season"] = best_bad + sign * optimum.size_cost
        summary["loss"] += penalty - best_penalty
    if premium or "fill_rate" in keywords:
        summary["fill_rate"] = own.fill_rate
    with own_names(assortment):
        summary["broken_rules"] = broken_rules(problem, own, log)
    summary["converged"] = bool(best.converged)
    summary["in_sample"] = problem.calendar is None and _already_seen(
        problem.demand, pricing.demand, log
    )
    if not best.converged:
        warn_not_converged(log, given)

    orders = {"order": signed.column(), "optimal_order": optimum.order.astype(np.int64)}
    columns = order_columns(assortment, order, products.off_season_cost, problem.delivery)
    rows = pl.DataFrame({"sku": assortment.lines.skus, **orders, **own.columns(), **columns})
    (result := Evaluation(summary, rows, assortment, log))._write(given)
    return result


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
