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
from jaxorder.planning.result import (
    PAGE_SUFFIXES,
    Place,
    Result,
    as_path,
    check_outputs,
    drawing,
    optional_path,
)
from jaxorder.planning.sizes import whole_styles
from jaxorder.problem.features import refuse_conflicts
from jaxorder.solvers.plan import Plan
from jaxorder.tables.files.sources import Source, named_source
from jaxorder.tables.products.details import Details
from jaxorder.tables.write import check_rows

# Capacities x alphas x products: in a table, and in a sweep that is made only for its page.
MOST_ORDERS, _MOST_EXPLORED = 20_000_000, 128_000_000
_MOST_POINTS = 40_000  # on a page
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_OPTIONS = (
    *(*kinds.READING, *kinds.WRITING, *kinds.DEMAND, *kinds.SOLVING, *kinds.LIMITS),
    *(*kinds.PROMISES, *kinds.SEASON),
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
    _title: str
    _plans: list[Plan]  # one for each lead time
    _copies: int  # how many times over a point's capacity is had: once for each product or review

    def to_frame(self) -> pl.DataFrame:
        # The rows are made only now, since they take ten times the memory of the plans.
        assert self._assortment is not None
        skus, factory = self._assortment.skus, self._assortment.products.factory
        _check_size(self.money.size * len(skus), MOST_ORDERS)
        points, tables = np.array(list(self.capacities.values())).T, []
        made = (
            (points[:, 0], (), None) if factory is None else (points, [*self.capacities], factory)
        )
        for lead_time, plan in zip(self.lead_times, self._plans, strict=True):
            booking = "capacity_cost" in self.summary
            rows = sweep_table(plan, skus, made[0], self.alphas, made[1], made[2], booking)
            if lead_time is not None:
                rows = rows.insert_column(2, pl.lit(int(lead_time)).alias("lead_time"))
            tables.append(rows)
        named = replace(self._assortment, details=Details({}, {}))
        return Result({}, pl.concat(tables), named, self._log).to_frame()

    def report(self, path: Place) -> None:
        """Write a page on which to explore the sweep to this .html file."""
        check_outputs(self._log, Options(), (as_path(path), PAGE_SUFFIXES))
        _check_points(self.money.size)
        self._write(Options(), {as_path(path): self._page()})

    def _page(self) -> bytes:
        with stage("Writing the report"):
            return drawing("sweep_page").render_sweep(self._title, self).encode()


def sweep(
    table: Source,
    capacities: Any,
    alphas: Any = 1,
    *,
    each: bool = False,
    lead_times: Any = None,
    plot: Place | None = None,
    report: Place | None = None,
    **options: Any,
) -> Sweep:
    """The best orders at every capacity and every variability. This is `jaxorder sweep`.

    Args:
        capacities: A list, or a mapping from each factory's name to its list.
        alphas: Multipliers of every demand's deviation from its mean.
        each: Give each product the capacity to itself.
        lead_times: With `reviews`, a list of them to sweep as well.
        plot: A .png, .svg or .pdf file in which to draw the costs and levels.
        report: An .html file in which to explore the sweep.

    Example:
        >>> import jaxorder as jo
        >>> jo.planning.sweep("examples/obermeyer.csv", [0, 5000], [0.5, 1]).to_frame().height
        40
    """
    given, plot, report = Options.of(options, *_OPTIONS), optional_path(plot), optional_path(report)
    each = values.switch("--each", each)
    offered, alphas = values.swept_capacities(capacities), values.points("--alphas", alphas)
    if each and isinstance(offered[0], dict):
        raise InputError("With --each the products share nothing, so give no factory a capacity.")
    with own_names():
        refuse_conflicts({"each", *given.in_use} if each else given.in_use)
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
    check_outputs(log, given, (plot, _PLOT_SUFFIXES), (report, PAGE_SUFFIXES))
    if plot is not None:
        try:
            drawing("plots").new_figure()
        except ImportError as cause:
            raise InputError(f"--plot: {cause}") from None

    if given.start is not None and given.reviews is None:
        raise InputError("--start needs --reviews.")
    assortment = whole_styles(read_with_demand(table, given, log, largest_alpha=max(alphas)), log)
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
    count = len(points) * len(alphas) * len(leads)
    only_page = report is not None and given.output is None
    _check_size(count * len(assortment.skus), _MOST_EXPLORED if only_page else MOST_ORDERS)
    if given.output is not None:
        check_rows(given.output, count * len(assortment.skus))
    if report is not None:
        _check_points(count)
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
        **problem.terms(),
    }
    units = np.array([plan.order.sum(axis=-1, dtype=float) for plan in plans])
    field = "expected_cost" if products.price is None else "expected_profit"
    money = np.array([np.atleast_3d(getattr(plan, field)).sum(-1, dtype=float) for plan in plans])
    named = (
        dict(zip(factories, points.T.tolist(), strict=True)) if factories else {"capacity": totals}
    )
    title = table.stem if isinstance(table, Path) else "Sweep"
    copies = len(assortment.skus) if each else 1 if calendar is None else len(calendar.reviews)
    grid_of = named, alphas, leads, units, money
    found = Sweep(summary, pl.DataFrame(), assortment, log, *grid_of, title, plans, copies)
    found._write(given, pictures | ({} if report is None else {report: found._page()}))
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


def _check_size(orders: int, most: int) -> None:
    if orders > most:
        raise InputError(
            f"Capacities x alphas x products is {orders:,}, over the limit of {most:,}. "
            "Give fewer --capacities or --alphas."
        )


def _check_points(points: int) -> None:
    if points > _MOST_POINTS:
        raise InputError(
            f"--report takes up to {_MOST_POINTS:,} points, and this sweep has {points:,}. "
            "Give fewer --capacities or --alphas."
        )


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
        "total_reorder_spend": getattr(plan, "reorder_spend", None),
        "capacity_booked": booked if booking else None,
        "capacity_price": price,
        "budget_price": plan.budget_price,
        "min_total_price": plan.min_total_price,
        "total_budget_price": getattr(plan, "total_budget_price", None),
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
