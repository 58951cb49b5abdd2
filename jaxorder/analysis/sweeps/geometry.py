"""A sweep's grid as a rectangle, and the best way to write its points as mixes of a few of them."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

Spots = Float[np.ndarray, "points 2"]
"""Places along the line of capacities, and along that of alphas."""

_ROUNDING = 8  # units in the last place by which a row may be off its line
_OUTSIDE = 1e-9  # the negative weight at which a point still counts as inside a triangle
_CELLS = 2**20  # points x triangles that are tried at once


class Line(NamedTuple):
    """Some rows of an axis that lie on a straight line, at `places` from 0 to 1 along it.

    A row is the capacity of each factory, or the alpha of each product.
    """

    rows: Int[np.ndarray, " rows"]
    places: Float[np.ndarray, " rows"]
    first: Float[np.ndarray, " entries"]
    direction: Float[np.ndarray, " entries"]

    def at(self, places: Any) -> Float[np.ndarray, "points entries"]:
        values = self.first + np.multiply.outer(places, self.direction)
        return np.where(values > 1e-7 * abs(self.direction), values, 0)

    @property
    def zero(self) -> float | None:
        """Where the line, if it were extended back, would have 0 in every finite entry."""
        finite = np.where(np.isinf(self.first), 0, self.first)
        if not self.direction.any() or (self.direction < 0).any():
            return None
        place = -finite.sum() / self.direction.sum()
        off = abs(finite + place * self.direction)
        return place if (off <= 1e-6 * (finite + self.direction)).all() else None


def lines(axis: Float[np.ndarray, "rows ..."], apart: bool = False) -> list[Line]:
    """An axis as lines. Rows that lie on no common line, or are kept `apart`, get one each."""
    eps, values = np.finfo(axis.dtype).eps, axis.reshape(len(axis), -1).astype(float)

    def through(rows: np.ndarray) -> Line | None:
        finite = np.where(np.isinf(values[rows]), 0, values[rows])
        widest = finite[:, np.argmax(np.ptp(finite, axis=0))]
        first, last = np.argmin(widest), np.argmax(widest)
        places, direction = (
            (widest - widest[first]) / (np.ptp(widest) or 1),
            finite[last] - finite[first],
        )
        off = abs(finite[first] + np.outer(places, direction) - finite)
        straight = (off <= _ROUNDING * eps * finite.max(axis=0)).all()
        return Line(rows, places, values[rows[first]], direction) if straight else None

    found: list[Any] = []
    _, kind = np.unique(np.isinf(values), axis=0, return_inverse=True)
    for each in range(kind.max() + 1):
        rows = np.flatnonzero(kind.ravel() == each)
        line = None if apart else through(rows)
        found += map(through, rows[:, None]) if line is None else [line]
    return found


class Sheet(NamedTuple):
    """The part of the grid whose capacities lie on one line, and whose alphas lie on another."""

    capacities: Line
    alphas: Line

    @property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Each point's row and column in the grid."""
        rows, columns = np.meshgrid(self.capacities.rows, self.alphas.rows, indexing="ij")
        return rows.ravel(), columns.ravel()

    @property
    def spots(self) -> Spots:
        both = np.meshgrid(self.capacities.places, self.alphas.places, indexing="ij")
        return np.stack(both, axis=-1).reshape(-1, 2)

    @property
    def varies(self) -> Bool[np.ndarray, " 2"]:
        return np.array([line.direction.any() for line in self])


class Mixes(NamedTuple):
    """Each point as a weighted mean of three corners, the heaviest first.

    Points that lie in the same triangle have the same `cell`.
    """

    corners: Int[np.ndarray, "points 3"]
    weights: Float[np.ndarray, "points 3"]
    cell: Int[np.ndarray, " points"]

    def of(self, values: Float[np.ndarray, "corners ..."]) -> Float[np.ndarray, "points ..."]:
        """The mix of the corners' values. Where those are all the same, it is exactly that."""
        base = values[self.corners[:, 0]]
        weights = self.weights.reshape(-1, 3, *[1] * (values.ndim - 1)).astype(values.dtype)
        one, two = (weights[:, at] * (values[self.corners[:, at]] - base) for at in (1, 2))
        return base + (one + two)

    def take(self, points: Any) -> "Mixes":
        return Mixes(*(each[points] for each in self))


def cheapest_mixes(
    corners: Float[np.ndarray, "corners axes"],
    costs: Float[np.ndarray, " corners"],
    points: Float[np.ndarray, "points axes"],
) -> Mixes:
    """The mix of `corners` with the least mean cost, for points among them on one axis or two.

    Those mixes are the faces on the underside of the convex hull of the corners and their costs.
    Any face that holds a point gives a true mix, so rounding in the hull can do no harm.
    """
    from scipy.spatial import ConvexHull  # which takes a while to import

    axes = corners.shape[1]
    heights = (costs - costs.min()) / (np.ptp(costs) or 1)
    # One point high above the rest gives the hull a volume, even if the costs are level.
    lifted = np.vstack([np.column_stack([corners, heights]), [*corners.mean(axis=0), 3]])
    faces = ConvexHull(lifted, qhull_options="Qt Q12").simplices
    faces = faces[(faces < len(corners)).all(axis=1)]
    sides = np.concatenate([corners[faces], np.ones((*faces.shape, 1))], axis=2)
    upright = abs(np.linalg.det(sides)) < 1e-13
    faces, inverses = faces[~upright], np.linalg.inv(sides[~upright])

    def locate(some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = np.tensordot(np.column_stack([some, np.ones(len(some))]), inverses, (1, 1))
        outside = np.maximum(-weights.min(axis=2) - _OUTSIDE, 0)
        height = np.einsum("pfc,fc->pf", weights, heights[faces])
        cell = np.where(outside > 0, 2 + outside, height).argmin(axis=1)
        return cell, weights[np.arange(len(some)), cell]

    pieces = np.array_split(points, 1 + len(points) * len(faces) // _CELLS)
    cell, weights = map(np.concatenate, zip(*map(locate, pieces), strict=True))
    # On one axis a face has two corners, and the third gets no weight.
    weights = np.pad(np.where(weights > _OUTSIDE, weights, 0), ((0, 0), (0, 2 - axes)))
    used = np.pad(faces[cell], ((0, 0), (0, 2 - axes)), "edge")
    heaviest = np.argsort(-weights, axis=1)
    used, weights = (np.take_along_axis(each, heaviest, axis=1) for each in (used, weights))
    return Mixes(used, weights / weights.sum(axis=1, keepdims=True), cell)
