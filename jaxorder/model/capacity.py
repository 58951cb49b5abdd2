"""How products share the capacity of their factories."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxorder.arrays import xp
from jaxorder.demand.grid import Grid, by_slabs
from jaxorder.devices import on_each
from jaxorder.hardware import for_each, hardware
from jaxorder.problem.products import Products
from jaxorder.records import Record

Scalar = Float[Array, ""]
Vector = Float[Array, " products"]
PerFactory = Float[Array, " factories"]
Prices = Float[Array, "scenarios factories"]


class Capacity(Record):
    """Products, and the capacities that they share."""

    products: Products
    capacity: PerFactory

    @property
    def use(self) -> Any:
        """The capacity that a unit of each product takes."""
        return 1.0 if self.products.capacity_use is None else self.products.capacity_use

    @property
    def margin(self) -> Vector:
        """What a unit of capacity saves when it goes to each product."""
        saving = self.products.shortage_penalty - self.products.late_cost
        if self.products.capacity_use is None:
            return saving
        # Products that take no capacity come first, at no higher a price than the best of the rest.
        margin = saving / xp.where(self.use > 0, self.use, 1) * (self.use > 0)
        return xp.where((self.use == 0) & self.products.reorderable, margin.max(), margin)

    @property
    def members(self) -> Float[Array, "factories products"]:
        """1 where a product is made in a factory, and 0 elsewhere."""
        factory = 0 * self.margin if self.products.factory is None else self.products.factory
        return (factory == xp.arange(len(self.capacity))[:, None]).astype(factory.dtype)

    def rent(self, prices: Float[Array, "*batch factories"]) -> Array:
        """What the capacity for one unit of each product costs."""
        own = self.by_product(prices)
        return own if self.products.capacity_use is None else self.use * own

    def by_product(self, by_factory: Float[Array, "*batch factories"]) -> Array:
        """For each product, the entry of `by_factory` that belongs to its factory."""
        if self.products.factory is None or len(self.capacity) == 1:
            return by_factory
        return xp.take(by_factory, self.products.factory.astype(int), axis=-1, mode="clip")

    def by_factory(self, by_product: Float[Array, "*batch products"]) -> Array:
        """The sum over each factory's products."""
        if len(self.capacity) == 1:
            return by_product.sum(axis=-1, keepdims=True)
        return jnp.matmul(by_product, self.members.T, precision="highest")


class Sharing(Capacity):
    """Products in falling order of margin, their capacities, and the scenarios of demand."""

    grid: Grid

    def in_each_factory(self, search: Callable[..., Any], *by_factory: Array) -> Any:
        """Call `search(use, *values)` for each factory, with a `use` of 0 for others' products."""
        if len(self.capacity) == 1:
            found = search(self.products.capacity_use, *(each[..., 0] for each in by_factory))
            return jax.tree.map(lambda each: each[..., None], found)
        rows = (self.members * self.use, *(each.T for each in by_factory))
        return jax.tree.map(jnp.transpose, for_each(lambda row: search(*row), rows, self.grid.size))

    def response(self, stiffness: Vector, prices: Prices) -> Prices:
        """The capacity that products would free if its price rose from 0 to `prices`.

        A product frees `stiffness` for each unit of price, until the price reaches its margin.
        This linear model sets the length of the price steps in the primal-dual method.
        """

        def freed(prices: Prices) -> Prices:
            return self.by_factory(stiffness * jnp.minimum(self.by_product(prices), self.margin))

        slabs = partial(by_slabs, freed, max(1, hardware().piece // len(stiffness)))
        return on_each(slabs, self.grid.mesh)(prices)
