"""The numbers that the page adds to a decision: its risk, and what would change it."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxorder.checks import on_host
from jaxorder.compiled import compiled
from jaxorder.demand.base import Demand, Law
from jaxorder.demand.scores import Sampling
from jaxorder.model.played import play
from jaxorder.model.portfolio import Portfolio
from jaxorder.model.ranking import filled_up
from jaxorder.report.decision import Decision
from jaxorder.report.rules import Capacity, capacity_array, with_field
from jaxorder.solvers.solve import solve

ALPHAS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
_SHARES = np.array([0, 0.1, 0.25, 0.45, 0.7, 1])  # closer together where the curve bends most
_PLAYED_CELLS = 2**23  # about as many are drawn, where the plan itself drew none
_FARTHEST = 3  # a capacity this many times what can be used would flatten the rest of the curve


class Forecast(NamedTuple):
    """Each product's mean demand, and its 10th and 90th percentiles."""

    mean: Float[np.ndarray, " products"]
    low: Float[np.ndarray, " products"]
    high: Float[np.ndarray, " products"]


class Seasons(NamedTuple):
    """An order's result in each scenario: its profit, or without prices its cost."""

    result: Float[np.ndarray, " scenarios"]
    reordered: Float[np.ndarray, " scenarios"]  # in units of capacity
    weights: Float[np.ndarray, " scenarios"]

    def quantile(self, values: np.ndarray, probability: float) -> float:
        return float(np.quantile(values, probability, weights=self.weights, method="inverted_cdf"))


class Curve(NamedTuple):
    """The best plan at each of some rising capacities or alphas. Only packs of one are ignored."""

    at: Float[np.ndarray, " points"]
    result: Float[np.ndarray, " points"]
    order: Float[np.ndarray, "points products"]
    converged: Bool[np.ndarray, " points"]


class Split(NamedTuple):
    """Capacities as one number: the total of those with a limit, which keep their proportions."""

    total: float
    shares: np.ndarray  # infinite for a factory that stays unlimited

    @classmethod
    def of(cls, capacity: Capacity) -> "Split":
        units = capacity_array(capacity)
        limited = np.isfinite(units)
        if not limited.any():
            return cls(np.inf, np.full(units.shape, 1 / units.size))
        total = float(units[limited].sum())
        return cls(total, units / total if total else np.where(limited, 1 / limited.sum(), np.inf))

    def at(self, total: float) -> np.ndarray:
        unlimited = np.isinf(self.shares) | np.isinf(total)
        return np.where(unlimited, np.inf, np.where(unlimited, 1, self.shares) * total)


class Study(NamedTuple):
    """All that the charts need beyond the decision. The last capacity is infinite."""

    forecast: Forecast
    seasons: Seasons
    by_capacity: Curve
    by_alpha: Curve

    @classmethod
    def of(cls, decision: Decision) -> "Study":
        products, split = decision.products, Split.of(decision.capacity)
        capacity = split.total
        if products.pack_size is not None and (np.asarray(products.pack_size) == 1).all():
            products = with_field(products, "pack_size", None)
            decision = dataclasses.replace(decision, products=products)
        points: dict[tuple[float, float], tuple[float, np.ndarray, bool]] = {}

        def point(capacity: float, alpha: float) -> tuple[float, np.ndarray, bool]:
            if (capacity, alpha) not in points:
                # Spreading by 1 too gives every point the same shape, and so one compilation.
                demand = decision.demand.spread(alpha)
                plan = solve(products, demand, split.at(capacity), **decision.options)
                result = plan.expected_cost if products.price is None else plan.expected_profit
                order = np.asarray(plan.order, float)
                points[capacity, alpha] = float(np.asarray(result)), order, bool(plan.converged)
            return points[capacity, alpha]

        def curve(at: np.ndarray, pairs: list[tuple[float, float]]) -> Curve:
            return Curve(at, *map(np.array, zip(*(point(*pair) for pair in pairs), strict=True)))

        forecast = _forecast(decision.demand, len(decision.skus))
        unlimited = _seasons(decision, split.at(np.inf), np.maximum(point(np.inf, 1.0)[1], 0))
        # Where no reorder ever pays, any range shows that the curve is flat.
        usable = unlimited.quantile(unlimited.reordered, 0.95) or max(forecast.mean.sum(), 1)
        capacities = capacity_axis(capacity, usable)
        return cls(
            forecast,
            _seasons(decision, split.at(capacity), decision.plan.order),
            curve(capacities, [(float(each), 1.0) for each in capacities]),
            curve(np.array(ALPHAS), [(capacity, alpha) for alpha in ALPHAS]),
        )


def capacity_axis(capacity: float, usable: float) -> Float[np.ndarray, " points"]:
    """From none to about all that is `usable`, with the plan's own capacity, then infinity."""
    grid = np.array([float(f"{each:.2g}") for each in usable * _SHARES])
    if capacity <= _FARTHEST * usable:
        apart = (grid == 0) | (np.abs(grid - capacity) > 0.04 * usable)
        grid = np.append(grid[apart], capacity)
    return np.unique(np.append(grid, np.inf))


def _seasons(decision: Decision, capacity: np.ndarray, order: Array | np.ndarray) -> Seasons:
    options = decision.options
    # Sampled even under quadrature, whose nodes would make a ragged histogram.
    scenarios = options.get("scenarios", 4096)
    if options.get("method") == "factors":
        scenarios = int(np.clip(2 ** (_PLAYED_CELLS // len(decision.skus)).bit_length(), 64, 4096))
    sampling = Sampling.of(scenarios, options.get("key"))
    order, information = np.asarray(order, float), options.get("information")
    portfolio = Portfolio.of(decision.products, decision.demand, capacity, None, information, order)
    return Seasons(*(np.asarray(each, float) for each in play(portfolio, sampling)))


def _forecast(demand: Demand, count: int) -> Forecast:
    law = on_host(demand.marginal).take(index := filled_up(count))
    summary = (np.broadcast_to(each, len(index)) for each in _summary(law))
    return Forecast(*(each[:count].astype(float) for each in summary))


@compiled
def _summary(law: Law) -> tuple[Array, ...]:
    return law.mean, *law.quantile(np.array([[0.1], [0.9]]))
