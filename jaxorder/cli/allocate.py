"""`jaxorder allocate`: the in-season orders, once demand is known or better forecast."""

from pathlib import Path

from jaxorder.cli import flags
from jaxorder.cli.call import call
from jaxorder.cli.console import DONE, show_rows, show_summary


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
    sending: flags.Sending = flags.SENDING,
    buying: flags.Buying = flags.BUYING,
    layout: flags.Layout = flags.LAYOUT,
    device: flags.Device = None,
    memory: flags.Memory = None,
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
    result = call("allocate", locals())
    ends = [start + x for x in ("demand", "shortage", "leftover") for start in ("", "expected_")]
    show_rows(result, ("reorder", "stock", *ends), largest_first="reorder")
    show_summary(result._headlines())
    return DONE
