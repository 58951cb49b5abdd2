"""A file of sales in any layout, as lines that each give a product, a time and units."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from jaxorder.errors import MOST_PROBLEMS, InputError
from jaxorder.tables.files.cells import distinct, numbered
from jaxorder.tables.files.headers import candidates, is_period, quoted
from jaxorder.tables.files.money import names_money
from jaxorder.tables.files.summaries import is_total
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.forecasts.summaries import without_summaries
from jaxorder.tables.periods.labels import readings
from jaxorder.tables.periods.times import (
    Conventions,
    DateOrderError,
    LabelError,
    Times,
    is_period_label,
    read_times,
)
from jaxorder.tables.products.names import places
from jaxorder.tables.sales import meanings
from jaxorder.tables.sales.columns import numbers, period_column, take, unclaimed, usual
from jaxorder.tables.sales.products import Key, product_rows
from jaxorder.tables.sales.status import order_column
from jaxorder.tables.sales.totals import subtotal_rows, total_columns

# How coarse each kind of period is. A column of a coarser kind among finer ones is a subtotal.
_COARSENESS = {"date": 0, "day": 0, "week": 1, "": 1, "month": 2, "period": 2, "quarter": 3}
_YEAR = 4


class Lines(NamedTuple):
    """Units that a product sold at a time, which are NaN if the cell is blank or is not believed.

    `row` is the sheet's data row, and `label` the place of the period's label in `Record.labels`.
    """

    row: Index
    label: Index
    product: Index
    time: Index
    units: Float[np.ndarray, " rows"]
    sold_out: Bool[np.ndarray, " rows"]

    def keep(self, lines: np.ndarray) -> "Lines":
        return Lines(*(each[lines] for each in self))


@dataclass(frozen=True)
class Record:
    """What a file says of sales. The `product` of a line is its place among `skus`.

    Attributes:
        layout: "across" has a column for each period, "down" one for each product, and "lines" one
            for the period and one for the units.
        period: The header of the column of periods, if there is one.
        orders: Whether the rows are an order's lines, so that a week without any sold nothing.
        uncounted: The rows that are cancelled or of other products, which still show that the
            shop was open.
    """

    file: Joined
    skus: list[str]
    lines: Lines
    labels: pl.Series
    times: Times
    layout: str
    period: str | None = None
    key: Key | None = None
    orders: bool = False
    uncounted: Index | None = None

    def place(self, line: Lines, at: int) -> str:
        """Where one of some lines is in the file, for a message."""
        row, sku = self.file.sheet.line(int(line.row[at])), quoted([self.skus[line.product[at]]])
        return f"{row} (sku {sku}, {quoted([self.labels[int(line.label[at])]])})"


def period_headers(file: Joined) -> list[str]:
    """The headers that are periods, if the file has a column for each."""
    found = [header for header in unclaimed(file) if is_period_label(header)]
    in_lines = "value" in file.columns or usual(file.free, "value")
    if len(found) == 1 and in_lines and any(map(is_period, set(file.free) - {*found})):
        return []
    coarseness = [_coarseness(header) for header in found]
    commonest = min(
        Counter(coarseness).most_common(), key=lambda each: (-each[1], each[0]), default=(0,)
    )
    return [header for header, each in zip(found, coarseness, strict=True) if each <= commonest[0]]


def read_rows(
    file: Joined, key: Key, across: list[str], known: bool, conventions: Conventions
) -> Record:
    """Read a file with a column of skus: with periods `across`, or else as lines.

    Args:
        known: Whether to read only `file.skus`, or every product that the file names.
    """
    skus, product, others = product_rows(file, key, known)
    rows, period = np.flatnonzero(product >= 0), None
    if not len(rows):
        raise file.error(
            f"no row is for a product of the table, such as {quoted(file.skus[:1])}. If the skus "
            f"are not in {quoted([key.header])}, name their column with --column sales_sku=HEADER."
            if known
            else f"{quoted([key.header])} is blank throughout. Give each row its sku."
        )
    if across:
        file.taken |= dict.fromkeys(across, "")
        _check_other_headers(file, across)
        headers = across
    else:
        period, value = period_column(file), _value_column(file)
        if period is None or value is None:
            raise _no_layout(file, period, value)
        headers, rows = [value], without_summaries(file, period, rows)
    for why, some in others.items():
        if len(some):
            stated = file.sheet.parse(headers, unused=True).values[some]
            # A shop's export has a few such rows, for tips and postage. A pivot table has many.
            doubtful = why == "no sku" and (not known or 10 * len(some) > len(rows))
            why += ". If a blank stands for the sku above, fill it in" if doubtful else ""
            meanings.leave_out(file, some, stated, why, warn=doubtful)

    units = numbers(file, headers, rows, key.header)
    if across and not known and (sums := subtotal_rows(units)).any():
        why = "the totals of groups of the other rows"
        meanings.leave_out(file, rows[sums], units[sums], why, warn=True)
        rows, units = rows[~sums], units[~sums]
    meanings.warn_of_money(file, "the file" if across else quoted(headers), units)
    if "base units" not in file.taken.values():
        units = units * meanings.in_single_units(file, rows, product[rows])[:, None]
    units, counted = meanings.net_of_status(file, rows, units)
    orders = not across and (order_column(file) is not None or not counted.all())
    rows, units = rows[counted], units[counted]
    if not len(rows):
        raise file.error("none of its rows is a sale: " + file.notes[-1].partition(": ")[2])

    if period is None:
        labels = pl.Series(across)
        times = _times(file, labels, "", conventions, None)
        _refuse_same_period(file, across, times)
        label = np.tile(np.arange(len(across)), len(rows))
        row, marks = np.repeat(rows, len(across)), np.zeros(units.size, bool)
    else:
        labels, label, times = labelled(file, period, rows, conventions)
        first = meanings.first_of_repeats(file, rows, units, [product[rows], label])
        row, label, units = rows[first], label[first], units[first]
        marks, rows = meanings.sold_out_marks(file, row, key.header), row
        orders = orders or "line" in file.taken.values()
        meanings.warn_of_added_rows(file, row, product[row], label)
    lines = Lines(row, label, product[row], times.time[label], units.ravel(), marks)
    uncounted = np.ones(len(product), bool)
    uncounted[rows] = False
    layout = "across" if across else "lines"
    return Record(
        file, skus, lines, labels, times, layout, period, key, orders, np.flatnonzero(uncounted)
    )


def read_columns(file: Joined, known: bool, conventions: Conventions) -> Record:
    """Read a file with a column for each product, and a row for each period."""
    if known:  # a sku may look like any other header
        found = places(file.sheet.headers, file.skus)
        file.taken |= {
            each: "" for each, at in zip(file.sheet.headers, found, strict=True) if at >= 0
        }
    period, rows = period_column(file), np.arange(len(file.sheet.rows))
    first = file.sheet.headers[0]
    if period is None and first in file.free and _holds_periods(file, first):
        file.taken[period := first] = "period"
    if period is None and not known:
        raise file.error(
            f"none of {quoted(file.sheet.headers)} names a sku or a period. "
            "Give --column history_sku=HEADER, or --column period=HEADER."
        )
    if not known and len(file.free) > 1 and (value := usual(file.free, "value")):
        raise file.error(
            f"it has lines with a period and {quoted(value[:1])}, but no sku. Add that column, or "
            "name it with --column history_sku=HEADER."
        )
    if period is None:
        file.note("there is no column of periods, so each row was taken for the next one.")
        labels, label = pl.Series(rows + 1).cast(pl.String), rows
        times = read_times(labels)
    else:
        rows = without_summaries(file, period, rows)
        labels, label, times = labelled(file, period, rows, conventions)
    if known:
        headers = [each for each, at in zip(file.sheet.headers, found, strict=True) if at >= 0]
        skus, product = file.skus, file.match(headers, "column")
        if others := [each for each in file.free if not is_total(each) and not is_period(each)]:
            stated = np.nansum(file.sheet.parse(others, unused=True).values[rows])
            file.note(
                f"left out {meanings.amount(stated)} under {quoted(others, most=5)}, which are "
                "not in the product table."
            )
        units = numbers(file, headers, rows)
    else:
        headers = [each for each in file.free if not is_period(each) and not usual([each], "year")]
        units = numbers(file, headers, rows)
        totals = total_columns(headers, units)
        if totals.any():
            file.note(
                f"skipped {quoted(np.array(headers)[totals].tolist())}, a total of the others."
            )
        skus, units = np.array(headers)[~totals].tolist(), units[:, ~totals]
        product = np.arange(len(skus))
    file.taken |= {header: "" for header in file.free if not is_period(header)}
    meanings.warn_of_money(file, "the file", units)
    row, label = (np.tile(each, len(product)) for each in (rows, label))
    product, marks = np.repeat(product, len(rows)), np.zeros(units.size, bool)
    lines = Lines(row, label, product, times.time[label], units.T.ravel(), marks)
    return Record(file, skus, lines, labels, times, "down", period)


def refuse_repeated_rows(record: Record, lines: Lines, season: Index | int = 0) -> None:
    """Refuse two cells for one product and period, in a file that has a place for just one."""
    file = record.file
    if record.layout == "lines":
        return
    if record.layout == "down":
        # Rows for a period's stores or its hours are added up, so only a label can repeat.
        own = lines.product == lines.product[0]
        keys, remedy = lines.label, "Remove one, or add a column with each row's year."
    else:
        own = lines.label == lines.label[0]
        keys, remedy = lines.product, "Add the two up, or give each its season."
    rows, keys = lines.row[own], (keys * (np.max(season) + 1) + season)[own]
    for header, role in file.taken.items():
        if role in ("status", "unit") or (record.key and header in record.key.added):
            names, index = numbered(file.sheet.text(header).gather(rows))
            keys = np.unique(keys, return_inverse=True)[1] * len(names) + index
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    again = np.flatnonzero(first[inverse] != np.arange(len(keys)))[: MOST_PROBLEMS + 1]
    names = record.labels.to_list() if record.layout == "down" else record.skus
    what = (lines.label if record.layout == "down" else lines.product)[own]
    if len(again):
        raise file.row_error(
            (
                rows[at],
                f" ({quoted([names[int(what[at])]])}): repeats "
                f"{file.sheet.line(rows[first[inverse[at]]])}. {remedy}",
            )
            for at in again
        )


def _coarseness(header: str) -> int:
    if re.fullmatch(r"(?:19|20)\d\d", header):
        return _YEAR
    return min((_COARSENESS[each.unit] for each in readings(header).values()), default=0)


def _check_other_headers(file: Joined, across: list[str]) -> None:
    """Refuse a column of numbers that looks like one more period, but is not understood."""
    headers = file.sheet.headers
    first, last = (headers.index(across[at]) for at in (0, -1))
    stems = {re.sub(r"[\d\W_]+", "", header.lower()) for header in across}
    for header in unclaimed(file):
        known = any(candidates([header], field) for field in ("mean", "price", "cost", "group"))
        if known or names_money(header) or re.search(r"(?i)total|sum\b|avg|average|%", header):
            continue
        if is_period_label(header):
            file.warn(f"{quoted([header])} is longer than the other periods, and was left out.")
            file.taken[header] = ""
            continue
        at = headers.index(header)
        stem = re.match(r"[^\d\W_]*", header.lower())[0]  # type: ignore[index]
        # "Week 1 stock" beside "Week 1" is another measure, and "Week 4 (promo)" is a period.
        measure = any(re.match(rf"{re.escape(each)}\D", header) for each in across)
        beside = first - 1 <= at <= last + 1 and re.search(r"\d", header)
        alike = stem in stems or (len(stem) > 2 and any(each[:2] == stem[:2] for each in stems))
        inside = first < at < last and not any(
            usual([header], each) for each in ("bought", "stock")
        )
        if ((beside and alike) or inside) and not measure and file.sheet.holds_numbers(header):
            raise file.error(
                f"the header {quoted([header])} stands among the periods, but is not understood "
                f"as one. Write it like {quoted(across[:1])}, or remove the column."
            )


def _value_column(file: Joined) -> str | None:
    """The column of units. Beside a unit of measure, that is one which is converted already."""
    free = unclaimed(file)
    measured = usual(free, "unit") or usual(free, "conversion")
    if "value" not in file.columns and measured and (base := usual(free, "base_units")):
        converted = (usual(free, field) for field in ("value", "unit", "conversion"))
        file.taken |= {header: "" for found in converted for header in found}
        file.taken[base[0]] = "base units"
        return base[0]
    if "value" in file.columns and usual([file.columns["value"]], "base_units"):
        value = take(file, "value")
        file.taken |= dict.fromkeys(measured, "") | {value or "": "base units"}
        return value
    return take(file, "value")


def _no_layout(file: Joined, period: str | None, value: str | None) -> InputError:
    lacking = [name for name, found in (("period", period), ("value", value)) if found is None]
    flags = " ".join(f"--column {name}=HEADER" for name in lacking)
    return file.error(
        "there is neither a column for each period, nor columns of periods and of units. "
        f'Head each period\'s column as in "Week 1", or choose from {quoted(file.free)} '
        f"with {flags}."
    )


def _holds_periods(file: Joined, header: str) -> bool:
    labels = file.sheet.text(header).head(3)
    return all(is_period_label(each) and not each.isdigit() for each in labels)


def labelled(
    file: Joined, header: str, rows: Index, conventions: Conventions
) -> tuple[pl.Series, Index, Times]:
    """A column's distinct labels, each row's place among them, and their times."""
    labels, label = distinct(file.sheet.text(header).gather(rows))
    if (labels == "").any():
        file.labels(header, rows)  # which refuses blanks
    return labels, label, _times(file, labels, header, conventions, (rows, label))


def _times(
    file: Joined,
    labels: pl.Series,
    header: str,
    conventions: Conventions,
    where: tuple[Index, Index] | None,
) -> Times:
    """`read_times`, whose errors name a row if `where` gives the rows and their labels."""
    try:
        times = read_times(labels, header, conventions)
    except DateOrderError as error:
        raise file.error(f"{error} Or give --date-order dmy or --date-order mdy.") from None
    except LabelError as error:
        if where is None or error.place is None:
            raise file.error(f"the header {error}") from None
        row = where[0][np.argmax(where[1] == error.place)]
        raise file.row_error([(row, f', column "{header}": {error}')]) from None
    for warning in times.warnings:
        file.warn(warning)
    return times


def _refuse_same_period(file: Joined, across: list[str], times: Times) -> None:
    seen: dict[float, str] = {}
    for header, key in zip(across, times.time + np.divide(times.seconds, 1e5), strict=True):
        # A week 0 is the rest of the year before's last week.
        if seen.setdefault(key, header) != header and not re.search(r"\D00?$", header):
            raise file.error(
                f"the headers {quoted([seen[key], header])} name the same period. Keep only the "
                "one that holds its units."
            )
