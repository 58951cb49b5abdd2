"""Find where each of many rising functions of one variable first reaches zero."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxorder.arrays import choose

_UNGUARDED_STEPS, _MOST_STEPS = 8, 128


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


class _Unguarded(NamedTuple):
    """The state of Newton steps that keep no bracket.

    `point` is measured from an origin below it, which frees its sign bit to mean "done". With
    one array to produce instead of two, XLA fuses a whole step.
    """

    point: Array
    steps: Int[Array, "..."]
    passes: Int[Array, ""]


def first_crossing(
    rising: Callable[[Array], Array],
    low: Array,
    high: Array,
    guess: Array,
    floor: Array,
    smooth: bool = False,
) -> Crossing:
    """Search (low, high] elementwise, and give up as soon as the crossing is not above `floor`.

    Newton steps do the work where `rising` has a slope, and bisection where it jumps or is flat,
    down to neighbouring floats. Its values should be of order one, as a log-ratio's are. If it is
    likely to be `smooth`, Newton steps without a bracket come first, since they are much cheaper.
    """

    origin = jnp.minimum(floor, 0)

    def newton_from(point: Array) -> tuple[Array, Array, Array]:
        """The value, the next point (NaN without a slope), and whether that is the root."""
        value, slope = jax.jvp(rising, (point,), (jnp.ones_like(point),))
        newton = jnp.where((slope > 0) & (slope < jnp.inf), point - value / slope, jnp.nan)
        close = jnp.abs(value) <= jnp.finfo(low.dtype).eps ** 0.5
        return value, newton, close & (newton >= low) & (newton <= high) | (newton == point)

    def unguarded_step(state: _Unguarded) -> _Unguarded:
        point, done = origin + jnp.abs(state.point), jnp.signbit(state.point)
        value, newton, arrived = newton_from(point)
        moved = jnp.where(done | jnp.isnan(newton), point, jnp.clip(newton, low, high))
        arrived |= done | (point <= floor) & (value >= 0)
        return _Unguarded(
            _marked(jnp.maximum(moved, floor) - origin, arrived),
            state.steps + ~done,
            state.passes + 1,
        )

    def step(search: _Search) -> _Search:
        (below, above, steps), point = search.crossing, search.point
        value, newton, arrived = newton_from(point)
        below, above = jnp.where(value < 0, point, below), jnp.where(value < 0, above, point)
        middle, inside = below + (above - below) / 2, (below <= newton) & (newton <= above)
        # Bisect unless Newton's step is inside the bracket and under half of the step before last.
        shrinks, arrived = 2 * jnp.abs(newton - point) < search.earlier_move, arrived & inside
        following = jnp.where(inside & shrinks, newton, middle)
        crossing = Crossing(
            jnp.where(arrived, newton, below), jnp.where(arrived, newton, above), steps + 1
        )
        return _Search(
            choose(search.done, search.crossing, crossing),
            jnp.maximum(following, floor),
            jnp.abs(following - point),
            search.last_move,
            search.done | arrived | ~((below < middle) & (middle < above) & (above > floor)),
        )

    def unfinished(search: _Search) -> Bool[Array, ""]:
        return (~search.done & (search.crossing.steps < _MOST_STEPS)).any()

    point = jnp.maximum(jnp.clip(guess, low, high), floor)
    start = _Unguarded(
        _marked(point - origin, ~(high > floor)), jnp.zeros(low.shape, jnp.int32), jnp.int32(0)
    )
    if smooth:
        start = lax.while_loop(
            lambda state: ~jnp.signbit(state.point).all() & (state.passes < _UNGUARDED_STEPS),
            unguarded_step,
            start,
        )
    point, done, steps = origin + jnp.abs(start.point), jnp.signbit(start.point), start.steps

    def finish() -> Crossing:
        crossing = Crossing(jnp.where(done, point, low), jnp.where(done, point, high), steps)
        search = _Search(crossing, point, 2 * (high - low), 2 * (high - low), done)
        return lax.while_loop(unfinished, step, search).crossing

    # Even a loop of no steps would fill its state, which costs as much as the unguarded steps.
    return (
        lax.cond(done.all(), lambda: Crossing(point, point, steps), finish) if smooth else finish()
    )


def _marked(point: Array, done: Array) -> Array:
    return jnp.where(done, -jnp.abs(point), jnp.abs(point))
