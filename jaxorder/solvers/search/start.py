"""Where a search starts: the best levels under logistic demand and one price for all scenarios."""

from typing import Any, NamedTuple

import numpy as np

from jaxorder.arrays import xp
from jaxorder.compiled import stage
from jaxorder.model.capacity import PerFactory, Vector
from jaxorder.model.objectives.expected import Model
from jaxorder.solvers.search.scaling import Scaling, stakes
from jaxorder.solvers.search.shadow import shadow_prices
from jaxorder.solvers.search.tuning import LOGISTIC, TAIL

_SHARES = np.linspace(0, 1, 9, dtype=np.float32)[:, None]  # of a range of prices, tried at once
_ROUNDS = 3  # each narrows the range of prices to an eighth


class Guess(NamedTuple):
    level: Vector
    price: PerFactory


def start(model: Model) -> tuple[Scaling, Guess]:
    scaling = Scaling.of(model)
    if model.limits.present:
        return scaling, _guess_within_limits(model, scaling)
    return scaling, _guess(model, scaling, 0.0)


@stage
def _guess_within_limits(model: Model, scaling: Scaling) -> Guess:
    shadow = shadow_prices(
        model, lambda surcharge: model.order(_guess(model, scaling, surcharge).level)
    )
    return _guess(model, scaling, shadow.surcharge(model.products))


def _guess(model: Model, scaling: Scaling, surcharge: Any) -> Guess:
    """The price at which the expected reorders just fill the capacity, and the levels at it."""
    width, margin = scaling.sd / LOGISTIC, model.margin

    def levels(price: PerFactory) -> Vector:
        over, under = stakes(model, price, surcharge)
        least = xp.maximum(TAIL * (over + under), np.finfo(over.dtype).tiny)
        level = scaling.mean + width * xp.log(xp.maximum(under, least) / xp.maximum(over, least))
        # Where a spare unit, or a missing one, costs next to nothing, go towards that bound.
        level += (scaling.highest - level) * xp.maximum(1 - over / least, 0)
        return scaling.clip(level + (scaling.lowest - level) * xp.maximum(1 - under / least, 0))

    def overuse(price: PerFactory, level: Vector) -> PerFactory:
        missing = scaling.mean - level
        tail = width * xp.log1p(xp.exp(-abs(missing) * LOGISTIC / scaling.scale))
        wanted = (margin > model.by_product(price)) * (xp.maximum(missing, 0) + tail)
        return model.by_factory(model.use * wanted) - model.capacity

    span = xp.maximum((model.members * margin).max(axis=1) - model.least_price, 0)
    low = 0 * span + model.least_price
    for _ in range(_ROUNDS):
        price = low + span * _SHARES
        excess, span = overuse(price, level := levels(price)), span * _SHARES[1]
        low += span * (excess[1:-1] > 0).sum(axis=0, dtype=span.dtype)
    # A level may jump between two prices, so interpolate to where the capacity is just used up.
    over, under = excess[:-1], excess[1:]
    share = model.by_product(xp.where(under > 0, 1, xp.where(over > 0, over / (over - under), 0)))
    return Guess(scaling.clip(level[0] + ((level[1:] - level[:-1]) * share).sum(axis=0)), low)
