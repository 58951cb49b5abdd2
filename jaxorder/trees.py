"""Choosing between pytrees in compiled code."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

Tree = TypeVar("Tree")


def choose(condition: Bool[Array, "..."], yes: Tree, no: Tree) -> Tree:
    """`jnp.where` over pytrees. A leaf that both share is not copied."""

    def pick(first: Array, second: Array) -> Array:
        return first if first is second else jnp.where(condition, first, second)

    return jax.tree.map(pick, yes, no)
