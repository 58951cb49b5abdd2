"""Headers of several rows, as pandas writes them for sktime's quantiles and intervals."""

import re
from collections.abc import Sequence
from itertools import pairwise

from jaxorder.tables.files.cells import Column

_SIDES = {"lower": -1, "upper": 1}
_SHARE = re.compile(r"0?[.,]\d+")


def flat_header(parts: Sequence[str]) -> str:
    """One header for a series, a level and perhaps an interval's side, as in A_q0.1."""
    name, *rest = [part for part in parts if part] or [""]
    if rest and _SHARE.fullmatch(rest[0]):
        level = float(rest[0].replace(",", "."))
        if len(rest) == 1:
            return f"{name}_q{level:.8g}"
        if len(rest) == 2 and rest[1] in _SIDES:
            return f"{name}_q{(1 + _SIDES[rest[1]] * level) / 2:.8g}"
    return " / ".join([name, *rest])


def stacked_headers(columns: list[Column]) -> tuple[list[str], int] | None:
    """The headers and their last row, if the file starts with a row of series and one of levels."""
    if len(columns) < 3 or len(columns[0].cells) < 3:
        return None
    # Before the whole top is turned to text, the last column shows whether it is worth it.
    if not any(_SHARE.fullmatch(each.text()[1] or "") for each in columns[-2:]):
        return None
    top = [[cell or "" for cell in column.cells.head(4)] for column in columns]
    labels = next((place for place, cells in enumerate(top) if cells[0]), 0)
    if not labels or any(cells[1] for cells in top[:labels]):
        return None
    depth = 2 + all(cells[2] in _SIDES for cells in top[labels:])
    stacks = [cells[:depth] for cells in top[labels:]]
    for before, stack in pairwise(stacks):  # Excel merges equal neighbours
        stack[:] = [cell or left for cell, left in zip(stack, before, strict=True)]
    names = [stack[0] for stack in stacks]
    if len(set(names)) == len(names) or not all(_SHARE.fullmatch(each[1]) for each in stacks):
        return None
    # The names of the index have a row of their own.
    named = len(top[0]) > depth and not any(cells[depth] for cells in top[labels:])
    index = [cells[depth] if named else "" for cells in top[:labels]]
    return [*index_names(index), *map(flat_header, stacks)], depth + named - 1


def index_names(names: Sequence[str]) -> list[str]:
    """A forecast's index ends with time, and the series come before it."""
    usual = [""] * len(names) + ["sku", "period"]
    return [name or other for name, other in zip(names, usual[-len(names) :], strict=True)]
