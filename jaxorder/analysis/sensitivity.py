"""Section 4: how one product's best order responds to its capacity and to variability."""

import jax.numpy as jnp
from jax import lax
from jax.scipy.stats import norm

from jaxorder.analysis.bounds import newsvendor_fractile
from jaxorder.analysis.continuous import density, require_continuous, score_of
from jaxorder.analysis.rules import highest_level, refuse_rules
from jaxorder.analysis.variability import LinearPiece
from jaxorder.checks import Numbers, as_floats, void_unless
from jaxorder.compiled import compiled
from jaxorder.demand.base import Demand, Values
from jaxorder.gauss import gauss_legendre
from jaxorder.labels import checks_labels
from jaxorder.model.alone import Alone
from jaxorder.problem.features import STEPS
from jaxorder.problem.products import Products
from jaxorder.solvers.single import solve_alone

_NODES = 64
_COMPARE = "Their levels move in steps, so compare levels from sweep(..., each=True)."


@checks_labels
def capacity_slope(products: Products, demand: Demand, capacity: Numbers) -> Values:
    """dX/dK, by (9): between −1/`capacity_use` and 0, and 0 where the order is 0 or its maximum.

    Example:
        >>> import jaxorder as jo
        >>> product, demand = jo.Products(10, 12, 30), jo.Normal(mean=100, sd=30)
        >>> round(float(jo.analysis.capacity_slope(product, demand, capacity=40)), 2)
        -0.47
    """
    alone = Alone.of(products, demand, capacity)
    refuse_rules(products, STEPS, "capacity_slope")
    require_continuous(alone.law, "capacity_slope", _COMPARE)
    return _capacity_slope(alone)


@checks_labels
def alpha_slope(products: Products, demand: Demand, capacity: Numbers, alpha: Numbers) -> Values:
    """dX/dα for `demand.spread(alpha)`, by (25). At α = 0 it is the slope to the right.

    Example:
        >>> import jaxorder as jo
        >>> product, demand = jo.Products(10, 12, 30), jo.Normal(mean=100, sd=30)
        >>> round(float(jo.analysis.alpha_slope(product, demand, capacity=40, alpha=1)))
        10
    """
    alone = Alone.of(products, demand, capacity)
    refuse_rules(products, STEPS, "alpha_slope")
    require_continuous(alone.law, "alpha_slope", _COMPARE)
    alpha = as_floats("alpha", alpha)
    return _alpha_slope(alone, Alone.of(products, alone.law.spread(alpha), capacity), alpha)


@checks_labels
def off_season_share(products: Products, demand: Demand, capacity: Numbers) -> Values:
    """The expected share of a product's orders placed off-season at its best level, by (13).

    It is 0 where nothing is ordered off-season.

    Example:
        >>> import jaxorder as jo
        >>> product, demand = jo.Products(10, 12, 30), jo.Normal(mean=100, sd=30)
        >>> round(float(jo.analysis.off_season_share(product, demand, capacity=40)), 2)
        0.88
    """
    alone = Alone.of(products, demand, capacity)
    remedy = "Use evaluate(...).off_season_share, with the order from solve_each."
    require_continuous(alone.law, "off_season_share", remedy)
    return _off_season_share(alone)


def _free(products: Products, level: Values) -> Values:
    return (level > products.on_hand) & (level < highest_level(products))


def _substitution(alone: Alone, level: Values) -> Values:
    """−dX/dK: the units of the first order that the capacity for one more unit replaces."""
    products = alone.products
    margin = products.shortage_cost - products.late_cost
    limited = jnp.isfinite(alone.capacity)
    at_reach = density(alone.law, level + jnp.where(limited, alone.capacity, 0))
    scarce = jnp.where(limited, margin * at_reach, 0)
    total = scarce + (products.late_cost + products.disposal_cost) * density(alone.law, level)
    # With no density at either point, the level is the largest demand, less any cheaper reorder.
    certain = limited & (products.late_cost <= products.early_cost)
    return jnp.where(total > 0, scarce / jnp.where(total > 0, total, 1), certain)


@compiled
def _capacity_slope(alone: Alone) -> Values:
    level = solve_alone(alone).level
    slope = -_substitution(alone, level) * alone.yield_of_capacity
    return void_unless(alone.valid(), jnp.where(_free(alone.products, level), slope, 0))


@compiled
def _alpha_slope(alone: Alone, spread: Alone, alpha: Values) -> Values:
    products, mean, stock = alone.products, alone.law.mean, alone.products.on_hand
    level = solve_alone(spread).level
    replaced = _substitution(spread, level) * jnp.where(
        jnp.isinf(alone.capacity), 0, alone.capacity
    )
    slope = (level - mean + replaced) / jnp.where(alpha > 0, alpha, 1)
    slope = jnp.where(_free(products, level), slope, 0)

    piece = LinearPiece.of(alone)
    newsvendor = newsvendor_fractile(products, alone.law)
    first = jnp.where(alone.capacity > 0, piece.fractile, newsvendor) - mean
    start = jnp.where(products.shortage_cost > products.early_cost, mean - piece.reserved, -jnp.inf)
    first = jnp.where((start > stock) | (start == stock) & (first > 0), first, 0)
    highest = highest_level(products)
    first = jnp.where((start < highest) | (start == highest) & (first < 0), first, 0)
    return void_unless(spread.valid(), jnp.where(alpha > 0, slope, first))


@compiled
def _off_season_share(alone: Alone) -> Values:
    law, capacity, level = alone.law, alone.capacity, solve_alone(alone).level
    order = level - alone.products.on_hand
    low, high = score_of(law, level), score_of(law, level + capacity)

    def share(reorder: Values) -> Values:
        return order / jnp.where(order > 0, order + reorder, 1)

    def add(sums: tuple[Values, Values], node: Values) -> tuple[tuple[Values, Values], None]:
        # Nodes crowd towards the level, past which the share of a small order drops steeply.
        score = low + (high - low) * node[0] ** 3
        weight = node[1] * node[0] ** 2 * norm.pdf(score)
        reorder = jnp.clip(law.at_score(score) - level, 0, capacity)
        return (sums[0] + weight * share(reorder), sums[1] + weight), None

    nodes = gauss_legendre(_NODES)
    (total, mass), _ = lax.scan(add, (jnp.zeros_like(level), jnp.zeros_like(level)), nodes)
    beyond = law.survival(level + capacity)
    between = law.survival(level) - beyond
    expected = law.cdf(level) * share(0 * level) + between * total / mass + beyond * share(capacity)
    return void_unless(alone.valid(), expected)
