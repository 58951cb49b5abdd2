"""From a history's lines to each product's periods, counted from its launch."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxorder.tables.files.limits import check_cells
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.periods.clock import Clock
from jaxorder.tables.sales.coverage import evidence_of_a_cut, gaps, is_daily
from jaxorder.tables.sales.meanings import amount
from jaxorder.tables.sales.record import Lines, Record

PerProduct = Int[np.ndarray, " products"]
Cells = Bool[np.ndarray, "periods products"]

_FAR = 2**40
_MISSED = 6  # units that would have sold in a wait, past which the product was not yet on sale
_LONGEST_GAP, _LONGEST_SEASON = 8, 60  # in periods
_IDLE = 3  # periods without a sale, after which a product has stopped selling
_STAGGER = 3  # periods by which a season must outlast every product in it, to be a calendar's
_SLOW = 3  # units in a period, from which a product may as well sell none in another
# The evidence needed to take a last week for part of one. An export is often cut off in mid-week,
# and a season in the middle of a file seldom is.
_CUT_AT_THE_END, _CUT_BEFORE = 3.0, 7.0


class _Seasons(NamedTuple):
    """Each product's season, and the time at which each of its periods starts."""

    season: PerProduct
    starts: Int[np.ndarray, "periods products"]
    clock: Clock
    daily: bool


def sold_between(lines: Lines, count: int) -> tuple[PerProduct, PerProduct]:
    """Each product's first and last sale, or else the first and last of its lines."""
    sold = lines.units > 0
    counted = sold | (np.bincount(lines.product, sold, count) == 0)[lines.product]
    product, time = lines.product[counted], lines.time[counted]
    return least(product, time, count), -least(product, -time, count)


def least(owner: Index, values: Index, count: int) -> PerProduct:
    """The least value of each of `count` owners."""
    found = np.full(count, _FAR)
    np.minimum.at(found, owner, values)
    return found


def by_period(
    record: Record,
    lines: Lines,
    clock: Clock,
    season: PerProduct,
    launch: Float[np.ndarray, " products"] | None,
    periods: int | None,
    cut: bool,
) -> tuple[Float[np.ndarray, "periods products"], Cells, Index]:
    """Each product's sales, which are NaN where not known, its stockouts, and each line's period.

    Args:
        launch: Each product's first day, or NaN. Without one, that is read from its sales.
        periods: How many to keep. By default, as many as nine products in ten have.
        cut: Whether the seasons were cut from one record. Their products then start together.
    """
    file, count, step = record.file, len(season), clock.step
    stated = ~np.isnan(lines.units)
    start, first, late = _starts(record, lines, clock, season, launch, cut)
    period = (lines.time - start[lines.product]) // step
    length = periods or _length(file, lines.product[stated], period[stated], clock, count)
    check_cells(file.sheet.name, count, length)
    if beyond := np.nansum(abs(lines.units[period >= length])):
        file.note(f"left out {amount(beyond)} sold after period {length} (see --periods).")
    if before := np.nansum(abs(lines.units[period < 0])):
        file.note(f"left out {amount(before)} returned before their product's launch.")

    inside = (period >= 0) & (period < length)
    place = (period * count + lines.product)[inside]
    sales, given, blank, marks = (
        np.bincount(place, each[inside], length * count).reshape(-1, count)
        for each in (np.nan_to_num(lines.units), stated, ~stated, lines.sold_out)
    )
    daily = record.layout != "lines" or bool(given.max() > 1) or record.orders
    daily = daily and is_daily(lines.product, lines.time, step)
    seasons = _Seasons(season, start + step * np.arange(length)[:, None], clock, daily)
    covered = _covered(file, lines.keep(stated), seasons, sales)
    if daily or record.orders:
        # A product that had stopped selling before its season's last line was not cut off by it.
        last = sold_between(lines, count)[1]
        idle = (covered & (seasons.starts > last)).sum(axis=0) >= _IDLE
        covered |= idle & (seasons.starts > last) & (seasons.starts + step <= lines.time.max())
    known = covered & ~((seasons.starts < first) & late & (given == 0))
    # A blank among a week's days or stores leaves the week's total in doubt, but not its others.
    known &= (given > 0) | (blank == 0)
    # A size that is blank is filled in from the others, when the size curves are learned.
    if (partly := known & (blank > 0)).any() and "size" not in file.taken.values():
        at = np.flatnonzero(inside)[np.argmax(partly.ravel()[place] & ~stated[inside])]
        file.warn(
            f"{record.place(lines, at)}: the units are blank, so its period may be too low. "
            f"Periods with such a row: {partly.sum():,}. Fill them in."
        )
    known &= (given > 0) | _absent_is_zero(record, lines, sales, given, known, daily)
    length = 1 + np.flatnonzero(known.any(axis=1)).max(initial=0)
    return np.where(known, sales, np.nan)[:length], marks[:length] > 0, period


def _starts(
    record: Record,
    lines: Lines,
    clock: Clock,
    season: PerProduct,
    launch: Float[np.ndarray, " products"] | None,
    cut: bool,
) -> tuple[PerProduct, PerProduct, Bool[np.ndarray, " products"]]:
    """When each product's first period starts, when it first sold, and if it launched only then."""
    count, step, stated = len(season), clock.step, ~np.isnan(lines.units)
    opens = least(season[lines.product[stated]], lines.time[stated], season.max() + 1)[season]
    first, last = sold_between(lines, count)
    rate = np.bincount(lines.product, np.nan_to_num(lines.units), count) / (
        (last - first) // step + 1
    )
    # A blank just before the first sale is a period that is missing, unless the file is one that
    # marks the time before each launch with blanks, as a table with dates across does.
    leading = ~stated & (lines.time < first[lines.product])
    blanks = np.bincount(lines.product, leading, count)
    if blanks.max() == 1 and (blanks.sum() == 1 or blanks.mean() < 0.1):
        first = np.minimum(first, least(lines.product[leading], lines.time[leading], count))
        opens = np.minimum(opens, least(season, first, season.max() + 1)[season])
    late = (rate * ((first - opens) // step) > _MISSED) & (not cut)
    start = np.where(late & (step > 1), first, opens)
    if step > 1 and not cut and _lists_every_week(lines, count, step):
        # Such a file shows a launch by a product's first row, even if that row is a 0.
        listed = least(lines.product, lines.time, count)
        start, late = np.where(listed > opens, listed, start), late & (listed <= opens)
        if np.mean(listed > opens) > 0.5:
            start, late = listed, np.zeros(count, bool)
    if step == 1 and not cut and _are_calendar_periods(lines.keep(stated), opens, late):
        start, late = least(lines.product[stated], lines.time[stated], count), late & False
    if launch is not None and step > 1 and clock.known is not None and not cut:
        start = np.where(np.isnan(launch), start, np.minimum(launch, first)).astype(int)
        late &= np.isnan(launch)  # a product is on sale from a launch that the file states
    if (start != opens).any():
        record.file.note("counted each product's weeks from its launch.")
    return start, first, late


def _are_calendar_periods(
    lines: Lines, opens: PerProduct, late: Bool[np.ndarray, " products"]
) -> bool:
    """Whether numbered periods are those of a calendar, on which the products launch in turn.

    If they counted from each launch, some product's rows would run from the first to the last.
    """
    count = len(opens)
    first, last = least(lines.product, lines.time, count), -least(lines.product, -lines.time, count)
    return bool(late.mean() > 0.25 and (last - opens).max() - (last - first).max() >= _STAGGER)


def _lists_every_week(lines: Lines, count: int, step: int) -> bool:
    """Whether each product has one row for each week from its first to its last, zeros included."""
    first, last = least(lines.product, lines.time, count), -least(lines.product, -lines.time, count)
    rows = np.bincount(lines.product, minlength=count)
    return bool((lines.units == 0).any() and ((rows - 1) * step == last - first).all())


def _length(file: Joined, product: Index, period: Index, clock: Clock, count: int) -> int:
    if not clock.dated and np.diff(np.unique(period)).max(initial=0) > _LONGEST_GAP:
        raise file.error(
            "the numbers of a season's periods have a long gap, as where a year ends. Number "
            "each season's from 1, or give dates."
        )
    spans = 1 - least(product, -period, count)
    spans = spans[spans > -_FAR // 2]  # a product with only blanks has none
    length = int(np.quantile(spans, 0.9, method="higher") if clock.step > 1 else spans.max())
    if length > _LONGEST_SEASON:
        file.warn(
            f"a season has {length} periods. If these are several seasons, add a column season, "
            "or say how long one is with --season-length."
        )
    return max(length, 1)


def _covered(
    file: Joined, lines: Lines, seasons: _Seasons, sales: Float[np.ndarray, "periods products"]
) -> Cells:
    """The periods that the file covers in full: none after its season's end, and none it lacks."""
    season, starts, clock, daily = seasons
    covered, step, end = np.ones(starts.shape, bool), clock.step, lines.time.max()
    order = np.argsort(season[lines.product], kind="stable")
    for some in np.split(order, np.flatnonzero(np.diff(season[lines.product][order])) + 1):
        product, time = lines.product[some], lines.time[some]
        own, closes = season == season[product[0]], int(time.max())
        covered &= ~own | (starts <= closes)
        if daily:
            lacking = np.where(own & covered, starts + step - 1 - closes, 0)
            # Products that have ended say nothing of whether the others' last days are missing.
            running = lacking.max(axis=0)[product] > 0
            needed = _CUT_AT_THE_END if closes == end else _CUT_BEFORE
            for days in np.unique(lacking[lacking > 0]).tolist():
                if evidence_of_a_cut(time[running], closes, days) >= needed:
                    covered &= ~(part := lacking >= days)
                    file.note(
                        f"left out {amount(sales[part].sum())} of a last week that has only "
                        f"{7 - days} of its 7 days, or fewer."
                    )
                    break
        for before, after, sure in gaps(product, time, step, daily):
            missed = np.minimum(starts + step, after) - np.maximum(
                starts, before + (1 if daily else step)
            )
            # A day or two at the edge of a gap may have had no sales anyway.
            lost = own & covered & (missed >= (3 if daily else 1)) & sure
            if lost.any():
                covered &= ~lost
                first = before + (1 if daily else step)
                name = clock.name(first, first + (after - first - step) // step * step)
                rest = (
                    f" Left out {amount(abs(sales[lost]).sum())} in part weeks."
                    if sales[lost].any()
                    else ""
                )
                file.warn(
                    f"there is no row at all for {name}, which was taken as missing. If nothing "
                    f"sold then, add a row with 0 units.{rest}"
                )
    return covered


def _absent_is_zero(
    record: Record,
    lines: Lines,
    sales: Float[np.ndarray, "periods products"],
    given: Float[np.ndarray, "periods products"],
    known: Cells,
    daily: bool,
) -> Cells:
    """Where a period with no row had no sales. A file that lists zeros omits only the unknown."""
    absent, present = known & (given == 0), given > 0
    between = np.maximum.accumulate(present) & np.maximum.accumulate(present[::-1])[::-1]
    zeros = np.sum(present & (sales == 0))
    listed = zeros > 0.002 * present.sum() and 2 * zeros >= np.sum(absent & between)
    if record.layout != "lines":
        zero = np.zeros(absent.shape, bool)
    elif record.orders or daily:
        # Daily lines are a list of every day only if most days have one.
        every_day = len(lines.time) > 5 * present.sum() and np.mean(lines.units == 0) > 0.002
        zero = absent & (record.orders or not every_day)
    elif listed:
        zero = np.zeros(absent.shape, bool)
    elif present[known].mean() > 0.9:
        # Nearly every period has a row, so only a slow seller's missing one is likely a 0.
        zero = absent & (np.where(present, sales, np.inf).min(axis=0) <= _SLOW)
    else:
        zero = absent
    if zero.any():
        record.file.note(f"took {zero.sum():,} periods with no row as periods without sales.")
    if (unknown := absent & ~zero & between).any():
        record.file.note(f"took {unknown.sum():,} periods with no row as missing.")
    return zero
