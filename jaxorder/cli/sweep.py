"""`jaxorder sweep`: plans for a grid of capacities and variability multipliers."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from jaxorder.cli import flags
from jaxorder.cli.cache import use_cache
from jaxorder.cli.console import DONE, NOT_CONVERGED, complain, progress_bar, say, show_table
from jaxorder.cli.device import use_device
from jaxorder.cli.ranges import parse_range
from jaxorder.errors import InputError

if TYPE_CHECKING:
    from jaxorder.solvers.plan import Plan

MOST_ORDERS = 20_000_000  # capacities x alphas x products
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_MOST_COLUMNS = 4


def sweep(
    table: flags.Table,
    /,
    *,
    capacities: flags.Signed,
    alphas: flags.Signed = "1",
    each: bool = False,
    information: flags.Information = None,
    output: flags.Output = None,
    bom: flags.Bom = False,
    plot: Path | None = None,
    buying: flags.Buying = flags.BUYING,
    promising: flags.Promising = flags.PROMISING,
    layout: flags.Layout = flags.LAYOUT,
    forecasting: flags.Forecasting = flags.FORECASTING,
    solving: flags.Solving = flags.SOLVING,
    device: flags.Device = None,
    cache: flags.Cache = True,
) -> int:
    """Find the best orders at every pair of a capacity and a variability.

    Args:
        capacities: In-season capacities, as start:stop:count or a list such as 0,500,inf.
            Factories step together, as in "Porto=0:4000:5,Izmir=2500".
        alphas: Multipliers of every demand's deviation from its mean, written the same way.
        each: Give each product that capacity to itself, instead of sharing it.
        plot: Draw the costs and levels in this PNG, SVG or PDF file.
    """
    given, spreads = flags.parse_capacities(capacities), parse_range("--alphas", alphas)
    limits, promised = buying.keywords(), promising.keywords()
    if each and (limits or promised.keys() - {"service_level"} or isinstance(given, dict)):
        raise InputError(
            "With --each the products share nothing: no factory, --budget or --min-total, and no "
            "promise but a --service-level. Leave out those, or --each."
        )
    where = use_device(device)
    use_cache(cache)
    import jax
    import numpy as np

    import jaxorder as jo
    from jaxorder.cli import files, rules
    from jaxorder.cli.information import with_information
    from jaxorder.cli.method import solving_options
    from jaxorder.cli.promises import with_promises
    from jaxorder.report.decision import check_finite, information_summary
    from jaxorder.report.plots import MOST_PANELS, new_figure, plot_sweep
    from jaxorder.report.promises import stated
    from jaxorder.report.rules import factories_of
    from jaxorder.report.sweep import sweep_table
    from jaxorder.tables.write import TABLE_SUFFIXES, check_rows

    inputs = [table, *forecasting.files()]
    files.check_outputs(inputs, (output, TABLE_SUFFIXES), (plot, _PLOT_SUFFIXES))
    if plot:
        try:
            new_figure()
        except ImportError as cause:
            raise InputError(f"--plot: {cause}") from None
    assortment = files.read_products(
        table, layout, forecasting, largest_alpha=max(spreads), groups="group_budget" in promised
    )
    say(where)
    assortment = with_information(assortment, information)
    assortment, given = rules.match_factories(assortment, given, "--capacities", warn=not each)
    rules.check_limits(assortment, limits)
    assortment, options = with_promises(assortment, promised, factories_of(given))
    promises = stated(options, assortment.groups, factories_of(given))
    points = np.array(list(given.values())).T if isinstance(given, dict) else np.array(given)
    grid = points.reshape(len(points), -1).sum(axis=1).tolist(), spreads
    if plot and isinstance(given, dict) and len(set(grid[0])) < len(points):
        raise InputError(
            "--plot draws against the factories' total capacity, which is the same at several "
            "points. Change --capacities, or use --output."
        )
    skus, products, demand = assortment.skus, assortment.products, assortment.demand
    orders = len(grid[0]) * len(grid[1]) * len(skus)
    if orders > MOST_ORDERS:
        raise InputError(
            f"Capacities x alphas x products is {orders:,}, over the limit of {MOST_ORDERS:,}. "
            "Give fewer --capacities or --alphas."
        )
    if output:
        check_rows(output, orders)
    options |= {} if each else solving_options(assortment, solving, options)
    options |= {**limits, "information": assortment.information}
    with (
        progress_bar(f"Solving {len(grid[0])} x {len(grid[1])} points") as show,
        rules.own_names(assortment),
    ):
        plan = jo.sweep(products, demand, points, spreads, each, progress=show, **options)
    plan = jax.device_get(plan)
    check_finite(plan.expected_cost)

    pictures = {}
    if plot:
        picture = io.BytesIO()
        first = np.asarray(assortment.table_order)[:MOST_PANELS].tolist()
        drawn = {"names": skus, "show": first, "information": assortment.information}
        figure = plot_sweep(plan, products, demand, *grid, **drawn)  # type: ignore[arg-type]
        figure.savefig(picture, format=plot.suffix[1:].lower())
        pictures[plot] = picture.getvalue()
    in_sample = isinstance(demand, jo.Scenarios)
    summary = {"each": each, "converged": bool(plan.converged.all()), "in_sample": in_sample}
    rows = sweep_table(
        plan,
        skus,
        points,
        spreads,
        assortment.factories,
        products.factory,
        "capacity_cost" in options,
    )
    summary |= limits | promises | information_summary(assortment.information)
    files.write_results(output, bom, assortment, assortment.in_table_order(rows), summary, pictures)
    _show_totals(plan, given if isinstance(given, dict) else {"capacity": given}, spreads)
    if "capacity_cost" in options:
        say("These figures leave out the cost of booking. --output writes what each plan books.")
    if products.pack_size is None:
        say(
            "The table has no packs, so these orders are not rounded to whole units as solve's are."
        )
    if in_sample:
        say("These figures are in-sample: each plan was fitted to the scenarios that price it.")
    return _status(plan, *grid, each)


def _show_totals(plan: "Plan", capacities: dict[str, list[float]], alphas: list[float]) -> None:
    from jaxorder.report.curves import evenly

    priced = plan.expected_profit is not None
    money = "Expected profit" if priced else "Expected cost"
    result = plan.expected_cost if plan.expected_profit is None else plan.expected_profit
    shown = evenly(len(alphas), _MOST_COLUMNS)
    for title, field in (("Units to order", plan.order), (money, result)):
        total = field.reshape(len(field), len(alphas), -1).astype(float).sum(axis=-1)
        say(title)
        columns = {f"alpha {alphas[column]:g}": total[:, column].tolist() for column in shown}
        show_table({**capacities, **columns})
    if len(shown) < len(alphas):
        say(f"These are {len(shown)} of the {len(alphas):,} alphas. --output writes them all.")


def _status(plan: "Plan", capacities: list[float], alphas: list[float], each: bool) -> int:
    rows, columns = (~(plan.converged.all(axis=-1) if each else plan.converged)).nonzero()
    if len(rows) == 0:
        return DONE
    complain(
        f"Not converged at {len(rows):,} of {len(capacities) * len(alphas):,} points, the first at "
        f"capacity {capacities[rows[0]]:g} and alpha {alphas[columns[0]]:g}. "
        + ("Set JAX_ENABLE_X64=1 for more precision." if each else "Raise --max-steps.")
    )
    return NOT_CONVERGED
