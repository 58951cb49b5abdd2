"""`jaxorder evaluate`: any plan, priced beside the optimum."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxorder.cli import flags
from jaxorder.cli.cache import use_cache
from jaxorder.cli.console import complain, convergence, say, show_summary, show_table, working
from jaxorder.cli.device import use_device
from jaxorder.errors import InputError

if TYPE_CHECKING:
    from jaxorder.demand.scenarios import Scenarios


def evaluate(
    table: flags.Table,
    /,
    *,
    plan: flags.PlanFile,
    capacity: flags.Capacity,
    held_out: Path | None = None,
    plan_sheet: flags.PlanSheet = None,
    held_out_sheet: str | None = None,
    alpha: flags.Alpha = None,
    information: flags.Information = None,
    output: flags.Output = None,
    bom: flags.Bom = False,
    buying: flags.Buying = flags.BUYING,
    promising: flags.Promising = flags.PROMISING,
    layout: flags.Layout = flags.LAYOUT,
    forecasting: flags.Forecasting = flags.FORECASTING,
    solving: flags.Solving = flags.SOLVING,
    device: flags.Device = None,
    cache: flags.Cache = True,
) -> int:
    """Price any plan beside the optimum.

    Args:
        held_out: Scenarios on which to price both plans. The optimum is fitted without them.
        held_out_sheet: The sheet to read, if the held-out scenarios are a workbook.
    """
    given_capacity = flags.parse_capacity(capacity)
    if held_out_sheet and not held_out:
        raise InputError("--held-out-sheet needs a workbook. Name it with --held-out.")
    limits, promised = buying.keywords(), promising.keywords()
    if "capacity_cost" in promised:
        raise InputError(
            "A given plan has booked its capacity. Give that as --capacity, with no cost."
        )
    where = use_device(device)
    use_cache(cache)
    import numpy as np
    import polars as pl

    import jaxorder as jo
    from jaxorder.cli import files, rules
    from jaxorder.cli.information import with_information
    from jaxorder.cli.method import solving_options
    from jaxorder.cli.promises import with_promises
    from jaxorder.report.decision import (
        check_finite,
        information_summary,
        outcome_columns,
        sampling_of,
        whole_plan,
    )
    from jaxorder.report.promises import broken_promises, fill_rate, stated
    from jaxorder.report.rules import capacity_array, spend
    from jaxorder.tables.write import TABLE_SUFFIXES

    files.check_outputs([table, plan, held_out, *forecasting.files()], (output, TABLE_SUFFIXES))
    assortment = files.read_products(
        table, layout, forecasting, alpha, groups="group_budget" in promised
    )
    say(where)
    assortment = with_information(assortment, information, held_out is not None)
    assortment, matched = rules.match_factories(assortment, given_capacity, "--capacity")
    rules.check_limits(assortment, limits)
    units = capacity_array(matched)
    assortment, options = with_promises(assortment, promised, [])
    options |= solving_options(assortment, solving, options)
    options["information"] = assortment.information
    skus, products, forecast = assortment.skus, assortment.products, assortment.demand
    order, premium = files.read_numbers(plan, plan_sheet, skus, "order", layout)
    judge = _read_held_out(held_out, held_out_sheet, skus, layout) if held_out else forecast

    sampling = sampling_of({**options, "method": "sampled"} if held_out else options)
    with working("Solving"), rules.own_names(assortment):
        best = whole_plan(products, forecast, units, **limits, **options)
        outcome = jo.evaluate(products, judge, units, order, shortage_premium=premium, **sampling)
        unkept = broken_promises(products, forecast, order, outcome, options)
    broken = rules.warn_of_breaches(assortment, order, limits, *unkept)
    given, steered = isinstance(judge, jo.Scenarios), best.shortage_premium
    if given or premium or steered:
        rival = jo.evaluate(
            products, judge, units, best.order, shortage_premium=steered, **sampling
        )
        cost, best_cost, best_profit = outcome.cost, rival.cost, rival.profit
    else:  # on the draws that `solve` uses, so that the two commands agree
        cost = jo.expected_cost(products, judge, units, order, **sampling)
        best_cost, best_profit = best.expected_cost, best.expected_profit
    check_finite([cost, best_cost])
    loss = float(cost) - float(best_cost)
    seen = isinstance(forecast, jo.Scenarios) and given and _already_seen(forecast, judge)
    summary: dict[str, Any] = {
        "capacity": matched,
        **limits,
        **stated(options, assortment.groups, []),
        **information_summary(assortment.information),
        "units": float(order.sum()),
        "optimal_units": float(np.sum(best.order, dtype=float)),
        "spend": spend(products, order),
        "optimal_spend": spend(products, best.order),
        "expected_cost": float(cost),
        "optimal_cost": float(best_cost),
        "expected_profit": None if best_profit is None else float(best_profit) - loss,
        "optimal_profit": None if best_profit is None else float(best_profit),
        "loss": loss,
        **({"fill_rate": fill_rate(outcome)} if premium or "fill_rate" in promised else {}),
        "broken_rules": broken,
        "converged": bool(best.converged),
        "in_sample": seen,
    }
    rows = pl.DataFrame(
        {
            "sku": skus,
            "order": order if (order % 1).any() or order.max() > 2**53 else order.astype(np.int64),
            "optimal_order": np.asarray(best.order, np.int64),
            **outcome_columns(outcome),
        }
    )
    rows = assortment.in_table_order(rows)
    files.write_results(output, bom, assortment, rows, summary)

    show_table(rows.to_dict())
    _show_comparison(summary)
    if broken:
        say(f"\nThis plan breaks rules that the optimum keeps: {', '.join(broken)}.")
    if seen:
        say(
            "\nThese figures are in-sample: the optimum was fitted to the scenarios that price it, "
            "which flatters it.\nFor a fair comparison, give other scenarios to --held-out."
        )
    elif held_out:
        say(f"\nThe optimum was fitted to the forecast. Both plans are priced on {held_out}.")
    return convergence(summary["converged"], solving.tolerance)


def _read_held_out(
    path: Path, sheet: str | None, skus: list[str], layout: flags.Layout
) -> "Scenarios":
    from jaxorder.cli import files
    from jaxorder.demand.scenarios import Scenarios
    from jaxorder.tables.forecast import read_forecast

    columns = files.table_columns(layout)
    try:
        held = read_forecast(
            path, skus, forecast_sheet=sheet, decimal=layout.decimal, columns=columns
        )
    except InputError as error:
        raise files.with_own_flags(error, "--held-out-sheet", "forecast_sku") from None
    if not isinstance(held.demand, Scenarios):
        raise InputError(f"--held-out {path} holds a distribution. Give scenarios or history.")
    files.tell(held.notes, held.warnings)
    return held.demand


def _already_seen(forecast: Any, judge: Any) -> bool:
    """Whether the optimum was fitted to every scenario that judges it. Warns if it was to some."""
    import numpy as np

    fitted = {row.tobytes() for row in np.asarray(forecast.draws)}
    seen = [row.tobytes() in fitted for row in np.asarray(judge.draws)]
    if any(seen) and not all(seen):
        complain(
            f"Warning: {sum(seen):,} of the {len(seen):,} held-out scenarios are also in the "
            "forecast. Unless that is chance, remove them: they flatter the optimum."
        )
    return all(seen)


def _show_comparison(summary: dict[str, Any]) -> None:
    from jaxorder.report.rules import amount

    money = "cost" if summary["expected_profit"] is None else "profit"
    ours, best, loss = summary[f"expected_{money}"], summary[f"optimal_{money}"], summary["loss"]
    share = f" ({abs(loss / best):.2%} of the optimum's {money})" if best else ""
    verdict = "This plan is better by" if loss < 0 else "The optimum is better by"
    show_summary(
        {
            "Units in this plan": amount(summary["units"]),
            "Units in the optimum": amount(summary["optimal_units"]),
            "Spend of this plan": amount(summary["spend"]),
            "Spend of the optimum": amount(summary["optimal_spend"]),
            f"Expected {money} of this plan": amount(ours),
            f"Expected {money} of the optimum": amount(best),
            **(
                {"Fill rate of this plan": f"{summary['fill_rate']:.2%}"}
                if "fill_rate" in summary
                else {}
            ),
            verdict: amount(abs(loss)) + share,
        }
    )
