"""A file's cells, before anything is made of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Int


class Column(NamedTuple):
    """Cells as text (null if blank) or as typed numbers.

    Where a format mixes the two in a column, `stored` holds the cells that are true numbers.
    No decimal mark is in doubt for those. `signs` says which a workbook shows as money or per cent.
    """

    cells: pl.Series
    stored: pl.Series | None = None
    signs: pl.Series | None = None

    def take(self, rows: np.ndarray) -> "Column":
        if len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all():
            rows = slice(int(rows[0]), int(rows[-1]) + 1)  # type: ignore[assignment]
        return Column(
            self.cells[rows], *(None if each is None else each[rows] for each in self[1:])
        )

    def text(self) -> pl.Series:
        text = self.cells.cast(pl.String)
        # A column of codes turns to floats in pandas as soon as one cell is blank.
        return text.str.strip_suffix(".0") if self.cells.dtype.is_float() else text


def end_to_end(columns: Sequence[Column]) -> Column:
    """Columns of any types, one below the other."""

    def parts(column: Column) -> tuple[pl.Series, ...]:
        blank = column.cells.clear(len(column.cells))
        stored = column.cells if column.cells.dtype.is_numeric() else column.stored
        return (
            column.text(),
            (blank if stored is None else stored).cast(pl.Float64),
            (blank if column.signs is None else column.signs).cast(pl.String),
        )

    return Column(*(pl.concat(each) for each in zip(*map(parts, columns), strict=True)))


def text_column(texts: Sequence[str]) -> Column:
    return Column(trimmed(pl.Series(texts, dtype=pl.String)))


class Cells(NamedTuple):
    """Columns of equal length. Without `headers`, the header is somewhere among the rows."""

    name: str
    columns: list[Column]
    headers: list[str] | None = None
    notes: Sequence[str] = ()
    separator: str | None = None
    lengths: np.ndarray | None = None  # how many cells each line of a text file has


def distinct(labels: pl.Series) -> tuple[pl.Series, Int[np.ndarray, " rows"]]:
    """The distinct labels in order of appearance, and each row's place among them."""
    names = labels.unique(maintain_order=True)
    if len(names) == len(labels):
        return names, np.arange(len(labels))
    return names, labels.cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)


def ranked(keys: Int[np.ndarray, " rows"]) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique` with its inverse, for keys from 0. It sorts only if they are far apart."""
    if not len(keys) or keys.max() > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


def numbered(labels: pl.Series) -> tuple[list[str], Int[np.ndarray, " rows"]]:
    """`distinct`, with the labels as a list."""
    names, index = distinct(labels)
    return names.to_list(), index


def trimmed(text: pl.Series) -> pl.Series:
    """Text without the padding that nobody sees, and null where nothing else is left."""
    cell = pl.first().str.strip_chars(" \t\r\n\0\xa0\u200b\u202f\u3000\ufeff")
    return text.to_frame().select(pl.when(cell != "").then(cell)).to_series()
