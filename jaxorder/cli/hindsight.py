"""`jaxorder hindsight`: the review after a season, of its profit against the plan."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jaxorder.cli import flags
from jaxorder.cli.call import call
from jaxorder.cli.console import DONE, show_frame, show_summary


def hindsight(
    season: Path,
    /,
    *,
    sales: Path,
    orders: Annotated[tuple[Path, ...], Parameter(negative=(), consume_multiple=True)],
    start: str | None = None,
    sales_sheet: str | None = None,
    orders_sheet: str | None = None,
    output: flags.Output = None,
    bom: flags.Bom = False,
    report: Path | None = None,
    layout: flags.Layout = flags.LAYOUT,
    device: flags.Device = None,
    memory: flags.Memory = None,
    cache: flags.Cache = True,
) -> int:
    """Review a finished season: its profit against the plan, from demand and from decisions.

    Args:
        season: The file that `jaxorder solve --season` wrote.
        sales: The units sold in every period of the season.
        orders: What was really ordered: the written first buy and each reorder, or one list of
            skus, units and delivery dates.
        start: The season's first day, as 2026-03-31, if the plan did not have it.
        sales_sheet: The sheet to read, if the sales are a workbook.
        orders_sheet: Likewise for the orders.
        report: Write a page with the review to this .html file.
    """
    result = call("hindsight", locals())
    rows = result.by_category() if result._table.details.of("group") else result.by_style()
    show_frame(result, rows.select(rows.columns[:6]).with_columns(rows[:, 1:6].cast(int)))
    show_summary(result._headlines())
    return DONE
