"""The reorder rule: order up to a level that falls with the prices of capacity and money.

The level is a newsvendor's for the rest of the season, less what will be lost before the order
arrives. Training then shifts it, by a few numbers for each review and product. That is how an early
review learns to hold back where waiting teaches something, and to buy ahead of a scarce capacity.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxorder.demand.base import root
from jaxorder.demand.processes.base import ByPath, Forecast
from jaxorder.model.capacity import Capacity, Scalar, Vector
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.records import Record
from jaxorder.solvers.search.tuning import LOGISTIC
from jaxorder.solvers.season.need import Need, Steps
from jaxorder.solvers.season.ration import UNLIMITED, Limit, priced_at, spendable
from jaxorder.tangents import with_slope_of

ByReview = Float[Array, "reviews products"]

_LARGEST_SURPRISE = 3  # in sd: the rule's response levels off here, where it has seen few paths
_COVER_STEP = 0.25  # of the forecast, which makes a step in `cover` about as large as the others
_LEAST_LOSS = 1e-4  # of the margin: a unit left over must cost something, or no order is enough
_ALIKE = 0.15  # in sd of demand: forecasts that differ by less are much the same on every path


class Weights(NamedTuple):
    """What training sets. At 0 the rule treats each review as the last.

    Attributes:
        cover: Scales the forecast by 1 + cover / 4, at every review but the last.
        lift: Raises the level by this many sd of the forecast, as do the next three.
        surprise: Multiplies how far the product's forecast is from its usual one.
        season: Multiplies how far all products' forecasts together are from theirs.
        stockout: Multiplies the chance of running out before the order arrives.
        above, below: The log of the order's sensitivity to the capacity price, where the level is
            above the median of demand and where it is below.
        wait: Moves the need at which a pack or a minimum is ordered. It is None where those are
            too small to matter, and orders then go to the nearer accepted quantity.
    """

    cover: ByReview
    lift: ByReview
    surprise: ByReview
    season: ByReview
    stockout: ByReview
    above: ByReview
    below: ByReview
    wait: ByReview | None = None

    @classmethod
    def zeros(cls, like: ByReview, large_steps: bool) -> "Weights":
        return cls(*[0 * like] * (len(cls._fields) - (not large_steps)))


class Money(NamedTuple):
    """The season's `total` budget, and the share of what is left that each review keeps back."""

    total: Scalar
    reserve: Float[Array, " reviews"]


class Outlook(NamedTuple):
    """A forecast as the rule reads it: the demand still to come, and how soon it comes.

    The demand from now to the end of period t is `scale`·`by_then[t]`. A training sample keeps one
    `by_then` for all its paths, which saves most of its memory.
    """

    mean: ByPath
    sd: ByPath
    scale: Float[Array, "#paths #products"]
    by_then: Float[Array, "periods #paths products"]  # noqa: F821

    @classmethod
    def of(cls, forecast: Forecast) -> "Outlook":
        periods = len(forecast.by_period)
        # A product with a triangle of ones, since XLA's `cumsum` is slow on a CPU.
        by_then = jnp.tensordot(jnp.tri(periods), forecast.by_period, 1, precision="highest")
        return cls(forecast.mean, forecast.sd, jnp.ones((1, 1)), by_then)

    def through(self, period: Array) -> ByPath:
        """The demand from now to the end of a period: one for all, or [#paths, products]."""
        period = jnp.clip(period, 0, len(self.by_then) - 1)
        if not period.ndim:
            return self.scale * self.by_then[period]
        return self.scale * jnp.take_along_axis(self.by_then, period[None], axis=0, mode="clip")[0]

    def summarised(self, period: Array) -> "Outlook":
        """With one `by_then` for all paths. It stays exact `through` each product's `period`."""
        shared = self._replace(by_then=self.by_then.mean(axis=1, keepdims=True))
        own, usual = self.through(period[None]), shared.through(period[None])
        return shared._replace(scale=jnp.where(usual > 0, own / jnp.where(usual > 0, usual, 1), 1))


class Pipeline(NamedTuple):
    """Orders, and the periods until each arrives. Those with a `wait` below 1 are in stock."""

    units: Float[Array, "orders paths products"]
    wait: Float[Array, "orders 1 #products"]

    def within(self, periods: Any) -> ByPath:
        """The units that are still to arrive, and will within this many periods."""
        return over_orders(jnp.where((self.wait > 0) & (self.wait <= periods), self.units, 0))

    def joined(self, by_period: Float[Array, "periods products"], now: Any) -> "Pipeline":
        """With further orders, which are given by the period in which they arrive."""
        shape = len(by_period), *self.units.shape[1:]
        wait = jnp.arange(len(by_period))[:, None, None] - now + 0 * self.wait[:1]
        units = jnp.broadcast_to(by_period[:, None], shape)
        return Pipeline(jnp.concatenate([self.units, units]), jnp.concatenate([self.wait, wait]))


def over_orders(units: Float[Array, "orders paths products"], largest: bool = False) -> ByPath:
    """The sum over the orders, or else the `largest` of them and 0.

    On a CPU, a reduction along a short first axis is slow, and is not fused with the work around
    it. So four rows at a time are combined one by one, which for most seasons is all of them.
    """
    rows = jnp.pad(units, ((0, -len(units) % 4 if len(units) else 4), (0, 0), (0, 0)))
    combined = functools.reduce(jnp.maximum if largest else jnp.add, jnp.split(rows, 4))
    return jnp.maximum(combined.max(axis=0), 0) if largest else combined.sum(axis=0)


class Rule(Record):
    """The orders of every review, as a function of its forecast and its stock.

    Attributes:
        usual: Each review's forecast, on average.
        swing: The sd of that forecast, and `season_swing` that of its sum over all products.
        real: Which products are not padding.
        most: The most that one review may order.
        incoming: Orders that were placed before planning, by the period in which they arrive.
    """

    products: Products
    calendar: Calendar
    capacity: Float[Array, "reviews factories"]
    usual: ByReview
    swing: ByReview
    season_swing: Float[Array, " reviews"]
    weights: Weights
    real: Bool[Array, " products"]
    money: Money | None = None
    most: Vector | None = None
    incoming: Float[Array, "periods products"] | None = None

    @property
    def arrival(self) -> Float[Array, "reviews 1 products"]:
        """The period just before which each review's order arrives."""
        return jnp.array(self.calendar.reviews, int)[:, None, None] + self.calendar.lead_time

    def reorder(
        self, number: Any, outlook: Outlook, stock: ByPath, pipeline: Pipeline, spent: Any
    ) -> ByPath:
        """The orders of the review with this `number`, counted from 0, which may be traced.

        Args:
            spent: What the first order and the earlier reorders have cost, on each path.
        """
        need, limits = self.need(number, outlook, stock, pipeline), self.limits(number, spent)
        return need.accepted(limits) if self.products.discrete else need.smooth(limits)

    def need(self, number: Any, outlook: Outlook, stock: ByPath, pipeline: Pipeline) -> Need:
        """What each product wants at a review, before any limit."""
        products, review = self.products, jnp.array(self.calendar.reviews)[number]
        weights, (mean, sd, *_) = jax.tree.map(lambda each: each[number], self.weights), outlook
        if self.incoming is not None:
            pipeline = pipeline.joined(self.incoming, review)
        lost, chance = self._lost_meanwhile(review, outlook, stock, pipeline)
        change = (mean - self.usual[number]) * self.real
        together = change.sum(axis=-1, keepdims=True) / self.season_swing[number]
        shift = weights.lift + weights.stockout * chance
        shift += weights.surprise * _levelled(change / self.swing[number])
        shift += weights.season * _levelled(together)
        cover = 1 + _COVER_STEP * weights.cover * (review < self.calendar.reviews[-1])
        supply = stock + pipeline.within(np.inf) + lost
        missing = mean * cover + sd * shift - supply
        above, below = (sd / LOGISTIC * jnp.exp(each) for each in (weights.above, weights.below))
        margin = (products.shortage_penalty - products.late_cost) * self.calendar.in_time(review)
        loss = jnp.maximum(products.late_cost + products.disposal_cost, _LEAST_LOSS * margin)
        quantities = Quantities.of(products._replace(maximum_order=self.most))
        steps = None
        if weights.wait is not None:
            swing, sd = lax.stop_gradient((self.swing[number], sd))
            steps = Steps(jnp.exp(weights.wait), jnp.hypot(sd, swing), swing < _ALIKE * sd, supply)
        return Need(missing, above, below, margin, loss, quantities, steps)

    def limits(self, number: Any, spent: Any) -> list[Limit]:
        """What a review's orders share: its capacity, and any money that it may spend."""
        products, capacity = self.products, Capacity(self.products, self.capacity[number])
        limits = [Limit.of(capacity, capacity.capacity, capacity.margin)]
        if self.money is not None:
            costs = products.off_season_cost, products.late_cost
            left = spendable(self.money.total, products, *costs) - spent
            left = jnp.minimum(with_slope_of(left, jnp.maximum(left, 0)), UNLIMITED)
            reserve = self.money.reserve[number] * (number < len(self.calendar.reviews) - 1)
            money = priced_at(products, products.late_cost)
            limits.append(Limit.of(money, (left * (1 - reserve))[..., None], money.margin))
        return limits

    def spend(self, first: Any, reorders: Float[Array, "reviews paths products"]) -> Any:
        """What a first order and some reorders take of the total budget; None without one."""
        if self.money is None:
            return None
        products = self.products
        return (products.off_season_cost * first + products.late_cost * over_orders(reorders)).sum(
            -1
        )

    def _lost_meanwhile(
        self, now: Array, outlook: Outlook, stock: ByPath, pipeline: Pipeline
    ) -> tuple[Any, Any]:
        """The demand that will be lost before an order arrives, and the chance that some is."""
        if not self.calendar.lost_sales:
            return 0.0, 0.0
        lead_time = self.calendar.lead_time

        def shortfall(inputs: tuple[Outlook, ByPath, Pipeline], wait: Array) -> tuple[Array, Array]:
            """The expected excess of demand over supply after `wait` periods, and its score."""
            outlook, stock, pipeline = inputs
            due = outlook.through(now + wait)
            share = due / jnp.where(outlook.mean > 0, outlook.mean, 1)
            # The sd of part of a season goes as its share of the mean to the power ¾. That would
            # be ½ for independent periods, and 1 for periods that move together.
            part = root(share * root(share))
            width = outlook.sd * part / LOGISTIC + 1e-6 * abs(due) + 1e-9
            score = jnp.where(wait < lead_time, (due - stock - pipeline.within(wait)) / width, -1e9)
            return width * jax.nn.softplus(score), score

        # What counts is the worst of the periods until the order arrives. A loop whose length is
        # data finds it, so that a new lead time compiles nothing. Such a loop has no reverse
        # derivative, so the worst period is then worked out again outside it.
        def consider(wait: Array, worst: tuple[Array, Array]) -> tuple[Array, Array]:
            found = jnp.stack(shortfall(fixed, wait))
            return jnp.maximum(found, worst[0]), jnp.where(found > worst[0], wait, worst[1])

        inputs = outlook, stock, pipeline
        fixed, none = lax.stop_gradient(inputs), jnp.full((2, *stock.shape), -jnp.inf)
        longest = jnp.clip(lead_time.max(), 0, self.calendar.periods - now).astype(int)
        _, waits = lax.fori_loop(0, longest, consider, (none, jnp.zeros(none.shape, int)))
        return shortfall(inputs, waits[0])[0], jax.nn.sigmoid(shortfall(inputs, waits[1])[1])


def _levelled(surprise: Array) -> Array:
    return _LARGEST_SURPRISE * jnp.tanh(surprise / _LARGEST_SURPRISE)
