"""The shadow prices at which a step keeps to the budgets and the minimum total."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxorder.arrays import Tree, choose, xp
from jaxorder.compiled import stage
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.model.objectives.expected import Model
from jaxorder.problem.limits import Shadow
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.search.scaling import Scaling

_CAUTION = 2  # times the allowance for rounding, so that a later check of the limit passes


def shadow_prices(model: Model, order_at: Callable[[Any], Vector]) -> Shadow:
    """The least shadow prices at which the orders keep the budgets and the minimum total.

    `order_at(surcharge)` gives the orders, and must not rise with the surcharge. The bisections are
    nested: each price tried for the minimum total (`bonus`) gets its own prices for the budgets.
    """
    limits, products = model.limits, model.products
    if not limits.present:
        return Shadow()
    # A minimum total is rarely worth more than the least that a spare unit costs.
    spare = products.early_cost + products.disposal_cost
    typical = jnp.where(Quantities.of(products).most > 0, spare, spare.max()).min()

    def spend(shadow: Shadow) -> Vector:
        return products.off_season_cost * order_at(shadow.surcharge(products))

    def keep_budgets(bonus: Scalar | None) -> Shadow:
        usual = jnp.ones(()) if bonus is None else 1 + bonus / typical
        # Money in a group costs the higher of two prices: its own budget's, and the overall one.
        own = None
        if limits.group_budget is not None:
            own = _least_price(
                lambda own: (
                    limits.group_overspend(products, spend(Shadow(None, bonus, own)), _CAUTION),
                    own,
                ),
                usual + jnp.zeros(len(limits.group_budget)),
                jnp.zeros(len(limits.group_budget)),
            )
        if limits.budget is None:
            return Shadow(None, bonus, own)

        def overspend(price: Scalar) -> tuple[Scalar, Shadow]:
            more = None if own is None else (own > price) * jnp.nextafter(own - price, jnp.inf)
            shadow = Shadow(price, bonus, more)
            return limits.overspend(spend(shadow), _CAUTION), shadow

        return _least_price(overspend, usual, Shadow(jnp.zeros(()), bonus, own))

    def shortfall(bonus: Scalar) -> tuple[Scalar, Shadow]:
        shadow = keep_budgets(bonus)
        return limits.shortfall(order_at(shadow.surcharge(products)), _CAUTION), shadow

    if limits.min_total is None:
        return keep_budgets(None)
    return _least_price(shortfall, typical, zero_shadow(model))


def zero_shadow(model: Model) -> Shadow:
    return Shadow(**vars(jax.tree.map(xp.zeros_like, model.limits)))


def newton_shadow(
    model: Model, scaling: Scaling, level: Vector, left: Vector, right: Vector, curvature: Vector
) -> Shadow:
    """The prices under which a Newton step from `level`, with these slopes, keeps the limits."""
    if not model.limits.present:
        return Shadow()
    return _newton_step(model, scaling, level, left, right, curvature)[0]


def project(
    model: Model, scaling: Scaling, level: Vector, curvature: Vector, paid: Vector
) -> Vector:
    """The nearest levels that keep every limit. Limits with a surcharge `paid` stay tight."""
    if not model.limits.present:
        return scaling.clip(level)
    return _newton_step(model, scaling, level, -paid, -paid, curvature)[1]


@stage
def _newton_step(
    model: Model, scaling: Scaling, level: Vector, left: Vector, right: Vector, curvature: Vector
) -> tuple[Shadow, Vector]:
    def level_at(surcharge: Vector) -> Vector:
        slope = jnp.minimum(right + surcharge, 0) + jnp.maximum(left + surcharge, 0)
        return scaling.clip(level - slope / curvature)

    shadow = shadow_prices(model, lambda surcharge: model.order(level_at(surcharge)))
    return shadow, level_at(shadow.surcharge(model.products))


class _Bisection(NamedTuple):
    low: Array
    high: Array
    found: Any
    probes: Int[Array, ""]


def _least_price(
    excess_at: Callable[[Array], tuple[Array, Tree]], usual: Array, start: Tree
) -> Tree:
    """What `excess_at` finds at the least price whose excess is not positive.

    Prices have no upper bound, so this bisects a share in [0, 1) that stands for the price
    `usual`·(share / (1 − share))². It tries 0 first, since a limit often does not bind.
    """
    most_probes = min(jnp.finfo(jnp.result_type(float)).nmant + 1, 44)

    def probe(search: _Bisection) -> _Bisection:
        low, high, best, probes = search
        share = jnp.where(probes == 0, 0, (low + high) / 2)
        excess, found = excess_at(usual * (share / (1 - share)) ** 2)
        kept = excess <= 0
        best = choose(kept | (high == 1), found, best)
        return _Bisection(
            jnp.where(kept, low, share), jnp.where(kept, share, high), best, probes + 1
        )

    search = _Bisection(0 * usual, jnp.ones_like(usual), start, jnp.zeros((), int))
    return lax.while_loop(
        lambda search: (search.high > 0).any() & (search.probes <= most_probes), probe, search
    ).found
