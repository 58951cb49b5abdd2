"""The model of `method="factors"`, and how far it can be from the true one.

Its prices depend on the factors alone. Any prices give a lower bound, so the bound holds for the
true law too. An order's true cost is higher than the model's. Scarf's (1958) inequality bounds the
difference, from the variance of the capacity that is wanted.
"""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxorder.checks import Requirement
from jaxorder.compiled import stage
from jaxorder.demand.base import Demand, Law, positive_part, root
from jaxorder.demand.correlated import Correlated
from jaxorder.demand.factors import (
    MOST_FACTORS,
    MOST_SHARED,
    WIDEST,
    factor_grid,
    factor_points,
    loadings_of,
)
from jaxorder.demand.information import loadings
from jaxorder.demand.scores import Sampling
from jaxorder.errors import InputError
from jaxorder.model.capacity import Prices, Scalar, Vector
from jaxorder.model.objectives.expected import Model
from jaxorder.model.recourse.pooled import Pooled, PooledKnown, PooledSignal

_REMEDY = 'Use method="sampled".'
# Shares of the way from a price to either end of its range, dense near the price itself.
_STEPS = np.append(0, 0.4 ** np.arange(7, -1, -1)).astype(np.float32)
_AMPLE = 1e18  # in place of an infinite capacity; its square still fits in a float32


def factor_requirements(demand: Demand) -> Iterable[Requirement]:
    matrix = isinstance(demand, Correlated) and np.ndim(demand.correlation) > 0  # type: ignore[arg-type]
    if matrix or not isinstance(demand, Law | Correlated) or demand.factors > MOST_FACTORS:
        raise InputError(
            'method="factors" needs a law that is independent, or has one correlation for every '
            f"pair, or loadings on at most {MOST_FACTORS} factors. {_REMEDY}"
        )
    if isinstance(demand, Correlated):
        name, shared = "correlation", demand.correlation
        if demand.loadings is not None:
            name, shared = "loadings", (demand.loadings**2).sum(axis=1)
        assert shared is not None
        complaint = f'is not from 0 to {MOST_SHARED}, as method="factors" needs. {_REMEDY}'
        yield Requirement(name, shared, (shared >= 0) & (shared <= MOST_SHARED + 1e-6), complaint)


@stage
def pooled_parts(
    demand: Demand, information: Any, index: Array, sampling: Sampling
) -> tuple[Any, ...]:
    """The grid, the recourse and the spacing, for demand in priority order."""
    law, shared, ones = demand.marginal, loadings_of(demand), jnp.ones(len(index))
    own, shared = root(1 - (shared**2).sum(axis=1)) * ones, shared * ones[:, None]
    fields: dict[str, Any] = {
        "law": law,
        "demand_at": law.sampler(),
        "mean_demand": law.mean * ones,
        "tail": None,
    }
    fields["independent"] = not shared.shape[1]
    spacing = law.spacing * ones if law.discrete else None
    if information is None:
        return factor_grid(shared, sampling.mesh), PooledKnown(own=own, **fields), spacing
    known, unknown = loadings(information)
    recourse = PooledSignal(own=known * own, unknown=unknown, **fields)
    return factor_grid(known[:, None] * shared, sampling.mesh), recourse, spacing


class FactorModel(Model):
    recourse: Pooled

    @property
    def resolution(self) -> float:
        return 1 / 4096  # orders are resolved as finely as with the default count of draws

    @stage
    def moments(self) -> tuple[Vector, ...]:
        recourse = self.recourse
        mean, sd = recourse.mean_demand, recourse.law.sd + 0 * recourse.own
        return mean, 0 * mean, sd**2, recourse.demand_at(jnp.full_like(mean, WIDEST))

    def mean_demand(self) -> tuple[Vector, Vector]:
        return self.recourse.mean_demand, self.recourse.law.expected_shortage(0 * self.recourse.own)

    def neighbours(self, level: Vector, inclusive: bool = False) -> tuple[Vector, Vector]:
        one, certain = self.recourse.demand_at(0 * level), self.recourse.law.sd == 0
        below = jnp.where(certain & (one <= level if inclusive else one < level), one, -jnp.inf)
        above = jnp.where(certain & (one > level), one, jnp.inf)
        if self.spacing is None:
            return below, above
        counts = (self.spacing > 0) & ~certain
        steps = (level - one) / jnp.where(counts, self.spacing, 1)
        nearest = one + self.spacing * jnp.round(steps)
        lower = nearest - self.spacing * (nearest > level if inclusive else nearest >= level)
        upper = nearest + self.spacing * (nearest <= level)
        return jnp.where(counts, lower, below), jnp.where(counts, upper, above)

    @stage
    def allowance(self, level: Vector) -> tuple[Scalar, Scalar]:
        """The most that products' own noise can add to the cost, and the grid's estimated error."""
        recourse, products = self.recourse.at(level), self.products
        prices, highest = self.prices(level), (self.members * self.margin).max(axis=1)

        def point(centre: Array, price: Prices) -> tuple[Array, Array]:
            reorders = recourse.reorders(products, centre)

            def wanted(at: Prices) -> tuple[Prices, Prices]:
                mean, variance = reorders(self.rent(at))
                over = self.by_factory(self.use * mean) - jnp.minimum(self.capacity, _AMPLE)
                return over, self.by_factory(self.use**2 * variance)

            # The extra cost is an integral over prices: of the expected overuse of capacity above
            # the model's price (row 0), and of the expected idle capacity below it (row 1).
            spans = jnp.stack([positive_part(highest - price), -price])[:, None]
            tried = price + spans * _STEPS[:, None, None]
            over, variance = (
                each.reshape(tried.shape)
                for each in lax.map(wanted, tried.reshape(-1, *price.shape))
            )
            mean = (jnp.sign(spans) * over).at[:, 0].min(0)[:, :-1]
            variance = jnp.maximum(variance[:, :-1], variance[:, 1:])
            # Scarf: E[X⁺] ≤ (√(variance + mean²) + mean) / 2, written so that nothing cancels.
            rms = jnp.sqrt(variance + mean**2)
            excess = jnp.where(mean < 0, variance / (rms - mean), rms + mean) / 2
            excess = excess.at[1].min(self.capacity)  # no more than all of it can lie idle
            later = sum(recourse.costs(products, level, (centre,), self.rent(price)), 0 * centre)
            rebate = jnp.where(price > 0, price * self.capacity, 0).sum(axis=-1)
            extra = (abs(jnp.diff(tried, axis=1)) * excess).sum(axis=(0, 1, 3))
            return extra, later.sum(-1) - rebate

        extra, costs = self.grid.by_rows(point, prices)
        # The signs split the grid into two coarser rules, whose difference estimates its error.
        signs = factor_points(0 if recourse.independent else self.grid.values.shape[1])[2]
        signs = np.pad(signs, (0, len(costs) - len(signs)))
        error = abs(self.grid.average(signs * (costs - self.grid.average(costs))))
        return self.grid.average(extra), error
