"""A reorder that is made once demand is known, and where its capacity runs out.

Capacity goes to products in falling order of margin. A running sum over all of them would be the
slowest step of a solve, so the search sums blocks of products, finds the block in which capacity
runs out, and looks inside that one alone.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxorder.demand.base import positive_part
from jaxorder.model.capacity import PerFactory, Prices, Scalar, Sharing, Vector
from jaxorder.model.recourse.base import SharedRecourse, Units
from jaxorder.problem.products import Products

_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}

_WIDEST_TRIANGLE = 512  # the most terms summed by a matrix product, whose work is quadratic


class Cutoff(NamedTuple):
    """The first product that is not served in full, and the capacity left for it."""

    rank: Int[Array, "scenarios ..."]
    left: Float[Array, "scenarios ..."]


class Known(SharedRecourse):
    """A reorder that is placed once demand is known. `known` is `(demand,)`."""

    def costs(self, products: Products, level: Array, known: Any, rent: Any) -> tuple[Array, ...]:
        (demand,) = known
        rate = jnp.where(demand > level, products.missing_cost(rent), -products.disposal_cost)
        return (rate * (demand - level),)

    def excess(self, demand: Array, level: Vector) -> tuple[Array, Vector]:
        """A matrix and a vector whose difference, where it is positive, is the units missing."""
        return demand, level

    def leftover(self, demand: Array, level: Vector, missing: Array) -> Array:
        return jnp.where(demand > level, 0, level - demand)

    def allocation(self, sharing: Sharing, level: Vector) -> tuple[Prices, Cutoff]:
        def cutoffs(rows: Array) -> Cutoff:
            excess = self.excess(rows, level)
            return sharing.in_each_factory(
                lambda use, capacity: find_cutoff(*excess, capacity, use), sharing.capacity
            )

        cutoff = sharing.grid.by_rows(cutoffs)
        return jnp.append(sharing.margin, 0).at[cutoff.rank].get(**_IN_BOUNDS), cutoff

    def units(self, sharing: Sharing, level: Vector, known: Any, allocation: Cutoff) -> Units:
        (demand,), (last, left) = known, map(sharing.by_product, allocation)
        missing, rank = self._missing_units(demand, level), jnp.arange(len(level))
        left /= jnp.where(sharing.use > 0, sharing.use, 1)
        # Products before the cutoff are served in full, and the one at it gets what is left.
        served = jnp.where((rank < last) | (rank == last) & (missing <= left), missing, left)
        reordered = jnp.where(sharing.products.reorderable & (rank <= last), served, 0)
        return Units(reordered, self.leftover(demand, level, missing), missing - reordered)

    def prices_near(
        self, sharing: Sharing, level: Vector, anchor: Prices, stiffness: Vector
    ) -> Prices:
        margins = jnp.append(sharing.margin, 0)

        def search(
            excess: tuple[Array, Vector], use: Vector | None, room: Array, own: Vector
        ) -> Array:
            # The response is linear between two margins, with the summed stiffness of the
            # products whose margin is higher as its slope.
            rate = jnp.append(0, jnp.cumsum(own))
            response = jnp.append(lax.cumsum(rate[1:] * -jnp.diff(margins), reverse=True), 0)
            rank, left = find_cutoff(*excess, room, use, response[:-1])
            rise = (-left - response[rank]) / jnp.where(rate[rank] > 0, rate[rank], jnp.inf)
            return jnp.clip(margins[rank] + rise, margins[rank], margins[jnp.maximum(rank - 1, 0)])

        def prices(rows: Array, room: Prices) -> Prices:
            own = partial(search, self.excess(rows, level))
            return sharing.in_each_factory(own, room, (sharing.members * stiffness).T)

        return sharing.grid.by_rows(prices, sharing.capacity - sharing.response(stiffness, anchor))

    def slack(self, sharing: Sharing, level: Vector, own: Prices, prices: Prices) -> Scalar:
        def slack(demand: Vector, best: PerFactory, price: PerFactory) -> Scalar:
            high, low = (
                jnp.minimum(sharing.margin, sharing.by_product(at)) for at in (best, price)
            )
            saving = sharing.by_factory(
                (high - low) * sharing.use * self._missing_units(demand, level)
            )
            rent = jnp.where(best == price, 0, sharing.capacity * (best - price))
            return jnp.abs(saving - rent).sum()

        return sharing.grid.average(sharing.grid.map(slack, own, prices))

    def _missing_units(self, demand: Array, level: Vector) -> Array:
        return positive_part(jnp.subtract(*self.excess(demand, level)))


def block_size(products: int) -> int:
    """A power of two near the square root, which balances the two levels of the search."""
    return products if products <= 16 else min(256, 2 ** (products.bit_length() // 2))


def find_cutoff(
    demand: Float[Array, "scenarios products"],
    level: Float[Array, " products"],
    capacity: Float[Array, "#scenarios"],
    use: Float[Array, " products"] | None = None,
    extra: Float[Array, " products"] | None = None,
) -> Cutoff:
    """The first product at which the running sum of shortages passes `capacity` + `extra`.

    Each unit takes `use` of the capacity. Products must be in falling order of margin, and `extra`
    must not rise along them.
    """
    count, products = demand.shape
    size = block_size(products)
    demand, level = demand.reshape(count, -1, size), level.reshape(-1, size)
    extra = None if extra is None else extra.reshape(-1, size)
    use = None if use is None else use.reshape(-1, size)
    left = jnp.broadcast_to(capacity, count)
    block = jnp.zeros(count, jnp.int32)
    if size < products:
        totals = _need(demand, level, use).sum(axis=2)[:, :-1]
        block, left = _serve(totals, left, None if extra is None else extra[:-1, -1])
        demand = jax.vmap(lambda blocks, block: blocks.at[block].get(**_IN_BOUNDS))(demand, block)
        level, use, extra = jax.tree.map(
            lambda each: each.at[block].get(**_IN_BOUNDS), (level, use, extra)
        )
    need = positive_part(demand.reshape(count, size) - level)
    served, left = _serve(need if use is None else need * use, left, extra)
    return Cutoff(block * size + served, left)


def _need(demand: Array, level: Array, use: Array | None) -> Array:
    # XLA fuses a maximum into the sum that follows, but not a `where` or a product after it.
    excess = demand - level
    return lax.max(excess if use is None else excess * use, jnp.zeros((), demand.dtype))


def _serve(
    needs: Float[Array, "scenarios claims"],
    capacity: Float[Array, " scenarios"],
    extra: Float[Array, "*scenarios claims"] | None,
) -> tuple[Int[Array, " scenarios"], Float[Array, " scenarios"]]:
    """How many of the leading `needs` fit in full, and the capacity that they leave."""
    # Multiplying by a triangular matrix of ones is several times faster than `cumsum`.
    if (claims := needs.shape[1]) <= _WIDEST_TRIANGLE:
        running = jnp.matmul(needs, np.tri(claims, dtype=needs.dtype).T, precision="highest")
    else:
        running = jnp.cumsum(needs, axis=1)
    fits = running <= (capacity[:, None] if extra is None else capacity[:, None] + extra)
    return fits.sum(axis=1, dtype=jnp.int32), capacity - jnp.where(fits, needs, 0).sum(axis=1)
