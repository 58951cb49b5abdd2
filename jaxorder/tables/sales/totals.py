"""Rows and columns that add up others, and would count their units twice."""

import re

import numpy as np
from jaxtyping import Bool, Float

from jaxorder.tables.files.summaries import is_total
from jaxorder.tables.forecasts.joined import Joined

_RUNNING = re.compile(r"(?i)\b(?:[smy]td|cum\w*|to date|running)\b")
# So many rises without one fall do not come by chance, even as a season builds up.
_MANY_PERIODS, _MANY_RISES = 5, 24


def total_columns(
    headers: list[str], units: Float[np.ndarray, "periods products"]
) -> Bool[np.ndarray, " products"]:
    """The columns that are headed as totals, or that add up at least three others."""
    totals = np.array([is_total(each) for each in headers], bool)
    spoken = np.array([bool(re.search(r"(?i)\b(?:total|all|sum)\b", each)) for each in headers])
    cells = np.nan_to_num(units)
    start = 0
    for at in np.flatnonzero(spoken).tolist():  # a group's total follows its products
        others = cells[:, ~spoken].sum(axis=1), cells[:, start:at].sum(axis=1)
        totals[at] |= cells[:, at].any() and any(np.allclose(cells[:, at], each) for each in others)
        start = at + 1
    if len(headers) > 3 and len(cells) > 2 and not totals.any():
        whole = cells.sum(axis=1, keepdims=True)
        totals = np.isclose(2 * cells, whole).all(axis=0) & ((cells != 0).any(axis=0).sum() > 3)
    return totals


def subtotal_rows(units: Float[np.ndarray, "rows periods"]) -> Bool[np.ndarray, " rows"]:
    """The rows of a pivot table that each add up the group below them, or the group above."""
    cells = np.nan_to_num(units)
    below = _first_rows_of_groups(cells)
    return below if below.any() else _first_rows_of_groups(cells[::-1])[::-1]


def _first_rows_of_groups(cells: Float[np.ndarray, "rows periods"]) -> Bool[np.ndarray, " rows"]:
    """None is marked unless the whole table falls into groups whose first row is their sum."""
    first = np.zeros(len(cells), bool)
    if cells.shape[1] < 3:  # too few to tell a sum from chance
        return first
    running, sold, at = np.cumsum(abs(cells).sum(axis=1)), abs(cells).sum(axis=1) > 0, 0
    while at < len(cells):
        # The group ends where the rows after this one have sold as much again.
        end = np.searchsorted(running, running[at] + abs(cells[at]).sum() * (1 + 1e-9), "right")
        if not np.allclose(cells[at + 1 : end].sum(axis=0), cells[at]):
            return np.zeros(len(cells), bool)
        first[at], at = sold[at], int(end)
    # Pairs of equal rows alone may as well be products that sold alike.
    return first & (sold.sum() > 2 * first.sum())


def warn_of_running_totals(file: Joined, units: Float[np.ndarray, "periods products"]) -> None:
    """Warn if the units seem to be the sales so far, and not each period's own."""
    steps = np.diff(units, axis=0)
    headed = any(_RUNNING.search(each) for each, role in file.taken.items() if role == "value")
    many = len(units) >= _MANY_PERIODS and np.sum(steps > 0) >= _MANY_RISES
    if (headed or many) and (steps > 0).any() and not (steps < 0).any():
        file.warn(
            "no product's units ever fall, as in running totals, but each was taken as one "
            "period's sales. If they are totals so far, give each period's own."
        )
