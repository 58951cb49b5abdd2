"""Buying rules on the host: capacities by factory name, and which rules an order breaks."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np

from jaxorder.checks import as_floats
from jaxorder.model.products import Products
from jaxorder.tables.files.headers import quoted

Capacity = float | dict[str, float]
"""One for all products, or one for each factory, in the order that `Products.factory` indexes."""

ROUNDING = 1e-12  # the relative error of a float64 sum of decimals


def capacity_array(capacity: Capacity) -> np.ndarray:
    return np.array(list(capacity.values()) if isinstance(capacity, dict) else capacity, float)


def with_field(products: Products, name: str, value: Any) -> Products:
    if value is None and getattr(products, name) is None:
        return products
    value = None if value is None else as_floats(name, value)
    return eqx.tree_at(lambda it: getattr(it, name), products, value, is_leaf=lambda it: it is None)


def as_typed(field: Any) -> np.ndarray:
    """Float64 by way of text, so that a float32 83.6 does not become 83.59999847."""
    return np.asarray(field).astype(str).astype(float)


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
