"""From a table's launches to periods of the season's calendar."""

from dataclasses import replace

import numpy as np

from jaxorder.errors import InputError
from jaxorder.planning.log import Log
from jaxorder.planning.options import Options
from jaxorder.problem.problem import MOST_PERIODS
from jaxorder.tables import Assortment
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.periods.times import as_date, day_of
from jaxorder.tables.season.saved import Saved

_LONG_WAIT = 26  # periods without a launch, which suggest a mistyped date


def first_day(options: Options) -> int | None:
    """The option `start`, in days since 1970."""
    if options.start is None:
        return None
    if (day := day_of(str(options.start), options.date_order)) is None:
        raise InputError(f"--start {options.start} is not a date such as 2026-03-31.")
    return day


def start_of(season: Saved, options: Options) -> Options:
    """The options with a saved season's first day, unless they have their own."""
    if options.start is None and season.start is not None:
        return replace(options, start=as_date(season.start))
    if "launch" in season.fields and season.start not in (None, first_day(options)):
        raise InputError(f"The season was planned from {as_date(season.start)}. Leave out --start.")
    return options


def launch_periods(table: Assortment, start: int | None, log: Log) -> np.ndarray | None:
    """How many periods after the season's `start` each product goes on sale; None if not known."""
    if (launches := table.launches) is None:
        return None
    header, blank = quoted([table.headers["launch"]]), np.isnan(launches.when)
    named = table.named

    if not launches.dated:
        if (earliest := np.nanmin(launches.when)) > 1 and not blank.any():
            raise InputError(
                f"{header} starts with period {earliest:g}. Number the season's first period 1, "
                "or give dates and --start."
            )
        first = min(earliest, 1)
        log.note(f"Took {header} for periods of the season, whose first is number {first:g}.")
        periods = launches.when - first
    elif start is None:
        if np.nanmax(launches.when) - np.nanmin(launches.when) >= table.period_days:
            log.warn(
                f"the dates in {header} differ, but each product's periods are counted from its "
                "own launch, as if all shared each review. For one calendar, give its first day "
                f"with --start, such as --start {as_date(np.nanmin(launches.when))}."
            )
        return None
    else:
        periods = np.floor((launches.when - start) / table.period_days)
    if (early := periods < 0).any():
        log.warn(f"{named(early)}: launched before --start, and planned as if launched then.")
    if blank.any():
        log.note(f"{named(blank)}: no launch is given, so they start with the season.")
    periods = np.fmax(periods, 0)
    if (beyond := periods >= MOST_PERIODS).any():
        raise InputError(f"{named(beyond)}: {header} is years after --start. Correct one of them.")
    taken = np.unique(np.append(periods, 0))
    if (waits := np.flatnonzero(np.diff(taken) > _LONG_WAIT)).size:
        log.warn(
            f"{named(periods > taken[waits[0]])}: {header} is more than {_LONG_WAIT} periods after "
            "the launch, or the --start, before it. Check the dates."
        )
    return periods
