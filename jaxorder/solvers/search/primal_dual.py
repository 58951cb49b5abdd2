"""Primal-dual steps, which reach the optimum where the cost has few and sharp kinks.

This is the hybrid gradient method of Chambolle and Pock (2011), with restarts and a balance
between the two step sizes as in Applegate et al. (2021). A level stops at the next scenario's
demand, so it lands on kinks exactly, and prices move continuously, so they find the values between
two margins that prove such a plan.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxorder.arrays import choose
from jaxorder.compiled import stage
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.model.objectives.expected import AnyPrices, Model
from jaxorder.solvers.proof.certificate import Candidate, one_sided_slopes
from jaxorder.solvers.search.scaling import Scaling
from jaxorder.solvers.search.shadow import shadow_prices
from jaxorder.solvers.search.tuning import AT_REST, FREE_RUN


class _Walk(NamedTuple):
    """The loop's state. `move` is the last step, and `streak` counts steps in one direction.

    The drifts are sums of the distances from the start, which give the average to restart from.
    """

    level: Vector
    prices: AnyPrices
    move: Vector
    streak: Int[Array, " products"]
    level_drift: Vector
    price_drift: AnyPrices


@stage
def advance(
    model: Model, scaling: Scaling, start: Candidate, balance: Scalar, steps: Int[Array, ""]
) -> tuple[Candidate, Scalar]:
    """One round of `steps`, with a restart from their average three quarters of the way.

    `balance` is the length of primal steps relative to dual ones, which each round revises.
    """
    products, scaling = model.products, scaling.near(model, start.level)
    stake = jnp.maximum(products.shortage_penalty, products.early_cost) + products.disposal_cost
    unit = scaling.scale / stake
    rate = balance * unit
    averaged = steps * 3 // 4

    def step(index: Array, walk: _Walk) -> _Walk:
        mean = (
            scaling.clip(start.level + walk.level_drift / averaged),
            jax.tree.map(
                lambda price, drift: jnp.maximum(price + drift / averaged, 0),
                start.prices,
                walk.price_drift,
            ),
        )
        level, prices = choose(index == averaged, mean, (walk.level, walk.prices))
        here = model.at(level)
        left, right = one_sided_slopes(here, level, prices)
        below, above = here.neighbours(level)

        def move(surcharge: Vector) -> tuple[Vector, Int[Array, " products"]]:
            slope = scaling.downhill(level, left + surcharge, right + surcharge)
            streak = jnp.where(slope * walk.move < 0, walk.streak + 1, 0)
            # Stop at the next kink, unless a long streak shows that the optimum is further away.
            reach = jnp.where(streak >= FREE_RUN, 2 * jnp.abs(walk.move), 0)
            low, high = jnp.minimum(below, level - reach), jnp.maximum(above, level + reach)
            return scaling.clip(jnp.clip(level - rate * slope, low, high)), streak

        shadow = shadow_prices(model, lambda surcharge: model.order(move(surcharge)[0]))
        moved, streak = move(shadow.surcharge(products))
        # Products at rest on a kink or a bound do not react to prices, which may then move faster.
        moving = (moved != level) | (moved != start.level)
        prices = here.prices_near(2 * moved - level, prices, rate, jnp.where(moving, 1, AT_REST))
        return _Walk(
            moved,
            prices,
            moved - level,
            streak,
            walk.level_drift + (moved - start.level),
            jax.tree.map(
                lambda drift, now, first: drift + (now - first),
                walk.price_drift,
                prices,
                start.prices,
            ),
        )

    zero = jnp.zeros_like(start.level)
    no_drift = jax.tree.map(jnp.zeros_like, start.prices)
    walk = _Walk(start.level, start.prices, zero, zero.astype(int), zero, no_drift)
    walk = lax.fori_loop(0, steps, step, walk)
    primal, dual = model.distances(unit, start.prices, walk.prices)
    primal += ((walk.level - start.level) ** 2 / unit).sum()
    # Move the balance halfway, in logarithms, to the ratio of the distances just travelled.
    wanted = jnp.where(primal + dual > 0, jnp.sqrt(primal / dual), balance)
    balance = balance * jnp.sqrt(jnp.clip(wanted / balance, 1 / 16, 16))
    cost = model.at(walk.level).cost_with_slack(walk.level, walk.prices)
    return Candidate(walk.level, cost), jnp.clip(balance, 1e-3, 1e3)
