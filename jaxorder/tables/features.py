"""The columns that a caller names as features, in a history or a product table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxorder.errors import InputError
from jaxorder.tables.files.headers import named, normalise, quoted
from jaxorder.tables.files.sheet import Sheet

_MOSTLY = 0.9  # the share of cells that makes a column one of numbers, whose words are then faults


def feature_headers(sheet: Sheet, names: Sequence[str]) -> dict[str, list[str]]:
    """The headers of each feature. A name such as "image*" takes all that start so, as one."""
    found = {}
    for name in names:
        headers = named(sheet.headers, name)
        if name.endswith("*"):
            start = normalise(name[:-1])
            headers = [each for each in sheet.headers if normalise(each).startswith(start)]
        if not headers or (len(headers) > 1 and not name.endswith("*")):
            raise InputError(
                f"--features: {sheet.name} has no one column {quoted([name])}. The history and "
                f"the table both need it. Choose from {quoted(sheet.headers)}."
            )
        found[name] = sorted(headers, key=normalise)
    return found


def read_features(sheet: Sheet, names: Sequence[str], rows: np.ndarray) -> dict[str, Any]:
    """Each feature of the products at `rows`: texts, or numbers [products, columns] with NaN."""
    own, found = sheet.keep(rows), {}
    for name, headers in feature_headers(sheet, names).items():
        texts = own.text(headers[0])
        filled = (texts != "").to_numpy()
        numeric = np.isfinite(own.parse(headers[:1], unused=True).values[filled, 0])
        if len(headers) == 1 and numeric.sum() < _MOSTLY * filled.sum():
            found[name] = texts.to_numpy().astype(object)
            continue
        parsed = own.parse(headers, may_be_blank=True)
        if parsed.problems:
            raise InputError(*parsed.problems)
        found[name] = parsed.values
    return found
