"""What every kind of demand can do, and what a law of one product adds to that."""

import abc
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int

from jaxorder.arrays import unfused, xp
from jaxorder.checks import Checked, Numbers, Requirement, as_floats, finite, not_negative
from jaxorder.demand.grid import Grid
from jaxorder.demand.scores import Sampling
from jaxorder.hardware import hardware

Values = Float[Array, "*batch products"]
Scores = Float[Array, "scenarios columns"]
Index = Int[Array | np.ndarray, " columns"]
Sampler = Callable[[Float[Array, "*batch columns"]], Float[Array, "*batch columns"]]


class Demand(Checked):
    """The joint demand for some products."""

    if TYPE_CHECKING:  # a field of some laws, and a property of others

        @property
        def mean(self) -> Values: ...

        @property
        def sd(self) -> Values: ...

    @property
    @abc.abstractmethod
    def marginal(self) -> "Law":
        """Each product's own law, without its dependence on the others."""

    def correlations(self, products: int) -> Float[Array, "products products"]:
        """The correlation matrix of the products' normal scores."""
        return jnp.eye(products)

    @abc.abstractmethod
    def spread(self, alpha: Numbers) -> "Demand":
        """The demand mean + alpha·(D − mean): the same mean, and alpha times the deviation.

        `alpha` is one number, or one per product. This is the paper's transformation (15).
        """

    @abc.abstractmethod
    def widened(self) -> Self:
        """This demand, with a little spread where it has none. Derivatives pass unchanged."""

    @property
    def factors(self) -> int:
        """How many random numbers a scenario takes besides one for each product."""
        return 0

    def check_count(self, products: int) -> None:
        """Refuse a demand whose single product cannot stand for this many."""

    def take(self, index: Index) -> Self:
        """The demand of the products at `index`, which names each once and may then repeat some."""

        def is_part(node: Any) -> bool:
            return isinstance(node, Demand) and node is not self

        def select(part: Any) -> Any:
            return part.take(index) if is_part(part) else pick(part, index)

        return jax.tree.map(select, self, is_leaf=is_part)

    def scores(self, sampling: Sampling) -> Scores:
        """Normal scores, for a demand that was taken in the order of `sampling.index`."""
        return sampling.scores(sampling.index)

    def draw(self, sampling: Sampling) -> Grid:
        """Scenarios, likewise."""
        sampler = self.marginal.sampler()

        draw = Partial(_drawn_rows, self, sampler, sampling)
        if sampling.size > hardware().most_held and not sampling.whole:
            return replace(
                sampling.grid(sampling.rows()), expand=draw, products=len(sampling.index)
            )
        return sampling.grid(sampling.in_slabs(draw))


class Law(Demand):
    """A distribution for each product. Products are independent unless wrapped in `Correlated`."""

    @property
    def discrete(self) -> bool:
        """Whether any product's demand comes in separate values, as counts do."""
        return False

    @property
    def spacing(self) -> Values:
        """The distance between the values that demand can take, or 0 if it is uneven."""
        return jnp.zeros(())

    @property
    def marginal(self) -> "Law":
        return self

    @abc.abstractmethod
    def cdf(self, level: Numbers) -> Values:
        """The probability that demand is at most `level`."""

    @abc.abstractmethod
    def survival(self, level: Numbers) -> Values:
        """1 − `cdf`, precise where it is small."""

    def smooth_cdf(self, level: Numbers) -> Values:
        """`cdf`, with the steps of a count smoothed so that derivatives have a density to use."""
        return self.cdf(level)

    def smooth_survival(self, level: Numbers) -> Values:
        """1 − `smooth_cdf`, precise where it is small."""
        return self.survival(level)

    @abc.abstractmethod
    def quantile(self, probability: Numbers) -> Values:
        """The smallest level whose `cdf` reaches `probability`."""

    @abc.abstractmethod
    def expected_shortage(self, level: Numbers) -> Values:
        """E[(D − level)⁺]."""

    def shortage_given(self, level: Values, centre: Values, width: Values) -> Values | None:
        """The same if the score has this mean and sd, or None if there is no formula."""
        return None

    @abc.abstractmethod
    def at_score(self, score: Values) -> Values:
        """The quantile at Φ(score), which keeps its precision in the upper tail."""

    def sampler(self) -> Sampler:
        """`at_score` as a pytree, made ready to run over a whole matrix."""
        return Partial(_law_at_score, self)

    def spread(self, alpha: Numbers) -> "Law":
        return Spread(self, alpha)


class Spread(Law):
    """A law stretched about its mean. Made by `spread`."""

    law: Law
    alpha: Values

    def __init__(self, law: Law, alpha: Numbers) -> None:
        self.law = law
        self.alpha = as_floats("alpha", alpha)

    def requirements(self) -> Iterable[Requirement]:
        yield from self.law.requirements()
        yield from alpha_requirements(self.alpha)

    @property
    def mean(self) -> Values:
        return jnp.broadcast_to(self.law.mean, self.shape)

    @property
    def sd(self) -> Values:
        return self.alpha * self.law.sd

    @property
    def discrete(self) -> bool:
        return self.law.discrete

    @property
    def spacing(self) -> Values:
        return self.alpha * self.law.spacing

    def widened(self) -> Self:
        law = self.law.widened()
        alpha = widened_alpha(self.alpha, law.mean, law.sd)
        return eqx.tree_at(lambda spread: (spread.law, spread.alpha), self, (law, alpha))

    def cdf(self, level: Numbers) -> Values:
        level = as_floats("level", level)
        return jnp.where(self.alpha > 0, self.law.cdf(self._unstretch(level)), level >= self.mean)

    def survival(self, level: Numbers) -> Values:
        level = as_floats("level", level)
        above = self.law.survival(self._unstretch(level))
        return jnp.where(self.alpha > 0, above, level < self.mean)

    def smooth_cdf(self, level: Numbers) -> Values:
        level = as_floats("level", level)
        below = self.law.smooth_cdf(self._unstretch(level))
        return jnp.where(self.alpha > 0, below, level >= self.mean)

    def smooth_survival(self, level: Numbers) -> Values:
        level = as_floats("level", level)
        above = self.law.smooth_survival(self._unstretch(level))
        return jnp.where(self.alpha > 0, above, level < self.mean)

    def quantile(self, probability: Numbers) -> Values:
        return stretch(self.law.quantile(probability), self.law.mean, self.alpha)

    def expected_shortage(self, level: Numbers) -> Values:
        level = as_floats("level", level)
        shortage = self.alpha * self.law.expected_shortage(self._unstretch(level))
        return jnp.where(self.alpha > 0, shortage, positive_part(self.mean - level))

    def at_score(self, score: Values) -> Values:
        return stretch(self.law.at_score(score), self.law.mean, self.alpha)

    def shortage_given(self, level: Values, centre: Values, width: Values) -> Values | None:
        if (inner := self.law.shortage_given(self._unstretch(level), centre, width)) is None:
            return None
        return jnp.where(self.alpha > 0, self.alpha * inner, positive_part(self.mean - level))

    def sampler(self) -> Sampler:
        return Partial(_spread_at_score, self.law.sampler(), self.law.mean, self.alpha)

    def _unstretch(self, level: Values) -> Values:
        alpha = jnp.where(self.alpha > 0, self.alpha, 1)
        return level + (1 / alpha - 1) * jnp.where(jnp.isinf(level), 0, level - self.law.mean)


def _drawn_rows(demand: Demand, sampler: Sampler, sampling: Sampling, rows: Array) -> Array:
    # Merged into the law's work, the scores would take longer, and on one core.
    return sampler(unfused(lambda: demand.scores(replace(sampling, slab=rows))))


def _law_at_score(law: Law, score: Values) -> Values:
    return law.at_score(score)


def _spread_at_score(inner: Sampler, mean: Values, alpha: Values, score: Values) -> Values:
    return stretch(inner(score), mean, alpha)


def alpha_requirements(alpha: Any) -> Iterable[Requirement]:
    yield finite("alpha", alpha)
    yield not_negative("alpha", alpha)


def missing_spread(spread: Values, size: Values) -> Values:
    """A spread that the precision can resolve at this `size`, where `spread` is none; else 0."""
    eps, size = jnp.finfo(size.dtype).eps, jnp.abs(size)
    least = max(eps**0.5, 1e-6) * jnp.where(size > 0, size, 1)
    return jax.lax.stop_gradient(jnp.where(jnp.abs(spread) <= 16 * eps * size, least, 0))


def widened_alpha(alpha: Values, mean: Values, sd: Values) -> Values:
    wanted = missing_spread(alpha * sd, mean) / jnp.where(sd > 0, sd, jnp.inf)
    return alpha + jax.lax.stop_gradient(jnp.where(alpha < 0.02, jnp.minimum(wanted, 0.02), 0))


def stretch(demand: Values, mean: Values, alpha: Values) -> Values:
    """mean + alpha·(demand − mean), exact at an alpha of 0 or 1."""
    return alpha * jnp.where(jnp.isinf(demand) & (alpha == 0), 0, demand) + (1 - alpha) * mean


def positive_part(value: Array) -> Array:
    """max(value, 0), with a slope of 0 at the kink, where `jnp.maximum` gives a half."""
    return jnp.where(value <= 0, 0, value)


def root(variance: Array) -> Array:
    """A square root that is 0, with a finite derivative, where nothing is left of a variance."""
    return xp.where(variance > 0, xp.sqrt(xp.where(variance > 0, variance, 1)), 0)


def pick(field: Float[Array, "..."], index: Index) -> Float[Array, "..."]:
    """A field's values for the products at `index`. One value for all stays as it is."""
    if field.ndim == 0 or field.shape[-1] == 1:
        return field
    if isinstance(field, np.ndarray) and isinstance(index, np.ndarray):
        return field.take(index, axis=-1)
    # Cell by cell, since XLA may turn a gather of whole columns into two transposes.
    cells = jnp.broadcast_to(index, (*field.shape[:-1], len(index)))
    return jnp.take_along_axis(field, cells, axis=-1, mode="promise_in_bounds")
