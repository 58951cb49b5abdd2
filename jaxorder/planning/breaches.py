"""What an order spends and uses, and which rules it breaks, counted in float64 on the host."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxorder.checks import ROUNDING, as_typed
from jaxorder.planning.log import Log
from jaxorder.planning.names import name_of
from jaxorder.problem.products import Products
from jaxorder.tables import Assortment
from jaxorder.tables.files.headers import quoted

SAMPLING_ERROR = 1e-3  # of a fill rate
_TOTALS = {
    "budget": "it spends {:,.2f}",
    "total_budget": "its first order alone spends {:,.2f}",
    "group_budget": "it overspends by {:,.2f}",
    "min_total": "it orders {:,.12g} units",
    "fill_rate": "it meets {:.2%} of demand",
}


@dataclass(frozen=True)
class Breach:
    """A rule that an order breaks: for the products at `places`, or else by its `total`."""

    rule: str
    places: Sequence[int] = ()
    total: float = 0

    @classmethod
    def each_of(cls, wrong: Mapping[str, np.ndarray]) -> list["Breach"]:
        """One for each rule that marks some product."""
        return [cls(rule, np.flatnonzero(at).tolist()) for rule, at in wrong.items() if at.any()]


def spend(products: Products, order: Any) -> float:
    """What a budget limits: the off-season cost of an order, without holding costs."""
    total = (as_typed(products.off_season_cost) * np.asarray(order, float)).sum()
    return float(f"{total:.14g}")


def group_spend(products: Products, order: Any, groups: int) -> np.ndarray:
    """The `spend` on each of the groups."""
    each = as_typed(products.off_season_cost) * np.asarray(order, float)
    return np.bincount(np.asarray(products.group, int), each, groups).round(6)


def capacity_used(products: Products, reorder: np.ndarray, factories: list[str]) -> np.ndarray:
    """What some reorders take of each factory's capacity, or of the one that all share."""
    taken = reorder * (1.0 if products.capacity_use is None else as_typed(products.capacity_use))
    place = np.asarray(products.factory if factories else 0 * reorder, int)
    return np.bincount(place, taken, len(factories)).round(6)


def breaches(
    products: Products, order: Any, budget: float | None = None, min_total: float | None = None
) -> list[Breach]:
    """The buying rules and limits that an order breaks."""
    order, wrong = np.asarray(order, float), {}
    if products.minimum_order is not None:
        wrong["minimum_order"] = (order > 0) & (order < as_typed(products.minimum_order))
    if products.pack_size is not None:
        pack = as_typed(products.pack_size)
        wrong["pack_size"] = (pack != 1) & (order % pack != 0)
    if products.maximum_order is not None:
        wrong["maximum_order"] = order > as_typed(products.maximum_order)
    found = Breach.each_of(wrong)
    if budget is not None and (spent := spend(products, order)) > budget * (1 + ROUNDING):
        found.append(Breach("budget", total=spent))
    if min_total is not None and order.sum() < min_total * (1 - ROUNDING):
        found.append(Breach("min_total", total=float(order.sum())))
    return found


def broken_promises(
    products: Products, order: np.ndarray, fill_rate: float, keywords: Mapping[str, Any]
) -> list[Breach]:
    """The fixed orders that an order departs from, and the solver keywords that it breaks."""
    found = []
    if products.fixed_order is not None:
        found = Breach.each_of({"fixed_order": abs(order - as_typed(products.fixed_order)) > 0})
    if (budgets := keywords.get("group_budget")) is not None:
        spent = group_spend(products, order, len(budgets))
        if (spent > budgets * (1 + ROUNDING)).any():
            found.append(Breach("group_budget", total=float(np.maximum(spent - budgets, 0).sum())))
    if (first := spend(products, order)) > keywords.get("total_budget", np.inf) * (1 + ROUNDING):
        found.append(Breach("total_budget", total=first))
    if fill_rate < keywords.get("fill_rate", 0) - SAMPLING_ERROR:
        found.append(Breach("fill_rate", total=fill_rate))
    return found


def warn_of(
    found: list[Breach], assortment: Assortment, log: Log, whose: str = "the plan"
) -> list[str]:
    """Warn of each breach, and return the names of the rules."""
    for each in found:
        skus = quoted([assortment.skus[place] for place in each.places], most=5)
        how = f" for {skus}" if each.places else f": {_TOTALS[each.rule].format(each.total)}"
        log.warn(f"{whose} breaks {name_of(each.rule, assortment)}{how}.")
    return [each.rule for each in found]
