"""Descent with Optax, which gets close to the optimum where many scenarios make the cost smooth."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxorder.arrays import NO, choose, just_below, only_if
from jaxorder.compiled import stage
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.model.objectives.expected import AnyPrices, Model
from jaxorder.records import Record, static
from jaxorder.solvers.proof.certificate import Candidate
from jaxorder.solvers.search.scaling import Scaling
from jaxorder.solvers.search.shadow import newton_shadow, project
from jaxorder.solvers.search.start import Guess
from jaxorder.solvers.search.tuning import (
    CUSTOM_PATIENCE,
    FLATTER,
    FLATTEST,
    MEMORY,
    PAST_KINK,
    PATIENCE,
    PROGRESS,
    STEEPER,
    STEEPEST,
)

if TYPE_CHECKING:
    import optax


Count = Int[Array, ""]


class Optimizer(Record):
    """A caller's optimiser, or None for L-BFGS."""

    custom: "optax.GradientTransformation | None" = static(default=None)

    def transformation(self) -> Any:
        import optax  # here, since a run whose programs are all cached on disk never needs it

        lbfgs = optax.chain(optax.scale_by_lbfgs(MEMORY, scale_init_precond=False), optax.scale(-1))
        return optax.with_extra_args_support(self.custom or lbfgs)


class Point(NamedTuple):
    """Levels with their prices and slopes, and `excess`, an estimate of the cost still to be saved.

    Where demand comes in steps, the best level is a kink, which a smooth method would circle for
    ever. So a descent moves a `position` freely, and takes the nearest kink as its `level`.
    """

    position: Vector
    level: Vector
    prices: AnyPrices
    surcharge: Vector
    slope: Vector
    excess: Scalar

    @classmethod
    def at(cls, model: Model, scaling: Scaling, position: Vector, curvature: Vector) -> "Point":
        level, spacing = position, _spacing(model)
        if spacing is not None:
            kink = scaling.clip(only_if(spacing.any(), model.nearest_demand, position))
            inside = (scaling.lowest < position) & (position < scaling.highest)
            level = jnp.where(inside & (abs(kink - position) <= spacing / 2), kink, position)
        here, below = model.at(level), just_below(level)
        prices = here.prices(level)
        # A level at its upper bound can only fall, so use the slope just below it.
        at_top = (level >= scaling.highest) & (level > scaling.lowest)
        left = right = here.slopes(jnp.where(at_top, below, level), prices)
        if spacing is not None:
            left = only_if(spacing.any(), lambda below: here.slopes(below, prices), below)
            left = jnp.where(spacing > 0, left, right)
        shadow = newton_shadow(model, scaling, level, left, right, curvature)
        surcharge = shadow.surcharge(model.products) + jnp.zeros_like(level)
        slope = scaling.downhill(level, left + surcharge, right + surcharge)
        return cls(position, level, prices, surcharge, slope, (slope**2 / curvature).sum())


class _Descent(NamedTuple):
    """The loop's state. `idle` counts steps without progress, and `close` means converged."""

    proposed: Vector
    state: Any
    last: Point
    curvature: Vector
    best: Point
    idle: Count
    steps: Count
    close: Bool[Array, ""]


@stage
def descend(
    model: Model,
    scaling: Scaling,
    guess: Guess,
    allowed: Scalar,
    most: Count,
    optimizer: Optimizer,
) -> tuple[Candidate, Count]:
    """Step until the cost seems within `allowed` of its minimum, or until progress stops."""
    level, price = guess
    scaling, spacing = scaling.near(model, level), _spacing(model)
    curvature, transformation = scaling.curvature(model, price), optimizer.transformation()
    # The optimiser sees a problem of unit curvature, where 1 is about a typical product's sd.
    money = (curvature * scaling.sd**2).sum() / jnp.maximum((scaling.sd > 0).sum(), 1)
    money = jnp.where(money > 0, money, (curvature * scaling.scale**2).mean())
    unit, default = jnp.sqrt(money / curvature), optimizer.custom is None
    patience = PATIENCE if default else CUSTOM_PATIENCE
    past_kink = 0 if spacing is None else PAST_KINK * spacing

    def step(now: _Descent) -> _Descent:
        last = now.last
        position = project(model, scaling, now.proposed, now.curvature, last.surcharge)
        point = Point.at(model, scaling, position, now.curvature)
        flat_enough, _ = scaling.leeway(model, model.mean_price(point.prices), point.surcharge)
        steepness, near = abs(point.slope) / flat_enough, 4 * point.excess <= allowed
        close = near & ~(steepness > 1).any()

        def cost(scaled: Vector) -> Scalar:
            level = scaling.clip(scaled * unit)
            return (model.at(level).cost(level).total + (point.surcharge * level).sum()) / money

        scaled, grad = position / unit, point.slope * unit / money
        extra = {} if default else {"value": cost(scaled), "grad": grad, "value_fn": cost}
        change, state = transformation.update(grad, now.state, scaled, **extra)
        # L-BFGS learns how products share capacity. It is misled where a limit pushes orders into
        # the tails, and once all that is left is each product's own sampling noise. Each product
        # then takes a secant step of its own.
        separately = default & (near | model.limits.present)
        own = jnp.where(separately, _secant(last, point, now.curvature, curvature), now.curvature)
        newton = -point.slope / own - jnp.sign(point.slope) * past_kink
        change = jnp.where(separately, newton * (~near | (steepness > PROGRESS)), change * unit)
        longest = jnp.maximum(scaling.scale, abs(position - scaling.mean) / 2) + past_kink
        return _Descent(
            proposed=position + (point.slope != 0) * jnp.clip(change, -longest, longest),
            state=state,
            last=point,
            curvature=own,
            best=choose((point.excess >= now.best.excess) & ~close, now.best, point),
            idle=jnp.where(point.excess < PROGRESS * now.best.excess, 0, now.idle + 1),
            steps=now.steps + 1,
            close=close,
        )

    def unfinished(now: _Descent) -> Bool[Array, ""]:
        return ~now.close & (now.idle < patience) & (now.steps < most)

    zero, prices = jnp.zeros_like(level), model.no_prices()
    # The first pass only evaluates the guess, so the count of steps starts at −1.
    nowhere, none = Point(level, level, prices, zero, zero, jnp.asarray(np.inf)), jnp.asarray(0)
    start = _Descent(
        level, transformation.init(level), nowhere, curvature, nowhere, none, none - 1, NO
    )
    found = lax.while_loop(unfinished, step, start)
    level, prices = found.best.level, found.best.prices
    return Candidate(level, model.at(level).cost_at(level, prices)), found.steps


def _secant(last: Point, point: Point, curvature: Vector, first: Vector) -> Vector:
    """Each product's curvature, revised by its last two slopes."""
    move = point.position - last.position
    rise = (point.slope - point.surcharge) - (last.slope - last.surcharge)
    secant = jnp.clip(rise / move, curvature / FLATTER, curvature * STEEPER)
    measured = (move != 0) & (point.slope != 0) & (last.slope != 0)
    return jnp.where(measured, jnp.clip(secant, first / FLATTEST, first * STEEPEST), curvature)


def _spacing(model: Model) -> Vector | None:
    """The distance between kinks, or None under a limit, which moving to a kink could break."""
    return None if model.limits.present else model.spacing
