"""Demand given as sample paths, from any forecaster."""

from collections.abc import Iterable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxorder.arrays import xp
from jaxorder.checks import (
    Numbers,
    Requirement,
    Shape,
    as_floats,
    enforce,
    finite,
    is_traced,
    not_negative,
    on_host,
)
from jaxorder.demand.base import Index, alpha_requirements, root
from jaxorder.demand.processes.base import Cells, Drawn, Process, sales
from jaxorder.demand.processes.filter import LinearFilter
from jaxorder.demand.processes.launched import Launched
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.labels import checks_labels
from jaxorder.padding import padded

FEW_PATHS = 50
_FEWEST = 6


class FewPathsWarning(UserWarning):
    """A season was planned on fewer than `FEW_PATHS` paths."""


def few_paths(paths: float) -> str:
    """What to tell the user of so few."""
    return (
        f"{paths:.0f} paths are too few to learn a rule from and to price it on. The plan may be "
        "poor and its cost far off, as its standard error shows. Give some hundreds."
    )


class Paths(Process):
    """`values[paths, periods, products]`, with `weights` that need not sum to one.

    A third of the paths is held out, to price a plan that was found on the rest.
    """

    values: Float[Array, "paths periods products"]
    weights: Float[Array, " paths"]
    counted: Bool[Array, ""]  # whether the values, before any spreading, are whole numbers

    def __init__(self, values: Numbers, weights: Numbers | None = None) -> None:
        self.values = as_floats("values", values)
        if self.values.ndim != 3 or not self.values.size:
            raise InputError(
                f"values has shape {self.values.shape}. Give [paths, periods, products]."
            )
        self.weights = as_floats(
            "weights", np.ones(len(self.values)) if weights is None else weights
        )
        if self.weights.shape != self.values.shape[:1]:
            raise InputError(
                f"weights has shape {self.weights.shape}, but there are {len(self.values)} paths. "
                "Give one weight per path."
            )
        with np.errstate(invalid="ignore"):
            self.counted = (on_host(self.values) % 1 == 0).all()

    @property
    def shape(self) -> Shape:
        return self.values.shape[-1:]

    def requirements(self) -> Iterable[Requirement]:
        yield finite("values", self.values)
        if type(self) is Paths:
            yield not_negative("values", self.values)
        yield finite("weights", self.weights, per_product=False)
        yield not_negative("weights", self.weights, per_product=False)

    @property
    def periods(self) -> int:
        return self.values.shape[1]

    @property
    @checks_labels
    def total(self) -> Scenarios:
        return Scenarios(on_host(self.values).sum(axis=1), self.weights)

    @property
    def whole(self) -> Any:
        return on_host(self.counted)

    @property
    def given(self) -> "Paths":
        return self

    @property
    def independent_paths(self) -> Any:
        """How many equally likely paths these are worth."""
        weights = on_host(self.weights)
        return weights.sum() ** 2 / (weights**2).sum()

    @checks_labels
    def spread(self, alpha: Numbers) -> "Paths":
        values, weights, alpha = on_host((self.values, self.weights, as_floats("alpha", alpha)))
        if alpha.shape not in ((), (1,), self.shape):
            raise InputError(f"alpha has shape {alpha.shape}. Give one number, or one per product.")
        enforce(alpha_requirements(alpha))
        mean = (weights[:, None, None] * values).sum(axis=0) / weights.sum()
        # A traced alpha below 0 cannot raise, so it spoils the values.
        values = mean + xp.where(alpha < 0, np.nan, alpha) * (values - mean)
        spread = object.__new__(_SpreadPaths)
        vars(spread).update(vars(self), values=as_floats("values", values))
        return spread

    @checks_labels
    def launched(self, period: Numbers) -> Process:
        return Launched(self, period)

    def take(self, index: Index) -> Self:
        # Zeros, and not repeats, so that the padding seems to share nothing with the first product.
        return self._replace(values=padded(self.values, len(index)))

    def split(self) -> tuple["Paths", "Paths"]:
        values, weights = on_host((self.values, self.weights))
        usable = np.arange(len(weights)) if is_traced(weights) else np.flatnonzero(weights)
        if len(usable) < _FEWEST:
            raise InputError(
                f"{len(usable)} paths with a weight are too few to learn from and to hold some "
                f"out. Give at least {_FEWEST}, and better some hundreds."
            )
        # Shuffled, since a file's paths may come sorted, or in a repeating pattern.
        rows = np.random.default_rng(0).permutation(usable)
        held, learned = (
            self._replace(values=values[some], weights=weights[some])
            for some in np.split(rows, [len(rows) // 3])
        )
        return learned, held

    def draw_with(self, tables: Any, key: PRNGKeyArray, shape: Cells, count: Any) -> Drawn:
        # Evenly spaced, so that each path comes up as nearly as can be by its weight.
        spots = (jax.random.permutation(key, shape[0]) + jax.random.uniform(key)) / shape[0]
        rows = jnp.searchsorted(jnp.cumsum(self.weights) / self.weights.sum(), spots)
        return sales(jnp.take(self.values, rows, axis=0, mode="clip").swapaxes(0, 1))

    def forecaster(self, products: int, count: Any = None) -> LinearFilter:
        weights, count = self.weights / self.weights.sum(), products if count is None else count

        def expect(pattern: str, *factors: Array) -> Array:
            return jnp.einsum(f"s,{pattern}", weights, *factors, precision="highest")

        mean = expect("stp->tp", self.values)
        change = self.values - mean
        covariance = expect("stp,sup->tup", change, change)
        # Few paths overstate what the past foretells, so each period gets some noise of its own.
        covariance *= 1 + jnp.eye(self.periods)[..., None] * (
            self.periods * (weights**2).sum() + 1e-4
        )
        # The factor is what a product's periods share with the other products' totals.
        sd = root(covariance.sum(axis=(0, 1)))
        score = change.sum(axis=1) / jnp.where(sd > 0, sd, 1)
        others = (score.sum(axis=1, keepdims=True) - score) / jnp.maximum(count - 1, 1)
        shared = expect("sp,sp->p", score, others).sum() / count
        loading = expect("stp,sp->tp", change, others) / jnp.where(
            shared > 0.02, root(shared), jnp.inf
        )
        matrices = jnp.moveaxis(covariance, -1, 0) + 1e-9 * jnp.eye(self.periods)
        explained = (loading.T * jnp.linalg.solve(matrices, loading.T[..., None])[..., 0]).sum(
            axis=1
        )
        loading *= jnp.sqrt(0.9 / jnp.maximum(explained, 0.9))
        return LinearFilter(mean, loading, covariance - loading[:, None] * loading)


class _SpreadPaths(Paths):
    """Paths that have been spread, and whose demand may therefore be negative."""
