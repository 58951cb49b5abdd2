"""`jaxorder sweep`: plans for a grid of capacities and variability multipliers."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from jaxorder.cli.cache import use_cache
from jaxorder.cli.console import DONE, NOT_CONVERGED, complain, progress_bar, show_table
from jaxorder.cli.ranges import parse_range
from jaxorder.errors import InputError

if TYPE_CHECKING:
    from jaxorder.solvers.plan import Plan

# A negative number should be refused as such, and not as an unknown flag.
Range = Annotated[str, Parameter(allow_leading_hyphen=True)]
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_MOST_COLUMNS = 4


def sweep(
    table: Path,
    /,
    *,
    capacities: Range,
    alphas: Range = "1",
    each: bool = False,
    correlation: float | None = None,
    output: Path | None = None,
    plot: Path | None = None,
    tolerance: float = 1e-5,
    max_steps: int = 10_000,
    cache: bool = True,
) -> int:
    """Find the best orders at every pair of a capacity and a variability.

    Args:
        table: A CSV file with a row for each product.
        capacities: In-season capacities, as start:stop:count or a list such as 0,500,inf.
        alphas: Multipliers of every demand's deviation from its mean, written the same way.
        each: Give each product that capacity to itself, instead of sharing it.
        correlation: The correlation of demand between every pair of products.
        output: Write a row for each capacity, alpha and product to this CSV file.
        plot: Draw the costs and levels in this PNG, SVG or PDF file.
        tolerance: The relative gap at which a plan for a shared capacity counts as optimal.
        max_steps: The most optimiser steps to take at each point.
        cache: Keep compiled code on disk, so that the next run starts quickly.
    """
    grid = (
        parse_range("--capacities", capacities, allow_infinite=True),
        parse_range("--alphas", alphas),
    )
    use_cache(cache)
    import jax

    import jaxorder as jo
    from jaxorder.report.plots import new_figure, plot_sweep
    from jaxorder.tables.assortment import read_assortment
    from jaxorder.tables.write import check_output, replacing, sweep_table, write_table

    if output:
        check_output(output, [table])
    if plot:
        check_output(plot, [table], _PLOT_SUFFIXES)
        try:
            new_figure()
        except ImportError as cause:
            raise InputError(f"--plot: {cause}") from None
    assortment = read_assortment(table)
    products, law = assortment.products, assortment.demand
    demand = law if correlation is None else jo.Correlated(law, correlation)
    with progress_bar(f"Solving {len(grid[0])} x {len(grid[1])} points") as show:
        plan = jo.sweep(
            products, demand, *grid, each, tolerance=tolerance, max_steps=max_steps, progress=show
        )
    plan = jax.device_get(plan)
    if output:
        write_table(sweep_table(plan, assortment.skus, *grid), output)
    if plot:
        figure = plot_sweep(plan, products, demand, *grid, names=assortment.skus)
        with replacing(plot) as scratch:
            figure.savefig(scratch)
    _show_totals(plan, *grid)
    return _status(plan, *grid, each)


def _show_totals(plan: "Plan", capacities: list[float], alphas: list[float]) -> None:
    from jaxorder.report.curves import evenly

    priced = plan.expected_profit is not None
    money = "Expected profit" if priced else "Expected cost"
    result = plan.expected_cost if plan.expected_profit is None else plan.expected_profit
    shown = evenly(len(alphas), _MOST_COLUMNS)
    for title, field in (("Units to order", plan.order), (money, result)):
        total = field.reshape(len(capacities), len(alphas), -1).astype(float).sum(axis=-1)
        print(title)
        columns = {f"alpha {alphas[column]:g}": total[:, column].tolist() for column in shown}
        show_table({"capacity": capacities, **columns})
    if len(shown) < len(alphas):
        print(f"These are {len(shown)} of the {len(alphas):,} alphas. --output writes them all.")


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
