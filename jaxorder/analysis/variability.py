"""Section 4.2: the straight lines that the best level follows as demand is spread by α."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxorder.analysis.bounds import fractile, newsvendor_fractile
from jaxorder.analysis.rules import accepted_level, refuse_rules
from jaxorder.checks import Numbers, as_floats, common_shape, enforce, holds, on_host, void_unless
from jaxorder.compiled import compiled
from jaxorder.demand.base import Demand, Values, alpha_requirements, stretch
from jaxorder.labels import checks_labels
from jaxorder.model.alone import Alone
from jaxorder.problem.features import STEPS
from jaxorder.problem.products import Products


class LinearPiece(NamedTuple):
    """The line μ + α(fractile − μ) − reserved, which is (35) if `reorders_first`, else (22)."""

    reorders_first: Bool[Array, "..."]
    fractile: Values
    reserved: Values

    @classmethod
    def of(cls, alone: Alone) -> "LinearPiece":
        products, law = alone.products, alone.law
        underage = products.shortage_cost - products.early_cost
        premium = products.late_cost - products.early_cost
        early = fractile(law, premium, products.early_cost + products.disposal_cost)
        late = fractile(law, underage, -premium)
        # At equal costs both lines apply. (35) is the lower, but needs a largest demand or K = ∞.
        saving = products.early_cost - products.in_season_cost
        first = (saving > 0) | (saving == 0) & (jnp.isfinite(late) | jnp.isinf(alone.capacity))
        level = jnp.where(underage > 0, jnp.where(first, late, early), -jnp.inf)
        return cls(first, level, jnp.where(first, alone.capacity, 0))


@checks_labels
def linear_level(products: Products, demand: Demand, capacity: Numbers, alpha: Numbers) -> Values:
    """The line (22), or (35) where reordering is the cheaper, moved to an accepted order.

    Up to `critical_alpha` it is the best level for `demand.spread(alpha)`. Beyond, (22) is a lower
    bound and (35) an upper one. `alpha` broadcasts against the products.

    Example:
        >>> import jaxorder as jo
        >>> product, demand = jo.Products(10, 12, 30), jo.Uniform(20, 180)
        >>> levels = jo.analysis.linear_level(product, demand, capacity=40, alpha=[0, 0.1, 0.2])
        >>> levels.round().tolist()
        [100.0, 95.0, 89.0]
    """
    alone, alpha = Alone.of(products, demand, capacity), as_floats("alpha", alpha)
    common_shape({"products": alone.shape, "alpha": alpha.shape})
    enforce(alpha_requirements(on_host(alpha)))
    return _linear_level(alone, alpha)


@checks_labels
def critical_alpha(products: Products, demand: Demand, capacity: Numbers) -> Values:
    """The α up to which `linear_level` is exact: (23), or (36) from the smallest demand.

    It is 0 if demand is unbounded on the side that matters, and infinite if the line never ends.

    Example:
        >>> import jaxorder as jo
        >>> product, demand = jo.Products(10, 12, 30), jo.Uniform(20, 180)
        >>> round(float(jo.analysis.critical_alpha(product, demand, capacity=40)), 2)
        0.3
    """
    return _critical_alpha(Alone.of(products, demand, capacity))


@checks_labels
def limiting_slope(products: Products, demand: Demand, capacity: Numbers) -> Values:
    """The limit of dX/dα as α grows, which is X′ − μ for any finite capacity.

    The level follows it only until the order is 0 or its maximum. It is 0 for a product that is
    never bought early.

    Example:
        >>> import jaxorder as jo
        >>> product, demand = jo.Products(10, 12, 30), jo.Normal(mean=100, sd=30)
        >>> round(float(jo.analysis.limiting_slope(product, demand, capacity=40)), 1)
        12.9
    """
    alone = Alone.of(products, demand, capacity)
    refuse_rules(products, STEPS, "limiting_slope")
    return _limiting_slope(alone)


@checks_labels
def regime(products: Products, demand: Demand) -> Int[Array, "*batch products"]:
    """Which of the paper's figures 1 to 6 shows each product's level against α.

    In 1 to 3 ordering early is the cheaper, and the level falls then rises, rises, or falls. In 4
    to 6 reordering is, and it rises then falls, falls, or rises. Bad traced input gives 0.
    The curve is cut off where the order is 0 or its maximum.

    Example:
        >>> import jaxorder as jo
        >>> product, demand = jo.Products(10, 12, 30), jo.Normal(mean=100, sd=30)
        >>> int(jo.analysis.regime(product, demand))  # the level falls, then rises
        1
    """
    alone = Alone.of(products, demand, 0)
    refuse_rules(products, STEPS, "regime")
    return _regime(alone)


@compiled
def _linear_level(alone: Alone, alpha: Values) -> Values:
    products, piece = alone.products, LinearPiece.of(alone)
    line = stretch(piece.fractile, alone.law.mean, alpha) - piece.reserved
    bought = (products.shortage_cost > products.early_cost) & jnp.isfinite(piece.reserved)
    spread = Alone(products, alone.law.spread(alpha), alone.capacity)
    level = accepted_level(spread, jnp.where(bought, line, 0))
    return void_unless(alone.valid() & holds(alpha_requirements(alpha), each=True), level)


@compiled
def _critical_alpha(alone: Alone) -> Values:
    products, law, piece = alone.products, alone.law, LinearPiece.of(alone)
    room = jnp.where(
        piece.reorders_first, piece.fractile - law.quantile(0), law.quantile(1) - piece.fractile
    )
    capacity_matters = products.shortage_cost > jnp.maximum(products.early_cost, products.late_cost)
    ends = capacity_matters & (room > 0) & jnp.isfinite(alone.capacity)
    alpha = jnp.where(ends, alone.capacity / jnp.where(ends, room, 1), jnp.inf)
    return void_unless(alone.valid(), alpha)


@compiled
def _limiting_slope(alone: Alone) -> Values:
    piece = LinearPiece.of(alone)
    unlimited = jnp.where(piece.reorders_first, -jnp.inf, piece.fractile)
    limited = newsvendor_fractile(alone.products, alone.law)
    level = jnp.where(jnp.isinf(alone.capacity), unlimited, limited)
    return void_unless(alone.valid(), jnp.where(level > -jnp.inf, level - alone.law.mean, 0))


@compiled
def _regime(alone: Alone) -> Int[Array, "*batch products"]:
    mean, piece = alone.law.mean, LinearPiece.of(alone)
    start, end = piece.fractile - mean, newsvendor_fractile(alone.products, alone.law) - mean
    # A product that takes no capacity never leaves its first line.
    unlimited = jnp.isinf(alone.capacity)
    start = jnp.where(unlimited & piece.reorders_first, -jnp.inf, start)
    end = jnp.where(unlimited, start, end)
    early = jnp.where(start > 0, 2, jnp.where(end < 0, 3, 1))
    late = jnp.where(start < 0, 5, jnp.where(end > 0, 6, 4))
    return void_unless(alone.valid(), jnp.where(piece.reorders_first, late, early))
