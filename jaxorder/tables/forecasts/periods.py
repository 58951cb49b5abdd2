"""The quantiles of a season's demand, from those of its periods."""

from statistics import NormalDist

import numpy as np
from jaxtyping import Float

_DRAWS, _FEWER_DRAWS = 2**16, 2**14
_LARGE = 20_000  # products x periods, past which fewer draws keep the time to seconds
_BLOCK, _PART = 32, 2048  # products and draws that stay in the processor's cache
_BATCH = 256  # products whose draws are all held at once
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
    knots = np.array([_NORMAL.inv_cdf(level) for level in levels], np.float32)
    draws = _DRAWS if lowest.size <= _LARGE else _FEWER_DRAWS
    scores = _scores(len(values), correlation, draws).astype(np.float32)
    ranks = SEASON_LEVELS * draws - 0.5
    below, share = ranks.astype(int), ranks % 1
    season = np.empty((len(floor), len(ranks)))
    for start in range(0, len(floor), _BATCH):
        batch = slice(start, start + _BATCH)
        total = _totals(knots, rises[:, batch], floors[:, batch], scores)
        total.sort()
        season[batch] = total[:, below] + share * (total[:, below + 1] - total[:, below])
    return np.maximum(season.T + lowest.sum(axis=0), floor)


def _scores(periods: int, correlation: float, draws: int) -> Float[np.ndarray, "periods draws"]:
    """Correlated normal scores. Their average, which drives the total, is exactly stratified."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    points = qmc.Sobol(periods + 1, seed=0).random(draws).T
    scores = ndtri((np.floor(points * draws) + 0.5) / draws)
    own = scores[1:] - scores[1:].mean(axis=0)
    shared = max(1 + (periods - 1) * correlation, 0) / periods
    return np.sqrt(shared) * scores[0] + np.sqrt(1 - correlation) * own


def _totals(
    knots: Float[np.ndarray, " levels"],
    rises: Float[np.ndarray, "periods products pieces"],
    floors: Float[np.ndarray, "periods products 1"],
    scores: Float[np.ndarray, "periods draws"],
) -> Float[np.ndarray, "products draws"]:
    """Demand is each piece's rise times how far along it the score is. Outer pieces have no end."""
    starts, widths = knots[:-1, None], np.diff(knots)[:, None]
    parts = []
    for part in np.split(scores, scores.shape[1] // _PART, axis=1):
        total = np.zeros((rises.shape[1], _PART), np.float32)
        for period, score in enumerate(part):
            along = (score - starts) / widths
            np.maximum(along[1:], 0, out=along[1:])
            np.minimum(along[:-1], 1, out=along[:-1])
            for start in range(0, len(total), _BLOCK):
                block = slice(start, start + _BLOCK)
                demand = rises[period, block] @ along
                total[block] += np.maximum(demand, floors[period, block], out=demand)
        parts.append(total)
    return np.hstack(parts)
