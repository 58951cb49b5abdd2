"""What each product costs to buy, to lack and to have left over."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxorder.arrays import xp
from jaxorder.checks import (
    Checked,
    Numbers,
    Requirement,
    as_floats,
    as_host_floats,
    common_shape,
    enforce,
    finite,
    not_negative,
)
from jaxorder.demand.base import Values
from jaxorder.labels import checks_labels, labels_of, remember

TOO_MUCH_SALVAGE = (
    "is not below the cost, so every extra unit would earn money. "
    "Lower the salvage value or correct the cost."
)
_RULES = ("capacity_use", "factory", "minimum_order", "pack_size", "maximum_order", "group")


class Products(Checked):
    """Unit costs and stock. Each field is one number for all products, or one for each.

    Args:
        off_season_cost: Paid per unit ordered before demand is known.
        in_season_cost: Paid per unit reordered once it is known; infinite if that is impossible.
        shortage_cost: Lost per unit of unmet demand, the lost price included.
        disposal_cost: Paid per unit left over; negative for a salvage value.
        on_hand: Stock before any order. Below 0, it is demand that is already owed.
        holding_cost: Paid per unit ordered off-season, for keeping it until the season.
        price: The selling price. It only turns costs into profits.
        capacity_use: The capacity that one reordered unit takes, such as minutes; 1 if None.
        factory: The factory that makes reorders: a whole number that indexes a vector `capacity`.
        minimum_order: The off-season order is 0, or at least this.
        pack_size: The off-season order is a multiple of this.
        maximum_order: The off-season order is at most this, which may be infinite.
        service_level: The least chance that the level covers demand with no reorder; 0 for none.
        fixed_order: An off-season order that is already decided; NaN where it is free.
        group: The group whose budget pays: a whole number that indexes `group_budget`.

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products(
        ...     off_season_cost=[10, 8], in_season_cost=[12, 9], shortage_cost=[30, 20]
        ... )
        >>> products.shape
        (2,)
    """

    off_season_cost: Values
    in_season_cost: Values
    shortage_cost: Values
    disposal_cost: Values
    on_hand: Values
    holding_cost: Values
    price: Values | None
    capacity_use: Values | None
    factory: Values | None
    minimum_order: Values | None
    pack_size: Values | None
    maximum_order: Values | None
    service_level: Values | None
    fixed_order: Values | None
    group: Values | None

    def __init__(
        self,
        off_season_cost: Numbers,
        in_season_cost: Numbers,
        shortage_cost: Numbers,
        disposal_cost: Numbers = 0,
        on_hand: Numbers = 0,
        holding_cost: Numbers = 0,
        price: Numbers | None = None,
        capacity_use: Numbers | None = None,
        factory: Numbers | None = None,
        minimum_order: Numbers | None = None,
        pack_size: Numbers | None = None,
        maximum_order: Numbers | None = None,
        service_level: Numbers | None = None,
        fixed_order: Numbers | None = None,
        group: Numbers | None = None,
    ) -> None:
        self.off_season_cost = as_floats("off_season_cost", off_season_cost)
        self.in_season_cost = as_floats("in_season_cost", in_season_cost)
        self.shortage_cost = as_floats("shortage_cost", shortage_cost)
        self.disposal_cost = as_floats("disposal_cost", disposal_cost)
        self.on_hand = as_floats("on_hand", on_hand)
        self.holding_cost = as_floats("holding_cost", holding_cost)
        self.price = _optional("price", price)
        self.capacity_use = _optional("capacity_use", capacity_use)
        self.factory = _optional("factory", factory)
        self.minimum_order = _optional("minimum_order", minimum_order)
        self.pack_size = _optional("pack_size", pack_size)
        self.maximum_order = _optional("maximum_order", maximum_order)
        self.service_level = _optional("service_level", service_level)
        self.fixed_order = _optional("fixed_order", fixed_order)
        self.group = _optional("group", group)

    @classmethod
    @checks_labels
    def from_prices(
        cls,
        price: Numbers,
        cost: Numbers,
        in_season_cost: Numbers | None = None,
        salvage: Numbers = 0,
        goodwill: Numbers = 0,
        on_hand: Numbers = 0,
        **rules: Numbers | None,
    ) -> "Products":
        """Products in a buyer's terms.

        A lost sale costs `price` plus `goodwill`, a leftover unit earns `salvage`, and a reorder
        costs the same as the first order unless `in_season_cost` is given. `rules` are the
        buying rules and promises of `Products`, from `capacity_use` on.
        """
        given = {"price": price, "cost": cost, "salvage": salvage, "goodwill": goodwill}
        arrays = {name: as_host_floats(name, value) for name, value in given.items()}
        common_shape({name: value.shape for name, value in arrays.items()})
        price, cost, salvage, goodwill = arrays.values()
        enforce(finite(name, value) for name, value in arrays.items())
        enforce([Requirement("salvage", salvage, salvage < cost, TOO_MUCH_SALVAGE)])
        in_season_cost = cost if in_season_cost is None else in_season_cost
        return cls(cost, in_season_cost, price + goodwill, -salvage, on_hand, price=price, **rules)

    def requirements(self) -> Iterable[Requirement]:
        for name in ("off_season_cost", "shortage_cost", "disposal_cost", "holding_cost"):
            yield finite(name, getattr(self, name))
        yield finite("on_hand", self.on_hand)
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
        yield from self._rule_requirements()

    def _rule_requirements(self) -> Iterable[Requirement]:
        for name in _RULES:
            if (value := getattr(self, name)) is not None:
                yield not_negative(name, value)
                if name != "maximum_order":
                    yield finite(name, value)
        for name, listed in (("factory", "capacity"), ("group", "budget")):
            if (place := getattr(self, name)) is not None:
                complaint = f"is not a whole number. Give the place of its {listed}, from 0."
                yield Requirement(name, place, place % 1 == 0, complaint)
        if (chance := self.service_level) is not None:
            complaint = "is not from 0 to 1. Give a chance, such as 0.95."
            yield Requirement("service_level", chance, ~((chance < 0) | (chance > 1)), complaint)
        if (fixed := self.fixed_order) is not None:
            complaint = "is not a finite number of 0 or more. Correct it."
            yield Requirement("fixed_order", fixed, ~((fixed < 0) | (fixed == np.inf)), complaint)
        if (pack := self.pack_size) is not None:
            yield Requirement("pack_size", pack, pack != 0, "is empty. Give 1 for single units.")
        if (least := self.minimum_order) is not None and self.maximum_order is not None:
            complaint = "is above the maximum_order, so the two conflict. Correct one of them."
            yield Requirement("minimum_order", least, ~(least > self.maximum_order), complaint)

    @property
    def discrete(self) -> bool:
        """Whether a pack size or a minimum order rules out some quantities."""
        return self.minimum_order is not None or self.pack_size is not None

    def with_premium(self, premium: Any) -> "Products":
        """A copy with a fill rate's `premium` on each unit short. None removes the premium."""
        fields = {name: each for name, each in vars(self).items() if name != "shortage_premium"}
        copy = object.__new__(Products if premium is None else _WithPremium)
        vars(copy).update(fields if premium is None else {**fields, "shortage_premium": premium})
        return remember(copy, labels_of(self))

    @property
    def premium(self) -> Any:
        """The price of a fill rate, which decisions add to the shortage cost; None without one."""
        return None

    @property
    def shortage_penalty(self) -> Values:
        """The shortage cost plus any premium, which is what decisions are based on."""
        return self.shortage_cost if self.premium is None else self.shortage_cost + self.premium

    def in_whole_units(self) -> "Products":
        return (
            self._replace(pack_size=as_floats("pack_size", 1)) if self.pack_size is None else self
        )

    @property
    def early_cost(self) -> Values:
        """The paper's c: all that is paid for a unit ordered off-season."""
        return self.off_season_cost + self.holding_cost

    @property
    def late_cost(self) -> Values:
        """The paper's c̄, capped at the shortage penalty, above which nobody would reorder."""
        return xp.where(self.reorderable, self.in_season_cost, self.shortage_penalty)

    @property
    def reorderable(self) -> Values:
        """Whether a reorder costs no more than the shortage that it avoids."""
        return self.in_season_cost <= self.shortage_penalty

    def missing_cost(self, rent: Values) -> Values:
        """What a missing unit costs, if the capacity to reorder it can be had for `rent`."""
        return xp.minimum(self.shortage_penalty, self.late_cost + rent)

    def profit(self, mean_demand: Values, cost: Values, each: bool = False) -> Values | None:
        """Revenue if all demand were met, less a cost that includes the revenue lost."""
        if self.price is None:
            return None
        revenue = self.price * mean_demand
        return (revenue if each else revenue.sum()) - cost


class _WithPremium(Products):
    """Products with a fill rate's premium. A subclass keeps the field out of users' pytrees."""

    shortage_premium: Values

    @property
    def premium(self) -> Values:
        return self.shortage_premium


def _optional(field: str, numbers: Numbers | None) -> Values | None:
    return None if numbers is None else as_floats(field, numbers)
