"""Laws between two limits: the uniform and the triangular."""

import abc
from collections.abc import Iterable
from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import ndtr

from jaxorder.checks import Numbers, Requirement, as_floats, finite
from jaxorder.demand.base import Law, Values, missing_spread, positive_part, root


class BoundedLaw(Law):
    """A law from `low` to `high`. Where the two are equal, demand is known."""

    low: Values
    high: Values

    def requirements(self) -> Iterable[Requirement]:
        yield finite("low", self.low)
        yield finite("high", self.high)
        complaint = "is below low. Swap or correct the two limits."
        yield Requirement("high", self.high, ~(self.high < self.low), complaint)

    def widened(self) -> Self:
        more = missing_spread(self._width, self.high) / 2
        limits = (self.low - more, self.high + more)
        return eqx.tree_at(lambda law: (law.low, law.high), self, limits)

    def cdf(self, level: Numbers) -> Values:
        return self._tails(as_floats("level", level))[0]

    def survival(self, level: Numbers) -> Values:
        return self._tails(as_floats("level", level))[1]

    def expected_shortage(self, level: Numbers) -> Values:
        level = as_floats("level", level)
        inside, rise, fall = self._place(level)
        shortage = self._width * self._unit_shortage(rise, fall)
        return jnp.where(inside, shortage, positive_part(self.mean - level))

    @abc.abstractmethod
    def _unit_tails(self, rise: Values, fall: Values) -> tuple[Values, Values]:
        """The cdf and survival, `rise` widths above `low` and `fall` widths below `high`."""

    @abc.abstractmethod
    def _unit_shortage(self, rise: Values, fall: Values) -> Values:
        """The expected shortage there, in widths."""

    @property
    def _width(self) -> Values:
        return self.high - self.low

    def _place(self, level: Values) -> tuple[Values, Values, Values]:
        inside = (self.low < level) & (level < self.high)
        width = jnp.where(inside, self._width, 2)
        rise, fall = jnp.where(inside, level - self.low, 1), jnp.where(inside, self.high - level, 1)
        return inside, rise / width, fall / width

    def _tails(self, level: Values) -> tuple[Values, Values]:
        inside, rise, fall = self._place(level)
        below, above = self._unit_tails(rise, fall)
        past = level >= self.high
        return jnp.where(inside, below, past), jnp.where(inside, above, ~past)


class Uniform(BoundedLaw):
    """Every demand from `low` to `high` is equally likely."""

    def __init__(self, low: Numbers, high: Numbers) -> None:
        self.low = as_floats("low", low)
        self.high = as_floats("high", high)

    @property
    def mean(self) -> Values:
        return self.low + self._width / 2

    @property
    def sd(self) -> Values:
        return self._width / 12**0.5

    def quantile(self, probability: Numbers) -> Values:
        probability = as_floats("probability", probability)
        possible = (probability >= 0) & (probability <= 1)
        return jnp.where(possible, self.low + self._width * probability, jnp.nan)

    def at_score(self, score: Values) -> Values:
        return self.low + self._width * ndtr(score)

    def _unit_tails(self, rise: Values, fall: Values) -> tuple[Values, Values]:
        return rise, fall

    def _unit_shortage(self, rise: Values, fall: Values) -> Values:
        return fall**2 / 2


class Triangular(BoundedLaw):
    """A density that rises in a line from `low` to `mode`, and falls in a line to `high`."""

    mode: Values

    def __init__(self, low: Numbers, mode: Numbers, high: Numbers) -> None:
        self.low = as_floats("low", low)
        self.mode = as_floats("mode", mode)
        self.high = as_floats("high", high)

    def requirements(self) -> Iterable[Requirement]:
        yield from super().requirements()
        between = (self.low <= self.mode) & (self.mode <= self.high)
        yield Requirement("mode", self.mode, between, "is not between low and high. Correct it.")

    @property
    def mean(self) -> Values:
        return self.low + (self._width + (self.mode - self.low)) / 3

    @property
    def sd(self) -> Values:
        left, right = self._sides
        return self._width * jnp.sqrt((1 - left * right) / 18)

    def quantile(self, probability: Numbers) -> Values:
        probability = as_floats("probability", probability)
        possible = (probability >= 0) & (probability <= 1)
        return jnp.where(possible, self._between(probability, 1 - probability), jnp.nan)

    def at_score(self, score: Values) -> Values:
        tail = ndtr(jnp.where(score < 0, score, -score))
        below, above = jnp.where(score < 0, tail, 1 - tail), jnp.where(score < 0, 1 - tail, tail)
        return self._between(below, above)

    @property
    def _sides(self) -> tuple[Values, Values]:
        """The shares of the width, and so of the probability, on either side of the mode."""
        varies = self._width > 0
        width = jnp.where(varies, self._width, 2)
        left, right = self.mode - self.low, self.high - self.mode
        return jnp.where(varies, left, 1) / width, jnp.where(varies, right, 1) / width

    def _between(self, below: Values, above: Values) -> Values:
        left, right = self._sides
        rising = jnp.where(below < 0.5, below < left, above > right)
        distance = self._width * root(jnp.where(rising, below * left, above * right))
        return jnp.where(rising, self.low + distance, self.high - distance)

    def _unit_tails(self, rise: Values, fall: Values) -> tuple[Values, Values]:
        rising, reach, side = self._nearer_end(rise, fall)
        corner = reach**2 / side
        return jnp.where(rising, corner, 1 - corner), jnp.where(rising, 1 - corner, corner)

    def _unit_shortage(self, rise: Values, fall: Values) -> Values:
        rising, reach, side = self._nearer_end(rise, fall)
        return reach**3 / (3 * side) + jnp.where(rising, (1 + self._sides[0]) / 3 - rise, 0)

    def _nearer_end(self, rise: Values, fall: Values) -> tuple[Values, Values, Values]:
        """Which side of the mode a level is on, its distance to that end, and the side's width."""
        left, right = self._sides
        rising = (rise < left) | (right == 0)
        return rising, jnp.where(rising, rise, fall), jnp.where(rising, left, right)
