"""Gauss-Legendre scenarios whose panels end at the cost's kinks.

The cost has kinks where a demand equals its level, and where it uses up the capacity that earlier
products left. Nesting the panels in priority order puts every kink on a panel's edge, so the rule
converges as it would on a smooth function. Nodes and weights are differentiable in the levels,
which makes second derivatives of the cost right as well.
"""

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float, Int

from jaxorder.compiled import stage
from jaxorder.demand.base import Demand, Law, positive_part
from jaxorder.demand.grid import Grid
from jaxorder.errors import InputError
from jaxorder.gauss import gauss_legendre
from jaxorder.model.capacity import PerFactory, Vector
from jaxorder.model.objectives.expected import Model
from jaxorder.model.recourse.known import Known
from jaxorder.problem.limits import Limits
from jaxorder.problem.products import Products

_NODES = {1: (48,), 2: (40, 24), 3: (16, 16, 12)}  # per panel, from the first product to the last
_WIDEST_SCORE = 7.5
_STRETCH = 2.5  # nodes are spaced for a normal this much wider, to cover the tails
_LARGE_SCORE = 4.0  # the score of a demand that is rarely exceeded
_AMPLE = 1e30  # in place of an infinite capacity


def _check_quadrature(demand: Demand, products: int) -> None:
    if products not in _NODES:
        raise InputError(
            f'method="quadrature" takes at most {max(_NODES)} products. '
            'Use method="sampled", with more scenarios for more precision.'
        )
    if demand.marginal.discrete:
        raise InputError(
            'method="quadrature" needs continuous laws, not counts or Scenarios. '
            'Use method="sampled", or solve_each for products that share nothing.'
        )


class QuadratureModel(Model):
    """A model whose scenarios follow the levels. `law` is in the caller's order."""

    law: Law
    index: Int[Array, " products"]
    mixing: Float[Array, "products products"]  # the Cholesky factor of the scores' correlation

    @staticmethod
    @stage
    def of(
        products: Products,
        demand: Demand,
        capacity: PerFactory,
        limits: Limits,
        index: Int[Array, " products"],
    ) -> "QuadratureModel":
        """The model of `products` in priority order, whose positions in `demand` are `index`."""
        count, law = len(index), demand.marginal
        _check_quadrature(demand, count)
        correlations = demand.correlations(count)[index][:, index]
        jitter = 100 * jnp.finfo(correlations.dtype).eps  # so that a correlation of 1 has a factor
        mixing = jnp.linalg.cholesky((correlations + jitter * jnp.eye(count)) / (1 + jitter))
        mean = jnp.broadcast_to(law.mean, count)[index]
        grid = Grid(mean[None], jnp.ones(1))
        return QuadratureModel(products, capacity, grid, limits, Known(), None, law, index, mixing)

    @property
    def resolution(self) -> float:
        return 1e-7

    @stage
    def at(self, level: Vector) -> "QuadratureModel":
        """The model with nodes for `level`. Each product splits the scenarios of those before."""
        count = len(level)
        shocks, values = jnp.zeros((1, 0)), jnp.zeros((1, 0))
        weights, left = jnp.ones(1), jnp.minimum(self.capacity, _AMPLE)[None]
        takes = self.members * self.use
        large = self.law.at_score(jnp.full(count, _LARGE_SCORE))[self.index]
        for rank, nodes in enumerate(_NODES[count]):
            centre = (shocks * self.mixing[rank, :rank]).sum(axis=1, keepdims=True)
            use = takes[:, rank].sum()
            room = (left * self.members[:, rank]).sum(axis=1)
            free = jnp.where(use > 0, room / jnp.where(use > 0, use, 1), _AMPLE)
            reach = [0 * free, free]
            if rank < count - 1:
                # One more edge, where this product starts to take capacity that later ones want.
                wanted = (self.use * positive_part(large - level))[rank + 1 :].sum()
                wanted /= jnp.where(use > 0, use, 1)
                reach.insert(1, jnp.maximum(free - wanted, free / 2))
            edges = self._score(level[rank] + jnp.stack(reach, axis=1), rank)
            shock, share = _panels((edges - centre) / self.mixing[rank, rank], nodes)
            demand = self._demand(centre + self.mixing[rank, rank] * shock, rank)
            shocks, values = _append(shocks, shock), _append(values, demand)
            weights = (weights[:, None] * share).ravel()
            need = positive_part(demand - level[rank])[..., None] * takes[:, rank]
            left = positive_part(left[:, None] - need).reshape(len(weights), -1)
        return eqx.tree_at(lambda model: model.grid, self, Grid(values, weights))

    def _demand(self, score: Array, rank: int) -> Array:
        return self.law.at_score(self._for_all(score))[..., self.index[rank]]

    def _score(self, demand: Array, rank: int) -> Array:
        """The inverse of `_demand`, from whichever tail is the more precise."""
        below, above = (
            each(self._for_all(demand))[..., self.index[rank]]
            for each in (self.law.cdf, self.law.survival)
        )
        tail = jnp.where(below < above, below, above)
        # Not `score_between`: its limit near 8 could fall inside the panels once centred.
        inside = tail > 1e-15
        score = jnp.where(inside, ndtri(jnp.where(inside, tail, 0.5)), -1e6)
        return jnp.where(below < above, score, -score)

    def _for_all(self, values: Array) -> Array:
        return jnp.broadcast_to(values[..., None], (*values.shape, len(self.index)))


def _panels(
    edges: Float[Array, "parents edges"], nodes: int
) -> tuple[Float[Array, "parents children"], Float[Array, "parents children"]]:
    """Nodes and weights for a standard normal, with each panel's probability exact."""
    end = jnp.full((len(edges), 1), _WIDEST_SCORE)
    edges = jnp.concatenate([-end, jnp.clip(edges, -end, end), end], axis=1)[..., None]
    low, high = edges[:, :-1], edges[:, 1:]
    position, weight = gauss_legendre(nodes).T
    start, stop = ndtr(low / _STRETCH), ndtr(high / _STRETCH)
    score = _STRETCH * ndtri(start + (stop - start) * position)
    weight = weight * jnp.exp(-(1 - _STRETCH**-2) * score**2 / 2)
    mass = jnp.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    share = mass * (weight / weight.sum(axis=2, keepdims=True))
    return score.reshape(len(edges), -1), share.reshape(len(edges), -1)


def _append(
    parents: Float[Array, "parents columns"], children: Float[Array, "parents children"]
) -> Float[Array, "scenarios columns+1"]:
    return jnp.column_stack([jnp.repeat(parents, children.shape[1], axis=0), children.ravel()])
