"""A recourse that is integrated over each product's own law, with no scenarios.

With Z demand's normal score and B its unknown part, a reorder up to the newsvendor's level covers
demand exactly when B is below z = Φ⁻¹((p − c̄)/(p + h)). So the two probabilities in the paper's
slope (7) are quadrants of a bivariate normal law. Where demand is known, they are its own tails.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jax.scipy.stats import norm
from jaxtyping import Array

from jaxorder.demand.base import Law, Values
from jaxorder.demand.information import loadings, score_between
from jaxorder.gauss import gauss_legendre
from jaxorder.model.recourse.base import Recourse
from jaxorder.problem.products import Products
from jaxorder.records import static

Split = tuple[Values, Values]
"""The probabilities below and above a point, each precise where it is small."""

_CORNER_NODES, _SAVING_NODES = 48, 64
_WIDEST = 7.0  # the score at which integrals are cut off


class Marginal(Recourse):
    """A reorder whose cost is an integral over one product's law.

    Attributes:
        information: The share r of the score's variance known at the reorder; None if all is.
        smooth: Whether the steps in a law of counts are smoothed.
    """

    law: Law
    information: Values | None
    smooth: bool = static(default=False)

    def costs(self, products: Products, level: Array, known: None, rent: Any) -> tuple[Array, ...]:
        missing = self.law.expected_shortage(level)
        leftovers = products.disposal_cost * (level - self.law.mean + missing)
        if self.information is None:
            return leftovers, products.missing_cost(rent) * missing
        return leftovers, products.shortage_penalty * missing, -self.saving(products, level, rent)

    def worth(self, products: Products, level: Array) -> Callable[[Any, Any], Array]:
        return lambda _, rent: products.missing_cost(rent) - self.surplus(products, level, rent)

    def surplus(self, products: Products, level: Values, rent: Any = 0.0) -> Values:
        """How much less than `missing_cost` a unit at `level` is worth, as it may be left over."""
        if self.information is None:
            return (products.missing_cost(rent) + products.disposal_cost) * self._split(level)[0]
        stake, covered = odds(products, rent)
        return stake * corner(self._split(level), covered, *loadings(self.information))

    def scarcity(self, products: Products, level: Values, rent: Any = 0.0) -> Values:
        """What reordering one unit past `level` is expected to save."""
        if self.information is None:
            return (products.shortage_penalty - products.missing_cost(rent)) * self._split(level)[1]
        stake, covered = odds(products, rent)
        return stake * corner(self._split(level)[::-1], covered[::-1], *loadings(self.information))

    def saving(self, products: Products, level: Values, rent: Any = 0.0) -> Values:
        """What reordering past `level` is expected to save: (p + h)·E[(D − level)⁺; B < z]."""
        law, missing = self.law, self.law.expected_shortage(level)
        if self.information is None:
            return (products.shortage_penalty - products.missing_cost(rent)) * missing
        (known, unknown), (stake, covered) = loadings(self.information), odds(products, rent)
        z = score_between(*covered)
        ends = jnp.broadcast_arrays(score_between(*self._split(level)), _WIDEST, z, known)
        edges = jnp.clip(lax.stop_gradient(jnp.stack(ends[:2])), -_WIDEST, _WIDEST)
        # One interval in two variables, since either alone loses precision as r nears 0 or 1.
        scores = jnp.clip(edges, (z - _WIDEST * known) / unknown, (z + _WIDEST * known) / unknown)
        shocks = jnp.clip((unknown * edges - z) / known, -_WIDEST, _WIDEST)

        def add(total: Values, node: Array) -> tuple[Values, None]:
            score, shock = (low + node[0] * (high - low) for low, high in (scores, shocks))
            demand = jnp.maximum(lax.stop_gradient(law).at_score(lax.stop_gradient(score)), level)
            part = missing - law.expected_shortage(demand) - (demand - level) * ndtr(-score)
            return total + node[1] * (shocks[1] - shocks[0]) * norm.pdf(shock) * part, None

        return stake * lax.scan(add, ndtr(-shocks[1]) * missing, gauss_legendre(_SAVING_NODES))[0]

    def _split(self, level: Values) -> Split:
        if self.smooth:
            return self.law.smooth_cdf(level), self.law.smooth_survival(level)
        return self.law.cdf(level), self.law.survival(level)


def odds(products: Products, rent: Any) -> tuple[Values, Split]:
    """The stake p + h, and the chances that the best reorder does and does not cover demand."""
    stake, unit = products.shortage_penalty + products.disposal_cost, products.missing_cost(rent)
    whole = jnp.where(stake > 0, stake, 1)
    covered = (products.shortage_penalty - unit) / whole
    return stake, (covered, (unit + products.disposal_cost) / whole)


@jax.custom_jvp
def corner(demand: Split, covered: Split, known: Values, unknown: Values) -> Values:
    """Pr[Z ≤ x, B > z], where `demand` splits Z at x and `covered` splits B at z.

    It is the value at r = 0, plus an integral over the angle between Z and B.
    """
    x, z, widest = score_between(*demand), score_between(*covered), jnp.arctan2(known, unknown)

    def add(total: Values, node: Array) -> tuple[Values, None]:
        angle = widest * node[0] ** 3  # nodes crowd towards 0, where the integrand is steep
        exponent = (x - z) ** 2 / (2 * jnp.sin(angle) ** 2) + x * z / (1 + jnp.cos(angle))
        return total + 3 * node[0] ** 2 * node[1] * jnp.exp(-exponent), None

    total, _ = lax.scan(add, 0 * (x + z + widest), gauss_legendre(_CORNER_NODES))
    certain = jnp.where(x + z < 0, demand[0] - covered[0], covered[1] - demand[1])
    return jnp.maximum(certain, 0) + widest / (2 * np.pi) * total


@corner.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Values, Values]:
    # known² + unknown² = 1, so the tangent of `unknown` accounts for both.
    (demand, covered, known, unknown), (d_demand, d_covered, _, d_unknown) = primals, tangents
    x, z = score_between(*demand), score_between(*covered)
    given_z = (x - unknown * z) / known
    change = ndtr((unknown * x - z) / known) * d_demand[0] - ndtr(given_z) * d_covered[0]
    return corner(*primals), change - norm.pdf(z) * norm.pdf(given_z) / known * d_unknown
