"""What the commands print, and the statuses with which they exit."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from jaxorder.planning.log import Listener, Progress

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


class Terminal(Listener):
    """Prints notes and warnings as they arise, and shows progress on standard error."""

    def note(self, text: str) -> None:
        say(text)

    def warn(self, text: str) -> None:
        complain(f"Warning: {text}")

    @contextmanager
    def stage(self, title: str, measured: bool) -> Iterator[Progress]:
        """A bar for measured work, and otherwise a spinner if standard error is a terminal."""
        if not (measured or sys.stderr.isatty()):
            yield lambda fraction: None
            return
        from rich import progress

        console = Console(stderr=True)
        columns = progress.SpinnerColumn(), title, progress.TimeElapsedColumn()
        spinner = progress.Progress(
            *columns, console=console, transient=True, redirect_stdout=False
        )
        with progress.Progress(console=console) if measured else spinner as shown:
            task = shown.add_task(title, total=None)  # a bar pulses while the first batch compiles
            yield lambda fraction: shown.update(task, total=1, completed=fraction)


def show_rows(result: Any, largest_first: str | None = None) -> None:
    """Print the first rows of a planning result: in the table's order, or by one column."""
    rows = result._assortment.in_table_order(result._rows).drop("shortage_premium", strict=False)
    if largest_first is not None:
        rows = rows.sort(largest_first, descending=True, maintain_order=True)
    show_table(rows.to_dict())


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


def status(summary: Mapping[str, Any]) -> int:
    """The exit status of a command whose result has this summary."""
    return DONE if summary.get("converged", True) else NOT_CONVERGED


def _cell(name: str, value: Any) -> str:
    from jaxorder.report.text import amount

    if isinstance(value, str):
        return _printable(value).replace("\n", " ")
    return f"{value:.1%}" if name == "fill_rate" else amount(value)


def _printable(text: str) -> str:
    """Users' text without the control characters that a terminal would act on."""
    return "".join(each if each.isprintable() or each == "\n" else " " for each in text)
