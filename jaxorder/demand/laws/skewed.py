"""The gamma and beta laws."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jax.tree_util import Partial
from jaxtyping import Array, Bool

from jaxorder.checks import Numbers, Requirement, as_floats, finite
from jaxorder.demand.base import Sampler, Values, positive_part
from jaxorder.demand.laws.bounded import BoundedLaw
from jaxorder.demand.laws.chebyshev import DEPTH, Chebyshev, in_pieces, knots
from jaxorder.demand.laws.incomplete import LogitBeta, Tails, log_ratio, reach
from jaxorder.demand.laws.normal import PositiveLaw

_NEGLIGIBLE = 10.0  # a draw within exp(−this) means of a limit is as good as on it


class Gamma(PositiveLaw):
    """A law skewed to the right, with the shape (mean / sd)²."""

    def cdf(self, level: Numbers) -> Values:
        return self._tails(as_floats("level", level)).below

    def survival(self, level: Numbers) -> Values:
        return self._tails(as_floats("level", level)).above

    def quantile(self, probability: Numbers) -> Values:
        return self.at_score(ndtri(as_floats("probability", probability)))

    def expected_shortage(self, level: Numbers) -> Values:
        level = as_floats("level", level)
        tails = self._tails(level)
        gap = jnp.where(jnp.isinf(level), 0, self.mean - level)
        shortage = gap * tails.above + self.mean * (tails.density / self._logit.a)
        return jnp.where(level < 0, self.mean - level, positive_part(shortage))

    def at_score(self, score: Values) -> Values:
        endless = jnp.isinf(score)
        bounded = jnp.where(endless, 0, score)
        demand = self._demand(self._logit.at_score(bounded), bounded)
        return jnp.where(endless & self._varies, positive_part(score), demand)

    def sampler(self) -> Sampler:
        return Partial(_gamma_at_score, self, _fit(self._logit))

    @property
    def _varies(self) -> Bool[Array, "..."]:
        return self.sd > self.mean * jnp.finfo(self.sd.dtype).eps / 8

    @property
    def _logit(self) -> LogitBeta:
        shape = (jnp.where(self._varies, self.mean, 1) / jnp.where(self._varies, self.sd, 1)) ** 2
        return LogitBeta(shape, jnp.zeros_like(shape))

    def _demand(self, offset: Values, score: Values) -> Values:
        return jnp.where(self._varies, self.mean * jnp.exp(offset), self.mean + self.sd * score)

    def _tails(self, level: Values) -> Tails:
        inside = self._varies & (level > 0) & (level < jnp.inf)
        offset = log_ratio(jnp.where(inside, level, 1), jnp.where(inside, self.mean, 1))
        return self._logit.tails(offset).only(inside, past=level >= self.mean)


class Beta(BoundedLaw):
    """The beta law with shapes `a` and `b`, stretched to run from `low` to `high`."""

    a: Values
    b: Values

    def __init__(self, a: Numbers, b: Numbers, low: Numbers = 0, high: Numbers = 1) -> None:
        self.a = as_floats("a", a)
        self.b = as_floats("b", b)
        self.low = as_floats("low", low)
        self.high = as_floats("high", high)

    def requirements(self) -> Iterable[Requirement]:
        yield from super().requirements()
        for name, shape in (("a", self.a), ("b", self.b)):
            yield finite(name, shape)
            yield Requirement(name, shape, shape > 0, "is not above 0, as a shape must be.")

    @property
    def mean(self) -> Values:
        return self.low + self._width * (self.a / (self.a + self.b))

    @property
    def sd(self) -> Values:
        total = self.a + self.b
        return self._width * jnp.sqrt((self.a / total) * (self.b / total) / (total + 1))

    def quantile(self, probability: Numbers) -> Values:
        return self.at_score(ndtri(as_floats("probability", probability)))

    def at_score(self, score: Values) -> Values:
        endless = jnp.isinf(score)
        demand = self._demand(self._logit.at_score(jnp.where(endless, 0, score)))
        return jnp.where(endless, jnp.where(score < 0, self.low, self.high), demand)

    def sampler(self) -> Sampler:
        return Partial(_beta_at_score, self, _fit(self._logit))

    @property
    def _logit(self) -> LogitBeta:
        return LogitBeta(self.a, 1 / self.b)

    def _demand(self, offset: Values) -> Values:
        return self.low + self._width * jax.nn.sigmoid(offset + jnp.log(self.a / self.b))

    def _unit_tails(self, rise: Values, fall: Values) -> tuple[Values, Values]:
        return self._logit.tails(log_ratio(rise * self.b, fall * self.a))[:2]

    def _unit_shortage(self, rise: Values, fall: Values) -> Values:
        tails = self._logit.tails(log_ratio(rise * self.b, fall * self.a))
        gap = fall * self.a - rise * self.b
        return positive_part(gap * tails.above + tails.density) / (self.a + self.b)


@in_pieces
def _fit(logit: LogitBeta) -> Chebyshev:
    """The offset from the mode, against the normal score."""
    fixed = lax.stop_gradient(logit)
    odds = fixed.a * fixed.inverse_b
    left = reach(lambda away: fixed.drop(-away), DEPTH, fixed.width)
    right = reach(fixed.drop, DEPTH, fixed.width)
    offsets = knots(
        -jnp.minimum(left, _NEGLIGIBLE + jnp.log1p(odds)),
        jnp.minimum(right, _NEGLIGIBLE + jnp.log1p(1 / odds)),
    )
    return Chebyshev.through(offsets, *logit.tails(offsets)[:2])


def _gamma_at_score(law: Gamma, curve: Chebyshev, score: Values) -> Values:
    return law._demand(curve.at(score), score)


def _beta_at_score(law: Beta, curve: Chebyshev, score: Values) -> Values:
    return law._demand(curve.at(score))
