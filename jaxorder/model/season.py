"""The cost of a season over a grid of scenarios, with products in priority order."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxorder.demand.base import positive_part
from jaxorder.demand.grid import Grid
from jaxorder.model.allocation import Cutoff, find_cutoff, reorders
from jaxorder.model.products import Products

Vector = Float[Array, " products"]
Prices = Float[Array, " scenarios"]
Scalar = Float[Array, ""]


class Units(NamedTuple):
    """What happens to each product once demand is known."""

    reordered: Array
    leftover: Array
    short: Array


class Season(eqx.Module):
    """Products in falling order of margin, their scenarios, and the capacity that they share."""

    products: Products
    grid: Grid
    capacity: Scalar

    @property
    def margin(self) -> Vector:
        """What a unit of capacity saves when it goes to each product."""
        return self.products.shortage_cost - self.products.late_cost

    @property
    def resolution(self) -> Scalar:
        """The weight of a typical scenario, which says how finely the grid can place an order."""
        return self.grid.average(self.grid.weights)

    def at(self, level: Vector) -> "Season":
        """The season with the scenarios that suit `level`. Drawn scenarios suit every level."""
        return self

    def cutoff(self, level: Vector) -> Cutoff:
        return find_cutoff(self.grid.values, level, self.capacity)

    def units(self, demand: Array, level: Vector, cutoff: Cutoff) -> Units:
        """The outcome of some scenarios, whose cutoffs are given as a column."""
        missing = positive_part(demand - level)
        reordered = jnp.where(self.products.reorderable, reorders(missing, cutoff), 0)
        return Units(reordered, jnp.where(demand > level, 0, level - demand), missing - reordered)

    def cost_terms(self, level: Vector, units: Units) -> tuple[Array, ...]:
        """Each product's spend on the first order, the reorder, leftovers and shortages."""
        products = self.products
        return (
            products.early_cost * (level - products.on_hand),
            products.late_cost * units.reordered,
            products.disposal_cost * units.leftover,
            products.shortage_cost * units.short,
        )

    def cost_and_size(self, level: Vector) -> tuple[Scalar, Scalar]:
        """The expected cost J, and the size of its terms, against which rounding is judged."""
        units = self.grid.mean(
            lambda demand, cutoff: self.units(demand, level, cutoff), self.cutoff(level)
        )
        terms = self.cost_terms(level, units)
        return jnp.sum(sum(terms)), jnp.sum(sum(map(jnp.abs, terms)))

    def cost(self, level: Vector) -> Scalar:
        return self.cost_and_size(level)[0]

    def scenario_costs(self, level: Vector, cutoff: Cutoff) -> Float[Array, " scenarios"]:
        """The total cost in each scenario."""

        def total(demand: Vector, cutoff: Cutoff) -> Scalar:
            return jnp.sum(sum(self.cost_terms(level, self.units(demand, level, cutoff))))

        return self.grid.map(total, cutoff)

    def prices(self, level: Vector) -> Prices:
        """What one more unit of capacity would save in each scenario."""
        return jnp.append(self.margin, 0)[self.cutoff(level).rank]

    def prices_near(self, level: Vector, anchor: Prices, stiffness: Scalar) -> Prices:
        """Prices at which the capacity used exceeds K by stiffness·(price − anchor).

        Unlike `prices` these move continuously, so they can come to rest between two margins.
        """
        margin = self.margin
        rank, left = find_cutoff(
            self.grid.values, level, self.capacity - stiffness * anchor, stiffness * margin
        )
        steps = jnp.concatenate([margin[:1], margin, jnp.zeros(1)])
        return jnp.clip(-left / stiffness, steps[rank + 1], steps[rank])

    def priced_costs(self, level: Vector, prices: Prices) -> Vector:
        """Each product's cost φ if it could buy any capacity at `prices`.

        Their sum, less K·E[prices], is at most J, and equals J at `self.prices(level)`.
        """
        products = self.products

        def cell(demand: Array, price: Array) -> Array:
            missing = jnp.minimum(products.shortage_cost, products.late_cost + price)
            return jnp.where(demand > level, missing, -products.disposal_cost) * (demand - level)

        return products.early_cost * (level - products.on_hand) + self.grid.mean(cell, prices)

    def slopes(self, level: Vector, prices: Prices) -> Vector:
        """The slope of each φ just above `level`. They separate, so one forward pass gives all."""
        along: Any = jnp.ones_like(level)
        return jax.jvp(lambda level: self.priced_costs(level, prices), (level,), (along,))[1]

    def price_slack(self, level: Vector, prices: Prices) -> Scalar:
        """By how much the priced cost falls short of J, summed so that nothing cancels."""
        margin = self.margin

        def slack(demand: Vector, best: Scalar, price: Scalar) -> Scalar:
            saving = jnp.minimum(margin, best) - jnp.minimum(margin, price)
            rent = jnp.where(best == price, 0, self.capacity * (best - price))
            return jnp.abs((saving * positive_part(demand - level)).sum() - rent)

        return self.grid.average(self.grid.map(slack, self.prices(level), prices))
