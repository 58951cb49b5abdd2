"""How far each season and each group lies from the usual level, shrunk by its credibility.

Both are random effects on the logarithm of what sold over what was expected.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxorder.history.past import Column, Labels

USUAL_SHOCK, _ITS_WEIGHT = 0.15, 2  # the sd assumed of a season's level, worth this many seasons
# The sds tried of a group's lasting effect, and of its luck in one season, with half-Cauchy priors.
_LASTING, _PASSING = np.geomspace(0.02, 3, 14)[:, None, None], np.geomspace(0.02, 0.8, 8)[:, None]
_PRIOR = np.log(_LASTING * _PASSING / (0.3**2 + _LASTING**2) / (0.3**2 + _PASSING**2))[..., 0]
_MOST_WEIGHED = 500  # groups


class Seasons(NamedTuple):
    """Factors with a mean of 1, the variance of a new one, and that of the usual level."""

    factor: Float[np.ndarray, " seasons"]
    variance: float
    doubt: float


def dispersion(total: Column, mean: Column) -> float:
    """The squared coefficient of variation, beyond that of a count."""
    return max(((total - mean) ** 2 - mean).sum() / (mean @ mean), 1e-4)


def season_effects(total: Column, mean: Column, spread: float, season: Labels) -> Seasons:
    sums = (np.bincount(season.index, each) for each in _terms(total, mean, spread))
    (effect, noise), count = _in_logs(*sums), len(season.names)
    effect -= effect.mean()
    seen = max(effect @ effect - noise.mean() * (count - 1), 0)
    variance = (_ITS_WEIGHT * USUAL_SHOCK**2 + seen) / (_ITS_WEIGHT + count - 1)
    factor = np.exp(effect * variance / (variance + noise))
    return Seasons(factor / factor.mean(), variance, 1 / np.sum(1 / (variance + noise)))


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
