"""A second file, joined to the products on sku, and the parts that its columns play."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxorder.errors import MOST_PROBLEMS, InputError
from jaxorder.tables.files.cells import numbered
from jaxorder.tables.files.headers import normalise, quoted
from jaxorder.tables.files.sheet import Sheet
from jaxorder.tables.products.names import places

Index = Int[np.ndarray, " rows"]

ROLES = {
    "sample": (
        *("sample", "sample id", "scenario", "scenario id", "path", "path id", "draw"),
        *("simulation", "sim", "replication", "trial", "season", "year"),
    ),
    "period": (
        *("period", "ds", "timestamp", "date", "time", "datetime", "day", "week", "month"),
        *(
            "quarter",
            "step",
            "horizon",
            "week start",
            "week ending",
            "wk",
            "week no",
            "week number",
        ),
        *("forecast date", "datum", "woche", "kw", "monat", "semaine", "mois", "fecha", "semana"),
    ),
    "value": ("value", "demand", "y", "target", "sales", "units", "units sold", "quantity", "qty"),
    "weight": ("weight", "probability", "prob"),
    "quantile": ("quantile", "percentile"),
    "model": ("model",),
}
"""What a forecast's column can be taken for, with the usual headers."""

_LARGEST = 1e18  # its square still fits in float32


@dataclass
class Joined:
    """A sheet being read: the rows kept, the columns taken, and what to tell the user."""

    sheet: Sheet
    skus: list[str]
    columns: Mapping[str, str] = field(default_factory=dict)
    periods: list[str] = field(default_factory=list, kw_only=True)  # those read, in order
    samples: list[str] = field(default_factory=list, kw_only=True)  # likewise
    taken: dict[str, str] = field(default_factory=dict)  # header: what it was taken for
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    largest_alpha: float = 1
    model_chosen: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    asked: set[str] = field(default_factory=set)  # the options that this layout has a use for

    def __post_init__(self) -> None:
        for name, header in self.columns.items():
            if not isinstance(header, str):
                raise InputError(f"columns gives {header!r} for {name}. Give a header, as text.")

    @property
    def free(self) -> list[str]:
        return [header for header in self.sheet.headers if header not in self.taken]

    def option(self, name: str) -> Any:
        self.asked.add(name)
        return self.options.get(name)

    def note(self, text: str) -> None:
        if (line := f"{self.sheet.name}: {text}") not in self.notes:
            self.notes.append(line)

    def warn(self, text: str) -> None:
        if (line := f"{self.sheet.name}: {text}") not in self.warnings:
            self.warnings.append(line)

    def error(self, *texts: str) -> InputError:
        return InputError(*(f"{self.sheet.name}: {text}" for text in texts))

    def row_error(self, problems: Iterable[tuple[int, str]]) -> InputError:
        sheet = self.sheet
        return InputError(*(f"{sheet.name}, {sheet.line(row)}{text}" for row, text in problems))

    def take(self, role: str) -> str | None:
        """The one column that plays `role`, if there is any."""
        if found := [header for header, taken in self.taken.items() if taken == role]:
            return found[0]
        chosen = self.columns.get(role)
        names = {normalise(name) for name in (ROLES[role] if chosen is None else [chosen])}
        claimed = {normalise(header) for other, header in self.columns.items() if other in ROLES}
        names -= claimed if chosen is None else set()
        found = [chosen] if chosen in self.free else [h for h in self.free if normalise(h) in names]
        if chosen is not None and not found:
            raise self.error(
                f'there is no column "{chosen}" to take for {role}. '
                f"Choose from {quoted(self.free)}."
            )
        if len(found) > 1:
            raise self.error(
                f"{quoted(found)} could each be the {role}. "
                f'Choose one, as in --column {role}="{found[0]}".'
            )
        self.taken.update(dict.fromkeys(filter(None, found), role))
        return found[0] if found else None

    def match(self, labels: Sequence[str], lacking: str) -> Index:
        """Each distinct label's product, or -1. Every product must have a label."""
        found = places(labels, self.skus)
        extra = [label for label, place in zip(labels, found, strict=True) if place < 0]
        counts = np.bincount(found[found >= 0], minlength=len(self.skus))
        if missing := [self.skus[place] for place in np.flatnonzero(counts == 0)]:
            problems = [
                f"there is no {lacking} for {len(missing):,} of the {len(self.skus):,} products: "
                f"{quoted(missing)}. Add them, or take them out of the product table."
            ]
            if extra:
                problems.append(f"{quoted(extra)}: in this file, but not in the product table.")
            if {sku.lstrip("0") for sku in missing} & {_bare(label) for label in extra}:
                problems.append("some codes were saved as numbers. Save them as text.")
            raise self.error(*problems)
        if extra:
            self.warn(f"left out {len(extra):,} not in the product table: {quoted(extra)}.")
        return found

    def labels(self, header: str, rows: Index) -> tuple[list[str], Index]:
        """`numbered`, for some rows of a column in which none may be blank."""
        names, index = numbered(self.sheet.text(header).gather(rows))
        if "" in names:
            blank = rows[index == names.index("")][: MOST_PROBLEMS + 1]
            raise self.row_error(
                (row, f', column "{header}": is blank. Fill it in.') for row in blank
            )
        return names, index

    def products(self, sku: str, rows: Index) -> tuple[Index, Index]:
        """Those of `rows` that belong to a product, and the product of each."""
        names, index = self.labels(sku, rows)
        product = self.match(names, "forecast")[index]
        return rows[product >= 0], product[product >= 0]

    def numbers(
        self,
        headers: list[str],
        rows: Index,
        sku: str | None = None,
        may_be_blank: bool = False,
        units: bool = True,
    ) -> Float[np.ndarray, "rows headers"]:
        """Some rows' numbers. What the other rows hold does not matter."""
        unused = np.ones((len(self.sheet.rows), 1), bool)
        unused[rows] = False
        skus = None if sku is None else self.sheet.text(sku)
        parsed = self.sheet.parse(
            headers, skus, may_be_blank=may_be_blank, unused=unused, units=units
        )
        # Without a column of skus, the headers are products' names and may be anything.
        headed = self.sheet.money_problems(headers) if units and sku is not None else []
        if headed or parsed.problems:
            raise InputError(*headed, *parsed.problems)
        values = parsed.values[rows]
        if len(huge := np.argwhere(abs(values) > _LARGEST)[: MOST_PROBLEMS + 1].tolist()):
            raise InputError(
                *(
                    f"{self.sheet.locate(int(rows[row]), headers[place], skus)}: "
                    f"{values[row, place]:g} is too large. Correct it."
                    for row, place in huge
                )
            )
        return values

    def refuse_repeats(self, keys: Index, rows: Index, product: Index, remedy: str) -> None:
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        again = np.flatnonzero(first[inverse] != np.arange(len(keys)))[: MOST_PROBLEMS + 1]
        if len(again):
            earlier = self.sheet.rows[rows[first[inverse[again]]]]
            raise self.row_error(
                (rows[at], f' (sku "{self.skus[product[at]]}"): repeats row {row}. {remedy}')
                for at, row in zip(again, earlier, strict=True)
            )


def _bare(code: str) -> str:
    return code.lstrip("0").removesuffix(".0")
