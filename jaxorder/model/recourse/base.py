"""The one interface to a product's cost and slope at a price of capacity."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxorder.demand.grid import Grid
from jaxorder.model.capacity import Prices, Scalar, Sharing, Vector
from jaxorder.problem.products import Products
from jaxorder.records import Record


class Units(NamedTuple):
    """What happens to each product in the season."""

    reordered: Array
    leftover: Array
    short: Array

    def costs(self, products: Products) -> tuple[Array, ...]:
        """The money spent on reorders, and lost on leftovers and shortages."""
        return (
            products.late_cost * self.reordered,
            products.disposal_cost * self.leftover,
            products.shortage_cost * self.short,
        )

    def penalties(self, products: Products) -> tuple[Array, ...]:
        """What a decision minimises: the `costs`, with any premium on the shortages."""
        return *self.costs(products)[:-1], products.shortage_penalty * self.short


class Recourse(Record):
    """What a product does at the reorder, given what is then known of its demand.

    It may reorder any amount, and pays a `rent` on each unit for the capacity that it takes.
    `known` is a tuple of arrays for some scenarios, whose meaning each subclass defines.
    """

    @abc.abstractmethod
    def costs(self, products: Products, level: Array, known: Any, rent: Any) -> tuple[Array, ...]:
        """The terms of the expected cost from the reorder on."""

    def worth(self, products: Products, level: Array) -> Callable[[Any, Any], Array]:
        """What one more unit in stock saves, as a function of `known` and `rent`."""

        def saving(known: Any, rent: Any) -> Array:
            def cost(level: Array) -> Any:
                return sum(self.costs(products, level, known, rent))

            # Products separate, so one forward pass gives every slope.
            return -jax.jvp(cost, (level,), (jnp.ones(level.shape, level.dtype),))[1]

        return saving


class SharedRecourse(Recourse):
    """A recourse over scenarios, in each of which a price makes the reorders fit the capacity."""

    def at(self, level: Vector) -> Self:
        """This recourse, with anything that depends only on `level` computed in advance."""
        return self

    def early_share(
        self, sharing: Sharing, order: Vector, known: Any, allocation: Any, units: Units
    ) -> Array:
        """The share of a product's orders that was placed off-season."""
        return order / jnp.where(order > 0, order + units.reordered, 1)

    def cells(self, grid: Grid) -> tuple[Grid, tuple[Array, ...]]:
        """What is known in each scenario: a matrix, and any columns that go with it."""
        return grid, ()

    def highest_demand(self, highest_drawn: Vector) -> Vector:
        return highest_drawn

    @abc.abstractmethod
    def allocation(self, sharing: Sharing, level: Vector) -> tuple[Prices, Any]:
        """What one more unit of capacity would save in each scenario, and how it is shared out."""

    @abc.abstractmethod
    def units(self, sharing: Sharing, level: Vector, known: Any, allocation: Any) -> Units:
        """The units reordered, left over and short in the scenarios given by `known`."""

    @abc.abstractmethod
    def prices_near(
        self, sharing: Sharing, level: Vector, anchor: Prices, stiffness: Vector
    ) -> Prices:
        """A proximal step: the prices at which overuse = response(prices) − response(`anchor`).

        They are continuous in the levels, so they can converge to a value between two margins.
        """

    @abc.abstractmethod
    def slack(self, sharing: Sharing, level: Vector, own: Prices, prices: Prices) -> Scalar:
        """A bound on how far the cost at `prices` is below the cost at the levels' `own` prices."""

    def mean(self, grid: Grid, cell: Callable[..., Any], *per_scenario: Any) -> Any:
        """The expectation of `cell(known, *per_scenario)` for each product."""
        cells, columns = self.cells(grid)
        return cells.mean(
            lambda first, rest, *more: cell((first, *rest), *more), columns, *per_scenario
        )

    def mean_units(self, sharing: Sharing, level: Vector) -> tuple[Prices, Units, Any]:
        """The prices, the expected units, and a term of value 0 that corrects the derivative."""
        prices, allocation = self.allocation(sharing, level)
        units = self.mean(sharing.grid, lambda *cell: self.units(sharing, level, *cell), allocation)
        return prices, units, 0.0
