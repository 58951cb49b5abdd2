"""Plans for a table at every pair of a capacity and a variability."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxorder.analysis.sweeps import sweep as solve_grid
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.planning import options as kinds
from jaxorder.planning import values
from jaxorder.planning.demand import information
from jaxorder.planning.log import Log, stage
from jaxorder.planning.names import by_factory, own_names
from jaxorder.planning.options import Options
from jaxorder.planning.problem import (
    NamedProblem,
    check_finite,
    read_with_demand,
    settings,
    with_rules,
)
from jaxorder.planning.result import Place, Result, check_outputs, drawing, optional_path
from jaxorder.planning.summary import terms
from jaxorder.problem.features import refuse_conflicts
from jaxorder.solvers.plan import Plan
from jaxorder.tables.files.sources import Source, named_source
from jaxorder.tables.write import check_rows

MOST_ORDERS = 20_000_000  # capacities x alphas x products
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_OPTIONS = (
    *(*kinds.READING, *kinds.WRITING, *kinds.DEMAND, *kinds.SOLVING, *kinds.LIMITS),
    *kinds.PROMISES,
)


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Result):
    """A row for each capacity, alpha and product.

    Attributes:
        capacities: Each point's, under "capacity" or under each factory's name.
        units, money: [capacities, alphas]: the total order, and the profit or else the cost.
    """

    capacities: dict[str, list[float]]
    alphas: list[float]
    units: np.ndarray
    money: np.ndarray


def sweep(
    table: Source,
    capacities: Any,
    alphas: Any = 1,
    *,
    each: bool = False,
    plot: Place | None = None,
    **options: Any,
) -> Sweep:
    """The best orders at every capacity and every variability. This is `jaxorder sweep`.

    Args:
        capacities: A list, or a mapping from each factory's name to its list.
        alphas: Multipliers of every demand's deviation from its mean.
        each: Give each product the capacity to itself.
        plot: A .png, .svg or .pdf file in which to draw the costs and levels.

    Example:
        >>> import jaxorder as jo
        >>> jo.planning.sweep("examples/obermeyer.csv", [0, 5000], [0.5, 1]).to_frame().height
        40
    """
    given, plot = Options.of(options, *_OPTIONS), optional_path(plot)
    each = values.switch("--each", each)
    offered, alphas = values.swept_capacities(capacities), values.points("--alphas", alphas)
    if each and isinstance(offered[0], dict):
        raise InputError("With --each the products share nothing, so give no factory a capacity.")
    with own_names():
        refuse_conflicts({"each", *given.features} if each else given.features)
    log = Log(table := named_source("table", table), *given.sources)
    check_outputs(log, given, (plot, _PLOT_SUFFIXES))
    if plot is not None:
        try:
            drawing("plots").new_figure()
        except ImportError as cause:
            raise InputError(f"--plot: {cause}") from None

    assortment = read_with_demand(table, given, log, largest_alpha=max(alphas))
    share = information(assortment, given.information, log)
    assortment, points, factories = by_factory(
        assortment, offered, "--capacities", None if each else log
    )
    assortment, keywords = with_rules(assortment, factories, given, log)
    totals = points.reshape(len(points), -1).sum(axis=1).tolist()
    if plot is not None and factories and len(set(totals)) < len(points):
        raise InputError(
            "--plot draws against the factories' total capacity, which is the same at several "
            "points. Change --capacities, or use --output."
        )
    _check_size(len(points) * len(alphas) * len(assortment.skus), given.output)
    keywords |= {"information": share, **({} if each else settings(assortment, share, given, log))}
    products, demand = assortment.products, assortment.demand
    title = f"Solving {len(points)} x {len(alphas)} points"
    with stage(title, measured=True) as progress, own_names(assortment):
        plan = solve_grid(products, demand, points, alphas, each, progress=progress, **keywords)
    plan = jax.device_get(plan)
    check_finite(plan.expected_cost)
    _warn_if_not_converged(plan, totals, alphas, each, log)

    pictures = {}
    if plot is not None:
        plots, picture = drawing("plots"), io.BytesIO()
        first = np.asarray(assortment.table_order)[: plots.MOST_PANELS].tolist()
        shown = {"names": assortment.skus, "show": first, "information": share}
        figure = plots.plot_sweep(plan, products, demand, totals, alphas, **shown)
        figure.savefig(picture, format=plot.suffix[1:].lower())
        pictures[plot] = picture.getvalue()
    summary = {
        "each": each,
        "converged": bool(plan.converged.all()),
        "in_sample": isinstance(demand, Scenarios),
        **terms(NamedProblem(assortment, points, factories, keywords)),
    }
    booking = "capacity_cost" in keywords
    rows = sweep_table(plan, assortment.skus, points, alphas, factories, products.factory, booking)
    money = plan.expected_cost if plan.expected_profit is None else plan.expected_profit
    units, money = (np.atleast_3d(field).sum(axis=-1, dtype=float) for field in (plan.order, money))
    named = (
        dict(zip(factories, points.T.tolist(), strict=True)) if factories else {"capacity": totals}
    )
    result = Sweep(summary, rows, assortment, log, named, alphas, units, money)
    result._write(given, pictures)
    return result


def _check_size(orders: int, output: Path | None) -> None:
    if orders > MOST_ORDERS:
        raise InputError(
            f"Capacities x alphas x products is {orders:,}, over the limit of {MOST_ORDERS:,}. "
            "Give fewer --capacities or --alphas."
        )
    if output is not None:
        check_rows(output, orders)


def _warn_if_not_converged(
    plan: Plan, capacities: list[float], alphas: list[float], each: bool, log: Log
) -> None:
    rows, columns = (~(plan.converged.all(axis=-1) if each else plan.converged)).nonzero()
    if len(rows):
        remedy = "Set JAX_ENABLE_X64=1 for more precision." if each else "Raise --max-steps."
        log.warn(
            f"Not converged at {len(rows):,} of {len(capacities) * len(alphas):,} points, the "
            f"first at capacity {capacities[rows[0]]:g} and alpha {alphas[columns[0]]:g}. {remedy}"
        )


def sweep_table(
    plan: Plan,
    skus: Sequence[str],
    capacities: Any,
    alphas: Sequence[float],
    factories: Sequence[str] = (),
    factory: Any = None,
    booking: bool = False,
) -> pl.DataFrame:
    """A row for each capacity, alpha and product of a sweep, nested in that order.

    With `factory`, each product's place in `factories`, `capacities` has a column for each.
    """
    shape = plan.order.shape
    capacity, alpha, product = np.indices(shape).reshape(3, -1)
    # The names warn against adding up a figure that every product's row repeats.
    whose = "expected" if plan.expected_cost.shape == shape else "total"
    price, made = np.asarray(plan.capacity_price), {}
    booked = np.asarray(plan.capacity) if booking else price
    if factory is not None:
        place, capacities = np.asarray(factory, int), np.asarray(capacities)
        made = {
            "factory": pl.Series(factories).gather(place[product]),
            "factory_capacity": capacities[capacity, place[product]],
        }
        price, booked, capacities = price[..., place], booked[..., place], capacities.sum(axis=1)
    fields = {
        "order": plan.order,
        "level": plan.level,
        f"{whose}_cost": plan.expected_cost,
        f"{whose}_profit": plan.expected_profit,
        "capacity_booked": booked if booking else None,
        "capacity_price": price,
        "budget_price": plan.budget_price,
        "min_total_price": plan.min_total_price,
        "fill_rate_price": plan.fill_rate_price,
        "gap": plan.gap,
        "converged": plan.converged,
    }
    return pl.DataFrame(
        {
            "capacity": np.take(capacities, capacity),
            "alpha": np.take(alphas, alpha),
            "sku": pl.Series(skus).gather(product),
            **made,
            **{
                name: np.broadcast_to(np.atleast_3d(field), shape).ravel()
                for name, field in fields.items()
                if field is not None
            },
        }
    )
