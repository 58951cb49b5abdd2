"""The files that a command reads and writes. Importing this loads JAX."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxorder.cli.console import complain, say
from jaxorder.cli.flags import Forecasting, Layout
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.tables import Assortment, read_assortment, read_column
from jaxorder.tables.write import check_output, encode_table, same_file, write_files

MOST_CELLS = 2**28  # products x scenarios drawn: a gigabyte of float32
_OWN_FILES = {"order": "plan_sku", "demand": "demand_sku"}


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
    table: Path, layout: Layout, forecasting: Forecasting | None, alpha: float | None = None
) -> Assortment:
    """The table, with its demand unless there is no `forecasting`. Says how it was read."""
    assortment = read_assortment(
        table,
        columns=table_columns(layout),
        sheet=layout.sheet,
        decimal=layout.decimal,
        need_demand=forecasting is not None,
        **(forecasting.keywords() if forecasting else {}),
    )
    if alpha is not None:
        assortment = dataclasses.replace(
            assortment,
            demand=assortment.demand.spread(alpha),
            notes=[*assortment.notes, f"Demand's deviations are multiplied by {alpha:g}."],
        )
    tell(assortment.notes, assortment.warnings)
    return assortment


def table_columns(layout: Layout) -> dict[str, str]:
    """The chosen columns, less those of the plan and of the demand now known."""
    elsewhere = {*_OWN_FILES, *_OWN_FILES.values()}
    return {field: header for field, header in layout.columns().items() if field not in elsewhere}


def read_numbers(
    path: Path, sheet: str | None, skus: list[str], field: str, layout: Layout
) -> np.ndarray:
    """Each product's "order" or "demand", from a file of its own."""
    return read_column(path, skus, field, columns=None, sheet=sheet, decimal=layout.decimal)


def tell(notes: Iterable[str], warnings: Iterable[str] = ()) -> None:
    for note in notes:
        say(note)
    for warning in warnings:
        complain(f"Warning: {warning}")


def check_draws(assortment: Assortment, scenarios: int) -> None:
    """Refuse a matrix of scenarios that would exhaust memory, before it is drawn."""
    count = len(assortment.skus)
    if not isinstance(assortment.demand, Scenarios) and count * scenarios > MOST_CELLS:
        raise InputError(
            f"{count:,} products x {scenarios:,} scenarios is over the limit of {MOST_CELLS:,}. "
            f"Give --scenarios {MOST_CELLS // count} or fewer."
        )


def write_results(
    output: Path | None,
    rows: pl.DataFrame,
    summary: Mapping[str, Any],
    others: Mapping[Path, bytes] | None = None,
) -> None:
    contents = {output: encode_table(rows, output, summary)} if output else {}
    write_files({**contents, **(others or {})})
