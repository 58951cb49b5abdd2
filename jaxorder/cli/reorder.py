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
    season: Path,
    sales: Path,
    stock: Path,
    start: str | None = None,
    capacity: flags.Signed | None = None,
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
        start: The season's first day, as 2026-03-31, from which dated sales are added up by week.
        capacity: This review's capacity, if it is not the one that was planned.
    """
    use_device(device)
    use_cache(cache)
    from jaxorder.cli import files
    from jaxorder.cli.season import capacities
    from jaxorder.report.decision import amount
    from jaxorder.report.rules import with_field
    from jaxorder.report.season import purchase
    from jaxorder.tables.season.sales import read_sales
    from jaxorder.tables.season.saved import read_season
    from jaxorder.tables.season.stock import read_stock
    from jaxorder.tables.write import TABLE_SUFFIXES

    files.check_outputs([table, season, sales, stock], (output, TABLE_SUFFIXES))
    assortment = files.read_products(table, layout, None, reviews=True)
    saved = read_season(season, assortment.skus)
    sold = read_sales(
        sales, assortment.skus, start=start, columns=layout.columns(), decimal=layout.decimal
    )
    held = read_stock(stock, assortment.skus, columns=layout.columns(), decimal=layout.decimal)
    files.tell([*sold.notes, *held.notes], [*sold.warnings, *held.warnings])
    reviews = saved.calendar.reviews
    if len(sold.units) not in reviews:
        raise InputError(
            f"{sales} has {len(sold.units)} periods, which matches no review: they are held after "
            f"{', '.join(map(str, reviews))}. Give the sales of every whole period so far."
        )
    if capacity is None:
        planned = saved.capacity[reviews.index(len(sold.units))].tolist()
        named = zip(saved.factories, planned, strict=False)
        capacity = ",".join(f"{name}={each:f}" for name, each in named) or f"{planned[0]:f}"
    assortment, units, factories = capacities(assortment, capacity, 1)
    products = assortment.products
    products = with_field(products, "pack_size", 1) if products.pack_size is None else products
    policy = saved.policy(products, units.repeat(len(reviews), axis=0))
    sold_out = sold.with_empty_shelves(held.on_hand) & saved.calendar.lost_sales
    with working("Solving"):
        rows, summary = purchase(
            policy, assortment.skus, sold.units, sold_out, held.on_hand, held.on_order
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
    files.write_results(output, bom, assortment, rows, summary)
    show_table(rows.sort("reorder", descending=True, maintain_order=True).to_dict())
    show_summary(lines)
    return DONE
