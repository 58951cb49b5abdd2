"""Stochastic gradient descent on the played season.

An *epoch* is one step on each training batch. Its mean cost is on the same paths as the last one's,
so their difference shows what the steps have gained. The steps shrink as the gains do, and the
descent ends once an epoch of small steps gains next to nothing.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxorder.arrays import choose, is_eager, while_loop
from jaxorder.checks import on_host
from jaxorder.compiled import compiled
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.records import Record
from jaxorder.solvers.search.descent import Count, Optimizer
from jaxorder.solvers.season.first import Booking
from jaxorder.solvers.season.sample import Batch, Sample
from jaxorder.solvers.season.slopes import Decisions, Objective, cost_and_slopes
from jaxorder.solvers.season.task import TRAINING_BATCHES

PROBE = 0.2  # the share of a full step down a slope, after which the limits' prices are read
SHRINK = 0.35  # the factor on the steps after a small gain
_SMALL_STEPS = 0.15  # of the first, below which the descent may end
_RATE = 0.12  # Adam's first step, in sd of demand
_PRIOR = 12.0  # the pull of a product's weights towards those of all, in paths' worth of evidence
# An epoch's gain is measured against what uncertainty puts at stake, which is Σ sd·(p + h).
_LARGE_GAIN, _NO_GAIN = 2e-3, 2e-4
_RESERVE_SCALE, _MOST_RESERVED = 0.3, 0.95  # shares of the money left: a large step, and the most


class _Parameters(NamedTuple):
    """The decisions as the optimiser sees them, in units in which 1 is a large step.

    The weights are a sum of those `shared` by all products at a review, each product's `own`, and
    under launches those shared by products with as many periods left (`by_age`).
    """

    order: Vector
    shared: Float[Array, "kinds reviews 1"]
    own: Float[Array, "kinds reviews products"]
    by_age: Any
    booked: Any  # None unless the capacity is booked
    reserve: Any  # None without a total budget


class _State(NamedTuple):
    """`pace` multiplies the optimiser's steps. The costs are means over an epoch."""

    parameters: _Parameters
    optimizer: Any
    decisions: Decisions
    pace: Scalar
    cost: Scalar
    best_cost: Scalar
    steps: Count
    converged: Bool[Array, ""]


class Training(Record):
    """What stays the same from step to step."""

    objective: Objective
    booking: Booking | None
    start: Decisions
    paths: Scalar
    pace: Scalar  # the first
    optimizer: Optimizer

    @property
    def stakes(self) -> Vector:
        """What an order that is one sd off can cost, which is the size of a product's slopes."""
        rule, products = self.objective.rule, self.objective.rule.products
        stake = jnp.maximum(products.shortage_penalty, products.early_cost) + products.disposal_cost
        return self.objective.first.scale * stake * rule.real

    def turn(self, number: Any) -> Any:
        """The number for `FirstOrder.tried`. Whole units are too fine a step to try along."""
        large_steps = self.objective.rule.weights.wait is not None
        return (number if large_steps else 0 * number - 1).astype("int32")

    def decisions(self, parameters: _Parameters) -> Decisions:
        calendar, (_, weights, capacity, money) = self.objective.rule.calendar, self.start
        change = parameters.shared + parameters.own
        if calendar.ends is not None:
            left = calendar.ends.astype(int) - jnp.array(calendar.reviews, int)[:, None]
            change += jnp.take(parameters.by_age, left, axis=1, mode="clip")
        if self.booking is not None:
            capacity = parameters.booked * self.booking.scale
        if money is not None:
            money = money._replace(reserve=parameters.reserve * _RESERVE_SCALE)
        order = parameters.order * self.objective.first.scale
        return Decisions(order, weights + change / 2, capacity, money)

    def feasible(self, parameters: _Parameters) -> tuple[_Parameters, Decisions]:
        """The nearest parameters that keep the bounds and limits, and their decisions."""
        first, booking = self.objective.first, self.booking
        decisions = self.decisions(parameters)
        decisions = decisions._replace(order=first.within(decisions.order).order)
        parameters = parameters._replace(order=decisions.order / first.scale)
        if booking is not None:
            capacity = jnp.clip(decisions.capacity, booking.least, booking.most)
            decisions = decisions._replace(capacity=capacity)
            parameters = parameters._replace(booked=capacity / booking.scale)
        if (money := decisions.money) is not None:
            reserve = jnp.clip(money.reserve, 0, _MOST_RESERVED)
            decisions = decisions._replace(money=money._replace(reserve=reserve))
            parameters = parameters._replace(reserve=reserve / _RESERVE_SCALE)
        return parameters, decisions

    def penalty(self, parameters: _Parameters) -> Scalar:
        """What is minimised besides the objective: any booking, and the weights' prior."""
        penalty = (_PRIOR / self.paths * self.stakes * (parameters.own / 2) ** 2).sum()
        if self.booking is not None:
            penalty += (self.booking.cost * parameters.booked * self.booking.scale).sum()
        return penalty

    def transformation(self) -> Any:
        import optax  # here, since a run whose programs are all cached on disk never needs it

        adam = optax.adam(_RATE, b1=0.8, b2=0.98, eps=1e-20)
        return optax.with_extra_args_support(self.optimizer.custom or adam)


def descend(training: Training, sample: Sample, max_steps: Count) -> tuple[Decisions, Count, Any]:
    """The decisions that training reaches, its steps, and whether it ended for lack of gain."""
    if is_eager():
        training = jax.device_put(training)  # once, and not at every step

    def step(state: _State) -> _State:
        number = on_host(state.steps) % TRAINING_BATCHES
        batch, turn = sample.training(number), training.turn(number)
        cost, slopes = cost_and_slopes(training.objective, state.decisions, batch, turn)
        # Only a caller's optimiser may want to try other points, as in a line search.
        return _step(training, state, cost, slopes, batch if training.optimizer.custom else None)

    def unfinished(state: _State) -> Any:
        converged, steps = on_host((state.converged, state.steps))
        return ~converged & (steps < max_steps)

    state = while_loop(unfinished, step, _begin(training))
    return on_host((state.decisions, state.steps, state.converged))


@compiled
def _begin(training: Training) -> _State:
    (order, weights, capacity, money), booking = training.start, training.booking
    calendar = training.objective.rule.calendar
    parameters = _Parameters(
        order / training.objective.first.scale,
        jnp.zeros_like(weights[..., :1]),
        jnp.zeros_like(weights),
        None if calendar.ends is None else jnp.zeros((len(weights), calendar.periods), float),
        None if booking is None else capacity / booking.scale,
        None if money is None else money.reserve / _RESERVE_SCALE,
    )
    parameters, decisions = training.feasible(parameters)
    state, zero = training.transformation().init(parameters), jnp.zeros((), float)
    costs = zero, zero + jnp.inf
    return _State(
        parameters, state, decisions, zero + training.pace, *costs, zero.astype(int), zero > 0
    )


@compiled
def _step(
    training: Training, state: _State, cost: Scalar, slopes: Decisions, batch: Batch | None
) -> _State:
    """One step of the optimiser, from a batch's cost and slopes, and the verdict on an epoch."""
    parameters, first, stakes = state.parameters, training.objective.first, training.stakes
    total = stakes.sum() + 1e-30
    # Adam moves every order about as far, whatever its slope. So the slopes must include the prices
    # of the limits, or a budget would go to all products alike. A probing step shows those prices.
    probed = first.within(state.decisions.order - PROBE * first.give * slopes.order)
    slopes = slopes._replace(order=slopes.order + probed.rent / PROBE)

    def loss(parameters: _Parameters) -> Scalar:
        assert batch is not None
        number, decisions = state.steps % TRAINING_BATCHES, training.feasible(parameters)[1]
        cost = training.objective.on(decisions, batch, training.turn(number))
        return (cost + training.penalty(parameters)) / total

    (grad,) = jax.vjp(training.decisions, parameters)[1](slopes)
    grad = jax.tree.map(jnp.add, grad, jax.grad(training.penalty)(parameters))
    # Each slope is divided by what its parameter can cost, so that one rate suits all products.
    each = jnp.where(stakes > 0, stakes, 1)
    sizes = jax.tree.map(lambda _: total, grad)._replace(order=each, own=each)
    grad = jax.tree.map(jnp.divide, grad, sizes)
    cost += training.penalty(parameters)
    extra = {} if batch is None else {"value": cost / total, "grad": grad, "value_fn": loss}
    change, optimizer = training.transformation().update(grad, state.optimizer, parameters, **extra)
    parameters = jax.tree.map(lambda now, by: now + state.pace * by, parameters, change)
    parameters, decisions = training.feasible(parameters)

    steps, cost = state.steps + 1, state.cost + cost / TRAINING_BATCHES
    state = state._replace(
        parameters=parameters, optimizer=optimizer, decisions=decisions, cost=cost, steps=steps
    )
    gain = (state.best_cost - cost) / total
    after_epoch = state._replace(
        pace=state.pace * jnp.where(gain > _LARGE_GAIN, 1, SHRINK),
        cost=jnp.zeros_like(cost),
        best_cost=jnp.minimum(state.best_cost, cost),
        converged=~(gain > _NO_GAIN) & (state.pace < _SMALL_STEPS),
    )
    return choose(steps % TRAINING_BATCHES == 0, after_epoch, state)
