"""An order's result in each scenario, for its spread and its bad seasons."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxorder.demand.base import Demand
from jaxorder.demand.scores import Sampling
from jaxorder.model.played import play
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products

_PLAYED_CELLS = 2**23  # about as many are drawn, where the plan itself drew none


class Seasons(NamedTuple):
    """An order's result in each scenario: its profit, or without prices its cost."""

    result: Float[np.ndarray, " scenarios"]
    reordered: Float[np.ndarray, " scenarios"]  # in units of capacity
    weights: Float[np.ndarray, " scenarios"]

    @classmethod
    def of(
        cls,
        products: Products,
        demand: Demand,
        capacity: Any,
        order: Any,
        premium: Any,
        options: Mapping[str, Any],
    ) -> "Seasons":
        # Sampled even under quadrature, whose nodes would make a ragged histogram.
        scenarios, order = options.get("scenarios", 4096), np.asarray(order, float)
        if options.get("method") == "factors":
            scenarios = int(np.clip(2 ** (_PLAYED_CELLS // len(order)).bit_length(), 64, 4096))
        sampling, information = (
            Sampling.of(scenarios, options.get("key")),
            options.get("information"),
        )
        problem = Problem.of(products, demand, capacity, information=information, order=order)
        return cls(*(np.asarray(each, float) for each in play(problem, sampling, premium)))

    def worst(self, tail: float, sign: int) -> float:
        """The mean result in the `tail` share of seasons in which `sign` times it is highest."""
        edge = self.quantile(sign * self.result, 1 - tail)
        return sign * (edge + self.weights @ np.maximum(sign * self.result - edge, 0) / tail)

    def quantile(self, values: np.ndarray, probability: float) -> float:
        return float(np.quantile(values, probability, weights=self.weights, method="inverted_cdf"))
