"""The order in which products get capacity, and padding to sizes that share compiled code."""

import jax
from jaxtyping import Array, Float, Int

from jaxorder.arrays import is_eager, put, xp
from jaxorder.model.capacity import Vector
from jaxorder.model.recourse.known import block_size
from jaxorder.padding import usual_size
from jaxorder.problem.products import Products
from jaxorder.records import Record, static

_PADDED_WITH_ONE = ("off_season_cost", "in_season_cost", "capacity_use", "pack_size")


class Ranking(Record):
    """The permutation between the caller's order of products and priority order.

    `index` lists the caller's positions by priority. Entries past `count` are padding: products
    that earn nothing and are never bought.
    """

    index: Int[Array, " columns"]
    count: int = static()

    @classmethod
    def of(cls, products: Products, count: int, padded: bool = True) -> "Ranking":
        loss = products.in_season_cost - products.shortage_penalty
        if (use := products.capacity_use) is not None:
            loss = xp.where(use > 0, loss / use, xp.where(loss > 0, float("inf"), -float("inf")))
        index = xp.argsort(xp.broadcast_to(loss, (count,)), stable=True)
        # Traced code is compiled for its own size anyway, so it is padded only to whole blocks.
        columns = usual_size(count) if is_eager() and padded else count
        return cls(xp.pad(index, (0, columns - count + -columns % block_size(columns))), count)

    def sort_products(self, products: Products) -> Products:
        return jax.tree.map_with_path(
            lambda path, field: self.sort(field, path[0].name in _PADDED_WITH_ONE), products
        )

    def sort(self, field: Float[Array, "#products"], padding: float = 0) -> Vector:
        ranked = xp.take(field.reshape(-1), self.index, mode="clip").astype(
            jax.dtypes.canonicalize_dtype(float)
        )
        return xp.where(xp.arange(len(self.index)) < self.count, ranked, padding)

    def unsort(self, ranked: Float[Array, "*batch columns"]) -> Float[Array, "*batch products"]:
        ranks = xp.arange(self.count)
        return xp.take(ranked, put(ranks, self.index[: self.count], ranks), axis=-1, mode="clip")
