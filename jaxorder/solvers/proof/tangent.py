"""A proof at one capacity and alpha, extended to a lower bound at every other.

At fixed prices, the bound falls in a straight line as capacity is added. It is straight in alpha
too. Stretching a product's demand about its mean μ stretches its best level and its priced cost φ
alike, so min φ = c·μ + alpha·(a constant), where c includes any surcharge of a budget. A product
that is held by a bound is treated in the same way, with that bound's price taken off its c.
"""

from typing import NamedTuple

import jax.numpy as jnp

from jaxorder.arrays import xp
from jaxorder.compiled import stage
from jaxorder.model.capacity import PerFactory, Scalar, Vector
from jaxorder.model.objectives.expected import AnyPrices, Model
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.proof.certificate import Certificate, rounding_error
from jaxorder.solvers.search.scaling import Scaling

LONG_SUM = 8  # the rounding error of a mean over the scenarios, in those of `rounding_error`


class Tangent(NamedTuple):
    """At capacity K′ and alpha′, no plan costs less than

        bound − price·(K′ − K) + Σ stretching·(alpha′/alpha − 1),

    less `rounding` for each unit by which alpha′/alpha differs from 1.

    Attributes:
        overshoot: About how far below its order each product would go, if it had no bounds.
    """

    bound: Scalar
    price: PerFactory
    stretching: Vector
    rounding: Scalar
    divisor: Scalar
    overshoot: Vector
    sd: Vector


def tangent(model: Model, scaling: Scaling, proof: Certificate, mean: Vector) -> Tangent:
    """From the proof of a plain `Model` with no minimum total, whose demand has this `mean`."""
    products, level = model.products, proof.level
    highest = products.on_hand + Quantities.of(products).most
    # Unless a maximum order sets it, the highest level is past all demand and holds nothing back.
    pull = xp.where((proof.pull < 0) & (scaling.highest < highest), 0, proof.pull)
    to_bound = level - xp.where(pull < 0, scaling.highest, scaling.lowest)
    # Where no bound is in the way the proof's `fall` holds. Elsewhere, follow the slope to it.
    fall = xp.where(pull == 0, proof.fall, 0)
    further = xp.maximum(pull * to_bound + fall - proof.fall, 0).sum()
    cost = products.early_cost + proof.shadow.surcharge(products) - pull
    later = _later_costs(model, level, proof.prices)
    stretching = cost * (level - mean) + later - fall
    # The two terms may all but cancel, while `later` has the error of a sum over many scenarios.
    # Those errors are independent from product to product.
    size = abs(cost * mean).sum() / 4 + LONG_SUM * 2 * xp.sqrt((later**2).sum())

    overshoot = pull / scaling.curvature(model, proof.price)
    overshoot = xp.where(scaling.sd > 0, overshoot, level - mean)
    overshoot = xp.where((pull != 0) & (to_bound == 0), overshoot, 0)
    bound, rounding = proof.lower_bound - further, rounding_error(size)
    return Tangent(bound, proof.price, stretching, rounding, proof.divisor, overshoot, scaling.sd)


@stage
def _later_costs(model: Model, level: Vector, prices: AnyPrices) -> Vector:
    """Each product's φ, without the cost of its first order."""
    recourse = model.recourse.at(level)

    def cell(known: tuple, price: jnp.ndarray) -> Vector:
        return sum(recourse.costs(model.products, level, known, model.rent(price)), 0 * level)

    return recourse.mean(model.grid, cell, prices)
