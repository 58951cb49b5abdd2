"""The first order and the rule's weights, by Adam through the played season."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxorder.arrays import xp
from jaxorder.compiled import compiled
from jaxorder.demand.processes.base import Drawn, Forecast, Forecaster
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.season.first import Booking, FirstOrder
from jaxorder.solvers.season.play import Review, play
from jaxorder.solvers.season.rule import Rule, Weights

_RATE = 0.12  # in sd a step, at the start
_PRIOR = 1.25  # the pull of a product's weights towards those of all, in paths' worth of evidence


class Batch(NamedTuple):
    """Paths, with the forecast at each review."""

    demand: Float[Array, "periods paths products"]
    forecasts: list[Forecast]


class Slopes(NamedTuple):
    """Of a batch's mean cost."""

    order: Vector
    weights: Float[Array, "kinds reviews products"]
    capacity: Float[Array, "reviews factories"]


@compiled
def with_forecasts(forecaster: Forecaster, calendar: Calendar, drawn: Drawn) -> Batch:
    forecasts = [forecaster.update(drawn.seen[:review], None) for review in calendar.reviews]
    ahead = calendar.longest * calendar.lost_sales
    return Batch(drawn.demand, [one._replace(by_period=one.by_period[:ahead]) for one in forecasts])


def untrained(
    products: Products, calendar: Calendar, capacity: Any, sample: list[Batch]
) -> tuple[Rule, Any, Any]:
    """The rule that treats each review as the last, and each product's mean demand and its sd."""
    total = np.array([np.asarray(batch.demand).sum(axis=0) for batch in sample])
    means = np.array([[each.mean for each in batch.forecasts] for batch in sample], total.dtype)
    means = means.reshape(len(sample), -1, *total.shape[1:])
    usual, swing = means.mean(axis=(0, 2)), means.std(axis=(0, 2))
    together = means.sum(axis=-1).std(axis=(0, 2))
    swings = (swing + 1e-3 * abs(usual) + 1e-9, together + 1e-4 * abs(usual).sum(axis=1) + 1e-9)
    weights = Weights(*[0 * usual] * len(Weights._fields))
    rule = Rule(products, calendar, capacity, usual, *swings, weights)
    return rule, total.mean(axis=(0, 1)), total.std(axis=(0, 1))


def train(
    rule: Rule,
    first: FirstOrder,
    booking: Booking | None,
    order: Any,
    sample: list[Batch],
    paths: float,
    steps: int,
) -> tuple[Rule, Any]:
    """From `rule` and `order`, on a sample that is worth this many independent `paths`."""
    products, scale, start = rule.products, first.scale, np.stack(rule.weights)
    pull = _PRIOR / paths * scale * (products.shortage_cost + products.disposal_cost)
    booked = None if booking is None else np.asarray(rule.capacity) / booking.scale
    parameters = (order / scale, 0 * start[..., :1], 0 * start, booked)
    state = jax.tree.map(lambda each: np.zeros(each.shape, each.dtype), _state_of(parameters))
    rule, fixed = jax.device_put((rule, (products, first, booking, start, pull)))
    slope = Slopes(0 * order, 0 * start, xp.zeros_like(np.asarray(rule.capacity)))
    for step in range(steps + 1):  # the first only brings the order within its limits
        rate = _RATE * (1 - step / (steps + 1)) ** 2 * bool(step)
        parameters, state, weights, order, booked = _adam(*fixed, parameters, state, slope, rate)
        rule = replace(rule, weights=weights, capacity=rule.capacity if booked is None else booked)
        slope = _slopes(rule, order, sample[step % len(sample)])
    # What hovers at a bound belongs on it.
    order = np.asarray(order)
    return rule, np.where(order < first.least + 2e-3 * scale, first.least, order)


def mean_slopes(rule: Rule, orders: Any, sample: list[Batch]) -> Slopes:
    """Over the sample, whose batches try `orders` in turn."""
    slopes = [_slopes(rule, orders[at % len(orders)], batch) for at, batch in enumerate(sample)]
    return jax.tree.map(lambda *each: np.mean(each, axis=0), *slopes)


@compiled
def _slopes(rule: Rule, order: Vector, batch: Batch) -> Slopes:
    """The one program that differentiates a season, which takes the longest to compile."""

    def cost(order: Vector, weights: Array, capacity: Array) -> Scalar:
        tried = replace(rule, weights=Weights(*weights), capacity=capacity)

        def reorder(review: Review) -> Array:
            number, _, _, stock, arriving = review
            forecast = batch.forecasts[number]
            return tried.reorder(number, forecast, stock, arriving, rounded=False).order

        played = play(rule.products, rule.calendar, order, batch.demand, reorder)
        return played.cost.sum(axis=-1).mean()

    return Slopes(*jax.grad(cost, (0, 1, 2))(order, jnp.stack(rule.weights), rule.capacity))


def _optimizer() -> Any:
    import optax

    return optax.scale_by_adam(b1=0.8, b2=0.98, eps=1e-20)


def _state_of(parameters: Any) -> Any:
    return jax.eval_shape(_optimizer().init, parameters)


@compiled
def _adam(
    products: Products,
    first: FirstOrder,
    booking: Booking | None,
    start: Array,
    pull: Vector,
    parameters: tuple[Any, ...],
    state: Any,
    slope: Slopes,
    rate: Scalar,
) -> tuple[tuple[Any, ...], Any, Weights, Vector, Array | None]:
    """One step in the wished first order, the weights of all and of each, and the booking."""
    scale = first.scale

    def loss(parameters: tuple[Array, ...]) -> Scalar:
        wish, shared, own, booked = parameters
        order, _ = first.within(products, wish * scale)
        weights = slope.weights * (shared + own) / 2 + pull * (own / 2) ** 2
        fee = 0 if booking is None else ((slope.capacity + booking.cost) * booked).sum()
        return (slope.order * order).sum() + weights.sum() + fee

    change, state = _optimizer().update(jax.grad(loss)(parameters), state)
    wish, shared, own, booked = jax.tree.map(lambda now, by: now - rate * by, parameters, change)
    # A wish stays a hair inside its bounds, where it still feels the slope.
    order, wish = first.within(products, wish * scale)
    inside = wish / scale + 1e-4 * ((order <= first.least) * 1.0 - (order >= first.most))
    capacity = None
    if booking is not None:
        capacity = jnp.clip(booked * booking.scale, 0, booking.most)
        booked = capacity / booking.scale
    weights = Weights(*(start + (shared + own) / 2))
    return (inside, shared, own, booked), state, weights, order, capacity


@compiled
def between(products: Products, order: Vector) -> Float[Array, "4 products"]:
    """Orders from the accepted one below to that above, out of step so that totals hold."""
    below, above = Quantities.of(products).around(order)
    share = ((jnp.arange(4)[:, None] + jnp.arange(len(order))) % 4 + 0.5) / 4
    return below + share * (above - below)


@compiled
def accepted(products: Products, first: FirstOrder, order: Vector, slope: Vector) -> Vector:
    """The accepted orders beside `order`, given the cost's mean `slope` between them."""
    gain = jnp.maximum(-slope, 0) / (abs(products.off_season_cost) + 1e-30)
    return first.rounded(products, order, gain / (1 + gain))
