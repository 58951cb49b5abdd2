"""The keywords that `solve` and `sweep` share, checked."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jaxorder.checks import Numbers, Requirement, as_host_floats, enforce
from jaxorder.demand.scores import Method, Sampling
from jaxorder.errors import InputError
from jaxorder.solvers.search.descent import Optimizer
from jaxorder.solvers.search.loop import Search


class Settings(NamedTuple):
    sampling: Sampling
    search: Search

    @classmethod
    def of(
        cls,
        scenarios: int,
        key: Any,
        tolerance: Numbers,
        max_steps: Any,
        optimizer: Any,
        method: Method,
        mesh: Mesh | None = None,
    ) -> "Settings":
        tolerance = as_host_floats("tolerance", tolerance)
        complaint = "is not above 0. Give the relative gap to stop at, such as 1e-5."
        enforce([Requirement("tolerance", tolerance, tolerance > 0, complaint)])
        search = Search(tolerance, checked_steps(max_steps), Optimizer(optimizer))
        return cls(Sampling.of(scenarios, key, method, mesh), search)


def checked_steps(max_steps: Any) -> Any:
    """`max_steps` as a number that fits a program's counter, unless it is an array already."""
    if isinstance(max_steps, jax.Array):
        return max_steps
    if not isinstance(max_steps, int | np.integer) or max_steps < 0:
        raise InputError(f"max_steps: {max_steps!r} is not a whole number of 0 or more.")
    return min(int(max_steps), 2**31 - 1)
