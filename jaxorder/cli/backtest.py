"""`jaxorder backtest`: what the plans would have earned in past seasons."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jaxorder.cli import flags
from jaxorder.cli.cache import use_cache
from jaxorder.cli.console import DONE, progress_bar, say, show_table
from jaxorder.cli.device import use_device
from jaxorder.errors import InputError

Switch = Annotated[bool, Parameter(negative=())]


def backtest(
    table: Path | None = None,
    /,
    *,
    capacity: flags.Signed,
    reviews: flags.Signed,
    history: Path | None = None,
    lead_time: float | None = None,
    demand_waits: Switch = False,
    sales_only: Switch = False,
    price: float | None = None,
    cost: float | None = None,
    in_season_cost: float | None = None,
    salvage: float | None = None,
    history_sheet: str | None = None,
    season_length: int | None = None,
    periods: int | None = None,
    output: flags.Output = None,
    bom: flags.Bom = False,
    report: Path | None = None,
    layout: flags.Layout = flags.LAYOUT,
    device: flags.Device = None,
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
        report: Write a page with the results to this .html file.
    """
    table, history = (table, history) if history else (None, table)
    amounts = {"price": price, "cost": cost, "in_season_cost": in_season_cost, "salvage": salvage}
    given = {name: each for name, each in amounts.items() if each is not None}
    if history is None:
        raise InputError("Give past seasons' sales with --history.")
    if table and given:
        raise InputError("Give the costs either in a table or with --price and --cost, not both.")
    relative = "%" in capacity
    if relative and capacity.count("%") != capacity.count("/") + capacity.count(",") + 1:
        raise InputError(f"--capacity {capacity}: give every capacity as a share, or none.")
    where = use_device(device)
    use_cache(cache)
    import polars as pl

    import jaxorder as jo
    from jaxorder.cli import files, rules
    from jaxorder.cli.season import calendar_of, capacities
    from jaxorder.report import backtest as shown
    from jaxorder.tables.history.costs import costs_from, own_costs
    from jaxorder.tables.write import TABLE_SUFFIXES

    files.check_outputs([table, history], (output, TABLE_SUFFIXES), (report, (".html", ".htm")))
    source = flags.Forecasting(
        history=history, history_sheet=history_sheet, season_length=season_length, periods=periods
    )
    own = files.read_products(table, layout, None, reviews=True, groups=True) if table else None
    past = files.read_past(source, layout, own, need_costs=own is None)
    files.tell(past.notes, past.warnings)
    items = own_costs(past, given) if own is None else costs_from(own, past)
    notes = [] if own is None else items.notes
    files.tell([*notes, where], items.warnings)
    reviewing = flags.Reviewing(reviews=reviews, lead_time=lead_time, demand_waits=demand_waits)
    calendar = calendar_of(items, len(past.sales), reviewing)
    items, units, factories = capacities(items, capacity.replace("%", ""), len(calendar.reviews))
    with progress_bar("Playing the seasons") as progress, rules.own_names(items):
        result = jo.backtest(
            items.products,
            capacity=(units if factories else units[:, 0]) / (100 if relative else 1),
            calendar=calendar,
            orders=past.bought,
            relative=relative,
            sales_only=sales_only,
            progress=progress,
            **past.keywords(),
        )
    files.tell([], result.warnings)
    pages = {}
    if report:
        texts = ([*past.notes, *notes], [*past.warnings, *result.warnings])
        cautions = (files.without_folders(each, [history]) for each in texts)
        terms = shown.terms(calendar, capacity, sales_only)
        page = shown.render_backtest(result, past.skus, history.stem, terms, *cautions)
        pages[report] = page.encode(errors="replace")
    summary = {"seasons": result.seasons, "coverage": float(result.held.mean())}
    files.write_results(output, bom, None, pl.DataFrame(result.records()), summary, pages)
    for season in [*([each] for each in result.seasons), *[[]] * (len(result.seasons) > 1)]:
        show_table(shown.columns(result.totals(*season)))
    say(f"{result.verdict()}\n{shown.calibration(result)}")
    return DONE
