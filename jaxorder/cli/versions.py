"""`jaxorder compare` and `jaxorder stress`: given first buys, priced as they are."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from jaxorder.cli import flags
from jaxorder.cli.call import call
from jaxorder.cli.console import DONE, say, show_frame, show_summary


def compare(
    table: flags.Table,
    /,
    *,
    plans: Annotated[
        tuple[Path, ...], Parameter(name="--plan", negative=(), consume_multiple=True)
    ],
    capacity: flags.Capacity,
    plan_sheet: flags.PlanSheet = None,
    alpha: flags.Alpha = None,
    information: flags.Information = None,
    output: flags.Output = None,
    bom: flags.Bom = False,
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
    """Show what changed between versions of a first buy, and what that is worth.

    Args:
        plans: A written or edited plan, or a saved season. Give two or more. The others are
            compared with the first.
    """
    result = call("compare", locals())
    from jaxorder.report.text import gain_lines

    first, *_ = result.summary["worth"]
    styles = result.by_style()
    styles = styles.filter(styles["lines_changed"] > 0)
    styles = styles[styles["worth"].abs().arg_sort(descending=True)]
    shown = "order", "change", "lines_changed", "spend_change", "worth"
    if len(styles):
        say(f'\nThe styles that differ from "{first}":')
        show_frame(result, styles.select("plan", "style", *shown))
    _show_totals(result, "plan", shown)
    show_summary(gain_lines(result.summary))
    return DONE


def stress(
    table: flags.Table,
    /,
    *,
    plan: flags.PlanFile,
    capacity: flags.Capacity,
    demand_change: flags.Signed | None = None,
    delay: flags.Signed | None = None,
    capacity_change: flags.Signed | None = None,
    plan_sheet: flags.PlanSheet = None,
    alpha: flags.Alpha = None,
    information: flags.Information = None,
    output: flags.Output = None,
    bom: flags.Bom = False,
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
    """Test a signed first buy against lower demand, later reorders and less capacity.

    Args:
        demand_change: As in -10%, or several as in -20%,-10%,+10%. With none of these three flags,
            demand is 10% lower, reorders are a period later and capacity is 25% less.
        delay: With --reviews, the periods by which every reorder comes later, as in 1 or 1,2.
        capacity_change: As in -25%, or several.
    """
    _show_totals(call("stress", locals()), "case", ())
    return DONE


def _show_totals(result: Any, case: str, by_category: tuple[str, ...]) -> None:
    """Print each case's figures, after those of its categories if there are any to show."""
    import polars as pl

    from jaxorder.report.text import case_figures

    figures = case_figures(result.summary)
    names = list(result.summary["worth"])
    if by_category and result._table.details.of("group"):
        say("By category:")
        groups = result.by_category().filter(pl.col(case) != names[0])
        show_frame(result, groups.select(case, "category", *by_category))
    totals = {name: [*each.values()] for name, each in figures.items()}
    show_frame(result, pl.DataFrame({case: names, **totals}, strict=False))
