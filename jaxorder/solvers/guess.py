"""Where a search starts: the best levels under logistic demand and one price for all scenarios."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxorder.model.season import PerFactory, Season, Vector
from jaxorder.solvers.shadow import settle
from jaxorder.solvers.terrain import LOGISTIC, Terrain, stakes

_TAIL = 1e-3  # the odds beyond which a level heads straight for its bound


def first_guess(season: Season, terrain: Terrain) -> Vector:
    products = season.products
    level_at = jax.jit(lambda surcharge: _cleared(season, terrain, surcharge))
    shadow = settle(season, lambda surcharge: level_at(surcharge) - products.on_hand)
    return level_at(shadow.surcharge(products))


def _cleared(season: Season, terrain: Terrain, surcharge: Any) -> Vector:
    """The levels at the price of capacity that just uses it up."""

    def levels(price: PerFactory) -> Vector:
        over, under = stakes(season, price, surcharge)
        least = jnp.maximum(_TAIL * (over + under), jnp.finfo(over.dtype).tiny)
        odds = jnp.log(jnp.maximum(under, least) / jnp.maximum(over, least))
        level = terrain.mean + terrain.sd * odds / LOGISTIC
        level += (terrain.highest - level) * jnp.maximum(1 - over / least, 0)
        return terrain.clip(level + (terrain.lowest - level) * jnp.maximum(1 - under / least, 0))

    def overuse(price: PerFactory) -> PerFactory:
        missing, width = terrain.mean - levels(price), terrain.sd / LOGISTIC
        tail = width * jnp.log1p(jnp.exp(-jnp.abs(missing) / jnp.where(width > 0, width, 1)))
        served = season.margin > season.by_product(price)
        wanted = jnp.where(served, jnp.maximum(missing, 0) + tail, 0)
        return season.by_factory(season.use * wanted) - season.capacity

    def halve(_: Array, bracket: Array) -> Array:
        price = bracket.mean(axis=0)
        return jnp.where((overuse(price) > 0) == jnp.array([[True], [False]]), price, bracket)

    dearest = (season.members * season.margin).max(axis=1)
    bracket = lax.fori_loop(0, 16, halve, jnp.stack([0 * dearest, dearest]))
    # Where a level jumps at that price, it stops where the capacity is just used up.
    (over, under), (low, high) = jax.vmap(overuse)(bracket), jax.vmap(levels)(bracket)
    share = jnp.where(over > 0, under / (under - over), 1)
    return terrain.clip(high + (low - high) * season.by_product(share))
