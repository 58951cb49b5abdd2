"""The sales so far, as a shop exports them."""

import datetime
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from jaxorder.tables.files.headers import candidates, is_period, normalise, quoted
from jaxorder.tables.files.read import read_sheet
from jaxorder.tables.files.sources import Source
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.forecasts.summaries import without_summaries
from jaxorder.tables.forecasts.timeline import are_dates
from jaxorder.tables.products.names import best_match, chosen_parts, places, with_names

_SOLD_OUT = {"sold_out", "soldout", "stockout", "stock_out", "out_of_stock"}
_YES, _NO = {"1", "true", "yes", "y", "x"}, {"", "0", "false", "no", "n"}
_EXPORTED = {
    "value": (
        "net_quantity",
        "net_items_sold",
        "quantity_sold",
        "items_sold",
        "lineitem_quantity",
        "qty_sold",
        "sold",
    ),
    "period": (
        "created_at",
        "order_date",
        "posting_date",
        "invoice_date",
        "invoicedate",
        "sale_date",
    ),
}
_DAY = re.compile(r"\d{4}-\d\d-\d\d")


class Sales(NamedTuple):
    units: Float[np.ndarray, "periods products"]
    sold_out: Bool[np.ndarray, "periods products"]
    notes: list[str]
    warnings: list[str]

    def with_empty_shelves(self, stock: np.ndarray) -> Bool[np.ndarray, "periods products"]:
        """`sold_out`, and for a product with no `stock` left every period from its last sale on."""
        later = np.cumsum(self.units[::-1], axis=0)[::-1] - self.units
        return self.sold_out | (later == 0) & (stock <= 0)


def read_sales(
    source: Source,
    skus: Sequence[str],
    *,
    start: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
) -> Sales:
    """Periods across, periods down, or lines with a sku, a period and units.

    With a `start`, lines with dates are added up by the week from that day.
    """
    sheet = read_sheet(source, decimal=decimal, keep=set(skus))
    chosen = with_shop_headers(sheet.headers, columns)
    file, rows = Joined(sheet, list(skus), chosen), np.arange(len(sheet.rows))
    named = chosen_parts(sheet.headers, chosen.get("sku", "")) or sku_headers(sheet.headers)
    if (wanted := chosen.get("sku")) in sheet.headers and wanted:
        named = [wanted]
    if not named:
        units = _down(file, rows)
        sold_out = np.zeros(units.shape, bool)
    else:
        file.sheet, sku = with_names(
            sheet, named if "+" in chosen.get("sku", "") else best_match(sheet, named[0], skus)
        )
        units, sold_out = _by_product(file, sku, start)
    if (units < 0).any():
        file.note("took a period with more returns than sales as one without demand.")
    file.note(f"read {len(units)} periods, in which {units.sum():,.0f} units were sold.")
    return Sales(np.maximum(units, 0), sold_out, [*sheet.notes, *file.notes], file.warnings)


def with_shop_headers(headers: Sequence[str], columns: Mapping[str, str] | None) -> dict[str, str]:
    """The chosen `columns`, and those of dates and units that a shop's export has."""
    chosen = dict(columns or {})
    for role, names in _EXPORTED.items():
        if found := [header for header in headers if normalise(header) in names]:
            chosen.setdefault(role, found[0])
    return chosen


def sku_headers(headers: Sequence[str]) -> list[str]:
    own = [each for each in headers if normalise(each) in ("lineitem_sku", "product_variant_sku")]
    return own or candidates(headers, "sku")


def _down(file: Joined, rows: Index) -> np.ndarray:
    headers = file.sheet.headers
    if (places(headers, file.skus) < 0).all():
        raise file.error(
            f"none of {quoted(headers)} is a sku or their header. Give --column sku=HEADER."
        )
    labels = [each for each in headers if is_period(each)]
    rows = without_summaries(file, labels[0], rows) if labels else rows
    rest = [each for each in headers if each not in labels]
    product = file.match(rest, "column")
    units = file.numbers([rest[at] for at in np.argsort(product) if product[at] >= 0], rows)
    if not labels:
        return units
    time = _periods(file, labels[0], rows, None)
    return (time == np.arange(time.max() + 1)[:, None]) @ units


def _by_product(file: Joined, sku: str, start: str | None) -> tuple[np.ndarray, np.ndarray]:
    names, index = np.unique(file.sheet.text(sku).to_numpy().astype(str), return_inverse=True)
    found = places(names.tolist(), file.skus)
    if (found < 0).all():
        raise file.error(f"no row is for a product of the table, such as {quoted(file.skus[:1])}.")
    if strangers := [name for name in names[found < 0].tolist() if name]:
        file.note(
            f"left out {len(strangers):,} not in the product table: {quoted(strangers, most=5)}."
        )
    if unsold := [file.skus[at] for at in np.setdiff1d(np.arange(len(file.skus)), found)]:
        file.warn(f"there is no row for {quoted(unsold, most=5)}, taken to have sold nothing.")
    rows = np.flatnonzero(found[index] >= 0)
    product, marks = found[index][rows][:, None], np.zeros((len(rows), 1), bool)
    across = [each for each in file.sheet.headers if each.isdigit() or are_dates([each])]
    if across:
        units = file.numbers(across, rows, sku, may_be_blank=True)
        units = units[:, : 1 + np.flatnonzero(~np.isnan(units).all(axis=0)).max(initial=-1)]
        if np.isnan(units).any():
            file.warn("took blank cells as periods without sales.")
        time = _places(file, across[: units.shape[1]], start)[None]
    elif (period := file.take("period")) and (value := file.take("value")):
        units, time = file.numbers([value], rows, sku), _periods(file, period, rows, start)[:, None]
        marks = sold_out_marks(file, rows)[:, None]
    else:
        raise file.error(
            "there is neither a column for each period, nor columns of periods and of units. "
            "Name them with --column period=HEADER --column value=HEADER."
        )
    total, sold_out = np.zeros((2, time.max(initial=-1) + 1, len(file.skus)))
    np.add.at(total, (time, product), np.nan_to_num(units))
    np.add.at(sold_out, (time, product), marks)
    return total, sold_out > 0


def sold_out_marks(file: Joined, rows: Index) -> np.ndarray:
    header = next((each for each in file.sheet.headers if normalise(each) in _SOLD_OUT), None)
    if header is None:
        return np.zeros(len(rows), bool)
    file.taken[header] = "sold_out"
    cells = file.sheet.text(header).gather(rows).str.to_lowercase()
    if odd := (~cells.is_in(_YES | _NO)).arg_true().to_list():
        raise file.row_error(
            [(rows[odd[0]], f', column "{header}": is neither yes nor no. Correct it.')]
        )
    return cells.is_in(_YES).to_numpy()


def _periods(file: Joined, header: str, rows: Index, start: str | None) -> Index:
    names, index = file.labels(header, rows)
    return _places(file, names, start)[index]


def _places(file: Joined, labels: list[str], start: str | None) -> Index:
    """Each label's period, from 0. A period that no label names had no sales."""
    if labels and all(_DAY.match(each) for each in labels):
        return _weeks(file, pl.Series(labels).str.slice(0, 10).str.to_date(strict=False), start)
    numbers = [re.findall(r"\d+", each) for each in labels]
    if start or any(len(each) != 1 for each in numbers):
        raise file.error(
            f"the order of the periods {quoted(labels, most=3)} is not sure. Number them from 1, "
            "or write dates as 2026-03-31."
        )
    place = np.array([int(each[0]) for each in numbers], int)
    if len(place) and np.ptp(place) > 2 * len(place):
        raise file.error(
            f"the periods {quoted(labels)} have gaps. Number them from 1, without any."
        )
    if len(place) and place.min() > 1:
        file.note(f"took {quoted([labels[place.argmin()]])} for the season's first period.")
    return place - place.min(initial=2**62)


def _weeks(file: Joined, dates: pl.Series, start: str | None) -> Index:
    if dates.has_nulls():
        raise file.error("a date does not exist. Write dates as 2026-03-31.")
    days = dates.cast(pl.Int64).to_numpy()
    if start is None:
        steps = np.diff(np.unique(days))
        if (steps >= 28).all() and (steps <= 31).all() and len(steps):
            return np.searchsorted(np.unique(days), days)
        if (steps % 7).any():
            raise file.error(
                "its dates are not whole weeks apart. Give the season's first day with --start."
            )
        return (days - days.min()) // 7
    try:
        days = days - (datetime.date.fromisoformat(start) - datetime.date(1970, 1, 1)).days
    except ValueError:
        raise file.error(f"--start {start} is not a date such as 2026-03-31.") from None
    if days.min() < 0:
        raise file.error(f"there are sales before --start {start}. Export the season alone.")
    if (missing := 6 - days.max() % 7) and (np.unique(days % 7).size > 1):
        file.warn(f"the last week has no sales in its last {missing} days. Check that it is over.")
    return days // 7
