"""`jaxorder evaluate`: any plan, priced beside the optimum."""

from pathlib import Path

from jaxorder.cli import flags
from jaxorder.cli.call import call
from jaxorder.cli.console import say, show_rows, show_summary, status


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
    sending: flags.Sending = flags.SENDING,
    reviewing: flags.Reviewing = flags.REVIEWING,
    buying: flags.Buying = flags.BUYING,
    promising: flags.Promising = flags.PROMISING,
    layout: flags.Layout = flags.LAYOUT,
    forecasting: flags.Forecasting = flags.FORECASTING,
    solving: flags.Solving = flags.SOLVING,
    device: flags.Device = None,
    memory: flags.Memory = None,
    cache: flags.Cache = True,
) -> int:
    """Price any plan beside the optimum.

    Args:
        held_out: Scenarios on which to price both plans. The optimum is fitted without them.
        held_out_sheet: The sheet to read, if the held-out scenarios are a workbook.
    """
    result = call("evaluate", locals())
    from jaxorder.report.words import rules

    summary, units = result.summary, ("expected_reorder", "expected_leftover", "expected_shortage")
    show_rows(result, ("order", "optimal_order", *units, "fill_rate"))
    show_summary(result._headlines())
    if broken := summary["broken_rules"]:
        say(f"\nThis plan breaks rules that the optimum keeps: {rules(broken)}.")
    if summary["in_sample"]:
        say(
            "\nThese figures are in-sample: the optimum was fitted to the scenarios that price it, "
            "which flatters it.\nFor a fair comparison, give other scenarios to --held-out."
        )
    elif held_out:
        say(f"\nThe optimum was fitted to the forecast. Both plans are priced on {held_out}.")
    return status(summary)
