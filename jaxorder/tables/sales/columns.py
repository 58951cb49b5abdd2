"""Which columns of a file of sales or stock play which part."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
import polars as pl

from jaxorder.tables.files.cells import Column
from jaxorder.tables.files.headers import candidates, is_period, named, normalise, quoted
from jaxorder.tables.files.limits import MOST_COLUMNS
from jaxorder.tables.files.money import names_money
from jaxorder.tables.forecasts.joined import ROLES, Index, Joined
from jaxorder.tables.periods.labels import Label, readings, unit_of
from jaxorder.tables.periods.stamps import split_stamps
from jaxorder.tables.products.names import chosen_parts, places

# Each field's usual headers, in groups. The first group of which a file has a header is taken.
_HEADERS = {
    "value": (
        "net quantity, net items sold, net qty, net units, net units sold, net quantity sold",
        "quantity sold, items sold, lineitem quantity, qty sold",
        "sold, units, units sold, quantity, qty",
        "demand, y, target",
        "sales qty, sales quantity, sales units, unit sales, sold qty, sold quantity, sold units, "
        "quantity purchased, item quantity, product quantity, pcs, pieces, menge, anzahl, absatz, "
        "stück, quantité, quantite, cantidad, quantità, aantal",
        "quantity ordered, ordered quantity, qty ordered, ordered qty, order qty, order quantity, "
        "units ordered, ordered units",
        "quantity shipped, shipped quantity, qty shipped, shipped qty, units shipped, "
        "qty invoiced, invoiced quantity, qty delivered, billed quantity, quantity (- refund)",
        "sales, value",  # which are as often money
    ),
    "period": (
        "created at, order date, posting date, invoice date, sale date",
        ", ".join(ROLES["period"]),
        "purchase date, transaction date, sales date, sold at, date time, date created, created, "
        "created on, ordered at, order created at, document date, processed at, paid at, "
        "bestelldatum, rechnungsdatum, data",
    ),
    "year": ("year, yr, fiscal year, fy, iso year, calendar year, jahr, année, año, anno, jaar",),
    "season": ("season, season code, season name, collection, saison, temporada",),
    "launch": ("launch, launch date, release, release date, start date, on sale date, launched",),
    "bought": (
        "bought, units bought, buy, buy qty, buy quantity, first order, initial order, "
        "initial buy, purchased, units purchased",
    ),
    "stock": (
        "stock, closing stock, ending stock, end stock, stock on hand, on hand, inventory, "
        "ending inventory, closing inventory",
    ),
    "sold_out": ("sold out, stockout, out of stock, oos, is sold out, is out of stock",),
    "in_stock": ("in stock, is in stock, is available, available, availability, on shelf",),
    "returns": (),  # only by choice, since the units may be net of them already
    "unit": ("uom, unit of measure, unit of measure code, unit, sales unit, sales uom, einheit",),
    "conversion": (
        "uom conversion factor, conversion factor, conversion, qty per unit of measure, "
        "units per uom, qty per uom, unit factor",
    ),
    "base_units": (
        "stock qty, qty as per stock uom, qty in stock uom, base quantity, base qty, "
        "quantity (base), base units",
    ),
    "order_id": (
        "order id, order number, order no, order name, order reference, amazon order id, "
        "invoice no, invoice number, invoice id, invoice, receipt no, receipt number, document no, "
        "voucher no",
        "transaction id",
    ),
    "line_id": (
        "line id, lineitem id, order line id, order item id, sale id, entry no, row id",
        "id",
    ),
    "due": (
        "due, due date, due on, eta, expected arrival, expected date, expected delivery, arrival, "
        "arrival date, delivery date, expected delivery date, expected arrival date, expected, "
        "expected receipt date, estimated arrival, receipt date, required by, schedule date, "
        "scheduled date, promised date, liefertermin",
    ),
}
SALES_FIELDS = (
    *("sales_sku", "stock_sku", "year", "status", "returns", "unit", "conversion", "sold_out"),
    *("in_stock", "due"),
)
"""The fields of `columns` that only files of sales or stock have."""

_SHOP_SKUS = ("lineitem_sku", "product_variant_sku")
_OTHER_SKUS = ("row_labels", "material", "artikel", "artikelnummer", "référence", "referencia")
_MISSING = ["NA", "N/A", "n/a", "NaN", "nan", "null", "NULL"]  # as R and pandas write a blank
# Words in the header of a column that could change how many units a row stands for.
_CHANGES_UNITS = re.compile(
    r"\b(?:cancel\w*|void\w*|refund\w*|returns?|returned|uom|unit of measure|conversion|packs?|"
    r"cases?|box|boxes|cartons?|multiplier|qty|quantity|units|sold|demand|transfer\w*|"
    r"(?:out of|in) stock|stock ?outs?|oos|lost sales|back ?order\w*|duplicate\w*)\b"
)
_NOT_A_COUNT = re.compile(r"\b(?:total|price|cost|sold (?:at|to|by)|customer|policy|rate)\b")


def usual(headers: Sequence[str], field: str) -> list[str]:
    """Those of `headers` that are a field's usual ones."""
    for names in _usual_keys(field):
        if found := [header for header in headers if _key(header) in names]:
            return found
    return []


def take(file: Joined, field: str, found: Sequence[str] | None = None) -> str | None:
    """The column that was chosen for a field, or else the one `found`, or one with a usual name."""
    role = field.removeprefix("history_")
    if known := [header for header, taken in file.taken.items() if taken == role]:
        return known[0]
    if (wanted := file.columns.get(field)) is not None:
        chosen = named(file.sheet.headers, wanted)
        # A choice for a field that the product table has too may have been made for that alone.
        if not chosen and (field in _HEADERS or field != role or field in SALES_FIELDS):
            raise file.error(
                f'there is no column "{wanted}" to take for {field}. '
                f"Choose from {quoted(file.free)}."
            )
        found = chosen or found
    if found is None:
        found = usual(unclaimed(file), field)
    if len(found) > 1:
        raise file.error(
            f"{quoted(found)} could each be the {field}. "
            f'Choose one, as in --column {field}="{found[0]}".'
        )
    file.taken.update(dict.fromkeys(found, role))
    return found[0] if found else None


def unclaimed(file: Joined) -> list[str]:
    """The headers that are neither taken nor chosen for some field."""
    claimed = {each for wanted in file.columns.values() for each in named(file.free, wanted)}
    return [header for header in file.free if header not in claimed]


def sku_columns(file: Joined, own_field: str) -> tuple[list[str], bool]:
    """The columns that name a row's product, if any do, and whether the user chose just those.

    Args:
        own_field: The field of `columns` for this file alone. `sku` may be the product table's.
    """
    headers = file.sheet.headers
    for field in (own_field, "sku"):
        if (wanted := file.columns.get(field)) is None:
            continue
        if parts := chosen_parts(headers, wanted):
            return parts, True
        if found := named(headers, wanted):
            return found[:1], field == own_field
        if field == own_field:
            raise file.error(
                f'there is no column "{wanted}" to take for {field}. Choose from {quoted(headers)}.'
            )
    shops = [header for header in headers if normalise(header) in _SHOP_SKUS]
    found = shops or candidates(headers, "sku")
    if not file.skus:
        return found or [each for each in headers if normalise(each) in _OTHER_SKUS], False
    if (places(headers, file.skus) >= 0).any() or any(_holds_skus(file, each) for each in found):
        return found, False
    # Skus that are numbers could as well be units or weeks, so there only the header counts.
    coded = not all(sku.isdigit() for sku in file.skus)
    others = [each for each in headers if coded or normalise(each) in _OTHER_SKUS]
    return [*found, *(each for each in others if _holds_skus(file, each))], False


def period_column(file: Joined) -> str | None:
    """The column that gives each row's period, which is made of several where they each give part.

    A column of whole dates comes first. Years, months, weeks and days are otherwise put together.
    """
    if parts := chosen_parts(file.sheet.headers, file.columns.get("period", "")):
        found = [header for header in parts if header not in usual(parts, "year")]
    elif "period" in file.columns:
        found = [take(file, "period") or ""]
    else:
        free = unclaimed(file)
        spoken = [each for each in free if is_period(each) and _first_label(file, each)]
        found = usual(free, "period") or spoken
        if found and not any(_is_date(file, header) for header in found):
            found = list(dict.fromkeys([*found, *(each for each in spoken if unit_of(each))]))
    if dates := [header for header in found if _is_date(file, header)]:
        # Beside the day itself, a file may give the first day of its week or its month.
        days = [header for header in dates if unit_of(header) in ("", "day")] or dates
        if len(days) > 1 and "period" not in file.columns:
            return take(file, "period", days)
        file.taken[days[0]] = "period"
        return days[0]
    return _put_together(file, found) if found else None


def numbers(
    file: Joined, headers: list[str], rows: Index, sku: str | None = None, units: bool = True
) -> np.ndarray:
    """Some rows' numbers, which are NaN where a cell is blank or says that it is missing."""
    file.sheet = file.sheet.blanked(headers, _MISSING)
    return file.numbers(headers, rows, sku, may_be_blank=True, units=units)


def account_for_columns(file: Joined, warn: bool = True) -> None:
    """Say which columns were taken and which not, and warn of any that could change the units."""
    taken = [f"{quoted([header])} as {role}" for header, role in file.taken.items() if role]
    ignored = f" Ignored {quoted(file.free)}." if file.free else ""
    if taken:
        file.notes.insert(0, f"{file.sheet.name}: took {', '.join(taken)}.{ignored}")
    for header in dict.fromkeys(file.free) if warn else ():
        words = normalise(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)).replace("_", " ")
        if not _CHANGES_UNITS.search(words) or _NOT_A_COUNT.search(words):
            continue
        cells = file.sheet.columns[file.sheet.headers.index(header)].text().drop_nulls()
        if cells.str.contains(r"(?i)^(?:0*[.,]?0*|no|false)$").all():
            continue
        remedy = "Check that the units allow for it."
        if re.search("return|refund|cancel", words) and not names_money(header):
            remedy = f'If it holds units to take off, give --column returns="{header}".'
        file.warn(
            f"the column {quoted([header])} could change the units, and was not used. {remedy}"
        )


def _holds_skus(file: Joined, header: str) -> bool:
    if file.sheet.headers.count(header) > 1:
        return False
    return bool((places(file.sheet.text(header).unique().to_list(), file.skus) >= 0).any())


@cache
def _usual_keys(field: str) -> list[set[str]]:
    return [{_key(name) for name in names.split(", ")} for names in _HEADERS[field]]


@lru_cache(maxsize=MOST_COLUMNS)
def _key(header: str) -> str:
    return normalise(header).removesuffix("_utc").replace("_", "")


def _first_label(file: Joined, header: str) -> Label | None:
    """A reading of one of a column's first labels, by which the whole column is judged."""
    if file.sheet.headers.count(header) > 1:
        return None
    cells = file.sheet.columns[file.sheet.headers.index(header)].text().drop_nulls().head(20)
    found = (readings(each, unit_of(header)) for each in split_stamps(cells).date)
    return next((next(iter(each.values())) for each in found if each), None)


def _is_date(file: Joined, header: str) -> bool:
    label = _first_label(file, header)
    return label is not None and label.unit == "date" and label.year is not None


def _put_together(file: Joined, headers: list[str]) -> str | None:
    """The one column of periods that several give together, with the year if that has its own."""
    labels = {header: _first_label(file, header) for header in headers}
    units = {label.unit or "period": header for header, label in labels.items() if label}
    if len(units) < sum(label is not None for label in labels.values()) or not units:
        return take(file, "period", headers)  # which refuses several, and takes one to be refused
    finest = next(
        each for each in ("date", "day", "week", "month", "period", "quarter") if each in units
    )
    if finest == "day" and "month" not in units and "week" in units:  # a day of the week
        finest = "week"
    parts, label = [units[finest]], labels[units[finest]]
    counts = file.sheet.text(parts[0]).str.extract(r"(\d+)\D*$").cast(pl.Int64, strict=False)
    highest = int(counts.fill_null(0).max())  # type: ignore[arg-type]
    assert label is not None
    # Days and weeks may start again in each month.
    if label.year is None and (finest == "day" or (finest == "week" and highest <= 6)):
        parts = [*(units[each] for each in ("month", "period") if each in units), *parts][-2:]
    year = _year_column(file) if label.year is None and highest <= 53 else None
    if len(parts) == 1 and year is None:
        file.taken[parts[0]] = "period"
        return parts[0]
    words = []
    for header in parts:
        text, unit = file.sheet.text(header), unit_of(header) or "period"
        words.append(text.str.replace(r"^(\d+)$", f"{unit} ${{1}}").replace("", None))
    if year is not None:
        years = file.sheet.text(year).replace("", None).str.replace(r"^(\d{4})[/-]\d+$", "${1}")
        if re.search(r"(?i)fiscal|^fy", year) or years.str.contains("(?i)^fy").any():
            if words[0].str.contains(r"(?i)^[a-z]{3,}\.?$").any():
                raise file.error(
                    f"the fiscal years of {quoted([year])} do not say in which calendar year a "
                    f"month lies. Number {quoted(parts[:1])} from 1 for the fiscal year's first."
                )
            years = "FY" + years.str.replace(r"(?i)^fy ?", "")
        words = [words[0] + "/" + years] if finest == "date" else [years, *words]
        parts = [year, *parts]
    whole = pl.select(pl.concat_str(*map(pl.lit, words), separator=" ")).to_series()
    file.sheet = file.sheet.with_column(header := "+".join(parts), Column(whole))
    file.taken |= dict.fromkeys(parts, "") | {header: "period"}
    return header


def _year_column(file: Joined) -> str | None:
    """A column of years, unless it only repeats what a column of seasons says."""
    season = next((header for header, role in file.taken.items() if role == "season"), None)
    year = take(file, "year")
    if year is not None and season is not None:
        pairs = pl.DataFrame([file.sheet.text(season), file.sheet.text(year).alias(f"{season} ")])
        if pairs.n_unique() == pairs[season].n_unique():
            return None
    return year
