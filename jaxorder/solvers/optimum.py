"""The search for the best levels: rounds of steps, each followed by a certificate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxorder.model.quadrature import QuadratureSeason
from jaxorder.model.season import Prices, Scalar, Season, Vector
from jaxorder.solvers import primal_dual, quasi_newton, secant
from jaxorder.solvers.certificate import Certificate, certify
from jaxorder.solvers.point import measure_curvature
from jaxorder.solvers.shadow import free_of_charge, newton_shadow, project
from jaxorder.solvers.terrain import Terrain
from jaxorder.trees import choose

Count = Int[Array, ""]

_THINNING = 9  # odd, since a power of two would pick one corner of a low-discrepancy set
_THINNED_STEPS = 5
_WORTH_THINNING = 2**20  # cells
_SHORTEST_ROUND, _USUAL_ROUND = 8, 64


class Stopping(NamedTuple):
    tolerance: Scalar
    max_steps: Count


class Optimum(NamedTuple):
    certificate: Certificate
    steps: Count
    terrain: Terrain


def find_optimum(
    season: Season,
    terrain: Terrain,
    level: Vector,
    stopping: Stopping,
    optimizer: optax.GradientTransformation | None,
) -> Optimum:
    """The best levels within `terrain`, starting from `level`."""
    search = _default_search if optimizer is None else _search_with(optimizer)
    certificate, steps = search(season, terrain, level, stopping)
    return Optimum(certificate, steps, terrain)


def _default_search(
    season: Season, terrain: Terrain, level: Vector, stopping: Stopping
) -> tuple[Certificate, Count]:
    thinned, descend = season, (secant if season.limits.present else quasi_newton).descend
    allowed = stopping.tolerance * jnp.abs(season.products.early_cost * terrain.mean).sum()
    if isinstance(season, QuadratureSeason):
        # The proof holds the nodes still, so it sees a slope undiminished up to the nearest one.
        allowed = jnp.zeros(())
    elif season.grid.values.size >= _WORTH_THINNING and len(season.grid.values) >= 100 * _THINNING:
        thinned = season.thinned(_THINNING)
        curvature = measure_curvature(thinned, terrain, level)
        few = jnp.minimum(_THINNED_STEPS, stopping.max_steps)
        level = descend(thinned, terrain, level, curvature, allowed, few).trial
    curvature = measure_curvature(thinned, terrain, level)
    found = descend(season, terrain, level, curvature, allowed, stopping.max_steps)
    start = primal_dual.Iterate(found.best.level, found.best.prices, jnp.ones(()))
    return _certified_rounds(
        season,
        terrain,
        stopping,
        lambda iterate, steps: primal_dual.advance(season, terrain, iterate, steps),
        start,
        found.steps,
    )


class _Custom(NamedTuple):
    level: Vector
    prices: Prices
    state: optax.OptState


def _search_with(optimizer: optax.GradientTransformation) -> Callable[..., Any]:
    update = optax.with_extra_args_support(optimizer).update

    def search(
        season: Season, terrain: Terrain, level: Vector, stopping: Stopping
    ) -> tuple[Certificate, Count]:
        prices = season.at(level).prices(level)
        curvature = terrain.curvature(season, prices)
        # The optimiser sees a problem of unit curvature, where 1 is about a typical product's sd.
        money = (curvature * terrain.sd**2).mean()
        money = jnp.where(money > 0, money, (curvature * terrain.scale**2).mean())
        unit = jnp.sqrt(money / curvature)

        level = project(season, terrain, level, curvature)

        def step(index: Count, now: _Custom) -> _Custom:
            here = season.at(now.level)
            prices, scaled = here.prices(now.level), now.level / unit
            slope = here.slopes(now.level, prices)
            shadow = newton_shadow(season, terrain, now.level, slope, slope, curvature)
            surcharge = shadow.surcharge(season.products)

            def cost(scaled: Vector) -> Scalar:
                level = terrain.clip(scaled * unit)
                return (season.at(level).cost(level) + (surcharge * level).sum()) / money

            grad = terrain.downhill(now.level, slope + surcharge, slope + surcharge) * unit / money
            change, state = update(
                grad, now.state, scaled, value=cost(scaled), grad=grad, value_fn=cost
            )
            level = project(season, terrain, now.level + change * unit, curvature, surcharge)
            # At a kink the prices flip from step to step, and their average is the proof.
            prices = now.prices + (prices - now.prices) / (index + 1)
            return _Custom(level, prices, state)

        def advance(now: _Custom, steps: Count) -> _Custom:
            return lax.fori_loop(0, steps, step, now)

        start = _Custom(level, prices, optimizer.init(level / unit))
        return _certified_rounds(season, terrain, stopping, advance, start, jnp.zeros((), int))

    return search


class _Rounds(NamedTuple):
    iterate: Any
    slack: Scalar
    best: Certificate
    steps: Count
    length: Count


def _certified_rounds(
    season: Season,
    terrain: Terrain,
    stopping: Stopping,
    advance: Callable[[Any, Count], Any],
    start: Any,
    steps: Count,
) -> tuple[Certificate, Count]:
    """Certify `start`, whose prices have no slack, and `advance` until the proof is good enough."""

    def one_round(rounds: _Rounds) -> _Rounds:
        length = jnp.minimum(rounds.length, stopping.max_steps - rounds.steps)
        iterate = advance(rounds.iterate, length)
        here = season.at(iterate.level)

        def slack_at(index: Count, _: Scalar) -> Scalar:
            return here.price_slack(jnp.where(index == 0, iterate.level, 0), iterate.prices)

        # A loop of one pass or none, because under `vmap` a `cond` would always pay for it. It uses
        # its index, or XLA would move the work out of the loop.
        slack = lax.fori_loop(0, jnp.minimum(length, 1), slack_at, rounds.slack)
        proof = certify(here, terrain, iterate.level, iterate.prices, slack, stopping.tolerance)
        # Of two plans within the tolerance, the later has had longer to settle.
        better = proof.gap <= jnp.maximum(rounds.best.gap, stopping.tolerance)
        best = choose(better | (rounds.length == 0), proof, rounds.best)
        best = best._replace(finished=proof.finished)
        # Restarts help only if rounds are long enough for the problem, so hard ones get longer.
        longest = jnp.maximum(_USUAL_ROUND, rounds.steps // 4)
        length_next = jnp.clip(2 * rounds.length, _SHORTEST_ROUND, longest)
        return _Rounds(iterate, slack, best, rounds.steps + length, length_next)

    def unfinished(rounds: _Rounds) -> Bool[Array, ""]:
        return (rounds.length == 0) | ~rounds.best.finished & (rounds.steps < stopping.max_steps)

    zero = jnp.zeros(())
    proved = (free_of_charge(season), zero, zero, zero, zero, jnp.array(False))
    nothing = Certificate(start.level, start.prices, *proved)
    rounds = lax.while_loop(unfinished, one_round, _Rounds(start, zero, nothing, steps, 0 * steps))
    return rounds.best, rounds.steps
