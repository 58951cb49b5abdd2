"""The shadow prices at which a step keeps to the budget and the minimum total."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxorder.arrays import choose, xp
from jaxorder.compiled import stage
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.model.expected import Model
from jaxorder.model.limits import Shadow
from jaxorder.model.quantities import Quantities
from jaxorder.solvers.search.scaling import Scaling

_CAUTION = 2  # a step keeps further inside a limit than a later check of it asks


def settle(model: Model, order_at: Callable[[Any], Vector]) -> Shadow:
    """The least prices at whose surcharge `order_at`, which falls as it rises, keeps the limits."""
    limits, products = model.limits, model.products
    if not limits.present:
        return Shadow()
    # A minimum total is rarely worth more than the least that a spare unit costs.
    spare = products.early_cost + products.disposal_cost
    typical = jnp.where(Quantities.of(products).most > 0, spare, spare.max()).min()

    def keep_budget(bonus: Scalar | None) -> Shadow:
        def overspend(price: Scalar) -> tuple[Scalar, Shadow]:
            shadow = Shadow(price, bonus)
            spend = products.off_season_cost * order_at(shadow.surcharge(products))
            return limits.overspend(spend, _CAUTION), shadow

        if limits.budget is None:
            return Shadow(None, bonus)
        usual = 1.0 if bonus is None else 1 + bonus / typical
        return _least_price(overspend, usual, Shadow(jnp.zeros(()), bonus))

    def shortfall(bonus: Scalar) -> tuple[Scalar, Shadow]:
        shadow = keep_budget(bonus)
        return limits.shortfall(order_at(shadow.surcharge(products)), _CAUTION), shadow

    if limits.min_total is None:
        return keep_budget(None)
    return _least_price(shortfall, typical, free_of_charge(model))


def free_of_charge(model: Model) -> Shadow:
    limits = (model.limits.budget, model.limits.min_total)
    return Shadow(*(None if limit is None else xp.zeros(()) for limit in limits))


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
    """The nearest levels that keep every limit. Those whose surcharge was `paid` stay tight."""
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

    shadow = settle(model, lambda surcharge: model.order(level_at(surcharge)))
    return shadow, level_at(shadow.surcharge(model.products))


class _Bisection(NamedTuple):
    low: Scalar
    high: Scalar
    shadow: Shadow
    probes: Int[Array, ""]


def _least_price(
    excess_at: Callable[[Scalar], tuple[Scalar, Shadow]], usual: Any, start: Shadow
) -> Shadow:
    """Bisection on price / (price + `usual`), which needs no upper bound. It tries 0 first."""
    most_probes = min(jnp.finfo(jnp.result_type(float)).nmant + 1, 44)

    def probe(search: _Bisection) -> _Bisection:
        low, high, best, probes = search
        share = jnp.where(probes == 0, 0, (low + high) / 2)
        excess, shadow = excess_at(usual * share / (1 - share))
        kept = excess <= 0
        best = choose(kept | (high == 1), shadow, best)
        return _Bisection(
            jnp.where(kept, low, share), jnp.where(kept, share, high), best, probes + 1
        )

    search = _Bisection(jnp.zeros(()), jnp.ones(()), start, jnp.zeros((), int))
    return lax.while_loop(
        lambda search: (search.high > 0) & (search.probes <= most_probes), probe, search
    ).shadow
