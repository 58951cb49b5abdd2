"""From the dates or numbers of a history to each product's periods, counted from its launch."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from jaxorder.tables.files.headers import quoted
from jaxorder.tables.files.limits import check_cells
from jaxorder.tables.forecasts.joined import Joined

PerCell = Int[np.ndarray, " cells"]
PerProduct = Int[np.ndarray, " products"]

_FORMATS = ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%d %b %Y")
_FAR, _EXCEL_1970 = 2**40, 25_569  # the second is how a spreadsheet counts that day
_MISSED = 6  # units that would have sold in a wait, past which the product was not yet on sale
_LONGEST_GAP, _LONGEST_SEASON, _PAUSE = 8, 60, 6  # in periods
_ENOUGH_DAYS = 5  # of a week, for it to count as whole


class Clock(NamedTuple):
    """Times, of which `step` make a period: days if they are `dated`."""

    time: PerCell
    step: int
    dated: bool


class Cells(NamedTuple):
    """Units that a product sold at a time. There may be several for one period."""

    product: PerCell
    clock: Clock
    units: Float[np.ndarray, " cells"]
    sold_out: Bool[np.ndarray, " cells"]

    def keep(self, cells: np.ndarray) -> "Cells":
        clock = self.clock._replace(time=self.clock.time[cells])
        return Cells(self.product[cells], clock, self.units[cells], self.sold_out[cells])

    def sold_between(self, count: int) -> tuple[PerProduct, PerProduct]:
        """Each product's first and last sale, or else those of its cells."""
        sold, time = self.units > 0, self.clock.time
        counted = sold | (np.bincount(self.product, sold, count) == 0)[self.product]
        product, time = self.product[counted], time[counted]
        return _least(product, time, count), -_least(product, -time, count)


def as_days(file: Joined, labels: list[str]) -> np.ndarray | None:
    """Days since 1970, or None if the labels are no dates."""
    text = pl.Series(labels, dtype=pl.String).str.replace(r"[ T]\d\d?:\d\d.*$", "")
    if len(text) and text.str.contains(r"^[345]\d{4}(\.\d+)?$").all():
        return text.cast(pl.Float64).to_numpy().astype(int) - _EXCEL_1970
    if text.str.contains(r"^\d{4}-?[Ww]\d\d?$").all():
        text, formats = text.str.replace(r"-?[Ww]", " ") + " 1", ("%G %V %u",)
    else:
        text, formats = text.str.replace(r"^(\d{4}-\d\d)$", "${1}-01"), _FORMATS  # type: ignore[assignment]
    if not text.str.contains(r"\d{4}").all():
        return None
    readings = (text.str.to_date(each, strict=False) for each in formats)
    found = [each.cast(pl.Int64).to_numpy() for each in readings if not each.has_nulls()]
    if any((each != found[0]).any() for each in found):
        raise file.error(
            f"the dates {quoted(labels, most=3)} could start with the day or with the month. "
            "Write them as 2026-03-31."
        )
    return found[0] if found else None


def read_clock(file: Joined, labels: list[str]) -> Clock:
    """A time for each of some distinct labels."""
    if (days := as_days(file, labels)) is not None:
        steps = np.diff(np.unique(days))
        if (
            len(steps)
            and steps.min() >= 28
            and (abs(steps / 30.4 - np.rint(steps / 30.4)) < 0.1).all()
        ):
            return Clock(days.astype("datetime64[D]").astype("datetime64[M]").astype(int), 1, False)
        return Clock(days, 7, True)
    numbers = [re.findall(r"\d+", each) for each in labels]
    if odd := [label for label, each in zip(labels, numbers, strict=True) if len(each) != 1]:
        raise file.error(
            f"the periods {quoted(odd, most=3)} are neither numbers nor dates. Number them from 1, "
            "or write dates as 2026-03-31."
        )
    return Clock(np.array([min(int(each[0]), _FAR) for each in numbers], int), 1, False)


def seasons_by_launch(cells: Cells, count: int) -> PerProduct:
    """A new season starts wherever no product has been launched for some time."""
    first = cells.sold_between(count)[0]
    launches = np.unique(first)
    return np.searchsorted(
        launches[1:][np.diff(launches) >= _PAUSE * cells.clock.step], first, "right"
    )


def by_period(
    file: Joined,
    cells: Cells,
    season: PerProduct,
    launch: np.ndarray | None,
    periods: int | None,
    cut: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Sales and stockouts as [periods, products]. Without a `launch`, it is read from the sales.

    Seasons that were `cut` from one record start together, since their products carry on.
    """
    count, (time, step, dated) = len(season), cells.clock
    opens, closes = (
        sign * _least(season[cells.product], sign * time, season.max() + 1)[season]
        for sign in (1, -1)
    )
    first, last = cells.sold_between(count)
    rate = np.bincount(cells.product, cells.units, count) / ((last - first) // step + 1)
    late = (rate * ((first - opens) // step) > _MISSED) & (not cut)
    start = np.where(late & dated, first, opens)
    if launch is not None and dated and not cut:
        start = np.where(np.isnan(launch), start, np.minimum(launch, first)).astype(int)
    if (start != opens).any():
        file.note("counted each product's weeks from its launch.")
    period = (time - start[cells.product]) // step
    if not dated and np.diff(np.unique(period)).max(initial=0) > _LONGEST_GAP:
        raise file.error(
            "the numbers of a season's periods have a long gap, as where a year ends. Number "
            "each season's from 1, or give dates."
        )
    spans = 1 - _least(cells.product, -period, count)
    length = periods or int(np.quantile(spans, 0.9, method="higher") if dated else spans.max())
    if length > _LONGEST_SEASON and not periods:
        file.warn(
            f"a season has {length} periods. If these are several seasons, add a column season, "
            "or say how long one is with --season-length."
        )
    check_cells(file.sheet.name, count, length)
    inside = (period >= 0) & (period < length)
    if beyond := cells.units[period >= length].sum():
        file.note(f"left out {beyond:,.0f} units sold after period {length} (see --periods).")
    place = (period * count + cells.product)[inside]
    sales, lines, marks = (
        np.bincount(place, None if each is None else each[inside], length * count).reshape(
            -1, count
        )
        for each in (cells.units, None, cells.sold_out)
    )
    ends = start + step * np.arange(length)[:, None]
    daily = dated and (np.diff(np.unique(time)) % step).any() and lines.max() > 1
    ends += (_ENOUGH_DAYS - 1) * daily
    known = (ends <= closes) & ~((ends < first) & late & (lines == 0))
    # A file that lists every period leaves out only what is unknown. Order lines leave out zeros.
    listed = (cells.units == 0).mean() > 0.002 or (not daily and (lines[known] > 0).mean() > 0.9)
    if (absent := np.sum(known & (lines == 0))) and listed:
        known &= lines > 0
    elif absent:
        file.note(f"took {absent:,} periods with no row as periods without sales.")
    length = 1 + np.flatnonzero(known.any(axis=1)).max(initial=0)
    return np.where(known, sales, np.nan)[:length], marks[:length] > 0


def _least(owner: PerCell, values: PerCell, count: int) -> PerProduct:
    least = np.full(count, _FAR)
    np.minimum.at(least, owner, values)
    return least
