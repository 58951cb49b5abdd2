"""The column of launches: each product's first day on sale, or its first period."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxorder.tables.files.headers import quoted
from jaxorder.tables.periods.times import (
    Conventions,
    DateOrderError,
    LabelError,
    moments,
    read_times,
)
from jaxorder.tables.products.fields import Fields


class Launches(NamedTuple):
    """Each product's launch, or NaN: in days since 1970 if `dated`, and else a period's number."""

    when: Float[np.ndarray, " products"]
    dated: bool


def read_launches(table: Fields, date_order: str | None, needed: bool) -> Launches | None:
    """The launches, if the table has them.

    Args:
        needed: Whether a column that cannot be read is a problem, and not only worth a warning.
    """
    table.find(["launch"])
    if (header := table.headers.get("launch")) is None:
        return None
    texts = table.sheet.text(header)
    given, when = (texts != "").to_numpy(), np.full(len(texts), np.nan)
    if not given.any():
        return None
    texts = texts.filter(given)
    numbers = texts.str.extract(r"(?i)^(?:(?:week|wk|w|period|p)\s*)?(\d{1,3})(?:\.0+)?$")
    if not numbers.null_count():
        when[given] = numbers.cast(int).to_numpy()
        return Launches(when, dated=False)
    where = f"{table.sheet.name}, column {quoted([header])}"
    try:
        days = moments(read_times(texts, header, Conventions(date_order)))
        complaint = "it does not hold dates with a year. Write them as 2026-03-31."
    except DateOrderError as error:
        days, complaint = None, f"{error} Or give --date-order dmy or mdy."
    except LabelError as error:
        days, complaint = None, str(error)
        if error.place is not None:
            where = table.sheet.locate(int(np.flatnonzero(given)[error.place]), header, table.skus)
    if days is not None:
        when[given] = np.floor(days)
        return Launches(when, dated=True)
    del table.headers["launch"]
    if needed:
        table.problems.append(f"{where}: {complaint}")
    else:
        table.warnings.append(f"{where}: {complaint} The column was not used.")
    return None
