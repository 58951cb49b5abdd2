"""`jaxorder allocate`: the in-season orders, once demand is known or better forecast."""

from pathlib import Path

from jaxorder.cli import flags
from jaxorder.cli.cache import use_cache
from jaxorder.cli.console import DONE, say, show_summary, show_table, working
from jaxorder.cli.device import use_device
from jaxorder.errors import InputError


def allocate(
    table: flags.Table,
    /,
    *,
    plan: flags.PlanFile,
    capacity: flags.Capacity,
    demand: Path | None = None,
    forecast: Path | None = None,
    plan_sheet: flags.PlanSheet = None,
    demand_sheet: str | None = None,
    forecast_sheet: str | None = None,
    model: str | None = None,
    period_correlation: float | None = None,
    first_period: str | None = None,
    last_period: str | None = None,
    season_length: int | None = None,
    interval: float | None = None,
    output: flags.Output = None,
    bom: flags.Bom = False,
    buying: flags.Buying = flags.BUYING,
    layout: flags.Layout = flags.LAYOUT,
    device: flags.Device = None,
    cache: flags.Cache = True,
) -> int:
    """Share the capacity among in-season orders, now that demand is known or better forecast.

    Args:
        demand: A file with each sku's demand for the whole season, sales so far included.
        demand_sheet: The sheet to read, if the demand is a workbook.
        forecast: In place of --demand, an updated forecast of the whole season.
        forecast_sheet: The sheet to read, if the forecast is a workbook.
        model: Whose quantiles to take, if the forecast holds several models.
        period_correlation: The correlation between periods, for quantiles or sds of several.
        first_period: The first period of the forecast to read, as a label or a date.
        last_period: The last one.
        season_length: How many periods of a history add up to one season.
        interval: The chance, in percent, between a lower and an upper column. Prophet's is 80.
    """
    if (demand is None) == (forecast is None):
        raise InputError(
            "Give either --demand, if the season's demand is known, or --forecast, if it is not."
        )
    if demand_sheet and not demand:
        raise InputError("--demand-sheet needs --demand. For a forecast, give --forecast-sheet.")
    update = flags.Forecasting(
        forecast=forecast,
        forecast_sheet=forecast_sheet,
        model=model,
        period_correlation=period_correlation,
        first_period=first_period,
        last_period=last_period,
        season_length=season_length,
        interval=interval,
    )
    units = flags.parse_capacity(capacity)
    limits = buying.keywords()
    where = use_device(device)
    use_cache(cache)
    from jaxorder.cli import files, rules
    from jaxorder.report.reorders import settle
    from jaxorder.report.rules import amount
    from jaxorder.tables.write import TABLE_SUFFIXES

    files.check_outputs([table, plan, demand, forecast], (output, TABLE_SUFFIXES))
    assortment = files.read_products(table, layout, update if update.keywords() else None)
    say(where)
    assortment, units = rules.match_factories(assortment, units, "--capacity")
    rules.check_limits(assortment, limits)
    order, premium = files.read_numbers(plan, plan_sheet, assortment.skus, "order", layout)
    known = (
        files.read_numbers(demand, demand_sheet, assortment.skus, "demand", layout)[0]
        if demand
        else assortment.demand.marginal
    )
    with working("Solving"):
        rows, summary = settle(assortment, known, units, order, premium)
    rows = assortment.in_table_order(rows)
    summary["broken_rules"] = rules.warn_of_breaches(assortment, order, limits)
    files.write_results(output, bom, assortment, rows, summary)

    show_table(rows.sort("reorder", descending=True, maintain_order=True).to_dict())
    prefix, average = ("", "") if demand else ("expected_", ", expected")
    money = "cost" if summary[f"{prefix}profit"] is None else "profit"
    lines, used = {"Units to reorder": amount(summary["units"])}, summary["capacity_used"]
    if isinstance(units, dict):
        for name, limit in units.items():
            lines[f"Capacity used at {name}"] = f"{amount(used[name])} (of {amount(limit)})"
    elif assortment.products.capacity_use is not None:
        lines["Capacity used"] = f"{amount(used)} (of {amount(units)})"
    else:
        lines["Units to reorder"] += f" (capacity {amount(units)})"
    show_summary(
        {
            **lines,
            f"Demand not met{average}": amount(summary[f"{prefix}shortage"]),
            f"Units left over{average}": amount(summary[f"{prefix}leftover"]),
            f"The season's {money}{average}": amount(summary[prefix + money]),
        }
    )
    return DONE
