"""Which season each line of a history is in, and the order of the seasons."""

import re
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from jaxorder.tables.files.cells import numbered, ranked
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.history.launches import least, sold_between
from jaxorder.tables.periods.clock import Clock
from jaxorder.tables.periods.times import as_date
from jaxorder.tables.products.names import natural_key
from jaxorder.tables.products.rules import label_key
from jaxorder.tables.sales.coverage import evidence_of_a_cut, is_daily
from jaxorder.tables.sales.meanings import amount
from jaxorder.tables.sales.record import Lines, Record
from jaxorder.tables.sales.typos import name_lines

Kept = Bool[np.ndarray, " lines"]

_MOST_MISTYPED = 2  # rows with one wrong season
_ALIKE = 0.8  # as "2024 sprng" is to "2024 spring", but not "AW24" to "FW24"
_YEAR = 365  # days
_PARTS_OF_A_YEAR = (
    r"resort|cruise",
    r"spring|ss|sp|s|fs|pe|pv|fr[uü]h\w*|printemps|primavera",
    r"summer|su|sommer|[eé]t[eé]|verano",
    r"autumn|fall|aw|fw|fa|f|a|hw|ah|ai|oi|herbst|automne|oto[nñ]o",
    r"winter|wi|w|holiday|ho|christmas|xmas|hiver|invierno",
)


class Seasons(NamedTuple):
    """The seasons' names, and the place among them of each line or product."""

    names: list[str]
    of: Index


def alike(names: list[str], index: Index) -> Seasons:
    """Labels that differ only in case or spacing are one."""
    found: dict[str, tuple[int, str]] = {}
    places = [found.setdefault(label_key(name), (len(found), name))[0] for name in names]
    return Seasons([name for _, name in found.values()], np.array(places)[index])


def named_seasons(record: Record, header: str, year: str | None) -> tuple[Seasons, Kept]:
    """The seasons that a column names, with any mistyped one put right, and the lines to keep.

    Args:
        year: A column that may tell apart seasons of one name.
    """
    file, lines = record.file, record.lines
    rows, place = ranked(lines.row)
    names, index = file.labels(header, rows)
    if year is not None and not any(re.search(r"\d", name) for name in names):
        years = file.sheet.text(year).gather(rows)
        names, index = numbered(years + " " + file.sheet.text(header).gather(rows))
    names, index = alike(names, index)
    sizes = np.bincount(index)
    season, kept = index[place], np.ones(len(place), bool)
    for small in np.flatnonzero(sizes <= _MOST_MISTYPED).tolist():
        own = season == small
        meant = _meant(
            names, sizes, small, season[np.isin(lines.product, lines.product[own])], record
        )
        said = f"{_rows(record, own)}: the season {quoted([names[small]])} was taken for a mistyped"
        if meant is not None:
            season[own] = meant
            file.warn(f"{said} {quoted([names[meant]])}. Correct it.")
        elif 20 * sizes[small] <= np.median(sizes[sizes > _MOST_MISTYPED].tolist() or [0]):
            kept &= ~own
            file.warn(f"{said} one, and left out. Correct it.")
    if record.layout == "lines" and not record.times.dated and not record.orders:
        _fill_holes(record, names, season)
    return Seasons(names, season), kept


def with_years(seasons: Seasons, lines: Lines, clock: Clock) -> Seasons:
    """Seasons such as "Summer" that come back every year, each as a season of its own."""
    if not clock.dated or any(re.search(r"\d", name) for name in seasons.names):
        return seasons
    half_a_year = clock.step * _YEAR / 2 / (clock.days or _YEAR / 12)
    span = int(np.ptp(lines.time) + half_a_year) + 2
    keys, index = np.unique(seasons.of * span + lines.time - lines.time.min(), return_inverse=True)
    opens = np.append(True, np.diff(keys) > half_a_year)
    if opens.sum() == len(np.unique(seasons.of)):
        return seasons
    names = []
    for number, key in enumerate(keys[opens].tolist(), 1):
        day = clock.day(key % span + lines.time.min())
        names.append(f"{seasons.names[key // span]} {number if day is None else as_date(day).year}")
    return Seasons(names, (np.cumsum(opens) - 1)[index])


def unnamed_seasons(record: Record, lines: Lines, clock: Clock, year: str | None) -> Seasons:
    """A season starts after a pause in all sales, or after one between launches, or with a year."""
    file, season = record.file, np.zeros(len(lines.time), int)
    stated, cause = lines.time[lines.units > 0], "pauses between launches"
    if clock.dated and len(stated):
        times = np.unique(stated)
        # A pause in sales counts only if the file is busy enough for it to be no chance.
        pause = max(clock.pause + clock.step, 10 * np.ptp(times) / len(stated))
        season = np.searchsorted(times[1:][np.diff(times) >= pause], lines.time, "right")
        if season.any():
            cause = "pauses in sales and between launches"
        elif year is not None and np.ptp(times) // clock.step * (clock.days or _YEAR / 12) >= _YEAR:
            file.note(f"there is no column season. Took each {quoted([year])} for one.")
            return Seasons(*numbered(file.sheet.text(year).gather(lines.row)))
    if clock.dated and clock.step > 1:
        keys, product = ranked(season * len(record.skus) + lines.product)
        first = sold_between(lines._replace(product=product), len(keys))[0]
        sold = np.bincount(product, lines.units > 0) > 0
        launches = np.unique(first[sold])
        opens = launches[1:][np.diff(launches) >= clock.pause]
        # A product's zeros and returns outside its season stay with its first sales.
        own = least(
            lines.product, np.where(sold[product], first[product], first.max()), len(record.skus)
        )
        season = np.searchsorted(
            opens, np.where(sold[product], first[product], own[lines.product]), "right"
        )
    count = season.max() + 1
    file.note(f"there is no column season. Took {count}, from {cause}.")
    return Seasons([f"season {number + 1}" for number in range(count)], season)


def cut_seasons(file: Joined, lines: Lines, clock: Clock, length: int) -> tuple[Seasons, Kept]:
    """Seasons of `length` periods from one long record, and the lines that are in a whole one."""
    times = lines.time[~np.isnan(lines.units)]
    period = (lines.time - times.min()) // clock.step
    count, lacking = np.ptp(times) // clock.step + 1, -(np.ptp(times) + 1) % clock.step
    if lacking and is_daily(lines.product, lines.time, clock.step):
        count -= evidence_of_a_cut(times, times.max(), lacking) >= 3
    if not (whole := count // length):
        raise file.error(f"--season-length {length} is longer than all its periods together.")
    kept = (period >= 0) & (period < whole * length)
    if (period >= whole * length).any():
        units = amount(np.nansum(abs(lines.units[~kept])))
        file.note(f"left out {units} of the last periods, which make no whole season.")
    return Seasons([f"season {number + 1}" for number in range(whole)], period // length), kept


def in_order_of_time(
    file: Joined, seasons: Seasons, row: Index, when: Float[np.ndarray, " products"] | None
) -> Index:
    """Each product's season's rank: by dates, or by the seasons' names, or else as they come.

    Args:
        row: Each product's first.
        when: The time of each product's launch or first sale, if that is known.
    """
    used, season = np.unique(seasons.of, return_inverse=True)
    names = [seasons.names[at] for at in used.tolist()]
    as_they_come = least(season, row, len(used))
    keys = [_name_key(name) for name in names]
    by_name = np.argsort(sorted(range(len(names)), key=lambda at: keys[at] or ()))
    if when is not None and not np.isnan(when).all():
        frame = pl.DataFrame({"season": season, "time": when}, nan_to_null=True)
        middle = frame.group_by("season").median().sort("season")["time"].fill_null(np.inf)
        return np.argsort(np.lexsort((as_they_come, by_name, middle.to_numpy())))[season]
    order = np.argsort(as_they_come)
    in_blocks = np.count_nonzero(np.diff(season[np.argsort(row)])) < len(names)
    years = [(keys[at] or (0,))[0] for at in order.tolist()]
    # South of the equator, and in a fiscal year, autumn comes before the spring of its year.
    if None in keys or (in_blocks and years == sorted(years)):
        return np.argsort(order)[season]
    if in_blocks:
        file.warn(
            f"the seasons were put in the order {quoted([names[at] for at in np.argsort(by_name)])}"
            ", by their names. If that is not their order in time, add a column launch."
        )
    return by_name[season]


def _name_key(name: str) -> tuple[int, int, tuple[list[str], str]] | None:
    """A season's year or number, and its part of the year, if its name has them."""
    numbers = re.findall(r"\d+", name)
    if not numbers:
        return None
    year = int(max(numbers[:2], key=len))
    words = re.findall(r"[^\W\d_]+", name.casefold())
    parts = (
        at
        for at, part in enumerate(_PARTS_OF_A_YEAR)
        if any(re.fullmatch(part, each) for each in words)
    )
    return year % 2000, next(parts, 0), natural_key(name)


def _rows(record: Record, marked: Kept) -> str:
    if record.layout == "lines":
        return name_lines(record, record.lines, marked)
    rows = np.unique(record.lines.row[marked]).tolist()
    units = amount(np.nansum(record.lines.units[marked]))
    return f"{', '.join(map(record.file.sheet.line, rows))}, with {units}"


def _meant(
    names: list[str], sizes: Index, small: int, of_its_skus: Index, record: Record
) -> int | None:
    """The season that a rare name stands for: one spelled alike, or that of its sku's rows."""

    def likeness(other: int) -> float:
        return SequenceMatcher(None, label_key(names[small]), label_key(names[other])).ratio()

    large = np.flatnonzero(sizes >= 4 * sizes[small]).tolist()
    digits = [re.findall(r"\d+", name) for name in names]
    spelled = [at for at in large if digits[at] == digits[small] and likeness(at) >= _ALIKE]
    if spelled:
        return max(spelled, key=likeness)
    counts = np.bincount(of_its_skus, minlength=len(names))
    own = [at for at in large if counts[at] > counts[small] and 20 * sizes[small] <= sizes[at]]
    return own[0] if len(own) == 1 and record.layout == "lines" else None


def _fill_holes(record: Record, names: list[str], season: Index) -> None:
    """Move a sku's only row of a season to the one season in which it lacks just that period."""
    lines = record.lines
    keys, product, count = np.unique(lines.product * len(names) + season, False, True, True)
    usual = np.median(count)
    for at in np.flatnonzero((count[product] == 1) & (usual >= 4)).tolist():
        sku = int(lines.product[at]) * len(names)
        others = range(*np.searchsorted(keys, [sku, sku + len(names)]))
        short = [each for each in others if count[each] == usual - 1]
        if len(short) == 1 and lines.time[at] not in lines.time[product == short[0]]:
            typed, season[at] = names[season[at]], keys[short[0]] % len(names)
            record.file.warn(
                f"{record.place(lines, at)}: the season {quoted([typed])} was taken for a "
                f"mistyped {quoted([names[season[at]]])}, which lacks that period. Correct it."
            )
