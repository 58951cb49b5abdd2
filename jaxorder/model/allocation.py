"""Where the in-season capacity runs out, in each scenario.

Capacity goes to products in falling order of margin. A running sum over all of them would be the
slowest step of a solve, so the search sums blocks of products, finds the block in which capacity
runs out, and looks inside that one alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxorder.demand.base import positive_part


class Cutoff(NamedTuple):
    """The first product that is not served in full, and the capacity left for it."""

    rank: Int[Array, "scenarios ..."]
    left: Float[Array, "scenarios ..."]


def block_size(products: int) -> int:
    """A power of two near the square root, which balances the two levels of the search."""
    return products if products <= 16 else min(256, 2 ** (products.bit_length() // 2))


def padded(products: int) -> int:
    """The number of products that fills whole blocks."""
    return -(-products // block_size(products)) * block_size(products)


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
    extra = jnp.zeros_like(level) if extra is None else extra.reshape(-1, size)
    use = None if use is None else use.reshape(-1, size)
    left = jnp.broadcast_to(capacity, count)
    block = jnp.zeros(count, jnp.int32)
    if size < products:
        totals = _need(demand, level, use).sum(axis=2)[:, :-1]
        block, left = _serve(totals, left, extra[:-1, -1])
        demand = jax.vmap(lambda blocks, block: blocks[block])(demand, block)
        level, extra = level[block], extra[block]
        use = None if use is None else use[block]
    need = positive_part(demand.reshape(count, size) - level)
    served, left = _serve(need if use is None else need * use, left, extra)
    return Cutoff(block * size + served, left)


def reorders(
    shortage: Float[Array, "scenarios products"], cutoff: Cutoff
) -> Float[Array, "scenarios products"]:
    """In-season orders, given each product's cutoff, with what is left in its own units."""
    rank = jnp.arange(shortage.shape[-1])
    part = jnp.where(cutoff.left < shortage, cutoff.left, shortage)
    return jnp.where(rank < cutoff.rank, shortage, jnp.where(rank == cutoff.rank, part, 0))


def _need(demand: Array, level: Array, use: Array | None) -> Array:
    # XLA fuses a maximum into the sum that follows, but not a `where` or a product after it.
    excess = demand - level
    return lax.max(excess if use is None else excess * use, jnp.zeros((), demand.dtype))


def _serve(
    needs: Float[Array, "scenarios claims"],
    capacity: Float[Array, " scenarios"],
    extra: Float[Array, "*scenarios claims"],
) -> tuple[Int[Array, " scenarios"], Float[Array, " scenarios"]]:
    """How many claims in a row fit, and the capacity that they leave."""
    # As a product with a triangle, the running sums cost a fraction of what `cumsum` does.
    running = jnp.matmul(needs, np.tri(needs.shape[1], dtype=needs.dtype).T, precision="highest")
    fits = running <= capacity[:, None] + extra
    return fits.sum(axis=1, dtype=jnp.int32), capacity - jnp.where(fits, needs, 0).sum(axis=1)
