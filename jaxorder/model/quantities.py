"""The quantities that a supplier accepts: none, or whole packs from a minimum to a maximum."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxorder.model.products import Products

_SNAP = 4  # units in the last place within which a quotient counts as a whole number


class Quantities(NamedTuple):
    """An order is 0, or from `least` to `most`, and a multiple of any `pack`."""

    least: Any
    most: Any
    pack: Any

    @classmethod
    def of(cls, products: Products) -> "Quantities":
        """On the host if the products are, so that checks need no compilation."""
        library = jnp if isinstance(products.on_hand, Array) else np
        zero, pack = 0 * products.on_hand, products.pack_size
        least = zero if products.minimum_order is None else products.minimum_order
        most = zero + np.inf if products.maximum_order is None else products.maximum_order
        if pack is not None:
            snap = _SNAP * np.finfo(pack.dtype).eps
            least = pack * -(-(least / pack * (1 - snap)) // 1)
            most = pack * library.floor(most / pack * (1 + snap))
        return cls(least, library.where(least > most, 0, most), pack)

    def around(self, order: Array) -> tuple[Array, Array]:
        """The nearest accepted quantities at or below, and at or above, an order up to `most`."""
        below = above = order
        if self.pack is not None:
            packs = order / self.pack
            below, above = self.pack * jnp.floor(packs), self.pack * jnp.ceil(packs)
        above = jnp.where(order > 0, jnp.maximum(above, self.least), 0)
        return jnp.where(below < self.least, 0, below), jnp.minimum(above, self.most)

    def step(self, order: Array, change: Array) -> Array:
        """The accepted quantity reached from an accepted order, by a `change` of whole packs."""
        moved = order + change
        if self.pack is not None:
            moved = self.pack * jnp.round(moved / self.pack)
        short = jnp.where((change > 0) | (order > self.least), self.least, 0)
        return jnp.minimum(jnp.where(moved < self.least, short, moved), self.most)
