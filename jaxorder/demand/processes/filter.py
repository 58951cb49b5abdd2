"""The best linear forecast of later periods from earlier ones, with one common factor.

It is the exact posterior mean for independent gamma-Poisson and beta-binomial demand. A sold-out
period enters by the moments of a normal law cut off at its sales, as in expectation propagation.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from jaxorder.demand.base import root
from jaxorder.demand.processes.base import ByPath, Forecast, Forecaster

_WIDEST_SCORE = 5  # beyond it a sell-out teaches no more, and float32 loses the normal tail


class _Belief(NamedTuple):
    """Given the periods so far, the others are `mean` + `loading`·factor + a part of their own.

    Only `mean` and `factor` differ by path, unless some paths have sold out.
    """

    mean: Float[Array, "periods paths products"]
    loading: Float[Array, "periods #paths products"]  # noqa: F821
    covariance: Float[Array, "periods periods #paths #products"]
    factor: Float[Array, "paths 1"]
    factor_variance: Float[Array, "#paths 1"]


class LinearFilter(Forecaster):
    """Periods are `mean` + `loading`·factor + a part of each product's own, with this `covariance`.

    Each product has a filter of its own, and only the factor ties them together. With an
    `offset`, all this is of log(demand + offset).
    """

    mean: Float[Array, "periods products"]
    loading: Float[Array, "periods products"]
    covariance: Float[Array, "periods periods #products"]
    offset: Float[Array, " products"] | None = None

    def start(self, shape: tuple[int, ...], censored: bool) -> _Belief:
        by_path, apart = jnp.zeros(shape), shape[0] if censored else 1
        return _Belief(
            self.mean[:, None] + by_path,
            self.loading[:, None] + by_path[:apart],
            self.covariance[:, :, None] + (by_path if censored else 0),
            jnp.zeros((shape[0], 1)),
            jnp.ones((apart, 1)),
        )

    def observe(
        self, belief: _Belief, period: Any, seen: ByPath, sold_out: Array | None
    ) -> _Belief:
        mean, loading, covariance, factor, variance = belief
        expected, weight, with_others = mean[period], loading[period], covariance[period]
        value = seen if self.offset is None else jnp.log(jnp.maximum(seen, 0) + self.offset)
        # A little noise is added, since a period that is certain would give a division by 0.
        noise = with_others[period] + 1e-6 * jnp.trace(self.covariance) + 1e-12
        if sold_out is not None:
            likely = expected + weight * factor
            guess, extra = _at_least(value, likely, noise + weight**2 * variance)
            # A period that had nothing to sell teaches nothing.
            value = jnp.where(sold_out, jnp.where(seen > 0, guess, likely), value)
            noise += jnp.where(sold_out, jnp.where(seen > 0, extra, jnp.inf), 0)
        surprise, gain = value - expected, with_others / noise
        precision = 1 / variance + (weight**2 / noise).sum(axis=-1, keepdims=True)
        evidence = (weight * surprise / noise).sum(axis=-1, keepdims=True)
        return _Belief(
            mean + gain * surprise,
            loading - gain * weight,
            covariance - gain[:, None] * with_others,
            (factor / variance + evidence) / precision,
            1 / precision,
        )

    def forecast(self, belief: _Belief, periods_seen: Any) -> Forecast:
        ahead = (jnp.arange(len(self.mean)) >= periods_seen)[:, None, None]
        mean, loading = belief.mean + belief.loading * belief.factor, belief.loading
        covariance = belief.covariance + loading[:, None] * loading * belief.factor_variance
        covariance = jnp.where(ahead[:, None] & ahead, covariance, 0)
        if self.offset is not None:  # the moments of a lognormal law
            variance = jnp.moveaxis(jnp.diagonal(covariance), -1, 0)
            mean = jnp.where(ahead, jnp.exp(mean + variance / 2), 0)
            # One sum over both axes: jaxlib 0.10.2 miscompiles one inside the other on a CPU.
            variance = (mean[:, None] * mean * jnp.expm1(covariance)).sum(axis=(0, 1))
            coming = jnp.maximum(mean - self.offset, 0)
            return Forecast(coming.sum(axis=0), root(variance), coming)
        coming = jnp.where(ahead & (mean > 0), mean, 0)
        usual = (self.mean * ahead[:, 0]).sum(axis=0)
        # The variance of a count grows with its mean.
        growth = coming.sum(axis=0) / jnp.where(usual > 0, usual, 1)
        return Forecast(coming.sum(axis=0), root(covariance.sum(axis=(0, 1)) * growth), coming)

    def usual(self) -> Float[Array, "periods products"]:
        return self.mean if self.offset is None else jnp.exp(self.mean) - self.offset


def _at_least(value: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    """The noisy observation, and its noise, that would teach what "at least `value`" does."""
    score = jnp.clip((value - mean) / jnp.sqrt(variance), -_WIDEST_SCORE, _WIDEST_SCORE)
    hazard = norm.pdf(score) / norm.sf(score)
    learned = hazard * (hazard - score)
    beyond = jnp.maximum(value - mean - score * jnp.sqrt(variance), 0)
    return mean + beyond + jnp.sqrt(variance) / (hazard - score), variance * (1 / learned - 1)
