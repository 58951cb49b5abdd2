"""A reorder under both a fill rate and risk, whose order of priority differs by scenario.

Costs are multiplied by the scenario's tilt, and the fill rate's premium is not. Prices of capacity
here include the tilt, since dividing by a tilt of 0 would make them infinite.
"""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxorder.demand.base import positive_part
from jaxorder.demand.grid import Grid
from jaxorder.model.capacity import Prices, Sharing, Vector
from jaxorder.model.recourse.base import Units
from jaxorder.model.recourse.hedged import Hedged, Mix
from jaxorder.problem.products import Products

_HEADROOM = 1.001  # lifts a price just above the highest margin, whatever the rounding


class Tilted(Hedged):
    """A reorder once demand is known, with a tilt on its costs. `known` is `(demand, tilt)`."""

    tilts: Float[Array, "scenarios 1"]

    def cells(self, grid: Grid) -> tuple[Grid, tuple[Array, ...]]:
        return grid, (self.tilts,)

    def costs(self, products: Products, level: Array, known: Any, rent: Any) -> tuple[Array, ...]:
        demand, tilt = known
        missing = tilt * products.shortage_cost + products.premium
        missing -= positive_part(self._gain(products, tilt) - rent)
        rate = jnp.where(demand > level, missing, -tilt * products.disposal_cost)
        return (rate * (demand - level),)

    def reorder(self, products: Products, signal: Any, level: Vector, rent: Array) -> Array:
        demand, tilt = signal
        return jnp.where(self._gain(products, tilt) > rent, positive_part(demand - level), 0)

    def usage(self, sharing: Sharing, level: Vector, prices: Prices) -> Prices:
        def used(demand: Array, tilt: Array, prices: Prices) -> Prices:
            units = self.reorder(sharing.products, (demand, tilt), level, sharing.rent(prices))
            return sharing.by_factory(sharing.use * units)

        return sharing.grid.by_rows(used, self.tilts, prices)

    def last_price(self, sharing: Sharing, level: Vector) -> Prices:
        highest = (sharing.members * self._widest(sharing).margin).max(axis=1)
        return _HEADROOM * highest + 0 * self.tilts

    def prices_near(
        self, sharing: Sharing, level: Vector, anchor: Prices, stiffness: Vector
    ) -> Prices:
        widest = self._widest(sharing)
        start = widest.response(stiffness, anchor)
        return self.bracket(
            sharing, level, anchor, lambda prices: widest.response(stiffness, prices) - start
        )[0].price

    def units(self, sharing: Sharing, level: Vector, known: Any, allocation: Mix) -> Units:
        most, least = (
            self.reorder(sharing.products, known, level, sharing.rent(prices))
            for prices in allocation[:2]
        )
        reordered = least + sharing.by_product(allocation.share) * (most - least)
        excess = known[0] - level
        return Units(reordered, positive_part(-excess), positive_part(excess) - reordered)

    def _gain(self, products: Products, tilt: Array) -> Array:
        """What reordering a missing unit saves, before rent; 0 if it cannot be reordered."""
        possible = jnp.isfinite(products.in_season_cost)
        saving = products.shortage_cost - jnp.where(possible, products.in_season_cost, 0)
        return jnp.where(possible, tilt * saving + products.premium, 0)

    def _widest(self, sharing: Sharing) -> Sharing:
        """`sharing`, with the largest margin that each product has in any scenario."""
        products = sharing.products
        gain = jnp.maximum(
            *(self._gain(products, end) for end in (self.tilts.min(), self.tilts.max()))
        )
        widest = products.with_premium(None)._replace(shortage_cost=gain, in_season_cost=0 * gain)
        return replace(sharing, products=widest)
