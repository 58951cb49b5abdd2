"""The best linear forecast of later periods from earlier ones, with one common factor.

It is the exact posterior mean for independent gamma-Poisson and beta-binomial demand. A sold-out
period enters by the moments of a normal law cut off at its sales, as in expectation propagation.
"""

import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from jaxorder.demand.base import root
from jaxorder.demand.processes.base import ByPeriod, Forecast, Forecaster, SoldOut


class LinearFilter(Forecaster):
    """Periods are `mean` + `loading`·factor + a part of each product's own, with this `covariance`.

    Each product has a filter of its own, and only the factor ties them together. With an
    `offset`, all this is of log(demand + offset).
    """

    mean: Float[Array, "periods products"]
    loading: Float[Array, "periods products"]
    covariance: Float[Array, "periods periods #products"]
    offset: Float[Array, " products"] | None = None

    def update(self, seen: ByPeriod, sold_out: SoldOut) -> Forecast:
        batch = tuple(range(-seen.ndim + 1, -1))
        mean, loading, own = (
            jnp.expand_dims(each, batch) for each in (self.mean, self.loading, self.covariance)
        )
        tiny = 1e-6 * jnp.diagonal(own).sum(axis=-1) + 1e-12
        factor, doubt = jnp.zeros(()), jnp.ones(())  # the factor's mean and variance
        for period, sold in enumerate(seen):
            value = sold if self.offset is None else jnp.log(jnp.maximum(sold, 0) + self.offset)
            noise = own[0, 0] + tiny
            if sold_out is not None:
                expected, variance = mean[0] + loading[0] * factor, noise + loading[0] ** 2 * doubt
                guess, extra = _at_least(value, expected, variance)
                value = jnp.where(sold_out[period], jnp.where(sold > 0, guess, expected), value)
                noise += jnp.where(sold_out[period], jnp.where(sold > 0, extra, jnp.inf), 0)
            surprise, gain = value - mean[0], own[1:, 0] / noise
            precision = 1 / doubt + (loading[0] ** 2 / noise).sum(axis=-1, keepdims=True)
            evidence = (loading[0] * surprise / noise).sum(axis=-1, keepdims=True)
            factor, doubt = (factor / doubt + evidence) / precision, 1 / precision
            mean, loading = mean[1:] + gain * surprise, loading[1:] - gain * loading[0]
            own = own[1:, 1:] - gain[:, None] * own[0, 1:]
        mean, covariance = mean + loading * factor, own + loading[:, None] * loading * doubt
        if self.offset is not None:
            mean = jnp.exp(mean + jnp.moveaxis(jnp.diagonal(covariance), -1, 0) / 2)
            variance = (mean * (mean[:, None] * jnp.expm1(covariance)).sum(axis=0)).sum(axis=0)
            coming = jnp.maximum(mean - self.offset, 0)
            return Forecast(coming.sum(axis=0), root(variance), coming)
        coming, usual = jnp.maximum(mean, 0), self.mean[len(seen) :].sum(axis=0)
        # The variance of a count grows with its mean.
        growth = coming.sum(axis=0) / jnp.where(usual > 0, usual, 1)
        return Forecast(coming.sum(axis=0), root(covariance.sum(axis=(0, 1)) * growth), coming)


def _at_least(value: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    """The noisy observation, and its noise, that would teach what "at least `value`" does."""
    score = jnp.clip((value - mean) / jnp.sqrt(variance), -5, 5)
    hazard = norm.pdf(score) / norm.sf(score)
    learned = hazard * (hazard - score)
    beyond = jnp.maximum(value - mean - score * jnp.sqrt(variance), 0)
    return mean + beyond + jnp.sqrt(variance) / (hazard - score), variance * (1 / learned - 1)
