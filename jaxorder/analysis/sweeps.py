"""Plans over a grid of capacities and variability multipliers."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, Float

from jaxorder.checks import Numbers, as_floats, common_shape, enforce, is_traced, on_host
from jaxorder.demand.base import Demand, alpha_requirements
from jaxorder.demand.information import as_information, information_requirements
from jaxorder.demand.scenarios import Scenarios
from jaxorder.demand.scores import Method
from jaxorder.errors import InputError
from jaxorder.model.limits import Limits
from jaxorder.model.portfolio import Portfolio, capacity_requirements, check_types
from jaxorder.model.products import Products
from jaxorder.solvers.plan import TOLERANCE, Plan
from jaxorder.solvers.single import solve_each
from jaxorder.solvers.solve import Settings, refuse_if_infeasible, solve_portfolio

_CELLS_AT_ONCE = 2**23  # scenarios x products x grid points in one batch
_QUADRATURE_SCENARIOS = 2**17


def sweep(
    products: Products,
    demand: Demand,
    capacities: Numbers,
    alphas: Numbers,
    each: bool = False,
    *,
    scenarios: int = 4096,
    key: Any = None,
    tolerance: float = TOLERANCE,
    max_steps: int = 10_000,
    optimizer: optax.GradientTransformation | None = None,
    method: Method = "sampled",
    progress: Callable[[float], object] | None = None,
    budget: Numbers | None = None,
    min_total: Numbers | None = None,
    information: Numbers | None = None,
) -> Plan:
    """A plan for every capacity and every `demand.spread(alpha)`.

    All points use the same random numbers, so differences between them are not noise. They are
    solved in batches of bounded memory that share one compilation.

    Args:
        capacities: [capacities] or [capacities, factories]; with `each`, [capacities, products].
        alphas: [alphas], or [alphas, products].
        each: Give each product a capacity of its own, as `solve_each` does.
        progress: Called with the fraction done after each batch, unless under a transformation.

    The other arguments are those of `solve`.

    Returns:
        A `Plan` whose fields have the leading axes [capacities, alphas].
    """
    check_types(products, demand)
    settings = Settings.of(scenarios, key, tolerance, max_steps, optimizer, method)
    capacities, alphas = _axis("capacities", capacities), _axis("alphas", alphas)
    for values, requirements in ((capacities, capacity_requirements), (alphas, alpha_requirements)):
        enforce(one._replace(per_product=values.ndim > 1) for one in requirements(on_host(values)))
    shapes = {"products": products.shape, "demand": demand.shape, "alphas": alphas.shape[1:]}
    shapes["capacities"] = capacities.shape[1:] if each else ()
    limits, information = Limits.of(budget, min_total), as_information(information)
    shapes["information"] = () if information is None else information.shape
    cells = int(np.prod(common_shape(shapes)))
    enforce(information_requirements(on_host(information), demand))
    if not each:
        # Compiled code could only turn a conflict between the rules into NaN.
        Portfolio.of(products, demand, np.zeros(capacities.shape[1:]), limits)
    elif limits.present:
        raise InputError("each=True shares nothing, so it takes no budget or min_total.")
    if isinstance(demand, Scenarios):
        cells *= len(demand.draws)
    elif not each:
        cells *= scenarios if method == "sampled" else _QUADRATURE_SCENARIOS
    # Capacities fill a batch first, since they share one matrix of demand.
    rows = _even_share(len(capacities), _CELLS_AT_ONCE // cells)
    columns = _even_share(len(alphas), _CELLS_AT_ONCE // (cells * rows))
    row_tiles, column_tiles = _tiles(capacities, rows), _tiles(alphas, columns)
    pairs = np.indices((len(row_tiles), len(column_tiles))).reshape(2, -1)
    tiles = row_tiles[pairs[0]], column_tiles[pairs[1]]
    solve_tile = functools.partial(
        _solve_tile, products, demand, limits, information, None if each else settings
    )

    if any(
        map(is_traced, jax.tree.leaves((products, demand, limits, information, settings, tiles)))
    ):
        plans = lax.map(lambda tile: solve_tile(*tile), tiles)
    else:
        done = []
        for tile in zip(*tiles, strict=True):
            done.append(jax.block_until_ready(solve_tile(*tile)))
            if progress:
                progress(len(done) / pairs.shape[1])
        plans = jax.tree.map(lambda *fields: jnp.stack(fields), *done)
    plan = _join(plans, len(row_tiles), (len(capacities), len(alphas)))
    return refuse_if_infeasible(plan, products, limits)


def _axis(name: str, values: Numbers) -> Float[Array, "points ..."]:
    values = as_floats(name, values)
    if values.ndim > 2 or values.size == 0:
        raise InputError(f"{name} has shape {values.shape}. Give a list, or a table of rows.")
    return values if values.ndim else values[None]


def _even_share(count: int, most: int) -> int:
    """The batch size, at most `most`, that wastes least on padding."""
    batches = -(-count // max(most, 1))
    return -(-count // batches)


def _tiles(values: Array, size: int) -> Array:
    """Equal batches, the last filled up with repeats."""
    index = np.minimum(np.arange(-(-len(values) // size) * size), len(values) - 1)
    return values[index.reshape(-1, size)]


@jax.jit
def _solve_tile(
    products: Products,
    demand: Demand,
    limits: Limits,
    information: Array | None,
    settings: Settings | None,
    capacities: Array,
    alphas: Array,
) -> Plan:
    def point(capacity: Array, alpha: Array) -> Plan:
        spread = demand.spread(alpha)
        if settings is None:
            return solve_each(products, spread, capacity, information=information)
        portfolio = Portfolio.of(products, spread, capacity, limits, information)
        return solve_portfolio(portfolio, settings)

    return jax.vmap(jax.vmap(point, (None, 0)), (0, None))(capacities, alphas)


@functools.partial(jax.jit, static_argnums=(1, 2))
def _join(plans: Plan, tile_rows: int, shape: tuple[int, int]) -> Plan:
    def join(field: Array) -> Array:
        grid = field.reshape(tile_rows, -1, *field.shape[1:]).swapaxes(1, 2)
        grid = grid.reshape(tile_rows * field.shape[1], -1, *field.shape[3:])
        return grid[: shape[0], : shape[1]]

    return jax.tree.map(join, plans)
