"""Demand as past products had it. `jaxorder.fit` makes one.

A path takes its total from the season's law, and its course from a past product that sold about as
much. So slow sellers keep their zeros, and hits their long lives, with no model of either.
"""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, PRNGKeyArray

from jaxorder.checks import Numbers, Requirement, Shape, as_floats
from jaxorder.demand.base import Demand, Values
from jaxorder.demand.correlated import Correlated
from jaxorder.demand.laws.quantiles import Quantiles
from jaxorder.demand.processes.base import ByPeriod, Drawn, Process, random_scores, sales
from jaxorder.demand.processes.filter import LinearFilter
from jaxorder.errors import InputError
from jaxorder.labels import checks_labels

OFFSET = 0.25  # of a period's mean demand: logarithms suit sales above it, and differences below
_PATHS, _AT_ONCE = 1024, 256  # for the filter's moments, and the products that take them together
_STRIDES = np.array([[0.7548776662], [0.5698402910]], np.float32)  # an even sequence in a square


class Fitted(Process):
    """`totals` are past products', in rising order, and `shares` what each had sold by a period.

    A path's course comes from within `reach` places of its total.
    """

    law: Correlated
    totals: Float[Array, " past"]
    shares: Float[Array, "periods past"]
    reach: Float[Array, ""]
    known: Float[Array, " periods+1"]

    def __init__(
        self, law: Correlated, totals: Numbers, shares: Numbers, reach: float, known: Numbers
    ) -> None:
        self.law = law
        self.totals, self.shares = as_floats("totals", totals), as_floats("shares", shares)
        self.reach, self.known = as_floats("reach", reach), as_floats("known", known)

    @property
    def shape(self) -> Shape:
        return self.law.shape

    def requirements(self) -> Iterable[Requirement]:
        return self.law.requirements()

    @property
    def periods(self) -> int:
        return len(self.shares)

    @property
    @checks_labels
    def total(self) -> Demand:
        return self.law

    def information(self, period: Numbers) -> Values:
        """The share of the total's variance that is known once `period` periods have been seen."""
        periods = np.asarray(period)
        if not np.isin(periods, np.arange(self.periods + 1)).all():
            raise InputError(f"period: {period!r} is not a whole number from 0 to {self.periods}.")
        return as_floats("information", np.asarray(self.known)[periods.astype(int)])

    def draw(self, key: PRNGKeyArray, paths: int, products: int) -> Drawn:
        first, second = jax.random.split(key)
        total = self.law.marginal.at_score(random_scores(self.law, first, paths, products))
        return sales(self._course(total, *jax.random.uniform(second, (2, paths, products))))

    def forecaster(self, products: int) -> LinearFilter:
        law, steps = self.law.marginal, jnp.arange(_PATHS) + 0.5
        assert isinstance(law, Quantiles) and self.law.correlation is not None
        scores, loading = ndtri(steps / _PATHS), jnp.sqrt(self.law.correlation)

        def moments(values: Array) -> tuple[Array, ...]:
            total = law._replace(values=values).at_score(scores)
            offset = 1 + OFFSET * total.mean() / self.periods
            logs = jnp.log(self._course(total, *(steps * _STRIDES % 1)) + offset)
            change = logs - logs.mean(axis=1, keepdims=True)
            covariance = jnp.matmul(change, change.T, precision="highest") / _PATHS
            common = loading * (change * scores).mean(axis=1)
            return logs.mean(axis=1), common, covariance - jnp.outer(common, common), offset

        values = law.values.reshape(len(law.levels), -1) * jnp.ones(products)
        found = lax.map(moments, values.T, batch_size=min(_AT_ONCE, products))
        return LinearFilter(*(jnp.moveaxis(each, 0, -1) for each in found))

    def _course(self, total: Array, choice: Array, rounding: Array) -> ByPeriod:
        """Whole units by period, from two uniform numbers. On average they add up to `total`."""
        nearest = jnp.round(total)
        low, high = (
            jnp.searchsorted(self.totals, nearest + side, method="scan_unrolled")
            + 2 * side * self.reach
            for side in (-0.5, 0.5)
        )
        low, high = jnp.maximum(low, 0), jnp.minimum(high, len(self.totals))
        past = (low + choice * (high - low)).astype(int)
        so_far = jnp.floor(jnp.take(self.shares, past, axis=1, mode="clip") * total + rounding)
        return jnp.diff(so_far, axis=0, prepend=0)
