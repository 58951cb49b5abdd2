"""`jaxorder sweep`: plans for a grid of capacities and variability multipliers."""

from pathlib import Path

from jaxorder.cli import flags
from jaxorder.cli.call import call
from jaxorder.cli.console import say, show_table, status

_MOST_COLUMNS = 4


def sweep(
    table: flags.Table,
    /,
    *,
    capacities: flags.Signed,
    alphas: flags.Signed = "1",
    lead_times: flags.Signed | None = None,
    each: bool = False,
    information: flags.Information = None,
    output: flags.Output = None,
    bom: flags.Bom = False,
    plot: Path | None = None,
    report: Path | None = None,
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
    """Find the best orders at every pair of a capacity and a variability.

    Args:
        capacities: In-season capacities, as start:stop:count or a list such as 0,500,inf.
            Factories step together, as in "Porto=0:4000:5,Izmir=2500".
        alphas: Multipliers of every demand's deviation from its mean, written the same way.
        lead_times: With --reviews, lead times to try as well, written the same way.
        each: Give each product that capacity to itself, instead of sharing it.
        plot: Draw the costs and levels in this PNG, SVG or PDF file.
        report: Write a page on which to explore the sweep to this .html file.
    """
    result = call("sweep", locals())
    from jaxorder.planning.curves import evenly

    products, shown = result._assortment.products, evenly(len(result.alphas), _MOST_COLUMNS)
    money = "Expected cost" if products.price is None else "Expected profit"
    for title, grids in (("Units to order", result.units), (money, result.money)):
        for lead_time, totals in zip(result.lead_times, grids, strict=True):
            say(title if lead_time is None else f"{title}, with a lead time of {lead_time:g}")
            columns = {f"alpha {result.alphas[at]:g}": totals[:, at].tolist() for at in shown}
            show_table({**result.capacities, **columns})
    if len(shown) < len(result.alphas):
        count = len(result.alphas)
        say(f"These are {len(shown)} of the {count:,} alphas. --output writes them all.")
    if "capacity_cost" in result.summary:
        say("These figures leave out the cost of booking. --output writes what each plan books.")
    if products.pack_size is None and reviewing.reviews is None:
        say(
            "The table has no packs, so these orders are not rounded to whole units as solve's are."
        )
    if result.summary["in_sample"]:
        say("These figures are in-sample: each plan was fitted to the scenarios that price it.")
    return status(result.summary)
