"""The whole packs that save most within each capacity, when they take unequal shares of it.

A *claim* is a number of packs of one product that each save the same amount.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxorder.checks import ROUNDING

Claims = Float[np.ndarray, "claims products"]

_NEAR = 100  # claims on each side of the last one served, among which the search is exact
_MOST_NODES = 20_000


class Factories(NamedTuple):
    """Each factory's capacity, each product's factory, and the capacity that its pack takes."""

    capacity: Float[np.ndarray, " factories"]
    maker: Int[np.ndarray, " products"]
    use: Float[np.ndarray, " products"]

    def used(self, packs: np.ndarray) -> np.ndarray:
        return np.bincount(self.maker, self.use * packs, len(self.capacity))

    def share(self, claims: Claims, saving: Claims, room: np.ndarray) -> np.ndarray:
        """The packs that each product gets, of those that it claims."""
        packs = np.zeros(len(self.use))
        for factory, left in enumerate(room):
            own = self.maker == factory
            use = np.tile(self.use[own], len(claims))
            served = _fill(claims[:, own].ravel(), saving[:, own].ravel(), use, max(left, 0))
            packs[own] = served.reshape(len(claims), -1).sum(axis=0)
        return packs


def _fill(claims: np.ndarray, saving: np.ndarray, use: np.ndarray, capacity: float) -> np.ndarray:
    """How many units of each claim to serve. Each saves `saving`, and takes `use`."""
    served = np.where(saving >= 0, claims, 0)
    capacity *= 1 + ROUNDING * (use % 1).any()
    if served @ use <= capacity:
        return served
    # Serve greedily by saving per unit of capacity, then fill what is left with whatever fits.
    competing = np.flatnonzero((served > 0) & (use > 0))
    competing = competing[np.argsort(-saving[competing] / use[competing], kind="stable")]
    last = int(np.searchsorted(np.cumsum((served * use)[competing]), capacity, side="right"))
    served[competing[last:]] = 0
    left = capacity - served @ use
    for claim in competing[last:]:
        served[claim] = np.clip(np.floor(left / use[claim]), 0, claims[claim])
        left -= served[claim] * use[claim]
    if not np.ptp(use[competing]):  # the greedy answer is then the best
        return served
    from scipy.optimize import Bounds, LinearConstraint, milp

    # Solved as a change to the greedy answer, so that the numbers stay small.
    near = competing[max(last - _NEAR, 0) : last + _NEAR]
    found = milp(
        -saving[near],
        integrality=np.ones(len(near)),
        bounds=Bounds(-served[near], (claims - served)[near]),
        constraints=LinearConstraint(use[near], ub=left),
        options={"mip_rel_gap": 0, "node_limit": _MOST_NODES},
    )
    if found.x is not None:
        change = np.rint(found.x)
        if change @ use[near] <= left and change @ saving[near] > 0:
            served[near] += change
    return served
