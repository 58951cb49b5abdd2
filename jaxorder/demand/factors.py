"""Demand given the factors that products share, with each product's own noise integrated.

Given the factors, a product's normal score has some `centre` and `width`, and products are
independent.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.stats import norm
from jax.tree_util import Partial
from jaxtyping import Array, Float

from jaxorder.demand.base import Demand, Law, Sampler, Values, positive_part
from jaxorder.demand.correlated import Correlated
from jaxorder.demand.grid import Grid
from jaxorder.demand.information import score_between
from jaxorder.demand.laws.normal import ndtr
from jaxorder.devices import rounded_up, split
from jaxorder.gauss import gauss_legendre
from jaxorder.records import Record

MOST_FACTORS, MOST_SHARED = 8, 0.95  # the second is of a score's variance
WIDEST = 5.5  # score
_ALONG = {1: 48, 2: 24, 3: 14}  # points along each factor
_SOBOL_POINTS = 2048  # for more factors
_BINS, _HALVINGS, _NODES = 12, 12, 8
_GAUSS = np.array([0.5 - 12**-0.5, 0.5 + 12**-0.5], np.float32)


def loadings_of(demand: Demand) -> Float[Array, "#products factors"]:
    """With no columns where products are independent."""
    if not isinstance(demand, Correlated):
        return jnp.zeros((1, 0))
    if demand.loadings is not None:
        return demand.loadings
    assert demand.correlation is not None
    return jnp.sqrt(demand.correlation).reshape(1, 1)


def factor_grid(loadings: Float[Array, "products factors"], mesh: Any) -> Grid:
    """Points of the factors, which a pass turns into each product's centre."""
    points, weights, _ = factor_points(loadings.shape[1])
    spare = (0, rounded_up(len(points), mesh) - len(points))
    values, shares = jnp.pad(points, (spare, (0, 0))), jnp.pad(weights, spare)
    expand = Partial(_centred_rows, loadings)
    return Grid(split(values, mesh), split(shares, mesh), mesh, expand, len(loadings))


@functools.cache
def factor_points(factors: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, weights, and signs that split them into two rules, whose difference shows the error.

    An even grid is exact for a smooth function under a normal weight, and also copes with a kink.
    """
    if not factors:
        return np.zeros((1, 1)), np.ones(1), np.zeros(1)
    if factors in _ALONG:
        places = np.indices([_ALONG[factors]] * factors).reshape(factors, -1).T
        points = (2 * (places + 0.5) / _ALONG[factors] - 1) * (WIDEST + 0.3)
        weights, signs = np.exp(-(points**2).sum(axis=1) / 2), (-1.0) ** places.sum(axis=1)
        kept = (points**2).sum(axis=1) < (WIDEST + 0.3) ** 2
        return points[kept], weights[kept] / weights[kept].sum(), signs[kept]
    from scipy.stats import qmc

    halves = [
        qmc.MultivariateNormalQMC([0] * factors, rng=seed).random(_SOBOL_POINTS // 4)
        for seed in (0, 1)
    ]
    points = np.vstack([side * half / half.std(axis=0) for half in halves for side in (1, -1)])
    return points, np.full(len(points), 1 / len(points)), np.repeat([1.0, -1.0], len(points) // 2)


def _centred_rows(loadings: Array, points: Array) -> Array:
    terms = (points[:, at, None] * loadings[:, at] for at in range(loadings.shape[1]))
    return sum(terms, jnp.zeros((len(points), len(loadings))))


class Tail(Record):
    """Demand beyond some levels, whose normal scores are `score`.

    A law with no formula for its shortage adds up the chance of passing each of some `knots`.
    """

    law: Law
    demand_at: Sampler
    level: Values
    score: Values
    knots: Float[Array, "bins 2 products"]
    lengths: Float[Array, "bins products"]

    @classmethod
    def of(cls, law: Law, demand_at: Sampler, level: Values) -> "Tail":
        score = score_between(law.cdf(level), law.survival(level))
        # The first bin ends at the next step of a count, whose bins are then whole units long.
        first = jnp.clip(score + 1e-3, -WIDEST, WIDEST)
        width = (WIDEST - first) / _BINS

        def one_bin(start: Array, number: Array) -> tuple[Array, tuple[Array, Array]]:
            top = first + width * number
            end = jnp.maximum(demand_at(top), start)
            points = start + (end - start) * _GAUSS[:, None]

            # The sampler is inverted, since a law's own tails can take a hundred times as long.
            def halve(step: Array, knots: Array) -> Array:
                return knots + jnp.where(demand_at(knots) > points, -width, width) * 0.5 ** (
                    step + 2
                )

            knots = lax.fori_loop(0, _HALVINGS, halve, top - width / 2 + 0 * points)
            return end, (jnp.where(number > 0, knots, score), (end - start) / 2)

        return cls(
            law,
            demand_at,
            level,
            score,
            *lax.scan(one_bin, level, jnp.arange(_BINS + 1.0))[1],
        )

    def chance(self, centre: Array, width: Array) -> Array:
        return ndtr((centre - self.score) / width)

    def shortage(self, centre: Array, width: Array) -> Array:
        if (exact := self.law.shortage_given(self.level, centre, width)) is not None:
            return exact
        steepness = 1 / width

        def add(total: Array, one: tuple[Array, Array]) -> tuple[Array, None]:
            return total + one[1] * sum(ndtr((centre - knot) * steepness) for knot in one[0]), None

        return lax.scan(add, 0 * (centre + self.level), (self.knots, self.lengths))[0]

    def roughly(self, function: Callable[[Array], Array], centre: Array, width: Array) -> Array:
        """E[function(shortage)], to a few parts in a hundred."""
        start = jnp.clip((self.score - centre) / width, -WIDEST, WIDEST)
        length = jnp.maximum(start, 0) + WIDEST - start

        def add(sums: tuple[Array, Array], node: Array) -> tuple[tuple[Array, Array], None]:
            shock = start + length * node[0]
            weight = node[1] * norm.pdf(shock)
            short = positive_part(self.demand_at(centre + width * shock) - self.level)
            return (sums[0] + weight * function(short), sums[1] + weight), None

        (total, mass), _ = lax.scan(add, (0 * start, 0 * start), gauss_legendre(_NODES))
        return ndtr(-start) * total / mass + ndtr(start) * function(0 * start)
