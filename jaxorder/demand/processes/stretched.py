"""A process whose deviations from its means are multiplied by alpha. `spread` makes one."""

from collections.abc import Iterable
from typing import Any, Self

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxorder.checks import Numbers, Requirement, Shape, as_floats, common_shape
from jaxorder.demand.base import Demand, Index, Values, alpha_requirements, pick, stretch
from jaxorder.demand.processes.base import (
    Belief,
    ByPath,
    Cells,
    Drawn,
    Forecast,
    Forecaster,
    Process,
    sales,
)
from jaxorder.labels import checks_labels


class Stretched(Process):
    """Each period's demand is its mean + `alpha`·(the demand of `process` − its mean)."""

    process: Any  # one that has `period_means`
    alpha: Values

    def __init__(self, process: Process, alpha: Numbers) -> None:
        self.process, self.alpha = process, as_floats("alpha", alpha)

    @property
    def shape(self) -> Shape:
        return common_shape({"process": self.process.shape, "alpha": self.alpha.shape})

    def requirements(self) -> Iterable[Requirement]:
        yield from self.process.requirements()
        yield from alpha_requirements(self.alpha)

    @property
    def periods(self) -> int:
        return self.process.periods

    @property
    @checks_labels
    def total(self) -> Demand:
        return self.process.total.spread(self.alpha)

    @property
    def ends(self) -> Any:
        return self.process.ends

    def spread(self, alpha: Numbers) -> Process:
        return Stretched(self.process, Stretched(self.process, alpha).alpha * self.alpha)

    @checks_labels
    def launched(self, period: Numbers) -> Process:
        return self.process.launched(period).spread(self.alpha)

    def take(self, index: Index) -> Self:
        return self._replace(process=self.process.take(index), alpha=pick(self.alpha, index))

    def tables(self, products: int) -> Any:
        return self.process.tables(products)

    def draw_with(self, tables: Any, key: PRNGKeyArray, shape: Cells, count: Any) -> Drawn:
        demand = self.process.draw_with(tables, key, shape, count).seen
        return sales(stretch(demand, self.process.period_means(shape[1])[:, None], self.alpha))

    def forecaster(self, products: int, count: Any = None) -> Forecaster:
        inner, means = self.process.forecaster(products, count), self.process.period_means(products)
        return _Stretching(inner, means, self.alpha)


class _Stretching(Forecaster):
    """Undoes the stretch on what is seen, and puts it back on what `inner` then forecasts."""

    inner: Forecaster
    means: Float[Array, "periods products"]
    alpha: Values

    def start(self, shape: tuple[int, ...], censored: bool) -> Belief:
        return self.inner.start(shape, censored)

    def observe(self, belief: Belief, period: Any, seen: ByPath, sold_out: Array | None) -> Belief:
        shrink = jnp.where(self.alpha > 0, 1 / jnp.where(self.alpha > 0, self.alpha, 1), 0)
        return self.inner.observe(
            belief, period, stretch(seen, self.means[period], shrink), sold_out
        )

    def forecast(self, belief: Belief, periods_seen: Any) -> Forecast:
        _, sd, coming = self.inner.forecast(belief, periods_seen)
        ahead = jnp.arange(len(self.means))[:, None] >= periods_seen
        coming = stretch(coming, (self.means * ahead)[:, None], self.alpha)
        return Forecast(coming.sum(axis=0), self.alpha * sd, coming)

    def usual(self) -> Float[Array, "periods products"]:
        return stretch(self.inner.usual(), self.means, self.alpha)
