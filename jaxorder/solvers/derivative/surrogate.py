"""Functions whose derivatives are those of a plan. See `implicit` for how they are used."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxorder.checks import void_unless
from jaxorder.demand.base import Values
from jaxorder.demand.correlated import Correlated
from jaxorder.model.alone import Alone
from jaxorder.model.build import model_of
from jaxorder.model.recourse.signalled import Signalled
from jaxorder.problem.features import refuse_conflicts
from jaxorder.problem.limits import Shadow
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.derivative.newton import newton_step
from jaxorder.solvers.derivative.response import sampled_response, smooth_response
from jaxorder.solvers.derivative.signal_response import signalled_response
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.proof.certificate import Certificate
from jaxorder.solvers.search.roots import Crossing
from jaxorder.solvers.search.scaling import Scaling
from jaxorder.solvers.settings import Settings
from jaxorder.tangents import tangent_only

# Where the cost is flat the optimum is not unique. A curvature this small, as a share of the usual,
# then ties the level to mean demand.
_FLAT_SAMPLED, _FLAT_TOGETHER, _FLAT_EXACT = 1e-3, 1e-6, 1e-20


def portfolio_surrogate(
    problem: Problem, plan: Plan, optimum: tuple[Certificate, Scaling], settings: Settings
) -> Plan:
    """A `Plan` with the derivatives of `solve`, from one Newton step at the optimum."""
    refuse_conflicts({"derivatives", settings.sampling.method})
    sampling = replace(settings.sampling, whole=True)
    (ranking, model), (proof, scaling) = model_of(problem, sampling), optimum
    level, prices = proof.level, proof.prices
    if settings.sampling.quadrature:
        response = smooth_response(model, scaling, level)
        mean = ranking.sort(problem.demand.mean)
    elif isinstance(model.recourse, Signalled):
        response = signalled_response(model, scaling, level)
        mean = model.grid.average(model.grid.values)
    else:
        shuffle = None
        if isinstance(demand := problem.demand, Correlated):
            demand = eqx.tree_at(lambda each: each.law, demand, lax.stop_gradient(demand.law))
            sampling = sampling.over(ranking.index, ranking.count, demand.factors)
            shuffle = demand.take(ranking.index).draw(sampling).values
        response = sampled_response(model, scaling, level, prices, shuffle)
        mean = model.grid.average(model.grid.values)
    products, shadow = model.products, proof.shadow
    usual = scaling.curvature(lax.stop_gradient(model), proof.price)
    tie = jnp.maximum(_FLAT_SAMPLED * usual - response.diagonal, _FLAT_TOGETHER * response.diagonal)
    surcharge = shadow.surcharge(products)
    residual = response.residual + lax.stop_gradient(surcharge)
    held, bound = _bounds(products, level, residual)
    move, reprice = newton_step(
        push=tangent_only(response.slopes + surcharge - tie * mean),
        curvature=lambda move: response.curvature(move) + tie * move,
        diagonal=response.diagonal + tie,
        held=held,
        forced=bound,
        unused=lambda move: model.limits.unused(products, level + move - products.on_hand),
        binding=shadow.flat() > 0,
    )
    # The slope that is left at a bound or a kink is paid on the distance that it moves.
    cost = response.cost + (residual * jnp.where(held, bound, response.support)).sum()
    cost -= model.limits.rent(shadow, products, level - products.on_hand)
    cost -= (plan.capacity_price * tangent_only(problem.capacity)).sum()
    return _changed(
        plan,
        level=ranking.unsort(move),
        on_hand=problem.products.on_hand,
        cost=cost,
        profit=products.profit(mean, cost),
        price=(response.price + response.price_change(move)).reshape(problem.capacity.shape),
        shadow=shadow.like(reprice),
        capacity=problem.capacity,
    )


def _bounds(products: Products, level: Values, slope: Values) -> tuple[Bool[Array, "..."], Values]:
    """Which levels rest on a bound, and the change in that bound."""
    most = Quantities.of(products).most
    empty, full = level <= products.on_hand, level >= products.on_hand + most
    full &= ~empty | (slope < 0)  # a maximum of 0 binds only if more is wanted
    bound = tangent_only(products.on_hand + jnp.where(full, most, 0))
    return empty | full, jnp.where(empty | full, bound, 0)


def alone_surrogate(alone: Alone, plan: Plan, optimum: Crossing, _: object) -> Plan:
    """A `Plan` with the derivatives of `solve_each`, from one Newton step for each product."""
    fixed, (below, level, _) = lax.stop_gradient(alone), optimum
    products, law = fixed.products, fixed.law
    curvature = jax.jvp(fixed.smooth_slope, (below,), (jnp.ones_like(below),))[1]
    usual = (products.early_cost + products.disposal_cost) / jnp.where(law.sd > 0, law.sd, 1)
    tie = jnp.maximum(_FLAT_EXACT * usual - curvature, 0)
    push = tangent_only(alone.smooth_slope(below) - tie * (alone.law.mean - alone.finite_capacity))
    sides = jnp.stack([below, level])
    left, right = jnp.subtract(*fixed.loss_and_gain(sides))
    held, bound = _bounds(alone.products, level, right)
    move = jnp.where(held, bound, -push / (curvature + tie))

    # At a kink, the mix of the two sides in which their slopes cancel moves as the kink does.
    share = jnp.clip(jnp.where(right > left, right / (right - left), 0), 0, 1)
    costs = jnp.asarray(sum(eqx.tree_at(_capacity, alone, fixed.capacity).cost_terms(sides)))
    cost = share * costs[0] + (1 - share) * costs[1] + (right - share * (right - left)) * move
    cost -= plan.capacity_price / fixed.yield_of_capacity * tangent_only(alone.capacity)
    return _changed(
        plan,
        level=move,
        on_hand=alone.products.on_hand,
        cost=cost,
        profit=alone.products.profit(alone.law.mean, cost, each=True),
        price=alone.scarcity(below + move, smooth=True) * alone.yield_of_capacity,
        shadow=Shadow(),
        capacity=jnp.broadcast_to(alone.offered, alone.shape),
    )


def _capacity(alone: Alone) -> Values:
    return alone.capacity


def _changed(
    plan: Plan,
    level: Array,
    on_hand: Array,
    cost: Array,
    profit: Array | None,
    price: Array,
    shadow: Shadow,
    capacity: Array,
) -> Plan:
    """`plan` with these fields. An optimum's gap is always 0, so the bound moves with the cost."""
    changed = replace(
        plan,
        order=level - on_hand,
        level=level,
        expected_cost=cost,
        expected_profit=profit,
        lower_bound=cost,
        capacity_price=price,
        budget_price=shadow.budget,
        min_total_price=shadow.min_total,
        group_budget_price=shadow.group_budget,
        objective=cost,
        capacity=capacity,
    )
    return void_unless(~jnp.isnan(plan.gap), changed)
