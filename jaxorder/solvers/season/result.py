"""A season's plan, and the reorders that follow from it."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxorder.checks import Numbers, as_host_floats, enforce, finite, not_negative, on_host
from jaxorder.compiled import compiled
from jaxorder.demand.processes.base import Forecast
from jaxorder.demand.processes.filter import LinearFilter
from jaxorder.errors import InputError
from jaxorder.labels import checks_labels
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.problem.calendar import Calendar
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.season.pricing import Course, Policy
from jaxorder.solvers.season.rule import Reorder


class Season(Plan):
    """A `Plan` for several reorders: the first order, and a rule for the rest.

    Its `expected_cost` is that of playing `order` and `reorder` on paths that were not used to find
    them. Its `capacity` and `capacity_price` are [reviews], or [reviews, factories]. It is `loose`
    if the bound had to let reorders see the future, or to ignore packs or unused bookings, and has
    `converged` if it is loose or its gap is within 1%.

    Attributes:
        cost_error: The standard error of the expected cost.
        course: The expected reorders, sales and stock.
    """

    cost_error: Scalar = eqx.field(kw_only=True)
    course: Course = eqx.field(kw_only=True)
    _policy: Policy = eqx.field(kw_only=True, repr=False)

    @checks_labels
    def reorder(
        self, seen: Numbers, stock: Numbers, on_order: Numbers = 0, sold_out: Numbers | None = None
    ) -> Vector:
        """What to order at the review that follows the periods `seen`.

        Args:
            seen: [periods so far, products]: demand, or under `Revisions` its forecast.
            stock: On hand for the coming period, its delivery included. Negative if demand waits.
            on_order: What arrives later: [products], or [periods ahead, products] from the period
                after the coming one.
            sold_out: The cells of `seen` where sales stopped for lack of stock.
        """
        return review(self._policy, seen, stock, on_order, sold_out)[0].order


def review(
    policy: Policy, seen: Numbers, stock: Numbers, on_order: Numbers, sold_out: Numbers | None
) -> tuple[Reorder, Forecast]:
    calendar, count = policy.rule.calendar, policy.rule.usual.shape[1]
    seen = as_host_floats("seen", seen)
    seen = seen[:, None] if seen.ndim == 1 and count == 1 else seen
    if seen.shape[1:] != (count,):
        raise InputError(f"seen has shape {seen.shape}. Give [periods so far, {count} products].")
    if len(seen) not in calendar.reviews:
        raise InputError(
            f"seen has {len(seen)} periods, which matches no review: they are held after "
            f"{', '.join(map(str, calendar.reviews)) or 'none'}. Give every period so far."
        )
    stock, on_order = _fitted("stock", stock, (count,)), as_host_floats("on_order", on_order)
    on_order = _fitted("on_order", on_order, (*on_order.shape[:-1][:1], count))
    enforce(
        [
            finite("seen", seen),
            finite("stock", stock),
            finite("on_order", on_order),
            not_negative("on_order", on_order),
        ]
    )
    if sold_out is not None and np.any(sold_out):
        if not isinstance(policy.forecaster, LinearFilter):
            raise InputError(
                "sold_out marks sales, but under Revisions `seen` holds forecasts. Leave it out."
            )
        sold_out = _fitted("sold_out", np.reshape(sold_out, (len(sold_out), -1)), seen.shape) > 0
    else:
        sold_out = None
    return _review(policy, seen, sold_out, stock, _arriving(on_host(calendar), len(seen), on_order))


def with_due_dates(
    calendar: Calendar, now: int, on_order: np.ndarray, due: np.ndarray
) -> np.ndarray:
    """Open orders as `review` takes them by period, where only those in `due` have a date.

    Args:
        due: By period, from the coming one. That one's are not in stock yet, so they count as the
            next one's.
    """
    undated = _arriving(on_host(calendar), now, np.maximum(on_order - due.sum(axis=0), 0))
    arriving = np.zeros((max(len(undated), len(due)), len(on_order)))
    arriving[: len(undated)] += undated
    np.add.at(arriving, np.maximum(np.arange(len(due)) - 1, 0), due)
    return arriving


def _fitted(field: str, numbers: Numbers, shape: tuple[int, ...]) -> Any:
    values = as_host_floats(field, numbers)
    if values.shape not in (shape, ()):
        raise InputError(f"{field} has shape {values.shape}, where {shape} is needed.")
    return np.broadcast_to(values, shape)


def _arriving(calendar: Any, now: int, on_order: np.ndarray) -> np.ndarray:
    """A row for each period until the longest lead time. The last holds all that comes later."""
    rows = max(calendar.longest, 1)
    if on_order.ndim == 1:  # taken for the order of the review before, or else as due next
        earlier = max((each for each in calendar.reviews if each < now), default=-rows)
        wait = np.maximum(earlier + calendar.lead_time - now, 1)
        return on_order * (np.arange(1, rows + 1)[:, None] == wait)
    in_time = on_order[: max(calendar.periods - now - calendar.lost_sales, 0)]
    arriving = np.pad(in_time, ((0, rows), (0, 0)))
    return np.vstack([arriving[: rows - 1], arriving[rows - 1 :].sum(axis=0)])


@compiled
def _review(
    policy: Policy, seen: Array, sold_out: Array | None, stock: Vector, arriving: Array
) -> tuple[Reorder, Forecast]:
    forecast, number = (
        policy.forecaster.update(seen, sold_out),
        policy.rule.calendar.reviews.index(len(seen)),
    )
    return policy.rule.reorder(number, forecast, stock, list(arriving)), forecast
