"""This season's sales so far, with a row for each whole period."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from jaxorder.errors import InputError
from jaxorder.tables.files.headers import normalise, quoted
from jaxorder.tables.files.limits import check_cells
from jaxorder.tables.files.read import read_sheet
from jaxorder.tables.files.sources import Source
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.periods.clock import Clock, in_periods, over_the_years_end
from jaxorder.tables.periods.times import (
    FIRST_MONDAY,
    Conventions,
    LabelError,
    as_date,
    day_of,
    read_times,
)
from jaxorder.tables.products.names import places
from jaxorder.tables.sales.columns import account_for_columns, sku_columns
from jaxorder.tables.sales.coverage import evidence_of_a_cut, gaps, is_daily
from jaxorder.tables.sales.meanings import amount, leave_out
from jaxorder.tables.sales.products import key_of_table
from jaxorder.tables.sales.record import (
    Lines,
    Record,
    period_headers,
    read_columns,
    read_rows,
    refuse_repeated_rows,
)
from jaxorder.tables.sales.totals import warn_of_running_totals
from jaxorder.tables.sales.typos import doubt_quantities, name_lines, without_stray_times

_SHORT_SEASON = 10  # periods: a higher number may be a week of the year, if the length is not given
_SURE = 3.0  # the evidence from which a week is taken to lack its last days


@dataclass(frozen=True)
class Sales:
    """The sales of each whole period so far, in the order of the skus that were asked for.

    Attributes:
        units: Net of returns, and never below 0.
        sold_out: The periods that the file marks as out of stock.
        start: The season's first day, if it was given or the file has dates.
        period_days: The length of a period. It is taken as a week if the file does not say.
        period_name: What a period is called, such as "week".
        notes, warnings: What was done to the file, and what deserves a second look.
    """

    units: Float[np.ndarray, "periods products"]
    sold_out: Bool[np.ndarray, "periods products"]
    notes: list[str]
    warnings: list[str]
    start: datetime.date | None = None
    period_days: float = 7.0
    period_name: str = "period"

    def with_empty_shelves(self, stock: np.ndarray) -> Bool[np.ndarray, "periods products"]:
        """`sold_out`, and for a product with no `stock` left every period from its last sale on."""
        later = np.cumsum(self.units[::-1], axis=0)[::-1] - self.units
        return self.sold_out | (later == 0) & (stock <= 0)


def read_sales(
    source: Source,
    skus: Sequence[str],
    *,
    start: str | datetime.date | None = None,
    periods: int | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    time_zone: str | None = None,
    launch: Sequence[float] | None = None,
) -> Sales:
    """Read this season's sales of some products, from any file that `read_history` reads.

    A period that is missing is refused, and a last week that is not over is left out.

    Args:
        start: The season's first day, from which days are added up by the week. Where periods are
            numbered, it may be the first one's label, such as "Week 10".
        periods: The length of the season. Numbers beyond it are taken for weeks of the year.
        columns: The header of any field whose column is not found by its name.
        date_order: "dmy", "mdy" or "ymd", where the dates do not show it.
        time_zone: The shop's, such as "America/Denver", where times are given in another.
        launch: How many periods late each product goes on sale. Until then it needs no row.

    Example:
        >>> import jaxorder as jo
        >>> sales = jo.tables.read_sales("examples/season/sales-week-2.csv", ["00412", "00413"])
        >>> sales.units.tolist()  # a row for each week
        [[128.0, 52.0], [187.0, 79.0]]
    """
    start, skus = None if start is None else str(start), [str(sku) for sku in skus]
    day = None if start is None else day_of(start, date_order)
    cells = read_sheet(source, sheet=sheet, decimal=decimal, keep=set(skus))
    file, conventions = (
        Joined(cells, list(skus), columns or {}),
        Conventions(date_order, time_zone, day),
    )
    record = _record(file, conventions)
    lines = _believed(record)
    if not len(lines.row):
        raise file.error("there are no sales in it. Give each product's units by period.")
    times, others = lines.time, _other_times(record, conventions)
    rising = over_the_years_end(record.times, times, lines.product)
    clock, time = in_periods(record.times, rising)
    lines = lines._replace(time=time)
    daily = is_daily(lines.product, time, clock.step) or (
        record.orders and clock.step > 1 and bool((np.diff(np.unique(time)) % 7).any())
    )
    first = _first(record, lines, clock, start, day, periods)
    if (early := time < first).any():
        why = f"before --start {start}"
        leave_out(file, lines.row[early], lines.units[early], why, warn=True)
        if early.all():
            raise file.error(f"all its sales are before --start {start}. Correct that.")
        lines = lines.keep(~early)
    # Other rows are on the same clock only where that counts in the unit of their labels.
    others = others[others >= first] if np.array_equal(time, times) else others[:0]
    count = _whole_periods(record, lines, others, clock, first, daily)

    check_cells(file.sheet.name, count, len(skus))
    period = (lines.time - first) // clock.step
    inside = period < count
    place = (period * len(skus) + lines.product)[inside]
    units, marks = (
        np.bincount(place, each[inside], count * len(skus)).reshape(count, len(skus))
        for each in (np.nan_to_num(lines.units), lines.sold_out)
    )
    on_sale = np.less(0 if launch is None else launch, count)
    _warn_of_absent_rows(record, lines.keep(inside), place, units, daily, on_sale)
    if (units < 0).any():
        file.note(
            "took a period with more returns than sales as one without demand, which leaves out "
            f"{amount(-units[units < 0].sum())} of returns."
        )
    units = np.maximum(units, 0).astype(float)
    warn_of_running_totals(file, units)
    # A grid for the whole season often has zeros for the periods that are still to come.
    if (idle := int(np.argmax(units.sum(axis=1)[::-1] > 0))) > 1 and not daily:
        file.warn(
            f"nothing sold in the last {idle} periods, which were taken to be over. If they are "
            "still to come, remove them."
        )
    account_for_columns(file)
    file.note(f"read {count} {clock.unit}s, in which {units.sum():,.0f} units were sold.")
    if day is None and (day := clock.day(first)) is not None:
        ending = {"end", "ending", "ended"} & {*normalise(record.period or "").split("_")}
        day -= round(clock.days or 1) - 1 if ending and clock.unit != "month" else 0
    return Sales(
        units,
        marks > 0,
        [*file.sheet.notes, *file.notes],
        file.warnings,
        None if day is None else as_date(day),
        clock.days or 7.0,
        clock.unit,
    )


def _record(file: Joined, conventions: Conventions) -> Record:
    found, chosen = sku_columns(file, "sales_sku")
    if found:
        key = key_of_table(file, found, chosen)
        return read_rows(file, key, period_headers(file), True, conventions)
    if (places(file.sheet.headers, file.skus) < 0).all():
        raise file.error(
            f"none of {quoted(file.sheet.headers)} is a sku or their header. "
            "Give --column sales_sku=HEADER."
        )
    return read_columns(file, True, conventions)


def _believed(record: Record) -> Lines:
    """The lines without slips of the hand, and without the blanks of periods still to come."""
    file, lines = record.file, record.lines
    refuse_repeated_rows(record, lines)
    lines, kept = without_stray_times(record, lines, np.zeros(len(lines.row), int))
    lines = lines.keep(kept)
    lines = lines.keep(np.isin(lines.time, lines.time[~np.isnan(lines.units)]))
    if (blank := np.isnan(lines.units)).any():
        if record.layout == "lines":
            where = record.place(lines, int(blank.argmax()))
            raise file.error(f"{where}: the units are blank. Fill them in, or delete the row.")
        file.warn(
            f"took {blank.sum():,} blank cells as periods without sales, from "
            f"{record.place(lines, int(blank.argmax()))}."
        )
    wrong, high = doubt_quantities(lines.units, lines.product)
    if wrong.any():
        raise file.error(
            f"{name_lines(record, lines, wrong)}: far above all other sales. Correct it, and "
            "leave out any bulk order that says nothing of later demand."
        )
    if high.any():
        file.warn(
            f"{name_lines(record, lines, high)}: far above its product's other sales. Check it."
        )
    return lines


def _other_times(record: Record, conventions: Conventions) -> Index:
    """When the rows that do not count were written, which shows what time the file covers."""
    if record.period is None or record.uncounted is None or not len(record.uncounted):
        return np.zeros(0, int)
    labels = record.file.sheet.text(record.period).gather(record.uncounted).unique()
    try:
        both = pl.concat([record.labels, labels.filter(labels != "")])
        return read_times(both, record.period, conventions).time[len(record.labels) :]
    except LabelError:  # which does not matter, in rows that play no other part
        return np.zeros(0, int)


def _first(
    record: Record,
    lines: Lines,
    clock: Clock,
    start: str | None,
    day: int | None,
    periods: int | None,
) -> int:
    """The time at which the season starts."""
    file, earliest = record.file, int(lines.time.min())
    if start is not None and day is None:
        return _time_of_label(record, lines, clock, start)
    if day is not None and record.times.unit == "date" and not record.times.dated:
        into_year = as_date(day).timetuple().tm_yday  # the labels count 1 January as 1
        first = into_year + 365 * round((earliest - into_year) / 365)
        return earliest if clock.step == 1 or abs(first - earliest) <= 1 else first
    if day is not None and clock.known is not None:
        if (
            record.times.unit == "week"
        ):  # the week of the year that holds most of the first seven days
            return day + 3 - (day + 3 - FIRST_MONDAY) % 7
        if clock.step > 1:
            return day
        # A longer period is dated by its first day or by its last.
        ahead, length = (clock.day(earliest) or 0) - day, clock.days or 1
        by_its_end = clock.unit != "month" and ahead % 7 == 6
        return earliest - round(ahead / length) + by_its_end
    if clock.step > 1 and (np.diff(np.unique(lines.time)) % 7).any():
        raise file.error(
            "its dates are not whole weeks apart. Give the season's first day with --start."
        )
    if clock.dated or clock.step > 1 or earliest <= 1 or _counts_through_a_year(record):
        return earliest
    label = record.labels[int(lines.label[lines.time.argmin()])]
    if day is not None and abs(as_date(day).isocalendar().week - earliest) <= 1 and earliest > 2:
        return earliest
    if lines.time.max() <= (periods or _SHORT_SEASON):
        raise file.error(
            f"{_missing(clock, 1, earliest - 1)}. Add the season's sales from its start. If it "
            f"started with {quoted([label])}, give --start {quoted([label])}."
        )
    (file.note if periods else file.warn)(f"took {quoted([label])} for the season's first period.")
    return earliest


def _counts_through_a_year(record: Record) -> bool:
    """Whether the labels are such as March or Q3, which need not start with the season."""
    return record.times.unit in ("quarter", "date") or not record.labels.str.contains(r"\d").any()


def _time_of_label(record: Record, lines: Lines, clock: Clock, start: str) -> int:
    """The time of a `start` that is written as the file's periods are."""
    try:
        both = pl.concat([record.labels, pl.Series([start])])
        counts = read_times(both, record.period or "").time
    except LabelError:
        raise InputError(
            f"--start {start} is neither a date such as 2026-03-31, nor a period such as "
            f"{quoted([record.labels[0]])} in {record.file.sheet.name}."
        ) from None
    at = lines.time.argmin()
    apart = int(counts[-1] - counts[lines.label[at]])
    if record.times.unit == "date" and clock.step == 1:
        return int(lines.time[at] + round(apart / (clock.days or 1)))
    return int(lines.time[at] + apart * (clock.step if record.times.unit == "week" else 1))


def _whole_periods(
    record: Record, lines: Lines, others: Index, clock: Clock, first: int, daily: bool
) -> int:
    """How many whole periods the file covers from the time `first`. None may be missing."""
    file, step = record.file, clock.step
    own = np.unique((lines.time - first) // step)
    seen = np.union1d(own, (others - first) // step)
    count = int(own[-1]) + 1
    while count in seen:  # a week in which only other products sold
        count += 1
    if len(absent := np.setdiff1d(np.arange(min(count, len(seen) + 60)), seen)):
        run = absent[: 1 + np.argmax(np.append(np.diff(absent) > 1, True))].tolist()
        text = _missing(clock, first + run[0] * step, first + run[-1] * step)
        # In a few order lines, a week without any may well be one without sales.
        busy = len(np.unique(lines.product * 7 * count + lines.time - first)) / len(own) >= 8
        if not (daily or record.orders) or busy or len(absent) > len(own):
            raise file.error(f"{text}. Add the sales, with a 0 if nothing sold.")
        file.warn(f"{text}, and taken to have had no sales. Check that the export is whole.")
    if not daily:
        return count
    time = np.append(lines.time, others[others < first + count * step])
    for before, after, sure in gaps(lines.product, lines.time, step, daily):
        if sure and not ((time > before) & (time < after)).any():
            file.warn(f"there is no row for {after - before - 1} days in a row. Check the export.")
    if (late := time.min() - first) and evidence_of_a_cut(
        -time, -time.min(), min(late, 6)
    ) > 3 * _SURE:
        file.warn(
            f"there is no row for the season's first {late} days. Check --start and the export."
        )
    if not (lacking := first + count * step - 1 - time.max()):
        return count
    if evidence_of_a_cut(time, time.max(), lacking) >= _SURE:
        part = lines.time >= first + (count - 1) * step
        why = (
            f"week {count} has only {7 - lacking} of its 7 days. If it is over, add a row with 0 "
            "units on its last day"
        )
        if count == 1:
            raise file.error(f"{why}.")
        leave_out(file, lines.row[part], lines.units[part], why, warn=True)
        return count - 1
    # A shop that is never open on those days needs no warning.
    if count == 1 or ((time - first) % 7 >= 7 - lacking).any():
        file.warn(f"the last week has no sales in its last {lacking} days. Check that it is over.")
    return count


def _missing(clock: Clock, first: int, last: int) -> str:
    return f"{clock.name(first, last)} {'is' if first == last else 'are'} missing"


def _warn_of_absent_rows(
    record: Record,
    lines: Lines,
    place: Index,
    units: Float[np.ndarray, "periods products"],
    daily: bool,
    on_sale: np.ndarray,
) -> None:
    file = record.file
    present = np.bincount(place, minlength=units.size).reshape(units.shape) > 0
    if unsold := [file.skus[at] for at in np.flatnonzero(~present.any(axis=0) & on_sale)]:
        file.warn(f"there is no row for {quoted(unsold, most=5)}, taken to have sold nothing.")
    # After its first row, a product that sells many in every other period hardly sells none.
    steady = np.where(present, units, np.inf).min(axis=0) >= 10
    later = np.maximum.accumulate(present[::-1])[::-1] | (not daily and not record.orders)
    if len(holes := np.argwhere(~present & np.maximum.accumulate(present) & later & steady)):
        period, product = holes[0].tolist()
        more = f", nor for {len(holes) - 1:,} more" if len(holes) > 1 else ""
        file.warn(
            f"there is no row for {quoted([file.skus[product]])} in period {period + 1}{more}, "
            "taken to have had no sales. Check that none is missing."
        )
