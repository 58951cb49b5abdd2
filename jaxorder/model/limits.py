"""Limits on the off-season order as a whole: a budget, and a minimum total."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxorder.checks import Numbers, Requirement, as_floats, finite, not_negative
from jaxorder.errors import InputError
from jaxorder.model.products import Products
from jaxorder.model.quantities import Quantities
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


class Limits(eqx.Module):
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
        on_device = any(isinstance(leaf, Array) for leaf in jax.tree.leaves((self, products)))
        library: Any = jnp if on_device else np
        most = Quantities.of(jax.tree.map(library.asarray, products)).most
        most, cost = (
            library.broadcast_to(each, count) for each in (most, products.off_season_cost)
        )
        reach = {"maximum_order": most.sum()}
        if self.budget is not None:
            rules = "budget" if products.maximum_order is None else "budget and maximum_order"
            reach[rules] = _most_units(library, cost, most, self.budget)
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
        more = _most_units(jnp, products.off_season_cost, high - low, spare)
        return (spare >= 0) & (self.shortfall(jnp.append(low, more), caution=-4) <= 0)

    def attainable(self, products: Products) -> "Limits":
        """These limits, less a rounding error if the minimum total is all that can be ordered."""
        if self.min_total is None:
            return self
        most, cost = Quantities.of(products).most, products.off_season_cost
        most = jnp.minimum(most, products.on_hand + most - products.on_hand)  # as a level holds it
        units = most.sum() if self.budget is None else _most_units(jnp, cost, most, self.budget)
        exact = (units >= most.sum()) & (self.shortfall(most, caution=2) <= 0)
        units *= jnp.where(exact, 1, 1 - 32 * _ROUNDING * jnp.finfo(units.dtype).eps)
        return Limits(
            self.budget, with_slope_of(self.min_total, jnp.minimum(self.min_total, units))
        )

    def overspend(self, spend: Array, caution: int = 1) -> Scalar:
        """By how much these amounts might exceed the budget, however they are added up."""
        return jnp.zeros(()) if self.budget is None else _excess(spend, self.budget, caution)

    def shortfall(self, order: Array, caution: int = 1) -> Scalar:
        """By how much these orders might miss the minimum total."""
        least = self.min_total
        return jnp.zeros(()) if least is None else _excess(-order, -least, caution)

    def unused(self, products: Products, order: Array) -> Float[Array, " limits"]:
        """What `order` leaves of each limit that is present."""
        left = []
        if self.budget is not None:
            budget = jnp.where(jnp.isinf(self.budget), 0, self.budget)  # its price is 0
            left.append(budget - (products.off_season_cost * order).sum())
        if self.min_total is not None:
            left.append(order.sum() - self.min_total)
        return jnp.array(left)

    def rent(self, shadow: Shadow, products: Products, order: Array) -> Scalar:
        """The worth of what is unused, by which priced costs fall short of true ones."""
        return (jnp.array(jax.tree.leaves(shadow)) * self.unused(products, order)).sum()


def _most_units(library: Any, cost: Array, most: Array, budget: Scalar) -> Scalar:
    """The largest total that a budget buys, with the cheapest products first."""
    cost, most = (each[library.argsort(cost)] for each in (cost, most))
    spent = library.cumsum(library.where(cost > 0, cost * most, 0))
    left = budget - library.append(0 * cost[0], spent[:-1])
    affordable = library.where(left > 0, left, 0) / library.where(cost > 0, cost, 1)
    ample = (cost <= 0) | library.isinf(budget)
    return library.where(ample, most, library.minimum(affordable, most)).sum()


def _excess(terms: Array, limit: Scalar, caution: int) -> Scalar:
    """Σ terms − limit, raised by any doubt. Whole units and hundredths leave none, so a plan may
    meet a limit to the cent."""
    total, eps = terms.sum(), jnp.finfo(terms.dtype).eps
    whole = (terms == jnp.round(terms)).all() & (jnp.abs(total) < 2 / eps)
    cents = 100 * jnp.append(terms, -limit)
    rounded, size = jnp.round(cents), jnp.abs(cents)
    in_cents = (jnp.abs(cents - rounded) <= eps * size).all() & (size.sum() < 0.25 / eps)
    doubt = jnp.where(whole, 0, caution * _ROUNDING * eps * jnp.abs(total))
    return jnp.where(in_cents, rounded.sum() / 100, total + doubt - limit)
