"""Section 4 of the paper: each product with a capacity of its own, solved without sampling."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxorder.checks import (
    Numbers,
    Shape,
    as_floats,
    common_shape,
    enforce,
    holds,
    on_host,
    void_unless,
)
from jaxorder.demand.base import Demand, Law, Values
from jaxorder.model.portfolio import capacity_requirements, check_types
from jaxorder.model.products import Products
from jaxorder.solvers.certificate import gap_divisor, rounding_error
from jaxorder.solvers.plan import TOLERANCE, Plan
from jaxorder.solvers.roots import Crossing, first_crossing

_TIE = 16  # units in the last place within which two sums of probabilities count as equal


class Alone(eqx.Module):
    """Products that share nothing. The fields broadcast against each other."""

    products: Products
    law: Law
    capacity: Values

    @classmethod
    def of(cls, products: Products, demand: Demand, capacity: Numbers) -> "Alone":
        check_types(products, demand)
        alone = cls(products, demand.marginal, as_floats("capacity", capacity))
        _ = alone.shape
        enforce(capacity_requirements(on_host(alone.capacity)))
        return alone

    @property
    def shape(self) -> Shape:
        shapes = {"products": self.products.shape, "demand": self.law.shape}
        return common_shape({**shapes, "capacity": self.capacity.shape})

    def valid(self) -> Bool[Array, "..."]:
        return (
            holds(self.products.requirements(), each=True)
            & holds(self.law.requirements(), each=True)
            & holds(capacity_requirements(self.capacity), each=True)
        )

    def cost_terms(self, level: Values) -> tuple[Values, ...]:
        """The terms of (3): the first order, the reorder, leftovers and shortages."""
        products, law = self.products, self.law
        missing = law.expected_shortage(level)
        short = jnp.where(self._unlimited, 0, law.expected_shortage(self._reach(level)))
        return (
            products.early_cost * (level - products.on_hand),
            products.late_cost * (missing - short),
            products.disposal_cost * (level - law.mean + missing),
            products.shortage_cost * short,
        )

    def loss_and_gain(self, level: Values) -> tuple[Values, Values]:
        """What one more unit costs and saves. Their difference is the slope (7).

        Each is a sum of terms that are not negative, so both are precise far into the tails.
        """
        products = self.products
        premium = products.late_cost - products.early_cost
        leftover = (products.late_cost + products.disposal_cost) * self.law.cdf(level)
        return jnp.maximum(-premium, 0) + leftover, jnp.maximum(premium, 0) + self.scarcity(level)

    def scarcity(self, level: Values) -> Values:
        """The margin times the probability that capacity runs out."""
        margin = self.products.shortage_cost - self.products.late_cost
        return jnp.where(self._unlimited, 0, margin * self.law.survival(self._reach(level)))

    def best_level(self) -> Crossing:
        """The smallest level, not below the stock, at which the slope is no longer negative."""
        low, high, guess, floor = (
            jnp.broadcast_to(each, self.shape) for each in (*self._bracket(), self.products.on_hand)
        )
        tie = _TIE * jnp.finfo(low.dtype).eps

        def log_ratio(level: Values) -> Values:
            loss, gain = self.loss_and_gain(level)
            ratio = jnp.log(loss / gain)
            return jnp.where((gain == 0) | (ratio < 0) & (ratio > -tie), jnp.abs(loss > 0), ratio)

        below, above, steps = first_crossing(log_ratio, low, high, guess, floor)
        return Crossing(jnp.maximum(below, floor), jnp.maximum(above, floor), steps)

    def _bracket(self) -> tuple[Values, Values, Values]:
        """Levels on either side of the best, by (24) and Cantelli's inequality, and a guess."""
        products, mean, sd = self.products, self.law.mean, self.law.sd
        over = products.early_cost + products.disposal_cost
        under = products.shortage_cost - products.early_cost
        premium = products.late_cost - products.early_cost
        root_odds, late_root_odds = jnp.sqrt(under / over), jnp.sqrt(premium / over)
        allowance = 1e-3 * (jnp.abs(mean) + sd)
        high = jnp.where(under > 0, mean + sd * root_odds + allowance, 0)
        low = jnp.maximum(
            mean - sd / root_odds - self.capacity,
            jnp.where(premium > 0, mean - sd / late_root_odds, -allowance),
        )
        guess = jnp.maximum(
            mean + 1.1 * sd * jnp.log(root_odds) - 0.7 * self.capacity,
            jnp.where(premium > 0, mean + 1.1 * sd * jnp.log(late_root_odds), 0),
        )
        return jnp.where(under > 0, low - allowance, 0), high, jnp.where(under > 0, guess, 0)

    @property
    def _unlimited(self) -> Bool[Array, "..."]:
        return jnp.isinf(self.capacity)

    def _reach(self, level: Values) -> Values:
        return level + jnp.where(self._unlimited, 0, self.capacity)


def solve_each(products: Products, demand: Demand, capacity: Numbers) -> Plan:
    """The exact best order for each product, when each has a capacity of its own.

    Everything broadcasts, and every field of the plan is per product. Dependence between products
    plays no part. Where several levels are equally good, the smallest is returned.
    """
    return solve_alone(Alone.of(products, demand, capacity))


@jax.jit
def solve_alone(alone: Alone) -> Plan:
    products = alone.products
    below, level, steps = alone.best_level()
    terms = alone.cost_terms(level)
    cost, size = jnp.asarray(sum(terms)), jnp.asarray(sum(map(jnp.abs, terms)))
    # The slope is at most p + h in size, and changes sign within the bracket.
    steepest = jnp.maximum(products.shortage_cost, products.early_cost) + products.disposal_cost
    unresolved = jnp.where(jnp.nextafter(below, jnp.inf) < level, level - below, 0)
    excess = steepest * unresolved + rounding_error(size)
    gap = excess / gap_divisor(cost, size)
    # At a kink, more capacity also lets the order fall, which saves the slope just below it.
    leftover = (products.late_cost + products.disposal_cost) * alone.law.cdf(below)
    saving = jnp.where(
        level > products.on_hand, products.early_cost - products.late_cost + leftover, 0
    )
    scarcity = alone.scarcity(level)
    plan = Plan(
        order=level - products.on_hand,
        level=level,
        expected_cost=cost,
        expected_profit=products.profit(alone.law.mean, cost, each=True),
        lower_bound=cost - excess,
        gap=gap,
        converged=gap <= TOLERANCE,
        capacity_price=jnp.where(below < level, jnp.maximum(scarcity, saving), scarcity),
        steps=steps,
    )
    return void_unless(alone.valid() & jnp.isfinite(cost), plan)
