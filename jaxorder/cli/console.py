"""What the commands print, and the statuses with which they exit."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from jaxorder.planning.log import Listener, Progress

DONE, BAD_INPUT, NOT_CONVERGED = 0, 2, 3
MOST_ROWS = 20
_IN_TENTHS = {  # the columns in which a hundredth would only be noise
    *("buyer_forecast", "forecast", "forecast_low", "forecast_high", "planned_sales", "cover"),
    *("expected_reorder", "expected_leftover", "expected_shortage", "worth", "spend_change"),
}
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


def show_rows(result: Any, columns: Sequence[str], largest_first: str | None = None) -> None:
    """Print those of these columns that a planning result has: in the table's order, or by one."""
    import polars as pl

    from jaxorder.report.words import styles_and_sizes

    rows = result._rows.select("sku", *filter(result._rows.columns.__contains__, columns))
    if names := styles_and_sizes(result._assortment):
        rows = rows.insert_column(1, pl.Series("style", names))
    rows = result._table.in_table_order(rows)
    if largest_first is not None:
        rows = rows.sort(largest_first, descending=True, maintain_order=True)
    show_frame(result, rows)


def show_frame(result: Any, rows: Any) -> None:
    """Print the first of some rows of a planning result, headed in a planner's words."""
    from jaxorder.report.words import title

    def heading(name: str) -> str:  # on two lines, which keeps the table narrow
        return "\n".join(title(name, result._table.period_name, result._WORDING).rsplit(" ", 1))

    show_table(rows.to_dict(), heading)


def show_table(
    columns: Mapping[str, Any],
    heading: Callable[[str], str] = lambda name: name.replace("_", "\n"),
) -> None:
    """Print the first rows of a table: text to the left, numbers to the right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name, values in columns.items():
        side: JustifyMethod = "left" if isinstance(values[0], str) else "right"
        table.add_column(Text(_printable(heading(name))), justify=side)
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

    if value is None or isinstance(value, str):
        return _printable(value or "").replace("\n", " ")
    if name in _IN_TENTHS:
        return f"{value:z,.1f}" if abs(value) < 100 and value % 1 else f"{value:z,.0f}"
    return f"{value:.1%}" if name in ("fill_rate", "sell_through") else amount(value)


def _printable(text: str) -> str:
    """Users' text without the control characters that a terminal would act on."""
    return "".join(each if each.isprintable() or each == "\n" else " " for each in text)
