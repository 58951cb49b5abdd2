"""The shadow prices at which a step keeps to the budget and the minimum total."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxorder.model.limits import Shadow
from jaxorder.model.quantities import Quantities
from jaxorder.model.season import Scalar, Season, Vector
from jaxorder.solvers.terrain import Terrain
from jaxorder.trees import choose

_CAUTION = 2  # a step keeps further inside a limit than a later check of it asks


def settle(season: Season, order_at: Callable[[Any], Vector]) -> Shadow:
    """The least prices at whose surcharge `order_at`, which falls as it rises, keeps the limits."""
    limits, products = season.limits, season.products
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
    return _least_price(shortfall, typical, free_of_charge(season))


def free_of_charge(season: Season) -> Shadow:
    limits = (season.limits.budget, season.limits.min_total)
    return Shadow(*(None if limit is None else jnp.zeros(()) for limit in limits))


def newton_shadow(
    season: Season, terrain: Terrain, level: Vector, left: Vector, right: Vector, curvature: Vector
) -> Shadow:
    """The prices under which a Newton step from `level`, with these slopes, keeps the limits."""

    def order_at(surcharge: Vector) -> Vector:
        slope = terrain.downhill(level, left + surcharge, right + surcharge)
        return terrain.clip(level - slope / curvature) - season.products.on_hand

    return settle(season, order_at)


def project(
    season: Season, terrain: Terrain, level: Vector, curvature: Vector, paid: Any = 0.0
) -> Vector:
    """The nearest levels that keep every limit. Those whose surcharge was `paid` stay tight."""
    if not season.limits.present:
        return terrain.clip(level)

    def level_at(surcharge: Vector) -> Vector:
        return terrain.clip(level - (surcharge - paid) / curvature)

    shadow = settle(season, lambda surcharge: level_at(surcharge) - season.products.on_hand)
    return level_at(shadow.surcharge(season.products))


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
