"""Sections 6.1 and 6.2: two products, of which the hot one, with the higher margin, varies most."""

from collections.abc import Callable, Iterable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array

from jaxorder.analysis.bounds import Bounds, newsvendor_fractile, shared_bounds
from jaxorder.analysis.continuous import require_continuous, score_of
from jaxorder.analysis.rules import refuse_rules
from jaxorder.checks import Numbers, Requirement, enforce, holds, void_unless
from jaxorder.compiled import compiled
from jaxorder.demand.base import Demand
from jaxorder.demand.scores import Sampling
from jaxorder.errors import InputError
from jaxorder.gauss import gauss_legendre
from jaxorder.labels import checks_labels
from jaxorder.model.alone import Alone
from jaxorder.model.build import model_of
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.model.ranking import Ranking
from jaxorder.problem.features import STEPS
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products
from jaxorder.solvers.plan import TOLERANCE, Plan
from jaxorder.solvers.search.roots import first_crossing
from jaxorder.solvers.solve import solve

_NODES = 96


class Approximation(eqx.Module):
    """An approximate plan. Its `penalty` is what it is expected to cost beyond `optimum`."""

    order: Vector
    level: Vector
    expected_cost: Scalar
    penalty: Scalar
    optimum: Plan


@checks_labels
def hot_product_limit(products: Products, demand: Demand, capacity: Numbers) -> Scalar:
    """The level that the other product tends to as the hot product's α grows, by (59).

    Margins are per unit of capacity. Of two equal ones, the first counts as the hot one.

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products([10, 8], in_season_cost=[12, 9], shortage_cost=[30, 20])
        >>> demand = jo.Normal(mean=[100, 80], sd=[30, 20])
        >>> round(float(jo.analysis.hot_product_limit(products, demand, capacity=40)))
        75
    """
    problem = _pair("hot_product_limit", products, demand, capacity)
    return _limit(problem, shared_bounds(problem))


@checks_labels
def hot_product_approximation(
    products: Products, demand: Demand, capacity: Numbers, *, tolerance: float = TOLERANCE
) -> Approximation:
    """Section 6.2: the other product at `hot_product_limit`, and the hot one at the root of (47).

    The penalty is measured against `solve` by quadrature, so it is known to within `tolerance`
    times the cost.

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products([10, 8], in_season_cost=[12, 9], shortage_cost=[30, 20])
        >>> demand = jo.Normal(mean=[100, 80], sd=[30, 20])
        >>> approximation = jo.analysis.hot_product_approximation(products, demand, capacity=40)
        >>> approximation.order.round().tolist()
        [95.0, 75.0]
    """
    problem = _pair("hot_product_approximation", products, demand, capacity)
    optimum = solve(products, demand, capacity, method="quadrature", tolerance=tolerance)
    bounds, sampling = shared_bounds(problem), Sampling.of(1, None, "quadrature")
    level, cost = _approximate(problem, bounds, _limit(problem, bounds), sampling)
    penalty = cost - optimum.expected_cost
    return Approximation(level - products.on_hand, level, cost, penalty, optimum)


def _pair(name: str, products: Products, demand: Demand, capacity: Numbers) -> Problem:
    problem = Problem.of(products, demand, capacity)
    if problem.count != 2:
        raise InputError(f"{name} takes two products, not {problem.count}. Use solve instead.")
    refuse_rules(products, ("factory", "maximum_order", *STEPS), name)
    require_continuous(demand.marginal, name, "Use sweep, with one alpha per product.")
    enforce(_requirements(problem))
    return problem


def _requirements(problem: Problem) -> Iterable[Requirement]:
    sd = jnp.broadcast_to(problem.demand.sd, 2)
    hot = jnp.arange(2) == Ranking.of(problem.products, 2).index[0]
    complaint = "leaves the hot product no variability to grow. Give it some, or use solve."
    yield Requirement("sd", sd, ~hot | (sd > 0), complaint)
    if (use := problem.products.capacity_use) is not None:
        complaint = "leaves the two products nothing to share. Use solve_each."
        yield Requirement("capacity_use", use, use > 0, complaint)


@compiled
def _limit(problem: Problem, bounds: Bounds) -> Scalar:
    alone = Alone.of(problem.products, problem.demand, problem.capacity)
    products, law, capacity = alone.products, alone.law, alone.capacity
    hot, other = Ranking.of(problem.products, 2).index
    # In the limit the hot product needs no capacity, or all of it. If its newsvendor level is below
    # the mean, its level stops at the stock, and it is short whenever demand is above the mean.
    threshold = jnp.broadcast_to(jnp.maximum(newsvendor_fractile(products, law), law.mean), 2)
    hot_score, correlation = score_of(law, threshold)[hot], problem.demand.correlations(2)[0, 1]
    margin = jnp.where(jnp.isinf(capacity), 0, products.shortage_cost - products.late_cost)

    def slope(level: Scalar) -> Scalar:
        levels = jnp.full(2, level)
        short, beyond = (
            _both_above(hot_score, score_of(law, edge)[other], correlation)
            for edge in (levels, levels + jnp.where(jnp.isinf(capacity), 0, capacity))
        )
        loss, gain = alone.loss_and_gain(levels)
        return (loss - gain - margin * (short - beyond))[other]

    valid = problem.valid() & holds(_requirements(problem))
    return void_unless(valid, _root(slope, products, bounds, other))


@compiled
def _approximate(
    problem: Problem, bounds: Bounds, limit: Scalar, sampling: Sampling
) -> tuple[Vector, Scalar]:
    ranking, model = model_of(problem, sampling)

    def slope(hot_level: Scalar) -> Scalar:
        level = jnp.stack([hot_level, limit])
        here = model.at(level)
        return here.slopes(level, here.prices(level))[0]

    level = jnp.stack([_root(slope, problem.products, bounds, ranking.index[0]), limit])
    return void_unless(
        jnp.isfinite(limit), (ranking.unsort(level), model.at(level).cost(level).total)
    )


def _root(
    slope: Callable[[Scalar], Scalar], products: Products, bounds: Bounds, product: Array
) -> Scalar:
    """Where one product's rising `slope` reaches zero, which is within its bounds."""
    steepest = jnp.maximum(products.shortage_cost, products.early_cost) + products.disposal_cost
    low, high, scale = (
        jnp.broadcast_to(each, 2)[product] for each in (bounds.lower, bounds.upper, steepest)
    )
    return first_crossing(lambda level: slope(level) / scale, low, high, low, low).above


def _both_above(first: Scalar, second: Scalar, correlation: Scalar) -> Scalar:
    """The probability that two standard normals exceed these scores, by Sheppard's formula."""
    position, weight = gauss_legendre(_NODES).T
    widest = jnp.arcsin(jnp.clip(correlation, -1, 1))
    angle = widest * position
    exponent = ((first - second * jnp.sin(angle)) / jnp.cos(angle)) ** 2 + second**2
    shared = widest * (weight * jnp.exp(-exponent / 2)).sum() / (2 * np.pi)
    return ndtr(-first) * ndtr(-second) + shared
