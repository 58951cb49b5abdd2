"""What every process of demand can do. Time is the first axis, and products are the last."""

import abc
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxorder.arrays import xp
from jaxorder.checks import Checked, Numbers, Requirement, as_floats, finite, not_negative
from jaxorder.demand.base import Demand, Values
from jaxorder.demand.scores import Sampling
from jaxorder.errors import InputError
from jaxorder.records import Record

ByPeriod = Float[Array, "periods *paths products"]
SoldOut = Bool[Array, "periods *paths products"] | None


class Forecast(NamedTuple):
    """Of the demand still to come: its mean and sd, and the mean of each coming period."""

    mean: Values
    sd: Values
    by_period: ByPeriod


class Forecaster(Record):
    @abc.abstractmethod
    def update(self, seen: ByPeriod, sold_out: SoldOut) -> Forecast:
        """The forecast after the periods `seen`."""


class Drawn(NamedTuple):
    """`demand` has one more row than there are periods, for what falls after the last delivery."""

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
    """The demand of some products, period by period."""

    at_end: ClassVar[bool] = False  # whether all demand falls after the last delivery

    @property
    @abc.abstractmethod
    def periods(self) -> int: ...

    @property
    @abc.abstractmethod
    def total(self) -> Demand:
        """The whole season's demand."""

    @property
    def whole(self) -> bool:
        """Whether demand comes in whole units."""
        return True

    @abc.abstractmethod
    def draw(self, key: PRNGKeyArray, paths: int, products: int) -> Drawn:
        """Independent paths."""

    @abc.abstractmethod
    def forecaster(self, products: int) -> Forecaster: ...

    def split(self) -> tuple["Process", "Process"]:
        """What to learn from, and what to judge on. Fresh draws serve for both."""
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
    return Drawn(xp.concatenate([demand, 0 * demand[:1]]), demand)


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


def period_requirements(field: str, values: Any) -> Iterable[Requirement]:
    yield finite(field, values, values.ndim > 1)
    yield not_negative(field, values, values.ndim > 1)


class _Independent(Sampling):
    """Plain random scores, for paths whose spread gives a standard error."""

    def scores(self, coordinates: Any) -> Float[Array, "scenarios columns"]:
        return jnp.take(self.words, coordinates, axis=1, mode="clip")


def random_scores(demand: Demand, key: PRNGKeyArray, paths: int, products: int) -> Values:
    """Normal scores that are correlated as `demand` is."""
    normals = jax.random.normal(key, (paths, products + demand.factors))
    index = jnp.arange(products)
    return demand.scores(_Independent(key, paths, words=normals, index=index, products=products))
