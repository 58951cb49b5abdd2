"""The files that a command reads and writes. Importing this loads JAX."""

import contextlib
import dataclasses
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxorder.cli.console import complain, say, working
from jaxorder.cli.flags import Forecasting, Layout
from jaxorder.errors import InputError
from jaxorder.tables import Assortment, History, read_assortment, read_history
from jaxorder.tables.column import read_rows
from jaxorder.tables.files.headers import named, quoted
from jaxorder.tables.files.read import read_sheet
from jaxorder.tables.history.read import HISTORY_FIELDS
from jaxorder.tables.products.names import chosen_parts
from jaxorder.tables.sales.columns import SALES_FIELDS
from jaxorder.tables.write import (
    check_output,
    encode_table,
    same_file,
    with_name_parts,
    write_files,
)

_OWN_FILES = {"order": "plan_sku", "demand": "demand_sku"}
_SHEET_FLAGS = {"order": "--plan-sheet", "demand": "--demand-sheet"}
_OF_SALES = (*HISTORY_FIELDS, *SALES_FIELDS)


def check_outputs(
    inputs: Iterable[Path | None], *outputs: tuple[Path | None, Sequence[str]]
) -> None:
    """Refuse outputs, each with its allowed endings, that would replace an input or each other."""
    read = [path for path in inputs if path]
    written: list[Path] = []
    for path, suffixes in outputs:
        if path:
            check_output(path, read, suffixes)
            if any(same_file(path, other) for other in written):
                raise InputError(f"{path} is also another output. Give each a name of its own.")
            written.append(path)


def read_products(
    table: Path,
    layout: Layout,
    forecasting: Forecasting | None,
    alpha: float | None = None,
    largest_alpha: float = 1,
    reviews: bool = False,
    groups: bool = False,
    of_history: Layout | None = None,
) -> Assortment:
    """The table, with its demand unless there is no `forecasting`. Says how it was read.

    Args:
        of_history: The layout of a history, if it is not the table's.
    """
    if forecasting:
        forecasting.check()
    learned = bool(forecasting and forecasting.history)
    with working("Reading"):
        assortment = read_assortment(
            table,
            columns=table_columns(layout),
            sheet=layout.sheet,
            decimal=layout.decimal,
            need_lead_time=reviews,
            need_demand=forecasting is not None and not learned,
            need_groups=groups or learned,
            need_forecast=learned,
            by_sku=True,
            largest_alpha=alpha if alpha is not None and 0 <= alpha < np.inf else largest_alpha,
            **(forecasting.keywords() if forecasting and not learned else {}),
        )
    if reviews and assortment.information is not None:
        assortment = _without_information(assortment, planning=forecasting is not None)
    if forecasting and learned:
        from jaxorder.cli.history import with_demand

        assortment = with_demand(
            assortment, read_past(forecasting, of_history or layout, assortment)
        )
    elif forecasting or not reviews:  # else the command reads its own sales
        assortment = _with_unused_flags(assortment, layout)
    if alpha is not None:
        assortment = dataclasses.replace(
            assortment,
            demand=assortment.demand.spread(alpha),
            notes=[*assortment.notes, f"Demand's deviations are multiplied by {alpha:g}."],
        )
    tell(assortment.notes, assortment.warnings)
    return assortment


def read_past(
    forecasting: Forecasting, layout: Layout, table: Assortment | None, need_costs: bool = False
) -> History:
    with working("Reading the history"), own_flags("--history-sheet", "history_sku"):
        return read_history(
            forecasting.history,
            columns=layout.columns(),
            sheet=forecasting.history_sheet,
            decimal=layout.decimal,
            season_length=forecasting.season_length,
            periods=forecasting.periods,
            need_costs=need_costs,
            table=table,
            date_order=layout.date_order,
            time_zone=layout.time_zone,
        ).by_sku()


def _without_information(assortment: Assortment, planning: bool) -> Assortment:
    """Refuse a column that would have changed a plan, and else say that it plays no part."""
    text = (
        f"The column {quoted([assortment.headers['information']])} does not go with --reviews, "
        "where each review learns from the sales so far."
    )
    if planning and np.any(assortment.information != 1):
        raise InputError(f"{text} Remove the column.")
    warnings = [*assortment.warnings, f"{text} It was not used."]
    return dataclasses.replace(assortment, information=None, warnings=warnings)


def _with_unused_flags(assortment: Assortment, layout: Layout) -> Assortment:
    given = [f"--column {field}" for field in layout.columns() if field in _OF_SALES]
    given += [
        f"--{name.replace('_', '-')}"
        for name in ("date_order", "time_zone")
        if getattr(layout, name)
    ]
    unused = [f"{flag} was not used: it is for a file of sales or stock." for flag in given]
    return dataclasses.replace(assortment, warnings=[*assortment.warnings, *unused])


def share_columns(
    layout: Layout, sources: Sequence[tuple[Path | None, str | None]]
) -> list[Layout]:
    """A layout for each file and sheet, with those choices of columns that it has a header for.

    A choice that fits no file goes to all, of which the first with a use for it refuses it.
    """
    chosen = layout.columns()
    headers: list[list[str]] = [[] for _ in sources]
    for at, (path, sheet) in enumerate(sources):
        if path and chosen:
            with contextlib.suppress(InputError):  # which the file's own reader will raise
                headers[at] = read_sheet(path, sheet=sheet, decimal=layout.decimal).headers
    fits = {
        field: [bool(named(each, wanted) or chosen_parts(each, wanted)) for each in headers]
        for field, wanted in chosen.items()
    }
    return [
        layout.with_columns(
            {field: chosen[field] for field, fit in fits.items() if fit[at] or not any(fit)}
        )
        for at in range(len(sources))
    ]


@contextlib.contextmanager
def own_flags(sheet_flag: str, sku_field: str) -> Iterator[None]:
    """`with_own_flags`, for whatever a block refuses."""
    try:
        yield
    except InputError as error:
        raise with_own_flags(error, sheet_flag, sku_field) from None


def table_columns(layout: Layout) -> dict[str, str]:
    """The chosen columns, less those of the plan, the demand now known and the sales."""
    elsewhere = {*_OWN_FILES, *_OWN_FILES.values(), *_OF_SALES}
    return {field: header for field, header in layout.columns().items() if field not in elsewhere}


def read_numbers(
    path: Path, sheet: str | None, skus: list[str], field: str, layout: Layout
) -> tuple[np.ndarray, float | None]:
    """Each product's "order" or "demand", from a file of its own, and any `shortage_premium`."""
    chosen, notes, warnings = layout.columns(), list[str](), list[str]()
    # The table's header for skus may be a buyer's file's too, but it is not our own plan's.
    sku = chosen.pop("sku", None)
    if _OWN_FILES[field] in chosen:
        chosen["sku"] = chosen[_OWN_FILES[field]]
        sku = None
    with own_flags(_SHEET_FLAGS[field], _OWN_FILES[field]):
        if sku:
            headers = read_sheet(path, sheet=sheet, decimal=layout.decimal, keep=set(skus)).headers
            chosen |= {"sku": sku} if named(headers, sku) or chosen_parts(headers, sku) else {}
        numbers = read_rows(path, skus, field, chosen, sheet, layout.decimal, notes, warnings)
    tell(notes, warnings)
    return numbers


def with_own_flags(error: InputError, sheet_flag: str, sku_field: str) -> InputError:
    """A reader's remedies, with the flags that apply to a file other than the table."""
    texts = (re.sub(r"--(forecast-)?sheet\b", sheet_flag, str(each)) for each in error.problems)
    return InputError(*(text.replace("--column sku=", f"--column {sku_field}=") for text in texts))


def without_folders(texts: Iterable[str], paths: Iterable[Path]) -> list[str]:
    """Notes for a page that will be passed on, whose readers need only the files' names."""
    names = {str(path): path.name for path in paths}
    pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    return [re.sub(pattern, lambda path: names[path[0]], text) for text in texts]


def tell(notes: Iterable[str], warnings: Iterable[str] = ()) -> None:
    for note in notes:
        say(note)
    for warning in warnings:
        complain(f"Warning: {warning}")


def write_results(
    output: Path | None,
    bom: bool,
    assortment: Assortment | None,
    rows: pl.DataFrame,
    summary: Mapping[str, Any],
    others: Mapping[Path, bytes] | None = None,
) -> None:
    if assortment:
        rows = with_name_parts(rows, assortment.skus, assortment.name_parts)
    contents = {output: encode_table(rows, output, summary, bom)} if output else {}
    write_files({**contents, **(others or {})})
    if output and output.suffix.lower() == ".csv" and not bom and not contents[output].isascii():
        say(f"{output} is UTF-8. Excel on Windows shows its letters with --bom, or in .xlsx.")
