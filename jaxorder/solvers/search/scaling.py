"""Rough sizes of each product's problem, which make steps and tests free of units."""

from typing import Any, NamedTuple

import numpy as np

from jaxorder.arrays import xp
from jaxorder.model.capacity import PerFactory, Vector
from jaxorder.model.objectives.expected import Model
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.search.tuning import FEWEST_SCENARIOS, LOGISTIC, SETTLED


class Scaling(NamedTuple):
    """Where each optimal level can lie, and on what scale its cost changes.

    `scale` is the sd, or a share of the demand where that is certain.
    """

    lowest: Vector
    highest: Vector
    mean: Vector
    sd: Vector
    scale: Vector

    @classmethod
    def of(cls, model: Model) -> "Scaling":
        top, drop, square, highest = model.moments()
        lowest, mean = model.products.on_hand, top - drop
        sd = xp.sqrt(xp.maximum(square - drop**2, 0))
        sd = xp.where(sd > 0, xp.maximum(sd, 100 * np.finfo(sd.dtype).eps * abs(top)), 0)
        # One product alone must be able to make up a minimum total, despite rounding.
        total = 0 if model.limits.min_total is None else 1.001 * model.limits.min_total
        most = Quantities.of(model.products).most
        highest = xp.minimum(xp.maximum(highest, lowest + total), lowest + most)
        # Certain demand has no sd, so its scale is an eighth of its size, or 1 if it has no size.
        size = xp.where(mean > 0, mean, xp.where(highest > 0, highest, 8))
        return cls(lowest, highest, mean, sd, xp.where(sd > 0, sd, size / 8))

    def near(self, model: Model, level: Vector) -> "Scaling":
        """This scaling, widened where a minimum total has pushed `level` far past its demand."""
        if model.limits.min_total is None:
            return self
        beyond = (level - self.mean) / 4
        return self._replace(sd=xp.maximum(self.sd, beyond), scale=xp.maximum(self.scale, beyond))

    def clip(self, level: Vector) -> Vector:
        return xp.minimum(xp.maximum(level, self.lowest), self.highest)

    def downhill(self, level: Vector, left: Vector, right: Vector) -> Vector:
        """The slope on the side to which a product can move and gain, or 0 if there is none."""
        up, down = (right < 0) & (level < self.highest), (left > 0) & (level > self.lowest)
        return xp.where(up, right, xp.where(down, left, 0))

    def curvature(self, model: Model, price: PerFactory) -> Vector:
        """Roughly how fast each slope rises with its level, near the optimum."""
        over, under = stakes(model, price)
        under = xp.maximum(under, 0.05 * over)
        return LOGISTIC * over * under / (over + under) / self.scale

    def leeway(self, model: Model, price: PerFactory, surcharge: Any) -> tuple[Vector, Vector]:
        """The slope, and the distance from its optimum, at which an order counts as settled."""
        share = xp.minimum(model.resolution, 1 / FEWEST_SCENARIOS)
        over, under = stakes(model, price, surcharge)
        sampling_error, one_scenario = xp.sqrt(over * under * share), (over + under) * share
        slope = xp.maximum(SETTLED * sampling_error, 1.5 * one_scenario)
        return slope, SETTLED * xp.sqrt(share) * self.sd


def stakes(model: Model, price: PerFactory, surcharge: Any = 0.0) -> tuple[Vector, Vector]:
    """The cost of a unit too many, and of a unit too few, when capacity has this price.

    The `surcharge` of a budget or a minimum total moves money from one to the other.
    """
    products, cost = model.products, model.products.early_cost + surcharge
    over, under = cost + products.disposal_cost, products.missing_cost(model.rent(price)) - cost
    return xp.maximum(over, 0), xp.maximum(under, 0)
