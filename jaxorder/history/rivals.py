"""The spreadsheet rules that a backtest compares with a plan, under the same buying rules.

The *chase* buys the mean, projects each product's season from its sales so far, and reorders what
is missing. Where capacity or money is short, it cuts all orders by the same share. With a
`regression`, it orders up to that forecast in place of the projection.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxorder.history.past import ByPeriod, Column
from jaxorder.history.regression import Regression
from jaxorder.history.replay import Replayed, Review, replay
from jaxorder.history.terms import Terms
from jaxorder.model.recourse.base import Units
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.products import Products

_SCALES = np.linspace(0, 2.5, 26)  # the values tried for each of the chase's multipliers
_SWEEPS = 3  # passes over all the multipliers
_FINE_STEPS = np.linspace(-0.08, 0.08, 9)  # a last pass tries these, between those values

Scales = Float[np.ndarray, "multipliers *tries 1"]
"""The chase's multipliers. The first rows are those below, and each further one is a review's."""
_FIRST_BUY = 0
_LOST = 1  # of the demand that will be lost before an order arrives, which it need not cover
_TRIGGER = 2  # of half a pack or minimum, from which the whole of one is ordered
_BOOKING = 3  # of the capacity that the plan books, where that has a cost
_REVIEWS = 4


class Bought(NamedTuple):
    """A first order, how the season went with it, and what its booking of capacity cost."""

    order: Column
    units: Units
    fee: Any = 0.0


class Trial(NamedTuple):
    """One past season, in NumPy arrays, on which ways of buying are replayed.

    Attributes:
        mean: Each product's forecast.
        curve: Each period's usual share of a product's demand, from its launch.
        launch: The period in which each product goes on sale, if not all do in the first.
    """

    products: Products
    calendar: Calendar
    capacity: Float[np.ndarray, "reviews factories"]
    demand: ByPeriod
    mean: Column
    curve: Float[np.ndarray, " periods"]
    sales_only: bool
    terms: Terms = Terms()
    launch: np.ndarray | None = None
    regression: Regression | None = None

    def without_reorders(self, order: Any) -> Bought:
        return Bought(order, self._play(order, lambda review: 0 * review.stock).units)

    def plain_scales(self) -> Scales:
        """The scales of the untuned chase, which makes no allowance for lost demand.

        Under launches a review's multiplier goes by the product's age, and not by the calendar.
        """
        stages = len(self.calendar.reviews) if self.launch is None else len(self.curve)
        return (np.arange(_REVIEWS + stages) != _LOST)[:, None].astype(float)

    def chase(self, scales: Scales) -> Bought:
        order, played, fee = self.chased(scales, rounded=True)
        return Bought(order, played.units, fee)

    def chased(self, scales: Scales, rounded: bool) -> tuple[Any, Replayed, Any]:
        """The chase's first order, its season and its fee. `rounded` orders are accepted ones."""
        products, terms, trigger = self.products, self.terms, scales[_TRIGGER] if rounded else None
        order = terms.first(products, scales[_FIRST_BUY] * self.mean - products.on_hand, trigger)
        capacity, fee = terms.booked(self.capacity, scales[_BOOKING])
        spent = [(products.off_season_cost * order).sum(axis=-1, keepdims=True)]

        def reorder(review: Review) -> Any:
            scale, room = self._multiplier(scales, review), capacity[..., review.number, :]
            wanted = self._need(review, scale, self._coming(review), scales[_LOST])
            units = terms.reorder(products, wanted, room, sum(spent), trigger)
            spent.append((products.late_cost * units).sum(axis=-1, keepdims=True))
            return units

        return order, self._play(order, reorder), fee

    def _play(self, order: Any, reorder: Any) -> Replayed:
        demand = np.vstack([self.demand, 0 * self.mean])
        demand = demand.reshape(len(demand), *[1] * (np.ndim(order) - 1), -1)
        return replay(self.products, self.calendar, order, demand, reorder)  # type: ignore[arg-type]

    @property
    def _shares(self) -> ByPeriod:
        """The curve on the calendar, with one column for all products or one for each."""
        if self.launch is None:
            return self.curve[:, None]
        age = np.arange(self.calendar.periods)[:, None] - self.launch
        return np.where(age >= 0, np.append(self.curve, 0).take(age, mode="clip"), 0)

    def _multiplier(self, scales: Scales, review: Review) -> Any:
        if self.launch is None:
            return scales[_REVIEWS + review.number]
        age = np.clip(len(review.sales) - self.launch, 0, len(self.curve) - 1)
        # Before a product has sold anything there is nothing to chase.
        return np.moveaxis(scales[_REVIEWS + age, ..., 0], 0, -1) * (age > 0)

    def _coming(self, review: Review) -> Any:
        """The forecast of each period that is still to come."""
        now, total = len(review.sales), self._projected(review)
        if self.regression is None:
            return np.moveaxis(total[..., None] * self._shares[now:].T, -1, 0)
        seen = self.demand[:now]
        if self.sales_only:  # A sold-out period is taken to have had the projected demand.
            periods = zip(review.sales, review.sold_out, self.curve, strict=False)
            seen = np.stack([np.maximum(sold, out * share * total) for sold, out, share in periods])
        return self.regression.coming(seen, self.mean)

    def _projected(self, review: Review) -> Any:
        """The season's projected demand. Sold-out periods count only where they would raise it."""
        shares = self._shares[: len(review.sales)]

        def from_sales(sold: Any, share: Any) -> Any:
            return np.where(share > 0, sold / np.where(share > 0, share, 1), self.mean)

        if not self.sales_only:
            return from_sales(self.demand[: len(shares)].sum(axis=0), shares.sum(axis=0))
        stocked = [~each for each in review.sold_out]
        sold, share = (sum(map(np.multiply, each, stocked)) for each in (review.sales, shares))
        return np.maximum(
            from_sales(sum(review.sales), shares.sum(axis=0)), from_sales(sold, share)
        )

    def _need(self, review: Review, scale: Any, coming: Any, allowance: Any) -> Any:
        """The units to reorder if the demand will be `scale` times that which is `coming`."""
        calendar, now = self.calendar, len(review.sales)
        need = scale * coming.sum(axis=0) - sum(review.arriving, review.stock)
        if calendar.lost_sales:
            stock, lost = review.stock, 0.0
            for wait, units in enumerate(coming[: calendar.longest]):
                stock = stock + (review.arriving[wait - 1] if wait else 0) - scale * units
                lost = np.maximum(lost, -stock * (wait < calendar.lead_time))
            need = need - allowance * lost
        return np.maximum(need, 0) * (self.products.reorderable & calendar.in_time(now))


def tuned_scales(trials: Sequence[Trial]) -> Scales:
    """The chase's scales that would have cost least in these seasons, found one at a time."""
    scales, terms = trials[0].plain_scales(), trials[0].terms
    idle = {_TRIGGER: not terms.large_steps, _BOOKING: terms.fee is None}

    def cost(trial: Trial, tries: Scales) -> Any:
        _, played, fee = trial.chased(tries, rounded=terms.large_steps)
        return (played.cost + terms.premium * played.units.short).sum(axis=-1) + fee

    for sweep in range(_SWEEPS + 1):
        # The first buy, then the reviews in turn, and last the multipliers that all of them share.
        for number in (_FIRST_BUY, *range(_REVIEWS, len(scales)), _LOST, _TRIGGER, _BOOKING):
            if idle.get(number):
                continue
            now = scales[number, 0]
            values = _SCALES if sweep < _SWEEPS else np.maximum(now + _FINE_STEPS, 0)
            values = values[np.argsort(abs(values - now), kind="stable")]  # a tie changes nothing
            tries = np.repeat(scales[:, None], len(values), axis=1)
            tries[number, :, 0] = values
            scales[number] = values[np.argmin(sum(cost(each, tries) for each in trials))]
    return scales
