"""What can be said of a product's season beforehand: its mean, and how far off that may be.

Past totals are regressed on the buyer's forecast, the group and the season, by Poisson
pseudo-likelihood, which takes zeros and keeps the sums right. What is left over gives the law, so
no shape is assumed for it.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtr, ndtri

from jaxorder.history.effects import Seasons, dispersion, group_effects, season_effects
from jaxorder.history.labels import Labels
from jaxorder.history.past import Column

Index = Int[np.ndarray, " products"]

LEVELS = ndtr(np.linspace(-3.5, 3.5, 29))  # of the quantiles that make a product's law
_POWER_DOUBT = 0.5  # the sd, about 1, of the power of the forecast before any history
_SWEEPS = 5
_PER_BAND, _MOST_BANDS, _MOST_IN_BAND = 150, 10, 2000
_SHOCKS = ndtri((np.arange(15) + 0.5) / 15)
_SHOCKS /= _SHOCKS.std()


class Levels(NamedTuple):
    """A product's mean is `base` x its group's factor x its (forecast + `floor`) ** `power`.

    That is for the next season, and before any effect of the product's traits.

    Attributes:
        bands: Rising means. Small means are the less certain, so each has its own `ratios`.
        ratios: Quantiles of demand over its mean, at `LEVELS`.
        correlation: Between two products' normal scores.
        fitted: Each past product's mean, had it been left out of its group.
    """

    base: float
    groups: Float[np.ndarray, " groups+1"]
    power: float
    floor: float
    bands: Float[np.ndarray, " bands"]
    ratios: Float[np.ndarray, "levels bands"]
    correlation: float
    fitted: Column
    seasons: Seasons

    @classmethod
    def of(
        cls,
        total: Column,
        season: Labels,
        group: Labels,
        forecast: Column | None,
        effect: Any = 1.0,
    ) -> "Levels":
        """`effect` is the factor that each product's traits put on its mean."""
        floor = 1.0 if forecast is None else _floor(total, forecast)
        size = np.zeros(len(total)) if forecast is None else np.log(forecast + floor)
        power, factors = 1.0, np.ones(len(total))
        by_group = factors
        for _ in range(_SWEEPS):
            own = effect * np.exp(power * size)
            own *= total.sum() / (own @ factors)
            spread = dispersion(total, own * factors)
            seasons = season_effects(total, own * by_group, spread, season)
            by_season = seasons.factor[season.index]
            groups, without = group_effects(total, own * by_season, spread, group, season)
            by_group, factors = groups[group.index], without * by_season
            if forecast is not None:
                power += _power_step(total, own * by_season * by_group, size, power)
        own = effect * np.exp(power * size)
        base = total.sum() / (own * by_season * by_group).sum()
        fitted = base * own * without
        law = _spread(total / by_season, fitted, np.sqrt(seasons.variance + seasons.doubt))
        return cls(base, groups, power, floor, *law, fitted, seasons)

    def expected(self, season: Labels) -> Column:
        """What could have been expected of each past product, with the trend but not the shock."""
        return self.fitted * self.seasons.drift[season.index]

    def mean(self, group: Index, forecast: Column) -> Column:
        own = np.where(np.isnan(forecast), 1, forecast + self.floor) ** self.power
        return self.base * self.groups[group] * own

    def quantiles(self, mean: Column) -> Float[np.ndarray, "levels products"]:
        at, bands = np.log(mean), np.log(self.bands)
        return mean * np.array([np.interp(at, bands, row) for row in self.ratios])


def normal_scores(values: np.ndarray) -> np.ndarray:
    """By rank, with ties at their middle."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / values.size)[index]


def _floor(total: Column, forecast: Column) -> float:
    """A forecast of 0 is worth what such products have sold."""
    none = forecast == 0
    return max(total[none].mean(), 0.1) if none.any() else 1e-3 * forecast.min()


def _power_step(total: Column, mean: Column, size: Column, power: float) -> float:
    """Newton's, with the pull towards 1 that the noise in its estimate justifies."""
    mean = mean * (total.sum() / mean.sum())
    size = size - mean @ size / mean.sum()
    curvature = mean @ size**2
    if not curvature > 1e-9 * mean.sum():
        return 0.0
    pull = (mean + dispersion(total, mean) * mean**2) @ size**2 / curvature / _POWER_DOUBT**2
    step = ((total - mean) @ size - pull * (power - 1)) / (curvature + pull)
    return float(np.clip(power + step, max(power - 0.5, 0), power + 0.5) - power)


def _spread(total: Column, mean: Column, doubt: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The bands, their ratios under a new season's shock, and the correlation that it brings."""
    # A band is narrow enough for its means to be alike, and holds enough products for a law.
    width = np.log(mean.max() / mean.min())
    count = int(np.clip(min(len(mean) // _PER_BAND, 2 * width), 1, _MOST_BANDS))
    edges = np.unique(np.quantile(mean, np.arange(1, count) / count))
    band, shocks = np.searchsorted(edges, mean), np.exp(doubt * _SHOCKS)
    bands, ratios, shared, sizes = [], [], [], []
    for number in np.unique(band):
        own = band == number
        ratio = np.sort(total[own] / mean[own])
        if len(ratio) > _MOST_IN_BAND:
            ratio = np.quantile(ratio, (np.arange(_MOST_IN_BAND) + 0.5) / _MOST_IN_BAND)
        ratio = ratio[:, None] * shocks / shocks.mean()
        bands.append(np.exp(np.log(mean[own]).mean()))
        ratios.append(np.quantile(ratio, LEVELS))
        scores = normal_scores(ratio).reshape(ratio.shape)
        shared.append((scores * _SHOCKS).mean() ** 2 / max(scores.var(), 1e-9))
        sizes.append(mean[own].sum())
    return np.array(bands), np.transpose(ratios), min(np.average(shared, weights=sizes), 0.99)
