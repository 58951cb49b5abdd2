"""Choosing between pytrees, and between branches, in compiled code."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

Tree = TypeVar("Tree")


def choose(condition: Bool[Array, "..."], yes: Tree, no: Tree) -> Tree:
    """`jnp.where` over pytrees. A leaf that both share is not copied."""

    def pick(first: Array, second: Array) -> Array:
        return first if first is second else jnp.where(condition, first, second)

    return jax.tree.map(pick, yes, no)


def only_if(wanted: Bool[Array, ""], change: Callable[[Tree], Tree], tree: Tree) -> Tree:
    """`change(tree)` if it is `wanted`, or else `tree`.

    Under `vmap` a `cond` always pays for the change. This loop pays only if some member wants it.
    """
    return lax.while_loop(
        lambda state: state[0], lambda state: (jnp.array(False), change(state[1])), (wanted, tree)
    )[1]


def unfused(compute: Callable[[], Array]) -> Array:
    """`compute()`, in a branch that is always taken, so that XLA merges no other work with it.

    On a CPU a barrier hides a constant, but is gone before the merging starts.
    """
    result = jax.eval_shape(compute)
    return lax.cond(lax.optimization_barrier(True), compute, lambda: jnp.zeros_like(result))
