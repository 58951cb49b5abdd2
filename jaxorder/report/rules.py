"""Buying rules on the host: capacities by factory name, and which rules an order breaks."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxorder.checks import ROUNDING, as_floats, as_typed
from jaxorder.problem.products import Products
from jaxorder.tables.files.headers import quoted

Capacity = float | dict[str, float]
"""One for all products, or one for each factory, in the order that `Products.factory` indexes."""


def capacity_array(capacity: Capacity) -> np.ndarray:
    return np.array(list(capacity.values()) if isinstance(capacity, dict) else capacity, float)


def factories_of(capacity: Any) -> list[str]:
    return list(capacity) if isinstance(capacity, dict) else []


def amount(value: float) -> str:
    """A number with the decimals that its size deserves."""
    return f"{value:z,.0f}" if abs(value) >= 1000 or value % 1 == 0 else f"{value:z,.2f}"


def with_field(products: Products, name: str, value: Any) -> Products:
    return products._replace(**{name: None if value is None else as_floats(name, value)})


def spend(products: Products, order: Any) -> float:
    """What a budget limits: the off-season cost of an order, without holding costs."""
    total = (as_typed(products.off_season_cost) * np.asarray(order, float)).sum()
    return float(f"{total:.14g}")


@dataclasses.dataclass(frozen=True)
class Breach:
    """A rule that an order breaks: for the products at `places`, or else by its `total`."""

    rule: str
    places: Sequence[int] = ()
    total: float = 0

    def describe(self, skus: Sequence[str], name: str) -> str:
        if self.places:
            return f"{name} for {quoted([skus[place] for place in self.places], most=5)}"
        if self.rule == "group_budget":
            return f"{name}: it overspends by {self.total:,.2f}"
        if self.rule == "fill_rate":
            return f"{name}: it meets {self.total:.2%} of demand"
        if self.rule == "budget":
            return f"{name}: it spends {self.total:,.2f}"
        return f"{name}: it orders {self.total:,.12g} units"


def breaches(
    products: Products, order: Any, budget: float | None = None, min_total: float | None = None
) -> list[Breach]:
    order, bad = np.asarray(order, float), {}
    if products.minimum_order is not None:
        bad["minimum_order"] = (order > 0) & (order < as_typed(products.minimum_order))
    if products.pack_size is not None:
        pack = as_typed(products.pack_size)
        bad["pack_size"] = (pack != 1) & (order % pack != 0)
    if products.maximum_order is not None:
        bad["maximum_order"] = order > as_typed(products.maximum_order)
    found = [Breach(rule, np.flatnonzero(at).tolist()) for rule, at in bad.items() if at.any()]
    if budget is not None and (spent := spend(products, order)) > budget * (1 + ROUNDING):
        found.append(Breach("budget", total=spent))
    if min_total is not None and order.sum() < min_total * (1 - ROUNDING):
        found.append(Breach("min_total", total=float(order.sum())))
    return found
