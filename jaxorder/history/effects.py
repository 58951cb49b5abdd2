"""How far each season and each group lies from the usual level, shrunk by its credibility.

Both are random effects on the logarithm of what sold over what was expected.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxorder.history.labels import Labels
from jaxorder.history.past import ByPeriod, Column, presence

USUAL_SHOCK, _ITS_WEIGHT = 0.15, 2  # the sd assumed of a season's level, worth this many seasons
# The sds tried of a group's lasting effect, and of its luck in one season, with half-Cauchy priors.
_LASTING, _PASSING = np.geomspace(0.02, 3, 14)[:, None, None], np.geomspace(0.02, 0.8, 8)[:, None]
_PRIOR = np.log(_LASTING * _PASSING / (0.3**2 + _LASTING**2) / (0.3**2 + _PASSING**2))[..., 0]
# The sds tried of a season's shock, with an inverse-gamma prior that is worth `_ITS_WEIGHT`.
_SHOCKS = np.geomspace(0.01, 1.5, 60)[:, None]
_SHOCK_PRIOR = -_ITS_WEIGHT * (np.log(_SHOCKS) + (USUAL_SHOCK / _SHOCKS) ** 2 / 2)[:, 0]
_TRENDS = np.array([[1e-4], [0.15]])  # the sd of no trend, and of one, as a share in each season
_TREND_CHANCE, _MOST_TREND_CHANCE = 0.125, 0.6  # what each season beyond two adds, and the most
_USUAL_PERIOD_SHOCK = 0.15  # the same of one period, worth one season
_MOST_WEIGHED = 500  # groups


class Seasons(NamedTuple):
    """Each past season's level, as a `factor` on what is expected of the next.

    Attributes:
        drift: The part of each factor that is the trend.
        trend: The share by which the level changes from one season to the next.
        variance, doubt: Of a new season's own shock, and of the level that it is expected at.
    """

    factor: Float[np.ndarray, " seasons"]
    drift: Float[np.ndarray, " seasons"]
    trend: float
    variance: float
    doubt: float


def dispersion(total: Column, mean: Column) -> float:
    """The squared coefficient of variation, beyond that of a count."""
    return max(((total - mean) ** 2 - mean).sum() / (mean @ mean), 1e-4)


def season_effects(total: Column, mean: Column, spread: float, season: Labels) -> Seasons:
    """A line through the seasons' levels, averaged over its slope's and their shocks' sds.

    A season of few products has a noisy level, and so little weight.
    """
    sums = (np.bincount(season.index, each) for each in _terms(total, mean, spread))
    effect, noise = _in_logs(*sums)
    time = np.cumsum(whole := presence(season))
    time -= time[-1] + 1  # so that the line's height is the level of the next season
    weight = 1 / (_SHOCKS**2 + noise)
    precision = weight.sum(axis=1)
    middle, height = (weight @ each / precision for each in (time, effect))
    apart, off = time - middle[:, None], effect - height[:, None]
    evidence, information = ((weight * apart * each).sum(axis=1) for each in (off, apart))
    # Two seasons cannot tell a trend from a shock. The longer the record, the likelier it has one.
    likely = np.clip(_TREND_CHANCE * (whole.sum() - 2), 0, _MOST_TREND_CHANCE)
    slope_variance = 1 / (information + 1 / _TRENDS**2)
    slope = slope_variance * evidence
    misfit = (weight * off**2 - np.log(weight)).sum(axis=1) + np.log(precision)
    odds = _SHOCK_PRIOR - (misfit - slope * evidence - np.log(slope_variance / _TRENDS**2)) / 2
    chance = np.array([[1 - likely], [likely]]) * np.exp(odds - odds.max())

    def expected(values: np.ndarray) -> float:
        return float((chance * values).sum() / chance.sum())

    levels, trend = height - slope * middle, expected(slope)
    level, freedom = expected(levels), whole.sum() - 1 - expected(slope_variance * information)
    left = effect - level - trend * time
    seen = max((whole >= 1) @ (left**2 - noise * freedom / whole.sum()), 0)
    variance = (_ITS_WEIGHT * USUAL_SHOCK**2 + seen) / (_ITS_WEIGHT + max(freedom, 0))
    doubt = expected(1 / precision + slope_variance * middle**2 + (levels - level) ** 2)
    shocks = np.exp(left * variance / (variance + noise))
    drift = np.exp(trend * time)
    factor = drift * shocks / np.average(shocks, weights=1 / (variance + noise))
    return Seasons(factor, drift, float(np.expm1(trend)), variance, doubt)


def period_shocks(demand: ByPeriod, season: Labels) -> Float[np.ndarray, " periods"]:
    """The sd of each period's share from season to season, beyond that of the products' noise."""
    total = demand.sum(axis=0)
    expected = demand.sum(axis=1, keepdims=True) / total.sum() * total
    members = season.index[:, None] == np.arange(len(season.names))
    usual = expected @ members + 1e-9
    error, noise = (
        (demand - expected) @ members / usual,
        (demand - expected) ** 2 @ members / usual**2,
    )
    whole = presence(season) >= 1
    seen = np.maximum((error**2 - noise)[:, whole].sum(axis=1), 0)
    return np.sqrt((_USUAL_PERIOD_SHOCK**2 + seen) / max(whole.sum(), 1))


def group_effects(
    total: Column, mean: Column, spread: float, group: Labels, season: Labels
) -> tuple[Float[np.ndarray, " groups"], Column]:
    """Each group's factor, and that of each product's group without it. No group is one, the last.

    A category that sells well in one season may not in the next, so only what lasts is kept.
    """
    count, seasons = len(group.names) + 1, len(season.names)
    if count == 1:
        return np.ones(1), np.ones(len(total))
    cells, cell = np.unique(group.index % count * seasons + season.index, return_inverse=True)
    terms, owner = _terms(total, mean, spread), cells // seasons
    sums = [np.bincount(cell, each) for each in terms]
    effect, noise = _in_logs(*sums)
    some = owner < owner[0] + _MOST_WEIGHED
    lasting, passing = _variances(effect[some], noise[some], owner[some])
    weight = 1 / (passing + noise)
    precision, evidence = (np.bincount(owner, each, count) for each in (weight, weight * effect))
    centre = (
        evidence @ (1 / (1 + lasting * precision)) / (precision / (1 + lasting * precision)).sum()
    )

    def factor(precision: np.ndarray, evidence: np.ndarray) -> np.ndarray:
        variance = 1 / (1 / lasting + precision)
        return np.exp(centre + variance * (evidence - centre * precision + 0.5))

    rest = [np.maximum(whole[cell] - own, 0) for whole, own in zip(sums, terms, strict=True)]
    others, noise = _in_logs(*rest)
    left = (np.bincount(cell)[cell] > 1) / (passing + noise)
    without = (
        (precision[owner] - weight)[cell] + left,
        (evidence[owner] - weight * effect)[cell] + left * others,
    )
    return factor(precision, evidence), factor(*without)


def _terms(total: Column, mean: Column, spread: float) -> tuple[Column, Column, Column]:
    return total, mean, spread * mean**2


def _in_logs(sold: np.ndarray, expected: np.ndarray, excess: np.ndarray) -> tuple[np.ndarray, ...]:
    """The logarithm of a factor, and the variance of that estimate."""
    expected = expected + 1e-9
    noise = np.log1p(1 / (sold + 1) + excess / expected**2)
    return np.log((sold + 0.1) / (expected + 0.1)) + noise / 2, noise


def _variances(effect: np.ndarray, noise: np.ndarray, owner: np.ndarray) -> tuple[float, float]:
    """The lasting and the passing variance: geometric means over their posterior."""
    starts, weight = np.flatnonzero(np.diff(owner, prepend=-1)), 1 / (_PASSING**2 + noise)
    precision, evidence = (np.add.reduceat(each, starts, -1) for each in (weight, weight * effect))
    kept = 1 / (1 + _LASTING**2 * precision)
    overall = (kept * precision).sum(axis=-1)
    misfit = (weight * effect**2 - np.log(weight)).sum(axis=-1) + np.log(overall)
    misfit -= (_LASTING**2 * kept * evidence**2 + np.log(kept)).sum(axis=-1)
    misfit -= (kept * evidence).sum(axis=-1) ** 2 / overall
    chance = np.exp((odds := _PRIOR - misfit / 2) - odds.max())
    lasting, passing = ((chance * np.log(each[..., 0] ** 2)).sum() for each in (_LASTING, _PASSING))
    return np.exp(lasting / chance.sum()), np.exp(passing / chance.sum())
