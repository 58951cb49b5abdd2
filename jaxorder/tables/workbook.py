"""Excel workbooks: which sheet to read, and whether it is safe to load."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import cache
from typing import Any
from xml.etree import ElementTree

import polars as pl

from jaxorder.errors import InputError
from jaxorder.tables import limits
from jaxorder.tables.cells import Cells, Column, trimmed
from jaxorder.tables.headers import count_known, named, quoted, shorten

Faults = dict[int, dict[int, str]]
"""What the cells with no value show, by column and row."""

_CHUNK, _TOP_ROWS = 1 << 22, 50
_PLACE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)(\d+)["']""")
_ERROR = re.compile(rb"""<(?:\w+:)?c(\s[^<>]*\bt=["']e["'][^<>]*)>(?:.{0,9000}?>(#[^<]*)<)?""")
_UNCALCULATED = re.compile(rb"<c(\s[^<>]*)><f[^<>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>")


def read_workbook(name: str, data: bytes, sheet: str | None) -> Cells:
    import fastexcel

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        limits.check_bytes(name, sum(part.file_size for part in archive.infolist()), " unpacked")
        parts = _sheet_parts(name, archive)
        for other in set(archive.namelist()) - set(parts.values()):
            # Reading to the end proves that a part is no larger than it claims.
            for _ in _chunks(archive, other):
                pass
        book = fastexcel.read_excel(data)

        @cache
        def load(title: str) -> list[Column]:
            faults = _survey(f"{name}, sheet {quoted([title])}", archive, parts[title])
            return _columns(book, title, faults)

        if sheet is not None:
            found = named(list(parts), sheet)
        elif len(parts) > 1:
            found = _with_tables({title: load(title) for title in parts})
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


def _chunks(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """A part's XML, in pieces that overlap so that every cell is whole in one of them."""
    with archive.open(part) as stream:
        chunk = b""
        while more := stream.read(_CHUNK):
            chunk = chunk[-10_000:] + more
            yield chunk


def _survey(name: str, archive: zipfile.ZipFile, part: str) -> Faults:
    """Refuse a sheet that spans too much, and find the errors, which would load as blanks."""
    rows = columns = 0
    faults: Faults = {}
    for chunk in _chunks(archive, part):
        # A cell that closes at once is only formatted, and is not loaded.
        places = _PLACE.findall(re.sub(rb"<c [^<>]*/>|<[^<>]*\Z|\A[^<]*", b"", chunk))
        rows = max(rows, max((int(row[:12]) for _, row in places), default=0))
        columns = max([columns, *map(_column_number, {letters for letters, _ in places})])
        limits.check_cells(name, rows, columns, limits.MOST_EXCEL_CELLS)
        found = _ERROR.findall(chunk) if b'"e"' in chunk or b"'e'" in chunk else []
        found += [
            (tag, b"=(a formula never calculated)")
            for tag in _UNCALCULATED.findall(chunk)
            if b't="str"' not in tag
        ]
        for tag, shown in found:
            if place := _PLACE.search(tag):
                column = faults.setdefault(_column_number(place[1]) - 1, {})
                column[int(place[2]) - 1] = shown.decode(errors="replace") or "#ERROR"
    return faults


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[:8].upper()[::-1]))


def _columns(book: Any, title: str, faults: Faults) -> list[Column]:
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
        if place in faults:
            rows = sorted(faults[place])
            text = text.scatter(rows, pl.Series([faults[place][row] for row in rows]))
        columns.append(Column(trimmed(text), stored))
    return columns


def _with_tables(sheets: dict[str, list[Column]]) -> list[str]:
    """The sheets that hold more than notes: a usual header row, or several rows of numbers."""

    def has_table(columns: list[Column]) -> bool:
        top = zip(*(column.cells.head(_TOP_ROWS) for column in columns[:100]), strict=True)
        numeric = sum(each.stored is not None and each.stored.count() > 1 for each in columns)
        return numeric > 1 or any(count_known(row) > 1 for row in top)

    return [title for title, columns in sheets.items() if has_table(columns)]
