"""Tools that set a derivative separately from the value."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from jaxorder.arrays import Tree, is_eager
from jaxorder.errors import InputError

SECOND_DERIVATIVE = (
    "A plan has first derivatives only. For a second derivative, take differences of the first."
)


@jax.custom_jvp
def tangent_only(smooth: Array) -> Array:
    """Zero, with the derivative of `smooth`."""
    return jnp.where(False, smooth, 0)  # not a constant, which `vmap` would leave unbatched


tangent_only.defjvps(lambda tangent, _, smooth: tangent)


def with_slope_of(smooth: Array, value: Array) -> Array:
    """`value`, with the derivative of `smooth` in place of its own."""
    return value if is_eager() else lax.stop_gradient(value) + tangent_only(smooth)


def undifferentiable(tree: Tree, reason: str) -> Tree:
    """`tree` unchanged. Differentiating through it raises an error that gives the `reason`."""

    @jax.custom_jvp
    def guard(tree: Tree) -> Tree:
        return tree

    @guard.defjvp
    def refuse(*_: Any) -> Any:
        raise ValueError(reason)

    return guard(tree)


def held_still(tree: Tree) -> Tree:
    """`stop_gradient`, which eagerly has nothing to stop and so leaves NumPy arrays as they are."""
    return tree if is_eager() else lax.stop_gradient(tree)


def without_derivative(tree: Tree, anchor: Array, reason: str) -> Tree:
    """`tree` unchanged, but with no derivative by whatever the number `anchor` depends on.

    Unlike `undifferentiable`, it objects only where that derivative is really used. In reverse mode
    that raises an error which gives the `reason`. Forward mode cannot know, and gives NaN.
    """

    @jax.custom_jvp
    def spoilt(value: Array, anchor: Array) -> Array:
        return value

    @spoilt.defjvp
    def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
        value, anchor = primals
        undifferentiable(anchor, SECOND_DERIVATIVE)
        tangent = _refused.bind(tangents[1], reason=reason).astype(value.dtype)
        return value, jnp.broadcast_to(tangent, value.shape)

    def marked(leaf: Any) -> Any:
        floating = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
        return spoilt(lax.stop_gradient(jnp.asarray(leaf)), anchor) if floating else leaf

    return jax.tree.map(marked, tree)


def _not_a_number(tangent: Array, reason: str) -> Array:
    return tangent * jnp.nan


def _refuse(cotangent: Any, tangent: Any, reason: str) -> Any:
    raise InputError(reason)


# A linear map whose transpose raises. JAX transposes it only for a result that the loss depends on.
_refused = Primitive("refused_derivative")
_refused.def_impl(_not_a_number)
_refused.def_abstract_eval(lambda tangent, reason: tangent)
mlir.register_lowering(_refused, mlir.lower_fun(_not_a_number, multiple_results=False))
batching.defvectorized(_refused)
ad.deflinear2(_refused, _refuse)
