"""Numbers as people write them, under either decimal mark."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxorder.tables.files.cells import Column
from jaxorder.tables.files.money import CODE
from jaxorder.tables.files.styles import MONEY, PERCENT

_CURRENCY = rf"(?:(?:US|AU|CA|HK|MX|NT|NZ|[ACRS])?\p{{Sc}}|{CODE})"
_BATCH_CELLS = 500_000


class Readings(NamedTuple):
    """Cells [rows, columns] read with a decimal point and with a comma. NaN is no number.

    `money` marks those with a currency, and `percent` the numbers that a workbook shows so.
    """

    point: np.ndarray
    comma: np.ndarray
    blank: np.ndarray
    money: np.ndarray
    percent: np.ndarray
    currencies: set[str]

    def under(self, mark: str) -> np.ndarray:
        return self.point if mark == "." else self.comma

    def only(self, mark: str) -> np.ndarray:
        """The cells that are numbers under this mark alone, and so speak for it."""
        return ~np.isnan(self.under(mark)) & np.isnan(self.under("," if mark == "." else "."))

    @property
    def ambiguous(self) -> np.ndarray:
        return (self.point < self.comma) | (self.point > self.comma)


def read_numerals(columns: Sequence[Column], rows: int) -> Readings:
    point, comma = np.empty((2, len(columns), rows))
    blank, money, percent = np.zeros((3, len(columns), rows), bool)
    currencies: set[str] = set()
    written = []
    for place, column in enumerate(columns):
        if column.cells.dtype == pl.String:
            written.append(place)
        else:
            point[place] = comma[place] = column.cells.cast(pl.Float64).to_numpy()
            blank[place] = np.isnan(point[place])
    for places, span in _batches(written, rows):
        text = pl.concat([columns[place].cells[span] for place in places], rechunk=True)
        *values, signs = _read_text(text)
        for whole, part in zip((point, comma, blank, money), values, strict=True):
            whole[places, span] = part.reshape(len(places), -1)
        currencies |= signs
    for place, column in enumerate(columns):
        if column.stored is not None:
            stored = column.stored.to_numpy()
            for whole in (point, comma):
                np.copyto(whole[place], stored, where=~np.isnan(stored))
        if column.signs is not None:
            numbers = ~np.isnan(point[place])
            money[place] |= column.signs.eq_missing(MONEY).to_numpy() & numbers
            percent[place] = column.signs.eq_missing(PERCENT).to_numpy() & numbers
    return Readings(point.T, comma.T, blank.T, money.T, percent.T, currencies)


def _batches(places: list[int], rows: int) -> Iterator[tuple[list[int], slice]]:
    """Blocks of much the same size, whether the table is long or wide."""
    width = max(1, _BATCH_CELLS // max(rows, 1))
    for first in range(0, len(places), width):
        for top in range(0, rows, _BATCH_CELLS):
            yield places[first : first + width], slice(top, top + _BATCH_CELLS)


def _read_text(text: pl.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, set[str]]:
    blank, money = text.is_null().to_numpy(), np.zeros(len(text), bool)
    cell = pl.first()
    found = text.to_frame().select(  # together, so that they share the cores
        point=cell.cast(pl.Float64, strict=False),
        dotted=cell.str.contains(".", literal=True).fill_null(False),
        grouped=cell.str.contains(r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$").fill_null(False),
    )
    point, dotted, grouped = (each.to_numpy(writable=True) for each in found)
    comma = np.where(dotted, np.nan, point)
    rest = np.flatnonzero(grouped | (np.isnan(point) & ~blank))
    if not len(rest):
        return point, comma, blank, money, set()
    dressed = text.gather(rest).str.normalize("NFKC")
    bare = (
        dressed.str.replace_all("[−–]", "-")
        .str.replace(rf"^{_CURRENCY}\s*-$|^-\s*{_CURRENCY}$", "0")  # the accounting format's zero
        .str.replace(rf"^([-+(]?)\s*{_CURRENCY}\s*", "${1}")
        .str.replace(rf"\s*{_CURRENCY}(\)?)$", "${1}")
        .str.replace(r"^\(([^()]*)\)$", "-${1}")
        .str.replace("∞", "inf")
    )
    point[rest], comma[rest] = _with_mark(bare, ".", ","), _with_mark(bare, ",", ".")
    numbers = ~np.isnan(point[rest]) | ~np.isnan(comma[rest])
    signs = dressed.str.extract(rf"(\p{{Sc}}|{CODE})").str.to_uppercase()
    money[rest] = numbers & signs.is_not_null().to_numpy()
    return point, comma, blank, money, set(signs.filter(money[rest]).unique())


def _with_mark(text: pl.Series, mark: str, other: str) -> np.ndarray:
    gap = f"[{other} '’]"
    # Groups of three, or India's groups of two before the last three.
    groups = rf"[1-9]\d{{0,2}}(?:{gap}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    groups = groups if mark == "." else groups.split("|")[0]
    valid = text.str.contains(rf"^[+-]?(?:inf|(?:{groups}|\d*)(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?)$")
    plain = text.str.replace_all(gap, "").str.replace(mark, ".", literal=True)
    return np.where(valid.to_numpy(), plain.cast(pl.Float64, strict=False).to_numpy(), np.nan)
