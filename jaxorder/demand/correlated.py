"""Dependence between products, by a Gaussian copula."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxorder.arrays import is_eager, xp
from jaxorder.checks import Numbers, Requirement, Shape, as_floats, common_shape, finite
from jaxorder.demand.base import Demand, Index, Law, Scores, Values, pick, root
from jaxorder.demand.grid import Grid
from jaxorder.demand.scores import Sampling
from jaxorder.errors import InputError
from jaxorder.labels import checks_labels

_ROUNDING = 1e-5  # how far a typed or float32 correlation may stray from an exact property
_FEW = 3
_FAINT = 0.1  # a common factor that adds less than this to the total's variance is not drawn
_SINGULAR, _SHRINK = 1e-3, 0.99  # with less variance of its own left, a score is not smooth


class Correlated(Demand):
    """Products that follow `law`, with correlated normal scores.

    Give `correlation`, as one number for every pair or as a matrix, or give
    `loadings[products, factors]`. Two products then have the dot product of their loadings as
    their correlation, and no products x products matrix is ever built.
    """

    law: Law
    correlation: Float[Array, "*pairs"] | None
    loadings: Float[Array, "products factors"] | None

    def __init__(
        self, law: Law, correlation: Numbers | None = None, *, loadings: Numbers | None = None
    ) -> None:
        if not isinstance(law, Law):
            raise InputError(
                f"law: {type(law).__name__} cannot be correlated. Give a law such as Normal; "
                "Scenarios and Correlated already say how products move together."
            )
        if (correlation is None) == (loadings is None):
            raise InputError("Give either correlation or loadings, and not both.")
        self.law = law
        self.correlation = None if correlation is None else as_floats("correlation", correlation)
        self.loadings = None if loadings is None else as_floats("loadings", loadings)
        if self.loadings is not None and (self.loadings.ndim != 2 or not self.loadings.size):
            raise InputError(
                f"loadings has shape {self.loadings.shape}. "
                "Give a row for each product and a column for each factor."
            )
        shape = () if self.correlation is None else self.correlation.shape
        if shape and shape != (shape[0], shape[0]):
            raise InputError(f"correlation has shape {shape}. Give one number or a square matrix.")

    @property
    def shape(self) -> Shape:
        name = "correlation" if self.loadings is None else "loadings"
        return common_shape({"law": self.law.shape, name: getattr(self, name).shape[:1]})

    def requirements(self) -> Iterable[Requirement]:
        yield from self.law.requirements()
        if self.loadings is not None:
            shared = (self.loadings**2).sum(axis=1)
            complaint = "is the sum of their squares, which must be at most 1. Scale them down."
            yield Requirement("loadings", shared, shared <= 1 + _ROUNDING, complaint)
        elif self.correlation is not None and self.correlation.ndim:
            yield from _matrix_requirements(self.correlation)
        elif self.correlation is not None:
            yield _common_requirement(self.correlation, (1, *self.shape)[-1])

    @property
    def mean(self) -> Values:
        return self.law.mean

    @property
    def sd(self) -> Values:
        return self.law.sd

    @property
    def marginal(self) -> Law:
        return self.law

    def correlations(self, products: int) -> Float[Array, "products products"]:
        pairs = self.correlation
        if self.loadings is not None:
            pairs = jnp.matmul(self.loadings, self.loadings.T, precision="highest")
        assert pairs is not None
        return jnp.where(jnp.eye(products, dtype=bool), 1, pairs)

    @checks_labels
    def spread(self, alpha: Numbers) -> "Correlated":
        return Correlated(self.law.spread(alpha), self.correlation, loadings=self.loadings)

    def widened(self) -> "Correlated":
        dependence = self.correlation if self.loadings is None else self.loadings
        assert dependence is not None
        fixed, independent = lax.stop_gradient(dependence), 0 * lax.stop_gradient(dependence)
        if self.loadings is not None:
            own = 1 - (fixed**2).sum(axis=1, keepdims=True)
        elif fixed.ndim:
            independent = jnp.eye(len(fixed))
            own = jnp.nan_to_num(jnp.linalg.cholesky(fixed).diagonal().min()) ** 2
        else:
            own = jnp.minimum(1 - fixed, 1 + fixed * ((1, *self.shape)[-1] - 1))
        dependence += jnp.where(own < _SINGULAR, (1 - _SHRINK) * (independent - fixed), 0)
        return self._with(self.law.widened(), dependence)

    @property
    def factors(self) -> int:
        return 1 if self.loadings is None else self.loadings.shape[1]

    def check_count(self, products: int) -> None:
        if getattr(self.correlation, "shape", ()) not in ((), (products, products)):
            raise InputError(f"correlation is 1 x 1, for {products} products. Give each a row.")

    def take(self, index: Index) -> "Correlated":
        dependence: Any = self.correlation
        if self.loadings is not None:
            dependence = pick(self.loadings.T, index).T
        elif self._is_matrix:  # which keeps its order, so that each product keeps its draws
            dependence = xp.pad(dependence, (0, len(index) - len(dependence)))
        elif is_eager() and _has_factor(dependence, index.max() + 1):
            # The same draws, from a program half the size.
            loadings = np.sqrt(dependence).reshape(1, 1)
            return self._replace(law=self.law.take(index), correlation=None, loadings=loadings)
        return self._with(self.law.take(index), dependence)

    def draw(self, sampling: Sampling) -> Grid:
        if not self._is_matrix:
            return super().draw(sampling)
        # All at once, so that the matrix is factored once.
        return sampling.grid(self.law.sampler()(self.scores(sampling)))

    def scores(self, sampling: Sampling) -> Scores:
        """Correlated normal scores. The common factors take the best coordinates, the first."""
        if self.loadings is not None:
            return _factor_scores(self.loadings, sampling)
        assert self.correlation is not None
        return (_matrix_scores if self._is_matrix else _common_scores)(self.correlation, sampling)

    @property
    def _is_matrix(self) -> bool:
        return self.correlation is not None and self.correlation.ndim > 0

    def _with(self, law: Law, dependence: Array) -> "Correlated":
        # The law's leaves come first, then the one that holds the dependence.
        return jax.tree.unflatten(jax.tree.structure(self), [*jax.tree.leaves(law), dependence])


def _common_requirement(correlation: Array, products: int) -> Requirement:
    lowest = -1 / max(products - 1, 1)
    met = (correlation >= lowest * (1 + _ROUNDING)) & (correlation <= 1)
    complaint = (
        f"is outside {lowest:.4g} to 1, the range in which one correlation for every pair of "
        f"{products} products is positive semi-definite. Choose a value in that range."
    )
    return Requirement("correlation", correlation, met, complaint)


def _matrix_requirements(matrix: Array) -> Iterable[Requirement]:
    yield finite("correlation", matrix)
    diagonal = matrix.diagonal()
    complaint = "is on the diagonal, which must be 1. Give correlations, not covariances."
    yield Requirement("correlation", diagonal, abs(diagonal - 1) <= _ROUNDING, complaint)
    complaint = "differs from its mirror image. Make the matrix symmetric."
    yield Requirement("correlation", matrix, ~(abs(matrix - matrix.T) > _ROUNDING), complaint)
    # A traced matrix that is not positive semi-definite gives NaN through its Cholesky factor.
    if isinstance(matrix, np.ndarray) and np.isfinite(matrix).all():
        lowest = np.linalg.eigvalsh(matrix.astype(float))[0]
        complaint = (
            "is its lowest eigenvalue, so the matrix is not positive semi-definite: these "
            "correlations cannot all hold. Shrink them towards 0, or give loadings."
        )
        yield Requirement("correlation", lowest, lowest >= -_jitter(matrix) / 2, complaint)


def _jitter(matrix: Array) -> float:
    """The independent variance that lets a singular matrix be factored despite rounding."""
    return max(1e-6, 32 * float(np.finfo(matrix.dtype).eps) * max(8, len(matrix) ** 0.5))


def _has_factor(correlation: Array, products: Array) -> Array:
    """For a few products a factor costs more, as one more dimension to cover, than it gains."""
    return (products > _FEW) & ((products - 1) * correlation > _FAINT)


def _common_scores(correlation: Float[Array, ""], sampling: Sampling) -> Scores:
    products, total = sampling.products, 1 + (sampling.products - 1) * correlation
    valid = (total >= -_ROUNDING) & (correlation <= 1)
    weight = jnp.where(valid, root(1 - correlation), jnp.nan)

    def common_factor() -> Float[Array, "scenarios 1"]:
        return root(correlation) * sampling.scores(np.zeros(1, int))

    def share_of_total() -> Float[Array, "scenarios 1"]:
        # This also serves a negative correlation, which no factor can, and is smooth through 0.
        own = jnp.where(sampling.real, sampling.scores(sampling.index + 1), 0)
        return (root(total) - weight) * own.sum(axis=1, keepdims=True) / products

    shared = lax.cond(_has_factor(correlation, products), common_factor, share_of_total)
    return shared + weight * sampling.scores(sampling.index + 1)


def _factor_scores(loadings: Float[Array, "products factors"], sampling: Sampling) -> Scores:
    factors = loadings.shape[1]
    own = root(1 - (loadings**2).sum(axis=1)) * sampling.scores(sampling.index + factors)
    common = sampling.scores(np.arange(factors))
    return own + (
        common * loadings.T if factors == 1 else jnp.matmul(common, loadings.T, precision="highest")
    )


def _matrix_scores(matrix: Float[Array, "columns columns"], sampling: Sampling) -> Scores:
    # The products' total is split off as a factor. What is left is nearly diagonal, so each
    # product still leans on one stratified coordinate of its own.
    jitter = _jitter(matrix)
    matrix = (matrix + jitter * jnp.diag(sampling.real)) / (1 + jitter)
    factor = matrix.sum(axis=1) / jnp.sqrt(1.001 * matrix.sum() + 0.01 * sampling.products)
    rest = jnp.linalg.cholesky(matrix - jnp.outer(factor, factor) + jnp.diag(~sampling.real))
    mixing = jnp.column_stack([factor, rest])[sampling.index]
    return jnp.matmul(sampling.scores(np.arange(len(matrix) + 1)), mixing.T, precision="highest")
