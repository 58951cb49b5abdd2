"""The best off-season orders for products that share one capacity."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxorder.checks import Numbers, Requirement, as_floats, enforce, on_host, void_unless
from jaxorder.demand.base import Demand
from jaxorder.demand.scores import Method, Sampling
from jaxorder.errors import InputError
from jaxorder.model.portfolio import Portfolio
from jaxorder.model.products import Products
from jaxorder.solvers.implicit import implicitly
from jaxorder.solvers.optimum import Optimum, Stopping, find_optimum
from jaxorder.solvers.plan import TOLERANCE, Plan
from jaxorder.solvers.stand_in import portfolio_stand_in


def solve(
    products: Products,
    demand: Demand,
    capacity: Numbers,
    *,
    scenarios: int = 4096,
    key: Any = None,
    tolerance: float = TOLERANCE,
    max_steps: int = 10_000,
    optimizer: optax.GradientTransformation | None = None,
    method: Method = "sampled",
) -> Plan:
    """The off-season orders that minimise the expected cost.

    Args:
        products: Their costs and stock.
        demand: A law, a `Correlated` law, or `Scenarios`.
        capacity: Units that all products together can reorder in season. It may be infinite.
        scenarios: How many to draw from a law. `Scenarios` are used whole.
        key: A JAX random key or a seed. The default is fixed, so runs repeat.
        tolerance: The relative gap at which a plan has converged.
        max_steps: The most optimiser steps to take.
        optimizer: Any Optax optimiser, in place of the default, which needs no tuning.
        method: "quadrature" removes the sampling error, for up to three continuous products.

    Returns:
        A `Plan`. Look at its `converged`: one that missed the tolerance is returned all the same.
    """
    settings = Settings.of(scenarios, key, tolerance, max_steps, optimizer, method)
    return solve_portfolio(Portfolio.of(products, demand, capacity), settings)


class Settings(eqx.Module):
    """The keywords that `solve` and `sweep` share, checked."""

    sampling: Sampling
    stopping: Stopping
    optimizer: optax.GradientTransformation | None = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        scenarios: int,
        key: Any,
        tolerance: Numbers,
        max_steps: Any,
        optimizer: optax.GradientTransformation | None,
        method: Method,
    ) -> "Settings":
        tolerance = on_host(as_floats("tolerance", tolerance))
        complaint = "is not above 0. Give the relative gap to stop at, such as 1e-5."
        enforce([Requirement("tolerance", tolerance, tolerance > 0, complaint)])
        if not isinstance(max_steps, jax.Array):
            if not isinstance(max_steps, int | np.integer) or max_steps < 0:
                raise InputError(f"max_steps: {max_steps!r} is not a whole number of 0 or more.")
            max_steps = min(int(max_steps), 2**31 - 1)
        return cls(Sampling.of(scenarios, key, method), Stopping(tolerance, max_steps), optimizer)


def _solve(portfolio: Portfolio, settings: Settings) -> tuple[Plan, Optimum]:
    sampling, stopping, optimizer = settings.sampling, settings.stopping, settings.optimizer
    ranking, valid = portfolio.ranking(), portfolio.valid()
    season = portfolio.season(ranking, sampling)
    stopping = stopping._replace(max_steps=jnp.where(valid, stopping.max_steps, 0))
    proof, steps, terrain = optimum = find_optimum(season, stopping, optimizer)
    level = ranking.unsort(proof.level)
    plan = Plan(
        order=level - portfolio.products.on_hand,
        level=level,
        expected_cost=proof.cost,
        expected_profit=season.products.profit(terrain.mean, proof.cost),
        lower_bound=proof.lower_bound,
        gap=proof.gap,
        converged=proof.gap <= stopping.tolerance,
        capacity_price=season.at(proof.level).grid.average(proof.prices),
        steps=steps,
    )
    return void_unless(valid & jnp.isfinite(proof.cost), plan), optimum


solve_portfolio = jax.jit(implicitly(_solve, portfolio_stand_in))
