"""The cost of a season over a grid of scenarios, with products in priority order."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxorder.demand.base import positive_part
from jaxorder.demand.grid import Grid
from jaxorder.model.allocation import Cutoff, find_cutoff, reorders
from jaxorder.model.limits import Limits
from jaxorder.model.products import Products

Vector = Float[Array, " products"]
Prices = Float[Array, "scenarios factories"]
PerFactory = Float[Array, " factories"]
Scalar = Float[Array, ""]


class Units(NamedTuple):
    """What happens to each product once demand is known."""

    reordered: Array
    leftover: Array
    short: Array


class Season(eqx.Module):
    """Products in falling order of margin, their scenarios, and the capacities that they share."""

    products: Products
    grid: Grid
    capacity: PerFactory
    limits: Limits

    @property
    def use(self) -> Any:
        """The capacity that a unit of each product takes."""
        return 1.0 if self.products.capacity_use is None else self.products.capacity_use

    @property
    def margin(self) -> Vector:
        """What a unit of capacity saves when it goes to each product."""
        saving = self.products.shortage_cost - self.products.late_cost
        if self.products.capacity_use is None:
            return saving
        # Products that take no capacity come first, at no higher a price than the best of the rest.
        margin = saving / jnp.where(self.use > 0, self.use, 1) * (self.use > 0)
        return jnp.where((self.use == 0) & self.products.reorderable, margin.max(), margin)

    @property
    def members(self) -> Float[Array, "factories products"]:
        """1 where a product is made in a factory, and 0 elsewhere."""
        factory = 0 * self.margin if self.products.factory is None else self.products.factory
        return (jnp.arange(len(self.capacity))[:, None] == factory).astype(factory.dtype)

    def by_product(self, by_factory: Float[Array, "*batch factories"]) -> Array:
        """Each product's own factory's value."""
        if self.products.factory is None or len(self.capacity) == 1:
            return by_factory
        return jnp.take(by_factory, self.products.factory.astype(int), axis=-1, mode="clip")

    def by_factory(self, by_product: Float[Array, "*batch products"]) -> Array:
        """The sum over each factory's products."""
        if len(self.capacity) == 1:
            return by_product.sum(axis=-1, keepdims=True)
        return jnp.matmul(by_product, self.members.T, precision="highest")

    def in_each_factory(self, search: Callable[..., Any], *by_factory: Array) -> Any:
        """`search(use, *values)`, where `use` counts one factory's products alone."""
        if len(self.capacity) == 1:
            found = search(self.products.capacity_use, *(each[..., 0] for each in by_factory))
            return jax.tree.map(lambda each: each[..., None], found)
        rows = (self.members * self.use, *(each.T for each in by_factory))
        return jax.tree.map(jnp.transpose, lax.map(lambda row: search(*row), rows))

    def missing_cost(self, prices: Float[Array, "*batch factories"]) -> Array:
        """What a unit that is missing costs, if any capacity can be bought at `prices`."""
        reorder = self.products.late_cost + self.use * self.by_product(prices)
        return jnp.minimum(self.products.shortage_cost, reorder)

    @property
    def resolution(self) -> Scalar:
        """The weight of a typical scenario, which says how finely the grid can place an order."""
        return self.grid.average(self.grid.weights)

    @property
    def cells(self) -> Grid:
        """What is known of each product in each scenario, which is what `units` takes."""
        return self.grid

    @property
    def highest_demand(self) -> Vector | None:
        """Where demand can exceed all that `grid` shows: how high it can go."""
        return None

    def thinned(self, stride: int) -> "Season":
        return eqx.tree_at(lambda season: season.grid, self, self.grid.every(stride))

    def at(self, level: Vector) -> "Season":
        """The season with the scenarios that suit `level`. Drawn scenarios suit every level."""
        return self

    def cutoff(self, level: Vector) -> Any:
        """How each scenario's capacity is shared out, in the form that `units` takes."""
        return self.in_each_factory(
            lambda use, capacity: find_cutoff(self.grid.values, level, capacity, use), self.capacity
        )

    def units(self, demand: Array, level: Vector, cutoff: Any) -> Units:
        """The outcome of some scenarios."""
        missing, (rank, left) = positive_part(demand - level), map(self.by_product, cutoff)
        cutoff = Cutoff(rank, left / jnp.where(self.use > 0, self.use, 1))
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

    def cost_and_size_at(
        self, level: Vector, prices: Prices, slack: Scalar
    ) -> tuple[Scalar, Scalar]:
        """The same, from `prices` and their `price_slack`, which spares the search for cutoffs."""

        def cell(demand: Array, price: Array) -> tuple[Array, Array]:
            short = positive_part(demand - level)
            return short - (demand - level), self.missing_cost(price) * short

        products, (leftover, missing) = self.products, self.grid.mean(cell, prices)
        terms = (
            products.early_cost * (level - products.on_hand),
            products.disposal_cost * leftover,
            missing,
        )
        price = self.grid.average(prices)
        rebate = jnp.where(price > 0, price * self.capacity, 0).sum()
        return jnp.sum(sum(terms)) - rebate + slack, jnp.sum(sum(map(jnp.abs, terms)))

    def cost(self, level: Vector) -> Scalar:
        return self.cost_and_size(level)[0]

    def scenario_costs(self, level: Vector, cutoff: Cutoff) -> Float[Array, " scenarios"]:
        """The total cost in each scenario."""

        def total(demand: Vector, cutoff: Cutoff) -> Scalar:
            return jnp.sum(sum(self.cost_terms(level, self.units(demand, level, cutoff))))

        return self.cells.map(total, cutoff)

    def prices(self, level: Vector) -> Prices:
        """What one more unit of capacity would save in each scenario."""
        return jnp.append(self.margin, 0)[self.cutoff(level).rank]

    def prices_near(self, level: Vector, anchor: Prices, stiffness: PerFactory) -> Prices:
        """Prices at which the capacity used exceeds K by stiffness·(price − anchor).

        Unlike `prices` these move continuously, so they can come to rest between two margins.
        """
        margin = self.margin

        def search(use: Vector | None, room: Array, stiffness: Scalar) -> Cutoff:
            return find_cutoff(self.grid.values, level, room, use, stiffness * margin)

        rank, left = self.in_each_factory(search, self.capacity - stiffness * anchor, stiffness)
        steps = jnp.concatenate([margin[:1], margin, jnp.zeros(1)])
        return jnp.clip(-left / stiffness, steps[rank + 1], steps[rank])

    def priced_costs(self, level: Vector, prices: Prices) -> Vector:
        """Each product's cost φ if it could buy any capacity at `prices`.

        Their sum, less K·E[prices], is at most J, and equals J at `self.prices(level)`.
        """
        later = self.grid.mean(lambda demand, price: self._mismatch(demand, level, price), prices)
        return self.products.early_cost * (level - self.products.on_hand) + later

    def priced_change(self, level: Vector, other: Vector, prices: Prices) -> Vector:
        """φ(other) − φ(level), subtracted scenario by scenario so that little is lost."""

        def cell(demand: Array, price: Array) -> Array:
            return self._mismatch(demand, other, price) - self._mismatch(demand, level, price)

        return self.products.early_cost * (other - level) + self.grid.mean(cell, prices)

    def _mismatch(self, demand: Array, level: Vector, price: Array) -> Array:
        rate = jnp.where(demand > level, self.missing_cost(price), -self.products.disposal_cost)
        return rate * (demand - level)

    def slopes(self, level: Vector, prices: Prices) -> Vector:
        """The slope of each φ just above `level`. They separate, so one forward pass gives all."""
        along: Any = jnp.ones_like(level)
        return jax.jvp(lambda level: self.priced_costs(level, prices), (level,), (along,))[1]

    def price_slack(self, level: Vector, prices: Prices) -> Scalar:
        """By how much the priced cost falls short of J, summed so that nothing cancels."""
        margin = self.margin

        def slack(demand: Vector, best: PerFactory, price: PerFactory) -> Scalar:
            high, low = (jnp.minimum(margin, self.by_product(each)) for each in (best, price))
            saving = self.by_factory((high - low) * self.use * positive_part(demand - level))
            rent = jnp.where(best == price, 0, self.capacity * (best - price))
            return jnp.abs(saving - rent).sum()

        return self.grid.average(self.grid.map(slack, self.prices(level), prices))
