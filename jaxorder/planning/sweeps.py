"""Plans for a table at every pair of a capacity and a variability."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxorder.analysis.sweeps.sweep import sweep as solve_grid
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
    check_reviews,
    read_with_demand,
    settings,
    with_calendar,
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
    *(*kinds.PROMISES, *kinds.CALENDAR, "curve"),
)


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Result):
    """A row for each capacity, alpha and product.

    Attributes:
        capacities: Each point's, under "capacity" or under each factory's name.
        lead_times: Those that were swept, or else None alone.
        units, money: [lead times, capacities, alphas]: the total order, and the profit or cost.
    """

    capacities: dict[str, list[float]]
    alphas: list[float]
    lead_times: list[Any]
    units: np.ndarray
    money: np.ndarray


def sweep(
    table: Source,
    capacities: Any,
    alphas: Any = 1,
    *,
    each: bool = False,
    lead_times: Any = None,
    plot: Place | None = None,
    **options: Any,
) -> Sweep:
    """The best orders at every capacity and every variability. This is `jaxorder sweep`.

    Args:
        capacities: A list, or a mapping from each factory's name to its list.
        alphas: Multipliers of every demand's deviation from its mean.
        each: Give each product the capacity to itself.
        lead_times: With `reviews`, a list of them to sweep as well.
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
    leads: list[Any] = [None]
    if lead_times is not None:
        leads = values.points("--lead-times", lead_times)
        if given.reviews is None or given.lead_time is not None:
            raise InputError("--lead-times needs --reviews, and takes the place of --lead-time.")
        if plot is not None and len(leads) > 1:
            raise InputError("--plot draws one lead time. Give one, or use --output.")
        given = replace(given, lead_time=leads[0])
    check_reviews(given)
    log = Log(table := named_source("table", table), *given.sources)
    check_outputs(log, given, (plot, _PLOT_SUFFIXES))
    if plot is not None:
        try:
            drawing("plots").new_figure()
        except ImportError as cause:
            raise InputError(f"--plot: {cause}") from None

    assortment = read_with_demand(table, given, log, largest_alpha=max(alphas))
    share, calendar = information(assortment, given.information, log), None
    if given.reviews is not None:
        assortment, calendar = with_calendar(assortment, given, log)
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
    _check_size(len(points) * len(alphas) * len(leads) * len(assortment.skus), given.output)
    if calendar is None:
        keywords |= {
            "information": share,
            **({} if each else settings(assortment, share, given, log)),
        }
    problem = NamedProblem(assortment, points, factories, keywords, calendar)
    products, demand = assortment.products, assortment.demand
    title = f"Solving {len(points)} x {len(alphas)} points"
    with stage(title, measured=True) as progress, own_names(assortment):
        if calendar is None:
            grid = solve_grid(products, demand, points, alphas, each, progress=progress, **keywords)
            plans = [jax.device_get(grid)]
        else:
            plans = _seasons(problem, alphas, leads, given, progress)
    for plan in plans:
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
        "converged": all(plan.converged.all() for plan in plans),
        "in_sample": calendar is None and isinstance(demand, Scenarios),
        **terms(problem),
    }
    booking, tables, units, money = "capacity_cost" in keywords, [], [], []
    for lead_time, plan in zip(leads, plans, strict=True):
        rows = sweep_table(
            plan, assortment.skus, points, alphas, factories, products.factory, booking
        )
        if lead_time is not None:
            rows = rows.insert_column(2, pl.lit(int(lead_time)).alias("lead_time"))
        tables.append(rows)
        result = plan.expected_cost if plan.expected_profit is None else plan.expected_profit
        units.append(plan.order.sum(axis=-1, dtype=float))
        money.append(np.atleast_3d(result).sum(axis=-1, dtype=float))
    named = (
        dict(zip(factories, points.T.tolist(), strict=True)) if factories else {"capacity": totals}
    )
    found = Sweep(
        summary,
        pl.concat(tables),
        assortment,
        log,
        named,
        alphas,
        leads,
        np.array(units),
        np.array(money),
    )
    found._write(given, pictures)
    return found


def _seasons(
    problem: NamedProblem, alphas: list[float], leads: list[Any], options: Options, progress: Any
) -> list[Plan]:
    """A grid of seasons for each lead time, with every review at the point's capacity.

    Their capacities and prices are added up over the reviews.
    """
    calendar, points, keywords = problem.calendar, problem.capacity, dict(problem.keywords)
    assert calendar is not None
    capacities = np.stack([points] * len(calendar.reviews), axis=1)
    if "capacity_cost" in keywords:
        keywords["capacity_cost"] = keywords["capacity_cost"] + np.zeros(capacities.shape[1:])
    grid = solve_grid(
        problem.products.in_whole_units(),
        problem.assortment.process,
        capacities,
        alphas,
        calendar=calendar,
        lead_times=[calendar.lead_time] if leads == [None] else leads,
        progress=progress,
        **keywords | options.given("max_steps"),
    )
    grid = jax.device_get(grid)
    plans = [jax.tree.map(lambda field, at=at: field[:, :, at], grid) for at in range(len(leads))]
    return [
        replace(
            plan, capacity=plan.capacity.sum(axis=2), capacity_price=plan.capacity_price.sum(axis=2)
        )
        for plan in plans
    ]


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
