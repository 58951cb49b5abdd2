"""Purchase orders, as another library reads their workbooks."""

import datetime
import zipfile
from io import BytesIO
from pathlib import Path

import fastexcel
import polars as pl

from jaxorder.tables.purchases import encode_purchase_orders

SUPPLIERS = ["A/B: Mills [EU]", "history", "a/b: mills [eu]", "", "Idle", "A?B  Mills *EU*"]
ROWS = pl.DataFrame(
    {
        "sku": ["007", "=1+1", "1E5", "D", "E", "F"],
        "units": [12, 6, 30, 1, 0, 2],
        "pack_size": [6, 6, 1, 1, 1, 1],
        "packs": [2, 1, 30, 1, 0, 2],
        "unit_cost": [2.5, 3, 1, 1, 1, 1],
        "spend": [30.0, 18, 30, 1, 0, 2],
        "delivery_date": datetime.date(2027, 3, 1),
        "margin": 77.0,
        "reason": "Cut to fit the budget",
        "description": "=HYPERLINK(1)",
        "EAN": "0012345678905",
        "Remarks": "always late",
    }
)


def cells(content):
    book = fastexcel.read_excel(content)
    sheets = (book.load_sheet(name, header_row=None, dtypes="string") for name in book.sheet_names)
    return {each.name: each.to_polars().rows() for each in sheets}


def test_each_supplier_has_a_sheet_with_its_own_lines_and_totals():
    (content,) = encode_purchase_orders(
        Path("po.xlsx"), ROWS, SUPPLIERS, ["First buy", "PO 7 {supplier}"], "week"
    ).values()
    sheets = cells(content)
    assert [*sheets] == ["No supplier", "A B Mills EU", "A B Mills EU (2)", "history (2)"]
    title, occasion, number, _, header, *lines, total = sheets["A B Mills EU"]
    assert (title[0], occasion[0]) == ("Purchase order: A/B: Mills [EU]", "First buy")
    assert number[0] == "PO 7 A/B: Mills [EU]"
    assert header[:3] == ("SKU", "Description", "EAN") and header[-1] == "Delivery"
    assert [line[:3] for line in lines] == [
        (x, "=HYPERLINK(1)", "0012345678905") for x in ("007", "1E5")
    ]
    assert lines[0][-1].startswith("2027-03-01")
    assert [total[header.index(name)] for name in ("Units", "Value")] == ["42", "60"]
    assert not any(secret in str(sheets) for secret in ("77", "budget", "always late", "Idle"))
    archive = zipfile.ZipFile(BytesIO(content))
    markup = "".join(archive.read(x).decode() for x in archive.namelist() if "worksheets/" in x)
    assert markup.count("<f>") == markup.count("<f>SUM(") == 8


def test_a_workbook_for_each_supplier_or_one_for_none():
    books = encode_purchase_orders(
        Path("out/{supplier}.xlsx"), ROWS, SUPPLIERS, ["Reorder"], "week"
    )
    assert len(books) == 4 and {path.parent for path in books} == {Path("out")}
    assert all([*cells(content)] == [path.stem] for path, content in books.items())
    none = encode_purchase_orders(
        Path("a.xlsx"), ROWS.with_columns(units=0), None, ["Reorder"], "week"
    )
    assert cells(none[Path("a.xlsx")])["Order"][2][0] == "Nothing is ordered."
