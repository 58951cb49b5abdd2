"""A product with a capacity of its own, whose reorder follows an early signal.

With Z demand's normal score and B its unknown part, a reorder up to the newsvendor's level covers
demand exactly when B is below z = Φ⁻¹((p − c̄)/(p + h)). So the two probabilities in the slope (7)
become corners of a bivariate normal law, and nothing needs sampling.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jax.scipy.stats import norm
from jaxtyping import Array, Bool

from jaxorder.checks import Numbers, Shape, common_shape, enforce, holds, on_host, void_unless
from jaxorder.demand.base import Demand, Values
from jaxorder.demand.information import (
    as_information,
    information_requirements,
    loadings,
    score_between,
)
from jaxorder.gauss import gauss_legendre
from jaxorder.model.alone import Alone

Split = tuple[Values, Values]
"""The probabilities below and above a point, each precise where it is small."""

_CORNER_NODES, _SAVING_NODES = 48, 24
_WIDEST = 7.0


class AloneSignalled(Alone):
    """`information` is the share of the score's variance that is known at the reorder."""

    information: Values

    @property
    def shape(self) -> Shape:
        return common_shape({"products": super().shape, "information": self.information.shape})

    def valid(self) -> Bool[Array, "..."]:
        return super().valid() & ~jnp.isnan(self.information)

    def surplus(self, level: Values, smooth: bool = False) -> Values:
        return self._stake * _corner(self._split(level, smooth), self._covered, *self._loadings)

    def scarcity(self, level: Values, smooth: bool = False) -> Values:
        split = self._split(level + self.finite_capacity, smooth)
        corner = _corner(split[::-1], self._covered[::-1], *self._loadings)
        return jnp.where(self.unlimited, 0, self._stake * corner)

    def cost_terms(self, level: Values) -> tuple[Values, ...]:
        """A newsvendor's costs, and what the chance to reorder saves."""
        products, law = self.products, self.law
        missing = law.expected_shortage(level)
        return (
            products.early_cost * (level - products.on_hand),
            products.disposal_cost * (level - law.mean + missing),
            products.shortage_cost * missing,
            -self._stake * self._rescued(level, missing),
        )

    def _rescued(self, level: Values, missing: Values) -> Values:
        """E[min((D − level)⁺, K); B < z], as an average over the score below which that holds."""
        law, (known, unknown), z = self.law, self._loadings, score_between(*self._covered)
        reach = level + self.finite_capacity
        beyond = jnp.where(self.unlimited, 0, law.expected_shortage(reach))
        first, second = (score_between(*self._split(each)) for each in (level, reach))
        second = jnp.where(self.unlimited, _WIDEST, second)
        ends = jnp.broadcast_arrays(first, second, _WIDEST, z, known)
        edges = jnp.clip(lax.stop_gradient(jnp.stack(ends[:3])), -_WIDEST, _WIDEST)
        # The same panels on two scales, one of which loses its precision as r nears 0 or 1.
        scores = jnp.clip(edges, (z - _WIDEST * known) / unknown, (z + _WIDEST * known) / unknown)
        shocks = jnp.clip((unknown * edges - z) / known, -_WIDEST, _WIDEST)

        def add(total: Values, node: Array) -> tuple[Values, None]:
            score, shock = (
                each[:2] + node[0] * jnp.diff(each, axis=0) for each in (scores, shocks)
            )
            demand = lax.stop_gradient(law).at_score(lax.stop_gradient(score))
            demand = jnp.where(
                (demand > reach) & ~self.unlimited, reach, jnp.maximum(demand, level)
            )
            part = missing - law.expected_shortage(demand) - (demand - level) * ndtr(-score)
            weight = node[1] * jnp.diff(shocks, axis=0) * norm.pdf(shock)
            return total + (weight * part).sum(axis=0), None

        start = ndtr(-shocks[2]) * (missing - beyond)
        return lax.scan(add, start, gauss_legendre(_SAVING_NODES))[0]

    def _split(self, level: Values, smooth: bool = False) -> Split:
        if smooth:
            return self.law.smooth_cdf(level), self.law.smooth_survival(level)
        return self.law.cdf(level), self.law.survival(level)

    @property
    def _loadings(self) -> tuple[Values, Values]:
        return loadings(self.information)

    @property
    def _stake(self) -> Values:
        return self.products.shortage_cost + self.products.disposal_cost

    @property
    def _covered(self) -> Split:
        products, stake = self.products, jnp.where(self._stake > 0, self._stake, 1)
        margin = products.shortage_cost - products.late_cost
        return margin / stake, (products.late_cost + products.disposal_cost) / stake


def informed(alone: Alone, demand: Demand, information: Numbers | None) -> Alone:
    """`alone`, whose joint demand is `demand`, with the `information` that a caller gave."""
    share = as_information(information)
    if share is None:
        return alone
    common_shape({"products": alone.shape, "information": share.shape})
    enforce(information_requirements(on_host(share), demand))
    share = void_unless(holds(information_requirements(share, demand), each=True), share)
    return AloneSignalled(alone.products, alone.law, alone.capacity, share)


@jax.custom_jvp
def _corner(demand: Split, covered: Split, known: Values, unknown: Values) -> Values:
    """Pr[Z ≤ x, B > z], as its value at r = 0 plus an integral over the angle between Z and B."""
    x, z, widest = score_between(*demand), score_between(*covered), jnp.arctan2(known, unknown)

    def add(total: Values, node: Array) -> tuple[Values, None]:
        angle = widest * node[0] ** 3  # nodes crowd towards 0, where the integrand is steep
        exponent = (x - z) ** 2 / (2 * jnp.sin(angle) ** 2) + x * z / (1 + jnp.cos(angle))
        return total + 3 * node[0] ** 2 * node[1] * jnp.exp(-exponent), None

    total, _ = lax.scan(add, 0 * (x + z + widest), gauss_legendre(_CORNER_NODES))
    certain = jnp.where(x + z < 0, demand[0] - covered[0], covered[1] - demand[1])
    return jnp.maximum(certain, 0) + widest / (2 * np.pi) * total


@_corner.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Values, Values]:
    (demand, covered, known, unknown), (more, more_covered, _, less_known) = primals, tangents
    x, z = score_between(*demand), score_between(*covered)
    given_z = (x - unknown * z) / known
    change = ndtr((unknown * x - z) / known) * more[0] - ndtr(given_z) * more_covered[0]
    return _corner(*primals), change - norm.pdf(z) * norm.pdf(given_z) / known * less_known
