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
from jaxorder.tables.files.sources import FORMAT_VERSION
from jaxorder.tables.products.names import BETWEEN_PARTS

TABLE_SUFFIXES = (".csv", ".xlsx", ".parquet", ".json")
_EXCEL_ROWS, _EXCEL_CHARACTERS = 1_048_575, 32_767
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
    table: pl.DataFrame, path: Path, summary: Mapping[str, Any], bom: bool = False
) -> bytes:
    """The table in the format that `path` names. Excel and JSON also hold the summary.

    With `bom`, CSV starts with the byte-order mark by which Excel on Windows knows UTF-8.
    """
    check_output(path, [])
    file = io.BytesIO()
    match path.suffix.lower():
        case ".csv":
            _write_csv(file, table, bom)
        case ".parquet":
            table.write_parquet(file)
        case ".json":
            records = [_plain(row) for row in _records(table)]
            whole = {"format_version": FORMAT_VERSION, "summary": _plain(summary)}
            text = json.dumps({**whole, "products": records}, ensure_ascii=False, indent=1)
            file.write(f"{text}\n".encode())
        case ".xlsx":
            check_rows(path, len(table))
            _write_workbook(file, table, summary)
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


def _records(table: pl.DataFrame) -> Iterable[dict[str, Any]]:
    # By way of text, so that a float32 0.1 does not become 0.10000000149.
    short = pl.col(pl.Float32).cast(pl.String).cast(pl.Float64)
    return table.with_columns(short).iter_rows(named=True)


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


def _write_workbook(file: io.BytesIO, table: pl.DataFrame, summary: Mapping[str, Any]) -> None:
    import xlsxwriter

    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        bold, as_text = book.add_format({"bold": True}), book.add_format({"num_format": "@"})

        def add_sheet(name: str, headers: Sequence[str], rows: Iterable[Iterable[Any]]) -> Any:
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, headers, bold)
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, len(headers) - 1, max(20, *map(len, headers)) + 4)
            for row, values in enumerate(rows, start=1):
                for column, value in enumerate(values):
                    if not isinstance(value, str):
                        sheet.write(row, column, value)
                    elif len(value) > _EXCEL_CHARACTERS:
                        raise InputError(f'"{value[:20]}..." is too long for Excel. Shorten it.')
                    elif value.startswith("<r>") and value.endswith("</r>"):
                        # xlsxwriter would take this for its own markup, unless it comes in pieces.
                        sheet.write_rich_string(row, column, "<", "r", value[2:], as_text)
                    else:
                        sheet.write_string(row, column, value, as_text)
            return sheet

        rows = (_plain(row).values() for row in _records(table))
        add_sheet("products", table.columns, rows).autofilter(0, 0, len(table), table.width - 1)
        add_sheet("summary", ("figure", "value"), _figures(summary))
