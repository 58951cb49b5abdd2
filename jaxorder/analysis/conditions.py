"""Section 7: each product's first-order condition, term by term, for any number of products."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxorder.checks import (
    Numbers,
    as_floats,
    void_unless,
)
from jaxorder.demand.base import Demand
from jaxorder.demand.scores import Method, Sampling
from jaxorder.labels import checks_labels
from jaxorder.model.build import model_at_order
from jaxorder.model.capacity import Vector
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products


class FirstOrderTerms(eqx.Module):
    """What one more unit ordered off-season is expected to change, per product.

    Attributes:
        overage: (c + h)·Pr[D ≤ X], the loss if the unit is left over.
        underage: (p − c)·Pr[D > X], the gain if it is sold.
        reorder_profit: (p − c̄)·Pr[short, and reordered in full], which a reorder would have made.
        displaced_profit: What that reorder would have taken from products of lower priority.
    """

    overage: Vector
    underage: Vector
    reorder_profit: Vector
    displaced_profit: Vector

    @property
    def slope(self) -> Vector:
        """∂J/∂X, as in (64)-(66). At a kink it is the slope to the right."""
        return self.overage - self.underage + self.reorder_profit - self.displaced_profit


@checks_labels
def first_order_terms(
    products: Products,
    demand: Demand,
    capacity: Numbers,
    order: Numbers,
    *,
    scenarios: int = 4096,
    key: Any = None,
    method: Method = "sampled",
) -> FirstOrderTerms:
    """The slope of `expected_cost` at `order`, split into its four causes.

    The keywords are as in `expected_cost`. Of equal margins, the one given first has priority.
    The slope need not be zero at a plan that a rule on off-season orders holds back.

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products([10, 8], in_season_cost=[12, 9], shortage_cost=[30, 20])
        >>> demand = jo.Normal(mean=[100, 80], sd=[30, 20])
        >>> terms = jo.analysis.first_order_terms(products, demand, capacity=40, order=[120, 50])
        >>> terms.slope.round().tolist()  # too much of the first, too little of the second
        [5.0, -5.0]
    """
    problem = Problem.of(
        products, demand, capacity, order=as_floats("order", order), using=[method]
    )
    return _first_order_terms(problem, Sampling.of(scenarios, key, method))


@jax.jit
def _first_order_terms(problem: Problem, sampling: Sampling) -> FirstOrderTerms:
    ranking, model, level = model_at_order(problem, sampling)
    products = model.products

    def cell(demand: Array, cutoff: Array, price: Array) -> FirstOrderTerms:
        short = demand > level
        served = short & (jnp.arange(len(level)) < model.by_product(cutoff))
        return FirstOrderTerms(
            overage=jnp.where(short, 0, products.early_cost + products.disposal_cost),
            underage=jnp.where(short, products.shortage_cost - products.early_cost, 0),
            reorder_profit=jnp.where(served, products.shortage_cost - products.late_cost, 0),
            displaced_profit=jnp.where(served, model.use * model.by_product(price), 0),
        )

    prices, cutoff = model.recourse.allocation(model, level)
    terms = model.grid.mean(cell, cutoff.rank, prices)
    valid = problem.valid() & jnp.isfinite(model.grid.values).all()
    return void_unless(valid, jax.tree.map(ranking.unsort, terms))
