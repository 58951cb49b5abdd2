"""`jaxorder reorder`: this review's purchase, from the sales so far and the stock."""

from pathlib import Path

from jaxorder.cli import flags
from jaxorder.cli.cache import use_cache
from jaxorder.cli.console import DONE, show_summary, show_table, working
from jaxorder.cli.device import use_device
from jaxorder.errors import InputError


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
    history: Path | None = None,
    history_sheet: str | None = None,
    season_length: int | None = None,
    periods: int | None = None,
    reviews: flags.Signed | None = None,
    lead_time: float | None = None,
    output: flags.Output = None,
    bom: flags.Bom = False,
    layout: flags.Layout = flags.LAYOUT,
    device: flags.Device = None,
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
        history: In place of --season: the history that was planned from, to plan from it again.
        history_sheet: As in solve.
        season_length: As in solve.
        periods: As in solve.
        reviews: With --history, as in solve.
        lead_time: With --history, as in solve.
    """
    if season is None and not (history and reviews and capacity):
        raise InputError(
            "Give the file that jaxorder solve wrote with --season, or the --history, --reviews, "
            "--lead-time and --capacity that it was given."
        )
    if season and (reviews or lead_time is not None):
        raise InputError(f"{season} has the reviews and the lead time. Leave out those, or it.")
    use_device(device)
    use_cache(cache)
    from jaxorder.cli import files, rules
    from jaxorder.cli.season import capacities, plan_season, planned_capacity
    from jaxorder.problem.calendar import Calendar
    from jaxorder.report.rules import amount
    from jaxorder.report.season import purchase
    from jaxorder.tables import Sales, Stock, read_sales, read_stock
    from jaxorder.tables.season.saved import read_season
    from jaxorder.tables.write import TABLE_SUFFIXES

    files.check_outputs([table, season, sales, stock, history], (output, TABLE_SUFFIXES))
    source = flags.Forecasting(
        history=history, history_sheet=history_sheet, season_length=season_length, periods=periods
    )
    sources = (
        (table, layout.sheet),
        (history, history_sheet),
        (sales, sales_sheet),
        (stock, stock_sheet),
    )
    layout, of_history, of_sales, of_stock = files.share_columns(layout, sources)
    assortment = files.read_products(
        table, layout, None if season else source, reviews=True, of_history=of_history
    )

    def so_far(calendar: Calendar) -> tuple[Sales, Stock]:
        with working("Reading"), files.own_flags("--sales-sheet", "sales_sku"):
            sold = read_sales(
                sales,
                assortment.skus,
                start=start,
                periods=calendar.periods,
                columns=of_sales.columns(),
                sheet=sales_sheet,
                decimal=layout.decimal,
                date_order=layout.date_order,
                time_zone=layout.time_zone,
            )
        files.tell(sold.notes, sold.warnings)
        _check_review(sales, len(sold.units), calendar.reviews)
        with working("Reading"), files.own_flags("--stock-sheet", "stock_sku"):
            held = read_stock(
                stock,
                assortment.skus,
                start=sold.start,
                periods=calendar.periods,
                elapsed=len(sold.units),
                period_days=sold.period_days,
                columns=of_stock.columns(),
                sheet=stock_sheet,
                decimal=layout.decimal,
                date_order=layout.date_order,
            )
        files.tell(held.notes, held.warnings)
        return sold, held

    if season is None:
        reviewing = flags.Reviewing(reviews=reviews, lead_time=lead_time)
        planned = plan_season(assortment, capacity or "", reviewing, source, layout)
        sold, held = so_far(planned.calendar)
        with working("Planning the season"), rules.own_names(assortment):
            policy, factories = planned.solve()._policy, planned.factories
    else:
        saved = read_season(season, assortment.skus)
        if history:
            files.tell([f"{season} holds what was learned from {history}."])
        sold, held = so_far(saved.calendar)
        if capacity is None:
            assortment, units, factories = planned_capacity(assortment, saved)
        else:
            assortment, units, factories = capacities(assortment, capacity, len(saved.capacity))
        policy = saved.policy(assortment.products.in_whole_units(), units)
    sold_out = sold.with_empty_shelves(held.on_hand) & policy.rule.calendar.lost_sales
    with working("Solving"):
        rows, summary = purchase(
            policy, assortment.skus, sold.units, sold_out, held.on_hand, held.on_order, held.due
        )
    lines = {"Units to reorder": amount(summary["units"]), "Spend": amount(summary["spend"])}
    for name, used, limit in zip(
        factories or [""], summary["capacity_used"], summary["capacity"], strict=True
    ):
        lines[f"Capacity used{' at ' * bool(name)}{name}"] = f"{amount(used)} (of {amount(limit)})"
    for name in ("capacity", "capacity_used"):
        summary[name] = (
            dict(zip(factories, summary[name], strict=True)) if factories else summary[name][0]
        )
    rows = assortment.in_table_order(rows)
    files.write_results(output, bom, assortment, rows, summary)
    show_table(rows.sort("reorder", descending=True, maintain_order=True).to_dict())
    show_summary(lines)
    return DONE


def _check_review(sales: Path, periods: int, reviews: tuple[int, ...]) -> None:
    """Before any planning, and with the file's name."""
    if periods not in reviews:
        raise InputError(
            f"{sales} has {periods} periods, which matches no review: they are held after "
            f"{', '.join(map(str, reviews))}. Give the sales of every whole period so far."
        )
