"""The linear solve behind the derivative of a portfolio's optimum."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, Bool, Float

from jaxorder.model.capacity import Vector
from jaxorder.tangents import tangent_only

PerLimit = Float[Array, " limits"]

_RESIDUAL = 1e-4  # far below the error of smoothing
_MOST_ITERATIONS = 200


def newton_step(
    push: Vector,
    curvature: Callable[[Vector], Vector],
    diagonal: Vector,
    held: Bool[Array, " products"],
    forced: Vector,
    unused: Callable[[Vector], PerLimit],
    binding: Bool[Array, " limits"],
) -> tuple[Vector, PerLimit]:
    """The changes in the levels, and in the shadow prices, that cancel a `push` on the slopes.

    Products that are `held` make the `forced` move. What is `unused` of a `binding` limit stays 0.
    `curvature` multiplies by the Hessian, whose `diagonal` scales the conjugate gradients.
    """
    unit = jnp.where(held, 0, lax.rsqrt(diagonal))
    normals = lax.stop_gradient(-jax.jacrev(unused)(jnp.zeros_like(push))) * unit * binding[:, None]
    lengths = jnp.linalg.norm(normals, axis=1)
    lengths = jnp.where(lengths > 0, lengths, jnp.inf)
    normals /= lengths[:, None]
    # Each row of `duals` measures the part of a vector along one normal, net of the others.
    duals = jnp.linalg.pinv(normals.T, rtol=1e-3) if len(normals) else normals

    def normal_part(scaled: Vector) -> Vector:
        return ((duals * scaled).sum(axis=1, keepdims=True) * normals).sum(axis=0)

    def within_limits(scaled: Vector) -> Vector:
        bent = unit * curvature(unit * (scaled - normal_part(scaled)))
        return bent - normal_part(bent) + normal_part(scaled)

    # First move so that the binding limits stay tight, then solve in the directions along them.
    freed = tangent_only(unused(forced)) / lengths
    start = forced + unit * (freed[:, None] * duals).sum(axis=0)
    left = unit * (push + curvature(start))
    scaled, _ = cg(within_limits, left - normal_part(left), tol=_RESIDUAL, maxiter=_MOST_ITERATIONS)
    move = start - unit * scaled + 0 * push  # conjugate gradients would turn NaN into 0
    return move, -(duals * unit * (push + curvature(move))).sum(axis=1) / lengths
