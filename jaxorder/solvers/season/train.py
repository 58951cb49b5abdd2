"""The first order and the rule for the reorders, in quantities that a supplier accepts.

Training has up to three passes, each of which ends by rounding the first order. The first is free.
The second knows which products are bought at all, so the money that those dropped under their
minimums have freed goes to the others. The last holds the first order, and suits the rule to it.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool

from jaxorder.arrays import NO, YES, choose, each_of, while_loop, xp
from jaxorder.compiled import stage
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.search.descent import Count
from jaxorder.solvers.season.descent import PROBE, SHRINK, Training, descend
from jaxorder.solvers.season.first import Booking, FirstOrder
from jaxorder.solvers.season.rule import Money, Rule, Weights
from jaxorder.solvers.season.sample import Sample
from jaxorder.solvers.season.slopes import Decisions, Objective, cost_and_slopes
from jaxorder.solvers.season.task import TRAINING_BATCHES, Settings, Task

_FREE, _CHOSEN, _HELD, _DONE = range(4)  # the passes
_LEAST_SCALE = 0.15  # of the mean: a certain demand needs steps of some size too
_ON_BOUND = 2e-3  # in sd: an order this near its least is taken to be on it
_MOVED = 0.1  # in sd: if accepted orders lie further apart, the rule is trained again to suit one
_FIRST_SHARE = 0.7  # of a total budget, with which training starts so that it sees some reorders
_ALL_TO_COME, _HOLD_BACK = 0.97, -2.0  # a share of demand, and the first `cover` while it is ahead
_TOP_UPS = 4  # rounds in which money that is left over may buy each product a further step


class Trained(NamedTuple):
    """The result of training.

    Attributes:
        target: What the first order would move towards, if its limits and bounds let it.
        slopes: The mean derivatives of the objective at the decisions.
        converged: Whether training ended because it gained no more, and not at `max_steps`.
        premium: What a fill rate adds to each shortage cost; None without one.
    """

    decisions: Decisions
    target: Vector
    slopes: Decisions
    steps: Count
    converged: Bool[Array, ""]
    premium: Scalar | None = None


def untrained(task: Task, sample: Sample) -> tuple[Rule, FirstOrder]:
    """The rule that treats each review as the last, and the bounds and scale of the first order."""
    (mean, usual, _), (sd, swing, season_swing) = sample.mean, sample.sd
    # A forecast that never changes would otherwise give a division by 0.
    swing = swing + 1e-3 * abs(usual) + 1e-9
    season_swing = season_swing + 1e-4 * abs(usual).sum(axis=1) + 1e-9
    total = task.reorder_limits.total_budget
    rule = Rule(
        task.products,
        task.calendar,
        task.capacity,
        usual,
        swing,
        season_swing,
        Weights.zeros(usual, task.large_steps),
        task.real,
        money=None if total is None else Money(total, 0 * season_swing),
        most=task.reorder_limits.maximum_reorder,
        incoming=task.incoming,
    )
    scale = xp.maximum(sd, _LEAST_SCALE * abs(mean))
    scale = xp.where(scale > 0, scale, xp.maximum(abs(task.products.on_hand), 1))
    return rule, FirstOrder(task.products, task.least, task.most, task.limits, scale)


def train(task: Task, sample: Sample, settings: Settings, near: Decisions | None = None) -> Trained:
    """The best decisions on the sample, with a first order that the supplier accepts.

    Args:
        near: The decisions for a similar problem, from which to start with shorter steps.
    """
    rule, first = untrained(task, sample)
    booking = None if task.fee is None else Booking.of(task, first.scale)
    start = _start(rule, first, booking, sample)
    if near is not None:
        start = near._replace(capacity=start.capacity)
    pace = xp.asarray(1.0 if near is None else SHRINK)
    limit, paths = xp.where(task.valid, settings.max_steps, 0), sample.paths
    if (risk := task.risk) is not None:  # uneven weights make the paths worth fewer
        paths = paths / (1 + risk.weight**2 * (1 / risk.tail - 1))

    def one_pass(now: tuple[Trained, Any]) -> tuple[Trained, Any]:
        before, number = now
        bounds, booked = _bounds(number, first, booking, before.decisions)
        objective = Objective(rule, bounds, task.risk)
        training = Training(objective, booked, before.decisions, paths, pace, settings.optimizer)
        found, steps, converged = descend(training, sample, limit - before.steps)
        decisions, slopes = _rounded(objective, booked, found, sample, task.large_steps)
        # A later pass must not lose a minimum total that an earlier one has reached.
        lost = (number > _FREE) & ~first.reaches_total(decisions.order)
        decisions = choose(lost, before.decisions, decisions)
        target = found.order - PROBE * first.give * slopes.order
        target = choose(number == _FREE, target, before.target)
        trained = Trained(decisions, target, slopes, before.steps + steps, converged)
        return trained, _next_pass(number, bounds, found, decisions)

    nothing = Trained(start, start.order, start, xp.zeros((), int), NO)
    return while_loop(lambda now: now[1] < _DONE, one_pass, (nothing, xp.asarray(_FREE)))[0]


def _start(rule: Rule, first: FirstOrder, booking: Booking | None, sample: Sample) -> Decisions:
    """The mean demand as a first order, and a modest booking."""
    order = xp.maximum(sample.mean.demand - rule.products.on_hand, 0)
    if rule.money is not None:
        spend = (rule.products.off_season_cost * order).sum()
        order = order * xp.minimum(_FIRST_SHARE * rule.money.total / (spend + 1e-9), 1)
    if rule.calendar.ends is not None:
        # Until a product has sold, a review has little to add to its first order.
        unsold = rule.usual > _ALL_TO_COME * sample.mean.demand
        rule = replace(
            rule, weights=rule.weights._replace(cover=_HOLD_BACK * unsold + 0 * rule.usual)
        )
    start = Decisions.of(xp.clip(order, first.least, first.most), rule)
    if booking is None:
        return start
    # Capacity that is free starts at far more than can be used, but at no infinite amount.
    ample = xp.where(booking.cost > 0, 1.0, 100.0) * booking.scale
    return start._replace(capacity=xp.clip(ample, booking.least, booking.most))


def _bounds(
    number: Any, first: FirstOrder, booking: Booking | None, before: Decisions
) -> tuple[FirstOrder, Booking | None]:
    """The bounds of the pass with this number, given the result of the one before it."""
    order, minimum = before.order, Quantities.of(first.products).least
    least = xp.where(order > 0, xp.clip(minimum, first.least, order), 0)
    most = xp.where((order > 0) | (minimum == 0), first.most, 0)
    narrower = first.narrowed(*choose(number == _HELD, (order, order), (least, most)))
    if booking is not None:
        held = booking._replace(least=before.capacity, most=before.capacity)
        booking = choose(number == _HELD, held, booking)
    return choose(number == _FREE, first, narrower), booking


def _next_pass(number: Any, bounds: FirstOrder, found: Decisions, rounded: Decisions) -> Any:
    """The pass that should follow this one, given its result before rounding and after."""
    below, above = bounds.beside(found.order)
    far = above - below > xp.maximum(_MOVED * bounds.scale, 1)
    under_minimum = far & (below == 0) & (Quantities.of(bounds.products).least > 0)
    moved = far.any() | (abs(rounded.capacity - found.capacity) > 1).any()
    then = xp.where((number < _HELD) & moved, _HELD, _DONE)
    return xp.where((number == _FREE) & under_minimum.any(), _CHOSEN, then)


def _rounded(
    objective: Objective, booking: Booking | None, found: Decisions, sample: Sample, top_up: bool
) -> tuple[Decisions, Decisions]:
    """The decisions in accepted quantities, and the objective's mean slopes about them."""
    first = objective.first
    if not first.limits.present:  # where it could take the order past a limit
        on_bound = found.order < first.least + _ON_BOUND * first.scale
        found = found._replace(order=xp.where(on_bound, first.least, found.order))
    if booking is not None:
        found = found._replace(capacity=booking.rounded(found.capacity))

    # Once an order is accepted, the step that is tried is the next one up, so this tops it up.
    def round_again(now: tuple[Decisions, Decisions, Any, Any]) -> tuple[Any, ...]:
        before, _, rounds, _ = now

        def slopes_on(number: Any) -> Decisions:
            return cost_and_slopes(objective, before, sample.training(number), number)[1]

        each = each_of(slopes_on, np.arange(TRAINING_BATCHES, dtype=np.int32), sample.cells)
        slopes, order = jax.tree.map(lambda slope: slope.mean(axis=0), each), before.order
        if first.products.discrete:
            order = _accepted(first, order, slopes.order)
        more = (order != before.order).any() & (rounds < top_up * _TOP_UPS)
        return before._replace(order=order), slopes, rounds + 1, more

    return while_loop(lambda now: now[3], round_again, (found, found, xp.zeros((), int), YES))[:2]


@stage
def _accepted(first: FirstOrder, order: Vector, slope: Vector) -> Vector:
    return first.rounded(order, slope)
