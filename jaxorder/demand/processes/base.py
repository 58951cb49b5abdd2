"""What every process of demand can do. Time is the first axis, and products are the last."""

import abc
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxorder.arrays import choose, xp
from jaxorder.checks import (
    Checked,
    Numbers,
    Requirement,
    as_floats,
    common_shape,
    enforce,
    finite,
    is_traced,
    not_negative,
    on_host,
)
from jaxorder.demand.base import Demand, Index, Values, pick
from jaxorder.demand.correlated import Correlated
from jaxorder.demand.scores import Sampling
from jaxorder.errors import InputError
from jaxorder.records import Record

ByPeriod = Float[Array, "periods *paths products"]
ByPath = Float[Array, "paths products"]
Cells = tuple[int, int]  # paths and products
Belief = Any
"""What a forecaster has learned so far, as a pytree whose shapes stay the same over the season."""

_RAREST = 2.0**-24  # the least chance that a float32 can tell from 0 and from 1
_LATEST_LAUNCH = 10_000  # beyond which a number must be a date or a mistake


class Forecast(NamedTuple):
    """The demand still to come: its mean and sd, and each period's mean, which is 0 once over."""

    mean: Values
    sd: Values
    by_period: ByPeriod


class Forecaster(Record):
    """Learns from one period at a time. A period may be traced, so that a season can be a loop."""

    @abc.abstractmethod
    def start(self, shape: tuple[int, ...], censored: bool) -> Belief:
        """The first belief about [paths, products]. If `censored`, some may be seen to sell out."""

    @abc.abstractmethod
    def observe(self, belief: Belief, period: Any, seen: ByPath, sold_out: Array | None) -> Belief:
        """The belief after one more period."""

    @abc.abstractmethod
    def forecast(self, belief: Belief, periods_seen: Any) -> Forecast:
        """The forecast of the rest of the season, by path and product."""

    @abc.abstractmethod
    def usual(self) -> Float[Array, "periods products"]:
        """What would be seen in a season that brought no surprise."""

    def update(
        self,
        seen: ByPeriod,
        sold_out: Bool[Array, "periods *paths products"] | None,
        periods_seen: Any = None,
    ) -> Forecast:
        """The forecast after the periods `seen`, or after the first `periods_seen` of them."""
        count, shape = len(seen) if periods_seen is None else periods_seen, seen.shape[1:]
        rows = jax.tree.map(lambda each: each.reshape(len(seen), -1, shape[-1]), (seen, sold_out))

        mean, sd, coming = self.forecast(self.learned(rows[0], rows[1], count), count)
        return Forecast(mean.reshape(shape), sd.reshape(shape), coming.reshape(-1, *shape))

    def learned(self, seen: Array, sold_out: Array | None, periods_seen: Any) -> Belief:
        """The belief after the first `periods_seen` rows of [periods, paths, products]."""

        def step(belief: Belief, now: tuple[Any, ...]) -> tuple[Belief, None]:
            return choose(now[0] < periods_seen, self.observe(belief, *now), belief), None

        start = self.start(seen.shape[1:], sold_out is not None)
        return lax.scan(step, start, (jnp.arange(len(seen)), seen, sold_out))[0]


class Drawn(NamedTuple):
    """Paths of demand, and of what a review sees of it.

    `demand` has one more row than there are periods, for what falls after the last delivery.
    """

    demand: ByPeriod
    seen: ByPeriod


class Chain(NamedTuple):
    """One product's process as a Markov chain, with a grid of levels to go with it.

    `demand` is each state's demand so far, and in the last stage that of the season.
    """

    levels: Float[Array, " levels"]
    demand: Float[Array, " states"]
    start: Float[Array, " states"]
    moves: Float[Array, "stages states states"]


class Process(Checked):
    """The demand of some products, period by period.

    Where a method takes a `count`, only that many of the `products` are real. The others are
    padding, from which nothing may be learned.
    """

    at_end: ClassVar[bool] = False  # whether all demand falls after the last delivery

    @property
    @abc.abstractmethod
    def periods(self) -> int: ...

    @property
    @abc.abstractmethod
    def total(self) -> Demand:
        """The whole season's demand."""

    @property
    def whole(self) -> Any:
        """Whether demand is counted in whole units, which makes the orders whole too."""
        return True

    @abc.abstractmethod
    def spread(self, alpha: Numbers) -> "Process":
        """The process with the same means, and `alpha` times the deviations from them.

        `alpha` is one number, or one per product. Above 1 it can make a period's demand negative,
        which is then played as a return.
        """

    @abc.abstractmethod
    def launched(self, period: Numbers) -> "Process":
        """The same demand, with each product's starting `period` periods late.

        The result has `periods + max(period)` periods, and keeps each product's own end.

        Example:
            >>> import jaxorder as jo
            >>> styles = jo.GammaPoisson(mean=[30, 60], sd=[15, 25], curve=[0.5, 0.3, 0.2])
            >>> styles.launched([0, 4]).periods
            7
        """

    @property
    def ends(self) -> Any:
        """The period before which each product's selling ends; None if all go on to the last."""
        return None

    @property
    def given(self) -> Any:
        """The `Paths` that a caller gave, if demand is not drawn afresh."""
        return None

    @abc.abstractmethod
    def take(self, index: Index) -> Self:
        """The process of the products at `index`, which lists all in turn and then repeats some."""

    def draw(self, key: PRNGKeyArray, paths: int, products: int, count: Any = None) -> Drawn:
        """Paths that each follow the process. They are stratified, and so not independent."""
        return self.draw_with(self.tables(products), key, (paths, products), count)

    def tables(self, products: int) -> Any:
        """What drawing needs and takes long to work out, so that many batches can share it."""
        return None

    @abc.abstractmethod
    def draw_with(self, tables: Any, key: PRNGKeyArray, shape: Cells, count: Any) -> Drawn:
        """`draw` for [paths, products], given the process's `tables`."""

    @abc.abstractmethod
    def forecaster(self, products: int, count: Any = None) -> Forecaster: ...

    def split(self) -> tuple["Process", "Process"]:
        """What to learn from, and what to price a plan on. Fresh draws serve for both."""
        return self, self

    def chain_sizes(self, owed: float) -> tuple[int, ...]:
        """The states of a chain that is exact, or of two whose difference shows their error.

        There are none unless a product's own past says all that can be known of its future.
        """
        return ()

    def chain(self, product: Array, times: Int[Array, " stages"], stock: Array, size: int) -> Chain:
        """From the start through each of `times`, and on to the end."""
        raise NotImplementedError


def sales(demand: Any) -> Drawn:
    """Demand that is seen as it falls."""
    return Drawn(xp.concatenate([demand, xp.zeros_like(demand[:1])]), demand)


def checked_launch(period: Numbers, process: Process) -> Float[Array, "#products"]:
    """The argument of `launched`. It sets the number of periods, so it cannot be traced."""
    launch = as_floats("period", period)
    if is_traced(launch):
        raise InputError("period sets the season's length, so it cannot be traced. Give numbers.")
    if launch.ndim > 1 or not launch.size:
        raise InputError(f"period has shape {launch.shape}. Give one number, or one per product.")
    common_shape({"process": process.shape, "period": launch.shape})
    given = on_host(launch)
    whole = (given >= 0) & (given < _LATEST_LAUNCH) & (given == xp.round(given))
    complaint = "is not a whole number of periods from the season's start. Count them from 0."
    enforce([Requirement("period", given, whole, complaint)])
    return launch


def delayed(values: Any, launch: Any, periods: int) -> Any:
    """Numbers [own periods, ..., products] on a calendar of `periods`, and 0 outside their own."""
    own = xp.arange(periods)[:, None] - on_host(launch).astype(int)
    own = own.reshape(periods, *[1] * (values.ndim - 2), -1)
    moved = xp.take_along_axis(values, xp.clip(own, 0, len(values) - 1), axis=0)
    return xp.where((own >= 0) & (own < len(values)), moved, 0)


def by_period(field: str, numbers: Numbers) -> Float[Array, "periods products"]:
    values = as_floats(field, numbers)
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"{field} has shape {values.shape}. Give a number for each period, "
            "or a row for each period with a column for each product."
        )
    return values


def columns(values: Any) -> Float[Array, "periods products"]:
    return values.reshape(len(values), -1)


def take_columns(values: Any, index: Index) -> Float[Array, "periods ..."]:
    """Numbers by period, for the products at `index` if they differ by product."""
    return values if values.ndim == 1 else pick(values, index)


def take_demand(demand: Any, index: Index) -> Any:
    """`demand.take`, but one correlation for every pair stays in that form."""
    if isinstance(demand, Correlated) and getattr(demand.correlation, "ndim", 1) == 0:
        return demand._replace(law=demand.law.take(index))
    return demand.take(index)


def is_real(products: int, count: Any) -> Bool[Array, " products"]:
    """Which products are not padding."""
    return jnp.arange(products) < (products if count is None else count)


def period_requirements(field: str, values: Any) -> Iterable[Requirement]:
    yield finite(field, values, values.ndim > 1)
    yield not_negative(field, values, values.ndim > 1)


class _Given(Sampling):
    """Scores that have been drawn already, and are held in `words`."""

    def scores(self, coordinates: Any) -> Float[Array, "scenarios columns"]:
        return jnp.take(self.words, coordinates, axis=1, mode="clip")


def random_scores(
    demand: Demand, key: PRNGKeyArray, paths: int, products: int, count: Any = None
) -> Values:
    """Normal scores that are correlated as `demand` is.

    They are a Latin hypercube: each factor and each product falls once into each of `paths` equally
    likely strata. So a small batch still has its share of good and bad seasons.
    """
    first, second = jax.random.split(key)
    width, row = products + demand.factors, jnp.arange(paths, dtype=jnp.uint32)[:, None]
    # A random shift makes each path's strata independent, and an odd stride shuffles the paths.
    stride, shift = jax.random.bits(first, (2, width), jnp.uint32) % paths
    stratum = (row * (stride | 1) + shift) % paths
    chance = (stratum + jax.random.uniform(second, (paths, width))) / paths
    normals = ndtri(jnp.clip(chance, _RAREST, 1 - _RAREST))
    real = products if count is None else count
    return demand.scores(
        _Given(key, paths, words=normals, index=jnp.arange(products), products=real)
    )
