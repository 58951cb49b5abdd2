"""The best off-season orders for products that share one capacity."""

import functools
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.custom_batching import sequential_vmap
from jax.sharding import Mesh

from jaxorder.checks import (
    Numbers,
    Requirement,
    as_host_floats,
    enforce,
    is_traced,
    void_unless,
)
from jaxorder.compiled import kept
from jaxorder.demand.base import Demand
from jaxorder.demand.scores import Method, Sampling
from jaxorder.devices import everywhere, run_on
from jaxorder.errors import InputError
from jaxorder.model.limits import Limits
from jaxorder.model.portfolio import Portfolio
from jaxorder.model.products import Products
from jaxorder.model.quantities import Quantities
from jaxorder.model.season import Season, Vector
from jaxorder.solvers.discrete import Orders, accepted_orders
from jaxorder.solvers.guess import first_guess
from jaxorder.solvers.implicit import implicitly
from jaxorder.solvers.optimum import Optimum, Stopping, find_optimum
from jaxorder.solvers.plan import TOLERANCE, Plan
from jaxorder.solvers.stand_in import portfolio_stand_in
from jaxorder.solvers.terrain import Terrain

_SIZE_RULES = ("minimum_order", "pack_size", "maximum_order")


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
    mesh: Mesh | None = None,
    budget: Numbers | None = None,
    min_total: Numbers | None = None,
    information: Numbers | None = None,
) -> Plan:
    """The off-season orders that minimise the expected cost.

    Args:
        products: Their costs and stock.
        demand: A law, a `Correlated` law, or `Scenarios`.
        capacity: Units that all products together can reorder in season. It may be infinite.
            If the products have a `factory`, it lists one capacity for each.
        scenarios: How many to draw from a law. `Scenarios` are used whole.
        key: A JAX random key or a seed. The default is fixed, so runs repeat.
        tolerance: The relative gap at which a plan has converged.
        max_steps: The most optimiser steps to take.
        optimizer: Any Optax optimiser, in place of the default, which needs no tuning.
        method: "quadrature" removes the sampling error, for up to three continuous products.
        mesh: Devices among which to share out the scenarios.
        budget: The most that Σ off_season_cost·order may be.
        min_total: The least that Σ order may be.
        information: The share of demand's variance, in normal scores, that is known at the reorder:
            from 0 to 1, for all products or for each. None means 1.

    Returns:
        A `Plan`. Look at its `converged`: one that missed the tolerance is returned all the same.
    """
    settings = Settings.of(scenarios, key, tolerance, max_steps, optimizer, method, mesh)
    portfolio = Portfolio.of(products, demand, capacity, Limits.of(budget, min_total), information)
    plan = run_on(settings.sampling.mesh, solve_portfolio, portfolio, settings)
    return refuse_if_infeasible(plan, products, portfolio.limits)


def refuse_if_infeasible(plan: Plan, products: Products, limits: Limits) -> Plan:
    """Only the search can tell whether accepted quantities make up a minimum total."""
    undecided = products.discrete and limits.min_total is not None and not is_traced(plan.gap)
    if undecided and np.isnan(plan.gap).any():
        rules = [name for name in _SIZE_RULES if getattr(products, name) is not None]
        rules += [] if limits.budget is None else ["budget"]
        raise InputError(
            f"min_total: no order was found that reaches it within the {' and '.join(rules)}. "
            "Relax one rule."
        )
    return plan


class Settings(eqx.Module):
    """The keywords that `solve` and `sweep` share, checked.

    With `in_turn`, the members of a `vmap` share their draws but search one after another.
    """

    sampling: Sampling
    stopping: Stopping
    optimizer: optax.GradientTransformation | None = eqx.field(static=True)
    in_turn: bool = eqx.field(static=True, default=False)

    @classmethod
    def of(
        cls,
        scenarios: int,
        key: Any,
        tolerance: Numbers,
        max_steps: Any,
        optimizer: optax.GradientTransformation | None,
        method: Method,
        mesh: Mesh | None = None,
    ) -> "Settings":
        tolerance = as_host_floats("tolerance", tolerance)
        complaint = "is not above 0. Give the relative gap to stop at, such as 1e-5."
        enforce([Requirement("tolerance", tolerance, tolerance > 0, complaint)])
        if not isinstance(max_steps, jax.Array):
            if not isinstance(max_steps, int | np.integer) or max_steps < 0:
                raise InputError(f"max_steps: {max_steps!r} is not a whole number of 0 or more.")
            max_steps = min(int(max_steps), 2**31 - 1)
        return cls(
            Sampling.of(scenarios, key, method, mesh), Stopping(tolerance, max_steps), optimizer
        )


def _solve(portfolio: Portfolio, settings: Settings) -> tuple[Plan, Optimum]:
    sampling, stopping = settings.sampling, settings.stopping
    if portfolio.products.discrete and sampling.quadrature:
        raise InputError(
            'method="quadrature" cannot keep a minimum_order or pack_size. Use method="sampled".'
        )
    ranking, valid = portfolio.ranking(), portfolio.valid()
    season = portfolio.season(ranking, sampling)
    stopping = stopping._replace(max_steps=jnp.where(valid, stopping.max_steps, 0))
    terrain, products = Terrain.of(season, portfolio.spacing(ranking)), season.products
    search = functools.partial(_search, optimizer=settings.optimizer)
    if settings.in_turn:
        search = sequential_vmap(search)
    found, level, optimum = search(season, terrain, stopping, portfolio.limits)
    proof = optimum.certificate
    price = season.at(proof.level).grid.average(proof.prices)
    plan = Plan(
        order=ranking.unsort(found.order),
        level=ranking.unsort(level),
        expected_cost=found.cost,
        expected_profit=products.profit(terrain.mean, found.cost),
        lower_bound=found.lower_bound,
        gap=found.gap,
        converged=(proof.gap <= stopping.tolerance) & found.settled,
        capacity_price=price.reshape(portfolio.capacity.shape),
        steps=found.steps,
        budget_price=proof.shadow.budget,
        min_total_price=proof.shadow.min_total,
    )
    return everywhere(void_unless(valid & jnp.isfinite(found.cost), plan), sampling.mesh), optimum


def _search(
    season: Season,
    terrain: Terrain,
    stopping: Stopping,
    limits: Limits,
    optimizer: optax.GradientTransformation | None,
) -> tuple[Orders, Vector, Optimum]:
    """The orders, their levels, and the optimum without packs or minimum orders."""
    products = season.products

    @jax.jit  # so that it is traced once
    def relax(terrain: Terrain, start: Vector, stopping: Stopping) -> Optimum:
        return find_optimum(season, terrain, start, stopping, optimizer)

    if products.discrete:
        # Packs add up exactly, so they keep the caller's limits with no allowance for rounding.
        limits = season.limits if products.pack_size is None else limits
        found, optimum = accepted_orders(replace(season, limits=limits), terrain, stopping, relax)
        return found, products.on_hand + found.order, optimum
    optimum = relax(terrain, first_guess(season, terrain), stopping)
    proof, settled = optimum.certificate, jnp.array(True)
    order = jnp.minimum(proof.level - products.on_hand, Quantities.of(products).most)
    found = Orders(order, proof.cost, proof.lower_bound, proof.gap, settled, optimum.steps)
    return found, proof.level, optimum


solve_portfolio = kept(implicitly(_solve, portfolio_stand_in))
