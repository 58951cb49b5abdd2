"""Section 4 of the paper: each product with a capacity of its own, solved without sampling."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jaxorder.arrays import is_eager
from jaxorder.checks import Numbers, common_shape, void_unless
from jaxorder.compiled import compiled, staged
from jaxorder.demand.base import Demand, Values
from jaxorder.devices import everywhere, in_a_line, run_on, split
from jaxorder.labels import checks_labels
from jaxorder.model.alone import Alone
from jaxorder.padding import filled_up
from jaxorder.problem.commitment import Commitment, without_promises
from jaxorder.problem.problem import check_types
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.records import Record, static
from jaxorder.solvers.committed import with_commitment
from jaxorder.solvers.derivative.implicit import implicitly
from jaxorder.solvers.derivative.surrogate import alone_surrogate
from jaxorder.solvers.plan import TOLERANCE, Plan
from jaxorder.solvers.proof.certificate import gap_divisor, rounding_error
from jaxorder.solvers.search.roots import Crossing, first_crossing

_MANY = 2**16  # products, above which it pays to compile a fully optimised program for the shape
_LOGISTIC_SCALE = 1.1  # 2√3/π: a logistic quantile is mean + this·sd·log(√odds)
_CAPACITY_SHARE = 0.7  # the first guess lowers the newsvendor's level by this share of capacity
_TIE = 16  # units in the last place within which two sums of probabilities count as equal


@checks_labels
def solve_each(
    products: Products,
    demand: Demand,
    capacity: Numbers,
    *,
    information: Numbers | None = None,
    mesh: Mesh | None = None,
) -> Plan:
    """The exact best order for each product, when each has a capacity of its own.

    Everything broadcasts, and every field of the plan is per product. Dependence between products
    plays no part, and nor does a `factory`. Where several levels are equally good, the smallest is
    returned. `information` is as in `solve`, and a `mesh` shares out the longest axis.

    Example:
        >>> import jaxorder as jo
        >>> product, demand = jo.Products(10, 12, 30), jo.Normal(mean=100, sd=30)
        >>> plan = jo.solve_each(product, demand, capacity=[0, 40])
        >>> plan.order.round().tolist()
        [113.0, 91.0]
    """
    check_types(products, demand)
    alone = Alone.of(without_promises(products), demand, capacity, information)
    shape = common_shape({"products": products.shape, "the rest": alone.shape})
    if commitment := Commitment.of(products, demand, shape):
        alone = replace(alone, products=commitment.remaining(alone.products))
    mesh = in_a_line(mesh)
    many = np.prod(alone.shape) > _MANY
    plan = run_on(mesh, _solve_many if many else _solve_alone, alone, _Devices(mesh))
    return with_commitment(plan, commitment, products, each=True)


class _Devices(Record):
    mesh: Mesh | None = static()


def solve_alone(alone: Alone) -> Plan:
    return _solve_alone(alone, _Devices(None))


def _best_level(alone: Alone, mesh: Mesh | None) -> Crossing:
    """The smallest level, not below the stock, at which the slope is no longer negative."""
    low, high, guess, floor = (
        jnp.broadcast_to(each, alone.shape) for each in (*_bracket(alone), alone.products.on_hand)
    )
    low, high, guess = (
        split(each, mesh, int(np.argmax(low.shape or 0))) for each in (low, high, guess)
    )
    tie = _TIE * jnp.finfo(low.dtype).eps

    # The slope is loss − gain. This has the same sign, but does not flatten out in the tails.
    def log_ratio(level: Values) -> Values:
        loss, gain = alone.loss_and_gain(level)
        return jnp.where(gain == 0, loss > 0, jnp.log(loss / gain) + tie)

    smooth = not alone.law.discrete
    below, above, steps = first_crossing(log_ratio, low, high, guess, floor, smooth)
    ceiling = floor + Quantities.of(alone.products).most
    return Crossing(jnp.clip(below, floor, ceiling), jnp.clip(above, floor, ceiling), steps)


def _bracket(alone: Alone) -> tuple[Values, Values, Values]:
    """Levels below and above the best, by the paper's (24) and Cantelli's bound, and a guess."""
    products, mean, sd = alone.products, alone.law.mean, alone.law.sd
    over = products.early_cost + products.disposal_cost
    under = products.shortage_cost - products.early_cost
    premium = products.late_cost - products.early_cost
    root_odds, late_root_odds = jnp.sqrt(under / over), jnp.sqrt(premium / over)
    least = jnp.minimum(products.on_hand, 0)
    allowance = 1e-3 * (jnp.abs(mean) + sd)
    high = jnp.where(under > 0, mean + sd * root_odds + allowance, least)
    low = jnp.maximum(
        mean - sd / root_odds - alone.capacity,
        jnp.where(premium > 0, mean - sd / late_root_odds, least - allowance),
    )
    guess = jnp.maximum(
        mean + _LOGISTIC_SCALE * sd * jnp.log(root_odds) - _CAPACITY_SHARE * alone.capacity,
        jnp.where(premium > 0, mean + _LOGISTIC_SCALE * sd * jnp.log(late_root_odds), least),
    )
    return jnp.where(under > 0, low - allowance, least), high, jnp.where(under > 0, guess, least)


def _solve(alone: Alone, devices: _Devices) -> tuple[Plan, Crossing]:
    products = alone.products
    below, level, steps = crossing = _best_level(alone, devices.mesh)
    quantities = Quantities.of(products)
    order = quantities.order(level, products.on_hand)
    if products.discrete:
        # The cost is convex, so the best accepted order is a neighbour of the unrestricted one.
        less, more = sides = jnp.stack(quantities.around(order))
        costs = jnp.asarray(sum(alone.cost_terms(products.on_hand + sides)))
        order = jnp.where(costs[1] < costs[0], more, less)
        below = level = products.on_hand + order
    terms = alone.cost_terms(level)
    cost, size = jnp.asarray(sum(terms)), jnp.asarray(sum(map(jnp.abs, terms)))
    # The slope is at most p + h in size, and changes sign within the bracket.
    steepest = jnp.maximum(products.shortage_cost, products.early_cost) + products.disposal_cost
    unresolved = jnp.where(jnp.nextafter(below, jnp.inf) < level, level - below, 0)
    excess = steepest * unresolved + rounding_error(size)
    # Bad input makes the gap NaN, and the gap then voids every field. XLA stores the result of a
    # division, whereas it would recompute a plain validity test for each field.
    gap = excess / void_unless(alone.valid() & jnp.isfinite(cost), gap_divisor(cost, size))
    # At a kink, more capacity also lets the order fall, which saves the slope just below it.
    leftover = alone.surplus(below)
    saving = jnp.where(
        level > products.on_hand, products.early_cost - products.late_cost + leftover, 0
    )
    scarcity = alone.scarcity(level)
    plan = Plan(
        order=order,
        level=level,
        expected_cost=cost,
        expected_profit=products.profit(alone.law.mean, cost, each=True),
        lower_bound=cost - excess,
        gap=gap,
        converged=gap <= TOLERANCE,
        capacity_price=jnp.where(below < level, jnp.maximum(scarcity, saving), scarcity)
        * alone.yield_of_capacity,
        steps=steps,
        objective=cost,
        capacity=jnp.broadcast_to(alone.offered, alone.shape),
        loose=jnp.zeros(alone.shape, bool),
        bound="law",
    )
    return everywhere(void_unless(~jnp.isnan(gap), plan), devices.mesh), crossing


def _solve_padded(alone: Alone, devices: _Devices) -> tuple[Plan, Any]:
    """Solve, padding a concrete list of products so that many lengths share compiled code."""
    if not is_eager():
        return _solve(alone, devices)
    if len(alone.shape) != 1:
        return _solve_compiled(alone, devices), None
    (count,) = alone.shape
    plan = _solve_compiled(alone.take(filled_up(count)), devices)
    return jax.tree.map(lambda field: np.asarray(field)[:count], plan), None


@compiled
def _solve_compiled(alone: Alone, devices: _Devices) -> Plan:
    return _solve(alone, devices)[0]


_solve_alone = staged(implicitly(_solve_padded, alone_surrogate))
_solve_many = jax.jit(_solve_alone)
