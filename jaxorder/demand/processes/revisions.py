"""Forecasts that are revised until demand falls at the end: Hausman and Peterson (1972)."""

from collections.abc import Iterable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxorder.arrays import xp
from jaxorder.checks import Numbers, Requirement, Shape, as_floats, common_shape, on_host
from jaxorder.demand.base import Demand, Index, Sampler, pick, root
from jaxorder.demand.information import information_requirements
from jaxorder.demand.processes.base import (
    ByPath,
    Cells,
    Chain,
    Drawn,
    Forecast,
    Forecaster,
    Process,
    by_period,
    checked_launch,
    columns,
    delayed,
    random_scores,
    take_columns,
    take_demand,
)
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.labels import checks_labels

_WIDEST = 5.5
_KNOWN = np.linspace(-_WIDEST, _WIDEST, 89)  # the known scores at which forecasts are tabulated
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


class Revisions(Process):
    """All demand falls after the last delivery, and each period revises its forecast.

    Args:
        law: Of the season's demand. It may be `Correlated`.
        information: The share of its variance, in normal scores, that is known after each period.
    """

    at_end: ClassVar[bool] = True
    law: Demand
    shares: Float[Array, "periods ..."]
    last: Float[Array, "#products"] | None  # each product's end, once they have been launched

    def __init__(self, law: Demand, information: Numbers) -> None:
        if not isinstance(law, Demand) or isinstance(law, Scenarios):
            raise InputError(
                f"law is a {type(law).__name__}. Give a law such as LogNormal, or use Paths."
            )
        self.law, self.shares, self.last = law, by_period("information", information), None

    @property
    def shape(self) -> Shape:
        return common_shape({"law": self.law.shape, "information": self.shares.shape[1:]})

    def requirements(self) -> Iterable[Requirement]:
        yield from self.law.requirements()
        for each in information_requirements(columns(self.shares), self.law):
            yield each._replace(per_product=self.shares.ndim > 1)
        complaint = (
            "is below the period's before it. Give the share known so far, which cannot fall."
        )
        later = self.shares[1:]
        yield Requirement(
            "information", later, ~(later < self.shares[:-1]), complaint, later.ndim > 1
        )

    @property
    def periods(self) -> int:
        return len(self.shares)

    @property
    @checks_labels
    def total(self) -> Demand:
        return self.law

    @property
    def whole(self) -> Any:
        law = on_host(self.law.marginal)
        return law.discrete and on_host(law.spacing == 1).all()

    @property
    def ends(self) -> Any:
        return on_host(self.last)

    def spread(self, alpha: Numbers) -> "Revisions":
        return Revisions(self.law.spread(alpha), self.shares)._replace(last=self.last)

    @checks_labels
    def launched(self, period: Numbers) -> "Revisions":
        launch, shares = on_host(checked_launch(period, self)), columns(on_host(self.shares))
        periods = self.periods + int(launch.max())
        # Nothing is learned before a product's launch, and nothing more after its last period.
        over = np.arange(periods)[:, None] >= launch + self.periods
        shares = xp.where(over, shares[-1], delayed(shares, launch, periods))
        last = launch + (self.periods if self.last is None else self.ends)
        return Revisions(self.law, shares)._replace(last=as_floats("period", last))

    def take(self, index: Index) -> Self:
        return self._replace(
            law=take_demand(self.law, index),
            shares=take_columns(self.shares, index),
            last=None if self.last is None else pick(self.last, index),
        )

    def tables(self, products: int) -> tuple[Sampler, Array]:
        return self.law.marginal.sampler(), self._forecasts(products)[0]

    def draw_with(self, tables: Any, key: PRNGKeyArray, shape: Cells, count: Any) -> Drawn:
        shares = jnp.pad(columns(self.shares), ((1, 1), (0, 0)), constant_values=(0, 1))
        keys = jax.random.split(key, self.periods + 1)
        news = jax.vmap(lambda key: random_scores(self.law, key, *shape, count))(keys)
        known = jnp.cumsum(root(jnp.diff(shares, axis=0))[:, None] * news, axis=0)
        demand, means = tables[0](known[-1]), tables[1]
        place = jnp.clip((known[:-1] + _WIDEST) / (_KNOWN[1] - _KNOWN[0]), 0, len(_KNOWN) - 1.001)
        low, high = (jnp.take_along_axis(means, place.astype(int) + up, axis=1) for up in (0, 1))
        seen = jnp.where(shares[1:-1, None] == 1, demand, low + place % 1 * (high - low))
        return Drawn(jnp.concatenate([0 * seen, demand[None]]), seen)

    def forecaster(self, products: int, count: Any = None) -> "Revised":
        means, sds = self._forecasts(products)
        variance = columns(self.shares)[:, None] + 1e-3
        weights = jax.nn.softmax(-(_KNOWN[:, None] ** 2) / (2 * variance), axis=1)
        mean, sd = ((weights * each).sum(axis=1, keepdims=True) for each in (means, sds))
        spread, together = (
            (weights * (means - mean) * each).sum(axis=1) for each in (means - mean, sds - sd)
        )
        slope = together / jnp.where(spread > 0, spread, 1)
        return Revised(sd[:, 0] - slope * mean[:, 0], slope, mean[:, 0])

    def chain_sizes(self, owed: float) -> tuple[int, ...]:
        return 89, 59

    def chain(self, product: Array, times: Int[Array, " stages"], stock: Array, size: int) -> Chain:
        scores = jnp.linspace(-_WIDEST, _WIDEST, size)
        demand = self.law.marginal.take(product[None]).at_score(scores[:, None])[:, 0]
        own = jnp.take(columns(self.shares), product, axis=1, mode="clip")[times - 1]
        steps = jnp.diff(own, prepend=0, append=1)[:, None, None] + 1e-9
        moves = jax.nn.softmax(-((scores - scores[:, None]) ** 2) / (2 * steps))
        # Between the stock and the least demand, capacity still bends the cost.
        below = jnp.linspace(stock, jnp.maximum(demand[size // 4], stock), size // 4)
        levels = jnp.sort(jnp.maximum(jnp.concatenate([below, demand]), stock))
        return Chain(levels, demand, 1.0 * (np.arange(size) == size // 2), moves)

    def _forecasts(self, products: int) -> tuple[Array, Array]:
        """Demand's mean and sd: [periods, known scores, products]."""
        sampler, weights = self.law.marginal.sampler(), (_WEIGHTS / _WEIGHTS.sum())[:, None, None]

        def moments(share: Array) -> tuple[Array, Array]:
            score = _KNOWN[:, None] + root(1 - share) * _NODES[:, None, None] + jnp.zeros(products)
            demand = sampler(jnp.clip(score, -_WIDEST - 1, _WIDEST + 1))
            mean = (weights * demand).sum(axis=0)
            return mean, root((weights * (demand - mean) ** 2).sum(axis=0)) * (share < 1)

        return jax.lax.map(moments, columns(self.shares))


class Revised(Forecaster):
    """What is seen is the forecast itself. Its sd is a line in it, exactly if (log)normal."""

    intercept: Float[Array, "periods products"]
    slope: Float[Array, "periods products"]
    mean: Float[Array, "periods products"]

    def start(self, shape: tuple[int, ...], censored: bool) -> ByPath:
        return jnp.zeros(shape)

    def observe(self, belief: ByPath, period: Any, seen: ByPath, sold_out: Array | None) -> ByPath:
        return seen

    def forecast(self, belief: ByPath, periods_seen: Any) -> Forecast:
        sd = self.intercept[periods_seen - 1] + self.slope[periods_seen - 1] * belief
        return Forecast(belief, jnp.maximum(sd, 0), jnp.zeros_like(belief)[None])

    def usual(self) -> Float[Array, "periods products"]:
        return self.mean
