"""Where the table is among a file's cells: below any titles, and without its totals."""

from collections.abc import Collection

import numpy as np
import polars as pl

from jaxorder.errors import MOST_PROBLEMS, InputError
from jaxorder.tables.files.cells import Cells, Column
from jaxorder.tables.files.headers import candidates, count_known, quoted, variants
from jaxorder.tables.files.numerals import read_numerals
from jaxorder.tables.files.summaries import TOTAL, summary_labels

_TOP_ROWS, _FIRST_COLUMNS = 50, 100
_PLAIN = rf"(?i)^(?:{TOTAL}):?$"


def header_row(columns: list[Column], filled: np.ndarray) -> int:
    """The row with the most usual headers, or else the first that is as wide as the table."""
    top = np.flatnonzero(filled.any(axis=1))[:_TOP_ROWS]
    rows = zip(*(column.cells[top] for column in columns[:_FIRST_COLUMNS]), strict=True)
    known = [count_known(row) for row in rows]
    if max(known) > 1:
        return int(top[np.argmax(known)])
    counts = filled[top].sum(axis=1)
    width = np.sort(counts)[len(counts) // 2]
    # A matrix, or a frame saved with its index, has nothing in its corner.
    cornerless = ~filled[top, filled[top].any(axis=0).argmax()]
    return int(top[np.argmax(counts + cornerless >= width)])


def check_lengths(cells: Cells, filled: np.ndarray, header: int, rows: np.ndarray) -> None:
    """Refuse lines with too many cells, whose values may have slid into the wrong columns."""
    if cells.lengths is None:
        return
    width, lengths = cells.lengths[header], cells.lengths[rows]
    long = filled[rows, width:].any(axis=1) | (lengths > max(width, lengths.min()))
    problems = [
        f"{cells.name}, row {row + 1}: there are {cells.lengths[row]} cells under {width} headers. "
        f"Put quotes around any value that holds a {cells.separator!r}, or add the missing header."
        for row in rows[long][: MOST_PROBLEMS + 1]
    ]
    if problems:
        raise InputError(*problems)


def total_rows(
    name: str, headers: list[str], columns: list[Column], rows: np.ndarray, keep: Collection[str]
) -> list[int]:
    """The rows that add up those above them. A name alone never drops a product."""
    places = [headers.index(header) for header in candidates(headers, "sku")[:1]] + [0]
    labels = pl.select(pl.coalesce(*(columns[place].text() for place in places))).to_series()
    for header in (
        variants(headers) if len(places) > 1 else ()
    ):  # a style's total is among its sizes
        text = columns[headers.index(header)].text()
        labels = text.zip_with(text.str.contains(_PLAIN).fill_null(False), labels)
    plain = labels.str.contains(_PLAIN).fill_null(False).to_numpy()
    suspect = labels.str.contains(rf"(?i)\b(?:{TOTAL})\b").fill_null(False).to_numpy(writable=True)
    suspect[-1] |= labels[-1] is None
    suspects = [row for row in np.flatnonzero(suspect).tolist() if labels[row] not in keep]
    if not suspects:
        return []
    others = [column for place, column in enumerate(columns) if place != places[0]]
    readings = read_numerals(others[:_FIRST_COLUMNS], len(rows))
    values = np.stack([readings.point, readings.comma], axis=1)
    values[np.isinf(values)] = np.nan
    running = np.nancumsum(values, axis=0)
    # An average may stand between the rows and their total, and is then no part of it.
    statistic = (summary_labels(labels) & ~suspect)[:, None, None]
    aside = np.nancumsum(values * statistic, axis=0) if statistic.any() else np.zeros(len(rows))
    totals: list[int] = []
    counted = np.zeros_like(values[0])
    for row in filter(None, suspects):
        last = totals[-1] if totals else -1
        whole = running[row - 1] - counted
        section = running[row - 1] - (running[last] if totals else 0)
        own = values[row]
        adds_up = np.isclose(own, [whole, section, whole - aside[row]], rtol=2e-3).any(axis=0)
        adds_up, stated = (adds_up & (own != 0)).any(axis=0), (np.abs(own) > 0).any(axis=0)
        # "Colgate Total" may cost what two others do, but its every figure will not add up.
        wholly = row - last > 2 and (adds_up == stated).all()
        if adds_up.any() and (plain[row] or wholly):
            totals.append(row)
            counted += np.nan_to_num(own)
        elif plain[row] and row == len(rows) - 1 and (labels == labels[row]).sum() == 1:
            raise InputError(
                f"{name}, row {rows[row]}: {quoted([labels[row]])} looks like a totals row, but no "
                "column adds up to it. Delete the row, or move it up if it is a product."
            )
    return totals
