"""The quantiles of a season's demand, from those of its periods."""

from statistics import NormalDist

import numpy as np
from jaxtyping import Float

_DRAWS = 2**14
_BLOCK = 16  # products whose draws stay in the processor's cache
_NORMAL = NormalDist()
SEASON_LEVELS = np.array([_NORMAL.cdf(score) for score in np.linspace(-3, 3, 49)])


def season_quantiles(
    levels: Float[np.ndarray, " levels"],
    values: Float[np.ndarray, "periods levels products"],
    correlation: float,
) -> Float[np.ndarray, "season_levels products"]:
    """The quantiles, at `SEASON_LEVELS`, of the sum over periods.

    Each period follows the law of `Quantiles`, and every two periods' normal scores have the
    given correlation. The draws are fixed, so a file always gives the same answer.
    """
    values = np.sort(values, axis=1)
    floor = np.where(values.min(axis=(0, 1)) >= 0, 0, -np.inf)
    # The widest periods take the most even coordinates, whatever the order of the file's rows.
    order = np.lexsort((values[:, 0], values[:, 0] - values[:, -1]), axis=0)
    values = np.take_along_axis(values, order[:, None], axis=0)
    # Measured from its lowest quantile, a period keeps its precision in float32.
    lowest = values[:, 0]
    rises = np.diff(values, axis=1).transpose(0, 2, 1).astype(np.float32)
    floors = (floor - lowest).astype(np.float32)[..., None]
    climbed = [_climbed(levels, scores) for scores in _scores(len(values), correlation)]
    ranks = SEASON_LEVELS * _DRAWS - 0.5
    below, share = ranks.astype(int), ranks % 1
    season = np.empty((len(floor), len(ranks)))
    for start in range(0, len(floor), _BLOCK):
        block = slice(start, start + _BLOCK)
        total = np.zeros((len(floor[block]), _DRAWS), np.float32)
        for period, shares in enumerate(climbed):
            demand = rises[period, block] @ shares
            total += np.maximum(demand, floors[period, block], out=demand)
        total.sort()
        season[block] = total[:, below] + share * (total[:, below + 1] - total[:, below])
    return np.maximum(season.T + lowest.sum(axis=0), floor)


def _scores(periods: int, correlation: float) -> Float[np.ndarray, "periods draws"]:
    """Correlated normal scores. Their average, which drives the total, is exactly stratified."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    points = qmc.Sobol(periods + 1, seed=0).random(_DRAWS).T
    scores = ndtri((np.floor(points * _DRAWS) + 0.5) / _DRAWS)
    own = scores[1:] - scores[1:].mean(axis=0)
    shared = max(1 + (periods - 1) * correlation, 0) / periods
    return np.sqrt(shared) * scores[0] + np.sqrt(1 - correlation) * own


def _climbed(
    levels: Float[np.ndarray, " levels"], scores: Float[np.ndarray, " draws"]
) -> Float[np.ndarray, "pieces draws"]:
    """How far each score is along each piece between two levels. The outer pieces have no end."""
    knots = np.array([_NORMAL.inv_cdf(level) for level in levels])[:, None]
    shares = (scores - knots[:-1]) / np.diff(knots, axis=0)
    shares[1:] = np.maximum(shares[1:], 0)
    shares[:-1] = np.minimum(shares[:-1], 1)
    return shares.astype(np.float32)
