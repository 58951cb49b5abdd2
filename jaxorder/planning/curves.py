"""The numbers behind the plots of a sweep: sorted, thinned to what is legible, and on the host."""

import functools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxorder.analysis import critical_alpha, level_bounds, linear_level, portfolio_bounds
from jaxorder.checks import Numbers, as_floats, common_shape
from jaxorder.demand.base import Demand
from jaxorder.demand.information import as_information
from jaxorder.errors import InputError
from jaxorder.problem.commitment import committing
from jaxorder.problem.products import Products
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.single import solve_each

MOST_CURVES = 6


class Curves(NamedTuple):
    """A sweep with both axes in rising order. `alpha` is the column of `alphas` that varies."""

    capacity: Float[np.ndarray, " capacities"]
    alpha: Float[np.ndarray, " alphas"]
    alphas: Float[np.ndarray, "alphas ..."]
    level: Float[np.ndarray, "capacities alphas products"]
    cost: Float[np.ndarray, "capacities alphas"]
    converged: Bool[np.ndarray, "capacities alphas products"]
    each: bool
    factories: bool

    @classmethod
    def of(cls, plan: Plan, capacities: Numbers, alphas: Numbers) -> "Curves":
        capacity = np.atleast_1d(as_floats("capacities", capacities))
        alphas = np.atleast_1d(as_floats("alphas", alphas))
        if capacity.ndim > 1:
            raise InputError("capacities has several columns, and a plot one axis. Give a list.")
        shape = len(capacity), len(alphas)
        if plan.level.shape[:2] != shape or plan.level.ndim > 3:
            raise InputError(
                f"The plan's levels have shape {plan.level.shape}, but there are {shape[0]} "
                f"capacities and {shape[1]} alphas. Give the arguments that sweep was given."
            )
        alpha = _varying_column(alphas)
        rows, columns = np.argsort(capacity), np.argsort(alpha)
        level, cost, converged = (
            np.asarray(field).reshape(*shape, -1)[rows][:, columns]
            for field in (plan.level, plan.expected_cost, plan.converged)
        )
        return cls(
            capacity[rows],
            alpha[columns],
            alphas[columns],
            level,
            cost.sum(axis=-1, dtype=float),
            np.broadcast_to(converged, level.shape),
            each=plan.expected_cost.shape == plan.level.shape,
            factories=plan.capacity_price.ndim > plan.expected_cost.ndim,
        )


class Guides(NamedTuple):
    """What theory says about the levels. Only a product with its own capacity has a line."""

    lower: Float[np.ndarray, "alphas products"]
    upper: Float[np.ndarray, "alphas products"]
    line: Float[np.ndarray, "alphas products"] | None
    critical_alpha: Float[np.ndarray, " products"] | None

    @staticmethod
    def hold(plan: Plan, products: Products) -> bool:
        """Whether the theory applies. It knows one reorder, one capacity, and no buying rule."""
        rules = products.factory, products.maximum_order, plan.budget_price, plan.min_total_price
        promises = plan.group_budget_price, plan.fill_rate_price
        charged = plan.objective is not None and np.any(plan.objective > plan.expected_cost)
        free = all(rule is None for rule in (*rules, *promises))
        return (
            free
            and plan.bound != "policies"
            and not (products.discrete or committing(products) or charged)
        )

    @classmethod
    def of(
        cls, curves: Curves, products: Products, demand: Demand, information: Numbers | None = None
    ) -> "Guides":
        """The guides at the largest capacity, whose bounds hold for every smaller one too."""
        shape = curves.level.shape[1:]
        common_shape({"the plan": shape[1:], "products": products.shape, "demand": demand.shape})
        lower, upper, line, critical = _guides(
            products,
            demand,
            curves.capacity[-1],
            curves.alphas,
            curves.each,
            as_information(information),
        )

        def table(values: Array) -> np.ndarray:
            return np.broadcast_to(np.asarray(values).reshape(shape[0], -1), shape)

        if line is None:
            return cls(table(lower), table(upper), None, None)
        return cls(table(lower), table(upper), table(line), np.broadcast_to(critical, shape[1]))


def evenly(count: int, most: int = MOST_CURVES) -> Int[np.ndarray, " chosen"]:
    """Up to `most` evenly spaced positions, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _varying_column(alphas: np.ndarray) -> np.ndarray:
    table = alphas.reshape(len(alphas), -1)
    varying = table[:, np.ptp(table, axis=0) > 0]
    if (varying != varying[:, :1]).any():
        raise InputError(
            "The columns of alphas vary in different ways, and a plot has one axis. "
            "Vary some products' alphas together, and hold the others fixed."
        )
    return (varying if varying.size else table)[:, 0]


@functools.partial(jax.jit, static_argnums=4)
def _guides(
    products: Products,
    demand: Demand,
    capacity: Array,
    alphas: Array,
    each: bool,
    share: Array | None,
) -> tuple[Array, Array, Array | None, Array | None]:
    find = level_bounds if each or share is not None else portfolio_bounds
    bounds = jax.vmap(lambda alpha: find(products, demand.spread(alpha), capacity))(alphas)
    if share is not None:  # the linear piece needs demand to be known at the reorder

        def alone(alpha: Array) -> Array:
            return solve_each(products, demand.spread(alpha), capacity, information=share).level

        return bounds.lower if each else jax.vmap(alone)(alphas), bounds.upper, None, None
    if not each or alphas.ndim > 1:  # a product's own alpha need not be the one on the axis
        return bounds.lower, bounds.upper, None, None
    line = jax.vmap(lambda alpha: linear_level(products, demand, capacity, alpha))(alphas)
    return bounds.lower, bounds.upper, line, critical_alpha(products, demand, capacity)
