"""Levels between which the best level lies, under every rule that products can carry.

Each is the stock plus an accepted order. A budget or a minimum total can push a plan outside them.
"""

import equinox as eqx
import jax.numpy as jnp

from jaxorder.analysis.rules import accepted_level
from jaxorder.checks import Numbers, void_unless
from jaxorder.compiled import compiled
from jaxorder.demand.base import Demand, Law, Values
from jaxorder.labels import checks_labels
from jaxorder.model.alone import Alone
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products
from jaxorder.solvers.single import solve_alone


class Bounds(eqx.Module):
    """The best level of each product is at least `lower` and at most `upper`."""

    lower: Values
    upper: Values


@checks_labels
def newsvendor_level(products: Products, demand: Demand) -> Values:
    """The best level if nothing can be reordered: X′ = F⁻¹[(p − c)/(p + h)].

    Under rules on the size of an order, it is the best that an accepted order reaches.

    Example:
        >>> import jaxorder as jo
        >>> product, demand = jo.Products(10, 12, 30), jo.Normal(mean=100, sd=30)
        >>> round(float(jo.analysis.newsvendor_level(product, demand)))
        113
    """
    return level_bounds(products, demand, 0).upper


@checks_labels
def level_bounds(products: Products, demand: Demand, capacity: Numbers) -> Bounds:
    """X′ − K and X′, for products that each have a capacity of their own.

    With `demand.spread(alpha)` these are the bounds (24).

    Example:
        >>> import jaxorder as jo
        >>> product, demand = jo.Products(10, 12, 30), jo.Normal(mean=100, sd=30)
        >>> bounds = jo.analysis.level_bounds(product, demand, capacity=40)
        >>> round(float(bounds.lower)), round(float(bounds.upper))
        (73, 113)
    """
    return _level_bounds(Alone.of(products, demand, capacity))


@checks_labels
def portfolio_bounds(products: Products, demand: Demand, capacity: Numbers) -> Bounds:
    """Section 6: a product's level with its factory's whole capacity to itself, and with none.

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products([10, 8], in_season_cost=[12, 9], shortage_cost=[30, 20])
        >>> demand = jo.Normal(mean=[100, 80], sd=[30, 20])
        >>> bounds = jo.analysis.portfolio_bounds(products, demand, capacity=40)
        >>> bounds.lower.round().tolist(), bounds.upper.round().tolist()
        ([91.0, 66.0], [113.0, 85.0])
    """
    return shared_bounds(Problem.of(products, demand, capacity))


def fractile(law: Law, underage: Values, overage: Values) -> Values:
    """The quantile that balances two unit costs, whatever the stock."""
    total = underage + overage
    return law.quantile(jnp.clip(underage / jnp.where(total > 0, total, 1), 0, 1))


def newsvendor_fractile(products: Products, law: Law) -> Values:
    """X′ whatever the stock, and −∞ for a product that is never worth buying early."""
    underage = products.shortage_cost - products.early_cost
    level = fractile(law, underage, products.early_cost + products.disposal_cost)
    return jnp.where(underage > 0, level, -jnp.inf)


@compiled
def _level_bounds(alone: Alone) -> Bounds:
    level = newsvendor_fractile(alone.products, alone.law)
    newsvendor = Alone(alone.products, alone.law, jnp.zeros(()))
    bounds = Bounds(
        accepted_level(alone, level - alone.capacity), accepted_level(newsvendor, level)
    )
    return void_unless(jnp.broadcast_to(alone.valid(), alone.shape), bounds)


@compiled
def shared_bounds(problem: Problem) -> Bounds:
    capacity, factory = problem.capacity.reshape(-1), problem.products.factory
    capacity = capacity[0 if factory is None else factory.astype(int)]
    alone = Alone.of(problem.products, problem.demand, capacity)
    bounds = Bounds(solve_alone(alone).level, _level_bounds(alone).upper)
    return void_unless(jnp.broadcast_to(problem.valid(), problem.count), bounds)
