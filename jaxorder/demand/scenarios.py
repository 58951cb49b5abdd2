"""Demand given as a table of scenarios."""

from collections.abc import Iterable

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxorder.checks import (
    Numbers,
    Requirement,
    Shape,
    as_floats,
    common_shape,
    enforce,
    finite,
    not_negative,
    on_host,
)
from jaxorder.demand.base import Demand, alpha_requirements, pick, stretch
from jaxorder.demand.grid import Grid
from jaxorder.demand.scores import Sampling
from jaxorder.errors import InputError


class Scenarios(Demand):
    """Samples, history or a quadrature grid: `values[scenarios, products]`.

    They are used whole, never resampled. `weights` need not sum to one.
    """

    values: Float[Array, "scenarios products"]
    weights: Float[Array, " scenarios"] | None

    def __init__(self, values: Numbers, weights: Numbers | None = None) -> None:
        self.values = as_floats("values", values)
        self.weights = None if weights is None else as_floats("weights", weights)
        if self.values.ndim != 2 or len(self.values) == 0:
            raise InputError(
                f"values has shape {self.values.shape}. Give at least one scenario, as a table "
                "with a row for each scenario and a column for each product."
            )
        if self.weights is not None and self.weights.shape != self.values.shape[:1]:
            raise InputError(
                f"weights has shape {self.weights.shape}, but there are {len(self.values)} "
                "scenarios. Give one weight per scenario."
            )

    @property
    def shape(self) -> Shape:
        return common_shape({"values": self.values.shape[-1:]})

    def requirements(self) -> Iterable[Requirement]:
        # Bad traced values reach the results as NaN unaided, so the matrix is not read for this.
        if not isinstance(self.values, Array):
            yield finite("values", self.values)
        if self.weights is not None:
            yield finite("weights", self.weights, per_product=False)
            yield not_negative("weights", self.weights, per_product=False)
            total = self.weights.sum()
            complaint = "is their sum. Give at least one scenario a positive weight."
            yield Requirement("weights", total, total != 0, complaint, per_product=False)

    @property
    def grid(self) -> Grid:
        weights = jnp.ones(len(self.values)) if self.weights is None else self.weights
        return Grid(self.values, weights / weights.sum())

    @property
    def mean(self) -> Float[Array, " products"]:
        return self.grid.mean(lambda demand: demand)

    @property
    def sd(self) -> Float[Array, " products"]:
        mean = self.mean
        return jnp.sqrt(self.grid.mean(lambda demand: (demand - mean) ** 2))

    def spread(self, alpha: Numbers) -> "Scenarios":
        alpha = as_floats("alpha", alpha)
        if len(common_shape({"values": self.shape, "alpha": alpha.shape})) > 1:
            raise InputError("alpha must be one number, or one per product. `sweep` takes many.")
        enforce(alpha_requirements(on_host(alpha)))
        alpha = jnp.where(alpha >= 0, alpha, jnp.nan)
        return Scenarios(stretch(self.values, self.mean, alpha), self.weights)

    def draw(self, index: Int[Array, " columns"], products: int, sampling: Sampling) -> Grid:
        if self.shape != (products,):
            raise InputError(
                f"values has {self.shape[0]} column for {products} products. Give each its own."
            )
        return Grid(pick(self.values, index), self.grid.weights)
