"""The normal and lognormal laws."""

from collections.abc import Iterable
from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jax.scipy.stats import norm

from jaxorder.checks import Numbers, Requirement, as_floats, finite, not_negative
from jaxorder.demand.base import Law, Values, missing_spread, positive_part


def ndtr(score: Values) -> Values:
    """The standard normal cdf, at half the cost of JAX's, which takes `erf` as well."""
    return lax.erfc(score * -(0.5**0.5)) / 2


class MomentLaw(Law):
    """A law given by the mean and standard deviation of demand itself."""

    mean: Values
    sd: Values

    def __init__(self, mean: Numbers, sd: Numbers) -> None:
        self.mean = as_floats("mean", mean)
        self.sd = as_floats("sd", sd)

    def requirements(self) -> Iterable[Requirement]:
        yield finite("mean", self.mean)
        yield finite("sd", self.sd)
        yield not_negative("sd", self.sd)

    def widened(self) -> Self:
        return eqx.tree_at(lambda law: law.sd, self, self.sd + missing_spread(self.sd, self.mean))


class PositiveLaw(MomentLaw):
    """A law under which demand is never negative."""

    def requirements(self) -> Iterable[Requirement]:
        yield from super().requirements()
        yield not_negative("mean", self.mean)
        complaint = "is impossible with a mean of 0 under this law. Set the sd to 0, or a mean."
        yield Requirement("sd", self.sd, (self.mean != 0) | (self.sd == 0), complaint)

    def widened(self) -> Self:
        mean = self.mean + jnp.where(self.mean == 0, missing_spread(self.mean, self.mean), 0)
        return MomentLaw.widened(eqx.tree_at(lambda law: law.mean, self, mean))


class Normal(MomentLaw):
    """The textbook normal law. It is not cut at zero."""

    def cdf(self, level: Numbers) -> Values:
        level = as_floats("level", level)
        return jnp.where(self.sd > 0, ndtr(self._score(level)), level >= self.mean)

    def survival(self, level: Numbers) -> Values:
        level = as_floats("level", level)
        return jnp.where(self.sd > 0, ndtr(-self._score(level)), level < self.mean)

    def quantile(self, probability: Numbers) -> Values:
        score = ndtri(as_floats("probability", probability))
        return self.at_score(jnp.where(jnp.isinf(score) & (self.sd == 0), 0, score))

    def expected_shortage(self, level: Numbers) -> Values:
        level = as_floats("level", level)
        distance = jnp.abs(self._score(level))
        distance = jnp.minimum(distance, 40)
        tail = jnp.where(self.sd > 0, norm.pdf(distance) - distance * ndtr(-distance), 0)
        return positive_part(self.mean - level) + self.sd * tail

    def at_score(self, score: Values) -> Values:
        return self.mean + self.sd * score

    def shortage_given(self, level: Values, centre: Values, width: Values) -> Values:
        return self._replace(mean=self.at_score(centre), sd=self.sd * width).expected_shortage(
            level
        )

    def _score(self, level: Values) -> Values:
        return (level - self.mean) / jnp.where(self.sd > 0, self.sd, 1)


class LogNormal(PositiveLaw):
    """A law with a long upper tail. `mean` and `sd` are those of demand, not of its logarithm."""

    def cdf(self, level: Numbers) -> Values:
        level = as_floats("level", level)
        below = jnp.where(level > 0, ndtr(self._score(level)), 0)
        return jnp.where(self.sd > 0, below, level >= self.mean)

    def survival(self, level: Numbers) -> Values:
        level = as_floats("level", level)
        above = jnp.where(level > 0, ndtr(-self._score(level)), 1)
        return jnp.where(self.sd > 0, above, level < self.mean)

    def quantile(self, probability: Numbers) -> Values:
        score = ndtri(as_floats("probability", probability))
        return self.at_score(jnp.where(jnp.isinf(score) & (self.sd == 0), 0, score))

    def expected_shortage(self, level: Numbers) -> Values:
        level = as_floats("level", level)
        inside = (self.sd > 0) & (level > 0) & (level < jnp.inf)
        bounded = jnp.where(inside, level, 1)
        score = self._score(bounded)
        shortage = self.mean * ndtr(self._log_sd - score) - bounded * ndtr(-score)
        return jnp.where(inside, shortage, positive_part(self.mean - level))

    def at_score(self, score: Values) -> Values:
        return self.mean * jnp.exp(self._log_sd * (score - self._log_sd / 2))

    def shortage_given(self, level: Values, centre: Values, width: Values) -> Values:
        spread, score = self._log_sd * width, (self._score(level) - centre) * (1 / width)
        mean = self.mean * jnp.exp(self._log_sd * (centre - self._log_sd / 2) + spread**2 / 2)
        shortage = mean * ndtr(spread - score) - level * ndtr(-score)
        return positive_part(jnp.where((self.sd > 0) & (level > 0), shortage, mean - level))

    @property
    def _log_sd(self) -> Values:
        ratio = self.sd / jnp.where(self.mean > 0, self.mean, 1)
        # The two agree for small ratios, where the root's derivative would be 0/0.
        small = ratio < 1e-8
        return jnp.where(small, ratio, jnp.sqrt(jnp.log1p(jnp.where(small, 1, ratio) ** 2)))

    def _score(self, level: Values) -> Values:
        defined = (self.sd > 0) & (level > 0)
        mean, log_sd = jnp.where(defined, self.mean, 1), jnp.where(defined, self._log_sd, 1)
        return jnp.log(jnp.where(defined, level, 1) / mean) / log_sd + log_sd / 2
