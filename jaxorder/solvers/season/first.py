"""What is decided before the season, and within which limits: the first order, and a booking."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxorder.model.capacity import Capacity, Vector
from jaxorder.problem.limits import Limits
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.season.ration import fit_to_capacity, round_within
from jaxorder.solvers.season.task import Capacities


class Booking(NamedTuple):
    """What a unit of capacity costs, the most on offer, and a typical amount."""

    cost: Capacities
    most: Capacities
    scale: Float[Array, " factories"]


class FirstOrder(NamedTuple):
    """The bounds on the first order, and a typical distance between good ones and bad ones.

    `limits` are what is left of the budgets once the least is bought.
    """

    least: Vector
    most: Vector
    limits: Limits
    scale: Vector

    def within(self, products: Products, target: Vector) -> tuple[Vector, Vector]:
        """The nearest orders that keep the limits, and the nearest targets that give them."""
        give = self.scale / (products.early_cost + products.disposal_cost)

        def order(inputs: tuple[Vector, Vector], rent: Any) -> Vector:
            # Not `clip`, whose slope on a bound is a half.
            net, most = inputs[0] - give * rent, inputs[1]
            return jnp.where(net < 0, 0, jnp.where(net > most, most, net))

        target, rent = target - self.least, jnp.zeros(())
        found = order((target, self.most - self.least), 0)
        for money in self._budgets(products):  # a product pays the higher of their prices
            limits = jnp.where(money.use > 0, target / (give * money.use), 0)
            found, price = fit_to_capacity(money, order, (target, found), limits)
            rent = jnp.maximum(rent, money.rent(price))
        found = jnp.where(self.least + found > self.most, self.most, self.least + found)
        return found, found + give * rent

    def rounded(self, products: Products, order: Vector, merit: Vector) -> Vector:
        """The accepted orders above `order` that have most `merit` and fit, or else those below."""
        below, above = jnp.clip(
            jnp.stack(Quantities.of(products).around(order)), self.least, self.most
        )
        up = merit > 0
        for money in self._budgets(products):
            ends = below - self.least, above - self.least
            up &= round_within(money, *ends, merit * up) > ends[0]
        return jnp.where(up, above, below)

    def _budgets(self, products: Products) -> list[Capacity]:
        """A budget is a capacity, of which each unit takes its cost. A group is then a factory."""
        cost, limits = products.off_season_cost, self.limits
        return [
            Capacity(products._replace(capacity_use=cost, factory=group), budget.reshape(-1))
            for group, budget in ((products.group, limits.group_budget), (None, limits.budget))
            if budget is not None
        ]
