"""Ridge regressions whose penalties are chosen on products that they were not fitted to.

Each trait has a penalty of its own, and is left out unless it predicts those products better than
chance would. So a useless trait, or a history too short to learn from, changes nothing.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxorder.history.traits import Columns

Targets = Float[np.ndarray, "products outputs"]

_PENALTIES = np.geomspace(1, 3e3, 8)  # in products' worth of evidence that there is no effect
_LARGEST_RATIO = 10  # in choosing the penalties, so that no one hit decides them
# The standard errors by which a trait must lower the held-out error. They are more than usual,
# since products' errors share a fit, and twice as many with `_FEW` products, whose sd is unsure.
_SURE, _FEW = 2.5, 30
_PASSING = ""  # the name of the columns that are no trait
_SWEEPS, _STEPS = 2, 12
_LARGEST_ERROR = 5.0  # of a ratio, in the estimate of what one product does to its own prediction
_LARGEST_STEP, _LARGEST_EFFECT = 0.5, 2.5  # in logarithms


class Ridge(NamedTuple):
    """A fitted regression.

    Attributes:
        slopes: Of the columns of each trait that was kept.
        level: The prediction for an average product.
        held_out: Each past product's prediction, about as it would be without that product.
    """

    slopes: dict[str, Float[np.ndarray, "columns outputs"]]
    level: Float[np.ndarray, " outputs"]
    held_out: Targets

    def predict(self, blocks: Mapping[str, Columns], count: int) -> Targets:
        none = self.level + np.zeros((count, 1))
        found = sum((blocks[name] @ slopes for name, slopes in self.slopes.items()), none)
        return found.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT)


def log_ridge(
    blocks: Mapping[str, Columns],
    ratio: Targets,
    weight: np.ndarray,
    fold: Int[np.ndarray, " n"],
    passing: tuple[Columns, float] | None = None,
) -> Ridge:
    """The logarithm of the factor on a mean, from each product's `ratio` to that mean.

    This is a gamma regression with a log link. It takes zeros, and its factors are right on
    average, which those of a regression on logarithms are not.

    Args:
        passing: Columns whose effects will not come again, such as each season's, and their
            penalty. They are fitted beside the traits, and are no part of any prediction.
    """
    fixed = {} if passing is None else {_PASSING: passing[1]}
    blocks = {**({} if passing is None else {_PASSING: passing[0]}), **blocks}
    weight = weight / weight.mean()
    penalties = chosen_penalties(blocks, ratio.clip(max=_LARGEST_RATIO) - 1, weight, fold, fixed)
    if penalties == fixed:
        return Ridge({}, np.zeros(ratio.shape[1]), np.zeros(ratio.shape))
    design, penalty = stacked(blocks, penalties)

    # Fisher's scoring, whose matrix does not depend on the slopes in this regression.
    inverse = np.linalg.inv((design.T * weight) @ design + np.diag(penalty))
    slopes = np.zeros((len(penalty), ratio.shape[1]))
    for _ in range(_STEPS):
        error = ratio / np.exp(design @ slopes) - 1
        step = inverse @ ((design.T * weight) @ error - penalty[:, None] * slopes)
        slopes += step / np.maximum(abs(design @ step).max(axis=0) / _LARGEST_STEP, 1)
    leverage = np.minimum(weight * ((design @ inverse) * design).sum(axis=1), 0.5)[:, None]
    held_out = design @ slopes - leverage / (1 - leverage) * error.clip(max=_LARGEST_ERROR)
    edges = np.cumsum([blocks[name].shape[1] for name in penalties])[:-1]
    by_trait = dict(zip(penalties, np.split(slopes[1:], edges), strict=True))
    if passing is not None:
        held_out -= passing[0] @ by_trait.pop(_PASSING)
    return Ridge(by_trait, slopes[0], held_out.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT))


def chosen_penalties(
    blocks: Mapping[str, Columns],
    target: Targets,
    weight: np.ndarray,
    fold: np.ndarray,
    fixed: Mapping[str, float],
) -> dict[str, float]:
    """The traits that help a least-squares fit on held-out folds, and the best penalty of each."""
    chosen, free = dict(fixed), [name for name in blocks if name not in fixed]
    if not free or len(folds := np.unique(fold)) < 2:
        return chosen
    sure = _SURE * (1 + _FEW / len(fold))
    design, _ = stacked(blocks, dict.fromkeys(blocks, 0.0))
    widths = [1, *(each.shape[1] for each in blocks.values())]
    rows = [np.flatnonzero(fold == number) for number in folds]
    weighted = design * weight[:, None]
    grams = np.array([weighted[own].T @ design[own] for own in rows])
    moments = np.array([weighted[own].T @ target[own] for own in rows])
    grams, moments = grams.sum(axis=0) - grams, moments.sum(axis=0) - moments

    def errors(penalties: Mapping[str, float]) -> np.ndarray:
        penalty = np.repeat([1e-9, *(penalties.get(name, np.inf) for name in blocks)], widths)
        used = np.flatnonzero(np.isfinite(penalty))
        matrix = grams[:, used[:, None], used] + np.diag(penalty[used])
        found = np.empty(target.shape)
        for own, slopes in zip(rows, np.linalg.solve(matrix, moments[:, used]), strict=True):
            found[own] = target[own] - design[own[:, None], used] @ slopes
        return weight * (found**2).sum(axis=1)

    for name in free * _SWEEPS:
        chosen.pop(name, None)
        tried = {each: errors(chosen | {name: each}) for each in _PENALTIES}
        best = min(tried, key=lambda each: tried[each].sum())
        # The test is made at a cautious penalty, where a real gain stands out best from the noise.
        without = errors(chosen)
        gains = (without - tried[each] for each in _PENALTIES[best <= _PENALTIES])
        if any(gain.sum() > sure * gain.std() * np.sqrt(len(gain)) for gain in gains):
            chosen[name] = best
    return chosen


def stacked(
    blocks: Mapping[str, Columns], penalties: Mapping[str, float]
) -> tuple[Columns, np.ndarray]:
    """A column of ones and the columns of these traits, with the penalty of each column."""
    count, widths = len(next(iter(blocks.values()))), [blocks[x].shape[1] for x in penalties]
    design = np.hstack([np.ones((count, 1)), *(blocks[name] for name in penalties)])
    return design, np.repeat([1e-9, *penalties.values()], [1, *widths])
