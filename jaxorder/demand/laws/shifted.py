"""Demand of which some has already arrived."""

from collections.abc import Iterable
from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jax.tree_util import Partial

from jaxorder.checks import Numbers, Requirement, as_floats, finite
from jaxorder.demand.base import Law, Sampler, Values


class Shifted(Law):
    """The `sales` so far, plus the `rest` of the season's demand."""

    rest: Law
    sales: Values

    def __init__(self, rest: Law, sales: Numbers) -> None:
        self.rest = rest
        self.sales = as_floats("sales", sales)

    def requirements(self) -> Iterable[Requirement]:
        yield from self.rest.requirements()
        yield finite("sales", self.sales)

    @property
    def mean(self) -> Values:
        return self.sales + self.rest.mean

    @property
    def sd(self) -> Values:
        return jnp.broadcast_to(self.rest.sd, self.shape)

    @property
    def discrete(self) -> bool:
        return self.rest.discrete

    @property
    def spacing(self) -> Values:
        return self.rest.spacing

    def widened(self) -> Self:
        return eqx.tree_at(lambda law: law.rest, self, self.rest.widened())

    def cdf(self, level: Numbers) -> Values:
        return self.rest.cdf(self._left(level))

    def survival(self, level: Numbers) -> Values:
        return self.rest.survival(self._left(level))

    def smooth_cdf(self, level: Numbers) -> Values:
        return self.rest.smooth_cdf(self._left(level))

    def smooth_survival(self, level: Numbers) -> Values:
        return self.rest.smooth_survival(self._left(level))

    def quantile(self, probability: Numbers) -> Values:
        return self.sales + self.rest.quantile(probability)

    def expected_shortage(self, level: Numbers) -> Values:
        return self.rest.expected_shortage(self._left(level))

    def at_score(self, score: Values) -> Values:
        return self.sales + self.rest.at_score(score)

    def sampler(self) -> Sampler:
        return Partial(_shifted_at_score, self.rest.sampler(), self.sales)

    def _left(self, level: Numbers) -> Values:
        return as_floats("level", level) - self.sales


def _shifted_at_score(rest: Sampler, sales: Values, score: Values) -> Values:
    return sales + rest(score)
