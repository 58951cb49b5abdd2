"""What a first unit of capacity is worth, where there is none and demand comes in steps.

With no capacity, every high enough price proves the plan, and the unit is worth the least of them.
A small capacity moves levels by little, so it matters only whether each demand is above, on or
below its level. That makes a problem of the same shape with a capacity of 1, whose price is unique.
"""

from dataclasses import replace

import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array

from jaxorder.arrays import just_below, only_if, xp
from jaxorder.compiled import stage
from jaxorder.model.capacity import PerFactory, Vector
from jaxorder.model.objectives.expected import Model
from jaxorder.problem.limits import Limits
from jaxorder.solvers.proof.certificate import Certificate
from jaxorder.solvers.search.loop import Search, find_optimum
from jaxorder.solvers.search.scaling import Scaling
from jaxorder.solvers.search.start import Guess


def least_price(model: Model, scaling: Scaling, proof: Certificate, search: Search) -> PerFactory:
    """The proof's price, corrected in each factory that has no capacity."""

    model, prices = model.ordinary(proof.prices)

    def correct(price: PerFactory) -> PerFactory:
        close_up, bounds, level = _magnified(model, scaling, proof._replace(prices=prices))
        least = find_optimum(close_up, bounds, Guess(level, price), search).proof.price
        return xp.where(model.capacity == 0, least, price)

    return only_if((model.capacity == 0).any(), correct, proof.price)


@stage
def _magnified(model: Model, scaling: Scaling, proof: Certificate) -> tuple[Model, Scaling, Vector]:
    """The problem in which each demand is 0, `far` or 2·`far`: below, on or above its level."""
    products, grid, level = model.products, model.grid, proof.level
    spare = products.early_cost + products.disposal_cost  # which must stay above 0
    surcharge = jnp.maximum(proof.shadow.surcharge(products), -(1 - 1e-5) * spare)
    # Where the cost is flat, the lowest of the best levels gains most from capacity.
    kink = model.nearest_demand(level)
    slope = model.slopes(just_below(kink), proof.prices + model.margin.max())
    flat = slope + surcharge >= -1e-6 * (products.shortage_penalty + products.disposal_cost)
    kink = jnp.where(flat, grid.neighbours(kink)[0], kink)
    kink = scaling.clip(
        jnp.where((level <= scaling.lowest) | (kink > scaling.highest), level, kink)
    )

    far = 2 / jnp.where(model.use > 0, model.use, 1) * (model.by_product(model.capacity) == 0)
    far = jnp.where(scaling.highest > scaling.lowest, far, far * (model.margin > 0))
    lowest, highest = far * (kink <= scaling.lowest), far * (1 + (kink < scaling.highest))
    close_up = replace(
        model,
        products=products._replace(on_hand=lowest, holding_cost=products.holding_cost + surcharge),
        grid=grid.changed(Partial(_magnified_rows, far, kink)),
        capacity=jnp.ones_like(model.capacity),
        limits=Limits(),
        spacing=0 * far,
    )
    return close_up, Scaling(lowest, highest, far, far / 2, jnp.where(far > 0, far / 2, 1)), far


def _magnified_rows(far: Vector, kink: Vector, demand: Array) -> Array:
    return far * (1 + jnp.sign(demand - kink))
