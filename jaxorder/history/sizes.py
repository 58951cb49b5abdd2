"""Size curves, learned from past sales by size.

Styles come in different sizes, so a category has a weight for each size's name, and a style's curve
is the weights of its own sizes, as shares. A category's weights are drawn towards those of all
categories, and a style's own sales towards its category's curve. Demand that a stockout hid is
filled in by EM, from the sizes that were in stock in the same period.
"""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import gammainc, gammaln

from jaxorder.demand.processes.sizes import LEAST_IN_STOCK
from jaxorder.demand.sizes import (
    USUAL_CERTAINTY,
    BySize,
    SizeCurves,
    StyleOf,
    per_style,
    within_style,
)

Cells = Float[np.ndarray, "periods sizes"]

_ROUNDS = 40
# The sales that a weight needs to move halfway from where it is drawn to. That is 1 for a size of
# all categories, which may well be several times off, and their weight for a size in one category.
_PRIOR_OF_ALL, _PRIOR_OF_GROUP = 2.0, 10.0
_CERTAINTIES = np.geomspace(1, 1000, 31)
_CERTAINTY_SPREAD = 1.5  # the sd of its logarithm about the usual one, which few styles keep to


class SizeSales(NamedTuple):
    """Past sales by size, which are NaN where they are not known. `labels` are such as "XL"."""

    style: StyleOf
    labels: list[str]
    sales: Cells
    sold_out: Bool[np.ndarray, "periods sizes"]

    def of_styles(self, order: np.ndarray) -> "SizeSales":
        """With the styles in another order."""
        style = np.argsort(order)[self.style]
        at = np.argsort(style, kind="stable")
        labels = [self.labels[each] for each in at.tolist()]
        return SizeSales(style[at], labels, self.sales[:, at], self.sold_out[:, at])


class SizeFit(NamedTuple):
    """What past sales say of sizes.

    Attributes:
        weights: By group and size, and by None and size for all groups.
        certainty: How closely a style keeps to its group's curve, as in `SizeCurves`.
        counts: By past style's name and size: its demand, scaled down to the units that were seen.
        demand: [periods, past styles]: sales, with what sold-out sizes would have added.
        sold_out: Where too few of a style's sizes were in stock to tell that.
    """

    weights: dict[tuple[str | None, str], float]
    certainty: float
    counts: dict[tuple[str, str], float]
    demand: Float[np.ndarray, "periods styles"]
    sold_out: Bool[np.ndarray, "periods styles"]

    def knows(self, label: str) -> bool:
        """Whether any past style had a choice between this size and others."""
        return (None, size_key(label)) in self.weights

    def predict(
        self, style: StyleOf, labels: Sequence[str], names: Sequence[str], groups: Sequence[str]
    ) -> SizeCurves:
        """The curves of styles with these `names` and `groups`. One that has sold before counts."""
        weight, own = np.ones(len(style)), np.zeros(len(style))
        for at, (place, size) in enumerate(zip(style.tolist(), map(size_key, labels), strict=True)):
            usual = self.weights.get((None, size), 1.0)
            weight[at] = self.weights.get((size_key(groups[place]), size), usual)
            own[at] = self.counts.get((names[place], size), np.nan)
        share, sold = within_style(weight, style), np.isfinite(own)
        # A size that is new to a style is taken to have kept pace with the others.
        seen = per_style(np.nan_to_num(own), style)
        pace = seen / np.maximum(per_style(share * sold, style), 1e-9)
        counts = self.certainty * share + np.where(sold, own, share * pace[style])
        return SizeCurves(style, within_style(counts, style), self.certainty + seen)


def size_key(label: str) -> str:
    """Letter case, spaces and a last full stop do not tell two sizes, or two groups, apart."""
    return "".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")


def fit_sizes(past: SizeSales, names: Sequence[str], groups: Sequence[str]) -> SizeFit:
    """Learn size curves from the past styles with these `names` and `groups`."""
    style, sizes = past.style, [size_key(each) for each in past.labels]
    pairs = [(size_key(groups[at]), size) for at, size in zip(style.tolist(), sizes, strict=True)]
    (_, size), (_, pair) = (
        np.unique(each, return_inverse=True, axis=0) for each in (sizes, np.array(pairs))
    )
    has_choice = (np.bincount(style) > 1)[style]
    of_all, of_group, certainty = np.ones(len(style)), np.ones(len(style)), USUAL_CERTAINTY
    share = within_style(of_all, style)
    for number in range(_ROUNDS):
        demand, enough = completed_sizes(past, share)
        wanted = (np.maximum(demand, 0) * enough[:, style]).sum(axis=0)
        seen = per_style(np.fmax(past.sales, 0) * enough[:, style], style).sum(axis=0)
        counts = within_style(wanted, style) * seen[style]
        # However much a style sells, it is only one draw from its group's curve.
        votes = counts * has_choice / (1 + seen / (certainty + 1))[style]
        of_all = _reweighed(of_all, np.ones(len(style)), _PRIOR_OF_ALL, size, votes, style)
        of_group = _reweighed(of_group, of_all, _PRIOR_OF_GROUP, pair, votes, style)
        usual = within_style(of_group, style)
        if number % 10 == 9:
            certainty = _likeliest_certainty(counts, usual, style)
        share = within_style(certainty * usual + wanted, style)

    weights: dict[tuple[str | None, str], float] = {}
    own: dict[tuple[str, str], float] = {}
    for at in np.flatnonzero(has_choice).tolist():
        weights[None, sizes[at]], weights[pairs[at]] = of_all[at], of_group[at]
        key = names[style[at]], sizes[at]
        own[key] = own.get(key, 0.0) + counts[at]
    marked = per_style(past.sold_out, style) > 0
    return SizeFit(weights, certainty, own, per_style(demand, style), marked & ~enough)


def completed_sizes(past: SizeSales, share: BySize) -> tuple[Cells, np.ndarray]:
    """Each size's expected demand, and [periods, styles] whether enough were in stock to tell."""
    style, sales = past.style, np.nan_to_num(past.sales)
    shown = np.isfinite(past.sales) & ~past.sold_out
    in_stock = per_style(shown * share, style)
    enough = in_stock >= LEAST_IN_STOCK
    pace = per_style(shown * sales, style) / np.maximum(in_stock, LEAST_IN_STOCK)
    periods, sizes = np.nonzero(~shown & enough[:, style])
    mean = np.maximum(pace[periods, style[sizes]], 0) * share[sizes]
    sales[periods, sizes] = mean_from(sales[periods, sizes], mean)
    return sales, enough


def mean_from(least: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The mean of a Poisson count with this `mean`, given that it is at `least` so high."""
    reached = gammainc(np.maximum(least, 1), mean)
    one_less = np.where(least > 1, gammainc(np.maximum(least - 1, 1e-9), mean), 1)
    tail = np.where(reached > 1e-200, mean * one_less / np.maximum(reached, 1e-200), least)
    return np.where(least > 0, np.maximum(tail, least), mean)


def _reweighed(
    weight: BySize, centre: BySize, prior: float, label: np.ndarray, votes: BySize, style: StyleOf
) -> BySize:
    """One step towards the likeliest weight of each `label`, under a gamma prior at `centre`.

    This is the minorise-maximise step of Luce's model of choice.
    """
    exposure = (per_style(votes, style) / per_style(weight, style))[style]
    chosen, offered = (np.bincount(label, each)[label] for each in (votes, exposure))
    return (chosen + prior) / (offered + prior / centre)


def _likeliest_certainty(counts: BySize, share: BySize, style: StyleOf) -> float:
    """By the Dirichlet-multinomial likelihood of the styles' counts about these shares."""
    totals = per_style(counts, style)

    def fit(certainty: float) -> float:
        weight = certainty * share
        likelihood = (gammaln(counts + weight) - gammaln(weight)).sum()
        likelihood -= (gammaln(totals + certainty) - gammaln(certainty)).sum()
        return likelihood - (np.log(certainty / USUAL_CERTAINTY) / _CERTAINTY_SPREAD) ** 2 / 2

    return float(max(_CERTAINTIES, key=fit))
