"""Functions whose derivatives are those of a plan. See `implicit` for how they are used."""

from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, Bool

from jaxorder.checks import void_unless
from jaxorder.demand.base import Values
from jaxorder.demand.correlated import Correlated
from jaxorder.model.alone import Alone
from jaxorder.model.portfolio import Portfolio
from jaxorder.model.season import Vector
from jaxorder.solvers.optimum import Optimum
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.response import Response, sampled_response, smooth_response
from jaxorder.solvers.roots import Crossing
from jaxorder.tangents import tangent_only

if TYPE_CHECKING:
    from jaxorder.solvers.solve import Settings

# Where the cost is flat the optimum is not unique. A curvature this small, as a share of the usual,
# then ties the level to mean demand.
_FLAT_SAMPLED, _FLAT_TOGETHER, _FLAT_EXACT = 1e-3, 1e-6, 1e-20
_RESIDUAL = 1e-4  # far below the error of smoothing


def portfolio_stand_in(
    portfolio: Portfolio, plan: Plan, optimum: Optimum, settings: "Settings"
) -> Plan:
    ranking, terrain = portfolio.ranking(), optimum.terrain
    season = portfolio.season(ranking, settings.sampling)
    level, prices = optimum.certificate.level, optimum.certificate.prices
    held = level <= terrain.lowest
    if settings.sampling.quadrature:
        response = smooth_response(season, terrain, level, held)
        mean = ranking.sort(portfolio.demand.mean)
    else:
        shuffle = None
        if isinstance(demand := portfolio.demand, Correlated):
            demand = eqx.tree_at(lambda each: each.law, demand, lax.stop_gradient(demand.law))
            shuffle = demand.draw(ranking.index, ranking.count, settings.sampling).values
        response = sampled_response(season, terrain, level, prices, held, shuffle)
        mean = season.grid.average(season.grid.values)
    fixed = lax.stop_gradient(season)
    usual = terrain.curvature(fixed, prices)
    tie = jnp.maximum(_FLAT_SAMPLED * usual - response.diagonal, _FLAT_TOGETHER * response.diagonal)
    move = _newton_step(response, held, tangent_only(season.products.on_hand), tie, mean)
    cost = response.cost - plan.capacity_price * tangent_only(season.capacity)
    return _changed(
        plan,
        level=ranking.unsort(move),
        on_hand=portfolio.products.on_hand,
        cost=cost,
        profit=season.products.profit(mean, cost),
        price=response.price + response.price_change(move),
    )


def _newton_step(
    response: Response, held: Bool[Array, " products"], bound: Vector, tie: Vector, mean: Vector
) -> Vector:
    """Products that are `held` move with their `bound`, and the rest keep their slopes at zero."""
    forced = jnp.where(held, bound, 0)
    push = tangent_only(response.slopes - tie * mean) + response.curvature(forced)
    unit = jnp.where(held, 0, lax.rsqrt(response.diagonal + tie))

    def curvature(scaled: Vector) -> Vector:
        return unit * (response.curvature(unit * scaled) + tie * unit * scaled)

    scaled, _ = cg(curvature, unit * push, tol=_RESIDUAL, maxiter=200)
    return forced - unit * scaled + 0 * push  # conjugate gradients would turn NaN into 0


def alone_stand_in(alone: Alone, plan: Plan, optimum: Crossing) -> Plan:
    fixed, (below, level, _) = lax.stop_gradient(alone), optimum
    products, law = fixed.products, fixed.law
    _, curvature = jax.jvp(fixed.smooth_slope, (below,), (jnp.ones_like(below),))
    usual = (products.early_cost + products.disposal_cost) / jnp.where(law.sd > 0, law.sd, 1)
    tie = jnp.maximum(_FLAT_EXACT * usual - curvature, 0)
    push = tangent_only(alone.smooth_slope(below) - tie * (alone.law.mean - alone.finite_capacity))
    held = level <= products.on_hand
    move = jnp.where(held, tangent_only(alone.products.on_hand), -push / (curvature + tie))

    # At a kink, the mix of the two sides in which their slopes cancel moves as the kink does.
    sides = jnp.stack([below, level])
    left, right = jnp.subtract(*fixed.loss_and_gain(sides))
    share = jnp.clip(jnp.where(right > left, right / (right - left), 0), 0, 1)
    costs = jnp.asarray(sum(eqx.tree_at(_capacity, alone, fixed.capacity).cost_terms(sides)))
    cost = share * costs[0] + (1 - share) * costs[1] + (right - share * (right - left)) * move
    cost -= plan.capacity_price * tangent_only(alone.capacity)
    return _changed(
        plan,
        level=move,
        on_hand=alone.products.on_hand,
        cost=cost,
        profit=alone.products.profit(alone.law.mean, cost, each=True),
        price=alone.scarcity(below + move, smooth=True),
    )


def _capacity(alone: Alone) -> Values:
    return alone.capacity


def _changed(
    plan: Plan, level: Array, on_hand: Array, cost: Array, profit: Array | None, price: Array
) -> Plan:
    """The gap of an optimum is zero whatever the problem, so the bound moves with the cost."""
    order = level - on_hand
    changed = Plan(order, level, cost, profit, cost, plan.gap, plan.converged, price, plan.steps)
    return void_unless(~jnp.isnan(plan.gap), changed)
