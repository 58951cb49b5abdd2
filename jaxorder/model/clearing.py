"""Root finding for the price at which the capacity wanted equals the capacity available."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxorder.arrays import choose

_MOST_STEPS = 100
_MOST_SLOW_STEPS = 2  # steps in a row that fail to halve the excess, before one of bisection
_LEAST_DAMPING = 0.05  # a smaller factor would all but drop an end, so 1/2 is used instead


class Bracket(NamedTuple):
    """Two prices around a root: the excess is `over` at `low`, and −`under` at `high`.

    Reorders may jump in between, so the capacity is met by a mix of those at the two ends.
    """

    low: Array
    high: Array
    over: Array
    under: Array

    @property
    def share(self) -> Array:
        """The weight of the reorders at `low`."""
        scarce = self.over > 0
        return jnp.where(scarce, self.under / jnp.where(scarce, self.over + self.under, 1), 1)

    @property
    def price(self) -> Array:
        return self.high + self.share * (self.low - self.high)


class _Search(NamedTuple):
    bracket: Bracket
    weights: tuple[Array, Array]  # `over` and `under`, damped
    rose: Bool[Array, "..."]  # whether the last step raised the low end
    slow: Int[Array, "..."]  # the count of slow steps in a row
    steps: Int[Array, ""]


def clear(excess: Callable[[Array], Array], high: Array, under: Array, waste: Array) -> Bracket:
    """Bracket the root of a falling `excess` in [0, `high`], given excess(high) = −`under`.

    It stops once a mix of the two ends costs at most `waste` more than the root would. The method
    is false position with the weights of Anderson and Björck, and bisection where that is slow.
    """

    def unsettled(bracket: Bracket) -> Bool[Array, "..."]:
        low, high, over, under = bracket
        wide = high - low > 2 * jnp.finfo(low.dtype).eps * high
        return (over > 0) & wide & ((high - low) * jnp.minimum(over, under) > waste)

    def step(search: _Search) -> _Search:
        (low, high, over, under), first = search.bracket, search.steps == 0
        secant = Bracket(low, high, *search.weights).price
        inside = (low < secant) & (secant < high) & (search.slow < _MOST_SLOW_STEPS)
        price = jnp.where(first, 0, jnp.where(inside, secant, (low + high) / 2))
        found = excess(price)
        rose = (found > 0) | first
        # An end that stays put twice in a row gets less weight, so that both ends converge.
        progress = 1 - jnp.abs(found) / jnp.where(rose, over, under)
        damping = jnp.where(progress > _LEAST_DAMPING, progress, 0.5)
        damping = jnp.where((rose == search.rose) & (search.steps > 0), damping, 1)
        bracket, weights = choose(
            rose,
            (Bracket(price, high, found, under), (found, damping * search.weights[1])),
            (Bracket(low, price, over, -found), (damping * search.weights[0], -found)),
        )
        slow = jnp.where((progress > 0.5) | first, 0, search.slow + 1)
        bracket = choose(first | unsettled(search.bracket), bracket, search.bracket)
        return _Search(bracket, weights, rose, slow, search.steps + 1)

    def unfinished(search: _Search) -> Bool[Array, ""]:
        return (search.steps == 0) | unsettled(search.bracket).any() & (search.steps < _MOST_STEPS)

    zero = jnp.zeros_like(high)
    start = Bracket(zero, high, zero, under + zero)
    search = _Search(start, start[2:], zero > 0, zero.astype(int), jnp.zeros((), int))
    return lax.while_loop(unfinished, step, search).bracket
