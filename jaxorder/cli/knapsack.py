"""The whole units that save most within one capacity, when they take unequal shares of it."""

import numpy as np

from jaxorder.report.rules import ROUNDING

_NEAR = 100  # claims on each side of the last one served, among which the search is exact
_MOST_NODES = 20_000


def fill(claims: np.ndarray, saving: np.ndarray, use: np.ndarray, capacity: float) -> np.ndarray:
    """How many units of each claim to serve. Each saves `saving`, and takes `use`."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    served, capacity = np.where(saving >= 0, claims, 0), capacity * (1 + ROUNDING)
    if served @ use <= capacity:
        return served
    rivals = np.flatnonzero((served > 0) & (use > 0))
    rivals = rivals[np.argsort(-saving[rivals] / use[rivals], kind="stable")]
    last = int(np.searchsorted(np.cumsum((served * use)[rivals]), capacity, side="right"))
    served[rivals[last:]] = 0
    left = capacity - served @ use
    for claim in rivals[last:]:
        served[claim] = np.clip(np.floor(left / use[claim]), 0, claims[claim])
        left -= served[claim] * use[claim]
    # Solved as a change to the greedy answer, so that the numbers stay small.
    near = rivals[max(last - _NEAR, 0) : last + _NEAR]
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
