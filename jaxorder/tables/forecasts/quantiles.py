"""A forecast's quantiles, for one period or for several."""

from statistics import NormalDist

import numpy as np
import polars as pl
from jaxtyping import Float

from jaxorder.demand.quantiles import Quantiles
from jaxorder.errors import MOST_PROBLEMS, InputError, Problem
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.forecasts.periods import SEASON_LEVELS, season_quantiles

MOST_PERIODS = 1_000
_BELOW_ZERO = 0.05
_Levels = Float[np.ndarray, " levels"]


def wide_quantiles(
    file: Joined, sku: str, columns: list[tuple[float, str]], rows: Index, correlation: float | None
) -> Quantiles:
    """A column for each level, and a row for each product and period."""
    levels, headers = np.array([level for level, _ in columns]), [header for _, header in columns]
    file.taken.update((header, f"the {100 * level:g}% quantile") for level, header in columns)
    rows, product = file.products(sku, rows)
    time = _periods(file, rows)
    file.refuse_repeats(time * len(file.skus) + product, rows, product, _remedy(file))
    values = file.numbers(headers, rows, sku)
    repeated = np.diff(levels, prepend=0) == 0
    for at in np.flatnonzero(repeated):
        if not np.allclose(values[:, at - 1], values[:, at]):
            raise file.error(
                f"{quoted(headers[at - 1 : at + 1])} are the same quantile, but differ. Remove one."
            )
    return _season(file, levels[~repeated], values[:, ~repeated], rows, product, time, correlation)


def long_quantiles(
    file: Joined, sku: str, level: str, value: str, rows: Index, correlation: float | None
) -> Quantiles:
    """A row for each product, period and level."""
    rows, product = file.products(sku, rows)
    time = _periods(file, rows)
    names, index = file.labels(level, rows)
    typed = pl.Series(names).str.replace(",", ".").str.extract(r"^(?i)[pq]?([\d.]+) ?%?$")
    numbers = typed.cast(pl.Float64, strict=False).to_numpy()
    numbers = numbers / 100 if (numbers > 1).any() else numbers
    if len(bad := np.flatnonzero(~((numbers > 0) & (numbers < 1)))):
        complaint = "is not a level between 0 and 1. Give one such as 0.9, or remove its rows."
        raise file.row_error(
            (rows[np.argmax(index == at)], f', column "{level}": "{names[at]}" {complaint}')
            for at in bad[: MOST_PROBLEMS + 1]
        )
    levels, place = np.unique(numbers, return_inverse=True)
    if len(levels) < 2:
        raise file.error(f'column "{level}" has one level. Give two or more, such as 0.1 and 0.9.')
    keys = (time * len(file.skus) + product) * len(levels) + place[index]
    file.refuse_repeats(keys, rows, product, _remedy(file))
    _, first, counts = np.unique(keys // len(levels), return_index=True, return_counts=True)
    if len(short := first[counts < len(levels)][: MOST_PROBLEMS + 1]):
        text = f"lacks some of the file's {len(levels)} levels. Add a row for each."
        raise file.row_error(
            (rows[at], f' (sku "{file.skus[product[at]]}"): {text}') for at in short
        )
    values = file.numbers([value], rows, sku)[np.argsort(keys)].reshape(-1, len(levels))
    return _season(file, levels, values, rows[first], product[first], time[first], correlation)


def _periods(file: Joined, rows: Index) -> Index:
    if "cutoff" in file.free and len(file.labels("cutoff", rows)[0]) > 1:
        raise file.error(
            'column "cutoff" has several dates, so this is a backtest of several forecasts. '
            "Give the forecast for the coming season."
        )
    period = file.take("period")
    return np.zeros(len(rows), int) if period is None else file.labels(period, rows)[1]


def _remedy(file: Joined) -> str:
    if "period" in file.taken.values():
        return "Give each period of a product once."
    return "Remove one, or name the column of periods with --column period=HEADER."


def _season(
    file: Joined,
    levels: _Levels,
    values: Float[np.ndarray, "rows levels"],
    rows: Index,
    product: Index,
    time: Index,
    correlation: float | None,
) -> Quantiles:
    try:
        Quantiles(levels, values.T)
    except InputError as error:
        raise file.row_error(
            (rows[at], f' (sku "{file.skus[product[at]]}"): {_restated(levels, values[at])}')
            for at in (each.product or 0 for each in error.problems if isinstance(each, Problem))
        ) from None
    periods = _count_periods(file, product, time)
    values = values[np.argsort(product)].reshape(len(file.skus), periods, -1).transpose(1, 2, 0)
    if periods == 1:
        season = np.sort(values[0], axis=0)
    else:
        correlation = _checked(file, correlation, periods)
        file.periods_added = True
        levels, season = SEASON_LEVELS, season_quantiles(levels, values, correlation)
        file.note(
            f"added up {periods} periods, with a correlation of {correlation:g} between them."
        )
    _warn_below_zero(file, levels, season)
    return Quantiles(levels, season)


def _restated(levels: _Levels, values: _Levels) -> str:
    low = np.argmax(np.maximum.accumulate(values) - values)
    high = np.argmax(values[: low + 1])
    return (
        f"the {100 * levels[low]:g}% quantile, {values[low]:g}, is far below the "
        f"{100 * levels[high]:g}% quantile, {values[high]:g}. Quantiles must rise with the level, "
        "so check the values and their headers."
    )


def _count_periods(file: Joined, product: Index, time: Index) -> int:
    counts = np.bincount(product)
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
            f"{periods:,} periods is over the limit of {MOST_PERIODS:,}. Forecast longer periods."
        )
    if time.max() >= periods:
        file.warn("the products' periods have different dates. Check that each covers the season.")
    return periods


def _checked(file: Joined, correlation: float | None, periods: int) -> float:
    if correlation is None:
        raise file.error(
            f"there are {periods} periods for each product, and their quantiles do not add up to "
            "the season's. Give the correlation between periods with --period-correlation: 0 if "
            "a strong period says nothing about the others, up to 1 if they all move together."
        )
    lowest = -1 / (periods - 1)
    if not lowest <= correlation <= 1:
        raise file.error(
            f"--period-correlation {correlation:g} is not possible between every two of "
            f"{periods} periods. Give a number from {lowest:.3g} to 1."
        )
    return correlation


def _warn_below_zero(
    file: Joined, levels: _Levels, values: Float[np.ndarray, "levels products"]
) -> None:
    scores = [NormalDist().inv_cdf(level) for level in (_BELOW_ZERO, *levels)]
    piece = int(np.clip(np.searchsorted(scores[1:], scores[0]), 1, len(levels) - 1))
    share = (scores[0] - scores[piece]) / (scores[piece + 1] - scores[piece])
    low = values[piece - 1] + share * (values[piece] - values[piece - 1])
    if len(negative := np.flatnonzero((low < 0) & (values[0] < 0))):
        file.warn(
            f"over {_BELOW_ZERO:.0%} of the forecast lies below zero for "
            f"{quoted([file.skus[at] for at in negative])}, which distorts the expected profit. "
            "Replace negative quantiles with 0."
        )
