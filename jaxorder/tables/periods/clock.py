"""From times to periods: where a year ends, and how long a period is."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxorder.tables.periods.times import FIRST_MONDAY, Times, as_date

PerLine = Int[np.ndarray, " lines"]

_MONTH = 365.25 / 12
_DAYS = {"day": 1.0, "week": 7.0, "month": _MONTH, "quarter": 3 * _MONTH}
# What dates that are further apart than a week may stand for, with its length in days.
_LONGER = {
    "fortnight": 14,
    "half month": _MONTH / 2,
    "four-week period": 28,
    "month": _MONTH,
    "quarter": 3 * _MONTH,
    "half year": 6 * _MONTH,
    "year": 12 * _MONTH,
}
_PAUSE_DAYS, _PAUSE_PERIODS = 42, 4


class Clock(NamedTuple):
    """How a file counts time.

    Attributes:
        unit: What one period is called.
        step: How much time makes a period: 7 where time counts days, and else 1.
        dated: Whether time runs on from one season to the next.
        days: The length of a period, if it is known.
        known: A time and the day since 1970 on which it falls, if the calendar is known.
    """

    unit: str
    step: int
    dated: bool
    days: float | None = None
    known: tuple[int, int] | None = None

    @property
    def pause(self) -> int:
        """The time between two rows, or two launches, from which they are in different seasons."""
        return self.step * max(_PAUSE_PERIODS, round(_PAUSE_DAYS / (self.days or 7)))

    def day(self, time: int) -> int | None:
        """The day since 1970 of a time. For periods of unequal length it may be a few days out."""
        if self.known is None or self.days is None:
            return None
        return round(self.known[1] + (time - self.known[0]) / self.step * self.days)

    def name(self, first: int, last: int | None = None) -> str:
        """The period that starts at time `first`, or those from it to `last`, for a message."""
        times = [first] if last in (None, first) else [first, last or 0]
        days = [self.day(time) for time in times]
        if self.known is None and not self.dated and self.step == 1:
            return f"{self.unit}{'s' if len(times) > 1 else ''} {' to '.join(map(str, times))}"
        if self.known is None:
            count = (times[-1] - first) // self.step + 1
            return f"{count} {self.unit}{'s' if count > 1 else ''}"
        if self.unit == "month":
            return " to ".join(f"{as_date((day or 0) + 14):%B %Y}" for day in days)
        dates = " to ".join(str(as_date(day or 0)) for day in days)
        return f"the {self.unit}{'s' if len(times) > 1 else ''} of {dates}"


def in_periods(times: Times, time: PerLine) -> tuple[Clock, PerLine]:
    """The clock of some lines, and their time on it. `time` is in the unit of `times`."""
    real = times.dated and not times.fiscal
    if times.unit == "date":
        return _of_days(time, times.dated)
    if times.unit == "week" and times.dated:
        return Clock("week", 7, True, 7, (0, 0) if real else None), 7 * time + FIRST_MONDAY
    days = _DAYS.get(times.unit)
    return Clock(times.unit or "period", 1, times.dated, days, (0, 0) if real else None), time


def over_the_years_end(times: Times, time: PerLine, series: PerLine) -> PerLine:
    """Times with no year, in which January may follow December, as times that only rise.

    Args:
        time: Of one season's lines, in the order of the file.
        series: Which product each line is of.
    """
    distinct = np.unique(time)
    if not (cycle := year_length(times, distinct)):
        return time
    steps = np.diff(distinct)
    # Weeks 1 to 8 and 45 to 52 start with 45, in whatever order they come.
    if steps.max() > max(cycle // 6, 3, distinct[0] + cycle - distinct[-1]):
        return time + cycle * (time <= distinct[steps.argmax()])
    # A whole year has no such gap. It starts where the file does, if every product is in order.
    order = np.argsort(series, kind="stable")
    same = np.diff(series[order]) == 0
    for first, direction in ((distinct[0], 1), (distinct[0], -1), (time[0], 1), (time[-1], -1)):
        rising = time + cycle * (time < first)
        if (direction * np.diff(rising[order])[same] >= 0).all() and same.any():
            return rising
    return time


def year_length(times: Times, distinct: PerLine) -> int | None:
    """How many of their unit make a year, if sorted times with no year touch both of its ends."""
    if times.dated or len(distinct) < 2:
        return None
    unit, first, last = times.unit, int(distinct[0]), int(distinct[-1])
    if unit == "date":
        if first + 365 - last > 31:
            return None
        return 366 if last == 366 or (first + 366 - last) % 7 == 0 else 365
    lasts = {"month": (12,), "quarter": (4,), "period": (12, 13, 52, 53), "day": ()}
    return last if first == 1 and last in lasts.get(unit, (52, 53)) else None


def _of_days(time: PerLine, dated: bool) -> tuple[Clock, PerLine]:
    """Days are added up by the week, unless they stand for longer periods."""
    days, lines = np.unique(time, return_counts=True)
    # A date that one line of a monthly file has by mistake must not make the file a daily one.
    usual = lines * 4 > np.median(np.repeat(lines, lines))
    days = days[usual] if lines[usual].sum() >= 0.95 * len(time) else days
    steps = np.diff(days)
    if (unit := _longer_period(steps)) is None:
        return Clock("week", 7, dated, 7, (0, 0) if dated else None), time
    length, dates = _LONGER[unit], days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]").astype(int)
    if unit == "month" and (steps % 7).any() and (np.diff(months) == np.rint(steps / length)).all():
        count = time.astype("datetime64[D]").astype("datetime64[M]").astype(int)
        return Clock(unit, 1, dated, length, (0, 0) if dated else None), count
    periods = np.append(0, np.cumsum(np.rint(steps / length))).astype(int)
    place = np.maximum(np.searchsorted(days, time, "right") - 1, 0)
    unit = "4-5-4 period" if unit == "month" else unit
    return Clock(unit, 1, dated, length, (0, int(days[0])) if dated else None), periods[place]


def _longer_period(steps: PerLine) -> str | None:
    """What dates stand for that are these many days apart, if it is more than a week."""
    # Two dates a fortnight or a quarter apart are more often weeks or months with some missing.
    if not len(steps) or steps.min() < 13 or (len(steps) == 1 and not 28 <= steps[0] <= 35):
        return None
    near = steps[steps < 1.6 * steps.min()]  # those with no period missing in between
    if len(near) * 2 < len(steps):
        return None
    for unit, length in _LONGER.items():
        # Calendar months differ by three days, and those of a 4-5-4 calendar by a week or two.
        in_weeks = length >= _MONTH and not (near % 7).any()
        slack = 0 if length % 7 == 0 else 12 if in_weeks else 4
        if (abs(near - length) <= slack).all():
            return unit
    return None
