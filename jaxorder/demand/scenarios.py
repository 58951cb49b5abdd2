"""Demand given as a table of scenarios."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from jaxorder.arrays import unfused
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
from jaxorder.compiled import compiled, stage
from jaxorder.demand.base import (
    Demand,
    Index,
    Law,
    alpha_requirements,
    pick,
    stretch,
    widened_alpha,
)
from jaxorder.demand.grid import Grid
from jaxorder.demand.laws.empirical import Empirical
from jaxorder.demand.scores import Sampling
from jaxorder.devices import rounded_up, split
from jaxorder.errors import InputError
from jaxorder.labels import checks_labels


class Scenarios(Demand):
    """Samples, history or a quadrature grid: `values[scenarios, products]`.

    They are used whole, never resampled. `weights` need not sum to one.
    """

    draws: Float[Array, "scenarios products"]
    weights: Float[Array, " scenarios"] | None
    alpha: Float[Array, "#products"] | None  # kept apart, since an alpha of 0 would erase the draws

    def __init__(self, values: Numbers, weights: Numbers | None = None) -> None:
        self.draws = as_floats("values", values)
        self.alpha = None
        self.weights = None if weights is None else as_floats("weights", weights)
        if self.draws.ndim != 2 or len(self.draws) == 0:
            raise InputError(
                f"values has shape {self.draws.shape}. Give at least one scenario, as a table "
                "with a row for each scenario and a column for each product."
            )
        if self.weights is not None and self.weights.shape != self.draws.shape[:1]:
            raise InputError(
                f"weights has shape {self.weights.shape}, but there are {len(self.draws)} "
                "scenarios. Give one weight per scenario."
            )

    @property
    def shape(self) -> Shape:
        return common_shape({"values": self.draws.shape[-1:]})

    def requirements(self) -> Iterable[Requirement]:
        # Bad traced values reach the results as NaN unaided, so the matrix is not read for this.
        if not isinstance(self.draws, Array):
            yield finite("values", self.draws)
        if self.alpha is not None:
            yield from alpha_requirements(self.alpha)
        if self.weights is not None:
            yield finite("weights", self.weights, per_product=False)
            yield not_negative("weights", self.weights, per_product=False)
            total = self.weights.sum()
            complaint = "is their sum. Give at least one scenario a positive weight."
            yield Requirement("weights", total, total != 0, complaint, per_product=False)

    @property
    def values(self) -> Float[Array, "scenarios products"]:
        return self._grid.values

    @property
    @checks_labels
    def marginal(self) -> Law:
        law = Empirical(self._unspread)
        return law if self.alpha is None else law.spread(self.alpha)

    @property
    def mean(self) -> Float[Array, " products"]:
        return self.marginal.mean

    @property
    def sd(self) -> Float[Array, " products"]:
        return self.marginal.sd

    @checks_labels
    def spread(self, alpha: Numbers) -> "Scenarios":
        alpha = as_floats("alpha", alpha)
        if common_shape({"values": self.shape, "alpha": alpha.shape}) != self.shape:
            raise InputError("alpha must be one number, or one per product. `sweep` takes many.")
        enforce(alpha_requirements(on_host(alpha)))
        if self.alpha is not None:
            alpha = jnp.where(self.alpha < 0, self.alpha, self.alpha * alpha)
        return self._replace(alpha=alpha)

    def widened(self) -> "Scenarios":
        if self.alpha is None:
            return self
        law = Empirical(self._unspread)
        alpha = widened_alpha(self.alpha, law.mean, law.sd)
        return self._replace(alpha=alpha)

    def check_count(self, products: int) -> None:
        if self.shape != (products,):
            raise InputError(
                f"values has {self.shape[0]} column for {products} products. Give each its own."
            )

    def take(self, index: Index) -> "Scenarios":
        on_the_host = isinstance(self.draws, np.ndarray) and isinstance(index, np.ndarray)
        draws = self.draws.take(index, axis=1) if on_the_host else _columns(self.draws, index)
        return self._replace(
            draws=draws, alpha=None if self.alpha is None else pick(self.alpha, index)
        )

    def draw(self, sampling: Sampling) -> Grid:
        grid, mesh = self._grid, sampling.mesh
        # Repeats of the last scenario, with no weight, give the devices equal shares.
        spare = (0, rounded_up(len(self.draws), mesh) - len(self.draws))
        values = jnp.pad(grid.values, (spare, (0, 0)), "edge") if spare[1] else grid.values
        return Grid(split(values, mesh), split(jnp.pad(grid.weights, spare), mesh), mesh)

    def in_place(self, index: Index) -> tuple[Grid, Array]:
        """The grid of `take(index)` with no copy made, and its spacing."""
        weights, spacing, stretching = _by_column(self, index)
        expand = Partial(_picked_rows, index, stretching)
        return Grid(self.draws, weights, None, expand, len(index)), spacing

    @property
    def _unspread(self) -> Grid:
        weights = jnp.ones(len(self.draws)) if self.weights is None else self.weights
        return Grid(self.draws, weights / weights.sum())

    @property
    def _grid(self) -> Grid:
        grid = self._unspread
        if self.alpha is None:
            return grid
        alpha = jnp.where(self.alpha < 0, jnp.nan, self.alpha)
        return Grid(stretch(grid.values, Empirical(grid).mean, alpha), grid.weights)


@stage
def _by_column(demand: Scenarios, index: Index) -> tuple[Array, Array, Any]:
    grid, law, alpha = demand._unspread, demand.marginal, demand.alpha
    stretching = (
        None
        if alpha is None
        else (law.mean[index], pick(jnp.where(alpha < 0, jnp.nan, alpha), index))
    )
    return grid.weights, law.spacing[index], stretching


def _picked_rows(index: Index, stretching: Any, rows: Array) -> Array:
    values = pick(rows, index)
    return values if stretching is None else stretch(values, *stretching)


@compiled
def _columns(draws: Array, index: Index) -> Array:
    return _permuted(draws, index) if draws.shape[1] > 1 else jnp.tile(draws, len(index))


def _place_changes(change: Array, picked: Array, draws: Array, index: Array) -> Array:
    """A scatter, so that the commoner reverse pass is a quick gather. Padding does not change."""
    places = jnp.argsort(index[: draws.shape[1]])

    def place(row: Array, places: Array) -> Array:
        return jnp.zeros(len(index), row.dtype).at[places].add(row, mode="promise_in_bounds")

    placed = jax.vmap(place)(change, jnp.broadcast_to(places, change.shape))
    return unfused(lambda: placed)


_permuted = jax.custom_jvp(pick)
_permuted.defjvps(_place_changes, None)
