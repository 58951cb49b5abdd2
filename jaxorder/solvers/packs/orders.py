"""Minimum orders and packs: a tree of ordinary problems, then moves of a few products at a time."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool

from jaxorder.arrays import xp
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.model.objectives.expected import AnyPrices, Model
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.packs.branching import branch
from jaxorder.solvers.packs.moves import breach, improve
from jaxorder.solvers.proof.certificate import Certificate, gap_divisor, rounding_error
from jaxorder.solvers.search.descent import Count
from jaxorder.solvers.search.loop import Search
from jaxorder.solvers.search.scaling import Scaling
from jaxorder.solvers.search.start import Guess

_WORTH_A_MOVE = 0.01  # the least gain for which a move is made, as a share of the tolerance
_FINEST_STEP = 1 / 256  # in sd, where there are no packs


class Orders(NamedTuple):
    """Orders with their proof. `settled` says that no move by one product improves them."""

    order: Vector
    cost: Scalar
    lower_bound: Scalar
    gap: Scalar
    settled: Bool[Array, ""]
    steps: Count
    prices: AnyPrices


def accepted_orders(
    model: Model, products: Products, scaling: Scaling, guess: Guess, search: Search
) -> tuple[Orders, Certificate]:
    """Orders that keep the rules of `products`, and the optimum of `model`, which relaxes them.

    The cost is NaN if no orders were found that keep the limits.
    """
    quantities = Quantities.of(products)
    tree = branch(model, products, scaling, guess, search)
    proof = tree.root
    if quantities.pack is None:
        sizes = xp.asarray([[1.0], [8.0], [64.0]]) * (_FINEST_STEP * scaling.scale)
    else:
        # Under a limit, one large pack may have to be traded for several small ones.
        sizes = (
            xp.asarray([1.0, 2.0, 4.0] if model.limits.present else [1.0])[:, None]
            * quantities.pack
        )
    order, steps, settled = improve(
        model,
        tree.best.order,
        options=lambda order: quantities.step(order, xp.concatenate([-sizes, sizes])),
        guide=proof.shadow.surcharge(products),
        worthwhile=_WORTH_A_MOVE * search.tolerance * proof.divisor,
        max_steps=search.max_steps,
    )
    cost, size, prices, _ = model.cost(products.on_hand + order)
    cost = xp.where(breach(model, order) == 0, cost, np.nan)
    excess = xp.maximum(cost - tree.lower_bound, rounding_error(size))
    gap = excess / gap_divisor(cost, size)
    return Orders(order, cost, cost - excess, gap, settled, tree.steps + steps, prices), tree.root
