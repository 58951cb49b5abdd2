"""The two choices that no slope can find, each made by training several times.

One is the premium on shortages that keeps a fill rate. The other is which reviews to book, where
a booking is of no use unless it holds a whole minimum order. Both are judged on the priced paths.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxorder.arrays import NO, YES, choose, is_eager, while_loop, xp
from jaxorder.model.capacity import Scalar
from jaxorder.solvers.season.first import Booking
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.pricing import Priced, price
from jaxorder.solvers.season.sample import Sample
from jaxorder.solvers.season.slopes import Decisions
from jaxorder.solvers.season.task import Capacities, Settings, Task
from jaxorder.solvers.season.train import Trained, train, untrained

_MOST_TRIALS = 14
_HIGHEST = np.log(3000.0)  # the level of a premium at which a fill rate counts as out of reach
_CLOSE = 1e-4  # of the objective: what may be paid for exceeding the fill rate
_NARROW = 0.02  # the distance between levels within which training's own noise is the larger
_FEW_BOOKINGS = 3
_FEW_ORDERS = 3  # a booking with room for fewer of the smallest order may be better closed


def best_trained(task: Task, sample: Sample, settings: Settings, near: Decisions | None) -> Trained:
    """The decisions that keep every promise at the least cost."""

    def booked(task: Task) -> Trained:
        if task.fee is None or not task.large_steps or not task.fee.size:
            return train(task, sample, settings, near)
        return _with_best_bookings(task, sample, settings)

    return (
        booked(task) if task.fill_rate is None else _with_fill_rate(task, sample, settings, booked)
    )


def policy_of(trained: Trained, task: Task, sample: Sample, settings: Settings) -> Policy:
    """The trained policy, whose costs and limits are the task's own and so have derivatives."""
    task = task if trained.premium is None else task.with_premium(trained.premium)
    (rule, _), decisions = untrained(task, sample), trained.decisions
    if task.fee is None:
        decisions = decisions._replace(capacity=task.capacity)
    if rule.money is not None and decisions.money is not None:
        decisions = decisions._replace(money=decisions.money._replace(total=rule.money.total))
    sales_only = settings.sales_only and task.calendar.lost_sales
    return Policy(decisions.in_rule(rule), sample.forecaster, sales_only)


def _priced(trained: Trained, task: Task, sample: Sample, settings: Settings) -> Priced:
    return price(policy_of(trained, task, sample, settings), trained.decisions.order, task, sample)


def _placeholder(result: Callable[[], Any]) -> Any:
    """What a loop holds before its first result. Only a compiled loop needs the right shapes."""
    return None if is_eager() else jax.tree.map(jnp.zeros_like, jax.eval_shape(result))


class _Booked(NamedTuple):
    """A plan under some capacities on offer. `turn` ranks its small bookings by their use."""

    cost: Scalar
    offered: Capacities
    turn: Any  # -1 for a booking that is large, closed or free
    trained: Trained


def _with_best_bookings(task: Task, sample: Sample, settings: Settings) -> Trained:
    """Close the small bookings round by round, and keep the best plan on the way."""
    fee, least, *_ = Booking.of(task, xp.ones(len(task.least)))

    def plan(offered: Capacities) -> _Booked:
        trained = train(replace(task, capacity=offered), sample, settings)
        priced, booked = _priced(trained, task, sample, settings), trained.decisions.capacity
        premium = 0 if task.products.premium is None else task.products.premium
        small = (booked > 0) & (booked < _FEW_ORDERS * least) & (fee > 0)
        used = xp.where(small, priced.course.capacity_used / xp.where(small, booked, 1), np.inf)
        turn = xp.where(small, xp.argsort(xp.argsort(used.ravel())).reshape(used.shape), -1)
        return _Booked(
            priced.objective + (premium * priced.course.shortage).sum(), offered, turn, trained
        )

    def cheaper(one: _Booked, other: _Booked) -> _Booked:
        return choose(one.cost <= other.cost, one, other)

    def one_round(now: tuple[Any, _Booked, _Booked]) -> tuple[Any, _Booked, _Booked]:
        _, last, best = now
        # Among a few, each is tried. Among many, the third that is least used is closed at once.
        count = last.turn.max() + 1
        tries, width = choose(count <= _FEW_BOOKINGS, (xp.maximum(count, 1), 1), (1, count // 3))

        def one_try(now: tuple[Any, _Booked]) -> tuple[Any, _Booked]:
            closed = (last.turn >= now[0]) & (last.turn < now[0] + width)
            return now[0] + 1, cheaper(now[1], plan(xp.where(closed, 0, last.offered)))

        found = while_loop(lambda now: now[0] < tries, one_try, (0 * count, nothing))[1]
        return (found.turn >= 0).any(), found, cheaper(best, found)

    trained = _placeholder(lambda: train(task, sample, settings))
    nothing = _Booked(xp.asarray(np.nan), task.capacity, xp.full(least.shape, -1), trained)
    return while_loop(lambda now: now[0], one_round, (YES, nothing, nothing))[2].trained


class _Trial(NamedTuple):
    """A premium's `level`, and the log of the unmet demand over that allowed (its `excess`)."""

    level: Scalar
    excess: Scalar


def _with_fill_rate(
    task: Task, sample: Sample, settings: Settings, trained_for: Callable[[Task], Trained]
) -> Trained:
    """The cheapest plan that reaches the fill rate, or else the one that comes nearest.

    A premium is `unit`·(exp(level) − 1). The log of the unmet demand is close to a line in that
    level, so interpolation finds it in a few trials.
    """
    products, mean, target = task.products, abs(sample.expected) + 1e-9, task.fill_rate
    assert target is not None
    leftover = products.early_cost + products.disposal_cost
    margin = xp.maximum(products.shortage_cost - products.early_cost, 0.1 * leftover)
    unit = (margin * mean).sum() / mean.sum()

    def trained_at(level: Scalar) -> Trained:
        premium = unit * xp.expm1(level)
        return trained_for(task.with_premium(premium))._replace(premium=premium)

    def one_trial(now: tuple[Any, ...]) -> tuple[Any, ...]:
        _, trials, level, short, enough, best, lowest, steps = now
        trained = trained_at(level)
        priced = _priced(trained, task, sample, settings)
        kept = priced.fill_rate >= target
        trial = _Trial(level, xp.log((1 - priced.fill_rate + 1e-6) / (1 - target + 1e-6)))
        first_kept = xp.isinf(enough.level)
        # Until a plan keeps the fill rate, the best is the one that comes nearest. That need not
        # be the last, since training fails at the highest premiums.
        score = xp.where(kept, priced.objective, -priced.fill_rate)
        better = xp.where(kept, first_kept | (score < lowest), first_kept & ~(score > lowest))
        best, lowest = choose(better, (trained, score), (best, lowest))
        short, enough = choose(kept, (short, trial), (trial, enough))
        overpaid = unit * xp.expm1(level) * (priced.fill_rate - target) * mean.sum()
        done = kept & (overpaid <= _CLOSE * abs(priced.objective))
        done |= (enough.level - short.level < _NARROW) | (short.level >= _HIGHEST)
        done |= (trials + 1 >= _MOST_TRIALS) | ~xp.isfinite(priced.objective)
        level = _next_level(short, enough)
        return done, trials + 1, level, short, enough, best, lowest, steps + trained.steps

    zero, none = xp.zeros(()), xp.zeros((), int)
    bracket = _Trial(zero, zero), _Trial(zero + np.inf, zero)
    start = NO, none, zero, *bracket, _placeholder(lambda: trained_at(zero)), zero, none
    *_, best, _, steps = while_loop(lambda now: ~now[0], one_trial, start)
    return best._replace(steps=steps)


def _next_level(short: _Trial, enough: _Trial) -> Scalar:
    """The level to try, between one that falls short and any that has been enough."""
    further = xp.minimum(1.5 * short.level + xp.maximum(1.2 * short.excess, 0.3), _HIGHEST)
    # A little beyond the line's zero, since only a plan that reaches the fill rate is of use.
    share = xp.clip(short.excess / (short.excess - enough.excess + 1e-9) + 0.03, 0.1, 0.9)
    between = short.level + share * (xp.minimum(enough.level, _HIGHEST) - short.level)
    return xp.where(xp.isinf(enough.level), further, between)
