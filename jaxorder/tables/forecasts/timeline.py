"""Which of a file's periods make up a season."""

from collections.abc import Sequence

import numpy as np

from jaxorder.errors import MOST_PROBLEMS
from jaxorder.tables.files.headers import normalise, quoted
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.forecasts.order import around, gap_among, in_order
from jaxorder.tables.forecasts.summaries import without_summaries

MOST_PERIODS = 1_000
_SHORT = {"day", "week", "wk", "month"}


def chosen_rows(file: Joined, period: str, rows: Index) -> Index:
    """Those of `rows` from the first period asked for to the last."""
    rows = without_summaries(file, period, rows)
    first, last = file.option("first_period"), file.option("last_period")
    names, time = in_order(file, period, rows, needed=(first, last) != (None, None))
    start = 0 if first is None else _around(file, names, str(first), "--first-period")[0]
    stop = len(names) if last is None else _around(file, names, str(last), "--last-period")[1]
    if start >= stop:
        raise file.error(
            f'no period is left: "{period}" runs {span(names)}. '
            "Correct --first-period or --last-period."
        )
    file.periods = names[start:stop]
    return rows[(time >= start) & (time < stop)]


def span(names: Sequence[str]) -> str:
    return f"from {quoted(names[:1])} to {quoted(names[-1:])}"


def seasons(file: Joined, period: str, rows: Index) -> tuple[Index, list[str], Index]:
    """The rows used of a history that does not name its seasons, those seasons, and each row's."""
    length = file.option("season_length")
    if length is None:
        names, time = file.labels(period, rows)
        warn_of_periods(file, period, len(names))
        return rows, names, time
    names, time = in_order(file, period, rows, needed=True)
    if not (1 <= length <= len(names) and length % 1 == 0):
        raise file.error(
            f"--season-length {length}: give a whole number from 1 to {len(names):,}, "
            "which is how many periods there are."
        )
    length = int(length)
    whole = len(names) - len(names) % length
    if whole < len(names):
        file.warn(f"left out {quoted(names[whole:])}, which make no whole season.")
    if gap := gap_among(names[:whole], length):
        file.warn(f"{gap}, so every later season starts a period or more late. Add the rows.")
    file.note(f"took the periods {span(names[:whole])}, {length} to a season.")
    return rows[time < whole], names[:whole:length], time[time < whole] // length


def warn_of_periods(file: Joined, period: str, count: int) -> None:
    what = quoted([period]) if period else "row"
    file.warn(
        f"there is no sample column, so each {what} was read as one whole season. "
        f"To add periods up, say how many make a season: --season-length {count} for all. "
        "Or add a column named sample that says which belong together."
    )


def forecast_periods(file: Joined, sku: str, rows: Index) -> tuple[Index, Index, Index]:
    """The rows of the season's forecast, with the product and the period of each."""
    rows, product = file.products(sku, rows)
    if "cutoff" in file.free and len(file.labels("cutoff", rows)[0]) > 1:
        raise file.error(
            'column "cutoff" has several dates, so this is a backtest of several forecasts. '
            "Give the forecast for the coming season."
        )
    if (period := file.take("period")) is None:
        return rows, product, np.zeros(len(rows), int)
    chosen = np.isin(rows, chosen_rows(file, period, rows))
    return rows[chosen], product[chosen], in_order(file, period, rows[chosen])[1]


def repeated_period(file: Joined) -> str:
    if "period" in file.taken.values():
        return "Give each period of a product once."
    return "Remove one, or name the column of periods with --column period=HEADER."


def count_periods(file: Joined, rows: Index, product: Index, time: Index) -> tuple[int, float]:
    """How many periods add up to the season, and the correlation between them."""
    counts = np.bincount(product, minlength=len(file.skus))
    periods = int(counts.max())
    if len(short := np.flatnonzero(counts < periods)):
        raise file.error(
            *(
                f'sku "{file.skus[at]}" has {counts[at]} of the {periods} periods that sku '
                f'"{file.skus[counts.argmax()]}" has. Add the others, with 0 if it is not on sale.'
                for at in short[: MOST_PROBLEMS + 1]
            )
        )
    if periods > MOST_PERIODS:
        raise file.error(
            f"{periods:,} periods is over the limit of {MOST_PERIODS:,}. Choose the season's with "
            "--first-period and --last-period, or forecast longer periods."
        )
    if (period := file.take("period")) is None:
        return 1, 0.0
    if time.max() >= periods:
        file.warn("the products' periods have different dates. Check that each covers the season.")
    names = in_order(file, period, rows)[0]
    if periods == 1:
        tell = file.warn if _SHORT & {*normalise(period).split("_")} else file.note
        tell(f'took the one "{period}", {quoted(names[:1])}, for the whole season.')
        return 1, 0.0
    if time.max() < periods and (gap := gap_among(names)):
        file.warn(f"{gap}. If it is part of the season, add its rows.")
    correlation = _correlation(file, periods, span(names))
    file.note(
        f"added up {periods} periods, with a correlation of {correlation:g} between them: "
        f"{span(names)} (see --first-period and --last-period)."
    )
    return periods, correlation


def _correlation(file: Joined, periods: int, dates: str) -> float:
    if (correlation := file.option("period_correlation")) is None:
        raise file.error(
            f"there are {periods} periods for each product, {dates}, and their spreads do not add "
            "up to the season's. Give the correlation between periods with --period-correlation: 0 "
            "if a strong period says nothing about the others, up to 1 if they all move together."
        )
    lowest = -1 / (periods - 1)
    if not lowest <= correlation <= 1:
        raise file.error(
            f"--period-correlation {correlation:g} is not possible between every two of "
            f"{periods} periods. Give a number from {lowest:.3g} to 1."
        )
    return correlation


def _around(file: Joined, names: list[str], label: str, flag: str) -> tuple[int, int]:
    if (found := around(names, label)) is None:
        raise file.error(f"{flag} {label} is not one of the periods, which run {span(names)}.")
    return found
