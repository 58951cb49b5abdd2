"""How a style's demand falls on its sizes.

A style's real shares are not known. They follow a Dirichlet law around the expected ones, and each
customer then picks a size by those shares. So given the style's demand, a size's is beta-binomial.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import betaln, gammaln

BySize = Float[np.ndarray, " sizes"]
StyleOf = Int[np.ndarray, " sizes"]
"""Each size's style, counted from 0. The sizes of a style stand together, and no style has none."""

USUAL_CERTAINTY = 50.0  # a size that should take 25% then takes 17% to 33%, in 8 styles of 10
_LEVELS = 256  # at which a size's law is worked out. It is interpolated between them.
_LEAST_SHARE = 1e-9  # in place of 0, which is no parameter of a beta law


class SizeCurves(NamedTuple):
    """Each size's expected `share` of its style.

    Attributes:
        certainty: For each style, the number of sales that would teach as much as is known of its
            shares. It is the sum of the Dirichlet law's parameters.
    """

    style: StyleOf
    share: BySize
    certainty: Float[np.ndarray, " styles"]

    def drawn(self, demand: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Demand [periods, paths, sizes] that adds up to the styles' [periods, paths, styles]."""
        weight = np.maximum(self.share, _LEAST_SHARE) * self.certainty[self.style]
        draws = random.gamma(weight, size=(demand.shape[1], len(weight))) + _LEAST_SHARE * weight
        shares = within_style(draws, self.style)
        # Whole customers choose in turn between one size and those after it. A fraction of a
        # customer, or a return, is simply shared out.
        left = np.floor(np.maximum(demand, 0)).astype(np.int64)
        found = (demand - left)[..., self.style] * shares
        rest = np.ones(demand.shape[1:])
        rank = np.arange(len(self.style)) - firsts(self.style)[self.style]
        is_last = np.append(np.diff(self.style) > 0, True)
        for sizes in (np.flatnonzero(rank == each) for each in range(rank.max() + 1)):
            styles = self.style[sizes]
            chance = shares[:, sizes] / np.maximum(rest[:, styles], _LEAST_SHARE)
            chance = np.where(is_last[sizes], 1, np.minimum(chance, 1))
            units = random.binomial(left[..., styles], chance)
            found[..., sizes] += units
            left[..., styles] -= units
            rest[:, styles] -= shares[:, sizes]
        return found


def size_survival(
    share: BySize, certainty: float, demand: Float[np.ndarray, " nodes"], top: int
) -> Float[np.ndarray, "sizes levels"]:
    """The chance that each size of one style wants more than 0, 1, ... `top` units.

    Args:
        demand: Equally likely values of the style's demand.
    """
    totals, repeats = np.unique(np.rint(np.maximum(demand, 0)), return_counts=True)
    last = min(top, int(totals[-1]))
    levels = np.arange(last + 1.0)
    if last > _LEVELS:  # closer together at the low levels, where the small sizes are
        spaced = np.rint(last * np.linspace(0, 1, _LEVELS) ** 2)
        levels = np.union1d(spaced, levels[: _LEVELS // 8])
    own = certainty * np.maximum(share, _LEAST_SHARE)[:, None, None]
    others = np.maximum(certainty - own, certainty * _LEAST_SHARE)
    total = totals[:, None]
    rest = np.maximum(total - levels, 0)
    logs = gammaln(total + 1) - gammaln(levels + 1) - gammaln(rest + 1) - betaln(own, others)
    logs += gammaln(levels + own) + gammaln(rest + others) - gammaln(total + certainty)
    mass = (repeats / repeats.sum()) @ np.exp(np.where(levels <= total, logs, -np.inf))
    every = np.arange(top + 1)
    masses = np.array([np.interp(every, levels, each, right=0) for each in mass])
    return np.clip(1 - masses.cumsum(axis=1), 0, 1)


def firsts(style: StyleOf) -> Int[np.ndarray, " styles"]:
    """The place of each style's first size."""
    return np.flatnonzero(np.diff(style, prepend=-1))


def per_style(values: Any, style: StyleOf, combine: np.ufunc = np.add) -> np.ndarray:
    """The sum over each style's sizes, which are the last axis, or what `combine` makes of them."""
    return combine.reduceat(np.asarray(values, float), firsts(style), axis=-1)


def within_style(weights: Any, style: StyleOf) -> np.ndarray:
    """Weights as shares that add up to 1 in each style. They are equal where all are 0."""
    weights = np.where(per_style(weights, style)[..., style] == 0, 1, weights)
    return weights / per_style(weights, style)[..., style]
