"""Where a search starts: the best levels under logistic demand and one price for all scenarios."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxorder.arrays import choose
from jaxorder.compiled import stage
from jaxorder.model.capacity import PerFactory, Vector
from jaxorder.model.expected import Model
from jaxorder.solvers.search.scaling import Scaling, stakes
from jaxorder.solvers.search.shadow import settle
from jaxorder.solvers.search.tuning import LOGISTIC, TAIL


class Guess(NamedTuple):
    level: Vector
    price: PerFactory


@stage
def start(model: Model) -> tuple[Scaling, Guess]:
    scaling = Scaling.of(model)
    shadow = settle(model, lambda surcharge: model.order(_cleared(model, scaling, surcharge).level))
    return scaling, _cleared(model, scaling, shadow.surcharge(model.products))


def _cleared(model: Model, scaling: Scaling, surcharge: Any) -> Guess:
    """The levels at the price of capacity that just uses it up."""
    width, margin = scaling.sd / LOGISTIC, model.margin

    def levels(price: PerFactory) -> Vector:
        over, under = stakes(model, price, surcharge)
        least = jnp.maximum(TAIL * (over + under), jnp.finfo(over.dtype).tiny)
        level = scaling.mean + width * jnp.log(jnp.maximum(under, least) / jnp.maximum(over, least))
        level += (scaling.highest - level) * jnp.maximum(1 - over / least, 0)
        return scaling.clip(level + (scaling.lowest - level) * jnp.maximum(1 - under / least, 0))

    def overuse(price: PerFactory, level: Vector) -> PerFactory:
        missing = scaling.mean - level
        tail = width * jnp.log1p(jnp.exp(-abs(missing) * LOGISTIC / scaling.scale))
        wanted = (margin > model.by_product(price)) * (jnp.maximum(missing, 0) + tail)
        return model.by_factory(model.use * wanted) - model.capacity

    def halve(number: Array, ends: Any) -> Any:
        """Each end has a price and its levels. The first two passes try the ends themselves."""
        price = jnp.where(number < 2, number * dearest, (ends[0][0] + ends[1][0]) / 2)
        found = price, overuse(price, level := levels(price)), level
        low = jnp.where(number < 2, number == 0, found[1] > 0)
        return [
            (*choose(moves, found[:2], end[:2]), jnp.where(model.by_product(moves), level, end[2]))
            for moves, end in zip((low, ~low), ends, strict=True)
        ]

    dearest = (model.members * margin).max(axis=1)
    (_, over, low), (price, under, high) = lax.fori_loop(
        0, 16, halve, [(dearest, dearest, width)] * 2
    )
    # Where a level jumps at that price, it stops where the capacity is just used up.
    share = jnp.where(over > 0, under / (under - over), 1)
    return Guess(scaling.clip(high + (low - high) * model.by_product(share)), price)
