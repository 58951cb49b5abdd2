"""A sweep from few solves: most points mix the plans of solved ones, and are proved by them.

The optimal cost is convex in capacity and alpha. So a mix of the plans of some solved points, the
*anchors*, is a plan for the same mix of their capacities and alphas, and costs at most the mix of
their costs. Each anchor's proof also gives a lower bound at every other point. A point is settled
once the two are within the tolerance, and anchors are added wherever they are not.

Where no limit on an order binds, the cost is straight along each ray from zero capacity and zero
alpha. So that origin is an anchor, and the others go to the far ends of rays for as long as that
settles the points on them.
"""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from jaxorder.analysis.sweeps.anchors import Anchors
from jaxorder.analysis.sweeps.geometry import Mixes, Sheet, Spots, lines
from jaxorder.analysis.sweeps.points import Common, Points, Progress
from jaxorder.problem.commitment import committing
from jaxorder.solvers.plan import Plan

_FEWEST_POINTS, _FEWEST_ON_A_SHEET = 32, 8  # with fewer, nearly all would be anchors
_OF_TOLERANCE = 0.3  # the share that an anchor's own gap may take


def sheets_to_mix(common: Common, capacities: Any, alphas: Any) -> list[Sheet]:
    """The parts of a grid that gain by mixing. There are none if the cost may not be convex."""
    products = common.products
    if common.each or products.discrete or common.promises.given or committing(products):
        return []
    if common.settings.sampling.quadrature or len(capacities) * len(alphas) < _FEWEST_POINTS:
        return []
    # A minimum total can push levels past all demand, where a tangent in alpha does not hold.
    by_alpha = lines(alphas, apart=common.limits.min_total is not None)
    sheets = [Sheet(one, other) for one in lines(capacities) for other in by_alpha]
    return [each for each in sheets if len(each.spots) >= _FEWEST_ON_A_SHEET and each.varies.any()]


def mixed_plans(common: Common, sheet: Sheet, points: Points, progress: Progress) -> Plan:
    """The plans of a sheet's `points`, in NumPy, with a leading axis."""
    search, spots = common.settings.search, sheet.spots
    finer = common.settings._replace(
        search=search._replace(tolerance=_OF_TOLERANCE * search.tolerance)
    )
    anchors = Anchors(replace(common, settings=finer), sheet, points)
    corners = np.isin(spots, (0, 1)).all(axis=1)
    _, first = np.unique(spots[corners], axis=0, return_index=True)
    origin = _origin(sheet)
    beyond = [origin] if origin is not None and origin.any() else []
    own, off_grid = np.flatnonzero(corners)[first], np.reshape(beyond, (-1, 2))

    count = len(spots)
    mixes = Mixes(np.zeros((count, 3), int), np.eye(3)[np.zeros(count, int)], np.zeros(count, int))
    bounds, solved, left = np.zeros(count), np.zeros(count, bool), np.arange(count)
    on_rays = own[:0]  # the points for whose sake the last rays were tried
    while True:
        report = functools.partial(_report, progress, 1 - len(left) / count, len(own) / count)
        mixes.corners[own] = anchors.add(own, off_grid, report)[:, None]
        solved[own], left = True, np.setdiff1d(left, own)
        if not len(left):
            break
        if not anchors.finite:  # so nothing can be mixed, and the caller will say why
            own, off_grid = left, off_grid[:0]
            continue
        found, bound = anchors.mixes(spots[left]), anchors.bound(spots[left])
        gap = anchors.gap(found, bound)
        # A bound above a cost could come only from rounding, and such a point is solved afresh.
        settled = (gap > 0) & (gap <= search.tolerance) & anchors.prices_agree(found)
        settled &= anchors.allowances_agree(found, search.tolerance)
        settled[settled] = anchors.orders_agree(found.take(settled))
        mixes.corners[left[settled]], mixes.weights[left[settled]], _ = found.take(settled)
        bounds[left[settled]] = bound[settled]
        left, cell, gap = left[~settled], found.cell[~settled], gap[~settled]
        if not len(left):
            break
        # Each triangle gets one more anchor, at its worst point or at the end of that point's ray.
        worst_first = np.argsort(-gap, kind="stable")
        own = left[worst_first[np.unique(cell[worst_first], return_index=True)[1]]]
        if origin is not None and 2 * np.isin(on_rays, left).sum() > max(len(on_rays), 4):
            origin = None
        off_grid, on_rays = off_grid[:0], own[:0]
        if origin is not None:
            off_grid, on_rays = _ends_of_rays(origin, spots, own, anchors.spots)
            own = np.setdiff1d(own, on_rays)
    progress(1.0)
    return anchors.plans(mixes, bounds, solved, search.tolerance)


def _report(progress: Progress, done: float, share: float, part: float) -> None:
    progress(done + share * part)


def _origin(sheet: Sheet) -> np.ndarray | None:
    """The spot with no capacity and an alpha of 0, if the sheet's lines lead back to it."""
    zeros = [line.zero for line in sheet]
    return None if None in zeros else np.array(zeros, float)


def _ends_of_rays(
    origin: np.ndarray, spots: Spots, wanted: np.ndarray, tried: Spots
) -> tuple[Spots, np.ndarray]:
    """Where the rays through some `wanted` points leave the sheet, and which points those are.

    Left out are the points that are on the edge themselves, and those whose ray has been `tried`.
    """
    along = spots[wanted] - origin
    reach = (along / (1 - origin)).max(axis=1, keepdims=True)
    ends = np.minimum(origin + along / np.where(reach > 0, reach, 1), 1)
    new = (abs(ends[:, None] - tried).max(axis=2).min(axis=1) > 1e-6) & (reach[:, 0] < 1)
    return np.unique(ends[new].round(9), axis=0), wanted[new]
