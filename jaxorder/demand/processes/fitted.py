"""Demand as past products had it. `jaxorder.fit` makes one.

A path takes its total from the season's law, and its course from a past product that sold about as
much. So slow sellers keep their zeros, and hits their long lives, with no model of either.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, PRNGKeyArray

from jaxorder.checks import Numbers, Requirement, Shape, as_floats
from jaxorder.demand.base import Demand, Index, Values, pick, root
from jaxorder.demand.correlated import Correlated
from jaxorder.demand.laws.quantiles import Quantiles
from jaxorder.demand.processes.base import (
    ByPeriod,
    Cells,
    Drawn,
    is_real,
    random_scores,
    sales,
    take_demand,
)
from jaxorder.demand.processes.drawn import DrawnProcess
from jaxorder.demand.processes.filter import LinearFilter
from jaxorder.errors import InputError
from jaxorder.hardware import hardware
from jaxorder.labels import checks_labels
from jaxorder.tangents import with_slope_of

OFFSET = 0.25  # of a period's mean demand: logarithms suit sales above it, and differences below
_PATHS = 1024  # for the filter's moments
_LEAST_SLOPE, _SWEEPS = 0.01, 20  # of a period on each earlier one, in sds; and passes to find them
_STEPS = np.arange(_PATHS, dtype=np.float32) + 0.5
_STRIDES = np.array([[0.7548776662], [0.5698402910]], np.float32)  # an even sequence in a square


class Tilt(NamedTuple):
    """The factors that a product's traits put on its total, and on each period's share of that."""

    total: Float[Array, "1 #products"]
    shares: Float[Array, "periods #products"]  # noqa: F821


class Fitted(DrawnProcess):
    """`totals` are past products', in rising order, and `shares` what each had sold by a period.

    A path's course comes from within `reach` places of its total. With a `tilt`, past totals and
    courses are without the effects of their own traits, and the new product's are put on them.
    `period_shock` is for the filter.
    """

    law: Correlated
    totals: Float[Array, " past"]
    shares: Float[Array, "periods past"]
    reach: Float[Array, ""]
    known: Float[Array, " periods+1"]
    tilt: Tilt | None
    period_shock: Float[Array, "periods 1"] | None

    def __init__(
        self,
        law: Correlated,
        totals: Numbers,
        shares: Numbers,
        reach: float,
        known: Numbers,
        tilt: Tilt | None = None,
        period_shock: Numbers | None = None,
    ) -> None:
        self.law = law
        self.totals, self.shares = as_floats("totals", totals), as_floats("shares", shares)
        self.reach, self.known = as_floats("reach", reach), as_floats("known", known)
        self.tilt = jax.tree.map(lambda each: as_floats("tilt", each), tilt)
        self.period_shock = None if period_shock is None else as_floats("shock", period_shock)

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

    def take(self, index: Index) -> Self:
        return self._replace(
            law=take_demand(self.law, index),
            tilt=jax.tree.map(lambda each: pick(each, index), self.tilt),
        )

    def period_means(self, products: int) -> Float[Array, "periods products"]:
        units = self._for_each(lambda total, course: course.mean(axis=1), products)
        # Scaled to the law's own mean, which so few paths miss a little.
        return units * self.law.mean / jnp.where(units.sum(axis=0) > 0, units.sum(axis=0), 1)

    def draw_with(self, tables: Any, key: PRNGKeyArray, shape: Cells, count: Any) -> Drawn:
        first, second = jax.random.split(key)
        total = self.law.marginal.at_score(random_scores(self.law, first, *shape, count))
        tilt = jax.tree.map(lambda each: each[:, None], self.tilt)
        return sales(self._course(total, tilt, *jax.random.uniform(second, (2, *shape))))

    def forecaster(self, products: int, count: Any = None) -> LinearFilter:
        assert self.law.correlation is not None
        loading = root(self.law.correlation)

        def moments(total: Array, course: Array) -> tuple[Array, ...]:
            offset = 1 + OFFSET * total.mean() / self.periods
            logs = jnp.log(course + offset)
            change = logs - logs.mean(axis=1, keepdims=True)
            covariance = jnp.matmul(change, change.T, precision="highest") / _PATHS
            common = loading * (change * ndtri(_STEPS / _PATHS)).mean(axis=1)
            return (
                logs.mean(axis=1),
                common,
                _monotone(covariance - jnp.outer(common, common)),
                offset,
            )

        mean, common, covariance, offset = self._for_each(moments, products)
        return LinearFilter(
            mean, common * is_real(products, count), covariance, offset, self.period_shock
        )

    def _for_each(self, summary: Callable[[Array, Array], Any], products: int) -> Any:
        """`summary(totals, courses)` of each product's evenly spread paths, with products last."""
        law = self.law.marginal
        assert isinstance(law, Quantiles)

        def of_one(own: tuple[Array, Tilt | None]) -> Any:
            values, tilt = own
            total = law._replace(values=values).at_score(ndtri(_STEPS / _PATHS))
            return summary(total, self._course(total, tilt, *jnp.asarray(_STEPS * _STRIDES % 1)))

        values = law.values.reshape(len(law.levels), -1) * jnp.ones(products)
        together = hardware().batch(products, _PATHS * self.periods)
        tilts = jax.tree.map(lambda each: (each * jnp.ones(products)).T[..., None], self.tilt)
        found = lax.map(of_one, (values.T, tilts), batch_size=together)
        return jax.tree.map(lambda each: jnp.moveaxis(each, 0, -1), found)

    def _course(self, total: Array, tilt: Tilt | None, choice: Array, rounding: Array) -> ByPeriod:
        """Whole units by period, from two uniform numbers. On average they add up to `total`."""
        nearest = jnp.round(total if tilt is None else total / tilt.total[0])
        low, high = (
            jnp.searchsorted(self.totals, nearest + side, method="scan_unrolled")
            + 2 * side * self.reach
            for side in (-0.5, 0.5)
        )
        low, high = jnp.maximum(low, 0), jnp.minimum(high, len(self.totals))
        past = (low + choice * (high - low)).astype(int)
        so_far = jnp.take(self.shares, past, axis=1, mode="clip")
        if tilt is not None:
            shares = jnp.diff(so_far, axis=0, prepend=0) * tilt.shares
            # A product with a triangle of ones, since XLA's `cumsum` is slow on a CPU.
            so_far = jnp.tensordot(jnp.tri(self.periods), shares, 1, precision="highest")
            so_far /= so_far[-1]
        so_far *= total
        return jnp.diff(with_slope_of(so_far, jnp.floor(so_far + rounding)), axis=0, prepend=0)


def _monotone(covariance: Float[Array, "periods periods"]) -> Float[Array, "periods periods"]:
    """The nearest covariance under which more sales in any period never lower a forecast.

    Each period is regressed on those before it, with no slope below a small positive one. Left
    free, an early period's slope can be negative, since strong early sales may mean that later ones
    are fading. That is hard to defend, and on real seasons it earned nothing.
    """
    periods, sd = len(covariance), root(jnp.diagonal(covariance))
    divisor = jnp.where(sd > 0, sd, 1)
    eye, earlier = jnp.eye(periods), jnp.tri(periods, k=-1)
    correlation = covariance / divisor / divisor[:, None] * (1 - eye) + eye

    def times(*matrices: Array) -> Array:
        return jnp.linalg.multi_dot(matrices, precision="highest")

    def improve(step: Array, slopes: Array) -> Array:  # every period's slope on one of them
        on = step % periods
        better = slopes[:, on] + correlation[on] - (slopes * correlation[on]).sum(axis=1)
        least = _LEAST_SLOPE * jnp.minimum(1, 12 / periods)
        return slopes.at[:, on].set(jnp.maximum(better, least) * earlier[:, on])

    surprise = eye - lax.fori_loop(0, _SWEEPS * periods, improve, 0 * eye)
    variance = jnp.maximum(jnp.diagonal(times(surprise, correlation, surprise.T)), 0)
    response = solve_triangular(surprise, eye, lower=True)
    found = times(response * variance, response.T)
    scale = sd / root(jnp.diagonal(found) + 1e-12)
    return found * scale * scale[:, None]
