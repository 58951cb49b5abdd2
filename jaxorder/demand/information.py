"""How much of demand is known at the reorder.

Demand's normal score is √r·A + √(1 − r)·B, where A is known at the reorder and B is not.
"""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array

from jaxorder.checks import Numbers, Requirement, as_floats, is_traced
from jaxorder.demand.base import Demand, Values
from jaxorder.demand.correlated import Correlated
from jaxorder.demand.scenarios import Scenarios
from jaxorder.tangents import with_slope_of

NOT_A_SHARE = "is not from 0 to 1. Give the share of demand's variance known at the reorder."
_SMALLEST_TAIL = 1e-15


def as_information(information: Numbers | None) -> Values | None:
    """None where everything is known, so that the simpler model is the one compiled."""
    if information is None:
        return None
    share = as_floats("information", information)
    return None if not is_traced(share) and share.size and np.all(np.asarray(share) == 1) else share


def information_requirements(share: Values | None, demand: Demand) -> Iterable[Requirement]:
    if share is None:
        return
    yield Requirement("information", share, (share >= 0) & (share <= 1), NOT_A_SHARE)
    if isinstance(demand, Scenarios):
        complaint = (
            "is below 1, but Scenarios hold only final demand, and no early signal of it. "
            "Give a law such as Normal or Quantiles."
        )
        yield Requirement("information", share, ~(share < 1), complaint)
    if isinstance(demand, Correlated) and share.ndim:
        complaint = (
            "differs from the first product's, which would change the correlation of demand. "
            "Give one number for all correlated products."
        )
        yield Requirement("information", share, ~(abs(share - share[..., :1]) > 0), complaint)


def loadings(share: Values) -> tuple[Values, Values]:
    """The weights of the known and the unknown score. Neither is quite 0, where a root is steep."""
    eps = float(jnp.finfo(share.dtype).eps)
    floors = ((share, eps), (1 - share, min(eps, 1e-10)))
    known, unknown = (with_slope_of(part, jnp.maximum(part, floor)) for part, floor in floors)
    return jnp.sqrt(known), jnp.sqrt(unknown)


def score_between(below: Array, above: Array) -> Array:
    """The normal score with these probabilities on either side, and never infinite."""
    tail = jnp.where(below < above, below, above)
    score = ndtri(jnp.where(tail > _SMALLEST_TAIL, tail, _SMALLEST_TAIL))
    return jnp.where(below < above, score, -score)
