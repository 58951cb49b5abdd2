"""The cells of a polars or a pandas frame, converted a column at a time."""

from typing import Any

import numpy as np
import polars as pl

from jaxorder.tables.files import limits
from jaxorder.tables.files.cells import Cells, Column, trimmed
from jaxorder.tables.files.stacked import flat_header, index_names

# What pandas calls columns whose equal values also print alike. 1, 1.0 and True do not.
_ONE_TYPE = ("boolean", "date", "period", "timedelta64")


def from_polars(name: str, frame: pl.DataFrame) -> Cells:
    limits.check_cells(name, *frame.shape)
    return Cells(name, [_polars_column(each) for each in frame.get_columns()], frame.columns)


def from_pandas(frame: Any) -> Cells:
    """Polars' own conversion is of no use here: it needs pyarrow, and one type in each column."""
    labels = [str(name or "") for name in frame.index.names]
    if stacked := frame.columns.nlevels > 1:
        frame = frame.set_axis([flat_header([*map(str, each)]) for each in frame.columns], axis=1)
    if any(labels) or frame.index.dtype.kind in "OM":
        names = index_names(labels) if stacked else labels
        frame = frame.reset_index(names=names, allow_duplicates=True)
    limits.check_cells("The frame", *frame.shape)
    columns = [_pandas_column(cells) for _, cells in frame.items()]
    return Cells("The frame", columns, [str(header) for header in frame.columns])


def from_objects(values: list[Any]) -> Column:
    """A column of Python objects, among which numbers stay numbers. This goes cell by cell."""
    text = [None if value is None else str(value) for value in values]
    numbers = [
        each if isinstance(value, int | float) else None
        for value, each in zip(values, text, strict=True)
    ]
    stored = pl.Series(numbers, dtype=pl.String).cast(pl.Float64, strict=False)
    return Column(trimmed(pl.Series(text, dtype=pl.String)), stored)


def _polars_column(cells: pl.Series) -> Column:
    if cells.dtype.is_numeric():
        return Column(cells.fill_nan(None) if cells.dtype.is_float() else cells)
    if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary, pl.Duration):
        return from_objects(cells.to_list())
    if cells.dtype.is_temporal():  # whose few distinct values are each converted once
        times = cells.to_physical()
        distinct = times.unique().drop_nulls().sort()
        places = distinct.search_sorted(times).set(times.is_null(), None)
        return Column(distinct.cast(cells.dtype).cast(pl.String).gather(places))
    return Column(trimmed(cells.cast(pl.String)))


def _pandas_column(cells: Any) -> Column:
    from pandas.api.types import infer_dtype

    if cells.dtype.kind in "iuf" and (numbers := cells.to_numpy()).dtype.kind in "iuf":
        return _polars_column(pl.Series(numbers))
    kind = infer_dtype(cells)
    if kind == "string":
        return Column(trimmed(_pandas_text(cells)))
    if kind in (*_ONE_TYPE, "categorical", "datetime64"):
        # Each distinct value is converted once.
        codes, distinct = cells.factorize()
        if kind == "datetime64" and cells.dtype.kind == "M":
            column = Column(_pandas_times(distinct.to_series()))
        elif kind == "categorical":
            column = _pandas_column(distinct.to_series().astype(cells.cat.categories.dtype))
        else:
            column = from_objects(distinct.tolist())
        places = pl.Series(codes).set(pl.Series(codes < 0), None)  # -1 is a missing value
        stored = None if column.stored is None else column.stored.gather(places)
        return Column(column.cells.gather(places), stored)
    pairs = zip(cells.tolist(), cells.isna().tolist(), strict=True)
    return from_objects([None if blank else value for value, blank in pairs])


def _pandas_text(cells: Any) -> pl.Series:
    if getattr(cells.dtype, "storage", None) == "pyarrow":  # which polars takes as it is
        return pl.Series(cells).cast(pl.String)
    values = np.asarray(cells, object).tolist()
    try:
        return pl.Series(values, dtype=pl.String)
    except (TypeError, ValueError):  # at a missing value, which pandas writes in several ways
        return pl.Series(cells.to_numpy(object, na_value=None).tolist(), dtype=pl.String)


def _pandas_times(times: Any) -> pl.Series:
    """Times as pandas prints them: on their zone's own clock, and with its distance from UTC."""
    clock = times.dt.tz_localize(None).to_numpy("datetime64[us]")
    text = pl.Series(clock).dt.to_string("%F %T%.f")
    if times.dt.tz is None:
        return text
    utc = times.dt.tz_convert("UTC").dt.tz_localize(None).to_numpy("datetime64[us]")
    ahead, index = np.unique((clock - utc) // np.timedelta64(1, "m"), return_inverse=True)
    zones = [
        f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
        for minutes in ahead.tolist()
    ]
    return text + pl.Series(zones, dtype=pl.String).gather(index)
