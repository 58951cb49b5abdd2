"""A table from any source: its headers, its rows, and its cells as text or numbers."""

import dataclasses
from collections.abc import Collection, Iterable
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxorder.errors import MOST_PROBLEMS, InputError
from jaxorder.tables.files.cells import Column, end_to_end, text_column
from jaxorder.tables.files.headers import candidates, quoted, repeated_header
from jaxorder.tables.files.money import currencies, mixed, names_money
from jaxorder.tables.files.numerals import Readings, read_numerals

Skus = list[str] | pl.Series

_MARKS = {".": "point", ",": "comma"}
_MOST_WITNESSES = 100
UNITS_NEEDED = "Units are needed here: divide the amounts by the price or cost of one unit."


class Parsed(NamedTuple):
    """Numbers [rows, columns], which are NaN where the cell is blank or has a problem."""

    values: np.ndarray
    blank: np.ndarray
    problems: list[str]


@dataclasses.dataclass(frozen=True)
class Sheet:
    """A table's data rows. `rows` numbers them as the file does, and `notes` says what was done.

    `titles` is the text above the header. A sheet is `turned` if its rows are the file's columns.
    """

    name: str
    headers: list[str]
    columns: list[Column]
    rows: np.ndarray
    notes: list[str]
    decimal: str | None = None
    separator: str | None = None
    titles: str = ""
    turned: bool = False

    @cached_property
    def _columns(self) -> dict[str, list[Column]]:
        found: dict[str, list[Column]] = {}
        for header, column in zip(self.headers, self.columns, strict=True):
            found.setdefault(header, []).append(column)
        return found

    def text(self, header: str) -> pl.Series:
        """A column as typed, less any padding. A blank is the empty string."""
        text = self._column(header).text().fill_null("").alias(header)
        plain = (text.str.len_bytes() == text.str.len_chars()).all()
        return text if plain else text.str.normalize("NFC")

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
        units: np.ndarray | bool = False,
        money: np.ndarray | bool = False,
    ) -> Parsed:
        """`numbers`, with the problems returned. The flags broadcast to [rows, headers].

        `units` and `money` say which headers must hold those.
        """
        readings = read_numerals([self._column(header) for header in headers], len(self.rows))
        mark = self.decimal or self._settle(readings, headers)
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
            complaint = _complaint(cell, *both, mark, self.decimal is not None)
            problems.append(f"{self.locate(row, headers[place], skus)}: {complaint}")
        used = np.logical_not(unused)
        for kind, wrong, complaint in (
            (units, readings.money, f"is money. {UNITS_NEEDED}"),
            (units | money, readings.percent, "is shown as a percentage. Give the amount itself."),
        ):
            wrong = wrong & kind & used if np.any(kind) else np.zeros((0, 0), bool)
            for place in np.flatnonzero(wrong.any(axis=0))[: MOST_PROBLEMS + 1].tolist():
                row, header = int(wrong[:, place].argmax()), headers[place]
                cell = quoted([self.text(header)[row]])
                problems.insert(0, f"{self.locate(row, header, skus)}: {cell} {complaint}")
        found = readings.currencies.union(
            *map(currencies, compress(headers, np.broadcast_to(money, len(headers))))
        )
        if mixed(found):
            signs = " and ".join(sorted(found))
            problems.append(
                f"{self.name} has amounts in different currencies, {signs}. Convert them to one "
                "currency."
            )
        return Parsed(np.where(bad, np.nan, values), readings.blank, problems)

    def money_problems(self, headers: Iterable[str]) -> list[str]:
        """A problem for each column that should count units, and is headed as money."""
        return [
            f"{self.name}: the column {quoted([header])} is headed with a currency or as money. "
            + UNITS_NEEDED
            for header in headers
            if names_money(header)
        ]

    def holds_numbers(self, header: str) -> bool:
        """Whether a column has a number other than 0, or is otherwise blank and zero throughout."""
        readings = read_numerals(self._columns[header][:1], len(self.rows))
        numbers = ~np.isnan(readings.point) | ~np.isnan(readings.comma)
        return bool((numbers & (readings.point != 0)).any() or (numbers | readings.blank).all())

    def keep(self, rows: np.ndarray) -> "Sheet":
        """The data rows at these places. Its notes are shared with this sheet."""
        columns = [column.take(rows) for column in self.columns]
        return dataclasses.replace(self, columns=columns, rows=self.rows[rows])

    def with_column(self, header: str, column: Column) -> "Sheet":
        headers, columns = [*self.headers, header], [*self.columns, column]
        return dataclasses.replace(self, headers=headers, columns=columns)

    def blanked(self, headers: Collection[str], texts: list[str]) -> "Sheet":
        """The sheet in which cells of these columns are blank if they hold one of `texts`."""
        columns, wanted = list(self.columns), set(headers)
        textual = {
            at: column.cells
            for at, (header, column) in enumerate(zip(self.headers, self.columns, strict=True))
            if header in wanted and column.cells.dtype == pl.String
        }
        if not textual:
            return self
        # A file may have thousands of columns, so they are all searched in one pass.
        found = pl.concat(textual.values(), rechunk=True).is_in(texts).fill_null(False).to_numpy()
        for at, marks in zip(textual, found.reshape(len(textual), -1), strict=True):
            if marks.any():
                columns[at] = columns[at]._replace(cells=textual[at].set(pl.Series(marks), None))
        return dataclasses.replace(self, columns=columns)

    def turn(self, labels: int = 0) -> "Sheet":
        """The sheet read across, with the column at `labels` as its headers."""
        self.notes.append(f"{self.name}: read across the page, with a column for each product.")
        names = self.columns[labels].text().fill_null("")
        rest = [at for at in range(len(self.headers)) if at != labels]
        cells = end_to_end([self.columns[at] for at in rest])
        starts = np.arange(len(rest)) * len(self.rows)
        corner = self.headers[labels]
        if not candidates([corner, *names], "sku"):
            corner = "sku"
        return dataclasses.replace(
            self,
            headers=[corner, *names],
            columns=[
                text_column([self.headers[at] for at in rest]),
                *(cells.take(starts + row) for row in range(len(self.rows))),
            ],
            rows=np.array(rest) + 1,
            turned=True,
        )

    def line(self, row: int) -> str:
        """The `row`th data row, as the file numbers it."""
        return f"{'column' if self.turned else 'row'} {self.rows[row]}"

    def locate(self, row: int, header: str, skus: Skus | None = None) -> str:
        """The place of a cell in the `row`th data row, as messages give it."""
        sku = f" (sku {quoted([skus[row]])})" if skus is not None and skus[row] else ""
        across = "row" if self.turned else "column"
        return f"{self.name}, {self.line(row)}{sku}, {across} {quoted([header])}"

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
        elif not shown and self.separator == ",":
            mark, reason = ".", "commas separate its cells"
        else:
            return None
        ordinary = mark == "." and self.separator == "," and votes["."]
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
