"""The order in time of a forecast's periods."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from jaxtyping import Float

from jaxorder.tables.files.headers import quoted
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.periods.clock import over_the_years_end, year_length
from jaxorder.tables.periods.stamps import DAY
from jaxorder.tables.periods.times import LabelError, Times, moments, read_times

Keys = Float[np.ndarray, " periods"]


def in_order(
    file: Joined, period: str, rows: Index, needed: bool = False
) -> tuple[list[str], Index]:
    """The periods in order of time, and each row's place among them.

    Periods that are only added up may have any names. Where their order is `needed`, names that
    are not understood must come in one order throughout the file, which is then taken.
    """
    names, index = file.labels(period, rows)
    try:
        times = _times(names, period)
    except LabelError as error:
        if needed and len(names) > 1:
            series = _series(file, rows)
            order = np.argsort(series, kind="stable")
            if (np.diff(index[order])[np.diff(series[order]) == 0] < 0).any():
                raise file.error(f'in column "{period}", {error}') from None
            file.warn(f"{doubt_of_order(names, period)}.")
        return names, index
    keys = _keys(times)
    if year_length(times, np.unique(times.time)):
        keys[index] = over_the_years_end(times, times.time[index], _series(file, rows))
    order = np.argsort(keys, kind="stable")
    return [names[at] for at in order], np.argsort(order)[index]


def doubt_of_order(names: Sequence[str], header: str = "") -> str | None:
    """What to tell the user, if only the order of the rows gives that of these periods."""
    try:
        _times(names, header)
    except LabelError as error:
        return f"the periods were taken in the order of the rows, since {str(error)[:-1]}"
    return None


def gap_among(names: Sequence[str], length: int | None = None) -> str | None:
    """Say where periods in order skip one, other than between two seasons of this `length`."""
    try:
        steps = np.diff(_keys(_times(names)))
    except LabelError:
        return None
    if len(steps) < 2:
        return None
    # Months and 4-5-4 periods differ in length by less than this.
    long = steps > 1.6 * np.quantile(abs(steps), 0.5, method="lower")
    if length is not None:
        long[length - 1 :: length] = False
    # Weekends are no gaps in a record of working days, and neither is any other regular pause.
    if not long.any() or (long.sum() > 1 and long.mean() > 0.1):
        return None
    at = int(long.argmax())
    return f"a period is missing between {quoted([names[at]])} and {quoted([names[at + 1]])}"


def around(names: list[str], label: str) -> tuple[int, int] | None:
    """How many periods come before `label`, and how many up to its end. None if it has no place."""
    if label in names:
        return names.index(label), names.index(label) + 1
    try:
        *keys, key = _keys(_times([*names, label]))
        end = key + 1 if ":" not in label and _times([label]).unit == "date" else None
    except LabelError:
        try:  # a month among days, say
            starts, own = moments(_times(names)), _times([label])
        except LabelError:
            return None
        if starts is None or (ends := moments(own._replace(time=own.time + np.arange(2)))) is None:
            return None
        keys, (key, end) = list(starts), ends
    if (np.diff(keys) < 0).any():  # over a year's end, where a number could be on either side
        return None
    stop = np.searchsorted(keys, key, "right") if end is None else np.searchsorted(keys, end)
    return int(np.searchsorted(keys, key)), int(stop)


def _times(names: Sequence[str], header: str = "") -> Times:
    labels = pl.Series(names, dtype=pl.String)
    try:
        return read_times(labels, header)
    except LabelError:
        # A forecast's steps may be any numbers, such as 0.5, or a model's own count of time.
        if (numbers := labels.cast(pl.Float64, strict=False)).is_finite().fill_null(False).all():
            return Times("", numbers.to_numpy(), dated=True, fiscal=True)
        raise


def _keys(times: Times) -> Keys:
    return times.time + np.divide(times.seconds, DAY)


def _series(file: Joined, rows: Index) -> Index:
    """A number for each row, which the rows of one product and sample share."""
    roles = ("sku", "sample", "quantile")
    columns = [file.sheet.text(header) for header, role in file.taken.items() if role in roles]
    if not columns:
        return np.zeros(len(rows), int)
    return pl.DataFrame(columns).hash_rows().gather(rows).to_numpy()
