"""A table from any source: its headers, its rows, and its cells as text or numbers."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxorder.errors import MOST_PROBLEMS, InputError
from jaxorder.tables.files.cells import Column, trimmed
from jaxorder.tables.files.headers import candidates, quoted, repeated_header
from jaxorder.tables.files.headers import normalise as normalise
from jaxorder.tables.files.layout import check_lengths, header_row, total_rows
from jaxorder.tables.files.numerals import Readings, read_numerals
from jaxorder.tables.files.sources import Source, read_cells

Skus = list[str] | pl.Series

_MARKS = {".": "point", ",": "comma"}
_MOST_WITNESSES = 100


class Parsed(NamedTuple):
    """Numbers [rows, columns], which are NaN where the cell is blank or has a problem."""

    values: np.ndarray
    blank: np.ndarray
    problems: list[str]


class Sheet:
    """A table's data rows. `rows` numbers them as the file does, and `notes` says what was done."""

    def __init__(
        self,
        name: str,
        headers: list[str],
        columns: list[Column],
        rows: np.ndarray,
        notes: list[str],
        decimal: str | None = None,
        separator: str | None = None,
    ) -> None:
        self.name, self.headers, self.rows, self.notes = name, headers, rows, notes
        self._decimal, self._separator = decimal, separator
        self._columns: dict[str, list[Column]] = {}
        for header, column in zip(headers, columns, strict=True):
            self._columns.setdefault(header, []).append(column)

    def text(self, header: str) -> pl.Series:
        """A column as typed, less any padding. A blank is the empty string."""
        return self._column(header).text().fill_null("").str.normalize("NFC").alias(header)

    def numbers(
        self, headers: list[str], skus: Skus | None = None, blank: float | None = None
    ) -> np.ndarray:
        """Finite numbers [rows, headers]. A blank cell is `blank`, or a problem if that is None."""
        parsed = self.parse(headers, skus, may_be_blank=blank is not None)
        if parsed.problems:
            raise InputError(*parsed.problems)
        if blank is not None:
            parsed.values[parsed.blank] = blank
        return parsed.values

    def parse(
        self,
        headers: list[str],
        skus: Skus | None = None,
        *,
        may_be_blank: np.ndarray | bool = False,
        may_be_infinite: np.ndarray | bool = False,
        unused: np.ndarray | bool = False,
    ) -> Parsed:
        """`numbers`, with the problems returned. The flags broadcast to [rows, headers]."""
        readings = read_numerals([self._column(header) for header in headers], len(self.rows))
        mark = self._decimal or self._settle(readings, headers)
        values = readings.under(mark or ".")
        bad = np.isnan(values) | (np.isinf(values) & np.logical_not(may_be_infinite))
        if mark is None:
            bad |= readings.ambiguous
        wrong = bad & np.logical_not(readings.blank & may_be_blank | unused)
        problems = []
        for flat in np.flatnonzero(wrong)[: MOST_PROBLEMS + 1].tolist():
            row, place = divmod(flat, len(headers))
            cell = self._column(headers[place]).text()[row]
            both = readings.point[row, place], readings.comma[row, place]
            complaint = _complaint(cell, *both, mark, self._decimal is not None)
            problems.append(f"{self.locate(row, headers[place], skus)}: {complaint}")
        if len(readings.currencies) > 1:
            signs = " and ".join(sorted(readings.currencies))
            problems.append(f"{self.name} has amounts in {signs}. Convert them to one currency.")
        return Parsed(np.where(bad, np.nan, values), readings.blank, problems)

    def keep(self, rows: np.ndarray) -> "Sheet":
        """The data rows at these places. Its notes are shared with this sheet."""
        same = {header: iter(columns) for header, columns in self._columns.items()}
        columns = [next(same[header]).take(rows) for header in self.headers]
        marks = self._decimal, self._separator
        return Sheet(self.name, self.headers, columns, self.rows[rows], self.notes, *marks)

    def locate(self, row: int, header: str, skus: Skus | None = None) -> str:
        """The place of a cell in the `row`th data row, as messages give it."""
        sku = f" (sku {quoted([skus[row]])})" if skus is not None and skus[row] else ""
        return f"{self.name}, row {self.rows[row]}{sku}, column {quoted([header])}"

    def _column(self, header: str) -> Column:
        found = self._columns.get(header, [])
        if not found:
            raise InputError(
                f"{self.name} has no column {quoted([header])}. Use one of {quoted(self.headers)}."
            )
        if len(found) > 1:
            raise InputError(repeated_header(self.name, header))
        return found[0]

    def _settle(self, readings: Readings, headers: list[str]) -> str | None:
        """The decimal mark that the file shows itself to use, if it does."""
        votes = {mark: readings.only(mark).sum() for mark in _MARKS}
        doubtful = readings.ambiguous.any()
        if any(votes.values()):
            mark, reason = max(votes, key=votes.__getitem__), "its numbers show"
        elif not doubtful:
            return "."
        elif len(shown := self._marks_elsewhere(headers)) == 1:
            mark, reason = shown[0], "its other columns show"
        elif not shown and self._separator == ",":
            mark, reason = ".", "commas separate its cells"
        else:
            return None
        ordinary = mark == "." and self._separator == "," and votes["."]
        note = f"{self.name}: read with a decimal {_MARKS[mark]}, as {reason} (see --decimal)."
        if (doubtful or mark == ",") and not ordinary and note not in self.notes:
            self.notes.append(note)
        return mark

    def _marks_elsewhere(self, headers: list[str]) -> list[str]:
        skipped = {*headers, *candidates(self.headers, "sku")}
        others = [each[0] for header, each in self._columns.items() if header not in skipped]
        readings = read_numerals(others[:_MOST_WITNESSES], len(self.rows))
        # Only a column that is numbers throughout is a witness.
        numeric = {mark: (~np.isnan(readings.under(mark)) | readings.blank) for mark in _MARKS}
        return [mark for mark in _MARKS if (readings.only(mark) & numeric[mark].all(axis=0)).any()]


def _complaint(cell: str | None, point: float, comma: float, mark: str | None, given: bool) -> str:
    if cell is None:
        return "the cell is blank. Fill it in, or delete the row."
    shown = quoted([cell])
    if mark is None and np.isfinite(point - comma):
        return (
            f"{shown} could be {point:.12g} or {comma:.12g}, and the file does not settle which. "
            'Give its decimal mark: --decimal "." or --decimal ",".'
        )
    if mark and (np.isfinite(point) or np.isfinite(comma)):
        source = "--decimal gives" if given else "the file's other numbers have"
        return f"{shown} does not fit the decimal {_MARKS[mark]} that {source}. Correct either."
    if cell.startswith(("#", "=")):
        return f"{shown} is a spreadsheet formula with no result. Correct it and save again."
    return f"{shown} is not a finite number. Type the number alone, with no words or units."


def read_sheet(
    source: Source,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    keep: Collection[str] = (),
) -> Sheet:
    """Read a CSV, TSV, Excel, Parquet or JSON file, or a pandas or polars frame.

    Title rows, empty rows and totals are skipped. A row whose sku is in `keep` is never a total.
    """
    if decimal not in (None, *_MARKS):
        raise InputError(f'--decimal is {decimal!r}. Give "." or ",".')
    cells = read_cells(source, sheet)
    name, notes = cells.name, list(cells.notes)
    filled = np.array([column.cells.is_not_null().to_numpy() for column in cells.columns]).T
    if not filled.any():
        raise InputError(f"{name} has no rows of data. Give a header and at least one row.")
    rows = np.flatnonzero(filled.any(axis=1))
    if cells.headers is None:
        top = header_row(cells.columns, filled)
        if top > rows[0]:
            notes.append(f"{name}: took row {top + 1} as the header, and skipped what is above.")
        typed, rows = [column.cells[top] for column in cells.columns], rows[rows > top]
        if not len(rows):
            raise InputError(f"{name} has a header but no rows below it. Add the data.")
        check_lengths(cells, filled, top, rows)
    else:
        typed = cells.headers
    names = trimmed(pl.Series(typed, dtype=pl.String)).fill_null("").str.normalize("NFC").to_list()
    used = filled[rows].sum(axis=0)
    places = [place for place, header in enumerate(names) if header or used[place]]
    headers = [names[place] for place in places]
    columns = [cells.columns[place].take(rows) for place in places]
    rows = rows + 1
    if totals := total_rows(name, headers, columns, rows, keep):
        listed = ", ".join(map(str, rows[totals[:MOST_PROBLEMS]]))
        more = " and more" * (len(totals) > MOST_PROBLEMS)
        notes.append(f"{name}: skipped the totals in row {listed}{more}.")
        data = np.delete(np.arange(len(rows)), totals)
        columns, rows = [column.take(data) for column in columns], rows[data]
    return Sheet(name, headers, columns, rows, notes, decimal, cells.separator)
