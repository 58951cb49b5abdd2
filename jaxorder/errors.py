"""The error for bad input. It imports nothing, so the command line can catch it without JAX."""

import re
from collections.abc import Callable
from typing import NamedTuple

MOST_PROBLEMS = 20


class Fault(NamedTuple):
    """One thing that is wrong with the input, as data that each front end can word its own way.

    Attributes:
        field: The argument at fault, or "" if the fault lies between several.
        product: The product's place, if the fault is one product's.
        text: What is wrong, and the remedy. Other arguments are named as in <budget>.
        position: The place of the bad value, in an argument that has axes other than products.
    """

    field: str
    product: int | None
    text: str
    position: tuple[int, ...] = ()

    def worded(self, name: Callable[[str], str] = str) -> str:
        """The text, with `name(argument)` in place of each <argument>."""
        return re.sub(r"<([\w=\"]+)>", lambda found: name(found[1]), self.text)

    def __str__(self) -> str:
        position = f"{list(self.position)}" if self.position else ""
        product = "" if self.product is None else f", product {self.product}"
        return f"{self.field}{position}{product}: {self.worded()}" if self.field else self.worded()


def listed(arguments: list[str]) -> str:
    """Names of arguments for the text of a `Fault`, as in "<budget> and <pack_size>"."""
    return " and ".join(f"<{name}>" for name in arguments)


class InputError(ValueError):
    """Input that cannot be used, with a line for each problem."""

    def __init__(self, *problems: Fault | str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def renamed(self, old: str, new: str) -> "InputError":
        """The same error, about the argument `new` in place of `old`."""

        def rename(fault: Fault) -> Fault:
            field = new if fault.field == old else fault.field
            return fault._replace(field=field, text=fault.text.replace(f"<{old}>", f"<{new}>"))

        return InputError(*(rename(x) if isinstance(x, Fault) else x for x in self.problems))

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MOST_PROBLEMS]]
        if len(self.problems) > MOST_PROBLEMS:
            lines.append(f"There are more problems; these are the first {MOST_PROBLEMS}.")
        return "\n".join(lines)


class OutOfMemory(MemoryError, RuntimeError):
    """The work did not fit in the memory of the host or of the device."""
