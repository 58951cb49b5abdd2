"""The cost of a training batch and its slopes, in one step for each review.

This is `Policy.play` without rounding, and several times as fast. Supply changes only when an order
arrives. So the demand that has been lost is the most by which demand so far has exceeded supply so
far, and only the moments just before an arrival need to be looked at.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxorder.arrays import xp
from jaxorder.compiled import compiled
from jaxorder.demand.base import positive_part
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.model.recourse.base import Units
from jaxorder.problem.promises import CVaR
from jaxorder.records import Record
from jaxorder.solvers.season.first import FirstOrder
from jaxorder.solvers.season.rule import Money, Pipeline, Rule, Weights, over_orders
from jaxorder.solvers.season.sample import AtReviews, Batch
from jaxorder.solvers.season.task import Capacities


class Decisions(NamedTuple):
    """What training may choose: the first order, the rule's `Weights`, capacity and money."""

    order: Vector
    weights: Float[Array, "kinds reviews products"]
    capacity: Capacities
    money: Money | None

    @classmethod
    def of(cls, order: Vector, rule: Rule) -> "Decisions":
        return cls(order, xp.stack(jax.tree.leaves(rule.weights)), rule.capacity, rule.money)

    def in_rule(self, rule: Rule) -> Rule:
        weights = Weights(*self.weights)
        return replace(rule, weights=weights, capacity=self.capacity, money=self.money)


class Objective(Record):
    """What training minimises: the cost under a rule, with any charge for risk."""

    rule: Rule
    first: FirstOrder
    risk: CVaR | None

    def on(self, decisions: Decisions, batch: Batch, number: Any) -> Scalar:
        """Its mean over the paths of the training batch with this number."""
        rule, order = decisions.in_rule(self.rule), decisions.order
        products = rule.products
        # Only the stock is moved to the order that is tried, so that the money left stays right.
        moved = lax.stop_gradient(self.first.tried(order, number) - order)
        units = _units(rule, order, products.on_hand + order + moved, batch)
        early = products.early_cost * (order + moved)
        mean = sum(units.penalties(products), early).sum(axis=-1).mean()
        if self.risk is None:
            return mean
        revenue = 0 if products.price is None else products.price * batch.demand
        loss = sum(units.costs(products), early - revenue).sum(axis=-1)
        return mean + self.risk.charge(loss, jnp.full(len(loss), 1 / len(loss)))


@compiled
def cost_and_slopes(
    objective: Objective, decisions: Decisions, batch: Batch, number: Array
) -> tuple[Scalar, Decisions]:
    """The objective on a batch, and its derivative by each decision."""
    return jax.value_and_grad(objective.on)(decisions, batch, number)


def _units(rule: Rule, first: Vector, start: Vector, batch: Batch) -> Units:
    """What happens on each path, after a `first` order that leaves the stock at `start`."""
    calendar, arrival = rule.calendar, rule.arrival

    def review(state: tuple[AtReviews, AtReviews], now: tuple[Any, ...]) -> tuple[Any, None]:
        # `excess` is by how much demand had passed supply, just before each order's arrival.
        (orders, excess), (number, period, outlook, so_far, peak, peak_at_arrival) = state, now
        arrived = arrival <= period
        supply = start + over_orders(jnp.where(arrived, orders, 0))
        stock = supply - so_far
        if calendar.lost_sales:
            earlier = over_orders(jnp.where(arrived, excess, 0), largest=True)
            stock += positive_part(jnp.maximum(earlier, peak - supply))
        if rule.incoming is not None:  # the coming period's, since `so_far` has only earlier ones
            stock += rule.incoming[period]
        pipeline, spent = Pipeline(orders, arrival - period), rule.spend(first, orders)
        need = rule.need(number, outlook, stock, pipeline)
        order = need.for_training(rule.limits(number, spent), number)
        excess = excess.at[number].set(peak_at_arrival - (start + over_orders(orders)))
        return (orders.at[number].set(order), excess), None

    orders = excess = jnp.zeros_like(batch.so_far)
    if calendar.reviews:
        times = np.arange(len(calendar.reviews)), np.array(calendar.reviews)
        seen = batch.outlook, batch.so_far, batch.peak_so_far, batch.peak_at_arrival
        (orders, excess), _ = lax.scan(review, (orders, excess), (*times, *seen))
    reordered = over_orders(orders)
    supply = start + reordered
    if calendar.lost_sales:
        short = positive_part(jnp.maximum(over_orders(excess, largest=True), batch.peak - supply))
    else:
        short = positive_part(batch.total - supply)
    return Units(reordered, supply - batch.total + short, short)
