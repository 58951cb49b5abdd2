"""The price of a unit short at which a plan keeps its fill rate.

Each price adds to every shortage cost, and gives an ordinary problem with an ordinary bound. The
search brackets the price, and a mix of the plans at the two ends then meets the fill rate exactly.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxorder.arrays import NO, choose, is_eager, while_loop, xp
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.search.descent import Count

_FIRST_PRICE = 1e-9  # times the usual price: too small to matter, but shortages are counted
_HIGHEST_PRICE = 1e4  # times the largest stake, beyond which a fill rate is out of reach
_FAR = 20  # times the largest stake, beyond which success is unlikely and a rough solve will do
_MOST_ATTEMPTS = 40
_OVERSHOOT = 1.05  # so that a good guess lands just past the price, and brackets it
_BEYOND = 0.15  # the share by which a step down is lengthened, to land on the other side
_NARROW = 0.02  # a bracket's relative width that will do once plans in packs start to repeat
_INSIDE = 0.49999  # in widths from a bracket's middle: just under half, so no end is tried twice


class Attempt(NamedTuple):
    """A plan at a `price`. Its objective and bound leave the price out, and count units `short`."""

    price: Scalar
    short: Scalar
    plan: Plan
    divisor: Scalar
    miss: Vector  # by how much the search's first guess was off


class _Bracket(NamedTuple):
    """The loop's state. The fill rate is missed at `low`, and, once `found`, kept at `high`.

    `price` is the next to try, and `excess` how far the mix of the two ends is above the bound.
    """

    before: tuple[Scalar, Scalar]  # the price and shortage of the latest attempt
    low: Attempt
    high: Attempt
    found: Bool[Array, ""]
    best: Attempt  # the attempt with the highest lower bound
    price: Scalar
    excess: Scalar
    attempts: Count
    steps: Count
    finished: Bool[Array, ""]


def keep_fill_rate(
    solve_at: Callable[[Scalar, Vector, Any], Attempt],
    allowed: Scalar,
    stakes: Vector,
    usual: Scalar,
    tolerance: Scalar,
    mixable: bool,
) -> tuple[Attempt, Scalar]:
    """The best plan with at most `allowed` short, if there is one, and a price that is enough.

    Args:
        solve_at: Takes a price, a shift of the first guess, and whether a rough solve will do.
        stakes: Each product's cost of a unit too many plus that of a unit too few.
        usual: A typical stake, which sets the scale of the prices tried.
        mixable: Whether an average of two plans is a valid plan, as it is not under packs.
    """

    highest = _HIGHEST_PRICE * stakes.max()

    def bound(attempt: Attempt) -> Scalar:
        return attempt.plan.lower_bound + attempt.price * (attempt.short - allowed)

    def share(low: Attempt, high: Attempt) -> Scalar:
        """The weight of `low` in the mix of two plans that just keeps the fill rate."""
        apart = low.short - high.short
        return mixable * xp.clip((allowed - high.short) / xp.where(apart > 0, apart, np.inf), 0, 1)

    def step(now: _Bracket) -> _Bracket:
        rough = ~now.found & (now.price > _FAR * stakes.max())
        attempt, first = solve_at(now.price, now.best.miss, rough), now.attempts == 0
        kept = attempt.short <= allowed
        now = choose(first, now._replace(low=attempt, best=attempt), now)
        low, high = choose(kept, now.low, attempt), choose(kept | ~now.found, attempt, now.high)
        best = choose(bound(attempt) > bound(now.best), attempt, now.best)
        found, rise = now.found | kept, high.plan.objective - low.plan.objective
        excess = high.plan.objective - share(low, high) * rise - bound(best)

        # A newsvendor's shortage falls about as 1 / (stake + price), so interpolate 1 / shortage.
        secant = _crossing(attempt, *now.before, allowed)
        # Going a little too far gives a close plan on each side, whose mix is nearly optimal.
        secant += xp.where(kept, _BEYOND * (secant - attempt.price), 0)
        ends = _crossing(low, high.price, high.short, allowed)
        secant = xp.where(~found | (low.price < secant) & (secant < high.price), secant, ends)
        # Until some price keeps the fill rate, raise the price by a bounded factor.
        growth = xp.clip(_OVERSHOOT * secant, _OVERSHOOT * low.price, 16 * (low.price + usual))
        growth = xp.where(first, usual * xp.minimum(low.short / allowed - 1, 8), growth)
        # Where plans jump, the price at which the two ends cost the same finds the jump at once.
        break_even = rise / (low.short - high.short)
        slow = now.found & ~(excess < now.excess / 4)
        inner = xp.where(slow, break_even, secant)
        width = high.price - low.price
        if not mixable:  # a price at an end would only find the same plan again
            inner = xp.clip(inner, low.price + width / 16, high.price - width / 16)
        inside = abs(inner - low.price - width / 2) < width * _INSIDE
        price = xp.where(
            found, xp.where(inside, inner, low.price + width / 2), xp.minimum(growth, highest)
        )

        close = excess <= tolerance * best.divisor
        close |= width <= high.price * (4 * np.finfo(width.dtype).eps if mixable else _NARROW**2)
        if not mixable:
            repeated = (attempt.short == now.low.short) | (attempt.short == now.high.short)
            close |= repeated & (width <= _NARROW * high.price)
        hopeless = xp.isnan(attempt.short) | (low.price >= highest)
        finished = xp.where(found, close, hopeless) | (now.attempts + 1 >= _MOST_ATTEMPTS)
        before = attempt.price, attempt.short
        excess, steps = xp.where(found, excess, np.inf), now.steps + attempt.plan.steps
        return _Bracket(
            before, low, high, found, best, price, excess, now.attempts + 1, steps, finished
        )

    zero, none = xp.zeros(()), xp.zeros((), int)
    empty: Any = Attempt(zero, zero, None, zero, 0 * stakes)  # type: ignore[arg-type]
    if not is_eager():
        empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve_at, zero, stakes, NO))
    start = _Bracket(
        (zero, zero), empty, empty, NO, empty, _FIRST_PRICE * usual, zero, none, none, NO
    )
    end = while_loop(lambda now: ~now.finished, step, start)

    low, high, weight = end.low, end.high, share(end.low, end.high)
    mix = jax.tree.map(lambda *both: _mixed(weight, *both), low, high)
    excess = xp.maximum(mix.plan.objective - bound(end.best), 0)
    gap = excess / end.best.divisor
    converged = gap <= tolerance if mixable else high.plan.converged
    plan = replace(
        mix.plan,
        lower_bound=mix.plan.objective - excess,
        gap=gap,
        converged=converged,
        loose=converged & (gap > tolerance),
        steps=end.steps,
    )
    price = xp.where(end.attempts > 1, end.best.price, 0)
    short = xp.where(end.found, xp.minimum(mix.short, allowed), mix.short)
    enough = xp.where(end.attempts > 1, high.price, 0)
    return mix._replace(price=price, short=short, plan=plan), enough


def _crossing(attempt: Attempt, price: Scalar, short: Scalar, allowed: Scalar) -> Scalar:
    """The price at which 1 / shortage reaches its target, on the line through two points."""
    rise = (attempt.short / allowed - 1) * short * (price - attempt.price) / (attempt.short - short)
    return attempt.price + xp.where(rise * (attempt.short - allowed) >= 0, rise, np.inf)


def _mixed(weight: Scalar, low: Array, high: Array) -> Array:
    if not np.issubdtype(high.dtype, np.floating):
        return high
    return xp.where(low == high, high, high + weight * (low - high))
