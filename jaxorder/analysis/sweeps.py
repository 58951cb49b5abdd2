"""Plans over a grid of capacities and variability multipliers."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxorder.analysis.season_sweeps import sweep_seasons
from jaxorder.checks import (
    Numbers,
    as_floats,
    common_shape,
    enforce,
    is_traced,
    not_negative,
    on_host,
)
from jaxorder.compiled import compiled, current_device, is_staged, staged
from jaxorder.demand.base import Demand, alpha_requirements
from jaxorder.demand.information import as_information, information_requirements
from jaxorder.demand.processes.base import Process
from jaxorder.demand.scenarios import Scenarios
from jaxorder.demand.scores import Method
from jaxorder.devices import device_count, everywhere, in_a_line, on_each, run_on
from jaxorder.errors import InputError
from jaxorder.labels import checks_labels
from jaxorder.model.build import model_of
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.commitment import committing
from jaxorder.problem.features import refuse_conflicts
from jaxorder.problem.limits import Limits
from jaxorder.problem.problem import Problem, check_types
from jaxorder.problem.products import Products
from jaxorder.problem.promises import CVaR, Promises
from jaxorder.records import Record, static
from jaxorder.solvers.optimum import plan_for
from jaxorder.solvers.plan import TOLERANCE, Plan
from jaxorder.solvers.season import task
from jaxorder.solvers.settings import Settings
from jaxorder.solvers.single import solve_each
from jaxorder.solvers.solve import refuse_if_infeasible, solve_problem

if TYPE_CHECKING:
    import optax

_CELLS_AT_ONCE = 2**23  # scenarios x products x grid points in one batch
_QUADRATURE_SCENARIOS = 2**17
# Many small solves repay a program of their own, which spares the Python between their stages.
_MANY_POINTS, _FEW_PRODUCTS = 64, 512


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
    if calendar is not None:
        task.refuse_unused(scenarios=scenarios != 4096, tolerance=tolerance != TOLERANCE)
        using = [method, "each"] if each else [method]

        def problem_at(process: Process, capacity: Any, calendar: Calendar) -> Problem:
            given: dict[str, Any] = {"information": information, "calendar": calendar}
            return Problem.of(products, process, capacity, limits, promises, **given, using=using)

        training = task.Settings.of(key, max_steps, optimizer, mesh, sales_only=False)
        axes: Any = capacities, alphas, lead_times
        return sweep_seasons(problem_at, cast(Process, demand), calendar, *axes, training, progress)  # type: ignore[call-arg]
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
    mesh = in_a_line(mesh)
    grid = _Grid(
        products, demand, capacities, alphas, limits, promises, information, settings, each, mesh
    )
    if is_staged(grid) and current_device().platform == "cpu" and not each:
        plan = _in_turn(grid, progress)
    else:
        plan = run_on(mesh, lambda grid: _in_batches(grid, cells, progress), grid)
    return refuse_if_infeasible(plan, products, limits, promises)


class _Grid(Record):
    """The checked arguments of a sweep."""

    products: Products
    demand: Demand
    capacities: Array
    alphas: Array
    limits: Limits
    promises: Promises
    information: Array | None
    settings: Settings
    each: bool = static()
    mesh: Mesh | None = static()

    def solve(self, row: Array, column: Array) -> Plan:
        demand, capacity = self.demand.spread(self.alphas[column]), self.capacities[row]
        if self.each:
            return solve_each(self.products, demand, capacity, information=self.information)
        return solve_problem(self.problem(demand, capacity), self.settings)

    def problem(self, demand: Demand, capacity: Array) -> Problem:
        rules = self.limits, self.promises
        return Problem.of(self.products, demand, capacity, *rules, information=self.information)


def _axis(name: str, values: Numbers) -> Float[Array, "points ..."]:
    values = as_floats(name, values)
    if values.ndim > 2 or values.size == 0:
        raise InputError(f"{name} has shape {values.shape}. Give a list, or a table of rows.")
    return values if values.ndim else values[None]


def _in_turn(grid: _Grid, progress: Callable[[float], object]) -> Plan:
    plans: list[Plan] = []
    capacities, alphas = on_host((grid.capacities, grid.alphas))
    points = len(capacities) * len(alphas)

    def one_by_one(problem: Problem, solve: Callable[[Problem], Plan]) -> Plan:
        found = []
        for capacity in capacities:
            lacks = not capacity.all()
            found.append(solve(replace(problem, capacity=capacity, may_lack_capacity=lacks)))
            progress((len(plans) * len(capacities) + len(found)) / points)
        return jax.tree.map(lambda *fields: np.stack(fields), *found)

    @staged
    def on_one_model(problem: Problem, settings: Settings) -> Plan:
        ranking, model = model_of(problem, settings.sampling)

        def solve(here: Problem) -> Plan:
            capacity = here.capacity.reshape(-1)
            return plan_for(here, ranking, replace(model, capacity=capacity), settings).plan

        return one_by_one(problem, solve)

    for alpha in alphas:
        problem = grid.problem(grid.demand.spread(alpha), capacities[0])
        plain = grid.settings.sampling.method == "sampled" and not grid.products.discrete
        if grid.promises.given or committing(grid.products):
            solve = functools.partial(solve_problem, settings=grid.settings)
            plans.append(one_by_one(problem, solve))
        elif not plain or points < _MANY_POINTS or problem.count > _FEW_PRODUCTS:
            plans.append(on_one_model(problem, grid.settings))
        else:
            problem = replace(problem, may_lack_capacity=not capacities.all())
            plans.append(jax.block_until_ready(_along(problem, grid.settings, capacities)))
            progress(len(plans) / len(alphas))
    return jax.device_put(jax.tree.map(lambda *fields: np.stack(fields, axis=1), *plans))


@compiled
def _along(problem: Problem, settings: Settings, capacities: Array) -> Plan:
    """Each search starts from its usual guess, moved by as much as the last one's was off."""
    ranking, model = model_of(problem, settings.sampling)

    def solve(miss: Array, capacity: Array) -> tuple[Array, Plan]:
        here = replace(model, capacity=capacity.reshape(-1))
        solved = plan_for(replace(problem, capacity=capacity), ranking, here, settings, miss)
        return jnp.nan_to_num(solved.miss), solved.plan

    return lax.scan(solve, jnp.zeros(len(ranking.index)), capacities)[1]


def _in_batches(grid: _Grid, cells: int, progress: Callable[[float], object]) -> Plan:
    shape, devices = (len(grid.capacities), len(grid.alphas)), device_count(grid.mesh)
    points = min(_CELLS_AT_ONCE // cells, -(-shape[0] * shape[1] // devices))
    # Capacities fill a batch first, since they share one matrix of demand.
    rows = _even_share(shape[0], points)
    columns = _even_share(shape[1], points // rows)
    row_tiles, column_tiles = _tiles(shape[0], rows), _tiles(shape[1], columns)
    pairs = np.indices((len(row_tiles), len(column_tiles))).reshape(2, -1)
    rounds = pairs[:, _tiles(pairs.shape[1], devices)]  # a tile for each device in each round
    tiles = row_tiles[rounds[0]], column_tiles[rounds[1]]
    if not any(map(is_traced, jax.tree.leaves(grid))):
        plans = []
        for tile in zip(*tiles, strict=True):
            plans.append(jax.block_until_ready(_solve_round(grid, *tile)))
            progress(len(plans) / len(tiles[0]))
    else:
        stacked = lax.map(lambda tile: _solve_round(grid, *tile), tiles)
        plans = [jax.tree.map(lambda field: field.reshape(-1, *field.shape[2:]), stacked)]
    return _join(plans, (len(row_tiles), len(column_tiles), rows, columns), shape)


def _even_share(count: int, most: int) -> int:
    """The batch size, at most `most`, that wastes least on padding."""
    batches = -(-count // max(most, 1))
    return -(-count // batches)


def _tiles(count: int, size: int) -> np.ndarray:
    """Indices in equal batches, the last filled up with repeats."""
    return np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)


@compiled
def _solve_round(grid: _Grid, rows: Array, columns: Array) -> Plan:
    """One tile on each device. The fields' leading axes are [devices, rows, columns]."""

    def solve_tile(rows: Array, columns: Array) -> Plan:
        plan = jax.vmap(jax.vmap(grid.solve, (None, 0)), (0, None))(rows[0], columns[0])
        return jax.tree.map(lambda field: field[None], plan)

    return everywhere(on_each(solve_tile, grid.mesh)(rows, columns), grid.mesh)


@functools.partial(jax.jit, static_argnums=(1, 2))
def _join(plans: list[Plan], layout: tuple[int, ...], shape: tuple[int, int]) -> Plan:
    """`layout` counts the tiles down and across, then the rows and columns of one."""
    down, across, rows, _ = layout

    def join(*fields: Array) -> Array:
        tiles = jnp.concatenate(fields)[: down * across]
        grid = tiles.reshape(down, across, *tiles.shape[1:]).swapaxes(1, 2)
        return grid.reshape(down * rows, -1, *tiles.shape[3:])[: shape[0], : shape[1]]

    return jax.tree.map(join, *plans)
