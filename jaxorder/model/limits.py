"""Limits on the off-season order as a whole: a budget, and a minimum total."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxorder.arrays import xp
from jaxorder.checks import Numbers, Requirement, as_floats, finite, not_negative
from jaxorder.errors import InputError
from jaxorder.model.products import Products
from jaxorder.model.quantities import Quantities
from jaxorder.records import Record
from jaxorder.tangents import with_slope_of

Scalar = Float[Array, ""]
_ROUNDING = 2  # units in the last place by which a sum may be off


class Shadow(NamedTuple):
    """The shadow prices of the limits. Each is None where its limit is."""

    budget: Scalar | None = None
    min_total: Scalar | None = None

    def surcharge(self, products: Products) -> Any:
        """What they add to each product's off-season cost."""
        charge = 0.0 if self.budget is None else self.budget * products.off_season_cost
        return charge if self.min_total is None else charge - self.min_total


class Limits(Record):
    """Σ off_season_cost·order ≤ `budget`, and Σ order ≥ `min_total`."""

    budget: Scalar | None = None
    min_total: Scalar | None = None

    @classmethod
    def of(cls, budget: Numbers | None, min_total: Numbers | None) -> "Limits":
        given = {"budget": budget, "min_total": min_total}
        arrays = {name: as_floats(name, each) for name, each in given.items() if each is not None}
        for name, array in arrays.items():
            if array.ndim:
                raise InputError(f"{name} has shape {array.shape}. Give one number.")
        return cls(**arrays)

    @property
    def present(self) -> bool:
        return self.budget is not None or self.min_total is not None

    def requirements(self, products: Products, count: int) -> Iterable[Requirement]:
        if self.budget is not None:
            yield not_negative("budget", self.budget)
            cost = products.off_season_cost
            complaint = "is negative, so it cannot be held to a budget. Correct it."
            yield Requirement("off_season_cost", cost, cost >= 0, complaint)
        if self.min_total is None:
            return
        yield finite("min_total", self.min_total)
        yield not_negative("min_total", self.min_total)
        wanted = self.min_total * (1 - _ROUNDING * np.finfo(self.min_total.dtype).eps)
        most = Quantities.of(products).most
        most, cost = (xp.broadcast_to(each, count) for each in (most, products.off_season_cost))
        reach = {"maximum_order": most.sum()}
        if self.budget is not None:
            rules = "budget" if products.maximum_order is None else "budget and maximum_order"
            reach[rules] = _most_units(cost, most, self.budget)
        for rules, units in reach.items():
            figure = "" if isinstance(units, Array) else f", which is {units:.7g} units"
            complaint = f"is more than can be ordered within the {rules}{figure}. Relax one rule."
            yield Requirement("min_total", self.min_total, ~(wanted > units), complaint)

    def allow(self, products: Products, low: Array, high: Array) -> Bool[Array, ""]:
        """Whether some orders from `low` to `high` keep the limits."""
        # Doubt counts in their favour, or a bound could leave out the optimum.
        spare = -self.overspend(products.off_season_cost * low, caution=-1)
        if self.budget is None or self.min_total is None:
            return (spare >= 0) & (self.shortfall(high, caution=-1) <= 0)
        more = _most_units(products.off_season_cost, high - low, spare)
        return (spare >= 0) & (self.shortfall(xp.append(low, more), caution=-4) <= 0)

    def attainable(self, products: Products) -> "Limits":
        """These limits, less a rounding error if the minimum total is all that can be ordered."""
        if self.min_total is None:
            return self
        most, cost = Quantities.of(products).most, products.off_season_cost
        units = most.sum() if self.budget is None else _most_units(cost, most, self.budget)
        exact = (units >= most.sum()) & (self.shortfall(most, caution=2) <= 0)
        units = units * xp.where(exact, 1, 1 - 32 * _ROUNDING * np.finfo(units.dtype).eps)
        return Limits(self.budget, with_slope_of(self.min_total, xp.minimum(self.min_total, units)))

    def overspend(self, spend: Array, caution: int = 1) -> Scalar:
        """By how much these amounts might exceed the budget, however they are added up."""
        return xp.zeros(()) if self.budget is None else _excess(spend, self.budget, caution, True)

    def shortfall(self, order: Array, caution: int = 1) -> Scalar:
        """By how much these orders might miss the minimum total."""
        least = self.min_total
        return xp.zeros(()) if least is None else _excess(-order, -least, caution, caution < 2)

    def unused(self, products: Products, order: Array) -> Float[Array, " limits"]:
        """What `order` leaves of each limit that is present."""
        left = []
        if self.budget is not None:
            budget = xp.where(xp.isinf(self.budget), 0, self.budget)  # its price is 0
            left.append(budget - (products.off_season_cost * order).sum())
        if self.min_total is not None:
            left.append(order.sum() - self.min_total)
        return xp.asarray(left)

    def rent(self, shadow: Shadow, products: Products, order: Array) -> Scalar:
        """The worth of what is unused, by which priced costs fall short of true ones."""
        return (xp.asarray(jax.tree.leaves(shadow)) * self.unused(products, order)).sum()


def _most_units(cost: Array, most: Array, budget: Scalar) -> Scalar:
    """The largest total that a budget buys, with the cheapest products first."""
    cost, most = (xp.take(each, xp.argsort(cost)) for each in (cost, most))
    spent = xp.cumsum(xp.where(cost > 0, cost * most, 0))
    left = budget - xp.append(0 * cost[0], spent[:-1])
    affordable = xp.where(left > 0, left, 0) / xp.where(cost > 0, cost, 1)
    ample = (cost <= 0) | xp.isinf(budget)
    return xp.where(ample, most, xp.minimum(affordable, most)).sum()


def _excess(terms: Array, limit: Scalar, caution: int, decimal: bool) -> Scalar:
    """Σ terms − limit, raised by any doubt.

    Whole units leave none. Nor do `decimal` hundredths, so a plan may meet a limit to the cent.
    """
    total, eps = terms.sum(), np.finfo(terms.dtype).eps
    whole = (terms == xp.round(terms)).all() & (xp.abs(total) < 2 / eps)
    cents = 100 * xp.append(terms, -limit)
    rounded, size = xp.round(cents), xp.abs(cents)
    in_cents = (xp.abs(cents - rounded) <= eps * size).all() & (size.sum() < 0.25 / eps)
    doubt = xp.where(whole, 0, caution * _ROUNDING * eps * xp.abs(total))
    return xp.where(in_cents & decimal, rounded.sum() / 100, total + doubt - limit)
