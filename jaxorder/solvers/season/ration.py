"""Orders that fit shared limits: cleared at a price for each, and rounded within them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxorder.demand.base import Values
from jaxorder.model.capacity import Capacity, Prices
from jaxorder.problem.products import Products
from jaxorder.tangents import with_slope_of

Wanted = Callable[[Any, Any], Values]
"""The orders that some inputs lead to, if each unit must also pay a rent."""

HALVINGS = 8  # after which a mix of the two ends meets the limit, and has a smooth derivative
_ROUNDING_HALVINGS = 22
_SPARE = 1 - 2e-6  # so that no way of adding the orders up exceeds a limit
UNLIMITED = 1e30  # in place of infinity, whose derivatives are NaN


class Limit(NamedTuple):
    """Something that the orders share: the factories' capacity, or money.

    Attributes:
        shared: What a unit of each product takes, and from which factory or budget.
        room: How much there is. It may differ by path.
        highest: The price at which nothing is wanted.
        lowest: The price below which little changes.
    """

    shared: Capacity
    room: Prices
    highest: Any
    lowest: Any

    @classmethod
    def of(cls, shared: Capacity, room: Prices, ceilings: Values) -> "Limit":
        """Each product wants nothing at a price above its entry in `ceilings`."""
        ceilings = lax.stop_gradient(ceilings)
        highest = 1.001 * (shared.members * ceilings).max(axis=-1) + 1e-30
        lowest = jnp.where(ceilings > 0, ceilings, jnp.inf).min()
        return cls(shared, jnp.minimum(room, UNLIMITED), highest, lowest)

    def used(self, order: Values) -> Prices:
        return self.shared.by_factory(self.shared.use * order)

    def less(self, order: Values) -> "Limit":
        """What is left after an order."""
        return self._replace(room=jnp.maximum(self.room - self.used(order), 0))

    def alone(self) -> Values:
        """The units that each product could order if it had all the room."""
        use = lax.stop_gradient(self.shared.use)
        units = self.shared.by_product(self.room) / jnp.where(use > 0, use, 1)
        return jnp.where(use > 0, units, UNLIMITED)


def priced_at(products: Products, cost: Any, group: Any = None, groups: int = 1) -> Capacity:
    """Money as a capacity, of which each unit takes its cost. A group is then a factory."""
    return Capacity(products._replace(capacity_use=cost, factory=group), jnp.zeros(groups))


def spendable(budget: Array, products: Products, *costs: Array) -> Array:
    """A budget less what rounding could hide of the sums paid from it. Whole sums are exact."""
    exact = budget < 2 / jnp.finfo(budget.dtype).eps
    for each in (*costs, 0.5 if products.pack_size is None else products.pack_size):
        exact &= jnp.all(each % 1 == 0)
    return with_slope_of(budget, jnp.where(exact, budget, budget * _SPARE))


def fit_to_limit(
    limit: Limit, wanted: Wanted, inputs: Any, halvings: int = HALVINGS
) -> tuple[Values, Prices]:
    """`wanted(inputs, rent)` at the price at which it fits, and that price."""
    fixed, shared, room = lax.stop_gradient(inputs), limit.shared, limit.room * _SPARE
    # Prices are tried on a scale that is logarithmic down to the lowest.
    bend = jnp.log1p(limit.highest / limit.lowest + 1e-3)

    def price(place: Array) -> Prices:
        return limit.highest * jnp.expm1(bend * place) / jnp.expm1(bend)

    def halve(number: Array, low: Array) -> Array:
        middle = low + 0.5 ** (number + 1.0)
        too_much = limit.used(wanted(fixed, shared.rent(price(middle)))) > lax.stop_gradient(room)
        return jnp.where(too_much, middle, low)

    nothing = jnp.zeros_like(jax.eval_shape(lambda: limit.used(wanted(fixed, 0.0))))
    low = lax.fori_loop(0, halvings, halve, nothing)
    most, least = (wanted(inputs, shared.rent(price(at))) for at in (low, low + 0.5**halvings))
    scarce, between = limit.used(most) > room, limit.used(most - least)
    spare = jnp.where(scarce, room - limit.used(least), 1)
    share = jnp.where(spare < 0, 0, spare) / jnp.where(scarce & (between > 0), between, 1)
    order = least + shared.by_product(share) * (most - least)
    return order, price(low + 0.5**halvings * (1 - share))


def fit_to_limits(
    limits: Sequence[Limit], wanted: Wanted, inputs: Any, halvings: int = HALVINGS
) -> Values:
    """`wanted` at prices at which it fits every limit. The rents of the limits add up.

    For each price of the last limit that is tried, those of the others are found anew.
    """
    if not limits:
        return wanted(inputs, 0.0)
    *others, last = limits

    def within_others(inputs: Any, rent: Any) -> Values:
        return fit_to_limits(others, lambda own, more: wanted(own, rent + more), inputs, halvings)

    return fit_to_limit(last, within_others, inputs, halvings)[0]


def round_within(limits: Sequence[Limit], below: Values, above: Values, merit: Values) -> Values:
    """`above` where the `merit`, from 0 to 1, is positive and among the highest that fit."""
    count = merit.shape[-1]
    merit = jnp.where(merit > 0, merit + 0.01 * jnp.arange(count, 0, -1) / count, -1)  # no ties
    for limit in limits:
        merit = jnp.where(merit > _least_merit(limit, below, above, merit), merit, -1)
    return jnp.where(merit > 0, above, below)


def fill_within(
    limits: Sequence[Limit], below: Values, above: Values, merit: Values, rounds: int = 6
) -> Values:
    """`round_within`, which also passes over a step that is too large, and goes on to the next."""

    def take_more(_: Array, order: Values) -> Values:
        wanted = order < above
        for limit in limits:
            wanted &= above - order <= limit.less(order).alone()
        return round_within(limits, order, above, merit * wanted)

    return lax.fori_loop(0, rounds, take_more, below)


def _least_merit(limit: Limit, below: Values, above: Values, merit: Values) -> Values:
    """For each product, the merit above which all in its factory can have `above`."""

    def halve(number: Array, high: Array) -> Array:
        middle = high - 0.5**number * 1.0
        order = jnp.where(merit > limit.shared.by_product(middle), above, below)
        return jnp.where(limit.used(order) <= limit.room, middle, high)

    high = lax.fori_loop(0, _ROUNDING_HALVINGS, halve, 2 + 0 * limit.used(below))
    return limit.shared.by_product(high)
