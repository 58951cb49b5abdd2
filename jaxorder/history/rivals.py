"""The spreadsheet rules that a backtest compares with a plan, under the same buying rules.

The *chase* buys the mean, projects each product's season from its sales so far, and reorders what
is missing. Where the capacity is short, it cuts all reorders by the same share.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxorder.history.past import ByPeriod, Column
from jaxorder.history.replay import Replayed, Review, replay
from jaxorder.model.capacity import Capacity
from jaxorder.model.recourse.base import Units
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities

_SCALES = np.linspace(0, 2.5, 26)  # the values tried for each of the chase's multipliers
_SWEEPS = 3  # passes over all the multipliers
_FINE_STEPS = np.linspace(-0.08, 0.08, 9)  # a last pass tries these, between those values


class Trial(NamedTuple):
    """One past season, in NumPy arrays, on which ways of buying are replayed.

    `mean` is each product's forecast, and `curve` each period's usual share of a season's demand.
    """

    products: Products
    calendar: Calendar
    capacity: Float[np.ndarray, "reviews factories"]
    demand: ByPeriod
    mean: Column
    curve: Float[np.ndarray, " periods"]
    sales_only: bool

    def without_reorders(self, order: Any) -> Units:
        return self._play(order, lambda review: 0 * review.stock).units

    def accepted(self, order: Any) -> Any:
        """The nearest first order that a supplier takes."""
        quantities = Quantities.of(self.products)
        order = np.clip(order, 0, quantities.most)
        below, above = quantities.around(order)
        return np.where(order - below < above - order, below, above)

    def plain_scales(self) -> Float[np.ndarray, "reviews+2 1"]:
        """The `scales` of the untuned chase, which makes no allowance for lost demand."""
        return np.append(np.ones(1 + len(self.calendar.reviews)), 0)[:, None]

    def chase(self, scales: Any) -> tuple[Any, Units]:
        order, played = self.chased(scales, rounded=True)
        return order, played.units

    def chased(self, scales: Any, rounded: bool) -> tuple[Any, Replayed]:
        """The chase's first order and its season. If `rounded`, orders are accepted quantities.

        `scales` multiply the first buy, each review's projection, and last the demand that will be
        lost before an order arrives, which it need not cover: [reviews + 2, *tries, 1].
        """
        order = np.maximum(scales[0] * self.mean - self.products.on_hand, 0)
        order = (
            self.accepted(order)
            if rounded
            else np.minimum(order, Quantities.of(self.products).most)
        )

        def reorder(review: Review) -> Any:
            total = scales[1 + review.number] * self._projected(review)
            wanted = self._need(review, total, scales[-1])
            return self._cut_to_capacity(wanted, self.capacity[review.number], rounded)

        return order, self._play(order, reorder)

    def _play(self, order: Any, reorder: Any) -> Replayed:
        demand = np.vstack([self.demand, 0 * self.mean])
        demand = demand.reshape(len(demand), *[1] * (np.ndim(order) - 1), -1)
        return replay(self.products, self.calendar, order, demand, reorder)  # type: ignore[arg-type]

    def _projected(self, review: Review) -> Any:
        """The season's projected demand. Sold-out periods count only where they would raise it."""
        curve = self.curve[: len(review.sales)]
        if not curve.sum():
            return self.mean
        if not self.sales_only:
            return self.demand[: len(curve)].sum(axis=0) / curve.sum()
        stocked = ~np.stack(np.broadcast_arrays(*review.sold_out))
        sales, share = np.stack(np.broadcast_arrays(*review.sales)), np.tensordot(curve, stocked, 1)
        unhindered = np.where(share > 0, (sales * stocked).sum(axis=0) / (share + 1e-30), self.mean)
        return np.maximum(sales.sum(axis=0) / curve.sum(), unhindered)

    def _need(self, review: Review, total: Any, allowance: Any) -> Any:
        """The units to reorder if the season's demand will be `total`."""
        calendar, now = self.calendar, len(review.sales)
        need = total * self.curve[now:].sum() - sum(review.arriving, review.stock)
        if calendar.lost_sales:
            stock, lost = review.stock, 0.0
            for wait, share in enumerate(self.curve[now : now + calendar.longest]):
                stock = stock + (review.arriving[wait - 1] if wait else 0) - total * share
                lost = np.maximum(lost, -stock * (wait < calendar.lead_time))
            need = need - allowance * lost
        return np.maximum(need, 0) * (self.products.reorderable & calendar.in_time(now))

    def _cut_to_capacity(self, wanted: Any, room: np.ndarray, rounded: bool) -> Any:
        capacity = Capacity(self.products, room)  # type: ignore[arg-type]
        takes = np.asarray(capacity.members * capacity.use, float)
        share = np.minimum(room / np.maximum(wanted @ takes.T, 1e-30), 1)
        order = wanted * np.where(takes.any(axis=0), capacity.by_product(share), 1)
        if not rounded:
            return order
        # Round down, then give spare capacity to the products nearest their next accepted quantity.
        below, above = Quantities.of(self.products._replace(maximum_order=None)).around(order)
        step = np.where(below + above <= 2 * wanted, above - below, 0)
        first = np.argsort((below - order) / np.maximum(step, 1e-30), kind="stable")
        fits = np.cumsum((takes * step)[:, first], axis=1) <= (room - takes @ below)[:, None]
        return below + step * (fits | (takes[:, first] == 0)).all(axis=0)[np.argsort(first)]


def tuned_scales(trials: Sequence[Trial]) -> Float[np.ndarray, "reviews+2 1"]:
    """The chase's scales that would have cost least in these seasons, found one at a time."""
    scales = trials[0].plain_scales()
    for sweep in range(_SWEEPS + 1):
        for number, (now,) in enumerate(scales):
            values = _SCALES if sweep < _SWEEPS else np.maximum(now + _FINE_STEPS, 0)
            values = values[np.argsort(abs(values - now), kind="stable")]  # a tie changes nothing
            tries = np.repeat(scales[:, None], len(values), axis=1)
            tries[number, :, 0] = values
            costs = sum(each.chased(tries, rounded=False)[1].cost.sum(axis=-1) for each in trials)
            scales[number] = values[np.argmin(costs)]
    return scales
