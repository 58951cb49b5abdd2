"""`jaxorder backtest`: what the plans would have earned in past seasons."""

from pathlib import Path

from jaxorder.cli import flags
from jaxorder.cli.call import call
from jaxorder.cli.console import DONE, say, show_table


def backtest(
    table: Path | None = None,
    /,
    *,
    capacity: flags.Signed,
    reviews: flags.Signed,
    history: Path | None = None,
    lead_time: float | None = None,
    demand_waits: flags.Switch = False,
    sales_only: flags.Switch = False,
    price: float | None = None,
    cost: float | None = None,
    in_season_cost: float | None = None,
    salvage: float | None = None,
    history_sheet: str | None = None,
    season_length: int | None = None,
    periods: int | None = None,
    features: str | None = None,
    output: flags.Output = None,
    bom: flags.Bom = False,
    report: Path | None = None,
    buying: flags.Buying = flags.BUYING,
    promising: flags.Promising = flags.PROMISING,
    layout: flags.Layout = flags.LAYOUT,
    device: flags.Device = None,
    memory: flags.Memory = None,
    cache: flags.Cache = True,
) -> int:
    """Plan each past season from those before it, and play it on what really sold.

    Args:
        table: Products whose costs and rules the past ones take, by sku or else by group.
        capacity: Each review's own, as in solve. Or a share of a season's usual demand, as in 15%.
        reviews: Reorder after this many periods, as in 2,4,6.
        history: Past seasons' sales, by product and period.
        lead_time: The periods that a reorder takes, in place of the table's column.
        demand_waits: Demand that cannot be met waits until the season's end, and is not lost.
        sales_only: Reviews see no demand beyond a stockout.
        price: For every past product, in place of a table or the history's own column.
        cost: Likewise.
        in_season_cost: Likewise.
        salvage: Likewise.
        history_sheet: The sheet to read, if the history is a workbook.
        season_length: Cut a history with no seasons into ones of this many periods.
        periods: How many of each past product's periods make its season.
        features: Columns of the history to learn from, as in price,fabric,colour.
        report: Write a page with the results to this .html file.
    """
    if history is None:  # the one file is then the history
        table, history = None, table
    played = call("backtest", locals()).backtest
    from jaxorder.report.backtest import calibration, columns, rivals

    for season in played.seasons:
        show_table(columns(played.totals(season)))
    if len(played.seasons) > 1:
        show_table(columns(played.totals()))
    say("\n".join(f'"{way}" {text}' for way, text in rivals(played).items()))
    say(f"\n{played.verdict()}\n{calibration(played)}")
    return DONE
