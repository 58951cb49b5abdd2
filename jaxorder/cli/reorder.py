"""`jaxorder reorder`: this review's purchase, from the sales so far and the stock."""

from pathlib import Path

from jaxorder.cli import flags
from jaxorder.cli.call import call
from jaxorder.cli.console import DONE, show_rows, show_summary

_SHOWN = ("reorder", "sold", "planned_sales", "stock", "on_order", "forecast", "cover", "reason")


def reorder(
    table: flags.Table,
    /,
    *,
    sales: Path,
    stock: Path,
    season: Path | None = None,
    start: str | None = None,
    sales_sheet: str | None = None,
    stock_sheet: str | None = None,
    capacity: flags.Signed | None = None,
    review: int | None = None,
    spent: flags.Signed | None = None,
    history: Path | None = None,
    history_sheet: str | None = None,
    season_length: int | None = None,
    periods: int | None = None,
    features: str | None = None,
    reviews: flags.Signed | None = None,
    lead_time: float | None = None,
    demand_waits: flags.Switch = False,
    output: flags.Output = None,
    bom: flags.Bom = False,
    sending: flags.Sending = flags.SENDING,
    report: Path | None = None,
    buying: flags.Buying = flags.BUYING,
    promising: flags.Promising = flags.PROMISING,
    layout: flags.Layout = flags.LAYOUT,
    device: flags.Device = None,
    memory: flags.Memory = None,
    cache: flags.Cache = True,
) -> int:
    """Find this review's orders, in a season that was planned with --reviews.

    Args:
        season: The file that `jaxorder solve --season` wrote.
        sales: The units sold in each period so far. Their number says which review this is.
        stock: Each sku's stock for the coming period, and its open orders.
        start: The season's first day, as 2026-03-31, from which weeks and due dates are counted.
        sales_sheet: The sheet to read, if the sales are a workbook.
        stock_sheet: Likewise for the stock.
        capacity: This review's, if it is not the one planned. With --reviews, as in solve.
        review: The planned review that this one stands for, if it is held early or late.
        spent: What the earlier reorders cost, if not what the sales and the stock show.
        history: In place of --season: the history that was planned from, to plan from it again.
        history_sheet: As in solve.
        season_length: As in solve.
        periods: As in solve.
        features: As in solve.
        reviews: With --history, as in solve.
        lead_time: The periods that a reorder now takes, in place of the table's or the plan's.
        demand_waits: With --history, as in solve. So are the buying rules and the promises.
        report: Write a page on how the season is going to this .html file.
    """
    week = call("reorder", locals())
    from jaxorder.report.text import standing_lines

    show_rows(week, _SHOWN, largest_first="reorder")
    show_summary(week._headlines() | standing_lines(week._standing, week._table.period_name))
    return DONE
