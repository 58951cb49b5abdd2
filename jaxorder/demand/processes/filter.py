"""The best linear forecast of later periods from earlier ones, with one common factor.

It is the exact posterior mean for independent gamma-Poisson and beta-binomial demand. A sold-out
period enters by the moments of a normal law cut off at its sales, as in expectation propagation.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from jaxorder.arrays import choose
from jaxorder.demand.base import root
from jaxorder.demand.processes.base import ByPath, Forecast, Forecaster, delayed
from jaxorder.records import static

_WIDEST_SCORE = 5  # beyond it a sell-out teaches no more, and float32 loses the normal tail


class _Belief(NamedTuple):
    """Given the periods so far, the others are `mean` + `loading`·factor + a part of their own.

    Only `mean` and `factor` differ by path, unless some paths have sold out. There is then also the
    belief that takes all sales for the whole demand (`unmarked`), below which no forecast may fall.
    """

    mean: Float[Array, "periods paths products"]
    loading: Float[Array, "periods #paths products"]  # noqa: F821
    covariance: Float[Array, "periods periods #paths #products"]
    factor: Float[Array, "paths 1"]
    factor_variance: Float[Array, "#paths 1"]
    unmarked: Any = None


class LinearFilter(Forecaster):
    """Periods are `mean` + `loading`·factor + a part of each product's own, with this `covariance`.

    Each product has a filter of its own, and only the factor ties them together. With an
    `offset`, all this is of log(demand + offset). With a `launch`, each product's periods begin
    that late, in a calendar of `calendar_periods`. `period_shock` is the sd of a surprise that all
    products share in one period alone, and which says nothing of the next.
    """

    mean: Float[Array, "periods products"]
    loading: Float[Array, "periods products"]
    covariance: Float[Array, "periods periods #products"]
    offset: Float[Array, " products"] | None = None
    period_shock: Float[Array, "periods 1"] | None = None
    launch: Float[Array, " products"] | None = None
    calendar_periods: int = static(default=0)

    def start(self, shape: tuple[int, ...], censored: bool) -> _Belief:
        by_path, apart = jnp.zeros(shape), shape[0] if censored else 1
        differs = censored or self.launch is not None  # whether products learn at their own pace
        return _Belief(
            self.mean[:, None] + by_path,
            self.loading[:, None] + by_path[:apart],
            self.covariance[:, :, None] + (by_path[:apart] if differs else 0),
            jnp.zeros((shape[0], 1)),
            jnp.ones((apart, 1)),
            self.start(shape, False) if censored else None,
        )

    def observe(
        self, belief: _Belief, period: Any, seen: ByPath, sold_out: Array | None
    ) -> _Belief:
        mean, loading, covariance, factor, variance, unmarked = belief
        own = self._own(period)
        expected, weight, with_others = (_row(each, own) for each in (mean, loading, covariance))
        value = seen if self.offset is None else jnp.log(jnp.maximum(seen, 0) + self.offset)
        # A little noise is added, since a period that is certain would give a division by 0.
        noise = _row(with_others, own) + 1e-6 * jnp.trace(self.covariance) + 1e-12
        if sold_out is not None:
            likely = expected + weight * factor
            guess, extra = _at_least(value, likely, noise + weight**2 * variance)
            # A period that had nothing to sell teaches nothing.
            value = jnp.where(sold_out, jnp.where(seen > 0, guess, likely), value)
            noise += jnp.where(sold_out, jnp.where(seen > 0, extra, jnp.inf), 0)
        if self.launch is not None:  # nor does a product that is not on sale
            noise = jnp.where((own >= 0) & (own < len(mean)), noise, jnp.inf)
        surprise, gain = value - expected, with_others / noise
        # A thousand products average their own noise away, but not one that they share.
        shared = 0.0 if self.period_shock is None else _row(self.period_shock, own)
        worth = 1 / (1 + (shared**2 / noise).sum(axis=-1, keepdims=True))
        precision = 1 / variance + worth * (weight**2 / noise).sum(axis=-1, keepdims=True)
        evidence = worth * (weight * surprise / noise).sum(axis=-1, keepdims=True)
        return _Belief(
            mean + gain * surprise,
            loading - gain * weight,
            covariance - gain[:, None] * with_others,
            (factor / variance + evidence) / precision,
            1 / precision,
            None if unmarked is None else self.observe(unmarked, period, seen, None),
        )

    def forecast(self, belief: _Belief, periods_seen: Any) -> Forecast:
        found = self._forecast(belief, periods_seen)
        if belief.unmarked is None:
            return found
        floor = self._forecast(belief.unmarked, periods_seen)
        return choose(found.mean >= floor.mean, found, floor)

    def _forecast(self, belief: _Belief, periods_seen: Any) -> Forecast:
        ahead = jnp.arange(len(self.mean))[:, None, None] >= self._own(periods_seen)
        mean, loading = belief.mean + belief.loading * belief.factor, belief.loading
        covariance = belief.covariance + loading[:, None] * loading * belief.factor_variance
        covariance = jnp.where(ahead[:, None] & ahead, covariance, 0)
        if self.offset is not None:  # the moments of a lognormal law
            variance = jnp.moveaxis(jnp.diagonal(covariance), -1, 0)
            mean = jnp.where(ahead, jnp.exp(mean + variance / 2), 0)
            # One sum over both axes: jaxlib 0.10.2 miscompiles one inside the other on a CPU.
            variance = (mean[:, None] * mean * jnp.expm1(covariance)).sum(axis=(0, 1))
            coming = jnp.maximum(mean - self.offset, 0)
            return Forecast(coming.sum(axis=0), root(variance), self.on_calendar(coming))
        coming = jnp.where(ahead & (mean > 0), mean, 0)
        usual = (self.mean * ahead[:, 0]).sum(axis=0)
        # The variance of a count grows with its mean.
        growth = coming.sum(axis=0) / jnp.where(usual > 0, usual, 1)
        sd = root(covariance.sum(axis=(0, 1)) * growth)
        return Forecast(coming.sum(axis=0), sd, self.on_calendar(coming))

    def usual(self) -> Float[Array, "periods products"]:
        usual = self.mean if self.offset is None else jnp.exp(self.mean) - self.offset
        return self.on_calendar(usual)

    def after(self, seen: Array, sold_out: Array, periods_seen: Any) -> "LinearFilter":
        """The filter that starts from what one path has shown. Its past periods have no demand."""
        belief = self.learned(seen, sold_out, periods_seen)
        ahead = jnp.arange(len(self.mean))[:, None] >= self._own(periods_seen)

        def moments(own: _Belief) -> tuple[Array, ...]:
            return (
                (own.mean + own.loading * own.factor)[:, 0],
                own.loading[:, 0] * jnp.sqrt(own.factor_variance[0]) * ahead,
                own.covariance[:, :, 0] * (ahead[:, None] & ahead),
            )

        marked, floor = (self._forecast(x, periods_seen).mean[0] for x in (belief, belief.unmarked))
        mean, loading, covariance = choose(
            marked >= floor, moments(belief), moments(belief.unmarked)
        )
        if self.offset is not None:
            mean = jnp.where(ahead, mean, jnp.log(self.offset))
            return replace(self, mean=mean, loading=loading, covariance=covariance)
        # As in `forecast`, the variance of a count grows with its mean.
        mean, usual = jnp.maximum(mean, 0) * ahead, (self.mean * ahead).sum(axis=0)
        growth = mean.sum(axis=0) / jnp.where(usual > 0, usual, 1)
        return replace(
            self, mean=mean, loading=loading * root(growth), covariance=covariance * growth
        )

    def _own(self, period: Any) -> Any:
        """A period of the calendar, counted from each product's launch."""
        return period if self.launch is None else period - self.launch.astype(int)

    def on_calendar(self, by_own_period: Array) -> Array:
        """Numbers by each product's own periods, moved to those of the calendar."""
        if self.launch is None:
            return by_own_period
        return delayed(by_own_period, self.launch, self.calendar_periods)


def _row(by_period: Array, period: Any) -> Array:
    """The row of one period, or for each product that of its own."""
    if not jnp.ndim(period):
        return by_period[period]
    rows = jnp.clip(period, 0, len(by_period) - 1).reshape(*[1] * (by_period.ndim - 1), -1)
    return jnp.take_along_axis(by_period, rows, axis=0, mode="clip")[0]


def _at_least(value: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    """The noisy observation, and its noise, that would teach what "at least `value`" does."""
    score = jnp.clip((value - mean) / jnp.sqrt(variance), -_WIDEST_SCORE, _WIDEST_SCORE)
    hazard = norm.pdf(score) / norm.sf(score)
    learned = hazard * (hazard - score)
    beyond = jnp.maximum(value - mean - score * jnp.sqrt(variance), 0)
    return mean + beyond + jnp.sqrt(variance) / (hazard - score), variance * (1 / learned - 1)
