"""The first order and the rule's weights, by stochastic gradient descent on the played season.

An *epoch* is one step on each training batch. Its mean cost is on the same paths as the last one's,
so their difference shows what the steps have gained. The steps shrink as the gains do, and training
ends once an epoch of small steps gains next to nothing.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxorder.arrays import NO, YES, choose, each_of, is_eager, while_loop, xp
from jaxorder.checks import on_host
from jaxorder.compiled import compiled, stage
from jaxorder.model.capacity import Capacity, Scalar, Vector
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.records import Record
from jaxorder.solvers.search.descent import Count, Optimizer
from jaxorder.solvers.season.first import Booking, FirstOrder
from jaxorder.solvers.season.rule import Rule, Weights
from jaxorder.solvers.season.sample import Batch, Sample
from jaxorder.solvers.season.slopes import Decisions, batch_cost, cost_and_slopes
from jaxorder.solvers.season.task import TRAINING_BATCHES, Settings, Task

_RATE = 0.12  # Adam's first step, in sd of demand
_PRIOR = 1.25  # the pull of a product's weights towards those of all, in paths' worth of evidence
_LEAST_SCALE = 0.15  # of the mean: a certain demand needs steps of some size too
# An epoch's gain is measured against what uncertainty puts at stake, which is Σ sd·(p + h).
_LARGE_GAIN, _NO_GAIN = 2e-3, 2e-4
_SHRINK, _SMALL_STEPS = 0.35, 0.15  # the factor on the steps after a small gain, and when they end
_INSIDE, _ON_BOUND = 1e-4, 2e-3  # distances from a bound, in sd
_MOVED = 0.1  # in sd: if rounding moves an order further, the rule is trained again to suit it
_DITHERS = 4  # orders tried between two accepted ones


class Trained(NamedTuple):
    """The result of training.

    Attributes:
        target: The first order before budgets, bounds and rounding were applied to it.
        slopes: The mean derivatives of the cost there.
        converged: Whether training ended because it gained no more, and not at `max_steps`.
    """

    decisions: Decisions
    target: Vector
    slopes: Decisions
    steps: Count
    converged: Bool[Array, ""]


class _Parameters(NamedTuple):
    """The decisions as the optimiser sees them, in units in which 1 is a large step."""

    target: Vector
    shared: Float[Array, "kinds reviews 1"]
    own: Float[Array, "kinds reviews products"]
    booked: Any  # None unless the capacity is booked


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


class _Training(Record):
    """What stays the same from step to step."""

    rule: Rule
    first: FirstOrder
    booking: Booking | None
    start: Decisions
    paths: Scalar
    pace: Scalar  # the first
    optimizer: Optimizer

    @property
    def stakes(self) -> Vector:
        """What an order that is one sd off can cost, which is the size of a product's slopes."""
        products = self.rule.products
        stake = jnp.maximum(products.shortage_cost, products.early_cost) + products.disposal_cost
        return self.first.scale * stake * self.rule.real

    def decisions(self, parameters: _Parameters) -> Decisions:
        order, _ = self.first.within(self.rule.products, parameters.target * self.first.scale)
        capacity = self.start.capacity
        if self.booking is not None:
            capacity = parameters.booked * self.booking.scale
        return Decisions(
            order, self.start.weights + (parameters.shared + parameters.own) / 2, capacity
        )

    def penalty(self, parameters: _Parameters) -> Scalar:
        """What is minimised besides the season's cost: any booking, and the weights' prior."""
        penalty = (_PRIOR / self.paths * self.stakes * (parameters.own / 2) ** 2).sum()
        if self.booking is not None:
            penalty += (self.booking.cost * parameters.booked * self.booking.scale).sum()
        return penalty

    def transformation(self) -> Any:
        import optax  # here, since a run whose programs are all cached on disk never needs it

        adam = optax.adam(_RATE, b1=0.8, b2=0.98, eps=1e-20)
        return optax.with_extra_args_support(self.optimizer.custom or adam)


def untrained(task: Task, sample: Sample) -> tuple[Rule, FirstOrder]:
    """The rule that treats each review as the last, and the bounds and scale of the first order."""
    (mean, usual, _), (sd, swing, season_swing) = sample.mean, sample.sd
    # A forecast that never changes would otherwise give a division by 0.
    swing = swing + 1e-3 * abs(usual) + 1e-9
    season_swing = season_swing + 1e-4 * abs(usual).sum(axis=1) + 1e-9
    weights = Weights(*[0 * usual] * len(Weights._fields))
    rule = Rule(
        task.products, task.calendar, task.capacity, usual, swing, season_swing, weights, task.real
    )
    scale = xp.maximum(sd, _LEAST_SCALE * abs(mean))
    scale = xp.where(scale > 0, scale, xp.maximum(abs(task.products.on_hand), 1))
    return rule, FirstOrder(task.least, task.most, task.limits, scale)


def train(task: Task, sample: Sample, settings: Settings, near: Decisions | None = None) -> Trained:
    """The best decisions on the sample, with a first order that the supplier accepts.

    Args:
        near: The decisions for a similar problem, from which to start with shorter steps.
    """
    (rule, first), products = untrained(task, sample), task.products
    order = xp.clip(sample.mean.demand - products.on_hand, first.least, first.most)
    start, booking = Decisions(order, xp.stack(list(rule.weights)), task.capacity), None
    if near is not None:
        start = start._replace(order=near.order, weights=near.weights)
    pace = xp.asarray(1.0 if near is None else _SHRINK)
    if task.fee is not None:
        shared = Capacity(products, xp.zeros(task.fee.shape[1]))
        scale = (shared.members * shared.use * first.scale * task.real).sum(axis=1) / 2 + 1e-9
        booking = Booking(task.fee, task.capacity, scale)
        # Capacity that is free starts at far more than can be used, but at no infinite amount.
        ample = xp.where(task.fee > 0, 1.0, 100.0) * scale
        start = start._replace(capacity=xp.minimum(task.capacity, ample))
    limit = xp.where(task.valid, settings.max_steps, 0)

    def one_pass(now: tuple[Trained, Any, Any]) -> tuple[Trained, Any, Any]:
        """Train and round. The second pass holds the rounded order, and any booking, still."""
        before, _, again = now
        order, _, capacity = before.decisions
        bounds = first._replace(
            least=choose(again, order, first.least), most=choose(again, order, first.most)
        )
        booked = booking and booking._replace(
            cost=booking.cost * ~again, most=choose(again, capacity, booking.most)
        )
        training = _Training(
            rule, bounds, booked, before.decisions, sample.paths, pace, settings.optimizer
        )
        state = _descend(training, sample, limit - before.steps)
        decisions, slopes = _rounded(training, state.decisions, sample)
        target = choose(again, before.target, state.parameters.target * first.scale)
        moved = abs(decisions.order - state.decisions.order) > xp.maximum(_MOVED * first.scale, 1)
        found = Trained(decisions, target, slopes, before.steps + state.steps, state.converged)
        return found, moved.any() & ~again, YES

    nothing = Trained(start, order, start, xp.zeros((), int), NO)
    return while_loop(lambda now: now[1], one_pass, (nothing, YES, NO))[0]


def _descend(training: _Training, sample: Sample, max_steps: Count) -> _State:
    if is_eager():
        training = jax.device_put(training)  # once, and not at every step

    def step(state: _State) -> _State:
        batch = sample.training(on_host(state.steps) % TRAINING_BATCHES)
        cost, slopes = cost_and_slopes(state.decisions, training.rule, batch)
        # Only a caller's optimiser may want to try other points, as in a line search.
        return _step(training, state, cost, slopes, batch if training.optimizer.custom else None)

    def unfinished(state: _State) -> Any:
        converged, steps = on_host((state.converged, state.steps))
        return ~converged & (steps < max_steps)

    return on_host(while_loop(unfinished, step, _begin(training)))


@compiled
def _begin(training: _Training) -> _State:
    (order, weights, capacity), booking = training.start, training.booking
    parameters = _Parameters(
        order / training.first.scale,
        jnp.zeros_like(weights[..., :1]),
        jnp.zeros_like(weights),
        None if booking is None else capacity / booking.scale,
    )
    state, zero = training.transformation().init(parameters), jnp.zeros((), float)
    decisions = training.decisions(parameters)
    return _State(
        parameters,
        state,
        decisions,
        zero + training.pace,
        zero,
        zero + jnp.inf,
        zero.astype(int),
        zero > 0,
    )


@compiled
def _step(
    training: _Training, state: _State, cost: Scalar, slopes: Decisions, batch: Batch | None
) -> _State:
    """One step of the optimiser, from a batch's cost and slopes, and the verdict on an epoch."""
    parameters, stakes = state.parameters, training.stakes
    total = stakes.sum() + 1e-30

    def linearised(parameters: _Parameters) -> Scalar:
        terms = jax.tree.map(jnp.multiply, slopes, training.decisions(parameters))
        capacity = 0 if training.booking is None else terms.capacity.sum()
        return terms.order.sum() + terms.weights.sum() + capacity + training.penalty(parameters)

    def loss(parameters: _Parameters) -> Scalar:
        assert batch is not None
        decisions = training.decisions(parameters)
        return (batch_cost(decisions, training.rule, batch) + training.penalty(parameters)) / total

    # Each slope is divided by what its parameter can cost, so that one rate suits all products.
    each = jnp.where(stakes > 0, stakes, 1)
    sizes = _Parameters(each, total, each, None if training.booking is None else total)
    grad = jax.tree.map(jnp.divide, jax.grad(linearised)(parameters), sizes)
    cost += training.penalty(parameters)
    extra = {} if batch is None else {"value": cost / total, "grad": grad, "value_fn": loss}
    change, optimizer = training.transformation().update(grad, state.optimizer, parameters, **extra)
    parameters = jax.tree.map(lambda now, by: now + state.pace * by, parameters, change)
    parameters = _within_bounds(training, parameters)

    steps, cost = state.steps + 1, state.cost + cost / TRAINING_BATCHES
    state = _State(
        parameters,
        optimizer,
        training.decisions(parameters),
        state.pace,
        cost,
        state.best_cost,
        steps,
        state.converged,
    )
    gain = (state.best_cost - cost) / total
    after_epoch = state._replace(
        pace=state.pace * jnp.where(gain > _LARGE_GAIN, 1, _SHRINK),
        cost=jnp.zeros_like(cost),
        best_cost=jnp.minimum(state.best_cost, cost),
        converged=~(gain > _NO_GAIN) & (state.pace < _SMALL_STEPS),
    )
    return choose(steps % TRAINING_BATCHES == 0, after_epoch, state)


def _within_bounds(training: _Training, parameters: _Parameters) -> _Parameters:
    """Bring back what a step took past a bound, from where it would take long to return."""
    first, booking, booked = training.first, training.booking, parameters.booked
    order, target = first.within(training.rule.products, parameters.target * first.scale)
    # Stay just inside the bounds, so that the gradient is not zero.
    inward = (order <= first.least) * 1.0 - (order >= first.most)
    if booking is not None:
        booked = jnp.clip(booked * booking.scale, 0, booking.most) / booking.scale
    return parameters._replace(target=target / first.scale + _INSIDE * inward, booked=booked)


def _rounded(training: _Training, found: Decisions, sample: Sample) -> tuple[Decisions, Decisions]:
    """The decisions in accepted quantities, and the cost's mean slopes about them."""
    rule, first, booking = training.rule, training.first, training.booking
    products = rule.products
    order = xp.where(found.order < first.least + _ON_BOUND * first.scale, first.least, found.order)
    capacity = found.capacity
    if booking is not None:
        whole = products.discrete and products.capacity_use is None  # part of a unit is no use
        capacity = xp.minimum(xp.round(capacity) if whole else capacity, booking.most)
    found = Decisions(order, found.weights, capacity)

    def slopes_on(number: Any) -> Decisions:
        tried = found._replace(order=_between(products, order, number))
        return cost_and_slopes(tried, rule, sample.training(number))[1]

    each = each_of(slopes_on, xp.arange(TRAINING_BATCHES), sample.cells)
    slopes = Decisions(*(slope.mean(axis=0) for slope in each))
    if products.discrete:
        found = found._replace(order=_accepted(products, first, order, slopes.order))
    return found, slopes


def _between(products: Products, order: Vector, number: Any) -> Vector:
    """An order between the accepted ones beside it. Products take turns, so that totals hold."""
    below, above = Quantities.of(products).around(order)
    share = ((number + xp.arange(len(order))) % _DITHERS + 0.5) / _DITHERS
    return below + share.astype(order.dtype) * (above - below)


@stage
def _accepted(products: Products, first: FirstOrder, order: Vector, slope: Vector) -> Vector:
    """The accepted orders beside `order`, given the cost's mean `slope` between them."""
    gain = jnp.maximum(-slope, 0) / (abs(products.off_season_cost) + 1e-30)
    return first.rounded(products, order, gain / (1 + gain))
