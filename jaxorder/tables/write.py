"""Writing results without ever leaving half a file, or turning users' text into a formula."""

import io
import json
import math
import os
import stat
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from jaxorder.errors import InputError
from jaxorder.scratch import scratch_files
from jaxorder.tables.files.headers import candidates, normalise
from jaxorder.tables.files.sources import FORMAT_VERSION
from jaxorder.tables.products.names import BETWEEN_PARTS
from jaxorder.tables.sheets import Workbook

TABLE_SUFFIXES = (".csv", ".xlsx", ".parquet", ".json")
WRITTEN = ("packs", "spend", "unit_cost")
"""The columns by which orders that jaxorder wrote can be told from a user's own."""

_EXCEL_ROWS, _WIDE = 1_048_575, 50  # the second is a column's width, in characters
# Apostrophes already there count as part of the pattern, so that protection can be undone.
_FORMULA = r"'*\s*[=+\-@]"
_BREAK = r"[;\t\r\n]"
_SIGNED_NUMBER = r"^[+\-][0-9]+$"


def protect(text: pl.Series, inside: bool = False) -> pl.Series:
    """Text for a CSV file: an apostrophe goes before what a spreadsheet would run as a formula.

    A spreadsheet that splits lines at semicolons heeds quotes in the first column alone. In the
    others, a formula may also start `inside` the text.
    """
    risky = text.str.contains(f"^{_FORMULA}") & ~text.str.contains(_SIGNED_NUMBER)
    text = ("'" + text).zip_with(risky.fill_null(False), text).alias(text.name)
    return text.str.replace_all(f"({_BREAK})({_FORMULA})", "${1}'${2}") if inside else text


def unprotect(text: pl.Series, inside: bool = False) -> pl.Series:
    """The inverse of `protect`, also for names that were joined from protected parts."""
    start = f"^|{_BREAK}|{BETWEEN_PARTS}" if inside else "^"
    return text.str.replace_all(f"({start})'({_FORMULA})", "${1}${2}")


def with_name_parts(
    table: pl.DataFrame, skus: Sequence[str], parts: Mapping[str, Sequence[str]]
) -> pl.DataFrame:
    """The table with the columns that name its products after `sku`, or in its place."""
    if not parts:
        return table
    product = table["sku"].cast(pl.Enum(skus)).to_physical()
    columns = table.get_columns()
    place = table.get_column_index("sku")
    own = {}
    for header, values in parts.items():
        name = f"{header} (name)" if header in table.columns else header
        name = "sku" if header.lower() == "sku" else name
        own[name] = pl.Series(name, values, pl.String).gather(product)
    whole = [] if "sku" in own else [columns[place]]
    return pl.DataFrame([*columns[:place], *whole, *own.values(), *columns[place + 1 :]])


def with_details(table: pl.DataFrame, details: Mapping[str, pl.Series]) -> pl.DataFrame:
    """Rows that run through the products once or several times, with their own columns last."""
    for header, column in details.items():
        # It must not be taken for one of ours, by a person or when the file is read as a plan.
        ours = {"reorder", *map(normalise, table.columns)}
        while normalise(header) in ours or candidates([header], "order"):
            header += " (table)"
        table = table.with_columns(pl.concat([column] * (len(table) // len(column))).alias(header))
    return table


def check_output(
    path: Path, inputs: Iterable[Path], suffixes: Sequence[str] = TABLE_SUFFIXES
) -> None:
    """Refuse, before any work is done, an output that has no place or would replace an input."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the output's name must end in {' or '.join(suffixes)}.")
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise InputError(f"{path} cannot be written: there is no folder {folder}. Make it.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is a folder or a device. Choose another name for the output.")
    if any(same_file(path, each) for each in inputs):
        raise InputError(f"{path} is also an input. Choose another name for the output.")
    if not all(os.access(each, os.W_OK) for each in (folder, path) if os.path.exists(each)):
        raise InputError(
            f"{path} cannot be written: it or its folder is read-only. Choose another."
        )


def same_file(one: Path, other: Path) -> bool:
    """Whether two names lead to one file, which need not exist yet."""
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other)


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file in full beside its place, and only then move them all in."""
    places = {path: Path(os.path.realpath(path)) for path in contents}
    with scratch_files(places.values()) as names:
        scratch = dict(zip(places, names, strict=True))
        try:
            for path, content in contents.items():
                with scratch[path].open("xb") as file:
                    if places[path].exists():  # a private file stays private
                        scratch[path].chmod(stat.S_IMODE(places[path].stat().st_mode))
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
            for path, place in places.items():
                scratch[path].replace(place)
        except OSError as cause:
            raise InputError(
                f"{path} cannot be written: {cause.strerror or cause}. "
                "Close it if it is open, or choose another place."
            ) from None


def encode_table(
    table: pl.DataFrame,
    path: Path,
    summary: Mapping[str, Any],
    bom: bool = False,
    overview: Sequence[Mapping[str, str]] | None = None,
    sheets: Mapping[str, pl.DataFrame] | None = None,
) -> bytes:
    """The table in the format that `path` names. Excel and JSON also hold the summary.

    Args:
        bom: Start a CSV with the byte-order mark by which Excel on Windows knows UTF-8.
        overview: For a workbook: the summary in words, and what the columns mean. People are then
            shown that, and the summary's own sheet is hidden.
        sheets: Further tables for a workbook.
    """
    check_output(path, [])
    file = io.BytesIO()
    match path.suffix.lower():
        case ".csv":
            _write_csv(file, table, bom)
        case ".parquet":
            table.write_parquet(file)
        case ".json":
            rows = _in_float64(table).with_columns(pl.col(pl.Date).cast(pl.String))
            records = [_plain(row) for row in rows.iter_rows(named=True)]
            whole = {"format_version": FORMAT_VERSION, "summary": _plain(summary)}
            text = json.dumps({**whole, "products": records}, ensure_ascii=False, indent=1)
            file.write(f"{text}\n".encode())
        case ".xlsx":
            check_rows(path, len(table))
            _write_workbook(file, table, summary, overview or (), sheets or {})
    return file.getvalue()


def check_rows(path: Path, rows: int) -> None:
    if path.suffix.lower() == ".xlsx" and rows > _EXCEL_ROWS:
        raise InputError(
            f"{path}: {rows:,} rows do not fit in an Excel sheet. Write .csv or .parquet instead."
        )


def _write_csv(file: io.BytesIO, table: pl.DataFrame, bom: bool) -> None:
    def as_text(text: pl.Series, inside: bool) -> pl.Series:
        # polars would quote only for commas, and other readers split at semicolons or tabs.
        text = protect(text, inside)
        quoted = '"' + text.str.replace_all('"', '""') + '"'
        return quoted.zip_with(text.str.contains(f'^$|[,"|]|{_BREAK}'), text).alias(text.name)

    columns = [
        as_text(column, place > 0) if column.dtype == pl.String else column
        for place, column in enumerate(table)
    ]
    headers = ",".join(as_text(pl.Series(table.columns), inside=True))
    file.write(f"{headers}\n".encode("utf-8-sig" if bom else "utf-8"))
    pl.DataFrame(columns).write_csv(file, include_header=False, quote_style="never")


def _in_float64(table: pl.DataFrame) -> pl.DataFrame:
    # By way of text, so that a float32 0.1 does not become 0.10000000149.
    return table.with_columns(pl.col(pl.Float32).cast(pl.String).cast(pl.Float64))


def _plain(record: Mapping[str, Any]) -> dict[str, Any]:
    """Neither JSON nor Excel has a number for infinity, so it is written as the text "inf"."""
    return {
        name: _plain(value) if isinstance(value, dict) else _finite(value)
        for name, value in record.items()
    }


def _finite(value: Any) -> Any:
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _figures(summary: Mapping[str, Any]) -> Iterable[tuple[str, Any]]:
    """The summary with one cell to a figure, and so a row for each factory."""
    for name, value in _plain(summary).items():
        if isinstance(value, dict):
            yield from ((f"{name}: {key}", each) for key, each in value.items())
        else:
            yield name, ", ".join(value) if isinstance(value, list) else value


def _write_workbook(
    file: io.BytesIO,
    table: pl.DataFrame,
    summary: Mapping[str, Any],
    overview: Sequence[Mapping[str, str]],
    sheets: Mapping[str, pl.DataFrame],
) -> None:
    with Workbook(file) as book:
        products = book.add_table("products", _in_float64(table), formats=_formats(table))
        products.autofilter(0, 0, len(table), table.width - 1)
        for_programs = book.add_sheet("summary")
        for row, pair in enumerate([("figure", "value"), *_figures(summary)]):
            for column, value in enumerate(pair):
                book.write(for_programs, row, column, value)
        for_programs.set_column(0, 1, _WIDE // 2)
        if overview:
            for_programs.hide()
            _write_overview(book, overview)
        for name, own in sheets.items():
            book.add_table(name, own, formats=_formats(own))


def _formats(table: pl.DataFrame) -> dict[str, str]:
    """Two decimals are shown of the numbers that have any. The cells keep all."""
    return {
        each.name: "#,##0.00" for each in table if each.dtype.is_float() and (each % 1 > 0).any()
    }


def _write_overview(book: Workbook, parts: Sequence[Mapping[str, str]]) -> None:
    sheet, row = book.add_sheet("overview"), 0
    sheet.set_column(0, 0, _WIDE)
    sheet.set_column(1, 1, 2 * _WIDE)
    for title, lines in zip(("In all", "What the columns mean"), parts, strict=True):
        book.write(sheet, row, 0, title, bold=True, font_size=13)
        for at, pair in enumerate(lines.items(), row + 1):
            for column, text in enumerate(pair):
                book.write(sheet, at, column, text, text_wrap=True, valign="top")
        row += len(lines) + 2
