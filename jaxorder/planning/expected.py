"""The units and the money that a first buy leads to, for each line of the table."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxorder.checks import as_typed, on_host
from jaxorder.model.outcomes import Outcome
from jaxorder.problem.products import Products
from jaxorder.solvers.season.pricing import Course

ByLine = Float[np.ndarray, " lines"]


class Expected(NamedTuple):
    """A first `order`, and the units and money that follow from it on average.

    Attributes:
        course: In a season, the same by period and review.
        size_cost: How much of the cost is there because sizes sell out separately.
    """

    order: ByLine
    sales: ByLine
    reorders: ByLine
    leftover: ByLine
    shortage: ByLine
    cost: float
    profit: float | None
    course: Course | None = None
    size_cost: float = 0.0

    @classmethod
    def of_outcome(cls, order: Any, outcome: Outcome) -> "Expected":
        units = order, outcome.sales, outcome.in_season_order, outcome.leftover, outcome.shortage
        return cls.of(units, outcome.cost, outcome.profit)

    @classmethod
    def of_course(cls, order: Any, course: Any, cost: Any, profit: Any) -> "Expected":
        sales = np.maximum(course.demand.sum(axis=0) - course.shortage, 0)
        units = order, sales, course.reorders.sum(axis=0), course.leftover, course.shortage
        return cls.of(units, cost, profit)._replace(course=course)

    @classmethod
    def of(cls, units: Any, cost: Any, profit: Any) -> "Expected":
        """From the first five fields, in any kind of array."""
        order, sales, reorders, leftover, shortage = (np.asarray(each, float) for each in units)
        profit = None if profit is None else float(profit)
        return cls(order, sales, reorders, leftover, shortage, float(cost), profit)

    @property
    def fill_rate(self) -> float:
        """The share of all units demanded that is sold."""
        wanted = self.sales.sum() + self.shortage.sum()
        return float(self.sales.sum() / wanted) if wanted else 1.0

    @property
    def result(self) -> float:
        """The profit, or without prices the cost with its sign turned, so that more is better."""
        return -self.cost if self.profit is None else self.profit

    def results(self, products: Products) -> ByLine:
        """Each line's part of the `result`."""
        own = line_results(products, *self[:5])
        # The total is corrected for the luck of the draws. Lines share that by their demand.
        weight = (self.sales + self.shortage) * abs(as_typed(products.shortage_cost)) + 1e-9
        return own + (self.result - own.sum()) * weight / weight.sum()

    def columns(self) -> dict[str, np.ndarray]:
        """The expected units, under the names that they have in a file."""
        wanted = self.sales + self.shortage
        met = np.where(wanted > 0, self.sales / np.where(wanted > 0, wanted, 1), 1)
        names = "expected_reorder", "expected_leftover", "expected_shortage", "fill_rate"
        units = self.reorders, self.leftover, self.shortage, met
        return {name: each.round(4) for name, each in zip(names, units, strict=True)}


def line_results(
    products: Products, order: Any, sales: Any, reorders: Any, leftover: Any, shortage: Any
) -> ByLine:
    """Each line's profit from these units, or without prices its cost with the sign turned."""
    cost = as_typed(on_host(products).early_cost) * order + reorder_spend(products, reorders)
    cost += as_typed(products.disposal_cost) * leftover
    cost += as_typed(products.shortage_cost) * shortage
    return (0 if products.price is None else as_typed(products.price) * (sales + shortage)) - cost


def reorder_spend(products: Products, units: Any) -> ByLine:
    """What each line's reorders cost."""
    cost = as_typed(products.in_season_cost)
    return np.asarray(units, float) * np.where(np.isinf(cost), 0, cost)
