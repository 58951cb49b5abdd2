"""Plans over a grid of capacities and variability multipliers."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float

from jaxorder.analysis.sweeps.mixing import mixed_plans, sheets_to_mix
from jaxorder.analysis.sweeps.points import Common, Points, Progress, solve_points
from jaxorder.analysis.sweeps.seasons import sweep_seasons
from jaxorder.arrays import is_eager
from jaxorder.checks import (
    Numbers,
    as_floats,
    common_shape,
    enforce,
    not_negative,
    on_host,
)
from jaxorder.compiled import stage
from jaxorder.demand.base import Demand, alpha_requirements
from jaxorder.demand.information import as_information, information_requirements
from jaxorder.demand.processes.base import Process
from jaxorder.demand.scenarios import Scenarios
from jaxorder.demand.scores import Method
from jaxorder.devices import in_a_line
from jaxorder.errors import InputError
from jaxorder.hardware import memory_errors
from jaxorder.labels import checks_labels
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.features import ONE_REORDER, refuse_conflicts
from jaxorder.problem.limits import Limits, ReorderLimits
from jaxorder.problem.problem import Problem, check_types
from jaxorder.problem.products import Products
from jaxorder.problem.promises import CVaR, Promises
from jaxorder.solvers.plan import TOLERANCE, Plan
from jaxorder.solvers.season import task
from jaxorder.solvers.settings import Settings
from jaxorder.solvers.solve import refuse_if_infeasible

if TYPE_CHECKING:
    import optax

_QUADRATURE_SCENARIOS = 2**17


@checks_labels
def sweep(
    products: Products,
    demand: Demand | Process,
    capacities: Numbers,
    alphas: Numbers,
    each: bool = False,
    *,
    scenarios: int = 4096,
    key: Any = None,
    tolerance: float = TOLERANCE,
    max_steps: int = 10_000,
    optimizer: "optax.GradientTransformation | None" = None,
    method: Method = "sampled",
    mesh: Mesh | None = None,
    progress: Callable[[float], object] | None = None,
    budget: Numbers | None = None,
    min_total: Numbers | None = None,
    information: Numbers | None = None,
    risk: CVaR | None = None,
    fill_rate: Numbers | None = None,
    capacity_cost: Numbers | None = None,
    group_budget: Numbers | None = None,
    calendar: Calendar | None = None,
    lead_times: Numbers | None = None,
    total_budget: Numbers | None = None,
    maximum_reorder: Numbers | None = None,
) -> Plan:
    """A plan for every capacity and every `demand.spread(alpha)`.

    All points use the same random numbers, so differences between them are not noise. One point
    keeps a CPU busy, so there they are solved in turn. Elsewhere, and under a transformation,
    `vmap` solves them in batches of bounded memory.

    Args:
        capacities: [capacities] or [capacities, factories]; with `each`, [capacities, products].
        alphas: [alphas], or [alphas, products].
        each: Give each product a capacity of its own, as `solve_each` does. That is exact, so
            the keywords from `scenarios` to `method` then play no part.
        mesh: Devices among which to share out the batches.
        progress: Called with the fraction done after each batch, unless under a transformation.
        calendar: Sweep a season with these reviews. Demand is then a process, and each of the
            `capacities` is one that `solve_season` takes.
        lead_times: With a calendar, a third axis: [lead times], or [lead times, products].
        total_budget, maximum_reorder: With a calendar, as in `solve_season`.

    The other arguments are those of `solve`.

    Returns:
        A `Plan` whose fields have the leading axes [capacities, alphas], and any
        [lead times]. With a calendar it is a `Season`.

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products([10, 8], in_season_cost=[12, 9], shortage_cost=[30, 20])
        >>> demand = jo.Normal(mean=[100, 80], sd=[30, 20])
        >>> plan = jo.sweep(products, demand, capacities=[0, 40], alphas=[1])
        >>> plan.order[:, 0].round().tolist()  # a row for each capacity
        [[113.0, 85.0], [96.0, 73.0]]
    """
    limits = Limits.of(budget, min_total, group_budget)
    promises, progress = Promises.of(risk, fill_rate, capacity_cost), progress or (lambda _: None)
    reorder_limits = ReorderLimits.of(total_budget, maximum_reorder)
    if calendar is not None:
        task.refuse_unused(scenarios=scenarios != 4096, tolerance=tolerance != TOLERANCE)
        using = [method, "each"] if each else [method]

        def problem_at(process: Process, capacity: Any, calendar: Calendar) -> Problem:
            given: dict[str, Any] = {"information": information, "calendar": calendar}
            given["reorder_limits"] = reorder_limits
            return Problem.of(products, process, capacity, limits, promises, **given, using=using)

        training = task.Settings.of(key, max_steps, optimizer, mesh, sales_only=False)
        axes: Any = capacities, alphas, lead_times
        return sweep_seasons(problem_at, cast(Process, demand), calendar, *axes, training, progress)  # type: ignore[call-arg]
    refuse_conflicts({ONE_REORDER, *reorder_limits.given})
    if lead_times is not None:
        raise InputError("lead_times needs a calendar, since one reorder has no lead time.")
    check_types(products, demand)
    assert isinstance(demand, Demand)
    settings = Settings.of(scenarios, key, tolerance, max_steps, optimizer, method)
    capacities, alphas = _axis("capacities", capacities), _axis("alphas", alphas)
    capacity_check = not_negative("capacity", on_host(capacities), per_product=capacities.ndim > 1)
    alpha_checks = alpha_requirements(on_host(alphas))
    enforce([capacity_check, *(one._replace(per_product=alphas.ndim > 1) for one in alpha_checks)])
    shapes = {"products": products.shape, "demand": demand.shape, "alphas": alphas.shape[1:]}
    shapes["capacities"] = capacities.shape[1:] if each else ()
    information = as_information(information)
    shapes["information"] = () if information is None else information.shape
    cells = int(np.prod(common_shape(shapes)))
    if each:
        refuse_conflicts({"each", *limits.given, *promises.given})
        enforce(information_requirements(on_host(information), demand))
    else:
        # One point is checked now, since compiled code could only turn a fault into NaN.
        point = products, demand, np.zeros(capacities.shape[1:]), limits, promises
        alpha = np.zeros(alphas.shape[1:])
        Problem.of(*point, information=information, using=[method], alphas=alpha)
    if isinstance(demand, Scenarios):
        cells *= len(demand.draws)
    elif not each:
        cells *= _QUADRATURE_SCENARIOS if method == "quadrature" else scenarios
    shared = products, demand, limits, promises, information, settings
    common = Common(*shared, each, in_a_line(mesh), cells)
    with memory_errors():
        plan = _solve_grid(common, capacities, alphas, progress)
    return refuse_if_infeasible(plan, products, limits, promises)


def _axis(name: str, values: Numbers) -> Float[Array, "points ..."]:
    values = as_floats(name, values)
    if values.ndim > 2 or values.size == 0:
        raise InputError(f"{name} has shape {values.shape}. Give a list, or a table of rows.")
    return values if values.ndim else values[None]


def _solve_grid(common: Common, capacities: Any, alphas: Any, progress: Progress) -> Plan:
    """Mix what can be mixed, and solve every other point. A traced sweep solves them all."""
    shape, sheets = (len(capacities), len(alphas)), []
    if is_eager():
        capacities, alphas = on_host((capacities, alphas))
        sheets = sheets_to_mix(common, capacities, alphas)
    unsolved, plans, cells = np.ones(shape, bool), [], []

    def points_at(rows: np.ndarray, columns: np.ndarray) -> tuple[Points, Progress]:
        done, share = 1 - unsolved.mean(), len(rows) / unsolved.size
        unsolved[rows, columns] = False
        cells.append(rows * shape[1] + columns)
        return Points(capacities[rows], alphas[columns]), lambda part: progress(done + part * share)

    if sheets:
        common = replace(common, mean=_mean(common))
    plans += [mixed_plans(common, sheet, *points_at(*sheet.cells)) for sheet in sheets]
    if unsolved.any():
        columns, rows = np.nonzero(unsolved.T)
        plans.append(solve_points(common, *points_at(rows, columns), 1 if sheets else shape[0]))
    places = np.argsort(np.concatenate(cells))

    def in_the_grid(*parts: Any) -> Any:
        whole = parts[0] if len(parts) == 1 else np.concatenate(parts)
        ordered = whole if (np.diff(places) > 0).all() else whole[places]
        return ordered.reshape(*shape, *whole.shape[1:])

    plan = jax.tree.map(in_the_grid, *plans)
    if not is_eager():
        return plan
    return jax.device_put(plan, common.mesh and NamedSharding(common.mesh, PartitionSpec()))


@stage
def _mean(common: Common) -> Any:
    shapes = common.products.shape, common.demand.shape, getattr(common.information, "shape", ())
    return jnp.broadcast_to(common.demand.mean, np.broadcast_shapes(*shapes, (1,)))
