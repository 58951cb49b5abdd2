"""Purchase orders: a sheet for each supplier, with only what a supplier may see."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from jaxorder.tables.files.headers import candidates, normalise, variants
from jaxorder.tables.products.rules import numbered
from jaxorder.tables.sheets import Workbook

EACH_SUPPLIER = "{supplier}"
"""In the name of a file, this asks for a workbook for each supplier."""

# The table's own columns that say what a product is. Any other may hold a margin or a remark.
_DESCRIBES = re.compile(
    r"(?:(?:product|item|style|article|short|long)_)?(?:description|desc|name|title)|product|item|"
    r"bezeichnung"
)
_IDENTIFIES = re.compile(
    r"ean(?:_?13)?|upc|gtin|bar_?code|fabric|material|composition|"
    r"(?:supplier|vendor|manufacturer)_(?:sku|ref|reference|style|item|article|part)(?:_\w+)?"
)
_FIGURES = {
    "prepack": "Each pack holds",
    "pack_size": "Units per pack",
    "packs": "Packs",
    "units": "Units",
}
_FIGURES |= {"unit_cost": "Unit cost", "spend": "Value"}
_NO_SUPPLIER, _LONGEST_NAME = "No supplier", 31


def encode_purchase_orders(
    path: Path,
    rows: pl.DataFrame,
    suppliers: Sequence[str] | None,
    heading: Sequence[str],
    period: str,
) -> dict[Path, bytes]:
    """The workbook at `path`, or one for each supplier if its name asks for that.

    Args:
        rows: Order lines as they are written, with the quantity under "units". Those with none are
            left out, and so is a supplier who has no others.
        heading: Lines for the top of each sheet, such as "First buy". They may hold {supplier}.
        period: What one is called, such as "week".
    """
    shown = _shown(rows, period)
    names, index = numbered(list(suppliers or [""] * len(rows)))
    ordered = (rows["units"] > 0).to_numpy()
    orders = {name: shown.filter(ordered & (index == at)) for at, name in enumerate(names)}
    orders = {name: _without_blanks(own) for name, own in sorted(orders.items()) if len(own)}
    labels = [name or (_NO_SUPPLIER if suppliers else "Order") for name in orders]
    sheets = list(zip(_distinct(labels), orders.items(), strict=True))
    books = {path: sheets}
    if EACH_SUPPLIER in path.name:
        books = {path.with_name(path.name.replace(EACH_SUPPLIER, x[0])): [x] for x in sheets}
    found = {}
    for place, own_sheets in books.items():
        file = io.BytesIO()
        with Workbook(file) as book:
            for title, (supplier, lines) in own_sheets or [("Order", ("", shown.clear()))]:
                _write_order(book, title, supplier, heading, lines)
        found[place] = file.getvalue()
    return found


def describing(headers: Iterable[str]) -> list[str]:
    """Those of a table's own columns that give a product's name in words."""
    return [each for each in headers if _DESCRIBES.fullmatch(normalise(each))]


def _shown(rows: pl.DataFrame, period: str) -> pl.DataFrame:
    """The columns for a supplier, under the headers that they see."""
    texts = [name for name, kind in rows.schema.items() if kind == pl.String and name != "sku"]
    known = {*variants(texts), *(x for each in ("style", "group") for x in candidates(texts, each))}
    names = rows.columns[: rows.columns.index("units")]  # a name's parts, whatever their headers
    known |= {*names, *describing(texts)}
    described = [x for x in texts if x in known or _IDENTIFIES.fullmatch(normalise(x))]
    figures = _FIGURES | {"delivery_date": "Delivery", "delivery_period": f"Delivery {period}"}
    if (rows["pack_size"] == 1).all():
        figures = {name: title for name, title in figures.items() if not name.startswith("pack")}
    titles = {"sku": "SKU"} | {x: x[:1].upper() + x[1:] for x in described} | figures
    titles = {name: title for name, title in titles.items() if name in rows.columns}
    distinct = _distinct(list(titles.values()), tidy=False)
    return rows.select(pl.col(x).alias(title) for x, title in zip(titles, distinct, strict=True))


def _without_blanks(lines: pl.DataFrame) -> pl.DataFrame:
    return lines.drop(x.name for x in lines if x.dtype == pl.String and (x == "").all())


def _distinct(names: Sequence[str], tidy: bool = True) -> Iterator[str]:
    """Names that differ in more than their case. `tidy` ones can name a sheet and a file."""
    taken = {"history"} if tidy else set()  # which Excel keeps for itself
    for name in names:
        if tidy:
            name = " ".join(re.sub(r'[\[\]:*?/\\<>|"\x00-\x1f]', " ", name).split())
            name = name[:_LONGEST_NAME].strip("'. ") or "Supplier"
        found, number = name, 1
        while found.casefold() in taken:
            number += 1
            found = f"{name[: _LONGEST_NAME - 6]} ({number})"
        taken.add(found.casefold())
        yield found


def _write_order(
    book: Workbook, title: str, supplier: str, heading: Sequence[str], lines: Any
) -> None:
    from xlsxwriter.utility import xl_range

    money = dict.fromkeys(("Unit cost", "Value"), "#,##0.00##")
    # Part of a pack, in a plan that was edited, must not be shown as a whole one.
    counts = [name for name in ("Packs", "Units") if name in lines.columns]
    formats = {x: "#,##0.00" if (lines[x] % 1 > 0).any() else "#,##0" for x in counts} | money
    texts = [each.replace(EACH_SUPPLIER, supplier) for each in heading]
    texts += [] if len(lines) else ["Nothing is ordered."]
    sheet = book.add_table(title, lines, top := len(texts) + 2, formats, ruled=True)
    name = f"Purchase order: {supplier}" if supplier else "Purchase order"
    book.write(sheet, 0, 0, name, bold=True, font_size=14)
    for row, text in enumerate(texts, 1):
        book.write(sheet, row, 0, text)
    last, style = top + len(lines), {"bold": True, "top": 1}
    for at, name in enumerate(lines.columns if len(lines) else ()):
        if name in ("Units", "Value"):
            total = f"=SUM({xl_range(top + 1, at, last, at)})"
            look = book.format(num_format=formats[name], **style)
            sheet.write_formula(last + 1, at, total, look, round(lines[name].sum(), 2))
        else:
            book.write(sheet, last + 1, at, None if at else "Total", **style)
    sheet.hide_gridlines(2)
    sheet.set_start_page(1)
    sheet.set_footer("&CPage &P")
