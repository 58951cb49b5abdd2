"""The expected cost J of some levels, and each product's cost φ at given capacity prices."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxorder.arrays import is_eager, xp
from jaxorder.compiled import stage
from jaxorder.demand.base import positive_part
from jaxorder.model.capacity import PerFactory, Scalar, Sharing, Vector
from jaxorder.model.recourse.base import SharedRecourse, Units
from jaxorder.problem.limits import Limits
from jaxorder.problem.quantities import Quantities

AnyPrices = Any
"""The `Prices` of capacity, or under risk or booking a named tuple that holds them and more."""


class Cost(NamedTuple):
    """The objective at some levels.

    Attributes:
        total: The objective J.
        size: The sum of the absolute values of its terms, which sets its rounding error.
        prices: The prices for the lower bound.
        slack: How far the cost at those prices falls short of `total`.
    """

    total: Scalar
    size: Scalar
    prices: AnyPrices
    slack: Scalar


class Account(NamedTuple):
    """The cost in money alone, the units short under a fill rate, and the capacity held."""

    cost: Scalar
    short: Any
    capacity: PerFactory


class Model(Sharing):
    """All that a solver knows of a problem.

    With φ each product's cost if it could buy any capacity at some prices, Σφ − K·E[prices] is at
    most J, and equals it at the levels' *own* prices: those at which reorders fit the capacity.
    """

    limits: Limits
    recourse: SharedRecourse
    spacing: Vector | None  # the gap between possible demands; None if all laws are continuous

    @property
    def resolution(self) -> Any:
        """How finely the scenarios can place an order, as a probability."""
        return self.grid.resolution

    @property
    def least_price(self) -> Any:
        """The price of capacity below which it is not worth booking; 0 if it is free."""
        return 0.0

    def fields(self) -> dict[str, Any]:
        """The fields that `Model` itself declares, without those of a subclass."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(Model)}

    def order(self, level: Vector) -> Vector:
        return Quantities.of(self.products).order(level, self.products.on_hand)

    def at(self, level: Vector) -> "Model":
        """The model with the scenarios that suit `level`. Drawn scenarios suit every level."""
        return self

    def prices(self, level: Vector) -> AnyPrices:
        return self.recourse.at(level).allocation(self, level)[0]

    def no_prices(self) -> AnyPrices:
        # In a program, NumPy's zeros would be a constant that every device holds whole.
        return (xp if is_eager() else jnp).zeros((len(self.grid.weights), len(self.capacity)))

    def mean_price(self, prices: AnyPrices) -> PerFactory:
        return self.grid.average(prices)

    def ordinary(self, prices: AnyPrices) -> tuple["Model", AnyPrices]:
        """The plain `Model`, with any tilts and booking fixed, and its prices of capacity."""
        return self, prices

    def with_capacity_prices(self, prices: AnyPrices, change: Callable) -> AnyPrices:
        """Apply `change` to the prices of capacity, and keep any tilts as they are."""
        return change(prices)

    def prices_near(self, level: Vector, anchor: AnyPrices, rate: Vector, active: Any) -> AnyPrices:
        """A dual step from the prices `anchor`, stable if `active` levels have step size `rate`."""
        stiffness = rate * active * self.use**2
        return self.recourse.at(level).prices_near(self, level, anchor, stiffness)

    def distances(self, unit: Vector, before: AnyPrices, after: AnyPrices) -> tuple[Any, Scalar]:
        """The squared primal and dual distances between two sets of prices, at step size `unit`.

        The primal one is 0 unless the prices include a decision, as a booking does.
        """
        stiffness = unit * self.use**2
        freed = self.response(stiffness, after) - self.response(stiffness, before)
        return 0.0, self.grid.average((after - before) * freed).sum()

    def cost_with_slack(self, level: Vector, prices: AnyPrices) -> Cost:
        """The cost of `level`, with the slack of `prices`, which need not be its own."""
        cost = self.cost(level)
        slack = self.recourse.at(level).slack(self, level, cost.prices, prices)
        return cost._replace(prices=prices, slack=slack)

    @stage
    def account(self, level: Vector, prices: AnyPrices) -> Account:
        _, units, _ = self.recourse.at(level).mean_units(self, level)
        premium = self.products.premium  # which is 0 in the padding
        short = None if premium is None else ((premium > 0) * units.short).sum()
        return Account(sum(self.cost_terms(level, units), 0 * level).sum(), short, self.capacity)

    @stage
    def cost(self, level: Vector) -> Cost:
        prices, units, zero = self.recourse.at(level).mean_units(self, level)
        first = self.products.early_cost * (level - self.products.on_hand)
        terms = jnp.stack([first, *units.penalties(self.products)])
        return Cost(terms.sum() + zero, jnp.abs(terms).sum(), prices, jnp.zeros(()))

    def cost_at(self, level: Vector, own: AnyPrices) -> Cost:
        """The cost of `level` from its `own` prices, which saves searching for them."""
        recourse = self.recourse.at(level)

        def cell(known: Any, price: Array) -> tuple[Array, Array]:
            terms = recourse.costs(self.products, level, known, self.rent(price))
            return sum(terms[1:], terms[0]), sum(map(jnp.abs, terms[1:]), jnp.abs(terms[0]))

        later, size = self.recourse.mean(self.grid, cell, own)
        first = self.products.early_cost * (level - self.products.on_hand)
        price = self.grid.average(own)
        rebate = jnp.where(price > 0, price * self.capacity, 0).sum()
        return Cost(
            (first + later).sum() - rebate, (jnp.abs(first) + size).sum(), own, jnp.zeros(())
        )

    def cost_terms(self, level: Vector, units: Units) -> tuple[Array, ...]:
        """Each product's spend on the first order, the reorder, leftovers and shortages."""
        first = self.products.early_cost * (level - self.products.on_hand)
        return first, *units.costs(self.products)

    @stage
    def slopes(self, level: Vector, prices: AnyPrices) -> Vector:
        """The slope of each φ just above `level`."""
        worth = self.recourse.at(level).worth(self.products, level)
        saving = self.recourse.mean(
            self.grid, lambda known, price: worth(known, self.rent(price)), prices
        )
        return self.products.early_cost - saving

    @stage
    def priced_change(self, level: Vector, other: Vector, prices: AnyPrices) -> Vector:
        """φ(other) − φ(level), subtracted scenario by scenario to limit rounding error."""
        both = [(self.recourse.at(each), each) for each in (other, level)]

        def cell(known: Any, price: Array) -> Array:
            after, before = (
                sum(recourse.costs(self.products, each, known, self.rent(price)))
                for recourse, each in both
            )
            return jnp.subtract(after, before)

        later = self.recourse.mean(self.grid, cell, prices)
        return self.products.early_cost * (other - level) + later

    @stage
    def moments(self) -> tuple[Vector, ...]:
        """A reference demand `top`, E[top − D], E[(top − D)²], and the highest likely demand."""
        top = self.grid.largest(lambda demand: demand)
        # Measured from the top, a demand that never varies has an sd of exactly 0.
        drop, square = self.grid.mean(lambda demand: (top - demand, (top - demand) ** 2))
        return top, drop, square, self.recourse.highest_demand(top)

    def mean_demand(self) -> tuple[Vector, Vector]:
        """Each product's E[D] and E[max(D, 0)]."""
        return self.grid.mean(lambda demand: (demand, positive_part(demand)))

    def allowance(self, level: Vector) -> tuple[Any, Any]:
        """The error of approximation: what to add to the cost, and to take off the bound."""
        return 0.0, 0.0

    def neighbours(self, level: Vector, inclusive: bool = False) -> tuple[Vector, Vector]:
        """The nearest kinks of each product's cost, below and above `level`."""
        return self.grid.neighbours(level, inclusive)

    def nearest_demand(self, level: Vector) -> Vector:
        below, above = self.neighbours(level, inclusive=True)
        return jnp.where(level - below <= above - level, below, above)

    @stage
    def price_slack(self, level: Vector, prices: AnyPrices) -> Scalar:
        """By how much the priced cost falls short of J, summed so that nothing cancels."""
        return self.recourse.at(level).slack(self, level, self.prices(level), prices)

    def scenario_costs(self, level: Vector, allocation: Any) -> Float[Array, " scenarios"]:
        """Each scenario's cost in money, and so without the premium of a fill rate."""
        recourse = self.recourse.at(level)

        def total(first: Vector, rest: tuple[Array, ...], allocation: Any) -> Scalar:
            units = recourse.units(self, level, (first, *rest), allocation)
            return jnp.sum(sum(self.cost_terms(level, units)))

        cells, columns = self.recourse.cells(self.grid)
        return cells.map(total, columns, allocation)
