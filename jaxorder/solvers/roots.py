"""Where many rising functions of one variable first reach zero."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

_MOST_STEPS = 128


class Crossing(NamedTuple):
    """The function is negative at `below` and not at `above`. They meet at a smooth root."""

    below: Array
    above: Array
    steps: Int[Array, "..."]


class _Search(NamedTuple):
    crossing: Crossing
    point: Array
    last_move: Array
    earlier_move: Array
    done: Bool[Array, "..."]


def first_crossing(
    rising: Callable[[Array], Array], low: Array, high: Array, guess: Array, floor: Array
) -> Crossing:
    """Search (low, high] elementwise, and give up as soon as the crossing is at `floor` or below.

    Newton steps do the work where `rising` has a slope, and bisection where it jumps or is flat,
    down to neighbouring floats. Its values should be of order one, as a log-ratio's are.
    """
    eps = jnp.finfo(low.dtype).eps

    def step(search: _Search) -> _Search:
        (below, above, steps), point = search.crossing, search.point
        value, slope = jax.jvp(rising, (point,), (jnp.ones_like(point),))
        below, above = jnp.where(value < 0, point, below), jnp.where(value < 0, above, point)
        move = value / slope
        newton, middle = point - move, below + (above - below) / 2
        sloped = (slope > 0) & (slope < jnp.inf) & (below <= newton) & (newton <= above)
        arrived = sloped & ((jnp.abs(value) <= eps**0.5) | (newton == point))
        following = jnp.where(sloped & (2 * jnp.abs(move) < search.earlier_move), newton, middle)
        crossing = Crossing(
            jnp.where(arrived, newton, below), jnp.where(arrived, newton, above), steps + 1
        )
        return _Search(
            jax.tree.map(
                lambda old, new: jnp.where(search.done, old, new), search.crossing, crossing
            ),
            jnp.maximum(following, floor),
            jnp.abs(following - point),
            search.last_move,
            search.done | arrived | ~((below < middle) & (middle < above) & (above > floor)),
        )

    def unfinished(search: _Search) -> Bool[Array, ""]:
        return (~search.done & (search.crossing.steps < _MOST_STEPS)).any()

    start = Crossing(low, high, jnp.zeros(low.shape, jnp.int32))
    point = jnp.maximum(jnp.clip(guess, low, high), floor)
    search = _Search(start, point, 2 * (high - low), 2 * (high - low), ~(high > floor))
    return lax.while_loop(unfinished, step, search).crossing
