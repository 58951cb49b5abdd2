"""The error for bad input. It imports nothing, so the command line can catch it without JAX."""

from typing import NamedTuple

MOST_PROBLEMS = 20


class Problem(NamedTuple):
    """One bad value. Readers of tables restate it with the row, sku and column."""

    field: str
    product: int | None
    text: str
    position: tuple[int, ...] = ()

    def __str__(self) -> str:
        position = f"{list(self.position)}" if self.position else ""
        product = "" if self.product is None else f", product {self.product}"
        return f"{self.field}{position}{product}: {self.text}"


class InputError(ValueError):
    """Input that cannot be used, with a line for each problem."""

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MOST_PROBLEMS]]
        if len(self.problems) > MOST_PROBLEMS:
            lines.append(f"There are more problems; these are the first {MOST_PROBLEMS}.")
        return "\n".join(lines)
