"""From what rows state to units sold: status, returns, units of measure, repeats and stockouts."""

import re

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from jaxorder.tables.files.cells import numbered
from jaxorder.tables.files.headers import normalise, quoted
from jaxorder.tables.files.numerals import read_numerals
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.sales.columns import numbers, take, unclaimed, usual
from jaxorder.tables.sales.status import NO, YES, Kind, few_values, order_column, read_statuses

Units = Float[np.ndarray, "rows columns"]
Marks = Bool[np.ndarray, " rows"]

_WHY = {
    Kind.CANCELLED: "cancelled",
    Kind.OTHER: "not sold",
    Kind.REFUNDED: "refunded",
}
_AMOUNT = re.compile(
    r"(?:(?:line|net|gross|item|product) )?(?:total|amount|sales|revenue)(?: sales)?"
)
_SINGLE = re.compile(
    r"|ea|each|units?|nos?|pcs?|pce|pieces?|items?|pairs?|pr|sets?|st|stk|stück|1|single"
)
_BULK = re.compile(
    r"(?:(?:box|case|pack|carton|ctn|bx|cs|pk)(?: of)? ?x? ?(\d+)|(\d+) ?(?:pack|pk))"
)


def leave_out(file: Joined, rows: Index, units: np.ndarray, why: str, warn: bool = False) -> None:
    """Count the units of some rows in a note, or in a warning, and say `why` they are left out."""
    if len(rows):
        count, where = len(np.unique(rows)), file.sheet.line(int(rows.min()))
        where = f"{count:,} rows, from {where}" if count > 1 else where
        text = f"left out {amount(np.nansum(abs(units)))} in {where}: {why}."
        (file.warn if warn else file.note)(text)


def amount(units: float) -> str:
    return f"{units:,.2f}".rstrip("0").rstrip(".") + (" unit" if units == 1 else " units")


def net_of_status(file: Joined, rows: Index, units: Units) -> tuple[Units, Marks]:
    """The units with returns below 0, and which rows count at all."""
    kind, said = read_statuses(file, rows)
    total, paid_back = np.nansum(units, axis=1), _paid_back(file, rows)
    sales = total[kind == Kind.SALE]
    if np.sum(sales < 0) > 4 * np.sum(sales > 0):
        file.warn("its sales are below 0, as in a stock ledger, so every sign was turned round.")
        units, total = -units, -total
    kind[(kind == Kind.REFUNDED) & paid_back[1]] = Kind.RETURN
    counted = np.ones(len(rows), bool)
    for each, why in _WHY.items():
        own = kind == each
        # Rows that are all below 0 reverse earlier ones, which still stand in the file.
        reversals = each != Kind.OTHER and (total[own] < 0).any() and not (total[own] > 0).any()
        if own.any() and not reversals:
            leave_out(file, rows[own], units[own], f"{why}, as {' or '.join(said[each])}")
            counted &= ~own
    returns = kind == Kind.RETURN
    if returns.any():
        units = np.where(returns[:, None], -abs(units), units)
        reasons = " or ".join(said[Kind.RETURN] or said[Kind.REFUNDED])
        file.note(f"took off {amount(-np.nansum(units[returns]))} of returns, where {reasons}.")
    if (odd := paid_back[1] & counted & ~returns & (total > 0)).any():
        file.warn(
            f"{quoted([paid_back[0]])} is below 0 in {odd.sum():,} rows with units above 0, from "
            f"{file.sheet.line(int(rows[odd][0]))}. If they are returns, put their units below 0."
        )
    if (header := take(file, "returns")) is not None:
        if units.shape[1] > 1:
            raise file.error(
                f"{quoted([header])} does not say in which period the returns fell. Take them off "
                "the periods' units, and leave out --column returns."
            )
        back = abs(np.nan_to_num(numbers(file, [header], rows))) * counted[:, None]
        file.note(f"took off {amount(back.sum())} of {quoted([header])}.")
        units = units - back
    return units, counted


def in_single_units(file: Joined, rows: Index, product: Index) -> Float[np.ndarray, " rows"]:
    """How many of a product's own units one of each row's is, where some rows count boxes."""
    measure = take(file, "unit", usual(unclaimed(file), "unit")[:1])
    if (header := take(file, "conversion")) is not None:
        factor = np.nan_to_num(numbers(file, [header], rows, units=False)[:, 0], nan=1)
        if (wrong := rows[factor <= 0]).size:
            raise file.row_error([(wrong[0], f', column "{header}": is not above 0. Correct it.')])
        return factor
    if measure is None:
        return np.ones(len(rows))
    names, index = numbered(file.sheet.text(measure).gather(rows))
    sizes = np.array([_size(name) for name in names])
    bulk = [name for name, size in zip(names, sizes, strict=True) if size != 1]
    # A product that is always counted in boxes may well be planned in boxes.
    kinds = np.where(sizes == 1, -1, np.arange(len(names)))[index]
    varies = np.bincount(np.unique(product * (len(names) + 1) + kinds + 1) // (len(names) + 1)) > 1
    mixed = varies[product]
    if (unknown := mixed & np.isnan(sizes[index])).any():
        row, name = rows[unknown][0], names[index[unknown][0]]
        text = (
            f', column "{measure}": {quoted([name])} is not the unit of this product\'s other '
            "rows. Add a column named conversion, with the single units in one of each row's."
        )
        raise file.row_error([(row, text)])
    if mixed.any():
        file.note(f"converted {quoted(bulk, most=5)} of {quoted([measure])} to single units.")
    if ((kinds >= 0) & ~mixed).any():
        file.warn(
            f"{quoted([measure])} has {quoted(bulk, most=5)}, each of which was counted as one "
            "unit where a product has no other. If not, add a column named conversion."
        )
    return np.where(mixed, sizes[index], 1)


def first_of_repeats(file: Joined, rows: Index, units: Units, same: list[Index]) -> Marks:
    """Which rows to keep, where an export lists a line twice.

    Only a line's own id proves that it does. Two orders of the same units on one day look alike.

    Args:
        same: The product and the period of each row.
    """
    ids, order = usual(file.free, "line_id")[:1], order_column(file)
    columns = [pl.Series(each) for each in (*same, units[:, 0])]
    # Ids that start again in each order, or that are the product's, tell few rows apart.
    if ids and (own := file.sheet.text(ids[0]).gather(rows)).n_unique() * 4 >= len(rows):
        file.taken[ids[0]] = "line"
        others = [file.sheet.text(order).gather(rows)] if order else []
        if normalise(ids[0]) == "id":  # which may be the order's
            others = [each.cells.gather(rows) for each in file.sheet.columns]
        keep = (_keys([own, *others, *columns]).is_first_distinct() | (own == "")).to_numpy()
        why = f"repeating an earlier row's {quoted(ids)}"
        leave_out(file, rows[~keep], units[~keep], why, warn=True)
        return keep
    whole = _keys([each.cells for each in file.sheet.columns]).gather(rows)
    again = ~whole.is_first_distinct().to_numpy() & (np.nan_to_num(units[:, 0]) != 0)
    if again.any() and (order or _beyond_chance(whole, again, same)):
        row = int(again.argmax())
        earlier = file.sheet.line(int(rows[(whole == whole[row]).arg_max()]))
        file.warn(
            f"{again.sum():,} rows with {amount(abs(units[again]).sum())} repeat an earlier row in "
            f"every column, as {file.sheet.line(int(rows[row]))} does {earlier}. All were counted. "
            "If they were exported twice, remove them."
        )
    return np.ones(len(rows), bool)


def warn_of_added_rows(file: Joined, rows: Index, product: Index, period: Index) -> None:
    """Warn of an unused column by whose every value each product and period has a row.

    Such rows are parts of the sales if the column names a channel, but not if it names a version.
    """
    headers = [each for each in unclaimed(file) if few_values(file, each)[1:]]
    keys = [pl.Series(product), pl.Series(period)]
    cells = _keys(keys).n_unique() if headers else 0
    for header in headers:
        values = file.sheet.text(header).gather(rows)
        count = values.n_unique()
        full = count > 1 and cells > 1 and len(rows) > 0.9 * cells * count
        if full and _keys([*keys, values]).n_unique() == len(rows):
            file.warn(
                f"added up the rows for {quoted(values.unique().sort().to_list(), most=4)} of "
                f"{quoted([header])}. If not all of them are sales, remove the others."
            )


def sold_out_marks(file: Joined, rows: Index, sku: str) -> Marks:
    """Which rows are marked as sold out, as not in stock, or as closing with no stock."""
    marks = np.zeros(len(rows), bool)
    for field, yes in (("sold_out", True), ("in_stock", False)):
        if (header := take(file, field, usual(unclaimed(file), field)[:1])) is None:
            continue
        names, index = numbered(file.sheet.text(header).gather(rows))
        answers = [_sold_out(name, yes) for name in names]
        if None in answers:
            row = rows[np.argmax(index == answers.index(None))]
            raise file.row_error(
                [(row, f', column "{header}": is neither yes nor no. Correct it.')]
            )
        marks |= np.array(answers, bool)[index]
    if (header := take(file, "stock")) is not None:
        marks |= numbers(file, [header], rows, sku)[:, 0] <= 0
    return marks


def warn_of_money(file: Joined, what: str, units: np.ndarray) -> None:
    """Amounts with two decimals are more often money than units."""
    sold = units[np.isfinite(units) & (units != 0)]
    cents = sold[sold % 1 != 0] * 100
    if len(cents) * 5 > len(sold) and np.allclose(cents, cents.round(), rtol=0, atol=1e-4):
        file.warn(
            f"{what} has cents, as money does, but was taken as units. If it is money, give the "
            "units instead."
        )


def _paid_back(file: Joined, rows: Index) -> tuple[str, Marks]:
    """The column of each row's money, if there is one, and where that is below 0."""
    for header in file.free:
        if _AMOUNT.fullmatch(normalise(header).replace("_", " ")):
            column = file.sheet.columns[file.sheet.headers.index(header)]
            money = read_numerals([column], len(file.sheet.rows))
            below = (np.fmin(money.point, money.comma) < 0)[rows, 0]
            return header, below & (below.mean() < 0.5)  # a ledger has every sale below 0
    return "", np.zeros(len(rows), bool)


def _size(measure: str) -> float:
    """The single units in a unit of measure, or NaN if its name does not say."""
    name = normalise(measure).replace("_", " ")
    if count := _BULK.fullmatch(name):
        return float(count[1] or count[2])
    return (
        1 if _SINGLE.fullmatch(name) else 12 if name in ("dozen", "dozens", "doz", "dz") else np.nan
    )


def _keys(columns: list[pl.Series]) -> pl.Series:
    return pl.DataFrame({str(at): each for at, each in enumerate(columns)}).hash_rows()


def _beyond_chance(whole: pl.Series, again: Marks, same: list[Index]) -> bool:
    """Whether rows that are alike are so by mistake, and not because small orders often are."""
    # A file with one row for each product and period has no other reason for a second.
    rows = pl.DataFrame({"row": whole, "product": same[0], "time": same[1]})
    copies = rows.group_by("row").agg(pl.len(), pl.first("product", "time"))
    if copies.n_unique(["product", "time"]) > 0.98 * len(copies) > 2 * again.sum():
        return True
    # Exports that overlap repeat every row of some periods, and equally often.
    even = copies.group_by("time").agg(rows=pl.len(), all=(pl.col("len") % 2 == 0).all())
    return even.filter("all")["rows"].sum() >= max(2, 0.02 * len(copies))


def _sold_out(cell: str, yes: bool) -> bool | None:
    """What a cell says, in a column where a yes means that it was or was not sold out."""
    words = normalise(cell).replace("_", "")
    if words in ("outofstock", "soldout", "oos", "unavailable", "notavailable", "out"):
        return True
    if words in ("", "instock", "available", "lowstock", "in"):
        return False
    if words in YES | NO:
        return (words in YES) == yes
    # A number of units in stock, or of days out of it.
    return (float(cell) > 0) == yes if re.fullmatch(r"-?\d+(\.\d+)?", cell) else None
