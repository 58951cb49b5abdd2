"""A style's first order, shared among its sizes at the least expected cost.

Each size is a newsvendor, whose cost is convex in its order. Where all sizes have one pack and no
minimum, taking the cheapest packs is therefore exact. Otherwise a dynamic program searches the
quantities near that answer.
"""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxorder.demand.sizes import BySize, SizeCurves, firsts, size_survival
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities

Costs = Float[np.ndarray, "sizes quantities"]
"""Each size's expected cost of ordering 0, 1, 2, ... units, less that of ordering none."""

_RISING = 1e-9  # of the first order's cost: see `_costs`


def split(
    products: Products,
    curves: SizeCurves,
    prepack: BySize,
    demand: Float[np.ndarray, "nodes styles"],
    order: Float[np.ndarray, " styles"],
    least: Float[np.ndarray, " styles"],
) -> BySize:
    """Each size's order. A style's add up to its own, or to less where the last units do not pay.

    Args:
        products: The sizes, on the host and in whole units, with each field given for each.
        prepack: A size's units in one prepack of its style, or 0. A style with any has no choice.
        demand: Equally likely values of each style's demand.
        least: What the sizes of a style that is bought must add up to, even above its `order`.
    """
    rules, found = Quantities.of(products), np.zeros(len(curves.style))
    fixed = np.nan + found if products.fixed_order is None else products.fixed_order
    edges = np.append(firsts(curves.style), len(found))
    for style in np.flatnonzero(order > 0):
        own, total = slice(*edges[style : style + 2]), round(float(order[style]))
        if not np.isnan(fixed[own]).any():
            found[own] = fixed[own]
        elif prepack[own].any():
            found[own] = prepack[own] * (total // prepack[own].sum())
        elif own.stop - own.start == 1:
            found[own] = total
        else:
            accepted = Quantities(*(each[own] for each in rules))
            floor, packs = int(np.ceil(least[style])), accepted.pack.astype(int)
            # Uneven packs may reach the floor only by a poor split, unless they can exceed it.
            top = max(total, floor + int(packs.max() - np.gcd.reduce(packs)))
            costs = _costs(products, own, curves, demand[:, style], top + _reach(accepted))
            found[own] = _cheapest(costs, accepted, floor, top)
    return found


def _cheapest(costs: Costs, rules: Quantities, floor: int, top: int) -> Int[np.ndarray, " sizes"]:
    """The accepted quantities of least cost whose sum is from `floor` to `top`, or next above."""
    packs = rules.pack.astype(int)
    pack = int(np.gcd.reduce(packs))
    costs, floor, top = costs[:, ::pack], -(-floor // pack), top // pack
    steps = np.diff(costs, axis=1)
    steps[pack * np.arange(1, steps.shape[1] + 1) > rules.most[:, None]] = np.inf
    count = min(max(min(int((steps < 0).sum()), top), floor), int(np.isfinite(steps).sum()))
    taken = np.argsort(steps, axis=None, kind="stable")[:count] // steps.shape[1]
    order: Any = pack * np.bincount(taken, minlength=len(packs))
    if (rules.below(order) == order).all():
        return order
    choices, reach, widest = [], _reach(rules), pack * steps.shape[1]
    for near, own, least, most in zip(order, packs, rules.least, rules.most, strict=True):
        low, high = max(near - reach, least, 1), min(near + reach, most, widest)
        choices.append(np.append(0, own * np.arange(np.ceil(low / own), high // own + 1)))
    return pack * _best_choices(costs, [each.astype(int) // pack for each in choices], floor, top)


def _reach(rules: Quantities) -> int:
    """How far from the answer without steps a size may be: as far as all could be forced."""
    return int(np.maximum(rules.least, rules.pack).sum())


def _best_choices(
    costs: Costs, choices: list[np.ndarray], floor: int, top: int
) -> Int[np.ndarray, " sizes"]:
    """`_cheapest`, among one of each size's `choices`."""
    width, picks = costs.shape[1], []
    best = np.where(np.arange(width) == 0, 0, np.inf)  # by the sum of the sizes so far
    for own_costs, own_choices in zip(costs, choices, strict=True):
        new, pick = np.full(width, np.inf), np.zeros(width, int)
        for units in own_choices.tolist():
            tried = best[: width - units] + own_costs[units]
            better = np.flatnonzero(tried < new[units:])
            new[better + units], pick[better + units] = tried[better], units
        best = new
        picks.append(pick)
    sums = np.flatnonzero(np.isfinite(best))
    allowed = sums[(sums >= floor) & (sums <= top)]
    nearest = sums[min(int(np.searchsorted(sums, floor)), len(sums) - 1)]
    left, order = allowed[best[allowed].argmin()] if len(allowed) else nearest, []
    for pick in reversed(picks):
        order.append(pick[left])
        left -= order[-1]
    return np.array(order[::-1])


def _costs(
    products: Products, own: slice, curves: SizeCurves, demand: np.ndarray, total: int
) -> Costs:
    """For the sizes `own` of one style, if nothing were reordered."""
    share, certainty = curves.share[own], curves.certainty[curves.style[own.start]]
    stock, early, short, left = (
        np.asarray(each[own], float)[:, None]
        for each in (
            products.on_hand,
            products.early_cost,
            products.shortage_cost,
            products.disposal_cost,
        )
    )
    level = np.floor(stock).astype(int) + np.arange(total)  # before each further unit
    survival = size_survival(share, certainty, demand, max(level.max(), 0))
    sells = np.where(level < 0, 1, np.take_along_axis(survival, level.clip(0), axis=1))
    # Units that are sure to sell, or sure not to, cost the same in every size. A slope too small
    # to matter otherwise then shares them out by the curve.
    tie = _RISING * (abs(early) + 1).max() * (level + 0.5) / (share[:, None] + _RISING) / total
    unit = early + left - (short + left) * sells + tie
    return np.pad(unit.cumsum(axis=1), ((0, 0), (1, 0)))
