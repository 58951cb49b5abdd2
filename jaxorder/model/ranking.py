"""The order in which products get capacity."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxorder.model.allocation import padded
from jaxorder.model.products import Products
from jaxorder.model.season import Vector

_PADDED_WITH_ONE = ("off_season_cost", "capacity_use", "pack_size")


class Ranking(eqx.Module):
    """The way from the caller's order of products to priority order, and back.

    Priority order is padded to whole blocks with products that earn nothing and are never bought.
    """

    index: Int[Array, " columns"]
    count: int = eqx.field(static=True)

    @classmethod
    def of(cls, products: Products, count: int) -> "Ranking":
        loss = products.in_season_cost - products.shortage_cost
        if (use := products.capacity_use) is not None:
            loss = jnp.where(use > 0, loss / use, jnp.where(loss > 0, jnp.inf, -jnp.inf))
        index = jnp.argsort(jnp.broadcast_to(lax.stop_gradient(loss), count), stable=True)
        return cls(jnp.pad(index, (0, padded(count) - count)), count)

    def sort_products(self, products: Products) -> Products:
        return jax.tree.map_with_path(
            lambda path, field: self.sort(field, path[0].name in _PADDED_WITH_ONE), products
        )

    def sort(self, field: Float[Array, "#products"], padding: float = 0) -> Vector:
        ranked = jnp.broadcast_to(field, self.count)[self.index]
        return jnp.where(jnp.arange(len(self.index)) < self.count, ranked, padding)

    def unsort(self, ranked: Float[Array, "*batch columns"]) -> Float[Array, "*batch products"]:
        ranks = jnp.arange(self.count)
        return ranked[..., jnp.zeros_like(ranks).at[self.index[: self.count]].set(ranks)]
