"""What each product costs to buy, to lack and to have left over."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxorder.checks import (
    Checked,
    Numbers,
    Requirement,
    as_floats,
    common_shape,
    enforce,
    finite,
    not_negative,
    on_host,
)
from jaxorder.demand.base import Values


class Products(Checked):
    """Unit costs and stock. Each field is one number for all products, or one for each.

    Args:
        off_season_cost: Paid per unit ordered before demand is known.
        in_season_cost: Paid per unit reordered once it is known; infinite if that is impossible.
        shortage_cost: Lost per unit of unmet demand, the lost price included.
        disposal_cost: Paid per unit left over; negative for a salvage value.
        on_hand: Stock before any order.
        holding_cost: Paid per unit ordered off-season, for keeping it until the season.
        price: The selling price. It only turns costs into profits.
    """

    off_season_cost: Values
    in_season_cost: Values
    shortage_cost: Values
    disposal_cost: Values
    on_hand: Values
    holding_cost: Values
    price: Values | None

    def __init__(
        self,
        off_season_cost: Numbers,
        in_season_cost: Numbers,
        shortage_cost: Numbers,
        disposal_cost: Numbers = 0,
        on_hand: Numbers = 0,
        holding_cost: Numbers = 0,
        price: Numbers | None = None,
    ) -> None:
        self.off_season_cost = as_floats("off_season_cost", off_season_cost)
        self.in_season_cost = as_floats("in_season_cost", in_season_cost)
        self.shortage_cost = as_floats("shortage_cost", shortage_cost)
        self.disposal_cost = as_floats("disposal_cost", disposal_cost)
        self.on_hand = as_floats("on_hand", on_hand)
        self.holding_cost = as_floats("holding_cost", holding_cost)
        self.price = None if price is None else as_floats("price", price)

    @classmethod
    def from_prices(
        cls,
        price: Numbers,
        cost: Numbers,
        in_season_cost: Numbers | None = None,
        salvage: Numbers = 0,
        goodwill: Numbers = 0,
        on_hand: Numbers = 0,
    ) -> "Products":
        """Products in a buyer's terms.

        A lost sale costs `price` plus `goodwill`, a leftover unit earns `salvage`, and a reorder
        costs the same as the first order unless `in_season_cost` is given.
        """
        given = {"price": price, "cost": cost, "salvage": salvage, "goodwill": goodwill}
        arrays = {name: on_host(as_floats(name, value)) for name, value in given.items()}
        common_shape({name: value.shape for name, value in arrays.items()})
        price, cost, salvage, goodwill = arrays.values()
        enforce(finite(name, value) for name, value in arrays.items())
        complaint = (
            "is not below the cost, so every extra unit would earn money. "
            "Lower the salvage value or correct the cost."
        )
        enforce([Requirement("salvage", salvage, salvage < cost, complaint)])
        in_season_cost = cost if in_season_cost is None else in_season_cost
        return cls(cost, in_season_cost, price + goodwill, -salvage, on_hand, price=price)

    def requirements(self) -> Iterable[Requirement]:
        for name in ("off_season_cost", "shortage_cost", "disposal_cost", "holding_cost"):
            yield finite(name, getattr(self, name))
        yield finite("on_hand", self.on_hand)
        yield not_negative("on_hand", self.on_hand)
        if self.price is not None:
            yield finite("price", self.price)
        complaint = "is not a number. Give a cost, or infinity if it cannot be reordered."
        yield Requirement(
            "in_season_cost", self.in_season_cost, self.in_season_cost > -np.inf, complaint
        )
        # Written as negations, so that a NaN is reported once, above.
        salvage: Any = -self.disposal_cost
        yield Requirement(
            "disposal_cost",
            self.disposal_cost,
            ~(salvage >= self.early_cost),
            "means a salvage value at or above off_season_cost + holding_cost, so every extra "
            "unit would earn money. Lower the salvage value or correct the cost.",
        )
        for name in ("in_season_cost", "shortage_cost"):
            value = getattr(self, name)
            complaint = (
                "is below the salvage value (minus disposal_cost), so a unit would be worth more "
                "left over than sold. Raise it, or lower the salvage value."
            )
            yield Requirement(name, value, ~(value < salvage), complaint)

    @property
    def early_cost(self) -> Values:
        """The paper's c: all that is paid for a unit ordered off-season."""
        return self.off_season_cost + self.holding_cost

    @property
    def late_cost(self) -> Values:
        """The paper's c̄, capped at the shortage cost, above which nobody would reorder."""
        return jnp.where(self.reorderable, self.in_season_cost, self.shortage_cost)

    @property
    def reorderable(self) -> Values:
        """Whether a reorder costs no more than the shortage that it avoids."""
        return self.in_season_cost <= self.shortage_cost

    def profit(self, mean_demand: Values, cost: Values, each: bool = False) -> Values | None:
        """Revenue if all demand were met, less a cost that includes the revenue lost."""
        if self.price is None:
            return None
        revenue = self.price * mean_demand
        return (revenue if each else revenue.sum()) - cost
