"""What the results that need a density have in common."""

import jax
import jax.numpy as jnp

from jaxorder.demand.base import Law, Values
from jaxorder.demand.information import score_between
from jaxorder.errors import InputError


def require_continuous(law: Law, name: str, remedy: str) -> None:
    if law.discrete:
        raise InputError(f"{name} needs continuous laws, not counts or Scenarios. {remedy}")


def density(law: Law, level: Values) -> Values:
    return jax.jvp(law.cdf, (level,), (jnp.ones_like(level),))[1]


def score_of(law: Law, level: Values) -> Values:
    """The inverse of `at_score`, from the more precise tail, and never infinite."""
    return score_between(law.cdf(level), law.survival(level))
