"""The Gauss-Legendre rule on the unit interval."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def gauss_legendre(nodes: int) -> Float[Array, "nodes 2"]:
    """A position from 0 to 1 and a weight for each node, in rows so that `lax.scan` takes them."""
    position, weight = np.polynomial.legendre.leggauss(nodes)
    return jnp.asarray(np.column_stack([(position + 1) / 2, weight / 2]))
