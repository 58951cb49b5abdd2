"""A polynomial in the normal score, fitted once a product, to stand in for a costly quantile."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jax.scipy.stats import norm
from jaxtyping import Array, Float
from numpy.polynomial.legendre import leggauss

from jaxorder.demand.base import Values
from jaxorder.demand.grid import by_slabs
from jaxorder.hardware import hardware

Knots = Float[Array, "knots *batch products"]
DEPTH = 18.0  # a fit covers tails down to exp(−DEPTH), which is past a score of 5.5
_KNOTS = 48
_TERMS = 20
_STENCIL = 6
_CELLS_A_PRODUCT = 64


class Chebyshev(NamedTuple):
    """A Chebyshev series over the scores from `first` to `last`, and constant beyond them."""

    first: Values
    last: Values
    terms: Float[Array, "terms *batch products"]

    @classmethod
    def through(cls, values: Knots, below: Knots, above: Knots) -> "Chebyshev":
        """From rising values, and the probability on either side of each. Nothing is inverted."""
        tail = ndtri(jnp.maximum(jnp.where(below < above, below, above), 1e-35))
        scores = jnp.where(below < above, tail, -tail)
        first, last = lax.stop_gradient((scores[0], scores[-1]))
        angles = np.pi * (np.arange(_TERMS) + 0.5) / _TERMS
        nodes = first + (last - first) * _leading((1 + np.cos(angles)) / 2, first)
        transform = np.cos(np.outer(np.arange(_TERMS), angles)) * 2 / _TERMS
        transform[0] /= 2
        at_nodes = _interpolate(scores, values, nodes)
        terms = jnp.tensordot(transform.astype(first.dtype), at_nodes, 1, precision="highest")
        return cls(first, last, terms)

    def at(self, score: Values) -> Values:
        place = jnp.clip((score - self.first) * (2 / (self.last - self.first)) - 1, -1, 1)
        later, latest = self.terms[-1], jnp.zeros_like(self.first)
        for term in range(_TERMS - 2, 0, -1):
            later, latest = self.terms[term] + 2 * place * later - latest, later
        return self.terms[0] + place * later - latest

    def mean_exp(self) -> Values:
        """E[exp(curve)] over a standard normal score, counted from `first` to `last` only."""
        nodes, weights = (_leading(each, self.first) for each in leggauss(_KNOTS))
        half = (self.last - self.first) / 2
        scores = self.first + half * (nodes + 1)
        return half * (weights * norm.pdf(scores) * jnp.exp(self.at(scores))).sum(axis=0)


def in_pieces(fit: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """`fit` for some products at a time, since it works with hundreds of numbers for each."""

    @jax.jit
    def fitted(fields: Any) -> Any:
        fields = type(fields)(*jnp.broadcast_arrays(*fields))
        at_once = max(1, hardware().piece // _CELLS_A_PRODUCT)
        if fields[0].ndim != 1 or len(fields[0]) <= at_once:
            return fit(fields)
        found = by_slabs(lambda some: jax.tree.map(jnp.transpose, fit(some)), at_once, fields)
        return jax.tree.map(jnp.transpose, found)

    return fitted


def knots(low: Values, high: Values) -> Knots:
    return lax.stop_gradient(low + (high - low) * _leading(np.linspace(0, 1, _KNOTS), low))


def _interpolate(scores: Knots, values: Knots, nodes: Array) -> Array:
    """The polynomial through the knots nearest to each node, by Neville's scheme."""
    passed = (scores[:, None] < nodes[None]).sum(axis=0)
    start = jnp.clip(passed - _STENCIL // 2, 0, _KNOTS - _STENCIL)
    rows = start[None] + _leading(np.arange(_STENCIL), start)
    gaps = jnp.take_along_axis(scores[:, None], rows, axis=0, mode="clip") - nodes[None]
    table = jnp.take_along_axis(values[:, None], rows, axis=0, mode="clip")
    for order in range(1, _STENCIL):
        share = gaps[:-order] / (gaps[:-order] - gaps[order:])
        table = table[:-1] + share * (table[1:] - table[:-1])
    return table[0]


def _leading(vector: np.ndarray, like: Array) -> Array:
    """`vector` along a new first axis of `like`."""
    return jnp.asarray(vector, like.dtype).reshape(-1, *[1] * like.ndim)
