"""The first order and the rule's weights, by Adam through the played season."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxorder.compiled import compiled
from jaxorder.demand.processes.base import Forecast, Forecaster, Process
from jaxorder.model.capacity import Capacity, Scalar, Vector
from jaxorder.model.products import Products
from jaxorder.model.quantities import Quantities
from jaxorder.records import Record, static
from jaxorder.season.calendar import Calendar
from jaxorder.season.play import Review, play
from jaxorder.season.ration import clear, round_within
from jaxorder.season.rule import Rule, Weights

_RATE = 0.12  # in sd a step, at the start
_PRIOR = 1.25  # the pull of a product's weights towards those of all, in paths' worth of evidence


class Batches(Record):
    """How many batches of how many paths."""

    count: int = static()
    paths: int = static()


class Sample(NamedTuple):
    """Batches of paths, with the forecast at each review."""

    demand: Float[Array, "batches periods paths products"]
    forecasts: list[Forecast]


class FirstOrder(NamedTuple):
    """The bounds on the first order, and a typical distance between good ones and bad ones."""

    least: Vector
    most: Vector
    budget: Scalar | None
    scale: Vector

    def money(self, products: Products) -> Capacity:
        """A budget is a capacity, of which each unit takes its cost."""
        spending = products._replace(capacity_use=products.off_season_cost, factory=None)
        return Capacity(spending, jnp.full(1, jnp.inf if self.budget is None else self.budget))

    def within(self, products: Products, wish: Vector) -> tuple[Vector, Vector]:
        """The nearest orders that keep the limits, and the wishes that just reach them."""
        give = self.scale / (products.early_cost + products.disposal_cost)

        def order(wish: Vector, rent: Any) -> Vector:
            # Not `clip`, whose slope on a bound is a half.
            net = wish - give * rent
            return jnp.where(
                net < self.least, self.least, jnp.where(net > self.most, self.most, net)
            )

        if self.budget is None:
            return order(wish, 0), order(wish, 0)
        money = self.money(products)
        limits = jnp.where(money.use > 0, (wish - self.least) / (give * money.use), 0)
        found, price = clear(money, order, wish, limits)
        return found, found + give * money.rent(price)


@compiled
def draw_sample(
    process: Process,
    forecaster: Forecaster,
    products: Products,
    calendar: Calendar,
    key: PRNGKeyArray,
    batches: Batches,
) -> Sample:
    def batch(key: PRNGKeyArray) -> Sample:
        demand, seen = process.draw(key, batches.paths, len(products.on_hand))
        forecasts = [forecaster.update(seen[:review], None) for review in calendar.reviews]
        ahead = calendar.longest * calendar.lost_sales
        return Sample(
            demand, [each._replace(by_period=each.by_period[:ahead]) for each in forecasts]
        )

    return lax.map(batch, jax.random.split(key, batches.count))


@compiled
def untrained(
    products: Products, calendar: Calendar, capacity: Array, sample: Sample
) -> tuple[Rule, Vector, Vector]:
    """The rule that treats each review as the last, and each product's mean demand and its sd."""
    total = sample.demand.sum(axis=1)
    means = jnp.array([each.mean for each in sample.forecasts]).reshape(-1, *total.shape)
    usual, swing = means.mean(axis=(1, 2)), means.std(axis=(1, 2))
    together = means.sum(axis=-1).std(axis=(1, 2))
    swings = (swing + 1e-3 * abs(usual) + 1e-9, together + 1e-4 * abs(usual).sum(axis=1) + 1e-9)
    weights = Weights(*[0 * usual] * len(Weights._fields))
    return (
        Rule(products, calendar, capacity, usual, *swings, weights),
        total.mean(axis=(0, 1)),
        total.std(axis=(0, 1)),
    )


def _mean_cost(rule: Rule, order: Vector, sample: Sample, number: Array) -> Scalar:
    demand, forecasts = jax.tree.map(lambda each: each[number % len(each)], sample)

    def reorder(review: Review) -> Array:
        number, _, _, stock, arriving = review
        return rule.reorder(number, forecasts[number], stock, arriving, rounded=False).order

    return play(rule.products, rule.calendar, order, demand, reorder).cost.sum(axis=-1).mean()


@compiled
def train(
    rule: Rule, first: FirstOrder, order: Vector, sample: Sample, paths: Scalar, steps: Array
) -> tuple[Rule, Vector]:
    """From `rule` and `order`, on a sample that is worth this many independent `paths`."""
    import optax

    products, scale = rule.products, first.scale
    optimizer = optax.adam(lambda step: _RATE * (1 - step / steps) ** 2, b1=0.8, b2=0.98, eps=1e-20)
    pull = _PRIOR / paths * scale * (products.shortage_cost + products.disposal_cost)

    def trained(shared: Array, own: Array) -> Rule:
        return replace(rule, weights=Weights(*(jnp.stack(rule.weights) + shared / 2 + own / 2)))

    def loss(parameters: tuple[Array, ...], number: Array) -> Scalar:
        wish, shared, own = parameters
        order, _ = first.within(products, wish * scale)
        return (
            _mean_cost(trained(shared, own), order, sample, number) + (pull * (own / 2) ** 2).sum()
        )

    def step(number: Array, now: tuple[Any, Any]) -> tuple[Any, Any]:
        parameters, state = now
        change, state = optimizer.update(jax.grad(loss)(parameters, number), state)
        wish, *weights = optax.apply_updates(parameters, change)  # type: ignore[misc]
        # A wish stays a hair inside its bounds, where it still feels the slope.
        kept, wish = first.within(products, wish * scale)
        inside = wish / scale + 1e-4 * ((kept <= first.least) * 1.0 - (kept >= first.most))
        return (inside, *weights), state

    zero = 0 * jnp.stack(rule.weights)
    start = (order / scale, zero[..., :1], zero)
    (wish, shared, own), _ = lax.fori_loop(0, steps, step, (start, optimizer.init(start)))
    order, _ = first.within(products, wish * scale)
    # What hovers at a bound belongs on it.
    order = jnp.where(order < first.least + 2e-3 * scale, first.least, order)
    return trained(shared, own), order


@compiled
def slopes(
    rule: Rule, orders: Float[Array, "tries products"], sample: Sample
) -> tuple[Vector, Array]:
    """The cost's slope in the first order and in each capacity. Batches try `orders` in turn."""

    def one(number: Array) -> tuple[Vector, Array]:
        def cost(order: Vector, capacity: Array) -> Scalar:
            return _mean_cost(replace(rule, capacity=capacity), order, sample, number)

        return jax.grad(cost, (0, 1))(orders[number % len(orders)], rule.capacity)

    return jax.tree.map(
        lambda each: each.mean(axis=0), lax.map(one, jnp.arange(len(sample.demand)))
    )


@compiled
def between(products: Products, order: Vector) -> Float[Array, "4 products"]:
    """Orders from the accepted one below to that above, out of step so that totals hold."""
    below, above = Quantities.of(products).around(order)
    share = ((jnp.arange(4)[:, None] + jnp.arange(len(order))) % 4 + 0.5) / 4
    return below + share * (above - below)


@compiled
def accepted(products: Products, first: FirstOrder, order: Vector, slope: Vector) -> Vector:
    """The accepted orders beside `order`, given the cost's mean `slope` between them."""
    below, above = Quantities.of(products).around(order)
    gain = jnp.maximum(-slope, 0) / (abs(products.off_season_cost) + 1e-30)
    return round_within(first.money(products), below, above, gain / (1 + gain))
