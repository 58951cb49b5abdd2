"""Limits on the orders as a whole: budgets, and a minimum total.

A float sum is inexact, so checks take a `caution`: the multiple of its possible rounding error that
counts against the order. At 1 an order that passes surely keeps the limit, and at −1 one that fails
surely breaks it.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxorder.arrays import sum_by, xp
from jaxorder.checks import Numbers, Requirement, as_floats, finite, not_negative
from jaxorder.errors import InputError, listed
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.records import Record
from jaxorder.tangents import with_slope_of

Scalar = Float[Array, ""]
PerGroup = Float[Array, " groups"]
_ROUNDING = 2  # units in the last place by which a sum may be off
_REACH_ROUNDING = 32 * _ROUNDING  # the wider margin on the most units that a budget can buy


class Shadow(NamedTuple):
    """The shadow prices of the limits. Each is None if its limit is absent."""

    budget: Scalar | None = None
    min_total: Scalar | None = None
    group_budget: PerGroup | None = None

    def surcharge(self, products: Products) -> Any:
        """What the shadow prices add to each product's off-season cost."""
        rates = [] if self.budget is None else [self.budget]
        if self.group_budget is not None:
            rates.append(of_group(products, self.group_budget))
        charge = sum(rates) * products.off_season_cost if rates else 0.0
        return charge if self.min_total is None else charge - self.min_total

    def flat(self) -> Float[Array, " limits"]:
        return _joined(jax.tree.leaves(self))

    def like(self, flat: Float[Array, " limits"]) -> "Shadow":
        """The vector `flat` as a `Shadow` with the same limits as this one."""
        leaves, structure = jax.tree.flatten(self)
        return jax.tree.unflatten(
            structure, [flat[at:] if x.ndim else flat[at] for at, x in enumerate(leaves)]
        )


class Limits(Record):
    """Σ off_season_cost·order ≤ `budget`, the same in each group, and Σ order ≥ `min_total`."""

    budget: Scalar | None = None
    min_total: Scalar | None = None
    group_budget: PerGroup | None = None

    @classmethod
    def of(
        cls,
        budget: Numbers | None = None,
        min_total: Numbers | None = None,
        group_budget: Numbers | None = None,
    ) -> "Limits":
        given = {"budget": budget, "min_total": min_total, "group_budget": group_budget}
        arrays = {name: as_floats(name, each) for name, each in given.items() if each is not None}
        for name, array in arrays.items():
            if array.ndim != (is_list := name == "group_budget") or not array.size:
                remedy = "List a budget for each group." if is_list else "Give one number."
                raise InputError(f"{name} has shape {array.shape}. {remedy}")
        return cls(**arrays)

    @property
    def given(self) -> list[str]:
        return [name for name, limit in vars(self).items() if limit is not None]

    @property
    def present(self) -> bool:
        return bool(self.given)

    def requirements(self, products: Products, count: int) -> Iterable[Requirement]:
        if self.group_budget is not None:
            if (group := products.group) is None:
                raise InputError("group_budget needs groups. Give the products a `group`.")
            yield not_negative("group_budget", self.group_budget, per_product=False)
            size = len(self.group_budget)
            complaint = f"is unknown: group_budget lists {size}, numbered from 0. Give it a budget."
            yield Requirement("group", group, group < size, complaint)
        if self.budget is not None:
            yield not_negative("budget", self.budget)
        if self.budget is not None or self.group_budget is not None:
            yield _budgeted("off_season_cost", products.off_season_cost)
        if self.min_total is not None:
            yield finite("min_total", self.min_total)
            yield not_negative("min_total", self.min_total)
            yield from self.reach(products, xp.zeros(count), Quantities.of(products).most)

    def reach(
        self, products: Products, low: Array, high: Array, promised: Iterable[str] = ()
    ) -> Iterable[Requirement]:
        """Require that orders from `low` to `high` can reach the minimum total.

        `promised` names the rules that set those bounds, for the message.
        """
        if self.min_total is None:
            return
        wanted = self.min_total * (1 - _ROUNDING * np.finfo(self.min_total.dtype).eps)
        sizes = list(promised) if products.maximum_order is None else ["maximum_order", *promised]
        budgets = [name for name in self.given if name != "min_total"]
        # First without the budgets, so that a message blames them only if they are at fault.
        trials = [(Limits(), sizes), (self, budgets + sizes)] if budgets else [(Limits(), sizes)]
        for limits, rules in trials:
            units = low.sum() + limits.less(products, low, 0)._most_units(
                products, high - low + 0 * low
            )
            figure = "" if isinstance(units, Array) else f", which is {units:.7g} units"
            complaint = (
                f"is more than can be ordered within the {listed(rules)}{figure}. Relax one rule."
            )
            yield Requirement("min_total", self.min_total, ~(wanted > units), complaint)

    def less(self, products: Products, order: Array, caution: int = 1) -> "Limits":
        """What is left of the limits after `order`."""
        spend, left = products.off_season_cost * order, {}
        if self.budget is not None:
            left["budget"] = self.budget - spend.sum(), -self.overspend(spend, caution)
        if self.min_total is not None:
            left["min_total"] = self.min_total - order.sum(), self.shortfall(order, caution)
        if self.group_budget is not None:
            exact = self.group_budget - self.by_group(products, spend)
            left["group_budget"] = exact, -self.group_overspend(products, spend, caution)
        # The value allows for rounding, and the derivative is that of the exact remainder.
        return Limits(
            **{
                name: with_slope_of(xp.where(exact >= 0, exact, 0), xp.maximum(safe, 0))
                for name, (exact, safe) in left.items()
            }
        )

    def allow(self, products: Products, low: Array, high: Array) -> Bool[Array, ""]:
        """Whether some orders from `low` to `high` keep the limits."""
        # Rounding counts in the orders' favour, or the search could discard the optimum.
        spend = products.off_season_cost * low
        within = (self.overspend(spend, -1) <= 0) & (
            self.group_overspend(products, spend, -1) <= 0
        ).all()
        if self.min_total is None or self.given == ["min_total"]:
            return within & (self.shortfall(high, caution=-1) <= 0)
        more = self.less(products, low, -1)._most_units(products, high - low)
        return within & (self.shortfall(xp.append(low, more), caution=-4) <= 0)

    def attainable(self, products: Products) -> "Limits":
        """These limits, with a minimum total at the edge of reach lowered by a rounding error."""
        if self.min_total is None:
            return self
        most = Quantities.of(products).most
        units = self._most_units(products, most)
        exact = (units >= most.sum()) & (self.shortfall(most, caution=2) <= 0)
        units = units * xp.where(exact, 1, 1 - _REACH_ROUNDING * np.finfo(units.dtype).eps)
        return replace(
            self, min_total=with_slope_of(self.min_total, xp.minimum(self.min_total, units))
        )

    def overspend(self, spend: Array, caution: int = 1) -> Scalar:
        """By how much these amounts might exceed the budget, however they are added up."""
        return xp.zeros(()) if self.budget is None else _excess(spend, self.budget, caution, True)

    def group_overspend(self, products: Products, spend: Array, caution: int = 1) -> PerGroup:
        if self.group_budget is None:
            return xp.zeros(0)
        return _excess(
            spend, self.group_budget, caution, True, lambda each: self.by_group(products, each)
        )

    def shortfall(self, order: Array, caution: int = 1) -> Scalar:
        """By how much these orders might miss the minimum total."""
        least = self.min_total
        return xp.zeros(()) if least is None else _excess(-order, -least, caution, caution < 2)

    def by_group(self, products: Products, terms: Array) -> PerGroup:
        assert self.group_budget is not None
        return sum_by(xp.broadcast_to(products.group, terms.shape), terms, len(self.group_budget))

    def unused(self, products: Products, order: Array) -> Float[Array, " limits"]:
        """What `order` leaves of each limit that is present. An infinite one has a price of 0."""
        left, spend = [], products.off_season_cost * order
        if self.budget is not None:
            left.append(xp.where(xp.isinf(self.budget), 0, self.budget) - spend.sum())
        if self.min_total is not None:
            left.append(order.sum() - self.min_total)
        if (budgets := self.group_budget) is not None:
            left.append(xp.where(xp.isinf(budgets), 0, budgets) - self.by_group(products, spend))
        return _joined(left)

    def rent(self, shadow: Shadow, products: Products, order: Array) -> Scalar:
        """The value of the unused limits at their shadow prices: true cost less priced cost."""
        return (shadow.flat() * self.unused(products, order)).sum()

    def _most_units(self, products: Products, most: Array) -> Scalar:
        """The largest total that the budgets buy, with the cheapest products first."""
        if self.budget is None and self.group_budget is None:
            return most.sum()
        index = xp.argsort(xp.broadcast_to(products.off_season_cost, most.shape))
        cost, most = (
            xp.take(each, index, mode="clip") for each in (products.off_season_cost, most)
        )
        if (budgets := self.group_budget) is not None:
            members = (
                xp.take(products.group, index, mode="clip") == xp.arange(len(budgets))[:, None]
            )
            most = _affordable(cost, xp.where(members, most, 0), budgets[:, None]).sum(axis=0)
        return (most if self.budget is None else _affordable(cost, most, self.budget)).sum()


class ReorderLimits(Record):
    """The limits that hold a season's reorders too. Each may be None.

    Attributes:
        total_budget: The most that the first order and all reorders may cost together.
        maximum_reorder: The most that one review may order of each product.
    """

    total_budget: Scalar | None = None
    maximum_reorder: Float[Array, "#products"] | None = None

    @classmethod
    def of(cls, total_budget: Numbers | None, maximum_reorder: Numbers | None) -> "ReorderLimits":
        given = {"total_budget": total_budget, "maximum_reorder": maximum_reorder}
        found = cls(**{name: as_floats(name, x) for name, x in given.items() if x is not None})
        if (total := found.total_budget) is not None and total.shape:
            raise InputError(f"total_budget has shape {total.shape}. Give one number.")
        return found

    @property
    def given(self) -> list[str]:
        return [name for name, limit in vars(self).items() if limit is not None]

    def requirements(self, products: Products) -> Iterable[Requirement]:
        for name in self.given:
            yield not_negative(name, getattr(self, name))
        if self.total_budget is not None:
            for name in ("off_season_cost", "in_season_cost"):
                yield _budgeted(name, getattr(products, name))


def _budgeted(field: str, cost: Array) -> Requirement:
    complaint = "is negative, so it cannot be held to a budget. Correct it."
    return Requirement(field, cost, cost >= 0, complaint)


def of_group(products: Products, by_group: PerGroup) -> Array:
    """For each product, the entry of `by_group` that belongs to its group."""
    assert products.group is not None
    return xp.take(by_group, products.group.astype(int), mode="clip")


def _joined(parts: list[Array]) -> Array:
    return xp.concatenate([xp.zeros(0), *map(xp.ravel, parts)])


def _affordable(cost: Array, most: Array, budget: Array) -> Array:
    """The units of each product, up to `most`, that `budget` buys if they are bought in turn."""
    spend = xp.where(cost > 0, cost * most, 0)
    first = xp.arange(len(cost)) == 0
    left = budget - xp.cumsum(xp.where(first, 0, xp.roll(spend, 1, axis=-1)), axis=-1)
    affordable = xp.where(left > 0, left, 0) / xp.where(cost > 0, cost, 1)
    return xp.where((cost <= 0) | xp.isinf(budget), most, xp.minimum(affordable, most))


def _excess(
    terms: Array, limit: Array, caution: int, decimal: bool, add: Callable[[Array], Array] = xp.sum
) -> Array:
    """Σ terms − limit, plus `caution` times the possible rounding error of the sum.

    Whole numbers add up exactly. With `decimal`, so do whole cents, so that a plan may meet a
    limit to the cent.
    """
    total, eps = add(terms), np.finfo(terms.dtype).eps
    whole = (terms == xp.round(terms)).all() & (xp.abs(total) < 2 / eps)
    cents, limit_cents = xp.round(100 * terms), xp.round(100 * limit)
    in_cents = (
        (xp.abs(100 * terms - cents) <= eps * xp.abs(cents)).all()
        & (xp.abs(100 * limit - limit_cents) <= eps * xp.abs(limit_cents))
        & (100 * (xp.abs(total) + xp.abs(limit)) < 0.25 / eps)
    )
    rounding = xp.where(whole, 0, caution * _ROUNDING * eps * xp.abs(total))
    return xp.where(in_cents & decimal, (add(cents) - limit_cents) / 100, total + rounding - limit)
