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

_FIRST_PRICE = 1e-9  # of the usual one: it keeps shortages in view, and changes no cost
_HIGHEST_PRICE = 1e4  # times the largest stake, beyond which a fill rate is out of reach
_FAR = 20  # times that stake, beyond which a trial seldom shows more than that it is
_MOST_TRIALS = 40
_OVERSHOOT = 1.05  # so that a good guess lands just past the price, and brackets it
_BEYOND = 0.15
_NARROW = 0.02  # a relative width that will do for plans that cannot be mixed, and repeat


class Trial(NamedTuple):
    """A plan at a `price`. Its objective and bound leave the price out, and count units `short`."""

    price: Scalar
    short: Scalar
    plan: Plan
    divisor: Scalar
    miss: Vector  # by how much the search's first guess was off


class _Bracket(NamedTuple):
    """Too much is short at `low`, and, once one is `found`, not at `high`."""

    before: tuple[Scalar, Scalar]  # the price and shortage of the latest trial
    low: Trial
    high: Trial
    found: Bool[Array, ""]
    best: Trial  # that with the highest bound
    price: Scalar
    excess: Scalar
    trials: Count
    steps: Count
    finished: Bool[Array, ""]


def keep_fill_rate(
    attempt: Callable[[Scalar, Vector, Any], Trial],
    allowed: Scalar,
    stakes: Vector,
    usual: Scalar,
    tolerance: Scalar,
    mixable: bool,
) -> tuple[Trial, Scalar]:
    """The best plan with at most `allowed` short, if there is one, and a price that is enough.

    `attempt(price, miss, rough)` solves at a price, which is `usual` at a typical stake.
    """

    highest = _HIGHEST_PRICE * stakes.max()

    def bound(trial: Trial) -> Scalar:
        return trial.plan.lower_bound + trial.price * (trial.short - allowed)

    def share(low: Trial, high: Trial) -> Scalar:
        """That of `low` in the mix."""
        apart = low.short - high.short
        return mixable * xp.clip((allowed - high.short) / xp.where(apart > 0, apart, np.inf), 0, 1)

    def step(now: _Bracket) -> _Bracket:
        rough = ~now.found & (now.price > _FAR * stakes.max())
        trial, first = attempt(now.price, now.best.miss, rough), now.trials == 0
        kept = trial.short <= allowed
        now = choose(first, now._replace(low=trial, best=trial), now)
        low, high = choose(kept, now.low, trial), choose(kept | ~now.found, trial, now.high)
        best = choose(bound(trial) > bound(now.best), trial, now.best)
        found, rise = now.found | kept, high.plan.objective - low.plan.objective
        excess = high.plan.objective - share(low, high) * rise - bound(best)

        # A newsvendor's shortage falls about as 1 / (stake + price), so lines are drawn in that.
        secant = _crossing(trial, *now.before, allowed)
        # Going a little too far gives a near plan on each side, whose mix is all but the best.
        secant += xp.where(kept, _BEYOND * (secant - trial.price), 0)
        ends = _crossing(low, high.price, high.short, allowed)
        secant = xp.where(~found | (low.price < secant) & (secant < high.price), secant, ends)
        growth = xp.clip(_OVERSHOOT * secant, _OVERSHOOT * low.price, 16 * (low.price + usual))
        growth = xp.where(first, usual * xp.minimum(low.short / allowed - 1, 8), growth)
        # Where plans jump, the price at which the two ends cost the same finds the jump at once.
        even = rise / (low.short - high.short)
        slow = now.found & ~(excess < now.excess / 4)
        inner = xp.where(slow, even, secant)
        width = high.price - low.price
        if not mixable:  # a price at an end would only find the same plan again
            inner = xp.clip(inner, low.price + width / 16, high.price - width / 16)
        inside = abs(inner - low.price - width / 2) < width * 0.49999
        price = xp.where(
            found, xp.where(inside, inner, low.price + width / 2), xp.minimum(growth, highest)
        )

        close = excess <= tolerance * best.divisor
        close |= width <= high.price * (4 * np.finfo(width.dtype).eps if mixable else _NARROW**2)
        if not mixable:
            repeated = (trial.short == now.low.short) | (trial.short == now.high.short)
            close |= repeated & (width <= _NARROW * high.price)
        lost = xp.isnan(trial.short) | (low.price >= highest)
        finished = xp.where(found, close, lost) | (now.trials + 1 >= _MOST_TRIALS)
        before = trial.price, trial.short
        excess, steps = xp.where(found, excess, np.inf), now.steps + trial.plan.steps
        return _Bracket(
            before, low, high, found, best, price, excess, now.trials + 1, steps, finished
        )

    zero, none = xp.zeros(()), xp.zeros((), int)
    empty: Any = Trial(zero, zero, None, zero, 0 * stakes)  # type: ignore[arg-type]
    if not is_eager():
        empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, zero, stakes, NO))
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
    price = xp.where(end.trials > 1, end.best.price, 0)
    short = xp.where(end.found, xp.minimum(mix.short, allowed), mix.short)
    enough = xp.where(end.trials > 1, high.price, 0)
    return mix._replace(price=price, short=short, plan=plan), enough


def _crossing(trial: Trial, price: Scalar, short: Scalar, allowed: Scalar) -> Scalar:
    """The price at which 1 / shortage reaches its target, on the line through two points."""
    rise = (trial.short / allowed - 1) * short * (price - trial.price) / (trial.short - short)
    return trial.price + xp.where(rise * (trial.short - allowed) >= 0, rise, np.inf)


def _mixed(weight: Scalar, low: Array, high: Array) -> Array:
    if not np.issubdtype(high.dtype, np.floating):
        return high
    return xp.where(low == high, high, high + weight * (low - high))
