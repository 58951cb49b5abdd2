"""Demand in whole units: the Poisson and negative binomial laws.

A count's quantile is a step function, whose true derivative is of no use. So `quantile` and
`at_score` give whole numbers with the derivatives of the count plus a uniform draw from −½ to ½.
That law has the same mean, and its cdf is `smooth_cdf`.
"""

import abc
from collections.abc import Iterable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtr
from jax.tree_util import Partial
from jaxtyping import Array

from jaxorder.checks import Numbers, Requirement, as_floats, finite, not_negative
from jaxorder.demand.base import Law, Sampler, Values, positive_part, root
from jaxorder.demand.laws.chebyshev import DEPTH, Chebyshev, in_pieces, knots
from jaxorder.demand.laws.incomplete import LogitBeta, Tails, log1p_ratio, log_ratio, reach
from jaxorder.demand.laws.normal import PositiveLaw
from jaxorder.tangents import tangent_only, with_slope_of

_ROUNDING = 1e-5  # how far a variance may fall short of the mean, as a share of it
_NEVER = 1e-8  # a mean below which no draw is ever above 0
_RARE = 0.05  # a probability
_BEYOND = 1e18  # a count that no demand reaches
_TIE = 16  # units in the last place within which two probabilities count as equal


class _Count(NamedTuple):
    """A count whose variance is mean + dispersion·mean²."""

    mean: Values
    dispersion: Values

    def tails(self, count: Values) -> Tails:
        """P(D ≤ count), P(D > count) and (count + 1)·P(D = count + 1), for a whole `count`."""
        inside = (self.mean > 0) & (count >= 0) & (count < _BEYOND)
        shape = jnp.where(inside, count + 1, 1)
        offset = log_ratio(jnp.where(inside, self.mean, 1), shape)
        above, below, density = LogitBeta(shape, self.dispersion).tails(offset)
        return Tails(below, above, density).only(inside, past=count >= 0)

    def cell(self, count: Values) -> Tails:
        """P(D < count), P(D ≥ count) and P(D = count)."""
        previous = jnp.where(count == 0, 0, count - 1)
        below, above, density = self.tails(previous)
        mass = jnp.where(count == 0, below, density / jnp.maximum(count, 1))
        return Tails(jnp.where(count == 0, 0, below), jnp.where(count == 0, 1, above), mass)


class CountLaw(Law):
    """A law on the whole numbers from 0 up."""

    @property
    @abc.abstractmethod
    def _count(self) -> _Count: ...

    @property
    def discrete(self) -> bool:
        return True

    @property
    def spacing(self) -> Values:
        return jnp.ones(())

    def widened(self) -> Self:
        return self

    def cdf(self, level: Numbers) -> Values:
        return self._count.tails(jnp.floor(as_floats("level", level))).below

    def survival(self, level: Numbers) -> Values:
        return self._count.tails(jnp.floor(as_floats("level", level))).above

    def smooth_cdf(self, level: Numbers) -> Values:
        cell, passed = self._within_cell(as_floats("level", level))
        return cell.below + passed

    def smooth_survival(self, level: Numbers) -> Values:
        cell, passed = self._within_cell(as_floats("level", level))
        return positive_part(cell.above - passed)

    def quantile(self, probability: Numbers) -> Values:
        below = as_floats("probability", probability)
        rounding = jnp.finfo(below.dtype).eps / 2  # all that a probability near 1 can hold
        count = _first_count(self._count, below, 1 - below, rounding)
        return jnp.where((below >= 0) & (below <= 1), count, jnp.nan)

    def expected_shortage(self, level: Numbers) -> Values:
        level, (mean, dispersion) = as_floats("level", level), self._count
        tails = self._count.tails(jnp.floor(level))
        gap = jnp.where(jnp.isinf(level), 0, mean - level)
        shortage = gap * tails.above + tails.density * (1 + mean * dispersion)
        return jnp.where(level < 0, mean - level, positive_part(shortage))

    def at_score(self, score: Values) -> Values:
        return _first_count(self._count, ndtr(score), ndtr(-score), 0.0)

    def sampler(self) -> Sampler:
        mean, dispersion = self._count
        sells = mean > _NEVER
        mean = jnp.where(sells, mean, 1)
        curve, last_zero, zero_shift = _fit(_Count(mean, jnp.where(sells, dispersion, 0)))
        last_zero = jnp.where(sells, last_zero, jnp.inf)
        return Partial(_count_at_score, mean, curve, last_zero, jnp.where(sells, zero_shift, 0))

    def _within_cell(self, level: Values) -> tuple[Tails, Values]:
        """The nearest count's probabilities, and how much of its mass lies below `level`."""
        level = jnp.clip(level, -1, _BEYOND)
        count = jnp.floor(level) + (level - jnp.floor(level) >= 0.5)
        cell = self._count.cell(count)
        return cell, (level - count + 0.5) * cell.density


class Poisson(CountLaw):
    """Counts whose variance equals their mean."""

    mean: Values

    def __init__(self, mean: Numbers) -> None:
        self.mean = as_floats("mean", mean)

    def requirements(self) -> Iterable[Requirement]:
        yield finite("mean", self.mean)
        yield not_negative("mean", self.mean)

    @property
    def sd(self) -> Values:
        return root(self.mean)

    @property
    def _count(self) -> _Count:
        return _Count(self.mean, jnp.zeros_like(self.mean))


class NegativeBinomial(CountLaw, PositiveLaw):
    """Counts whose variance is at least their mean. Where the two are equal it is `Poisson`."""

    def __init__(self, mean: Numbers, sd: Numbers) -> None:
        # Left to inherit from two bases, Equinox writes an `__init__` that converts nothing.
        PositiveLaw.__init__(self, mean, sd)

    def requirements(self) -> Iterable[Requirement]:
        yield from super().requirements()
        complaint = (
            "gives a variance below the mean, which no negative binomial has. "
            "Raise the sd to the square root of the mean, or use Poisson or Normal."
        )
        too_low = self.sd**2 < self.mean * (1 - _ROUNDING)
        yield Requirement("sd", self.sd, ~too_low, complaint)

    @property
    def _count(self) -> _Count:
        mean = jnp.where(self.mean > 0, self.mean, 1)
        dispersion = (self.sd**2 / mean - 1) / mean
        return _Count(self.mean, with_slope_of(dispersion, positive_part(dispersion)))


def _count_at_score(
    mean: Values, curve: Chebyshev, last_zero: Values, zero_shift: Values, score: Values
) -> Values:
    smooth = mean * jnp.exp(curve.at(score))
    count = with_slope_of(smooth, jnp.maximum(jnp.ceil(smooth) - 1, 1))
    return jnp.where(score <= last_zero, zero_shift, count)


@jax.jit
def _first_count(law: _Count, below: Values, above: Values, rounding: float) -> Values:
    """The smallest count that has `below` of the probability at or under it, and `above` over."""
    fixed, under, over = lax.stop_gradient((law, below, above))
    tie = _TIE * jnp.finfo(below.dtype).eps

    def middle(bracket: tuple[Values, Values]) -> tuple[Values, Array]:
        low, high = bracket
        count = jnp.floor(low + (high - low) / 2)
        return count, (low < count) & (count < high)

    def halve(bracket: tuple[Values, Values]) -> tuple[Values, Values]:
        (low, high), (count, splits) = bracket, middle(bracket)
        tails = fixed.tails(count)
        enough = jnp.where(
            under < 0.5,
            tails.below >= under * (1 - tie),
            tails.above <= over * (1 + tie) + rounding,
        )
        return jnp.where(splits & ~enough, count, low), jnp.where(splits & enough, count, high)

    # Cantelli's inequality gives the bracket.
    sd = jnp.sqrt(fixed.mean * (1 + fixed.mean * fixed.dispersion))
    ends, odds = (under == 0) | (over == 0), jnp.sqrt(under) / jnp.sqrt(over)
    low = jnp.where(ends, -1, jnp.maximum(jnp.floor(fixed.mean - sd / odds) - 1, -1))
    high = jnp.where(ends, 0, jnp.minimum(jnp.ceil(fixed.mean + sd * odds), _BEYOND))
    count = lax.while_loop(lambda bracket: middle(bracket)[1].any(), halve, (low, high))[1]

    cell = law.cell(count)
    passed = jnp.where(under < 0.5, below - cell.below, cell.above - above)
    usable = ~ends & (cell.density > 1e-30)
    mass = lax.stop_gradient(jnp.where(usable, cell.density, jnp.inf))
    smooth = (passed - lax.stop_gradient(passed / mass) * cell.density) / mass
    return with_slope_of(smooth, jnp.where((over == 0) & (fixed.mean > 0), jnp.inf, count))


@in_pieces
def _fit(law: _Count) -> tuple[Chebyshev, Values, Values]:
    """log((count + 1) / mean) against the score, the last score that gives 0, and a 0 to draw."""
    mean, dispersion = lax.stop_gradient(law)

    def drop(log_share: Values) -> Values:
        return LogitBeta(mean * jnp.exp(log_share), dispersion).drop(-log_share)

    one, width = -jnp.log(mean), LogitBeta(mean, dispersion).width
    low = -reach(lambda away: drop(jnp.maximum(-away, one)), DEPTH, width)
    low = jnp.where((mean > 1) & (drop(one) > DEPTH), jnp.maximum(low, one), one)
    log_shares = knots(low, jnp.maximum(reach(drop, DEPTH, width), one + 1))
    above, below, _ = LogitBeta(law.mean * jnp.exp(log_shares), law.dispersion).tails(-log_shares)
    curve = Chebyshev.through(log_shares, below, above)
    # The curve starts at a count of 1, so zeros carry the rest of the derivative of the mean.
    # Where they are too rare to take its errors too, the trapezoid rule gives their share.
    log_zero = -law.mean * log1p_ratio(law.mean * law.dispersion)
    zeros = lax.stop_gradient(jnp.exp(log_zero))
    rest = law.mean * (1 - curve.mean_exp())
    shift = jnp.where(zeros > _RARE, rest / jnp.maximum(zeros, _RARE), -log_zero / 2)
    zero_shift = tangent_only(shift)
    return curve, jnp.where(low == one, curve.first, -jnp.inf), zero_shift
