"""Primal-dual steps, which finish the job where the cost has few and sharp kinks.

This is the hybrid gradient method of Chambolle and Pock (2011), with restarts and a balance
between the two step sizes as in Applegate et al. (2021). A level stops at the next scenario's
demand, so it lands on kinks exactly, and prices move continuously, so they find the values between
two margins that prove such a plan.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxorder.model.season import Prices, Scalar, Season, Vector
from jaxorder.solvers.certificate import one_sided_slopes
from jaxorder.solvers.shadow import settle
from jaxorder.solvers.terrain import Terrain
from jaxorder.trees import choose

_FREE_RUN = 4  # steps in one direction, after which a level may pass kinks at growing speed


class Iterate(NamedTuple):
    """Where the method stands, and the length of its primal steps relative to its dual ones."""

    level: Vector
    prices: Prices
    balance: Scalar


class _Walk(NamedTuple):
    level: Vector
    prices: Prices
    move: Vector
    streak: Int[Array, " products"]
    level_drift: Vector
    price_drift: Prices


def advance(season: Season, terrain: Terrain, start: Iterate, steps: Int[Array, ""]) -> Iterate:
    """One round of `steps`, with a restart from their average three quarters of the way."""
    products, terrain = season.products, terrain.near(season, start.level)
    stake = jnp.maximum(products.shortage_cost, products.early_cost) + products.disposal_cost
    unit = terrain.scale / stake
    rate = start.balance * unit
    pull = unit * season.use**2  # how much capacity a product frees, as its price rises
    all_pull = season.by_factory(pull)
    all_pull = jnp.where(all_pull > 0, all_pull, 1)
    averaged = steps * 3 // 4

    def step(index: Array, walk: _Walk) -> _Walk:
        mean = (
            terrain.clip(start.level + walk.level_drift / averaged),
            jnp.maximum(start.prices + walk.price_drift / averaged, 0),
        )
        level, prices = choose(index == averaged, mean, (walk.level, walk.prices))
        here = season.at(level)
        left, right = one_sided_slopes(here, level, prices)
        below, above = here.grid.neighbours(level)

        def move(surcharge: Vector) -> tuple[Vector, Int[Array, " products"]]:
            slope = terrain.downhill(level, left + surcharge, right + surcharge)
            streak = jnp.where(slope * walk.move < 0, walk.streak + 1, 0)
            reach = jnp.where(streak >= _FREE_RUN, 2 * jnp.abs(walk.move), 0)
            low, high = jnp.minimum(below, level - reach), jnp.maximum(above, level + reach)
            return terrain.clip(jnp.clip(level - rate * slope, low, high)), streak

        shadow = settle(season, lambda surcharge: move(surcharge)[0] - products.on_hand)
        moved, streak = move(shadow.surcharge(products))
        # Products at rest on a kink or a bound do not answer to prices, which may then move faster.
        moving = (moved != level) | (moved != start.level)
        stiffness = start.balance * jnp.maximum(season.by_factory(pull * moving), 0.01 * all_pull)
        prices = here.prices_near(2 * moved - level, prices, stiffness)
        return _Walk(
            moved,
            prices,
            moved - level,
            streak,
            walk.level_drift + (moved - start.level),
            walk.price_drift + (prices - start.prices),
        )

    zero = jnp.zeros_like(start.level)
    walk = _Walk(start.level, start.prices, zero, zero.astype(int), zero, 0 * start.prices)
    walk = lax.fori_loop(0, steps, step, walk)
    primal = ((walk.level - start.level) ** 2 / unit).sum()
    dual = (season.grid.average((walk.prices - start.prices) ** 2) * all_pull).sum()
    wanted = jnp.where(primal + dual > 0, jnp.sqrt(primal / dual), start.balance)
    balance = start.balance * jnp.sqrt(jnp.clip(wanted / start.balance, 1 / 16, 16))
    return Iterate(walk.level, walk.prices, jnp.clip(balance, 1e-3, 1e3))
