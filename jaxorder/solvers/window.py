"""How each scenario's price of capacity answers to demand, averaged over a window of capacities."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxorder.demand.kernel import Kernel
from jaxorder.model.allocation import find_cutoff
from jaxorder.model.season import Prices, Scalar, Season, Vector
from jaxorder.tangents import tangent_only

Matrix = Float[Array, "scenarios products"]

_WIDTH = 2.4  # in sd of the capacity used, times the fourth root of a scenario's weight


class Window(NamedTuple):
    """A linear model of the prices.

    Attributes:
        rank: The product at which capacity runs out.
        pressure: A price's rise per unit of capacity used, times its scenario's weight.
        exposure: The capacity that one more unit of demand takes from products of lower margin.
        claims: The units of each product that take it.
        members: As in `Season`.
    """

    rank: Int[Array, "scenarios factories"]
    pressure: Prices
    exposure: Matrix
    claims: Matrix
    members: Float[Array, "factories products"]

    @classmethod
    def of(cls, season: Season, kernel: Kernel, excess: Matrix, least: float) -> "Window":
        """For demand that exceeds the levels by `excess`, and `least` kernel widths of capacity."""
        grid, shortage = season.grid, kernel.ramp(excess)
        takes = season.use * (season.margin > 0)
        total = season.by_factory(takes * shortage)
        sd = jnp.sqrt(grid.average((total - grid.average(total)) ** 2))
        widths = season.members * takes * jnp.maximum(kernel.least_width, kernel.spacing)
        finest = jnp.where(widths > 0, widths, jnp.inf).min(axis=1)
        finest = jnp.where(finest < jnp.inf, finest, 1)
        middle = jnp.maximum(season.capacity, least * finest)
        width = jnp.minimum(jnp.maximum(_WIDTH * sd * season.resolution**0.25, finest), middle)

        def rank(use: Vector | None, capacity: Scalar) -> Array:
            return find_cutoff(shortage, jnp.zeros(excess.shape[1]), capacity, use).rank

        ranks = jax.vmap(lambda side: season.in_each_factory(rank, middle + side * width))(
            jnp.array([-0.5, 0.0, 0.5])
        )
        high, _, low = jnp.append(season.margin, 0)[ranks]
        span = season.by_product(jnp.where(high > low, high - low, 1))
        above = jnp.clip((season.margin - season.by_product(low)) / span, 0, 1)
        pressure = grid.weights[:, None] * (high - low) / width
        exposure = season.use * kernel.step(excess) * above
        return cls(ranks[1], pressure, exposure, shortage * above, season.members)

    def price(self, season: Season) -> Prices:
        return jnp.append(season.margin, 0)[self.rank]

    def overuse(self, season: Season, change: Matrix) -> Prices:
        """The capacity taken by a `change` in demand, and by one in the season's capacity use."""
        taken = self.exposure * change
        if season.products.capacity_use is not None:
            taken += self.claims * tangent_only(season.use)
        return season.by_factory(taken)

    def relief(self, move: Vector) -> Prices:
        """The capacity freed by a `move` in the levels."""
        return jnp.matmul(self.exposure, (self.members * move).T, precision="highest")

    def felt(self, overuse: Any) -> Vector:
        """The expected rise in what a missing unit costs, when `overuse` raises the prices."""
        rises = jnp.matmul((self.pressure * overuse).T, self.exposure, precision="highest")
        return (self.members * rises).sum(axis=0)
