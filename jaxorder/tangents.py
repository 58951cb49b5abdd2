"""Tools that set a derivative separately from the value."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxorder.arrays import Tree, is_eager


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
