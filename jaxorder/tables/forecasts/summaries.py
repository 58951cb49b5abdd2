"""Rows of a forecast that summarise its scenarios or periods, and are none themselves."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from jaxorder.tables.files.cells import numbered
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.files.summaries import is_total, summarises, summary_labels
from jaxorder.tables.forecasts.joined import Index, Joined

_MOMENT = re.compile(r"mean|average|sd|std[ ._]*dev", re.IGNORECASE)
_FEW = 5  # as in very low, low, average, high and very high


def without_summaries(file: Joined, header: str, rows: Index, values: Sequence[str] = ()) -> Index:
    """The rows whose label names no statistic. `values` are the columns that may show if it is one.

    Among numbered or dated rows the label is enough. Among cold, average and warm it is not.
    """
    names, index = numbered(file.sheet.text(header).gather(rows))
    suspect = summary_labels(pl.Series(names, dtype=pl.String), percentiles=True)
    if not suspect.any():
        return rows
    others = [name for name, each in zip(names, suspect, strict=True) if not each]
    in_series = any(re.search(r"\d", name) for name in others)
    numbers = file.sheet.parse(list(values), unused=True).values[rows] if values else None
    skipped = np.zeros(len(names), bool)
    for at in np.flatnonzero(suspect).tolist():
        name, own = names[at], int(np.argmax(index == at))
        skipped[at] = bool(others) and (
            in_series
            or is_total(name)
            or (len(names) > _FEW and bool(_MOMENT.fullmatch(name)))
            or (
                numbers is not None
                and len(others) > 2
                and summarises(name, numbers[own], numbers[~suspect[index]])
            )
        )
        if skipped[at]:
            more = " and others" if (index == at).sum() > 1 else ""
            file.warn(
                f"skipped {file.sheet.line(rows[own])}{more}, {quoted([name])}, as a summary."
            )
    kept = [names[at] for at in np.flatnonzero(suspect & ~skipped)]
    if not others or any(len(name) > 1 and not _MOMENT.fullmatch(name) for name in kept):
        file.warn(f"{quoted(kept)} was read as data. If it summarises other rows, remove it.")
    return rows[~skipped[index]]
