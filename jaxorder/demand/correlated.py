"""Dependence between products, by a Gaussian copula."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxorder.checks import Numbers, Requirement, Shape, as_floats, common_shape, finite
from jaxorder.demand.base import Demand, Law, Scores, Values, root
from jaxorder.demand.grid import Grid
from jaxorder.demand.scores import Sampling
from jaxorder.errors import InputError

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
        # The law's leaves come first, then the one that holds the dependence.
        leaves = [*jax.tree.leaves(self.law.widened()), dependence]
        return jax.tree.unflatten(jax.tree.structure(self), leaves)

    def draw(self, index: Int[Array, " columns"], products: int, sampling: Sampling) -> Grid:
        if self.correlation is None or not self.correlation.ndim:
            return super().draw(index, products, sampling)
        # All at once, so that the matrix is factored once.
        return sampling.grid(self.law.sampler(index)(self.scores(index, products, sampling)))

    def scores(self, index: Int[Array, " columns"], products: int, sampling: Sampling) -> Scores:
        """Correlated normal scores. The common factors take the best coordinates, the first."""
        if self.loadings is not None:
            loadings = jnp.broadcast_to(self.loadings, (products, self.loadings.shape[1]))
            return _factor_scores(loadings, index, sampling)
        assert self.correlation is not None
        if not self.correlation.ndim:
            return _common_scores(self.correlation, index, products, sampling)
        if len(self.correlation) != products:
            raise InputError(f"correlation is 1 x 1, for {products} products. Give each a row.")
        return _matrix_scores(self.correlation, index, sampling)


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


def _common_scores(
    correlation: Float[Array, ""], index: Int[Array, " columns"], products: int, sampling: Sampling
) -> Scores:
    dimensions = products + 1
    valid = _common_requirement(correlation, products).met
    own = jnp.where(valid, root(1 - correlation), jnp.nan)

    def common_factor() -> Float[Array, "scenarios 1"]:
        return root(correlation) * sampling.scores(jnp.zeros(1, int), dimensions)

    def share_of_total() -> Float[Array, "scenarios 1"]:
        # This also serves a negative correlation, which no factor can, and is smooth through 0.
        average = sampling.scores(jnp.arange(1, dimensions), dimensions).mean(1, keepdims=True)
        return (root(1 + (products - 1) * correlation) - own) * average

    # For a few products a factor costs more, as one more dimension to cover, than it gains.
    factored = (products > _FEW) & (correlation * (products - 1) > _FAINT)
    shared = lax.cond(factored, common_factor, share_of_total)
    return shared + own * sampling.scores(index + 1, dimensions)


def _factor_scores(
    loadings: Float[Array, "products factors"], index: Int[Array, " columns"], sampling: Sampling
) -> Scores:
    factors, dimensions = loadings.shape[1], sum(loadings.shape)
    loadings = loadings[index]
    common = sampling.scores(jnp.arange(factors), dimensions)
    own = root(1 - (loadings**2).sum(axis=1)) * sampling.scores(index + factors, dimensions)
    return own + jnp.matmul(common, loadings.T, precision="highest")


def _matrix_scores(
    matrix: Float[Array, "products products"], index: Int[Array, " columns"], sampling: Sampling
) -> Scores:
    # The products' total is split off as a factor. What is left is nearly diagonal, so each
    # product still leans on one stratified coordinate of its own.
    products, jitter = len(matrix), _jitter(matrix)
    matrix = (matrix + jitter * jnp.eye(products)) / (1 + jitter)
    factor = matrix.sum(axis=1) / jnp.sqrt(1.001 * matrix.sum() + 0.01 * products)
    rest = jnp.linalg.cholesky(matrix - jnp.outer(factor, factor))
    mixing = jnp.column_stack([factor, rest])[index]
    independent = sampling.scores(jnp.arange(products + 1), products + 1)
    return jnp.matmul(independent, mixing.T, precision="highest")
