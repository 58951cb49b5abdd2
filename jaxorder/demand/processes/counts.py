"""Sales that reveal an unknown rate: Bradford and Sugrue (1990), and Murray and Silver (1966)."""

import abc
from collections.abc import Iterable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxorder.checks import Numbers, Requirement, Shape, as_floats, common_shape, finite, on_host
from jaxorder.demand.base import Demand, Index, Law, Sampler, Values, pick, root
from jaxorder.demand.correlated import Correlated
from jaxorder.demand.laws.counts import NegativeBinomial
from jaxorder.demand.laws.skewed import Beta, Gamma
from jaxorder.demand.processes.base import (
    ByPeriod,
    Cells,
    Chain,
    Drawn,
    by_period,
    columns,
    is_real,
    period_requirements,
    random_scores,
    sales,
    take_columns,
)
from jaxorder.demand.processes.drawn import DrawnProcess
from jaxorder.demand.processes.filter import LinearFilter
from jaxorder.demand.updates import update_beta_binomial
from jaxorder.labels import checks_labels
from jaxorder.tangents import with_slope_of

_MOST_STATES = 256
_SMALL_RATE, _SMALL_COUNT = 8, 28  # a Poisson count at that rate is below this, but for 1e-8


class _Counts(DrawnProcess):
    """Each period's demand is a count, whose mean is its exposure times the product's rate."""

    correlation: Float[Array, ""] | None
    _by_period: ClassVar[str]  # the field that has a row for each period

    @property
    @abc.abstractmethod
    def _rate(self) -> Law: ...

    @property
    @abc.abstractmethod
    def _exposure(self) -> Float[Array, "periods products"]: ...

    @abc.abstractmethod
    def _noise(self) -> Values:
        """A count's variance at a known rate, per unit of exposure, on average."""

    @abc.abstractmethod
    def _count(self, key: PRNGKeyArray, rate: Values) -> ByPeriod: ...

    @abc.abstractmethod
    def _chances(
        self, product: Array, sold: Array, past: Array, coming: Array, count: Array
    ) -> Array:
        """log Pr[0], then each log(Pr[count + 1] / Pr[count]), after `sold` in the `past`."""

    @abc.abstractmethod
    def _most(self) -> float: ...

    @property
    def periods(self) -> int:
        return len(getattr(self, self._by_period))

    def requirements(self) -> Iterable[Requirement]:
        if (share := self.correlation) is not None:
            complaint = (
                "is not one number from 0 to 1. Give the correlation of the products' rates."
            )
            yield Requirement(
                "correlation",
                share,
                (share >= 0) & (share <= 1) & (not share.ndim),
                complaint,
                False,
            )

    def take(self, index: Index) -> Self:
        fields = {name: each for name, each in vars(self).items() if name != "correlation"}
        by_period = fields.pop(self._by_period)
        taken = {name: pick(each, index) for name, each in fields.items()}
        return self._replace(**taken, **{self._by_period: take_columns(by_period, index)})

    def period_means(self, products: int) -> Float[Array, "periods products"]:
        return self._exposure * self._rate.mean * jnp.ones(products)

    def tables(self, products: int) -> Sampler:
        return self._rate.sampler()

    def draw_with(self, tables: Any, key: PRNGKeyArray, shape: Cells, count: Any) -> Drawn:
        first, second = jax.random.split(key)
        rate = tables(random_scores(self._together(self._rate), first, *shape, count))
        mean, counts = self._exposure[:, None] * rate, self._count(second, lax.stop_gradient(rate))
        # A count is a step function of its mean. Its derivative is taken from the smooth
        # mean + √mean·score, with the score that the count has.
        counts, fixed = lax.stop_gradient((counts, mean))
        slope = (counts + fixed) / jnp.where(fixed > 0, 2 * fixed, 1)
        return sales(with_slope_of(mean * jnp.where(fixed > 0, slope, 1), counts))

    def forecaster(self, products: int, count: Any = None) -> LinearFilter:
        exposure, rate = self._exposure * jnp.ones(products), self._rate
        shared: Any = 0.0 if self.correlation is None else self.correlation
        own = exposure[:, None] * exposure * (1 - shared) * rate.sd**2
        noise = jnp.eye(self.periods)[..., None] * exposure * self._noise()
        loading = exposure * rate.sd * root(shared) * is_real(products, count)
        return LinearFilter(exposure * rate.mean, loading, own + noise)

    def chain_sizes(self, owed: float) -> tuple[int, ...]:
        size = 2 ** int(np.ceil(np.log2(self._most() + owed + 2)))
        return (size,) if size <= _MOST_STATES and not self.correlation else ()

    def chain(self, product: Array, times: Int[Array, " stages"], stock: Array, size: int) -> Chain:
        state = jnp.arange(size)
        sold = state + jnp.minimum(jnp.floor(stock), 0)
        so_far = jnp.append(0, jnp.cumsum(_own(self._exposure, product)))
        ends = jnp.concatenate([so_far[:1], so_far[times], so_far[-1:]])

        def move(past: Array, coming: Array) -> Array:
            logs = self._chances(product, jnp.maximum(sold, 0)[:, None], past, coming, state[:-1])
            chance = jnp.exp(jnp.cumsum(logs, axis=1))
            rise = state - state[:, None]
            chance = jnp.where(rise >= 0, jnp.take_along_axis(chance, abs(rise), axis=1), 0)
            # Demand beyond the last state is cut off there, which can only lower a cost.
            return chance.at[:, -1].add(1 - chance.sum(axis=1))

        return Chain(sold, sold, 1.0 * (sold == 0), jax.vmap(move)(ends[:-1], jnp.diff(ends)))

    def _together(self, law: Law) -> Demand:
        return law if self.correlation is None else Correlated(law, self.correlation)


class GammaPoisson(_Counts):
    """Poisson sales at a gamma-distributed rate.

    Args:
        mean, sd: Of the season's demand, which is negative binomial.
        curve: Each period's share of it, for all products or [periods, products].
        correlation: Between the products' rates, which then share a season-wide surprise.
    """

    mean: Values
    sd: Values
    curve: Float[Array, "periods ..."]
    _by_period: ClassVar[str] = "curve"

    def __init__(
        self, mean: Numbers, sd: Numbers, curve: Numbers, *, correlation: Numbers | None = None
    ) -> None:
        self.mean, self.sd = as_floats("mean", mean), as_floats("sd", sd)
        self.curve = by_period("curve", curve)
        self.correlation = None if correlation is None else as_floats("correlation", correlation)

    @property
    def shape(self) -> Shape:
        return common_shape(
            {"mean": self.mean.shape, "sd": self.sd.shape, "curve": self.curve.shape[1:]}
        )

    def requirements(self) -> Iterable[Requirement]:
        yield from super().requirements()
        yield from on_host(NegativeBinomial(self.mean, self.sd)).requirements()
        yield from period_requirements("curve", self.curve)
        total, complaint = (
            self.curve.sum(axis=0),
            "is the sum of its shares. Make them add up to 1.",
        )
        yield Requirement("curve", total, ~(abs(total - 1) > 0.011), complaint)

    @property
    @checks_labels
    def total(self) -> Demand:
        return self._together(NegativeBinomial(self.mean, self.sd))

    @property
    def _rate(self) -> Law:
        return Gamma(self.mean, root(self.sd**2 - self.mean) * (self.mean > 0))

    @property
    def _exposure(self) -> Array:
        return columns(self.curve / self.curve.sum(axis=0))

    def _noise(self) -> Values:
        return self.mean

    def _count(self, key: PRNGKeyArray, rate: Values) -> ByPeriod:
        return poisson(key, self._exposure[:, None] * rate)

    def _chances(
        self, product: Array, sold: Array, past: Array, coming: Array, count: Array
    ) -> Array:
        mean, sd = _own(self.mean, product), _own(self.sd, product)
        scale = jnp.maximum((sd**2 - mean) / jnp.where(mean > 0, mean, 1), 1e-7)
        shape, odds = mean / scale + sold, coming * scale / (1 + past * scale)
        ratios = jnp.log((shape + count) / (count + 1) * odds / (1 + odds))
        return jnp.column_stack([-shape * jnp.log1p(odds), ratios])

    def _most(self) -> float:
        return float(np.max(np.asarray(self.mean) + 6 * np.asarray(self.sd)))


class BetaBinomial(_Counts):
    """Each customer buys one unit, with a chance that is Beta(`a`, `b`).

    Args:
        customers: In each period, for all products or [periods, products].
        correlation: Between the products' chances, which then share a season-wide surprise.
    """

    a: Values
    b: Values
    customers: Float[Array, "periods ..."]
    _by_period: ClassVar[str] = "customers"

    def __init__(
        self, a: Numbers, b: Numbers, customers: Numbers, *, correlation: Numbers | None = None
    ) -> None:
        self.a, self.b = as_floats("a", a), as_floats("b", b)
        self.customers = by_period("customers", customers)
        self.correlation = None if correlation is None else as_floats("correlation", correlation)

    @property
    def shape(self) -> Shape:
        return common_shape(
            {"a": self.a.shape, "b": self.b.shape, "customers": self.customers.shape[1:]}
        )

    def requirements(self) -> Iterable[Requirement]:
        yield from super().requirements()
        for name, value in (("a", self.a), ("b", self.b)):
            yield finite(name, value)
            yield Requirement(name, value, value > 0, "is not above 0. Correct it.")
        people, complaint = self.customers, "is not a whole number. Correct it."
        yield from period_requirements("customers", people)
        yield Requirement("customers", people, people % 1 == 0, complaint, people.ndim > 1)

    @property
    @checks_labels
    def total(self) -> Demand:
        people = on_host(self.customers).sum(axis=0)
        return self._together(update_beta_binomial(self.a, self.b, 0, seen=0, customers=people))

    @property
    def _rate(self) -> Law:
        return Beta(self.a, self.b, 0, 1)

    @property
    def _exposure(self) -> Array:
        return columns(self.customers)

    def _noise(self) -> Values:
        return self.a * self.b / ((self.a + self.b) * (self.a + self.b + 1))

    def _count(self, key: PRNGKeyArray, rate: Values) -> ByPeriod:
        return jax.random.binomial(
            key, lax.stop_gradient(self._exposure)[:, None], jnp.clip(rate, 0, 1)
        )

    def _chances(
        self, product: Array, sold: Array, past: Array, coming: Array, count: Array
    ) -> Array:
        a, b = _own(self.a, product) + sold, _own(self.b, product) + jnp.maximum(past - sold, 0)
        none = jnp.where(count < coming, jnp.log((b + count) / (a + b + count)), 0).sum(axis=1)
        ratios = (coming - count) * (a + count) / ((count + 1) * (b + coming - count - 1))
        return jnp.column_stack([none, jnp.log(jnp.where(count < coming, ratios, 0))])

    def _most(self) -> float:
        return float(np.asarray(self.customers).sum(axis=0).max())


def poisson(key: PRNGKeyArray, rate: Array) -> Array:
    """By inversion, with the expansion of Giles (2016) at larger rates.

    `jax.random.poisson` rejects in a loop over the whole array, which takes ten times as long.
    """
    score = jax.random.normal(key, rate.shape)
    sd = jnp.sqrt(jnp.maximum(rate, _SMALL_RATE))
    large = jnp.floor(rate + sd * score + 1 / 3 + score**2 / 6 - (2 * score + score**3) / (72 * sd))
    left, chance, small = ndtr(score) * (1 - 1e-6), jnp.exp(-rate), jnp.zeros_like(rate)

    def step(count: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        left = state[0] - state[1]
        return left, state[1] * rate * (1 / count), state[2] + (left > 0)

    # XLA vectorises a few steps at a time, but not all of them written out.
    *_, small = lax.fori_loop(1, _SMALL_COUNT, step, (left, chance, small), unroll=9)
    return jnp.where(rate < _SMALL_RATE, small, jnp.maximum(large, 0))


def _own(field: Any, product: Array) -> Array:
    return jnp.take(jnp.atleast_1d(field), product, axis=-1, mode="clip")
