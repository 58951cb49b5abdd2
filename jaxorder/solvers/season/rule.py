"""The reorder rule: order up to a level that falls with the price of capacity.

The level is a newsvendor's for the rest of the season, less what will be lost before the order
arrives. Training then shifts it, by a few numbers for each review and product. That is how an early
review learns to hold back where waiting teaches something, and to buy ahead of a scarce capacity.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxorder.demand.base import Values, positive_part
from jaxorder.demand.processes.base import Forecast
from jaxorder.model.capacity import Capacity, Prices
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.records import Record
from jaxorder.solvers.search.tuning import LOGISTIC
from jaxorder.solvers.season.ration import fit_to_capacity, round_within

ByReview = Float[Array, "reviews products"]


class Weights(NamedTuple):
    """What training sets. At 0 the rule treats each review as the last.

    Attributes:
        cover: A quarter of the forecast, more or less. The others count in its sd.
        lift: A constant.
        surprise, season: On the change in the product's own forecast, and in all of them together.
        stockout: On the chance of running out before the order arrives.
        above, below: The logarithm of the answer to the price, above the median and below it.
    """

    cover: ByReview
    lift: ByReview
    surprise: ByReview
    season: ByReview
    stockout: ByReview
    above: ByReview
    below: ByReview


class Reorder(NamedTuple):
    """A review's orders, what each product would take of a free capacity, and the rule's price."""

    order: Values
    wanted: Values
    price: Prices


class Rule(Record):
    """`usual` is each forecast's average, and `swing` and `season_swing` measure its changes."""

    products: Products
    calendar: Calendar
    capacity: Float[Array, "reviews factories"]
    usual: ByReview
    swing: ByReview
    season_swing: Float[Array, " reviews"]
    weights: Weights

    def reorder(
        self,
        number: int,
        forecast: Forecast,
        stock: Values,
        arriving: list[Values],
        rounded: bool = True,
    ) -> Reorder:
        products, review = self.products, self.calendar.reviews[number]
        weights, (mean, sd, _) = Weights(*(each[number] for each in self.weights)), forecast
        lost, chance = self._lost_meanwhile(forecast, stock, arriving)
        change = mean - self.usual[number]
        own = change / self.swing[number]
        together = change.sum(axis=-1, keepdims=True) / self.season_swing[number]
        shift = weights.lift + weights.stockout * chance
        shift += 3 * (
            weights.surprise * jnp.tanh(own / 3) + weights.season * jnp.tanh(together / 3)
        )
        cover = 1 + weights.cover / 4 * (review < self.calendar.reviews[-1])
        missing = mean * cover + sd * shift - (sum(arriving, stock) + lost)
        margin = (products.shortage_cost - products.late_cost) * self.calendar.in_time(review)
        spare = jnp.maximum(products.late_cost + products.disposal_cost, 1e-4 * margin)

        def wanted(inputs: tuple[Values, ...], rent: Any) -> Values:
            missing, above, below = inputs
            pays = margin > rent
            odds = jnp.log(jnp.where(pays, margin - rent, 1) / jnp.where(pays, spare + rent, 1))
            return jnp.where(
                pays, positive_part(missing + odds * jnp.where(odds > 0, above, below)), 0
            )

        capacity = Capacity(products, self.capacity[number])
        inputs = (
            missing,
            *(sd / LOGISTIC * jnp.exp(each) for each in (weights.above, weights.below)),
        )
        order, price = fit_to_capacity(capacity, wanted, inputs, capacity.margin)
        free = wanted(inputs, 0.0)
        if rounded and products.discrete:
            below, above = Quantities.of(products._replace(maximum_order=None)).around(order)
            merit = jnp.where(below + above <= 2 * free, (order - below) / (above - below), 0)
            order = round_within(capacity, below, above, jnp.where(above > below, merit, 0))
        return Reorder(order, free, price)

    def _lost_meanwhile(
        self, forecast: Forecast, stock: Values, arriving: list[Values]
    ) -> tuple[Any, Any]:
        """The demand that will be lost before an order arrives, and the chance that some is."""
        lost = chance = due = jnp.zeros(())
        if not self.calendar.lost_sales:
            return lost, chance
        for wait, coming in enumerate(forecast.by_period[: self.calendar.longest]):
            stock, due = stock + (arriving[wait - 1] if wait else 0), due + coming
            share = due / jnp.where(forecast.mean > 0, forecast.mean, 1)
            width = forecast.sd * share**0.75 / LOGISTIC + 1e-6 * due + 1e-9
            score = jnp.where(wait < self.calendar.lead_time, (due - stock) / width, -1e9)
            lost = jnp.maximum(lost, width * jax.nn.softplus(score))
            chance = jnp.maximum(chance, jax.nn.sigmoid(score))
        return lost, chance
