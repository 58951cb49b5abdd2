"""The orders that were really placed: written first buys and reorders, or a list of deliveries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxorder.tables.files.cells import Column
from jaxorder.tables.files.headers import candidates, named, normalise, quoted
from jaxorder.tables.files.read import read_sheet
from jaxorder.tables.files.sources import Source
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.periods.times import Conventions, moments
from jaxorder.tables.sales.columns import account_for_columns, sku_columns, take, usual
from jaxorder.tables.sales.meanings import in_single_units, leave_out
from jaxorder.tables.sales.products import key_of_table, product_rows
from jaxorder.tables.sales.record import labelled
from jaxorder.tables.sales.status import Kind, read_statuses
from jaxorder.tables.write import WRITTEN, unprotect

PerRow = Float[np.ndarray, " rows"]

_PERIODS = ("delivery_period", "delivery_week", "arrival_week", "due_week", "week", "period")
_DATES = ("delivery", "delivered", "delivered_on", "received", "received_on", "date_received")
_READ = ("order", "reorder", "unit_cost", "delivery_date", "delivery_period")


@dataclass(frozen=True)
class Placed:
    """A file's order lines with units in them.

    Attributes:
        arrival: How many of the season's periods were over when each came, or NaN.
        cost: Of one unit, or NaN.
        are_reorders: Whether the file says that they are.
    """

    product: Index
    units: PerRow
    arrival: PerRow
    cost: PerRow
    are_reorders: bool
    notes: list[str]
    warnings: list[str]


def read_orders(
    source: Source,
    skus: Sequence[str],
    *,
    start: int | None,
    period_days: float,
    columns: Mapping[str, str],
    sheet: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> Placed:
    """Read some products' orders. `start` is the season's first day, in days since 1970."""
    file = Joined(
        read_sheet(source, sheet=sheet, decimal=decimal, keep=set(skus)), [*skus], columns
    )
    found, chosen = sku_columns(file, "orders_sku")
    if not found:
        raise file.error(
            f"none of {quoted(file.sheet.headers)} names the skus. Give --column orders_sku=HEADER."
        )
    # A written CSV has an apostrophe before any sku that looks like a formula.
    typed, at = file.sheet.text(found[0]), file.sheet.headers.index(found[0])
    file.sheet.columns[at] = Column(typed.zip_with(typed.is_in(skus), unprotect(typed)))
    key = key_of_table(file, found, chosen)
    reorders = named(file.free, "reorder")
    # A file that jaxorder wrote also has the product table's own columns, which mean nothing here.
    if {*WRITTEN} <= {*file.sheet.headers}:
        file.taken |= {x: "" for x in file.free if x not in _READ}
    header = take(
        file, "order", reorders or candidates(file.free, "order") or usual(file.free, "value")
    )
    if header is None:
        raise file.error(
            f'none of {quoted(file.free)} holds the units. Name it with --column order="HEADER".'
        )
    _, product, others = product_rows(file, key, known=True)
    for why, some in others.items():
        stated = file.sheet.parse([header], unused=True).values[some]
        leave_out(file, some, stated, why, warn=why != "totals")
    rows = np.flatnonzero(product >= 0)
    units = np.nan_to_num(file.numbers([header], rows, key.header, may_be_blank=True)[:, 0])
    if (negative := rows[units < 0]).size:
        raise file.row_error([(negative[0], f', column "{header}": is below 0. Correct it.')])
    per_unit = in_single_units(file, rows, product[rows])
    cancelled = (read_statuses(file, rows, warn=False)[0] == Kind.CANCELLED) & (units > 0)
    leave_out(file, rows[cancelled], units[cancelled], "cancelled")
    kept = (units > 0) & ~cancelled
    rows, units, cost = rows[kept], (units * per_unit)[kept], np.full(kept.sum(), np.nan)
    if (paid := take(file, "cost", candidates(file.free, "cost"))) is not None:
        cost = file.numbers([paid], rows, key.header, may_be_blank=True, units=False)[:, 0]
    arrival = _arrivals(file, rows, start, period_days, Conventions(date_order))
    account_for_columns(file, warn=False)
    notes = [*file.sheet.notes, *file.notes]
    return Placed(
        product[rows],
        units,
        arrival,
        cost / per_unit[kept],
        header in reorders,
        notes,
        file.warnings,
    )


def _arrivals(
    file: Joined, rows: Index, start: int | None, period_days: float, conventions: Conventions
) -> PerRow:
    found = np.full(len(rows), np.nan)
    plain = [each for each in file.free if normalise(each) in _DATES][:1]
    if (header := take(file, "due", usual(file.free, "due") or plain)) is None:
        periods = [each for name in _PERIODS for each in file.free if normalise(each) == name]
        if periods:
            file.taken[periods[0]] = "delivery"
            found = file.numbers(periods[:1], rows, may_be_blank=True)[:, 0] - 1
        return found
    if not (dated := (file.sheet.text(header) != "").to_numpy()[rows]).any():
        return found
    _, label, times = labelled(file, header, rows[dated], conventions)
    if (days := moments(times)) is None or start is None:
        raise file.error(
            f"{quoted([header])} needs dates with a year, and the season's first day. Write them "
            "as 2026-03-31, and give --start."
        )
    # Half a day is added, since a month's first day was rounded from periods of equal length.
    found[dated] = np.floor((np.floor(days)[label] + 0.5 - start) / period_days)
    return found
