"""What a given order costs and leads to."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxorder.arrays import xp
from jaxorder.checks import (
    Numbers,
    as_floats,
    as_host_floats,
    enforce,
    finite,
    not_negative,
    on_host,
    void_unless,
)
from jaxorder.compiled import stage, staged
from jaxorder.demand.base import Demand, root
from jaxorder.demand.scenarios import Scenarios
from jaxorder.demand.scores import REPEATS, Method, Sampling
from jaxorder.devices import everywhere, run_on
from jaxorder.errors import InputError
from jaxorder.labels import checks_labels
from jaxorder.model.build import model_at_order
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.model.objectives.expected import Model
from jaxorder.model.recourse.base import Units
from jaxorder.problem.problem import Problem, check_products
from jaxorder.problem.products import Products


class Outcome(eqx.Module):
    """The expected results of an order.

    Attributes:
        cost: The expected cost.
        profit: The expected profit, or None if the products have no price.
        cost_error: The standard error of `cost`.
        sales: Units sold, per product. Demand below zero is no sale.
        in_season_order: Units reordered.
        leftover: Units left at the end.
        shortage: Units of demand not met.
        fill_rate: Expected sales over expected demand; 1 where there is no demand.
        off_season_share: The expected share of a product's orders placed off-season, the paper's
            (13); 0 where nothing is ordered off-season.
    """

    cost: Scalar
    profit: Scalar | None
    cost_error: Scalar
    sales: Vector
    in_season_order: Vector
    leftover: Vector
    shortage: Vector
    fill_rate: Vector
    off_season_share: Vector


@checks_labels
def expected_cost(
    products: Products,
    demand: Demand,
    capacity: Numbers,
    order: Numbers,
    *,
    scenarios: int = 4096,
    key: Any = None,
    method: Method = "sampled",
    information: Numbers | None = None,
    mesh: Mesh | None = None,
) -> Scalar:
    """The expected total cost of `order`, differentiable in every argument.

    With the same `scenarios` and `key`, this is the function that `solve` minimises.

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products(
        ...     off_season_cost=[10, 8], in_season_cost=[12, 9], shortage_cost=[30, 20]
        ... )
        >>> demand = jo.Normal(mean=[100, 80], sd=[30, 20])
        >>> round(float(jo.expected_cost(products, demand, 40, order=[90, 70])), -1)
        1890.0
    """
    sampling = Sampling.of(scenarios, key, method, mesh)
    problem = ordered(products, demand, capacity, order, information, method)
    return run_on(sampling.mesh, _expected_cost, problem, sampling)


@checks_labels
def allocate(
    products: Products,
    demand: Demand | Numbers,
    capacity: Numbers,
    order: Numbers,
    *,
    shortage_premium: Numbers | None = None,
) -> Float[Array, "*scenarios products"]:
    """The best in-season orders, once demand is known.

    `demand` has a number per product. A table of them, or `Scenarios`, gives a row for each row.
    Products with equal margins are served in the order given.

    Where demand is still uncertain, give its law, such as an updated forecast. Each reorder then
    solves a newsvendor problem, at the price of capacity at which they all fit.

    Give a plan's `shortage_premium` for the reorders that keep its fill rate.

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products(
        ...     off_season_cost=[10, 8], in_season_cost=[12, 9], shortage_cost=[30, 20]
        ... )
        >>> jo.allocate(products, [120, 95], 40, order=[90, 70]).round().tolist()
        [30.0, 10.0]
    """
    check_products(products)
    if shortage_premium is not None:
        products = products.with_premium(checked_premium(shortage_premium))
    if isinstance(demand, Demand) and not isinstance(demand, Scenarios):
        return _allocate(ordered(products, demand.marginal, capacity, order, information=0), 0)
    known = demand.values if isinstance(demand, Scenarios) else as_floats("demand", demand)
    enforce([finite("demand", on_host(known))])
    rows = Scenarios(known if known.ndim > 1 else on_host(known).reshape(1, -1))
    return _allocate(ordered(products, rows, capacity, order), None if known.ndim > 1 else 0)


def checked_premium(premium: Numbers | None) -> Scalar | None:
    if premium is None:
        return None
    premium, name = as_host_floats("shortage_premium", premium), "shortage_premium"
    if premium.ndim:
        raise InputError(f"{name} has shape {premium.shape}. Give the plan's one number.")
    enforce([finite(name, premium), not_negative(name, premium)])
    return premium


def ordered(
    products: Products,
    demand: Demand,
    capacity: Numbers,
    order: Numbers,
    information: Numbers | None = None,
    method: Method = "sampled",
) -> Problem:
    order = as_floats("order", order)  # so that None is refused, and not taken for no order
    return Problem.of(
        products, demand, capacity, information=information, order=order, using=[method]
    )


@staged
def _expected_cost(problem: Problem, sampling: Sampling) -> Scalar:
    _, model, level = model_at_order(problem, sampling)
    cost = model.cost(level).total + model.allowance(level)[0]
    return void_unless(problem.valid() & xp.isfinite(cost), cost)


@staged
def _allocate(problem: Problem, row: int | None) -> Float[Array, "*scenarios products"]:
    ranking, model, level = model_at_order(problem, replace(Sampling.of(1, None), whole=True))
    reordered, finite = _reorders(model, level)
    reordered = reordered if row is None else reordered[row]
    return void_unless(problem.valid() & finite, ranking.unsort(reordered))


@stage
def _reorders(model: Model, level: Vector) -> tuple[Float[Array, "scenarios products"], Array]:
    cells, columns = model.recourse.cells(model.grid)
    _, allocation = model.recourse.allocation(model, level)
    units = model.recourse.units(model, level, (cells.values, *columns), allocation)
    return units.reordered, jnp.isfinite(model.grid.values).all()


@staged
def outcome_of(problem: Problem, sampling: Sampling, premium: Scalar | None) -> Outcome:
    """The expected results of the order that a problem with one reorder was given."""
    problem = replace(problem, products=problem.products.with_premium(premium))
    drawn = sampling.method == "sampled" and not isinstance(problem.demand, Scenarios)
    sampling = sampling.repeated() if drawn else sampling
    ranking, model, level = model_at_order(problem, sampling)
    costs, weights, per_product = _measure(model, level)
    if drawn:  # stratified draws are not independent, but whole repeats of them are
        costs = costs[: sampling.count].reshape(REPEATS, -1).mean(axis=1)
        weights = xp.full(REPEATS, 1 / REPEATS)
    cost, concentration = (weights * costs).sum(), (weights**2).sum()
    bessel = xp.where(concentration < 1, 1 - concentration, 1)  # (n − 1)/n for equal weights
    variance = ((weights * (costs - cost)) ** 2).sum() / bessel
    more, less = model.allowance(level)
    cost, error = cost + more, root(variance) * (sampling.method == "sampled") + more + less
    (demand, wanted), units, share = jax.tree.map(ranking.unsort, per_product)
    sales = xp.clip(wanted - units.short, 0, wanted)
    outcome = Outcome(
        cost=cost,
        profit=problem.products.profit(demand, cost),
        cost_error=error,
        sales=sales,
        in_season_order=units.reordered,
        leftover=units.leftover,
        shortage=units.short,
        fill_rate=xp.where(wanted == 0, 1, sales / xp.where(wanted == 0, 1, wanted)),
        off_season_share=share,
    )
    return everywhere(void_unless(problem.valid() & xp.isfinite(cost), outcome), sampling.mesh)


@stage
def _measure(model: Model, level: Vector) -> tuple[Array, Array, tuple[Any, ...]]:
    """Each scenario's cost and weight, and each product's means."""
    grid, recourse, order = model.grid, model.recourse.at(level), level - model.products.on_hand
    _, allocation = recourse.allocation(model, level)

    def cell(known: Any, allocation: Any) -> tuple[Units, Array]:
        units = recourse.units(model, level, known, allocation)
        return units, recourse.early_share(model, order, known, allocation, units)

    means = (model.mean_demand(), *recourse.mean(grid, cell, allocation))
    return model.scenario_costs(level, allocation), grid.weights, means
