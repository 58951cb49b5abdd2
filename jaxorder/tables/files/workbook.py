"""Excel workbooks: which sheet to read, and its cells."""

import io
import zipfile
import zlib
from typing import Any
from xml.etree import ElementTree

import polars as pl

from jaxorder.errors import InputError
from jaxorder.tables.files.archive import Shown, check_archive, survey
from jaxorder.tables.files.cells import Cells, Column, trimmed
from jaxorder.tables.files.headers import count_known, named, quoted, shorten

_TOP_ROWS = 50
_WRITTEN = ["products", "summary", "overview"]  # the sheets of orders that jaxorder wrote


def read_workbook(name: str, data: bytes, sheet: str | None) -> Cells:
    import fastexcel

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_archive(name, archive)
        parts = _sheet_parts(name, archive)
        book = fastexcel.read_excel(data)

        def load(title: str) -> list[Column]:
            shown = survey(f"{name}, sheet {quoted([title])}", archive, parts[title])
            return _columns(book, title, *shown)

        if sheet is not None:
            found = named(list(parts), sheet)
        elif list(parts) == _WRITTEN:  # whose overview names columns, as a table's header does
            found = _WRITTEN[:1]
        elif len(parts) > 1:
            found = [title for title in parts if _has_table(load(title))]
        else:
            found = list(parts)
        if len(found) != 1:
            cause = "has several sheets" if sheet is None else f"has no sheet {quoted([sheet])}"
            raise InputError(
                f"{name} {cause}. Choose one of {quoted(list(parts))} with --sheet "
                "(--forecast-sheet for a forecast)."
            )
        columns = load(found[0])
    except (
        *(fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError),
        *(KeyError, EOFError, RuntimeError),
    ) as cause:
        raise InputError(
            f"{name} cannot be read as a workbook ({shorten(str(cause))}). "
            "Open it in Excel and save it again as .xlsx."
        ) from None
    if len(parts) == 1:
        return Cells(name, columns)
    notes = [f"{name}: read the sheet {quoted(found)}, the only one with a table."]
    return Cells(f"{name}, sheet {quoted(found)}", columns, notes=notes if sheet is None else [])


def _sheet_parts(name: str, archive: zipfile.ZipFile) -> dict[str, str]:
    """Where in the archive each worksheet is."""
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(f"{name} is an archive, but no .xlsx workbook. Save it as .xlsx or CSV.")
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {
        link.attrib["Id"]: "xl/" + link.attrib["Target"].removeprefix("/").removeprefix("xl/")
        for link in links
        if link.attrib["Type"].endswith("/worksheet")
    }
    return {
        sheet.attrib["name"]: targets[value]
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id") and value in targets
    }


def _columns(book: Any, title: str, faults: Shown, signs: Shown) -> list[Column]:
    # As text a number is rounded, and as a number text is parsed. Only true numbers load as flags.
    sheets = [
        book.load_sheet(title, header_row=None, skip_rows=0, dtypes=dtype)
        for dtype in ("string", "float", "boolean")
    ]
    if not sheets[0].width:
        return []
    places = [column.absolute_index for column in sheets[0].selected_columns]
    height = max([sheets[0].height, *(max(rows) + 1 for rows in faults.values())])
    columns = []
    for place, *loaded in zip(places, *(sheet.to_polars() for sheet in sheets), strict=True):
        text, number, flag = (each.extend_constant(None, height - len(each)) for each in loaded)
        stored = number.set(flag.is_null() | text.is_in(["true", "false"]).fill_null(True), None)
        signed = _overlaid(text.clear(height), signs[place]) if place in signs else None
        columns.append(Column(trimmed(_overlaid(text, faults.get(place, {}))), stored, signed))
    return columns


def _overlaid(text: pl.Series, cells: dict[int, str]) -> pl.Series:
    rows = sorted(row for row in cells if row < len(text))
    return text.scatter(rows, pl.Series([cells[row] for row in rows])) if rows else text


def _has_table(columns: list[Column]) -> bool:
    """Whether a sheet holds more than notes: a usual header row, or columns of numbers."""
    top = zip(*(column.cells.head(_TOP_ROWS) for column in columns[:100]), strict=True)
    numeric = sum(each.stored is not None and each.stored.count() > 1 for each in columns)
    return numeric > 1 or any(count_known(row) > 1 for row in top)
