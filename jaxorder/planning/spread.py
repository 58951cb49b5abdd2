"""An order's result in each scenario, for its range and its bad seasons."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxorder.demand.base import Demand
from jaxorder.demand.scores import Sampling
from jaxorder.model.played import play
from jaxorder.planning.problem import SCENARIOS
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products

_PLAYED_CELLS = 2**23  # about as many are drawn, where the plan itself drew none
_FEWEST_SCENARIOS = 64


class Spread(NamedTuple):
    """An order's `result` in each scenario: its profit, or without prices its cost.

    Attributes:
        reordered: The capacity that the scenario's reorders use.
        sign: 1 if a higher result is worse, and -1 if it is better.
    """

    result: Float[np.ndarray, " scenarios"]
    reordered: Float[np.ndarray, " scenarios"]
    weights: Float[np.ndarray, " scenarios"]
    sign: int

    @classmethod
    def of(
        cls,
        products: Products,
        demand: Demand,
        capacity: Any,
        order: Any,
        premium: Any,
        sampling: Mapping[str, Any],
    ) -> "Spread":
        """Play an order on the scenarios that `solve` draws with the keywords `sampling`."""
        count, order = sampling.get("scenarios", SCENARIOS), np.asarray(order, float)
        if sampling.get("method") == "factors":
            count = 2 ** (_PLAYED_CELLS // len(order)).bit_length()
            count = int(np.clip(count, _FEWEST_SCENARIOS, SCENARIOS))
        information = sampling.get("information")
        problem = Problem.of(products, demand, capacity, information=information, order=order)
        played = play(problem, Sampling.of(count, None), premium)
        result, reordered, weights = (np.asarray(each, float) for each in played)
        return cls(result, reordered, weights, 1 if products.price is None else -1)

    def worst(self, tail: float) -> float:
        """The mean result in the `tail` share of seasons that are worst."""
        loss = self.sign * self.result
        edge = self.quantile(loss, 1 - tail)
        return float(self.sign * (edge + self.weights @ np.maximum(loss - edge, 0) / tail))

    def quantile(self, values: np.ndarray, probability: float) -> float:
        """A quantile of some values by scenario, under the scenarios' weights."""
        return float(np.quantile(values, probability, weights=self.weights, method="inverted_cdf"))
