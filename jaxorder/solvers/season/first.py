"""What is decided before the season, and within which limits: the first order, and a booking."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxorder.arrays import xp
from jaxorder.model.capacity import Capacity, Scalar, Vector
from jaxorder.problem.limits import Limits
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.season.ration import Limit, fill_within, fit_to_limit, priced_at, spendable
from jaxorder.solvers.season.task import Capacities, Task

_DITHERS = 4  # orders tried between two accepted ones
_MARGIN = 1e-5  # by which a minimum total is exceeded, so that no way of adding up falls short
_SUBSIDIES = 1e-2, 1e5  # the range in which a subsidy is looked for, in costs of a leftover
_REPAIRS = 12  # tries to reach a minimum total that rounding within the budgets has missed


class Projected(NamedTuple):
    """Orders that keep the limits, and the prices that made them.

    Attributes:
        rent: What the budgets charge for a unit of each product, less the `subsidy`.
        subsidy: What the minimum total pays for a unit.
    """

    order: Vector
    rent: Vector
    subsidy: Scalar


class FirstOrder(NamedTuple):
    """The bounds on the first order, and a typical distance between good ones and bad ones.

    `limits` are what is left of the budgets and the minimum total once the least is bought.
    """

    products: Products
    least: Vector
    most: Vector
    limits: Limits
    scale: Vector

    @property
    def give(self) -> Vector:
        """About how many units an order falls by, if its unit cost rises by 1."""
        return self.scale / (self.products.early_cost + self.products.disposal_cost)

    def narrowed(self, least: Vector, most: Vector) -> "FirstOrder":
        """The same limits, within closer bounds."""
        limits = self.limits.less(self.products, least - self.least)
        return self._replace(least=least, most=most, limits=limits)

    def within(self, target: Vector) -> Projected:
        """The nearest orders to a target that keep the limits."""
        target, subsidy = target - self.least, jnp.zeros(())
        if self.limits.min_total is None:
            found, rent = self._within_budgets(target)
        else:
            # Ordering at least a total is the same as leaving out at most minus that total.
            def left_out(target: Vector, subsidy: Any) -> Vector:
                return -self._within_budgets(target + self.give * subsidy)[0]

            stake = lax.stop_gradient(self.scale / self.give)
            prices = _SUBSIDIES[1] * stake.max(), _SUBSIDIES[0] * stake.min()
            room = -self.limits.min_total[None] * (1 + _MARGIN)
            found, (subsidy,) = fit_to_limit(Limit(self._units, room, *prices), left_out, target)
            found, rent = -found, self._within_budgets(target + self.give * subsidy)[1] - subsidy
        found = jnp.where(self.least + found > self.most, self.most, self.least + found)
        return Projected(found, rent, subsidy)

    def beside(self, order: Vector) -> tuple[Vector, Vector]:
        """The accepted order at or below `order`, and the next above that, within the bounds."""
        quantities = Quantities.of(self.products)
        below = xp.clip(quantities.below(order), self.least, self.most)
        return below, xp.clip(quantities.above(below), self.least, self.most)

    def tried(self, order: Vector, number: Any) -> Vector:
        """An order between the accepted ones `beside` it, by the `number` of a training batch.

        Over the batches these lie evenly along the step, so their mean slope is what the whole step
        costs. That drives training to its cheaper end. Products take turns, so that totals hold.
        With a negative number, the order itself is tried.
        """
        if not self.products.discrete:
            return order
        below, above = self.beside(order)
        share = ((number + jnp.arange(len(order))) % _DITHERS + 0.5) / _DITHERS
        return jnp.where((above > below) & (number >= 0), below + share * (above - below), order)

    def rounded(self, order: Vector, slope: Vector) -> Vector:
        """Accepted orders `beside` these that keep the limits, given the mean `slope` between."""
        found = self._rounded(order, slope)
        if (total := self.limits.min_total) is None:
            return found

        # The budgets refused a step that the total needs. Asking for more units moves the order
        # towards cheaper products, which makes room for it.
        def repair(now: tuple[Array, Scalar, Vector]) -> tuple[Array, Scalar, Vector]:
            tries, extra, found = now
            extra = 1.5 * extra + total - (found - self.least).sum()
            limits = Limits(self.limits.budget, total + extra, self.limits.group_budget)
            moved = self._replace(limits=limits).within(order).order
            return tries + 1, extra, self._rounded(moved, slope)

        def unmet(now: tuple[Array, Scalar, Vector]) -> Any:
            return (now[0] < _REPAIRS) & ~self.reaches_total(now[2])

        return lax.while_loop(unmet, repair, (jnp.zeros((), int), 0 * total, found))[2]

    def reaches_total(self, order: Vector) -> Bool[Array, ""]:
        """Whether an order keeps any minimum total."""
        if (total := self.limits.min_total) is None:
            return xp.asarray(True)
        return (order - self.least).sum() >= total * (1 - (not self.products.discrete) * _MARGIN)

    def _rounded(self, order: Vector, slope: Vector) -> Vector:
        below, above = (each - self.least for each in self.beside(order))
        gain = jnp.maximum(-slope, 0) / (abs(self.products.off_season_cost) + 1e-30)
        merit = 0.5 * gain / (1 + gain)
        if (total := self.limits.min_total) is not None:
            # The steps that the total needs come first. They are those that `order` is furthest up.
            step = above - below
            share = jnp.clip((order - self.least - below) / jnp.where(step > 0, step, 1), 0, 1)
            spare = Limit(self._units, (above.sum() - total)[None], None, None)
            needed = fill_within([spare], 0 * step, step, 1.01 - share) < step
            merit = jnp.where(needed, 0.5 + 0.49 * share, merit)
        budgets = [Limit(shared, room, None, None) for shared, room in self._budgets()]
        up = fill_within(budgets, below, above, merit) > below if budgets else merit > 0
        below, above = self.beside(order)
        return jnp.where(up, above, jnp.where(above > below, below, order))

    def _within_budgets(self, target: Vector) -> tuple[Vector, Vector]:
        """The orders above the least, and the rent of the budgets."""

        def order(inputs: tuple[Vector, Vector], rent: Any) -> Vector:
            # Not `clip`, whose slope on a bound is a half.
            net, most = inputs[0] - self.give * rent, inputs[1]
            return jnp.where(net < 0, 0, jnp.where(net > most, most, net))

        found, rent = order((target, self.most - self.least), 0), jnp.zeros_like(target)
        for shared, room in self._budgets():  # a product pays the higher of their prices
            ceilings = jnp.where(shared.use > 0, target / (self.give * shared.use), 0)
            found, price = fit_to_limit(Limit.of(shared, room, ceilings), order, (target, found))
            rent = jnp.maximum(rent, shared.rent(price))
        return found, rent

    def _budgets(self) -> list[tuple[Capacity, Array]]:
        products, limits, cost = self.products, self.limits, self.products.off_season_cost
        return [
            (priced_at(products, cost, group, each.size), spendable(each.ravel(), products, cost))
            for group, each in ((products.group, limits.group_budget), (None, limits.budget))
            if each is not None
        ]

    @property
    def _units(self) -> Capacity:
        return priced_at(self.products, None)


class Booking(NamedTuple):
    """What a unit of capacity costs, the least and the most to book, and a typical amount.

    Attributes:
        step: What every order takes a multiple of, or 0 if there is no such amount.
    """

    cost: Capacities
    least: Capacities
    most: Capacities
    step: Float[Array, " factories"]
    scale: Float[Array, " factories"]

    @classmethod
    def of(cls, task: Task, scale: Vector) -> "Booking":
        """Under packs or minimums, a review that is booked at all has room for some order."""
        assert task.fee is not None
        products, quantities = task.products, Quantities.of(task.products)
        shared = Capacity(products, xp.zeros(task.fee.shape[1]))
        takes = shared.members * shared.use * task.real

        def smallest(units: Any) -> Any:
            return xp.where(takes > 0, takes * units, np.inf).min(axis=-1)

        step = 0 * shared.capacity
        if quantities.pack is not None:
            for unit in (step + 1, xp.minimum(smallest(quantities.pack), 1e30)):
                divides = (takes * quantities.pack % unit[:, None] == 0).all(axis=-1)
                step = xp.where(divides, unit, step)
        least, most = 0 * task.fee, task.capacity
        if task.large_steps:
            reviews = xp.asarray(task.calendar.reviews)[:, None, None]
            can_order = task.calendar.in_time(reviews) & products.reorderable
            least = smallest(xp.where(can_order, quantities.above(0 * scale) + 1e-30, np.inf))
            least, most = xp.where(least <= most, least, 0), xp.where(least <= most, most, 0)
        return cls(task.fee, least, most, step, (takes * scale).sum(axis=1) / 2 + 1e-9)

    def rounded(self, capacity: Capacities) -> Capacities:
        """The nearest booking that orders can use in full."""
        step = xp.where(self.step > 0, self.step, 1)
        whole = step * xp.minimum(xp.round(capacity / step), xp.floor(self.most / step))
        return xp.clip(xp.where(self.step > 0, whole, capacity), self.least, self.most)
