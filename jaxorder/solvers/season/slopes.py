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

from jaxorder.compiled import compiled
from jaxorder.demand.base import positive_part
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.model.recourse.base import Units
from jaxorder.solvers.season.rule import Pipeline, Rule, Weights, over_orders
from jaxorder.solvers.season.sample import AtReviews, Batch
from jaxorder.solvers.season.task import Capacities


class Decisions(NamedTuple):
    """What training chooses: the first order, the rule's `Weights`, and the capacity."""

    order: Vector
    weights: Float[Array, "kinds reviews products"]
    capacity: Capacities

    def in_rule(self, rule: Rule) -> Rule:
        return replace(rule, weights=Weights(*self.weights), capacity=self.capacity)


@compiled
def cost_and_slopes(decisions: Decisions, rule: Rule, batch: Batch) -> tuple[Scalar, Decisions]:
    """The batch's mean cost, and its derivative by each decision."""
    return jax.value_and_grad(batch_cost)(decisions, rule, batch)


def batch_cost(decisions: Decisions, rule: Rule, batch: Batch) -> Scalar:
    rule, products, calendar = decisions.in_rule(rule), rule.products, rule.calendar
    start, arrival = products.on_hand + decisions.order, rule.arrival

    def review(state: tuple[AtReviews, AtReviews], now: tuple[Any, ...]) -> tuple[Any, None]:
        # `excess` is by how much demand had passed supply, just before each order's arrival.
        (orders, excess), (number, period, outlook, so_far, peak, peak_at_arrival) = state, now
        arrived = arrival <= period
        supply = start + over_orders(jnp.where(arrived, orders, 0))
        stock = supply - so_far
        if calendar.lost_sales:
            earlier = over_orders(jnp.where(arrived, excess, 0), largest=True)
            stock += positive_part(jnp.maximum(earlier, peak - supply))
        pipeline = Pipeline(orders, arrival - period)
        order = rule.reorder(number, outlook, stock, pipeline, rounded=False).order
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
    units = Units(reordered, supply - batch.total + short, short)
    return sum(units.costs(products), products.early_cost * decisions.order).sum(axis=-1).mean()
