"""From a file or a frame to a sheet: its header found, and its totals left out."""

from collections.abc import Collection

import numpy as np
import polars as pl

from jaxorder.errors import MOST_PROBLEMS, InputError
from jaxorder.tables.files.cells import trimmed
from jaxorder.tables.files.layout import check_lengths, header_row, total_rows
from jaxorder.tables.files.sheet import Sheet
from jaxorder.tables.files.sources import Source, read_cells
from jaxorder.tables.files.stacked import stacked_headers


def read_sheet(
    source: Source,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    keep: Collection[str] = (),
) -> Sheet:
    """Read a CSV, TSV, Excel, Parquet or JSON file, or a pandas or polars frame.

    Title rows, empty rows and totals are skipped. A row whose sku is in `keep` is never a total.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'--decimal is {decimal!r}. Give "." or ",".')
    cells = read_cells(source, sheet)
    name, notes = cells.name, list(cells.notes)
    filled = np.array([column.cells.is_not_null().to_numpy() for column in cells.columns]).T
    if not filled.any():
        raise InputError(f"{name} has no rows of data. Give a header and at least one row.")
    rows = np.flatnonzero(filled.any(axis=1))
    titles = ""
    if cells.headers is None:
        if stacked := stacked_headers(cells.columns):
            typed, top = stacked
        else:
            top = header_row(cells.columns, filled)
            typed = [column.cells[top] for column in cells.columns]
        if top > rows[0] and not stacked:
            notes.append(f"{name}: took row {top + 1} as the header, and skipped what is above.")
            titles = " ".join(text for each in cells.columns for text in each.cells[:top] if text)
        rows = rows[rows > top]
        if not len(rows):
            raise InputError(f"{name} has a header but no rows below it. Add the data.")
        check_lengths(cells, filled, top, rows)
    else:
        typed = cells.headers
    names = trimmed(pl.Series(typed, dtype=pl.String)).fill_null("").str.normalize("NFC").to_list()
    used = filled[rows].sum(axis=0)
    places = [place for place, header in enumerate(names) if header or used[place]]
    headers = [names[place] for place in places]
    columns = [cells.columns[place].take(rows) for place in places]
    rows = rows + 1
    if totals := total_rows(name, headers, columns, rows, keep):
        listed = ", ".join(map(str, rows[totals[:MOST_PROBLEMS]]))
        more = " and more" if len(totals) > MOST_PROBLEMS else ""
        notes.append(f"{name}: skipped the totals in row {listed}{more}.")
        data = np.delete(np.arange(len(rows)), totals)
        columns, rows = [column.take(data) for column in columns], rows[data]
    return Sheet(name, headers, columns, rows, notes, decimal, cells.separator, titles)
