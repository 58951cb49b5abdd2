"""`jaxorder allocate`: the in-season orders, once demand is known."""

from pathlib import Path

from jaxorder.cli import flags
from jaxorder.cli.cache import use_cache
from jaxorder.cli.console import DONE, show_summary, show_table


def allocate(
    table: flags.Table,
    /,
    *,
    plan: flags.PlanFile,
    demand: Path,
    capacity: flags.Capacity,
    plan_sheet: flags.PlanSheet = None,
    demand_sheet: str | None = None,
    output: flags.Output = None,
    buying: flags.Buying = flags.BUYING,
    layout: flags.Layout = flags.LAYOUT,
    cache: flags.Cache = True,
) -> int:
    """Share the capacity among in-season orders, now that demand is known.

    Args:
        demand: A file with each sku's demand for the whole season, sales so far included.
        demand_sheet: The sheet to read, if the demand is a workbook.
    """
    units = flags.parse_capacity(capacity)
    limits = buying.keywords()
    use_cache(cache)
    from jaxorder.cli import files, rules
    from jaxorder.cli.reorders import settle
    from jaxorder.report.decision import amount
    from jaxorder.tables.write import TABLE_SUFFIXES

    files.check_outputs([table, plan, demand], (output, TABLE_SUFFIXES))
    assortment = files.read_products(table, layout, None)
    assortment, units = rules.match_factories(assortment, units, "--capacity")
    rules.check_limits(assortment, limits)
    order = files.read_numbers(plan, plan_sheet, assortment.skus, "order", layout)
    known = files.read_numbers(demand, demand_sheet, assortment.skus, "demand", layout)
    rows, summary = settle(assortment, known, units, order)
    summary["broken_rules"] = rules.warn_of_breaches(assortment, order, limits)
    files.write_results(output, rows, summary)

    show_table(rows.sort("reorder", descending=True, maintain_order=True).to_dict())
    money = "cost" if summary["profit"] is None else "profit"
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
            "Demand not met": amount(summary["shortage"]),
            "Units left over": amount(summary["leftover"]),
            f"The season's {money}": amount(summary[money]),
        }
    )
    return DONE
