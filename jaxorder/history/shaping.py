"""What launch dates and features do to a product's total, and to the shape of its weeks."""

from typing import NamedTuple

import numpy as np

from jaxorder.history.effects import USUAL_SHOCK
from jaxorder.history.labels import Labels
from jaxorder.history.past import ByPeriod, Column, Past
from jaxorder.history.ridge import Ridge, log_ridge
from jaxorder.history.traits import YEAR, Columns, Traits, encoders

GROUP = "the category"
_FOLDS = 5
_FORTNIGHT = 14  # days: launches this close share their luck, so they are held out together


class Effects(NamedTuple):
    """Factors that follow from products' traits, by a regression on those of `past` products."""

    past: Traits
    ridge: Ridge

    @classmethod
    def on_totals(cls, past: Past, mean: Column) -> "Effects":
        """The factors on each product's `mean`, which allows for all that is known but traits."""
        ratio = past.sales.sum(axis=0) / mean
        # A count's own noise makes the ratio of a slow seller say less.
        weight = 1 / (np.var(ratio) + 1 / mean)
        blocks = columns(past.traits, past.traits)
        # A season's luck is fitted too, so that it does not pass for its time of the year. Until
        # that time has come round twice the two cannot be told apart, and the same months are then
        # simply expected to sell as they did.
        seasons = past.season.index[:, None] == np.arange(len(past.season.names))
        penalty = float(np.var(ratio)) / USUAL_SHOCK**2 + 1e-6
        passing = (1.0 * seasons, penalty) if _comes_round(past) else None
        return cls(past.traits, log_ridge(blocks, ratio[:, None], weight, folds(past), passing))

    @classmethod
    def on_periods(cls, past: Past) -> "Effects":
        """The factors on each period's share of a product's total."""
        total, traits = past.sales.sum(axis=0), with_group(past.traits, past.group)
        expected = past.sales.sum(axis=1, keepdims=True) / total.sum() * total
        ratio = np.divide(past.sales, expected, np.ones(expected.shape), where=expected > 0)
        # Large products matter more, but not so much that a few decide it all.
        weight = np.sqrt(total)
        blocks = columns(traits, traits) if past.traits.known.any() else {}
        return cls(traits, log_ridge(blocks, ratio.T, weight, folds(past)))

    @property
    def names(self) -> list[str]:
        """The traits that have an effect."""
        return list(self.ridge.slopes)

    def of(self, traits: Traits) -> ByPeriod:
        """A row of factors for the total, or one for each period."""
        blocks = columns(self.past, traits, self.names)
        return np.exp(self.ridge.predict(blocks, len(traits.launch))).T


def columns(past: Traits, traits: Traits, names: list[str] | None = None) -> dict[str, Columns]:
    """The columns of a regression on the traits with these `names`, or on all."""
    if names == []:
        return {}
    return {k: each(traits) for k, each in encoders(past).items() if names is None or k in names}


def with_group(traits: Traits, group: Labels) -> Traits:
    return traits._replace(features={**traits.features, GROUP: group})


def folds(past: Past) -> np.ndarray:
    """Which products are held out together: whole seasons, where that is a fair test.

    It is not if each season covers another time of the year, since what was learned of one could
    then never show in another.
    """
    season, launch = past.season.index, past.traits.launch
    if _comes_round(past):
        several = len(past.whole_seasons) > 1
        return (season if several else np.arange(len(season))) % (2 * _FOLDS)
    fortnight = np.nan_to_num(launch // _FORTNIGHT).astype(int)
    return (fortnight if len(np.unique(fortnight)) >= _FOLDS else np.arange(len(season))) % _FOLDS


def _comes_round(past: Past) -> bool:
    """Whether most products launched in a month in which another season's did, or none is dated."""
    launch = past.traits.launch
    if not (dated := np.isfinite(launch)).any():
        return True
    month = (launch[dated] % YEAR * 12 // YEAR).astype(int)
    seasons_in = np.bincount(np.unique(past.season.index[dated] * 12 + month) % 12, minlength=12)
    return bool((seasons_in[month] > 1).mean() > 0.5)
