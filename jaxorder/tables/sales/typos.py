"""Single lines that are far from all others in time or in size, as slips of the hand are."""

import datetime
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from jaxorder.tables.files.cells import ranked
from jaxorder.tables.forecasts.joined import Index
from jaxorder.tables.periods.labels import EPOCH
from jaxorder.tables.periods.times import as_date
from jaxorder.tables.sales.meanings import amount
from jaxorder.tables.sales.record import Lines, Record

# For each unit of time: how many make a period, a year, and a pause that sets a line apart.
_SCALES = {"date": (7, 365, 42), "week": (1, 52, 6), "month": (1, 12, 4), "quarter": (1, 4, 3)}
_NUMBERED = (1, 0, 9)
_EXPECTED = 20  # lines that the pause would have had at the others' pace
_FEWEST_OTHERS, _MOST_ROWS = 5, 2
# A quantity is not believed if it is this many times both the rest of its product's season and the
# largest ordinary line of the file. A bulk order of a few dozen is never in doubt.
_TIMES_THE_REST, _TIMES_THE_LARGEST, _SMALLEST = 3, 10, 100
_MOST_NAMED = 3


def without_stray_times(record: Record, lines: Lines, season: Index) -> tuple[Lines, np.ndarray]:
    """The lines with any mistyped year put right, and which of them to keep.

    A line is moved by whole years if that puts it among its product's others. One that is far from
    its whole season, or long before its product's other lines, is otherwise left out.
    """
    step, year, pause = _SCALES.get(record.times.unit, _NUMBERED)
    year = year if record.times.dated else 0
    product = lines.product * (season.max() + 1) + season
    from_season, _ = _apart(season, lines.time, step, pause)
    from_product, leads = _apart(product, lines.time, step, pause)
    if not (from_season | from_product).any():
        return lines, np.ones(len(season), bool)

    time, moved = lines.time.copy(), np.zeros(len(season), bool)
    ordinary = np.flatnonzero(~from_season & ~from_product)
    ordinary = ordinary[np.argsort(product[ordinary], kind="stable")]
    owners = product[ordinary]
    for at in np.flatnonzero((from_season | from_product) & (year > 0)).tolist():
        own = ordinary[slice(*np.searchsorted(owners, [product[at], product[at] + 1]))]
        fits = _years_that_fit(record, int(time[at]), lines.time[own], step, year)
        if len(fits) == 1:
            time[at], moved[at] = fits[0], True
    lost = (from_season | (from_product & leads & record.times.dated)) & ~moved
    # Many rows with one date are a season's first week, say, and no slip.
    for each in np.unique(lines.time[from_season & lost]).tolist():
        same = lost & (lines.time == each)
        lost[same] = len(np.unique(lines.row[same])) <= _MOST_ROWS
    if record.times.unit == "date" and moved.any():
        first = as_date(time[moved][0])
        _warn(record, lines, moved, f"a mistyped year, and read as their product's own ({first})")
    else:
        _warn(record, lines, moved, "a mistyped year, and read as their product's own")
    _warn(record, lines, lost, "a mistyped period, far from the others, and left out")
    return lines._replace(time=time), ~lost


def doubt_quantities(
    units: Float[np.ndarray, " lines"], product: Index
) -> tuple[Bool[np.ndarray, " lines"], Bool[np.ndarray, " lines"]]:
    """The lines whose units are not to be believed, and those that only deserve a look."""
    size = abs(np.nan_to_num(units))
    rest = np.bincount(product, size)[product] - size
    high = (size > _TIMES_THE_REST * rest) & (size >= _SMALLEST)
    if np.sum(size[~high] > 0) < _FEWEST_OTHERS:
        return np.zeros((2, len(size)), bool)  # type: ignore[return-value]
    # With few other lines, a product may simply be a large one, or have just been launched.
    few = np.bincount(product, size > 0)[product] <= 3
    largest = size[~high].max()
    wrong = high & (size > largest * np.where(few, _TIMES_THE_LARGEST**2, _TIMES_THE_LARGEST))
    return wrong, high & ~few & ~wrong & (size > largest)


def name_lines(record: Record, lines: Lines, marked: Bool[np.ndarray, " lines"]) -> str:
    """The first few of some lines, and their units, for a message."""
    some: Sequence[int] = np.flatnonzero(marked).tolist()
    more = f" and {len(some) - _MOST_NAMED:,} more" if len(some) > _MOST_NAMED else ""
    places = ", ".join(record.place(lines, at) for at in some[:_MOST_NAMED])
    return f"{places}{more}, with {amount(np.nansum(abs(lines.units[marked])))}"


def _warn(record: Record, lines: Lines, marked: Bool[np.ndarray, " lines"], verdict: str) -> None:
    if marked.any():
        record.file.warn(f"{name_lines(record, lines, marked)}: taken for {verdict}. Correct it.")


def _apart(
    owner: Index, time: Index, step: int, pause: int
) -> tuple[Bool[np.ndarray, " lines"], Bool[np.ndarray, " lines"]]:
    """Which lines have a time that is far from all others of their owner, and which come first."""
    span = int(np.ptp(time)) + 1
    nowhere = np.zeros(len(time), bool)
    if span <= pause:
        return nowhere, nowhere
    keys, index = ranked(owner * span + time - time.min())
    count = np.bincount(index)
    whose = np.cumsum(np.diff(keys // span, prepend=-1) > 0) - 1
    gaps = np.where(np.diff(whose) == 0, np.diff(keys), np.inf)
    before, after = np.append(np.inf, gaps), np.append(gaps, np.inf)
    nearest = np.minimum(before, after)
    alone = nearest >= pause
    # The pace of the others, without the pauses between seasons.
    others = np.bincount(whose, count * ~alone)
    busy = np.bincount(whose, np.where(after < pause, after, step) * ~alone)
    pace = (others / np.maximum(busy, 1))[whose]
    stray = alone & (others >= _FEWEST_OTHERS)[whose]
    stray[stray] = nearest[stray] * pace[stray] >= _EXPECTED
    return stray[index], np.isinf(before)[index]


def _years_that_fit(record: Record, time: int, others: Index, step: int, year: int) -> list[int]:
    """`time` moved by whole years, wherever that is next to one of the `others`."""
    if not len(others):
        return []
    fits = []
    for years in np.unique(np.rint((others - time) / (365.25 if step == 7 else year))).astype(int):
        moved = time + years * year
        if record.times.unit == "date":
            date = as_date(time)
            day = min(date.day, 28) if date.month == 2 else date.day
            moved = (datetime.date(date.year + years, date.month, day) - EPOCH).days
        distance = abs(others - moved).min()
        # Where each period has one row, it can only be one that is missing.
        listed = not record.orders and len(np.unique(others)) == len(others)
        spacing = np.median(np.diff(np.unique(others))) if len(np.unique(others)) > 1 else step
        if years and distance <= max(step, 1.1 * spacing) and (distance or not listed):
            fits.append(int(moved))
    return fits
