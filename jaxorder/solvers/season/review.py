"""One review's orders, from what a buyer knows on the day."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxorder.arrays import is_eager, xp
from jaxorder.checks import (
    Numbers,
    as_host_floats,
    enforce,
    finite,
    holds,
    is_traced,
    not_negative,
    on_host,
    void_unless,
)
from jaxorder.compiled import compiled
from jaxorder.demand.processes.revisions import Revised
from jaxorder.errors import InputError
from jaxorder.model.capacity import Vector
from jaxorder.padding import padded
from jaxorder.problem.calendar import Calendar
from jaxorder.solvers.season.policy import Policy, review_numbers
from jaxorder.solvers.season.rule import Outlook, Pipeline

ByWait = Float[Array, "periods products"]
"""Open orders by when they arrive, from the period after the coming one."""


class Position(NamedTuple):
    """What is known at a review, as `Season.reorder` takes it. `spent` includes the first order."""

    seen: Any
    stock: Any
    on_order: Any = 0
    sold_out: Any = None
    spent: Any = 0


class Reviewed(NamedTuple):
    """A review's orders, and what led to them.

    Attributes:
        needed: What each product would order if any quantity could be had, and nothing were scarce.
        forecast: Its demand still to come.
        before_next: The part of that which falls before the next review's order could arrive.
        sd, by_period: The forecast's sd, and its mean in each period of the season.
    """

    order: Vector
    needed: Vector
    forecast: Vector
    before_next: Vector
    sd: Vector
    by_period: Float[Array, "periods products"]


def review(policy: Policy, count: int, today: Position) -> Reviewed:
    """`Season.reorder`, for the first `count` of a policy's products. Any others are padding."""
    seen, stock, on_order, sold_out, spent = today
    calendar, columns = on_host(policy.rule.calendar), len(policy.rule.real)
    seen = as_host_floats("seen", seen)
    seen = seen[:, None] if seen.ndim == 1 and count == 1 else seen
    if seen.shape[1:] != (count,):
        raise InputError(f"seen has shape {seen.shape}. Give [periods so far, {count} products].")
    if not calendar.reviews:
        raise InputError("This season has no reviews, so there is nothing to reorder.")
    if (now := len(seen)) not in calendar.reviews:
        raise InputError(
            f"seen has {now} periods, which matches no review: they are held after "
            f"{', '.join(map(str, calendar.reviews))}. Give every period so far."
        )
    stock, on_order = _fitted("stock", stock, (count,)), as_host_floats("on_order", on_order)
    on_order = _fitted("on_order", on_order, (*on_order.shape[:-1][:1], count))
    spent = _fitted("spent", spent, ())
    given = {"seen": seen, "stock": stock, "on_order": on_order, "spent": spent}
    requirements = [*map(finite, given, given.values())]
    requirements += [not_negative(name, given[name]) for name in ("on_order", "spent")]
    enforce(requirements)
    marks = None if sold_out is None else as_host_floats("sold_out", sold_out)
    if marks is not None and (is_traced(marks) or marks.any()):
        if isinstance(policy.forecaster, Revised):
            raise InputError(
                "sold_out marks sales, but under Revisions `seen` holds forecasts. Leave it out."
            )
        marks = _fitted("sold_out", marks.reshape(*marks.shape[:1], -1), seen.shape) > 0
    else:
        marks = None

    def whole_season(rows: Any) -> Any:  # so that every review runs the same program
        return xp.pad(rows, ((0, calendar.periods - now), (0, columns - count)))

    seen, marks = jax.tree.map(whole_season, (seen, marks))
    arriving = by_wait(calendar, now, padded(on_order, columns))
    position = padded(stock, columns), arriving, spent
    found = on_host(_review(policy, np.int32(now), seen, marks, *position))
    found = Reviewed(*(each[..., :count] for each in found))
    return found if is_eager() else void_unless(holds(requirements), found)


def with_due_dates(
    calendar: Calendar, now: int, on_order: np.ndarray, due: np.ndarray
) -> np.ndarray:
    """Open orders as `review` takes them by period, where only those in `due` have a date.

    Args:
        due: By period, from the coming one. That one's are not in stock yet, so they count as the
            next one's.
    """
    arriving = np.array(by_wait(calendar, now, np.maximum(on_order - due.sum(axis=0), 0)))
    np.add.at(arriving, np.maximum(np.arange(len(due)) - 1, 0), due)
    return arriving


def _fitted(field: str, numbers: Numbers, shape: tuple[int, ...]) -> Any:
    values = as_host_floats(field, numbers)
    if values.shape not in (shape, ()):
        raise InputError(f"{field} has shape {values.shape}, where {shape} is needed.")
    return xp.broadcast_to(values, shape)


def by_wait(calendar: Calendar, now: int, on_order: Any) -> ByWait:
    """Open orders by when they arrive, without those that come too late to be sold."""
    if on_order.ndim == 1:  # taken for the order of the review before, or else as due next
        earlier = max((each for each in calendar.reviews if each < now), default=-calendar.periods)
        wait = xp.maximum(earlier + calendar.lead_time - now, 1)
        return on_order * (np.arange(1, calendar.periods + 1)[:, None] == wait)
    rows = on_order[: calendar.periods]
    rows = xp.pad(rows, ((0, calendar.periods - len(rows)), (0, 0)))
    return rows * calendar.can_sell(now + np.arange(1, calendar.periods + 1)[:, None])


@compiled
def _review(
    policy: Policy,
    now: Array,
    seen: Array,
    sold_out: Array | None,
    stock: Vector,
    arriving: ByWait,
    spent: Array,
) -> Reviewed:
    seen, sold_out = jax.tree.map(lambda rows: rows[:, None], (seen, sold_out))  # as one path
    outlook = Outlook.of(forecast := policy.forecaster.update(seen, sold_out, now))
    pipeline = Pipeline(arriving[:, None], xp.arange(1.0, len(arriving) + 1)[:, None, None])
    number = xp.take(review_numbers(policy.rule.calendar), now)
    rule, position = policy.rule, (outlook, stock[None], pipeline)
    order, need = rule.reorder(number, *position, spent[None]), rule.need(number, *position)
    soon = outlook.through(jnp.take(rule.arrival, number + 1, axis=0, mode="clip").astype(int) - 1)
    by_path = order, need.needed(), outlook.mean, soon, outlook.sd, forecast.by_period
    return Reviewed(*(each[..., 0, :] for each in by_path))
