"""Rows that only summarise the others: totals, averages, least and greatest values."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

TOTAL = r"(?:(?:grand|sub)[ -]?)?totals?|sum|summe|gesamt|gesamtsumme|totaal|totale"
_STATISTICS: dict[str, tuple[Callable[..., Any], ...]] = {
    rf"{TOTAL}|all": (np.nansum,),  # pandas heads the margins of a pivot table "All"
    r"mean|average|avg|mittelwert|durchschnitt|moyenne|media|promedio": (np.nanmean,),
    r"median": (np.nanmedian,),
    r"min|minimum|lowest|smallest": (np.nanmin,),
    r"max|maximum|highest|largest|peak": (np.nanmax,),
    r"sd|std|st(?:d|andard)?[ ._]*dev(?:iation)?(?:\.?[sp])?|sigma": (
        np.nanstd,
        partial(np.nanstd, ddof=1),
    ),
    r"var(?:\.[sp])?|variance": (np.nanvar, partial(np.nanvar, ddof=1)),
    r"range": (lambda data, axis: np.nanmax(data, axis) - np.nanmin(data, axis),),
    r"count|n": (lambda data, axis: np.isfinite(data).sum(axis),),
}
_PERCENTILE = r"p(\d\d?)|(\d\d?) ?%"
_LABEL = r"(?i)^(?:(?:overall|season|weekly|monthly|daily) )?(?:{})[.:]?$"


def summary_labels(labels: pl.Series, percentiles: bool = False) -> Bool[np.ndarray, " rows"]:
    """Which labels name a statistic."""
    pattern = _LABEL.format("|".join([*_STATISTICS, *[_PERCENTILE] * percentiles]))
    return labels.str.contains(pattern).fill_null(False).to_numpy(writable=True)


def is_total(label: str) -> bool:
    return bool(re.match(_LABEL.format(TOTAL), label))


def summarises(
    label: str, row: Float[np.ndarray, " columns"], data: Float[np.ndarray, "rows columns"]
) -> bool:
    """Whether all that the row states is the statistic of `data` that its label names."""
    stated = np.isfinite(row) & (np.isfinite(data).sum(axis=0) > 1)
    if not stated.any():
        return False
    row, data = row[stated], data[:, stated]
    ways = [
        way
        for name in _STATISTICS
        if re.match(_LABEL.format(name), label)
        for way in _STATISTICS[name]
    ]
    if percent := re.match(_LABEL.format(_PERCENTILE), label):
        ways = [partial(np.nanpercentile, q=int(percent[1] or percent[2]))]
    # A sheet shows its summaries rounded, to whole numbers or to one decimal or more.
    rounding = np.where(row % 1 == 0, 0.5, 0.05)
    return any((abs(way(data, axis=0) - row) <= rounding + 1e-6 * abs(row)).all() for way in ways)
