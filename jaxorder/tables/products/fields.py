"""A sheet with a row for each product, read field by field while its problems are gathered."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import numpy as np

from jaxorder.errors import MOST_PROBLEMS, InputError, Problem
from jaxorder.tables.files.headers import match_columns, quoted
from jaxorder.tables.files.sheet import Sheet

Built = TypeVar("Built")


class Fields:
    """Which column holds which field, the skus, and all that is wrong so far."""

    def __init__(self, sheet: Sheet, chosen: Mapping[str, str]) -> None:
        self.sheet, self.chosen = sheet, chosen
        self.headers: dict[str, str] = {}
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self._doubtful: set[str] = set()
        self.find(["sku"])
        self.skus = self._read_skus() if self.need("sku") else [""] * len(sheet.rows)

    def find(self, fields: Iterable[str]) -> None:
        taken, problems = match_columns(self.sheet.name, self.sheet.headers, fields, self.chosen)
        self.headers |= taken
        self.problems += problems.values()
        self._doubtful |= set(problems)

    def need(self, *either: str, otherwise: str = "") -> bool:
        """Whether one of these fields has a column. It is a problem if none has."""
        found = any(field in self.headers for field in either)
        if not found and not self._doubtful.intersection(either):
            self.problems.append(
                f"{self.sheet.name} has no column {' or '.join(either)}. Add one, or name one of "
                f'{quoted(self.sheet.headers)} with --column {either[0]}="HEADER"{otherwise}.'
            )
        return found

    def complain(self, field: str, bad: np.ndarray, complaint: str) -> None:
        """A problem for each row that is `bad`. The complaint follows the cell's text."""
        for row in np.flatnonzero(bad)[: MOST_PROBLEMS + 1].tolist():
            self.problems.append(self.about(field, row, complaint))

    def about(self, field: str, row: int, complaint: str) -> str:
        header = self.headers[field]
        cell = self.sheet.keep(np.array([row])).text(header)[0]
        return f"{self.sheet.locate(row, header, self.skus)}: {quoted([cell])} {complaint}"

    def build(
        self,
        make: Callable[..., Built],
        numbers: Mapping[str, np.ndarray],
        rows: np.ndarray,
        restate: Callable[[str, str], tuple[str, str]] = lambda *same: (same[0], same[1]),
    ) -> Built | None:
        """`make(**numbers)` on some rows, with the model's complaints put in the table's terms."""
        # Rows with an unreadable cell are left out, as they have had their message.
        for values in numbers.values():
            rows = rows[~np.isnan(values[rows])]
        if not len(rows):
            return None
        try:
            return make(**{field: values[rows] for field, values in numbers.items()})
        except InputError as error:
            for problem in error.problems:
                if isinstance(problem, Problem) and problem.product is not None:
                    field, complaint = restate(problem.field, problem.text.partition(" ")[2])
                    if field in self.headers:
                        self.problems.append(
                            self.about(field, int(rows[problem.product]), complaint)
                        )
                        continue
                self.problems.append(f"{self.sheet.name}: {problem}")
            return None

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems))

    @property
    def ignored(self) -> list[str]:
        return [header for header in self.sheet.headers if header not in self.headers.values()]

    @property
    def notes(self) -> list[str]:
        taken = ", ".join(
            field if header == field else f"{quoted([header])} as {field}"
            for field, header in self.headers.items()
        )
        ignored = f" Ignored {quoted(self.ignored, most=50)}." if self.ignored else ""
        return [*self.sheet.notes, f"{self.sheet.name}: took the columns {taken}.{ignored}"]

    def _read_skus(self) -> list[str]:
        sheet, header = self.sheet, self.headers["sku"]
        skus = sheet.text(header)
        blank = skus == ""
        for row in blank.arg_true()[: MOST_PROBLEMS + 1]:
            self.problems.append(
                f"{sheet.locate(row, header)}: the sku is blank. Fill it in, or delete the row."
            )
        for row in (~skus.is_first_distinct() & ~blank).arg_true()[: MOST_PROBLEMS + 1]:
            first = sheet.rows[(skus == skus[row]).arg_true()[0]]
            self.problems.append(
                f"{sheet.locate(row, header, skus)}: this sku is also in row {first}. "
                "Merge the two rows, or give each its own code."
            )
        return skus.to_list()
