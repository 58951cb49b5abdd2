"""A forecast's quantiles, for one period or for several."""

from statistics import NormalDist

import numpy as np
import polars as pl
from jaxtyping import Float

from jaxorder.demand.laws.quantiles import Quantiles
from jaxorder.errors import MOST_PROBLEMS, Fault, InputError
from jaxorder.tables.files.headers import candidates, named, normalise, quoted
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.forecasts.levels import truncated
from jaxorder.tables.forecasts.periods import SEASON_LEVELS, season_quantiles
from jaxorder.tables.forecasts.timeline import count_periods, forecast_periods, repeated_period
from jaxorder.tables.products.laws import contradiction

_BELOW_ZERO = 0.05
_Levels = Float[np.ndarray, " levels"]


def wide_quantiles(
    file: Joined, sku: str, columns: list[tuple[float, str]], rows: Index, model: str = ""
) -> Quantiles:
    """A column for each level, and a row for each product and period."""
    levels, headers = np.array([level for level, _ in columns]), [header for _, header in columns]
    file.taken.update((header, f"the {100 * level:g}% quantile") for level, header in columns)
    if cut := truncated(headers):
        file.warn(
            f"TimeGPT cuts its levels to whole percents, and writes 2.5% as q-2. {quoted(cut)} "
            "were taken as they stand. If other levels were asked for, rename them, as in q-2.5."
        )
    rows, product, time = forecast_periods(file, sku, rows)
    file.refuse_repeats(time * len(file.skus) + product, rows, product, repeated_period(file))
    values = file.numbers(headers, rows, sku)
    repeated = np.diff(levels, prepend=0) == 0
    for at in np.flatnonzero(repeated):
        if not np.allclose(values[:, at - 1], values[:, at]):
            raise file.error(
                f"{quoted(headers[at - 1 : at + 1])} are the same quantile, but differ. Remove one."
            )
    law = _season(file, levels[~repeated], values[:, ~repeated], rows, product, time)
    _warn_of_other_mean(file, law, model, rows, product)
    return law


def interval_quantiles(file: Joined, sku: str, headers: list[str], rows: Index) -> Quantiles:
    """An interval's two ends, whose headers do not give its chance, and any forecast between."""
    prophet = normalise(headers[0]) == "yhat_lower"
    chance = file.option("interval")
    if chance is None and not prophet:
        raise file.error(
            f"{quoted([headers[0], headers[-1]])} do not say how likely demand is to fall between "
            "them. Give that chance, as in --interval 80."
        )
    if chance is None:
        chance = 0.8
        file.note("took the interval as 80%, Prophet's default. Give --interval if it is another.")
    chance = chance / 100 if chance > 1 else chance
    if not 0 < chance < 1:
        raise file.error("--interval must be above 0 and below 100%. Give one such as 80 or 0.8.")
    levels = np.linspace(0.5 - chance / 2, 0.5 + chance / 2, len(headers)).round(8)
    law = wide_quantiles(file, sku, list(zip(levels, headers, strict=True)), rows)
    if prophet and len(rows) > len(set(file.sheet.text(sku))) and not file.option("first_period"):
        file.warn(
            "Prophet also writes its fitted past, and every date was added up. "
            "Give the season's first with --first-period."
        )
    return law


def long_quantiles(file: Joined, sku: str, level: str, value: str, rows: Index) -> Quantiles:
    """A row for each product, period and level."""
    rows, product, time = forecast_periods(file, sku, rows)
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
    file.refuse_repeats(keys, rows, product, repeated_period(file))
    _, first, counts = np.unique(keys // len(levels), return_index=True, return_counts=True)
    if len(short := first[counts < len(levels)][: MOST_PROBLEMS + 1]):
        text = f"lacks some of the file's {len(levels)} levels. Add a row for each."
        raise file.row_error(
            (rows[at], f' (sku "{file.skus[product[at]]}"): {text}') for at in short
        )
    values = file.numbers([value], rows, sku)[np.argsort(keys)].reshape(-1, len(levels))
    return _season(file, levels, values, rows[first], product[first], time[first])


def _season(
    file: Joined,
    levels: _Levels,
    values: Float[np.ndarray, "rows levels"],
    rows: Index,
    product: Index,
    time: Index,
) -> Quantiles:
    try:
        Quantiles(levels, values.T)
    except InputError as error:
        raise file.row_error(
            (rows[at], f' (sku "{file.skus[product[at]]}"): {_restated(levels, values[at])}')
            for at in (each.product or 0 for each in error.problems if isinstance(each, Fault))
        ) from None
    periods, correlation = count_periods(file, rows, product, time)
    values = values[np.argsort(product)].reshape(len(file.skus), periods, -1).transpose(1, 2, 0)
    if periods == 1:
        season = np.sort(values[0], axis=0)
    else:
        levels, season = SEASON_LEVELS, season_quantiles(levels, values, correlation)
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


def _warn_of_other_mean(
    file: Joined, law: Quantiles, model: str, rows: Index, product: Index
) -> None:
    """Quantiles can miss most of a slow seller's demand, which its mean still shows."""
    headers = candidates(file.free, "mean") or named(file.free, model or "predictions")
    if len(headers) == 1:
        means = file.sheet.parse(headers, unused=True).values[rows, 0]
        if text := contradiction(file.skus, headers[0], np.bincount(product, means), law.mean):
            file.warn(f"{text} Give more quantiles, sample paths, or a mean and an sd.")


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
