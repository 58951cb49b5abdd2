"""The quantities that a supplier accepts: none, or whole packs from a minimum to a maximum."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxorder.arrays import xp
from jaxorder.problem.products import Products

_SNAP = 4  # units in the last place within which a quotient counts as a whole number


class Quantities(NamedTuple):
    """An order is 0, or from `least` to `most`, and a multiple of any `pack`."""

    least: Any
    most: Any
    pack: Any

    @classmethod
    def of(cls, products: Products) -> "Quantities":
        zero, pack = 0 * products.on_hand, products.pack_size
        least = zero if products.minimum_order is None else products.minimum_order
        most = zero + np.inf if products.maximum_order is None else products.maximum_order
        if pack is not None:
            snap = _SNAP * np.finfo(pack.dtype).eps
            least = pack * -(-(least / pack * (1 - snap)) // 1)  # rounded up to whole packs
        return cls(least, cls(least, None, pack).below(most), pack)

    def below(self, order: Array) -> Array:
        """The largest accepted quantity up to `order`, whatever the `most`."""
        if self.pack is not None:
            snap = _SNAP * np.finfo(self.pack.dtype).eps
            order = self.pack * xp.floor(order / self.pack * (1 + snap))
        return xp.where(self.least > order, 0, order)

    def around(self, order: Array) -> tuple[Array, Array]:
        """The nearest accepted quantities at or below, and at or above, an order up to `most`."""
        below = above = order
        if self.pack is not None:
            packs = order / self.pack
            below, above = self.pack * xp.floor(packs), self.pack * xp.ceil(packs)
        above = xp.where(order > 0, xp.maximum(above, self.least), 0)
        return xp.where(below < self.least, 0, below), xp.minimum(above, self.most)

    def above(self, accepted: Array) -> Array:
        """The next accepted quantity above an accepted one. Without packs, only 0 has one."""
        return xp.maximum(accepted + (0 if self.pack is None else self.pack), self.least)

    def order(self, level: Array, on_hand: Array) -> Array:
        """The order that brings the stock to `level`; exactly `most` at the upper bound."""
        return xp.where(
            level >= on_hand + self.most, self.most, xp.minimum(level - on_hand, self.most)
        )

    def step(self, order: Array, change: Array) -> Array:
        """The accepted quantity reached from an accepted order, by a `change` of whole packs."""
        moved = order + change
        if self.pack is not None:
            moved = self.pack * xp.round(moved / self.pack)
        # A move into the gap below the minimum stops at the minimum, or goes from it to 0.
        short = xp.where((change > 0) | (order > self.least), self.least, 0)
        return xp.minimum(xp.where(moved < self.least, short, moved), self.most)


def relaxed(products: Products) -> Products:
    """`products` without packs and minimum orders, up to the largest quantity that is accepted."""
    if not products.discrete:
        return products
    most = None if products.maximum_order is None else Quantities.of(products).most
    return products._replace(minimum_order=None, pack_size=None, maximum_order=most)
