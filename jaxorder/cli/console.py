"""What the commands print, and the statuses with which they exit."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

DONE, BAD_INPUT, NOT_CONVERGED = 0, 2, 3
MOST_ROWS = 20


def complain(message: str) -> None:
    print(_printable(message), file=sys.stderr)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, and the function to call with the fraction done."""
    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task(title, total=None)  # it pulses while the first batch compiles
        yield lambda fraction: bar.update(task, total=1, completed=fraction)


def show_table(columns: Mapping[str, Sequence[object]]) -> None:
    """Print the first rows of a table: text to the left, numbers to the right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name, values in columns.items():
        table.add_column(name, justify="left" if isinstance(values[0], str) else "right")
    for row in zip(*(values[:MOST_ROWS] for values in columns.values()), strict=True):
        table.add_row(*(Text(_cell(value)) for value in row))
    Console().print(table)
    hidden = len(next(iter(columns.values()))) - MOST_ROWS
    if hidden > 0:
        print(f"... and {hidden:,} more rows. --output writes them all.\n")


def show_summary(lines: Mapping[str, str]) -> None:
    width = max(map(len, lines))
    for label, value in lines.items():
        print(_printable(f"{label:<{width}}  {value}"))


def amount(value: float) -> str:
    """A number with the decimals that its size deserves."""
    return f"{value:,.0f}" if abs(value) >= 1000 or value % 1 == 0 else f"{value:,.2f}"


def _cell(value: object) -> str:
    return _printable(value) if isinstance(value, str) else amount(float(value))  # type: ignore[arg-type]


def _printable(text: str) -> str:
    """Users' text without the control characters that a terminal would act on."""
    return "".join(each if each.isprintable() or each == "\n" else " " for each in text)
