"""A column of labels, read under one convention and placed on one scale of time."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from jaxorder.errors import InputError
from jaxorder.tables.files.cells import numbered
from jaxorder.tables.files.headers import normalise, quoted
from jaxorder.tables.periods.labels import (
    DATE_ORDERS,
    EPOCH,
    SURE,
    Label,
    Readings,
    readings,
    unit_of,
)
from jaxorder.tables.periods.stamps import DAY, check_zone, in_zone, split_stamps

Counts = Int[np.ndarray, " labels"]

FIRST_MONDAY = -3  # the day that starts week 0, which holds 1 January 1970
_REMEDY = "Write dates as 2026-03-31, or number the periods from 1."


class LabelError(ValueError):
    """Labels that cannot be read. `place` is that of the one to blame, if there is one."""

    def __init__(self, text: str, place: int | None = None) -> None:
        super().__init__(text)
        self.place = place


class DateOrderError(LabelError):
    """Dates that could start with the day or with the month."""


@dataclass(frozen=True)
class Conventions:
    """What the user says of a file's dates. `start` is a day shortly before the first of them."""

    date_order: str | None = None
    time_zone: str | None = None
    start: int | None = None

    def __post_init__(self) -> None:
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(f"--date-order {self.date_order} is none of dmy, mdy and ymd.")
        if self.time_zone is not None:
            check_zone(self.time_zone)


class Times(NamedTuple):
    """Each label as a `time` in one `unit`, which is a `Label`'s. Dates count days.

    Attributes:
        dated: Whether the labels have years. They then count from 1970, and else as written.
        fiscal: Whether those are fiscal years, whose days are not known.
        seconds: Each label's time of day.
        warnings: What deserves a second look.
    """

    unit: str
    time: Counts
    dated: bool
    fiscal: bool = False
    seconds: Float[np.ndarray, " labels"] | float = 0.0
    warnings: Sequence[str] = ()


def is_period_label(text: str) -> bool:
    """Whether a text, such as a header, names a period or is a bare number."""
    return bool(readings(split_stamps(pl.Series([text])).date[0] if ":" in text else text))


def day_of(text: str, date_order: str | None = None) -> int | None:
    """The days since 1970 of a date that can be read in only one way, or else None."""
    try:
        times = read_times(pl.Series([text]), "", Conventions(date_order))
    except LabelError:
        return None
    return int(times.time[0]) if times.unit == "date" and times.dated else None


def moments(times: Times) -> Float[np.ndarray, " labels"] | None:
    """When each label's period starts, in days since 1970, if the labels say so."""
    if not times.dated or times.fiscal:
        return None
    if times.unit in ("month", "quarter"):
        months = times.time * (3 if times.unit == "quarter" else 1)
        return months.astype("datetime64[M]").astype("datetime64[D]").astype(float)
    if times.unit == "week":
        return 7.0 * times.time + FIRST_MONDAY
    return times.time + np.divide(times.seconds, DAY)


def as_date(day: float) -> datetime.date:
    return EPOCH + datetime.timedelta(int(day))


def read_times(
    labels: pl.Series, header: str = "", conventions: Conventions | None = None
) -> Times:
    """Read the labels of a column, whose `header` may say what bare numbers count.

    Raises:
        LabelError: If a label is not understood, is of another kind than the rest, or if the labels
            can be read in two ways.
    """
    conventions = conventions or Conventions()
    stamps, unit = split_stamps(labels), unit_of(header)
    texts, index = numbered(stamps.date)
    try:
        times = _settled(texts, _all_readings(texts, unit), conventions)
    except LabelError as error:
        if error.place is not None:
            error.place = int(np.argmax(index == error.place))
        raise
    words = normalise(header).split("_")
    fiscal = times.fiscal or (times.unit != "date" and bool({"fiscal", "fy"} & {*words}))
    times = times._replace(time=times.time[index], fiscal=fiscal, seconds=stamps.seconds)
    ahead = np.where(np.isnan(stamps.ahead) & ("utc" in words), 0, stamps.ahead)
    return _on_the_shops_clock(times, labels, ahead, conventions.time_zone)


def _all_readings(texts: list[str], unit: str) -> list[Readings]:
    found = []
    for place, text in enumerate(texts):
        found.append(readings(text, unit))
        if not found[-1]:
            raise LabelError(
                f"{quoted([text])} is not understood as a date or a period. {_REMEDY}", place
            )
    return found


def _settled(texts: list[str], found: list[Readings], conventions: Conventions) -> Times:
    """The times under the one convention that all labels fit."""
    names = list(dict.fromkeys(name for each in found for name in each if name != SURE)) or [SURE]
    if conventions.date_order is not None and set(names) & set(DATE_ORDERS):
        names = [conventions.date_order]
    misfits = {
        name: [at for at, each in enumerate(found) if name not in each and SURE not in each]
        for name in names
    }
    if all(misfits.values()):
        place = min(misfits.values(), key=len)[0]
        raise LabelError(
            f"{quoted([texts[place]])} does not fit the way in which the other dates are written, "
            f"or --date-order. {_REMEDY}",
            place,
        )
    choices, errors = {}, []
    for name in (name for name in names if not misfits[name]):
        try:
            choices[name] = _scaled(texts, [each.get(name) or each[SURE] for each in found])
        except LabelError as error:
            errors.append(error)
    if not choices:
        raise errors[0]
    return _likeliest(texts, choices, conventions.start)


def _likeliest(texts: list[str], choices: dict[str, Times], start: int | None) -> Times:
    # "2025-03" is a month unless the header or a higher number makes it a period or a week.
    for name in ("month", "period", "week"):
        if name in choices:
            return choices[name]
    # "Mar 25" is a month of 2025 among "Feb 25" and "Apr 25", but not among "Mar 18" and "Apr 01".
    months = choices.pop("month of year", None)
    if months and (not choices or _steps(months).max(initial=0) < 12):
        return months
    # "17/03/25" could be 25 March 2017, but then the next day would be a year later.
    year_first, spans = choices.pop("ymd", None), (np.ptp(each.time) for each in choices.values())
    if year_first and np.ptp(year_first.time) < min(spans, default=np.inf):
        return year_first
    first, *others = choices.values()
    if all((each.time == first.time).all() for each in others):
        return first
    likely = [name for name, each in choices.items() if _is_a_record(each, start)]
    if len(likely) == 1:
        return choices[likely[0]]
    raise DateOrderError(
        f"the dates {quoted(texts, most=3)} could start with the day or with the month, so the "
        "order of the periods is not sure. Write them as 2026-03-31."
    )


def _is_a_record(times: Times, start: int | None) -> bool:
    """Whether days that may have been misread run on as those of a record of sales do."""
    steps = _steps(times)
    monthly = bool(((steps >= 28) & (steps <= 31)).all())
    if not times.dated:
        return len(steps) > 1 and bool((steps == 7).all())
    if start is None:
        # The firsts of up to twelve months are also as many days of January.
        return monthly and len(steps) >= 12
    on_firsts = monthly and as_date(times.time.min()).day == 1
    return 0 <= times.time.min() - start < 7 and (on_firsts or steps.max(initial=0) <= 14)


def _steps(times: Times) -> Counts:
    return np.diff(np.unique(times.time))


def _scaled(texts: list[str], labels: list[Label]) -> Times:
    """Labels of one kind, counted on one scale."""
    # A bare number may stand among numbered weeks, where a spreadsheet has dropped the word.
    numbered_unit = next((each.unit for each in labels if each.unit and not each.year), "")
    if numbered_unit != "date":
        labels = [each if each.unit else each._replace(unit=numbered_unit) for each in labels]
    kinds = [(each.unit, each.year is None, each.month is None) for each in labels]
    usual = max(dict.fromkeys(kinds), key=kinds.count)
    if odd := [at for at, kind in enumerate(kinds) if kind != usual]:
        like = quoted([texts[kinds.index(usual)]])
        raise LabelError(
            f"{quoted([texts[odd[0]]])} is not the same kind of period as {like}. "
            "Write them all alike.",
            odd[0],
        )
    unit, dated = usual[0], not usual[1]
    fiscal = any(each.calendar == "fiscal" for each in labels)
    number = np.array([each.number for each in labels])
    year = np.array([each.year or 1970 for each in labels])
    if unit == "date":
        return Times(unit, _days(labels) if dated else _days_of_year(labels), dated)
    if unit == "week" and labels[0].month is not None:
        number = _weeks_of_year(year, np.array([each.month for each in labels]), number)
    if not dated:
        return Times(unit, number, dated, fiscal)
    if unit == "week":
        iso = all(each.calendar == "iso" for each in labels)
        return Times(unit, _weeks(year, number, iso), dated, fiscal)
    a_year = {"month": 12, "quarter": 4, "day": 365}.get(unit, max(12, number.max()))
    return Times(
        unit, (year - 1970) * a_year + number - 1, dated, fiscal or unit in ("period", "day")
    )


def _days(labels: list[Label], year: int = 1970) -> Counts:
    dates = (datetime.date(each.year or year, each.month or 1, each.number) for each in labels)
    return np.array([(each - EPOCH).days for each in dates])


def _days_of_year(labels: list[Label]) -> Counts:
    """Dates with no year, from 1 for 1 January. It is a leap year if they only fit one."""
    leap = _days(labels, 1972) - _days([Label("date", 1, 1972, 1)]) + 1
    if any((each.month, each.number) == (2, 29) for each in labels):
        return leap
    common = _days(labels) + 1
    whole_weeks = [np.sum(np.diff(np.unique(each)) % 7 == 0) for each in (common, leap)]
    return leap if whole_weeks[1] > whole_weeks[0] else common


def _weeks_of_year(year: Counts, month: Counts, week: Counts) -> Counts:
    """Weeks that may start again in each month or fiscal period, which has four or five."""
    if week.max() > 6:  # they count through the year already
        return week
    lengths = np.full((np.ptp(year) + 1, month.max() + 1), 4)
    np.maximum.at(lengths, (year - year.min(), month), week)
    lengths[:, 0] = 0
    # Months before a year's first one in the file are taken to add up to whole quarters of 13.
    for row, months in enumerate(lengths):
        unseen = np.setdiff1d(np.arange(3, len(months), 3), month[year - year.min() == row])
        months[unseen] += month.max() <= 12
    return (np.cumsum(lengths, axis=1) - lengths)[year - year.min(), month] + week


def _weeks(year: Counts, week: Counts, iso: bool) -> Counts:
    """Weeks since 1970. A week 0 is the rest of the year before's last week."""
    years = np.arange(year.min(), year.max() + 2)
    mondays = [datetime.date.fromisocalendar(each, 1, 1) - EPOCH for each in years.tolist()]
    firsts = (np.array([each.days for each in mondays]) - FIRST_MONDAY) // 7
    # Fiscal calendars have their 53rd week in other years than ISO's, so the file decides where
    # it runs over a year's end.
    for at, each in enumerate(years[:-1]):
        weeks = week[year == each]
        if 53 in weeks or (not iso and 52 in weeks and 1 in week[year == each + 1]):
            firsts[at + 1 :] += weeks.max() - (firsts[at + 1] - firsts[at])
    return firsts[year - year.min()] + week - 1


def _on_the_shops_clock(
    times: Times, labels: pl.Series, ahead: Float[np.ndarray, " labels"], zone: str | None
) -> Times:
    """Stamps in the shop's `zone`. Without one, each stays on the clock in which it is written."""
    zoned = ~np.isnan(ahead) & (times.unit == "date") & times.dated
    if zone is None:
        if zoned.any() and not ahead[zoned].any() and np.any(times.seconds):
            warning = (
                "its times are in UTC, and were put into days by that clock. If the shop's is "
                "another, give its zone, as in --time-zone America/Denver."
            )
            return times._replace(warnings=[warning])
        return times
    if not zoned.any():
        return times._replace(warnings=["--time-zone was not used: no time here names its zone."])
    if np.isinf(ahead).any():
        place = int(np.isinf(ahead).argmax())
        raise LabelError(
            f"the zone of {quoted([labels[place]])} is not known. Write it as +05:30, or leave "
            "out --time-zone if it is the shop's own.",
            place,
        )
    days, seconds = in_zone(times.time * DAY + times.seconds - np.where(zoned, ahead, 0), zone)
    return times._replace(
        time=np.where(zoned, days, times.time), seconds=np.where(zoned, seconds, times.seconds)
    )
