"""How each scenario's price of capacity moves with demand, averaged over a window of capacities."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxorder.demand.kernel import Kernel
from jaxorder.model.capacity import Prices, Scalar, Vector
from jaxorder.model.objectives.expected import Model
from jaxorder.model.recourse.known import find_cutoff
from jaxorder.tangents import tangent_only

Matrix = Float[Array, "scenarios products"]

_WIDTH = 2.4  # in sd of the capacity used, times the fourth root of a scenario's weight


class Window(NamedTuple):
    """A linear model of each scenario's price, which in truth jumps from one margin to the next.

    Attributes:
        rank: The product at which capacity runs out.
        pressure: A price's rise per unit of capacity used, times its scenario's weight.
        exposure: The capacity that one more unit of demand takes from products of lower margin.
        claims: The units of each product's shortage that take capacity from those of lower margin.
        members: 1 where a product belongs to a factory, and otherwise 0.
    """

    rank: Int[Array, "scenarios factories"]
    pressure: Prices
    exposure: Matrix
    claims: Matrix
    members: Float[Array, "factories products"]

    @classmethod
    def of(cls, model: Model, kernel: Kernel, excess: Matrix, least: float) -> "Window":
        """The window at demand − level = `excess`, with at least `least` kernel widths of room."""
        grid, shortage = model.grid, kernel.ramp(excess)
        takes = model.use * (model.margin > 0)
        total = model.by_factory(takes * shortage)
        sd = jnp.sqrt(grid.average((total - grid.average(total)) ** 2))
        widths = model.members * takes * jnp.maximum(kernel.least_width, kernel.spacing)
        finest = jnp.where(widths > 0, widths, jnp.inf).min(axis=1)
        finest = jnp.where(finest < jnp.inf, finest, 1)
        middle = jnp.maximum(model.capacity, least * finest)
        width = jnp.minimum(jnp.maximum(_WIDTH * sd * model.resolution**0.25, finest), middle)

        def rank(use: Vector | None, capacity: Scalar) -> Array:
            return find_cutoff(shortage, jnp.zeros(excess.shape[1]), capacity, use).rank

        ranks = jax.vmap(lambda side: model.in_each_factory(rank, middle + side * width))(
            jnp.array([-0.5, 0.0, 0.5])
        )
        high, _, low = jnp.append(model.margin, 0)[ranks]
        span = model.by_product(jnp.where(high > low, high - low, 1))
        above = jnp.clip((model.margin - model.by_product(low)) / span, 0, 1)
        pressure = grid.weights[:, None] * (high - low) / width
        exposure = model.use * kernel.step(excess) * above
        return cls(ranks[1], pressure, exposure, shortage * above, model.members)

    def price(self, model: Model) -> Prices:
        return jnp.append(model.margin, 0)[self.rank]

    def overuse(self, model: Model, change: Matrix) -> Prices:
        """The capacity taken by a `change` in demand, and by one in the products' capacity use."""
        taken = self.exposure * change
        if model.products.capacity_use is not None:
            taken += self.claims * tangent_only(model.use)
        return model.by_factory(taken)

    def relief(self, move: Vector) -> Prices:
        """The capacity freed by a `move` in the levels."""
        return jnp.matmul(self.exposure, (self.members * move).T, precision="highest")

    def cost_rise(self, overuse: Any) -> Vector:
        """The expected rise in what a missing unit costs, when `overuse` raises the prices."""
        rises = jnp.matmul((self.pressure * overuse).T, self.exposure, precision="highest")
        return (self.members * rises).sum(axis=0)
