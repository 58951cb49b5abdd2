"""When a season's reviews are held, and when their orders arrive."""

from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxorder.arrays import xp
from jaxorder.checks import (
    Numbers,
    Requirement,
    as_floats,
    as_host_floats,
    enforce,
    is_traced,
    on_host,
)
from jaxorder.errors import Fault, InputError


class Calendar(eqx.Module):
    """A season's periods, and its reviews.

    Args:
        periods: How many there are. The first order is there before period 0.
        reviews: Review t is held once t periods have been seen, from 1 to `periods`.
        lead_time: Its order arrives just before period t + `lead_time`, where period `periods` is
            the season's end. A product sits out a review from which it would arrive later.
        lost_sales: Whether demand that its period cannot meet is gone, or waits until the end.

    Example:
        >>> import jaxorder as jo
        >>> weeks = jo.Calendar(periods=12, reviews=[2, 4, 6], lead_time=2)
        >>> weeks.reviews
        (2, 4, 6)
    """

    periods: int = eqx.field(static=True)
    reviews: tuple[int, ...] = eqx.field(static=True)
    lead_time: Float[Array, "#products"]
    lost_sales: bool = eqx.field(static=True)
    # Each product's own end, which a solver copies here from a process that has been launched.
    ends: Float[Array, "#products"] | None = eqx.field(repr=False)

    def __init__(
        self, periods: int, reviews: Sequence[int], lead_time: Numbers = 0, lost_sales: bool = True
    ) -> None:
        if np.ndim(periods) or not _whole(periods) or periods < 1:
            raise InputError(f"periods: {periods!r} is not a whole number of 1 or more.")
        held = np.atleast_1d(reviews)
        if held.ndim > 1 or not _whole(held) or (np.diff(held) <= 0).any():
            raise InputError(
                f"reviews: {reviews!r} must list whole numbers in rising order, as [2, 4, 6]."
            )
        self.periods, self.reviews, self.ends = int(periods), tuple(map(int, held)), None
        self.lead_time, self.lost_sales = as_floats("lead_time", lead_time), bool(lost_sales)
        if (lead := on_host(self.lead_time)).ndim > 1 or not lead.size:
            raise InputError(
                f"lead_time has shape {lead.shape}. Give one number, or one per product."
            )
        whole, *others = on_host(self).requirements()
        enforce([whole])
        shortest = 0 if is_traced(lead) else int(lead.min())
        for review in self.reviews:
            self._check(review, shortest)
        enforce(others)
        # With no lead time, a review at the end still serves demand that all falls at the end.
        if (
            self.reviews
            and shortest
            and self.reviews[0] + shortest + self.lost_sales > self.periods
        ):
            raise self.too_late()

    def requirements(self) -> Iterable[Requirement]:
        """Those of the lead times, which may be traced."""
        lead, complaint = (
            self.lead_time,
            "is not a whole number of periods, 0 or more. Give one, and round up.",
        )
        whole = (lead >= 0) & (lead < np.inf) & (lead == xp.round(lead))
        yield Requirement("lead_time", lead, whole, complaint)
        if self.reviews:
            complaint = (
                f"is too long for any reorder to arrive in a season of {self.periods} periods. "
                "Shorten it, or give 0 and an infinite in_season_cost."
            )
            yield Requirement("lead_time", lead, self.reviews[0] + lead <= self.periods, complaint)

    @property
    def longest(self) -> int:
        """The longest lead time, which must not be traced."""
        return int(np.max(np.asarray(self.lead_time)))

    def too_late(self) -> InputError:
        """The error for a calendar none of whose reviews can order anything."""
        text = (
            f"the order of review {self.reviews[0]} would arrive after the last of the "
            f"{self.periods} periods, when its sales are lost already. Review earlier, or if "
            "demand waits until the end give <lost_sales=False>."
        )
        return InputError(Fault("reviews", None, text))

    def _check(self, review: int, lead: int) -> None:
        if review < 1:
            raise InputError(f"reviews: {review} is before any period has been seen. Start from 1.")
        if review > self.periods:
            raise InputError(
                f"reviews: {review} is after the end, at {self.periods} periods. Leave it out."
            )
        if review + lead > self.periods:
            raise InputError(
                f"reviews: with a lead_time of {lead}, the order of review {review} cannot arrive "
                f"within the season's {self.periods} periods. Review earlier, or leave it out."
            )

    def in_time(self, review: Any) -> Any:
        """Whose order from this review can still be sold."""
        return self.can_sell(review + self.lead_time)

    def can_sell(self, arrival: Any) -> Any:
        """Whose delivery can still be sold, if it arrives just before this period."""
        return arrival + self.lost_sales <= (self.periods if self.ends is None else self.ends)

    def changed(self, lead_time: Any = None, **fields: Any) -> "Calendar":
        """A copy with another lead time, or other fields, which are not checked."""
        copy = object.__new__(Calendar)
        vars(copy).update(vars(self), **fields)
        if lead_time is not None:
            vars(copy)["lead_time"] = as_host_floats("lead_time", lead_time)
        return copy


def _whole(numbers: Any) -> bool:
    values = np.asarray(numbers)
    return values.dtype.kind in "iuf" and bool(np.isfinite(values).all() and not (values % 1).any())
