"""The solved points of a sweep, and the plans and bounds that follow from them for any other."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxorder.analysis.sweeps.geometry import Mixes, Sheet, Spots, cheapest_mixes
from jaxorder.analysis.sweeps.points import Anchor, Common, Points, Progress, solve_points
from jaxorder.checks import on_host
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.proof.certificate import rounding_error
from jaxorder.solvers.proof.tangent import LONG_SUM

# A cost within the tolerance says little about a price, or about a small product's order. So the
# anchors' prices must also be near each other, and a bound on an order may not come between them.
_PRICES_APART, _NO_PRICE = 0.15, 5e-5  # of the mixed price, and of the highest one
_ALLOWANCES_APART = 0.3  # of the mixed allowance
_ORDER_ERROR = 0.02  # in sd
_PRICES = ("capacity_price", "budget_price", "min_total_price", "group_budget_price")
_CELLS = 2**20  # points x products, or points x anchors, that are worked on at once


class Anchors:
    """Those of one sheet, whose `points` are all its capacities and alphas, paired."""

    def __init__(self, common: Common, sheet: Sheet, points: Points) -> None:
        self.common, self.sheet, self.points = common, sheet, points
        self.spots = np.zeros((0, 2))
        self.found: Any = None  # an `Anchor` with a leading axis
        self.alphas: Any = np.zeros((0, len(sheet.alphas.first)))
        self.rises = np.zeros(0)  # each tangent's slope along the line of alphas

    def add(self, own: np.ndarray, off_grid: Spots, progress: Progress) -> np.ndarray:
        """Solve some of the sheet's `own` points, and others. Gives the former's numbers."""
        spots, first = np.vstack([self.sheet.spots[own], off_grid]), len(self.spots)
        capacities, alphas = (
            np.concatenate(
                [given[own], line.at(places).reshape(-1, *given.shape[1:])], dtype=given.dtype
            )
            for given, line, places in zip(self.points, self.sheet, off_grid.T, strict=False)
        )
        shifts = np.zeros((len(spots), 1), alphas.dtype) + 0 * self.common.mean
        if first and self.finite:
            shifts = self.mixes(spots).of(self.found.miss)
        new: Anchor = solve_points(self.common, Points(capacities, alphas, shifts), progress)
        self.found = jax.tree.map(_joined, self.found, new) if first else new
        self.spots = np.vstack([self.spots, spots])
        self.alphas = np.vstack([self.alphas, alphas.reshape(len(spots), -1)])
        with np.errstate(divide="ignore", invalid="ignore"):
            rise = (new.tangent.stretching * self._stretch()[first:]).sum(axis=1)
        self.rises = np.append(self.rises, rise)
        return first + np.arange(len(own))

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.found.plan.objective).all())

    def mixes(self, spots: Spots) -> Mixes:
        axes, costs = self.sheet.varies, self.found.cost.astype(float)
        return cheapest_mixes(self.spots[:, axes], costs, spots[:, axes])

    def bound(self, spots: Spots) -> np.ndarray:
        """The highest of the anchors' tangents, at each of the `spots`."""
        tangent, known = self.found.tangent, np.isfinite(self.rises)
        fall = tangent.price @ self.sheet.capacities.direction
        fall_doubt = LONG_SUM * rounding_error(abs(fall).astype(tangent.price.dtype))
        with np.errstate(divide="ignore", invalid="ignore"):
            doubt = tangent.rounding * abs(self._stretch()).max(axis=1)
        # An anchor with an alpha of 0 says nothing about any other alpha.
        rise, doubt = np.where(known, self.rises, 0), np.where(known, doubt, 1e300)

        def highest(some: Spots) -> np.ndarray:
            across, up = np.moveaxis(some[:, None] - self.spots, 2, 0)
            rounding = fall_doubt * abs(across) + doubt * abs(up)
            return (tangent.bound - fall * across + rise * up - rounding).max(axis=1)

        return np.concatenate([highest(spots[some]) for some in _pieces(len(spots), len(fall))])

    def gap(self, mixes: Mixes, bound: np.ndarray, cost: np.ndarray | None = None) -> np.ndarray:
        cost = mixes.of(self.found.cost) if cost is None else cost
        divisor = np.maximum(abs(cost), self.found.tangent.divisor[mixes.corners].min(axis=1))
        return (cost - bound) / divisor

    def prices_agree(self, mixes: Mixes) -> np.ndarray:
        mixes, agree = self._for_prices(mixes), np.ones(len(mixes.cell), bool)
        for prices in (getattr(self.found.plan, name) for name in _PRICES):
            if prices is not None:
                prices = prices.reshape(len(prices), -1)
                allowed = _PRICES_APART * mixes.of(prices) + _NO_PRICE * prices.max(axis=0)
                agree &= (np.ptp(prices[mixes.corners], axis=1) <= allowed).all(axis=1)
        return agree

    def allowances_agree(self, mixes: Mixes, tolerance: Any) -> np.ndarray:
        """Whether the anchors allow alike for the error of the factor method, for their alphas.

        A mix of their allowances is safe in any case, but could be far more than the point needs.
        """
        size, own = abs(self.alphas).mean(axis=1), self._for_prices(mixes)
        allowance = (self.found.plan.gap - self.found.gap) / np.where(size > 0, size, 1)
        allowed = _ALLOWANCES_APART * own.of(allowance) + tolerance / (mixes.of(size) + 1e-30)
        return np.ptp(allowance[own.corners], axis=1) <= allowed

    def orders_agree(self, mixes: Mixes) -> np.ndarray:
        """Whether the mixed orders are near those from mixing first and applying bounds after."""
        tangent = self.found.tangent
        held = np.flatnonzero(tangent.overshoot.any(axis=0))
        most = Quantities.of(on_host(self.common.products)).most
        most = np.broadcast_to(most, tangent.sd.shape[1:])[held]
        fields = [each[:, held] for each in (self.found.plan.order, tangent.overshoot, tangent.sd)]

        def agree(some: Mixes) -> np.ndarray:
            order, overshoot, sd = map(some.of, fields)
            error = abs(np.clip(order - overshoot, 0, most) - order)
            return (error <= _ORDER_ERROR * sd + 1e-6 * order).all(axis=1)

        return np.concatenate([agree(mixes.take(at)) for at in _pieces(len(mixes.cell), len(held))])

    def plans(self, mixes: Mixes, bounds: np.ndarray, solved: np.ndarray, tolerance: Any) -> Plan:
        """A plan for each point. Those that were `solved` keep their own proof."""
        anchors, pieces = self.found.plan, _pieces(len(solved), self.found.miss.shape[1])

        def mixed(field: np.ndarray) -> np.ndarray:
            result = field[mixes.corners[:, 0]]
            if field.dtype.kind == "f" and np.isfinite(field).all():
                for some in pieces:
                    result[some] = mixes.take(some).of(field)
            return result

        plan, for_prices = jax.tree.map(mixed, anchors), self._for_prices(mixes)
        prices = {name: getattr(anchors, name) for name in _PRICES}
        bounds = bounds - mixes.of(self.found.allowance)
        gap = np.where(solved, plan.gap, self.gap(mixes, bounds, plan.objective))
        gap = gap.astype(plan.gap.dtype)
        converged = ~solved | (self.found.gap[mixes.corners[:, 0]] <= tolerance)
        return replace(
            plan,
            lower_bound=np.where(solved, plan.lower_bound, bounds).astype(gap.dtype),
            gap=gap,
            converged=converged,
            loose=converged & (gap > tolerance),
            steps=plan.steps * solved,
            capacity=self.points.capacities,
            **{name: for_prices.of(each) for name, each in prices.items() if each is not None},
        )

    def _stretch(self) -> np.ndarray:
        """How fast alpha′/alpha grows along the line of alphas, by anchor and product."""
        direction = self.sheet.alphas.direction
        return np.where(direction == 0, 0, direction / self.alphas)

    def _for_prices(self, mixes: Mixes) -> Mixes:
        """Without corners of no weight, nor the origin, whose prices belong to no ray."""
        at_origin = ~self.alphas.any(axis=1) & ~self.found.plan.capacity.reshape(
            len(self.spots), -1
        ).all(axis=1)
        weights = mixes.weights * ~at_origin[mixes.corners]
        weights = np.where(weights.any(axis=1, keepdims=True), weights, mixes.weights)
        heaviest = np.take_along_axis(mixes.corners, weights.argmax(axis=1)[:, None], axis=1)
        corners = np.where(weights > 0, mixes.corners, heaviest)
        return Mixes(corners, weights / weights.sum(axis=1, keepdims=True), mixes.cell)


def _joined(*parts: np.ndarray) -> np.ndarray:
    return np.concatenate(parts)


def _pieces(count: int, width: int) -> list[slice]:
    size = max(1, _CELLS // max(width, 1))
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]
