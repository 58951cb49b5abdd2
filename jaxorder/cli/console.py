"""What the commands print, and the statuses with which they exit."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

DONE, BAD_INPUT, NOT_CONVERGED = 0, 2, 3
MOST_ROWS = 20
_WIDTH = 1000  # wider than any table, since a narrow one would cut digits off


def say(message: str) -> None:
    try:
        print(_printable(message), flush=True)
    except BrokenPipeError:  # as under `| head`: the files are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def complain(message: str) -> None:
    print(_printable(message), file=sys.stderr)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, and the function to call with the fraction done."""
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task(title, total=None)  # it pulses while the first batch compiles
        yield lambda fraction: bar.update(task, total=1, completed=fraction)


@contextmanager
def working(title: str) -> Iterator[None]:
    """A spinner with the time so far, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    columns = SpinnerColumn(), title, TimeElapsedColumn()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as spinner:
        spinner.add_task(title, total=None)
        yield


def show_table(columns: Mapping[str, Any]) -> None:
    """Print the first rows of a table: text to the left, numbers to the right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name, values in columns.items():
        side: JustifyMethod = "left" if isinstance(values[0], str) else "right"
        table.add_column(Text(_printable(name).replace("_", "\n")), justify=side)
    for row in zip(*(values[:MOST_ROWS] for values in columns.values()), strict=True):
        table.add_row(*(Text(_cell(*cell)) for cell in zip(columns, row, strict=True)))
    console = Console(width=_WIDTH, color_system=None)
    with console.capture() as drawn:
        console.print(table)
    say("\n".join(line.rstrip() for line in drawn.get().splitlines()))
    hidden = len(next(iter(columns.values()))) - MOST_ROWS
    if hidden > 0:
        say(f"... and {hidden:,} more rows. --output writes them all.\n")


def show_summary(lines: Mapping[str, str]) -> None:
    width = max(map(len, lines))
    for label, value in lines.items():
        say(f"{label:<{width}}  {value}")


def convergence(converged: bool, tolerance: float) -> int:
    """The exit status of a command that has solved for one plan."""
    if converged:
        return DONE
    complain(f"Not converged: the gap is above the tolerance {tolerance:g}. Raise --max-steps.")
    return NOT_CONVERGED


def _cell(name: str, value: Any) -> str:
    from jaxorder.report.rules import amount

    if isinstance(value, str):
        return _printable(value).replace("\n", " ")
    return f"{value:.1%}" if name == "fill_rate" else amount(value)


def _printable(text: str) -> str:
    """Users' text without the control characters that a terminal would act on."""
    return "".join(each if each.isprintable() or each == "\n" else " " for each in text)
