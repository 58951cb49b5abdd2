"""The cells of a file or a frame, whatever its format."""

import io
import json
import os
from pathlib import Path
from typing import Any

import polars as pl

from jaxorder.errors import InputError
from jaxorder.tables.files import limits
from jaxorder.tables.files.cells import Cells
from jaxorder.tables.files.delimited import read_delimited
from jaxorder.tables.files.frames import from_objects, from_pandas, from_polars
from jaxorder.tables.files.headers import shorten
from jaxorder.tables.files.workbook import read_workbook

FORMAT_VERSION = 1
Source = Any
"""A path, or a pandas or polars frame."""


class NamedFrame:
    """A frame with what messages call it, for a call that reads several."""

    def __init__(self, name: str, frame: Source) -> None:
        self.name, self.frame = name, frame

    def __str__(self) -> str:
        return self.name


def named_source(role: str, source: Source | None) -> Any:
    """A `Path`, or a frame that messages call by its `role`, as in "The forecast"."""
    if isinstance(source, str | os.PathLike):
        return Path(source)
    if source is None or isinstance(source, NamedFrame):
        return source
    # A pandas Series with named products, or an earlier result, is a table of one kind or another.
    return NamedFrame(f"The {role}", source.to_frame() if hasattr(source, "to_frame") else source)


def read_cells(source: Source, sheet: str | None) -> Cells:
    if isinstance(source, NamedFrame):
        if sheet is not None:
            raise InputError(f"{source} is a frame, so it has no sheets. Leave out --sheet.")
        return read_cells(source.frame, None)._replace(name=source.name)
    if isinstance(source, pl.LazyFrame):
        source = source.collect()
    if isinstance(source, pl.DataFrame):
        return from_polars("The frame", source)
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return from_pandas(source)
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
        return from_polars(name, scan.collect())
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as cause:
        raise InputError(
            f"{name} cannot be read as Parquet ({shorten(str(cause))}). Export it again."
        ) from None


def _from_json(name: str, data: bytes) -> Cells:
    remedy = 'Give a list of records, or an object whose "products" is one.'
    try:
        records = json.loads(data, object_pairs_hook=record)
        version = records.get("format_version", 1) if isinstance(records, dict) else 1
        if version != FORMAT_VERSION:
            raise InputError(f"{name} has the format_version {version!r}. Update jaxorder.")
        records = records.get("products") if isinstance(records, dict) else records
        if not isinstance(records, list) or not all(isinstance(each, dict) for each in records):
            raise ValueError("it holds no records")
        headers = list(dict.fromkeys(key for each in records for key in each))
        limits.check_cells(name, len(records), len(headers))
        columns = [from_objects([each.get(header) for each in records]) for header in headers]
    except InputError:
        raise
    except (ValueError, RecursionError) as cause:
        raise InputError(f"{name} cannot be read as JSON: {cause}. {remedy}") from None
    return Cells(name, columns, headers)


def record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object. Python's own reader would keep the last of two equal keys, in silence."""
    entries = dict(pairs)
    if len(entries) < len(pairs):
        raise ValueError("a record has the same key twice")
    return entries
