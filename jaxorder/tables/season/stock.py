"""The stock and the open orders, as a shop exports them."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from jaxtyping import Float

from jaxorder.errors import InputError
from jaxorder.tables.files.headers import is_place, match_columns, named, normalise, quoted
from jaxorder.tables.files.read import read_sheet
from jaxorder.tables.files.sources import Source
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.periods.times import Conventions, as_date, day_of, moments
from jaxorder.tables.products.costs import STOCK
from jaxorder.tables.products.rows import only_products
from jaxorder.tables.sales.columns import account_for_columns, sku_columns, take, usual
from jaxorder.tables.sales.meanings import Marks, amount, in_single_units, leave_out
from jaxorder.tables.sales.products import Key, key_of_table, product_rows
from jaxorder.tables.sales.record import labelled
from jaxorder.tables.sales.status import Kind, read_statuses

PerRow = Float[np.ndarray, " rows"]

_YEAR = 365  # days
_LONG_OVERDUE = 28  # days, after which an open order is no longer expected
_NOT_STOCKED = ["not stocked", "Not stocked", "Not Stocked", "-", "N/A", "n/a", "NA"]
# Columns whose rows each hold a part of the stock, and columns that name an open order.
_PLACES = re.compile(
    r"(?:stock |storage )?(?:location|warehouse|store|site|bin|shelf|lot|batch|lager|lagerort|"
    r"fulfil+ment cent(?:er|re))(?: (?:name|code|id|no|number))?"
)
_ORDERS = re.compile(
    r"(?:po|purchase order|order|shipment|transfer)(?: (?:id|no|number|ref|line))?"
)
_UNSELLABLE = r"(?i)damage|quarantin|scrap|defect|reject|repair|return|transit|sample|blocked"
_CLOSED = (
    r"(?i)^(?:(?:fully )?(?:received|billed|invoiced|delivered)|closed|completed?|done|"
    r"pending bill(?:ing)?|to bill)$"
)
_PAST = re.compile(r"order|creat|updat|last|snapshot|report|count|stock|launch|expir|\bpo\b")
_HELD_BACK = re.compile(
    r"reserved|committed|allocated|outgoing|unavailable|damaged|quarantin|blocked|back ?order|"
    r"pre ?order|on ?order|in ?transit|incoming|inbound|open (?:pos?|orders?)|ordered|due in|"
    r"po qty|received|on ?hand|transit|bestellt|unterwegs"
)


@dataclass(frozen=True)
class Stock:
    """Each product's stock and open orders, in the order of the skus that were asked for.

    Attributes:
        on_hand: Over all locations, and net of what is owed to customers.
        on_order: Open orders, without those that are due after the season or are long overdue.
        due: Those of `on_order` that have a date, by the periods until then: row 0 is the coming
            period. None if no dates were used.
        unusable: Open orders that were left out of `on_order` for their dates, but are still owed.
        notes, warnings: What was done to the file, and what deserves a second look.
    """

    on_hand: Float[np.ndarray, " products"]
    on_order: Float[np.ndarray, " products"]
    notes: list[str]
    warnings: list[str]
    due: Float[np.ndarray, "periods products"] | None = None
    unusable: Float[np.ndarray, " products"] | float = 0.0


def read_stock(
    source: Source,
    skus: Sequence[str],
    *,
    start: str | datetime.date | None = None,
    periods: int | None = None,
    elapsed: int = 0,
    period_days: float = 7,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    launch: Sequence[float] | None = None,
) -> Stock:
    """Read some products' stock and open orders. Locations and order lines are added up.

    Args:
        start, periods: The season's first day and its length, which due dates need.
        elapsed: How many of its periods are over.
        period_days: The length of a period.
        columns: The header of any field whose column is not found by its name.
        date_order: "dmy", "mdy" or "ymd", where the dates do not show it.
        launch: How many periods late each product goes on sale. Until then it needs no row.

    Example:
        >>> import jaxorder as jo
        >>> stock = jo.tables.read_stock("examples/season/stock-week-2.csv", ["00412", "00413"])
        >>> stock.on_hand.tolist(), stock.on_order.tolist()
        ([819.0, 689.0], [0.0, 0.0])
    """
    skus = [str(sku) for sku in skus]
    day = None if start is None else day_of(str(start), date_order)
    if start is not None and day is None:
        raise InputError(f"--start {start} is not a date such as 2026-03-31.")
    cells = read_sheet(source, sheet=sheet, decimal=decimal, keep=set(skus))
    file = Joined(cells, list(skus), columns or {})
    key, headers = _key(file), _stock_columns(file)
    _, product, others = product_rows(file, key, known=True)
    rows = np.flatnonzero(product >= 0)
    unlaunched = np.flatnonzero(np.greater_equal([] if launch is None else launch, elapsed))
    _refuse_missing_products(file, key, np.append(product, unlaunched))
    for why, some in others.items():
        stated = file.sheet.parse([headers["on_hand"]], unused=True).values[some]
        leave_out(file, some, stated, why)
    product, due = product[rows], take(file, "due")
    held, coming, owed = _numbers(file, key, headers, rows, product)
    counted, place = _places(file, key, rows, product, held, due)
    _warn_of_unsellable(file, key, rows, held)
    coming = _still_open(file, rows, coming)
    _warn_of_repeated_orders(file, key, rows, coming)

    by_period, all_open = None, np.bincount(product, coming, len(skus))
    if due is not None and (dated := (coming > 0) & _is_filled(file, due)[rows]).any():
        days = _due_days(file, due, rows[dated], Conventions(date_order))
        if day is None or periods is None:
            file.warn(
                f"open orders are due as late as {as_date(days.max())} by {quoted([due])}, but "
                "the season's dates are not known, so all were counted. Give its first day with "
                "--start."
            )
        else:
            today, left = day + elapsed * period_days, max(periods - elapsed, 0)
            wait = np.floor((days - today) / period_days).astype(int)
            coming[dated] *= _in_time(
                file, due, rows[dated], coming[dated], today - days, wait >= left
            )
            by_period = np.zeros((max(left, 1), len(skus)))
            np.add.at(by_period, (wait.clip(0, len(by_period) - 1), product[dated]), coming[dated])
    net = np.nan_to_num(held) * counted - owed * _once(place, owed)
    on_hand, on_order = (np.bincount(product, each, len(skus)) for each in (net, coming))
    _warn_of_unused(file, headers)
    account_for_columns(file, warn=False)
    return Stock(
        on_hand,
        on_order,
        [*file.sheet.notes, *file.notes],
        file.warnings,
        by_period,
        all_open - on_order,
    )


def _is_filled(file: Joined, header: str) -> Marks:
    file.sheet = file.sheet.blanked([header], [*_NOT_STOCKED, "TBC", "TBD", "tbc", "tbd", "NaT"])
    return (file.sheet.text(header) != "").to_numpy()


def _in_time(
    file: Joined, header: str, rows: Index, units: PerRow, overdue: PerRow, too_late: Marks
) -> Marks:
    """Which open orders can still be sold this season, given by how many days each is `overdue`."""
    lapsed, due = overdue > _LONG_OVERDUE, quoted([header])
    mistyped = too_late & (overdue < -_YEAR)
    after = too_late & ~mistyped
    leave_out(file, rows[after], units[after], f"{due} is after the season")
    why = f"{due} is over a year away. Check the date"
    leave_out(file, rows[mistyped], units[mistyped], why, warn=True)
    why = f"{due} is over {_LONG_OVERDUE} days ago. If they will still come, give a new date"
    leave_out(file, rows[lapsed], units[lapsed], why, warn=True)
    if slipped := units[(overdue > 0) & ~lapsed].sum():
        file.note(f"took {amount(slipped)} that are a little overdue to be about to arrive.")
    return ~(too_late | lapsed)


def _key(file: Joined) -> Key:
    found, chosen = sku_columns(file, "stock_sku")
    if not found:
        raise file.error(
            f"none of {quoted(file.sheet.headers)} names the skus. Give --column stock_sku=HEADER."
        )
    file.sheet, warnings = only_products(file.sheet, found[0], set(file.skus))
    file.warnings += warnings
    return key_of_table(file, found, chosen)


def _stock_columns(file: Joined) -> dict[str, str]:
    """The header of each of the fields on_hand, on_order and backorders that has one."""
    chosen = {field: file.columns[field] for field in STOCK if field in file.columns}
    headers, problems = match_columns(file.sheet.name, file.free, STOCK, chosen)
    if problems:
        raise InputError(*problems.values())
    if "on_hand" not in headers:
        # A file that is known to hold stock needs no word for it.
        plain = [each for each in file.free if normalise(each) in ("available", "in_stock")]
        plain = plain or usual([each for each in file.free if "order" not in each.lower()], "value")
        if len(plain) != 1 or normalise(plain[0]) not in (
            "available",
            "in_stock",
            "qty",
            "quantity",
            "units",
        ):
            raise file.error(
                f"there is no column on_hand. Add one, or name one of {quoted(file.free)} with "
                '--column on_hand="HEADER".'
            )
        headers["on_hand"] = plain[0]
    file.taken |= {header: field for field, header in headers.items()}
    return headers


def _refuse_missing_products(file: Joined, key: Key, product: Index) -> None:
    if len(np.unique(product[product >= 0])) < len(file.skus):
        names = file.sheet.text(key.header).unique(maintain_order=True)
        file.match([name for name in names if name], "row")
        missing = [file.skus[at] for at in np.setdiff1d(np.arange(len(file.skus)), product)]
        raise file.error(f"there is only a total for {quoted(missing)}. Give each its own row.")


def _numbers(
    file: Joined, key: Key, headers: dict[str, str], rows: Index, product: Index
) -> tuple[PerRow, PerRow, PerRow]:
    """Each row's stock, which is NaN if it is blank, its open orders and what it owes."""
    stocked = ~file.sheet.text(headers["on_hand"]).is_in(_NOT_STOCKED[:3]).to_numpy()[rows]
    file.sheet = file.sheet.blanked(headers.values(), _NOT_STOCKED)
    values = file.numbers(list(headers.values()), rows, key.header, may_be_blank=True)
    values = values * in_single_units(file, rows, product)[:, None]
    found = dict(zip(headers, values.T, strict=True))
    held = np.where(stocked, found["on_hand"], 0)
    coming, owed = (np.nan_to_num(found.get(name, np.zeros(len(rows)))) for name in STOCK[1:])
    never = (np.bincount(product, ~np.isnan(held)) == 0)[product]
    for field, wrong, complaint in (
        ("on_hand", never, "the cell is blank. Fill it in, with 0 if there is no stock."),
        ("on_order", coming < 0, "is below 0. Give the units that are still to arrive."),
    ):
        if wrong.any():
            skus = file.sheet.text(key.header)
            where = (file.sheet.locate(row, headers[field], skus) for row in rows[wrong].tolist())
            raise InputError(
                *(f"{each}: {complaint}" for each, _ in zip(where, range(21), strict=False))
            )
    return held, coming, owed


def _places(
    file: Joined, key: Key, rows: Index, product: Index, held: PerRow, due: str | None
) -> tuple[np.ndarray, Index]:
    """Which rows' stock counts, and each row's product and location as one number.

    A product may have a row for each location, whose stocks add up, and a row for each open order,
    which all repeat one stock.
    """

    def spoken(pattern: re.Pattern[str]) -> list[str]:
        return [each for each in file.free if pattern.fullmatch(normalise(each).replace("_", " "))]

    def combined(headers: list[str]) -> Index:
        columns = [pl.Series(product), *(file.sheet.text(each).gather(rows) for each in headers)]
        return (
            pl.DataFrame({str(at): each for at, each in enumerate(columns)}).hash_rows().to_numpy()
        )

    locations, orders = spoken(_PLACES), spoken(_ORDERS)
    file.taken |= dict.fromkeys(locations, "location") | dict.fromkeys(orders, "order")
    place = combined([*key.added, *locations])
    file.refuse_repeats(
        combined([*key.added, *locations, *orders, *filter(None, [due])]),
        rows,
        product,
        "If they are of different days, keep only the latest. Otherwise remove one, or tell them "
        "apart by a column location or a column due.",
    )
    counted = _once(place, held)
    if len(np.unique(place[counted])) < counted.sum():
        again = np.flatnonzero(counted)
        file.refuse_repeats(
            place[again],
            rows[again],
            product[again],
            "Its stock differs there. Give it once, or tell the two apart by a column location.",
        )
    if (repeated := ~counted & (np.nan_to_num(held) != 0)).any():
        leave_out(
            file, rows[repeated], held[repeated], "a stock that is repeated beside each open order"
        )
    return counted, place


def _once(place: Index, units: PerRow) -> np.ndarray:
    """The first of a place's rows that state the same units. A 0 or a blank states none."""
    frame = pl.DataFrame({"place": place, "units": units})
    first = frame.select(pl.struct(pl.all()).is_first_distinct()).to_series().to_numpy()
    return first & (np.nan_to_num(units) != 0)


def _still_open(file: Joined, rows: Index, coming: PerRow) -> PerRow:
    """The open orders, without those whose status says that they will not come."""
    kind, said = read_statuses(file, rows, warn=False)
    for header in [header for header, role in file.taken.items() if role == "status"]:
        text = file.sheet.text(header).gather(rows)
        leave = text.str.contains(_CLOSED).to_numpy() & (coming > 0)
        leave_out(file, rows[leave], coming[leave], f"closed, by {quoted([header])}")
        coming = coming * ~leave
    gone = (kind == Kind.CANCELLED) & (coming > 0)
    why = f"cancelled or not yet placed, as {' or '.join(said[Kind.CANCELLED])}"
    leave_out(file, rows[gone], coming[gone], why)
    return coming * ~gone


def _warn_of_repeated_orders(file: Joined, key: Key, rows: Index, coming: PerRow) -> None:
    """One order may be split between locations, or be repeated in full beside each."""
    orders = [header for header, role in file.taken.items() if role == "order"]
    located = [*key.added, *(each for each, role in file.taken.items() if role == "location")]
    if not (orders and any(is_place(each) or file.taken[each] for each in located)):
        return
    sizes = [each for each in key.added if not is_place(each)]
    columns = [file.sheet.text(each).gather(rows) for each in (key.header, *sizes, *orders)]
    frame = pl.DataFrame({str(at): each for at, each in enumerate([*columns, coming])})
    named_order = (columns[-1] != "").to_numpy()
    if (again := frame.is_duplicated().to_numpy() & named_order & (coming > 0)).any():
        file.warn(
            f"{file.sheet.line(int(rows[again][0]))}: one order has the same units at several "
            "locations, and all were counted. If that is its whole quantity, give it once."
        )


def _due_days(file: Joined, header: str, rows: Index, conventions: Conventions) -> PerRow:
    _, label, times = labelled(file, header, rows, conventions)
    if (days := moments(times)) is None:
        raise file.error(
            f"{quoted([header])} does not hold dates with a year. Write them as 2026-03-31."
        )
    return np.floor(days)[label]


def _warn_of_unsellable(file: Joined, key: Key, rows: Index, held: PerRow) -> None:
    located = [header for header, role in file.taken.items() if role == "location"]
    described = [each for each in file.free if re.search("(?i)status|condition|disposition", each)]
    for header in (*key.added, *located, *described):
        text = file.sheet.text(header).gather(rows)
        if (odd := text.str.contains(_UNSELLABLE).to_numpy() & (held > 0)).any():
            file.warn(
                f"counted {amount(held[odd].sum())} as stock where {quoted([header])} is "
                f"{quoted(text.filter(odd).unique().sort().to_list(), most=3)}. If they cannot be "
                "sold now, remove those rows."
            )


def _warn_of_unused(file: Joined, headers: dict[str, str]) -> None:
    """Warn of columns that may hold stock which is promised or on its way, or its dates."""
    for header in dict.fromkeys(file.free):
        cells = file.sheet.columns[file.sheet.headers.index(header)].text().drop_nulls()
        empty = cells.str.contains(r"^0*[.,]?0*$").all()
        if not empty and (remedy := _use_for(file, header, headers)):
            file.warn(f"the column {quoted([header])} was ignored. {remedy}")


def _use_for(file: Joined, header: str, headers: dict[str, str]) -> str | None:
    """Advice on a column that was not read, or None if it cannot matter."""
    words, numeric = normalise(header).replace("_", " "), file.sheet.holds_numbers(header)
    arrival = re.search(r"\b(?:due|eta|arriv\w*|expected|deliver\w*)\b", words)
    other_date = " date" in words and "due" not in file.taken.values() and not _PAST.search(words)
    if "on_order" in headers and (arrival or other_date) and not named([header], "due in"):
        if numeric and "week" in words:
            return "If it says when open orders arrive, give their dates in a column due."
        return f'If it says when open orders arrive, give --column due="{header}".'
    if not (numeric and _HELD_BACK.search(words)):
        return None
    coming = re.search(r"transit|incoming|inbound|open|order(?:ed)?\b|due|po qty|bestellt", words)
    field = "on_order" if coming and not re.search("(?:back|pre) ?order", words) else "backorders"
    # What is available, or can be fulfilled, is net of reservations already.
    net = field == "backorders" and re.search("(?i)availab|fulfil", headers["on_hand"])
    if re.search("received|on ?hand", words) or field in headers or net:
        return f"Check that {quoted([*headers.values()])} allow for it."
    if field == "on_order" and any("received" in each.lower() for each in file.free):
        return "Give the units that are still to arrive in a column on_order."
    return f'If it holds {field}, give --column {field}="{header}".'
