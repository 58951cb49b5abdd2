"""What a given order costs and leads to."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxorder.checks import (
    Numbers,
    as_floats,
    enforce,
    finite,
    on_host,
    void_unless,
)
from jaxorder.compiled import kept
from jaxorder.demand.base import Demand, positive_part, root
from jaxorder.demand.scenarios import Scenarios
from jaxorder.demand.scores import Method, Sampling
from jaxorder.devices import everywhere, run_on
from jaxorder.model.products import Products
from jaxorder.model.purchase import Purchase
from jaxorder.model.season import Scalar, Season, Units, Vector

# Low-discrepancy points are not independent, so their error is read from independent repeats.
_REPEATS = 8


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
    """
    sampling = Sampling.of(scenarios, key, method, mesh)
    purchase = Purchase.of(products, demand, capacity, order, information)
    return run_on(sampling.mesh, _expected_cost, purchase, sampling)


def evaluate(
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
) -> Outcome:
    """The expected results of `order`, with the standard error of its cost.

    From a law, it draws other scenarios than `solve` does, whatever the key. `Scenarios` are used
    as given, so on those that made a plan the result is in-sample.
    """
    sampling = Sampling.of(scenarios, key, method, mesh)
    purchase = Purchase.of(products, demand, capacity, order, information)
    return run_on(sampling.mesh, _evaluate, purchase, sampling)


def allocate(
    products: Products, demand: Demand | Numbers, capacity: Numbers, order: Numbers
) -> Float[Array, "*scenarios products"]:
    """The best in-season orders, once demand is known.

    `demand` has a number per product. A table of them, or `Scenarios`, gives a row for each row.
    Products with equal margins are served in the order given.

    Where demand is still uncertain, give its law, such as an updated forecast. Each reorder is then
    a newsvendor's, at the price of capacity at which they all fit.
    """
    if isinstance(demand, Demand) and not isinstance(demand, Scenarios):
        return _allocate(Purchase.of(products, demand.marginal, capacity, order, information=0))[0]
    known = demand.values if isinstance(demand, Scenarios) else as_floats("demand", demand)
    enforce([finite("demand", on_host(known))])
    rows = Scenarios(known if known.ndim > 1 else known.reshape(1, -1))
    reordered = _allocate(Purchase.of(products, rows, capacity, order))
    return reordered if known.ndim > 1 else reordered[0]


@kept
def _expected_cost(purchase: Purchase, sampling: Sampling) -> Scalar:
    _, season, level = purchase.stocked(sampling)
    cost = season.cost(level)
    return void_unless(purchase.valid() & jnp.isfinite(cost), cost)


@kept
def _allocate(purchase: Purchase) -> Float[Array, "scenarios products"]:
    ranking, season, level = purchase.stocked(Sampling.of(1, None))
    reordered = season.units(season.cells.values, level, season.cutoff(level)).reordered
    valid = purchase.valid() & jnp.isfinite(season.grid.values).all()
    return void_unless(valid, ranking.unsort(reordered))


@kept
def _evaluate(purchase: Purchase, sampling: Sampling) -> Outcome:
    def measure(sampling: Sampling) -> tuple[Scalar, Scalar, Any]:
        ranking, season, level = purchase.stocked(sampling)
        cost, error, per_product = _measure(season, level)
        return cost, error, jax.tree.map(ranking.unsort, per_product)

    if isinstance(purchase.portfolio.demand, Scenarios) or sampling.quadrature:
        cost, error, per_product = measure(sampling)
        error = 0 * error if sampling.quadrature else error
    else:
        count = -(-sampling.count // _REPEATS)
        costs, _, repeats = lax.map(
            lambda key: measure(Sampling(key, count, unbiased=True, mesh=sampling.mesh)),
            jax.random.split(sampling.key, _REPEATS),
        )
        cost, error = costs.mean(), root(costs.var(ddof=1) / _REPEATS)
        per_product = jax.tree.map(lambda each: each.mean(axis=0), repeats)
    (demand, wanted), units, share = per_product
    sales = jnp.clip(wanted - units.short, 0, wanted)
    outcome = Outcome(
        cost=cost,
        profit=purchase.portfolio.products.profit(demand, cost),
        cost_error=error,
        sales=sales,
        in_season_order=units.reordered,
        leftover=units.leftover,
        shortage=units.short,
        fill_rate=jnp.where(wanted == 0, 1, sales / jnp.where(wanted == 0, 1, wanted)),
        off_season_share=share,
    )
    return everywhere(void_unless(purchase.valid() & jnp.isfinite(cost), outcome), sampling.mesh)


def _measure(season: Season, level: Vector) -> tuple[Scalar, Scalar, tuple[Any, Units, Vector]]:
    """The cost, its error if the scenarios are independent draws, and each product's means."""
    grid, cutoff, order = season.grid, season.cutoff(level), level - season.products.on_hand

    def cell(known: Array, cutoff: Any) -> tuple[Units, Array]:
        units = season.units(known, level, cutoff)
        return units, order / jnp.where(order > 0, order + units.reordered, 1)

    costs = season.scenario_costs(level, cutoff)
    cost, concentration = grid.average(costs), grid.average(grid.weights)
    spread = grid.average(grid.weights * (costs - cost) ** 2)
    error = root(spread / jnp.where(concentration < 1, 1 - concentration, 1))
    demand = grid.mean(lambda demand: (demand, positive_part(demand)))
    return cost, error, (demand, *season.cells.mean(cell, cutoff))
