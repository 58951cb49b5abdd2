"""The demand that a filter still expects, part of the way through a season.

A saved season keeps its filter and not its process. This gives paths to plan the rest on.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, PRNGKeyArray

from jaxorder.checks import Requirement, Shape, on_host
from jaxorder.compiled import stage
from jaxorder.demand.base import Demand, Index, pick, root
from jaxorder.demand.laws.normal import Normal
from jaxorder.demand.processes.base import Cells, Drawn, Forecast, is_real, sales
from jaxorder.demand.processes.drawn import DrawnProcess
from jaxorder.demand.processes.filter import LinearFilter

_TINY = 1e-6  # in place of a mean of 0, which has no logarithm


class Remainder(DrawnProcess):
    """Lognormal periods with the moments of `belief`. Those that are over have no demand."""

    belief: LinearFilter
    law: Demand

    def __init__(self, belief: LinearFilter) -> None:
        forecast = _forecast(belief)
        self.belief, self.law = belief, Normal(forecast.mean[0], forecast.sd[0])

    @property
    def shape(self) -> Shape:
        return self.belief.mean.shape[1:]

    def requirements(self) -> Iterable[Requirement]:
        return ()

    @property
    def periods(self) -> int:
        return self.belief.calendar_periods or len(self.belief.mean)

    @property
    def ends(self) -> Any:
        launch = self.belief.launch
        return None if launch is None else on_host(launch) + len(self.belief.mean)

    @property
    def total(self) -> Demand:
        return self.law

    def take(self, index: Index) -> Self:
        belief = jax.tree.map(lambda field: pick(field, index), self.belief)
        return self._replace(belief=belief, law=self.law.take(index))

    def period_means(self, products: int) -> Float[Array, "periods products"]:
        return _forecast(self.belief).by_period[:, 0]

    def tables(self, products: int) -> tuple[Array, Array, Array]:
        """The logarithms' means and loadings, and a square root of their own covariance."""
        mean, loading, covariance = self.belief.mean, self.belief.loading, self.belief.covariance
        if self.belief.offset is None:
            size = jnp.maximum(mean, _TINY)
            loading = jnp.sign(loading) * root(jnp.log1p((loading / size) ** 2))
            covariance = jnp.log1p(jnp.maximum(covariance / (size[:, None] * size), -0.5))
        # Rounding and the change to logarithms can leave directions of negative variance.
        variances, directions = jnp.linalg.eigh(jnp.moveaxis(covariance, -1, 0))
        own = directions * root(jnp.maximum(variances, 0))[:, None]
        if self.belief.offset is None:
            mean = jnp.log(size) - (loading**2 + (own**2).sum(axis=-1).T) / 2
        return mean, loading, own

    def draw_with(self, tables: Any, key: PRNGKeyArray, shape: Cells, count: Any) -> Drawn:
        (mean, loading, own), (first, second) = tables, jax.random.split(key)
        factor = ndtri(
            (jnp.arange(shape[0]) + jax.random.uniform(first, (), float, 0.01, 0.99)) / shape[0]
        )
        noise = jax.random.normal(second, (len(mean), *shape))
        logs = mean[:, None] + loading[:, None] * factor[:, None]
        logs += jnp.einsum("ptu,usp->tsp", own, noise, precision="highest")
        offset = _TINY if self.belief.offset is None else self.belief.offset
        return sales(self.belief.on_calendar(jnp.maximum(jnp.exp(logs) - offset, 0)))

    def forecaster(self, products: int, count: Any = None) -> LinearFilter:
        return replace(self.belief, loading=self.belief.loading * is_real(products, count))


@stage
def _forecast(belief: LinearFilter) -> Forecast:
    return belief.forecast(belief.start((1, belief.mean.shape[1]), False), 0)
