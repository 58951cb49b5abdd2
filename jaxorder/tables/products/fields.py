"""A sheet with a row for each product, read field by field while its problems are gathered."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import compress
from typing import TypeVar

import numpy as np
import polars as pl

from jaxorder.errors import MOST_PROBLEMS, Fault, InputError
from jaxorder.tables.files.headers import (
    AMOUNTS,
    UNITS,
    count_known,
    is_period,
    match_columns,
    quoted,
)
from jaxorder.tables.files.sheet import Sheet
from jaxorder.tables.products.names import (
    best_match,
    chosen_parts,
    natural_order,
    telling_apart,
    with_names,
)
from jaxorder.tables.products.rows import only_products

Built = TypeVar("Built")

_MAY_BE_INFINITE = ("in_season_cost", "maximum_order")


class Fields:
    """Which column holds which field, the skus, and all that is wrong so far."""

    def __init__(self, sheet: Sheet, chosen: Mapping[str, str]) -> None:
        self.sheet, self.chosen = sheet, chosen
        self.skus = [""] * len(sheet.rows)
        self.parts: list[str] = []
        self.features: list[str] = []
        self.headers: dict[str, str] = {}
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self._doubtful: set[str] = set()

    @classmethod
    def of_rows(cls, sheet: Sheet, chosen: Mapping[str, str], sku: str) -> "Fields":
        """For rows that have been joined to their products already."""
        table = cls(sheet, chosen)
        table.headers["sku"], table.skus = sku, sheet.text(sku).to_list()
        return table

    def find_products(self, known: Sequence[str] | None = None) -> None:
        """Read the skus. A second file's are to be joined to those that are `known`."""
        sheet = self.sheet
        self.parts = chosen_parts(sheet.headers, self.chosen.get("sku", ""))
        if not self.parts:
            self.find(["sku"])
        if not self.parts and not self.need("sku"):
            return
        sku = (self.parts or [self.headers["sku"]])[0]
        sheet, self.warnings = only_products(sheet, sku, set(known or ()))
        if not self.parts:
            self.parts = (
                telling_apart(sheet, sku) if known is None else best_match(sheet, sku, known)
            )
        self.sheet, self.headers["sku"] = with_names(sheet, self.parts)
        self.skus = self._read_skus()

    def sort_by_sku(self) -> np.ndarray:
        """Put the rows in order of their skus. Returns where each of the former rows now is."""
        order = natural_order(pl.Series(self.skus, dtype=pl.String))
        self.sheet, self.skus = self.sheet.keep(order), [self.skus[at] for at in order.tolist()]
        return np.argsort(order)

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

    def numbers(
        self,
        fields: Iterable[str],
        users: Mapping[str, np.ndarray] | None = None,
        optional: Sequence[str] = (),
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The values and blanks of those `fields` that have a column, under one decimal mark.

        A field in `users` is needed in those rows alone, and an `optional` one may be blank.
        """
        names = [name for name in fields if name in self.headers]
        if not names:
            return {}, {}
        headers, everyone = [self.headers[name] for name in names], np.ones(len(self.skus), bool)
        units = np.isin(names, list(UNITS))
        parsed = self.sheet.parse(
            headers,
            self.skus,
            may_be_blank=np.isin(names, optional),
            may_be_infinite=np.isin(names, _MAY_BE_INFINITE),
            unused=~np.column_stack([(users or {}).get(name, everyone) for name in names]),
            units=units,
            money=np.isin(names, list(AMOUNTS)),
        )
        self.problems += [*self.sheet.money_problems(compress(headers, units)), *parsed.problems]
        values, blank = (dict(zip(names, each.T, strict=True)) for each in parsed[:2])
        return values, blank

    def listed(self, rows: np.ndarray) -> str:
        """The first few skus of the rows marked, for a message."""
        return quoted([self.skus[row] for row in np.flatnonzero(rows)], most=5)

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
                if isinstance(problem, Fault) and problem.product is not None:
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
        taken = {*self.headers.values(), *self.parts, *self.features}
        return [header for header in self.sheet.headers if header not in taken]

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
        if skus.hash().n_unique() == len(skus):  # which is far quicker to see
            return skus.to_list()
        repeats = (~skus.is_first_distinct() & ~blank).arg_true()
        if len(repeats) and (cause := self._why_repeated(skus)):
            self.problems.insert(0, cause)
        for row in repeats[: MOST_PROBLEMS + 1]:
            first = sheet.line((skus == skus[row]).arg_true()[0])
            self.problems.append(
                f"{sheet.locate(row, header, skus)}: this sku is also in {first}. "
                "Merge the two rows, or give each its own code."
            )
        return skus.to_list()

    def _why_repeated(self, skus: pl.Series) -> str | None:
        """A column that the table runs through for each sku, such as its weeks or its sizes."""
        sheet = self.sheet
        if skus.is_duplicated().mean() < 0.5:  # type: ignore[operator]
            return None
        for header in sorted(self.ignored[:100], key=is_period, reverse=True):
            if sheet.headers.count(header) > 1 or count_known([header]):
                continue
            if (
                pl.DataFrame([skus.alias("sku"), sheet.text(header).alias("other")])
                .is_unique()
                .all()
            ):
                start = f"{sheet.name} has a row for each sku and {quoted([header])}"
                if is_period(header):
                    return (
                        f"{start}, where one for the whole season is needed. Add the periods up, "
                        "or give demand by period with --forecast."
                    )
                choice = quoted([f"{self.headers['sku']}+{header}"])
                return f"{start}. If each is a product of its own, give --column sku={choice}."
        return None
