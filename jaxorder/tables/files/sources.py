"""The cells of a file or a frame, whatever its format."""

import io
import json
import os
from pathlib import Path
from typing import Any

import polars as pl

from jaxorder.errors import InputError
from jaxorder.tables.files import limits
from jaxorder.tables.files.cells import Cells, Column, trimmed
from jaxorder.tables.files.delimited import read_delimited
from jaxorder.tables.files.headers import shorten
from jaxorder.tables.files.stacked import flat_header, index_names
from jaxorder.tables.files.workbook import read_workbook

FORMAT_VERSION = 1
Source = Any
"""A path, or a pandas or polars frame."""


def read_cells(source: Source, sheet: str | None) -> Cells:
    if isinstance(source, pl.LazyFrame):
        source = source.collect()
    if isinstance(source, pl.DataFrame):
        return _from_series("The frame", source.get_columns())
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return _from_pandas(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} is not a table. Give a path, or a pandas or polars frame."
        )
    name, suffix = os.fspath(source), Path(source).suffix.lower()
    data = _read_bytes(name)
    # Contents come before the name, since exports are often misnamed.
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(name, data, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{name} is an Excel 97-2003 workbook, or has a password. Save it as a plain .xlsx."
        )
    if sheet is not None:
        raise InputError(f"{name} is not a workbook, so it has no sheets. Leave out --sheet.")
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or suffix == ".parquet"):
        return _from_parquet(name, data)
    if suffix in (".xlsx", ".xlsm", ".parquet"):
        raise InputError(f"{name} does not hold what {suffix} promises. Export or rename it.")
    return _from_json(name, data) if suffix == ".json" else read_delimited(name, data)


def _read_bytes(name: str) -> bytes:
    try:
        limits.check_bytes(name, os.path.getsize(name))
        with open(name, "rb") as file:
            # A pipe has no size to check beforehand.
            data = file.read() if os.path.isfile(name) else file.read(limits.MOST_BYTES + 1)
    except OSError as cause:
        raise InputError(f"{name} cannot be read: {cause.strerror}. Check the path.") from None
    limits.check_bytes(name, len(data))
    if not data:
        raise InputError(f"{name} is empty. Export it again.")
    return data


def _from_parquet(name: str, data: bytes) -> Cells:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        limits.check_cells(name, scan.select(pl.len()).collect().item(), len(scan.collect_schema()))
        return _from_series(name, scan.collect().get_columns())
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as cause:
        raise InputError(
            f"{name} cannot be read as Parquet ({shorten(str(cause))}). Export it again."
        ) from None


def _from_series(name: str, columns: list[pl.Series]) -> Cells:
    limits.check_cells(name, len(columns[0]) if columns else 0, len(columns))
    return Cells(name, [_typed(each) for each in columns], [each.name for each in columns])


def _typed(cells: pl.Series) -> Column:
    if cells.dtype.is_numeric():
        return Column(cells.fill_nan(None) if cells.dtype.is_float() else cells)
    if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary, pl.Duration):
        return _mixed(cells.to_list())
    return Column(trimmed(cells.cast(pl.String)))


def _mixed(values: list[Any]) -> Column:
    """A column of Python objects, among which numbers stay numbers."""
    text = [None if value is None else str(value) for value in values]
    numbers = [
        each if isinstance(value, int | float) else None
        for value, each in zip(values, text, strict=True)
    ]
    stored = pl.Series(numbers, dtype=pl.String).cast(pl.Float64, strict=False)
    return Column(trimmed(pl.Series(text, dtype=pl.String)), stored)


def _from_pandas(frame: Any) -> Cells:
    """Column by column, since polars' own conversion needs pyarrow and one type a column."""
    labels = [str(name or "") for name in frame.index.names]
    if stacked := frame.columns.nlevels > 1:
        frame = frame.set_axis([flat_header([*map(str, each)]) for each in frame.columns], axis=1)
    if any(labels) or frame.index.dtype.kind in "OM":
        names = index_names(labels) if stacked else labels
        frame = frame.reset_index(names=names, allow_duplicates=True)
    limits.check_cells("The frame", *frame.shape)
    columns = []
    for _, cells in frame.items():
        values = cells.to_numpy()
        if values.dtype.kind in "iuf":
            columns.append(_typed(pl.Series(values)))
        else:
            pairs = zip(cells.tolist(), cells.isna().tolist(), strict=True)
            columns.append(_mixed([None if blank else value for value, blank in pairs]))
    return Cells("The frame", columns, [str(header) for header in frame.columns])


def _from_json(name: str, data: bytes) -> Cells:
    remedy = 'Give a list of records, or an object whose "products" is one.'
    try:
        records = json.loads(data, object_pairs_hook=_record)
        version = records.get("format_version", 1) if isinstance(records, dict) else 1
        if version != FORMAT_VERSION:
            raise InputError(f"{name} has the format_version {version!r}. Update jaxorder.")
        records = records.get("products") if isinstance(records, dict) else records
        if not isinstance(records, list) or not all(isinstance(each, dict) for each in records):
            raise ValueError("it holds no records")
        headers = list(dict.fromkeys(key for record in records for key in record))
        limits.check_cells(name, len(records), len(headers))
        columns = [_mixed([record.get(header) for record in records]) for header in headers]
    except InputError:
        raise
    except (ValueError, RecursionError) as cause:
        raise InputError(f"{name} cannot be read as JSON: {cause}. {remedy}") from None
    return Cells(name, columns, headers)


def _record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("a record has the same key twice")
    return record
