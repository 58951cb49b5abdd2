"""Demand given as sample paths, from any forecaster."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxorder.checks import Numbers, Requirement, Shape, as_floats, finite, not_negative, on_host
from jaxorder.demand.base import root
from jaxorder.demand.processes.base import Drawn, Process, sales
from jaxorder.demand.processes.filter import LinearFilter
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.labels import checks_labels

_FEWEST = 6


class Paths(Process):
    """`values[paths, periods, products]`, with `weights` that need not sum to one.

    A third of the paths is held out, to price a plan that was found on the rest.
    """

    values: Float[Array, "paths periods products"]
    weights: Float[Array, " paths"]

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

    @property
    def shape(self) -> Shape:
        return self.values.shape[-1:]

    def requirements(self) -> Iterable[Requirement]:
        yield finite("values", self.values)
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
    def whole(self) -> bool:
        return not (np.asarray(self.values) % 1).any()

    def split(self) -> tuple["Paths", "Paths"]:
        values, weights = on_host((self.values, self.weights))
        # Shuffled, since a file's paths may come sorted, or in a repeating pattern.
        rows = np.random.default_rng(0).permutation(np.flatnonzero(weights))
        if len(rows) < _FEWEST:
            raise InputError(
                f"{len(rows)} paths with a weight are too few to learn from and to hold some out. "
                f"Give at least {_FEWEST}, and better some hundreds."
            )
        held, learned = np.split(rows, [len(rows) // 3])
        return Paths(values[learned], weights[learned]), Paths(values[held], weights[held])

    def draw(self, key: PRNGKeyArray, paths: int, products: int) -> Drawn:
        # Evenly spaced, so that each path comes up as nearly as can be by its weight.
        spots = (jax.random.permutation(key, paths) + jax.random.uniform(key)) / paths
        rows = jnp.searchsorted(jnp.cumsum(self.weights) / self.weights.sum(), spots)
        return sales(jnp.take(self.values, rows, axis=0, mode="clip").swapaxes(0, 1))

    def forecaster(self, products: int) -> LinearFilter:
        weights = self.weights / self.weights.sum()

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
        others = (score.sum(axis=1, keepdims=True) - score) / max(products - 1, 1)
        shared = expect("sp,sp->p", score, others).mean()
        loading = expect("stp,sp->tp", change, others) / jnp.where(
            shared > 0.02, root(shared), jnp.inf
        )
        matrices = jnp.moveaxis(covariance, -1, 0) + 1e-9 * jnp.eye(self.periods)
        explained = (loading.T * jnp.linalg.solve(matrices, loading.T[..., None])[..., 0]).sum(
            axis=1
        )
        loading *= jnp.sqrt(0.9 / jnp.maximum(explained, 0.9))
        return LinearFilter(mean, loading, covariance - loading[:, None] * loading)
