"""The model under risk aversion, which is the ordinary one with its scenarios reweighted."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxorder.compiled import stage
from jaxorder.model.capacity import Prices, Scalar, Vector
from jaxorder.model.objectives.expected import Account, Cost, Model
from jaxorder.model.objectives.repriced import Repriced
from jaxorder.model.objectives.tail import Losses, PerScenario, tilt_range
from jaxorder.model.recourse.tilted import Tilted
from jaxorder.problem.promises import CVaR
from jaxorder.records import static

# The tilts at which reorders are tried, as shares of the way from the lowest to the highest.
_TRIAL_TILTS = np.linspace(0.01, 1, 16, dtype=np.float32) ** 2
_MOVED = 1e-4  # the least change in a tilt that counts as a move
_TILT_STEP = 4.0  # by how much a tilt's step may exceed that which is safe in the worst case


class TiltedPrices(NamedTuple):
    """The prices of capacity, and the factor on each scenario's weight. See `tail.py`."""

    capacity: Prices
    tilts: PerScenario


class Averse(Repriced):
    """The model of a buyer with a `risk`. At any tilts it is an ordinary model.

    Attributes:
        revenue: Each scenario's revenue, less the mean revenue.
        reranks: Whether the premium of a fill rate can change which products are reordered.
    """

    risk: CVaR
    revenue: PerScenario
    reranks: bool = static()

    @classmethod
    def of(cls, model: Model, risk: CVaR, reranks: bool) -> "Averse":
        return cls(**model.fields(), risk=risk, revenue=_revenue(model), reranks=reranks)

    @property
    def resolution(self) -> Any:
        (low, high), tail = tilt_range(self.risk), self.risk.tail
        return self.grid.resolution * (tail * high**2 + (1 - tail) * low**2)

    def no_prices(self) -> TiltedPrices:
        none = super().no_prices()
        return TiltedPrices(none, none[:, 0])

    def at_prices(self, prices: TiltedPrices) -> tuple[Model, Prices]:
        return self._tilted(prices.tilts), prices.capacity

    def with_capacity_prices(self, prices: TiltedPrices, change: Callable) -> TiltedPrices:
        return prices._replace(capacity=change(prices.capacity))

    def prices(self, level: Vector) -> TiltedPrices:
        self, level = lax.stop_gradient((self, level))
        tilts, _ = self._losses(level).worst()
        return TiltedPrices(self._tilted(tilts).prices(level), tilts)

    def prices_near(
        self, level: Vector, anchor: TiltedPrices, rate: Vector, active: Any
    ) -> TiltedPrices:
        before, losses = anchor.tilts, self._losses(level)
        stiffness = self._stiffness(rate * active)

        # Only scenarios whose tilt moves affect the levels, so fewer of them allow a longer step.
        def tilts(moving: Scalar) -> PerScenario:
            return losses.tilts_near(before, _TILT_STEP / (stiffness * moving))

        least = self.grid.resolution
        moving = self.grid.average(abs(tilts(least) - before) > _MOVED)
        after = tilts(jnp.maximum(least, moving))
        near = self._tilted(after).prices_near(level, anchor.capacity, rate, active)
        return TiltedPrices(near, after)

    def distances(
        self, unit: Vector, before: TiltedPrices, after: TiltedPrices
    ) -> tuple[Any, Scalar]:
        model, own = self.at_prices(after)
        change = after.tilts - before.tilts
        moving = jnp.maximum(self.grid.average(abs(change) > _MOVED), self.grid.resolution)
        tilting = self.grid.average(change**2) * self._stiffness(unit) * moving / _TILT_STEP
        return 0.0, model.distances(unit, before.capacity, own)[1] + tilting

    def cost_with_slack(self, level: Vector, prices: TiltedPrices) -> Cost:
        (low, high), tilts = tilt_range(self.risk), prices.tilts
        losses = self._losses(level)
        _, threshold = lax.stop_gradient(losses).worst()
        loss, penalty = losses.outcome(threshold)
        excess = loss - threshold
        # The objective is threshold + E[worst], in the form of Rockafellar and Uryasev.
        worst = jnp.where(excess > 0, high, low) * excess + penalty

        priced, size = _priced_costs(self._tilted(tilts), level, prices.capacity)
        if self.products.premium is None:  # otherwise `Tilted` has applied the tilts already
            priced, size = tilts * priced, tilts * size
        slack = self.grid.average(worst - (priced - tilts * (self.revenue + threshold)))
        first = self.products.early_cost * (level - self.products.on_hand)
        total = first.sum() + threshold + self.grid.average(worst + self.revenue)
        size = abs(first).sum() + self.grid.average(size + tilts * abs(self.revenue))
        return Cost(total, size, prices, jnp.maximum(slack, 0))

    @stage
    def price_slack(self, level: Vector, prices: TiltedPrices) -> Scalar:
        return self.cost_with_slack(level, prices).slack

    @stage
    def account(self, level: Vector, prices: TiltedPrices) -> Account:
        losses, premium = self._losses(level), self.products.premium
        loss, penalty = losses.outcome(losses.worst()[1])
        first = (self.products.early_cost * (level - self.products.on_hand)).sum()
        short = None if premium is None else self.grid.average(penalty) / premium.max()
        return Account(first + self.grid.average(loss + self.revenue), short, self.capacity)

    def _stiffness(self, rate: Vector) -> Scalar:
        """A bound on how fast a loss falls as its tilt rises, if levels have step size `rate`."""
        products = self.products
        stake = products.shortage_cost + products.disposal_cost
        return (rate * stake**2).sum() + 1e-30

    def _tilted(self, tilts: PerScenario) -> Model:
        if self.products.premium is None:
            changed: Any = {"grid": replace(self.grid, weights=self.grid.weights * tilts)}
        else:
            changed = {"recourse": Tilted(0 * self.products.premium, tilts[:, None])}
        return Model(**self.fields() | changed)

    def _losses(self, level: Vector) -> Losses:
        """Each scenario's cost from the reorder on, less its `revenue`."""
        plain, ones = Model(**self.fields()), jnp.ones_like(self.revenue)
        if self.products.premium is None:
            own = lax.stop_gradient(plain.prices(level))
            cost = _priced_costs(plain, level, own)[0][None]
            return Losses.of(self.risk, cost - self.revenue, 0 * cost, self.grid.weights)
        if self.reranks:
            low, high = tilt_range(self.risk)
            cost, penalty = lax.map(
                lambda tilt: self._cost_and_penalty(self._tilted(tilt * ones), level),
                low + (high - low) * _TRIAL_TILTS,
            )
        else:
            cost, penalty = (each[None] for each in self._cost_and_penalty(plain, level))
        return Losses.of(self.risk, cost - self.revenue, penalty, self.grid.weights)

    def _cost_and_penalty(self, model: Model, level: Vector) -> tuple[PerScenario, PerScenario]:
        """Each scenario's cost and penalty under the reorders of `model`."""
        products, recourse, premium = self.products, model.recourse, self.products.premium
        assert premium is not None
        late = jnp.where(jnp.isfinite(products.in_season_cost), products.in_season_cost, 0)

        def totals(demand: Vector, rest: tuple[Array, ...], allocation: Any) -> tuple[Array, Array]:
            reordered, leftover, short = recourse.units(model, level, (demand, *rest), allocation)
            lost = products.shortage_cost * short
            cost = late * reordered + products.disposal_cost * leftover + lost
            return cost.sum(), (premium * short).sum()

        return self.grid.map(
            totals, recourse.cells(self.grid)[1], recourse.allocation(model, level)[1]
        )


@stage
def _revenue(model: Model) -> PerScenario:
    if (price := model.products.price) is None:
        return 0 * model.grid.weights
    mean, _ = model.mean_demand()
    return model.grid.map(lambda demand: (price * (demand - mean)).sum())


def _priced_costs(model: Model, level: Vector, prices: Prices) -> tuple[PerScenario, PerScenario]:
    """Each scenario's cost from the reorder on at these prices, and the size of its terms."""

    def totals(demand: Vector, rest: tuple[Array, ...], price: Array) -> tuple[Array, Array]:
        (cost,) = model.recourse.costs(model.products, level, (demand, *rest), model.rent(price))
        return cost.sum(), abs(cost).sum()

    cost, size = model.grid.map(totals, model.recourse.cells(model.grid)[1], prices)
    return cost - jnp.where(prices > 0, prices * model.capacity, 0).sum(axis=1), size
