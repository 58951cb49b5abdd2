"""A forecast of each size, from its style's forecast and the sizes that have sold so far."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxorder.demand.base import root
from jaxorder.demand.processes.base import Belief, ByPath, Forecast, Forecaster
from jaxorder.records import static

LEAST_IN_STOCK = 0.25  # of a style's shares, below which its sales say too little of the rest
_TINY = 1e-20


class _Belief(NamedTuple):
    """The styles' belief, and the parameters of the Dirichlet law of their sizes' shares."""

    of_styles: Belief
    counts: ByPath


class SizeForecaster(Forecaster):
    """All sizes of a style teach its level together, and each teaches its own share.

    Attributes:
        styles: The forecaster of the styles, of which it has this many `columns`.
        counts: Each size's expected share, times the certainty of its style's shares.
    """

    styles: Forecaster
    style: Int[Array, " sizes"]
    counts: Float[Array, " sizes"]
    columns: int = static()

    def start(self, shape: tuple[int, ...], censored: bool) -> _Belief:
        of_styles = self.styles.start((shape[0], self.columns), censored)
        return _Belief(of_styles, self.counts + jnp.zeros(shape))

    def observe(
        self, belief: _Belief, period: Any, seen: ByPath, sold_out: Array | None
    ) -> _Belief:
        counts, (of_style, marks) = self._step(belief.counts, (seen, sold_out))
        return _Belief(self.styles.observe(belief.of_styles, period, of_style, marks), counts)

    def forecast(self, belief: _Belief, periods_seen: Any) -> Forecast:
        found = self.styles.forecast(belief.of_styles, periods_seen)
        mean, sd, by_period = (each[..., self.style] for each in found)
        share, certainty = self._shares(belief.counts)
        # The variance of a beta-binomial count whose number of trials is uncertain too.
        choice = (mean**2 + sd**2 + mean * certainty) / (certainty + 1)
        variance = (share * sd) ** 2 + share * jnp.maximum(1 - share, 0) * choice
        return Forecast(share * mean, root(variance), share * by_period)

    def usual(self) -> Float[Array, "periods sizes"]:
        return self.styles.usual()[:, self.style] * self._shares(self.counts)[0]

    def by_style(self, seen: Array, sold_out: Array) -> tuple[Array, tuple[Array, Array | None]]:
        """The counts after one path's [periods, sizes], and its styles' demand and stockouts."""
        return lax.scan(self._step, self.counts, (seen, sold_out))

    def _step(
        self, counts: Array, period: tuple[Array, Array | None]
    ) -> tuple[Array, tuple[Array, Array | None]]:
        seen, sold_out = period
        if sold_out is None:
            return counts + jnp.maximum(seen, 0), (self._summed(seen), None)
        # A size that sold out is taken to have kept pace with those that did not.
        share = self._shares(counts)[0]
        in_stock = self._summed(share * ~sold_out)
        pace = self._summed(seen * ~sold_out) / jnp.maximum(in_stock, LEAST_IN_STOCK)
        enough = in_stock >= LEAST_IN_STOCK
        guessed = sold_out & enough[..., self.style]
        demand = jnp.where(guessed, jnp.maximum(seen, share * pace[..., self.style]), seen)
        counts += jnp.maximum(demand, 0) * enough[..., self.style]
        return counts, (self._summed(demand), ~enough & (self._summed(share) > 0))

    def _shares(self, counts: Array) -> tuple[Array, Array]:
        certainty = self._summed(counts)[..., self.style]
        return counts / jnp.maximum(certainty, _TINY), certainty

    def _summed(self, values: Array) -> Array:
        return summed(values, self.style, self.columns)


def summed(values: Array, style: Int[Array, " sizes"], styles: int) -> Array:
    """The sum over each style's sizes, which are the last axis."""
    zeros = jnp.zeros((*values.shape[:-1], styles))
    return zeros.at[..., style].add(values.astype(zeros.dtype), indices_are_sorted=True)
