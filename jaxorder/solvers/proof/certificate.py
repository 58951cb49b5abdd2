"""The proof that comes with a plan.

At any prices of capacity, Σ min φ − K·E[prices] is a lower bound on the optimal cost. Its distance
from the plan's cost is the prices' slack plus, for each product, φ(level) − min φ. Each φ is
convex, so that term is at most its slope times the distance to a point where the slope has turned.
Only slopes are added up, never differences of costs, which float32 would lose. A budget or a
minimum total is one more price, which adds a surcharge to each slope.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Int

from jaxorder.arrays import NO, just_below, while_loop, xp
from jaxorder.model.capacity import PerFactory, Scalar, Vector
from jaxorder.model.objectives.expected import AnyPrices, Cost, Model
from jaxorder.problem.limits import Shadow
from jaxorder.solvers.search.scaling import Scaling
from jaxorder.solvers.search.shadow import newton_shadow, zero_shadow

_NEAR_ZERO = 0.1  # the gap's divisor is at least this share of the summed sizes of the cost's terms
_ROUNDING = 4  # units in the last place of that size, by which the bound is lowered
_MOST_PROBES = 24


class Candidate(NamedTuple):
    level: Vector
    cost: Cost

    @property
    def prices(self) -> AnyPrices:
        return self.cost.prices


class Certificate(NamedTuple):
    """Levels, with prices and the lower bound that those prove. `price` is the mean of `prices`.

    Attributes:
        fall: The most by which each product's φ can fall, within its bounds.
        pull: Its slope, unless that was seen to turn. Such a product may be held by a bound.
    """

    level: Vector
    prices: AnyPrices
    price: PerFactory
    shadow: Shadow
    cost: Scalar
    divisor: Scalar
    lower_bound: Scalar
    gap: Scalar
    finished: Bool[Array, ""]
    fall: Vector
    pull: Vector

    @classmethod
    def of_nothing(cls, model: Model, level: Vector, price: PerFactory) -> "Certificate":
        """A placeholder with an infinite gap, for a loop's first state."""
        zero, prices = xp.zeros(()), model.no_prices()
        figures, nothing = (zero, zero, zero, zero + np.inf), xp.zeros_like(level)
        return cls(level, prices, price, zero_shadow(model), *figures, NO, nothing, nothing)


class _Bracket(NamedTuple):
    """Each product's minimum lies downhill of its level, at a distance from `near` to `far`.

    φ drops by at most `fall` up to `near`, and its slope is at most `steepness` in size from there.
    """

    near: Vector
    far: Vector
    steepness: Vector
    fall: Vector
    probes: Int[Array, ""]

    @property
    def unexplored(self) -> Vector:
        return self.steepness * (self.far - self.near)


def one_sided_slopes(model: Model, level: Vector, prices: AnyPrices) -> tuple[Vector, Vector]:
    """The slopes just below and just above `level`, which differ where a demand equals it."""
    return model.slopes(just_below(level), prices), model.slopes(level, prices)


def rounding_error(size: Array) -> Array:
    return _ROUNDING * np.finfo(size.dtype).eps * size


def gap_divisor(cost: Array, size: Array) -> Array:
    divisor = xp.maximum(abs(cost), _NEAR_ZERO * size)
    return xp.maximum(divisor, np.finfo(size.dtype).tiny)


def certify(model: Model, scaling: Scaling, candidate: Candidate, tolerance: Scalar) -> Certificate:
    """Bound how far a candidate is from optimal, by probing each product's slope downhill."""
    level, (cost, size, prices, slack) = candidate
    model, scaling = model.at(level), scaling.near(model, level)
    price = model.mean_price(prices)
    rounding, divisor = rounding_error(size), gap_divisor(cost, size)
    allowed = xp.maximum(tolerance * divisor - rounding, rounding / 4)
    left, right = one_sided_slopes(model, level, prices)
    curvature, products = scaling.curvature(model, price), model.products
    shadow = newton_shadow(model, scaling, level, left, right, curvature)
    surcharge = shadow.surcharge(products)
    slack = slack + abs(model.limits.rent(shadow, products, model.order(level)))
    slope = scaling.downhill(level, left + surcharge, right + surcharge)
    direction = -xp.sign(slope)
    flat_enough, near_enough = scaling.leeway(model, price, surcharge)
    first_probe = xp.maximum(3 * abs(slope) / curvature, near_enough)

    def unsettled(bracket: _Bracket) -> Bool[Array, " products"]:
        return (abs(slope) > flat_enough) & (bracket.far > near_enough)

    def worth_probing(bracket: _Bracket) -> Bool[Array, ""]:
        known, unexplored = slack + bracket.fall.sum(), bracket.unexplored.sum()
        loose = (known + unexplored > allowed) & (unexplored > known / 4)
        undecided = (unsettled(bracket) & (bracket.near < near_enough / 2)).any()
        return (bracket.probes < _MOST_PROBES) & (loose | undecided & (known < allowed))

    def probe(bracket: _Bracket) -> _Bracket:
        near, far, steepness, fall, probes = bracket
        # Go geometrically further until the slope turns, and then bisect.
        distance = xp.minimum(3 * near + first_probe, near + (far - near) / 2)
        point = level + direction * distance
        distance = abs(point - level)  # as rounded
        ahead = -direction * (model.slopes(point, prices) + surcharge)
        turned = ahead <= 0
        return _Bracket(
            near=xp.where(turned, near, distance),
            far=xp.where(turned, distance, far),
            steepness=xp.where(turned, steepness, xp.minimum(ahead, steepness)),
            fall=xp.where(turned, fall, fall + steepness * (distance - near)),
            probes=probes + 1,
        )

    room = xp.where(direction > 0, scaling.highest - level, level - scaling.lowest)
    zero = xp.zeros_like(level)
    bracket = _Bracket(zero, room, abs(slope), zero, xp.zeros((), int))
    bracket = while_loop(worth_probing, probe, bracket)
    fall = bracket.fall + bracket.unexplored
    excess = slack + fall.sum()
    finished = (excess <= allowed) & ~unsettled(bracket).any() | ~xp.isfinite(cost)
    excess = excess + rounding
    turned = (direction != 0) & (bracket.far < room)
    pull = xp.where(turned, 0, xp.clip(0, left + surcharge, right + surcharge))
    figures = cost, divisor, cost - excess, excess / divisor
    return Certificate(level, prices, price, shadow, *figures, finished, fall, pull)
