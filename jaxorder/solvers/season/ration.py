"""Orders that fit a capacity: cleared at one price, then rounded to what a supplier accepts."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxorder.demand.base import Values
from jaxorder.model.capacity import Capacity, Prices

_HALVINGS = 8  # after which a mix of the two ends meets the capacity, and has a smooth derivative
_ROUNDING_HALVINGS = 22
_SPARE = 1 - 2e-6  # so that no way of adding the orders up exceeds the capacity


def fit_to_capacity(
    capacity: Capacity, wanted: Callable[[Any, Any], Values], inputs: Any, limits: Values
) -> tuple[Values, Prices]:
    """`wanted(inputs, rent)` at the price at which it fits, and that price.

    A product wants nothing at a price above its entry in `limits`.
    """
    fixed, limits = lax.stop_gradient((inputs, limits))
    highest = 1.001 * (capacity.members * limits).max(axis=-1) + 1e-30
    # Prices are tried on a scale that is logarithmic down to the smallest limit.
    bend = jnp.log1p(highest / jnp.where(limits > 0, limits, jnp.inf).min() + 1e-3)
    room = jnp.minimum(capacity.capacity, 1e30) * _SPARE

    def price(place: Array) -> Prices:
        return highest * jnp.expm1(bend * place) / jnp.expm1(bend)

    def used(order: Values) -> Prices:
        return capacity.by_factory(capacity.use * order)

    def halve(number: Array, low: Array) -> Array:
        middle = low + 0.5 ** (number + 1.0)
        too_much = used(wanted(fixed, capacity.rent(price(middle)))) > lax.stop_gradient(room)
        return jnp.where(too_much, middle, low)

    low = lax.fori_loop(0, _HALVINGS, halve, 0 * used(wanted(fixed, 0.0)))
    most, least = (wanted(inputs, capacity.rent(price(at))) for at in (low, low + 0.5**_HALVINGS))
    scarce, between = used(most) > room, used(most - least)
    share = jnp.where(scarce, room - used(least), 1) / jnp.where(scarce & (between > 0), between, 1)
    return least + capacity.by_product(share) * (most - least), price(
        low + 0.5**_HALVINGS * (1 - share)
    )


def round_within(capacity: Capacity, below: Values, above: Values, merit: Values) -> Values:
    """`above` where the `merit`, from 0 to 1, is positive and among the highest that fit."""
    count = merit.shape[-1]
    merit = jnp.where(merit > 0, merit + 0.01 * jnp.arange(count, 0, -1) / count, -1)  # no ties

    def order(least: Prices) -> Values:
        return jnp.where(merit > capacity.by_product(least), above, below)

    def halve(number: Array, high: Array) -> Array:
        middle = high - 0.5**number * 1.0
        fits = capacity.by_factory(capacity.use * order(middle)) <= capacity.capacity
        return jnp.where(fits, middle, high)

    return order(lax.fori_loop(0, _ROUNDING_HALVINGS, halve, 2 + 0 * capacity.by_factory(below)))
