"""Decide whether `method="factors"` suits a problem better than sampling does."""

from typing import Any

import numpy as np

from jaxorder.checks import enforce, on_host
from jaxorder.compiled import compiled
from jaxorder.demand.base import Demand, Law, Values
from jaxorder.demand.correlated import Correlated
from jaxorder.errors import InputError
from jaxorder.model.objectives.factors import factor_requirements
from jaxorder.problem.products import Products

_LEAST_PRODUCTS = 2000  # of equal weight in one factory, whose own noise then costs about 1e-6
_MOST_SAMPLED = 2**28  # cells, whatever the memory, so that every machine gives the same plan
_LEAST_SHARED = 0.05  # of the variance: with less, products' own noise sets the price


def suits_factors(products: Products, demand: Demand, scenarios: int = 4096) -> bool:
    """Whether the factor method is quicker and as accurate, or the draws would be too many."""
    count = max((1, *products.shape)[-1], (1, *demand.shape)[-1])
    if count < _LEAST_PRODUCTS:
        return False
    try:
        enforce(factor_requirements(demand := on_host(demand)))
    except InputError:
        return False
    if count * scenarios > _MOST_SAMPLED:
        return True
    if not isinstance(demand, Correlated):
        return False
    shared: Any = (
        demand.correlation if demand.loadings is None else (demand.loadings**2).sum(axis=1).mean()
    )
    sd, has_formula = _spread(demand.law)
    products = on_host(products)
    sd = np.asarray(sd, float) * np.ones(count)
    sd = sd if products.capacity_use is None else sd * products.capacity_use
    factory = np.zeros(count, int) + (
        0 if products.factory is None else products.factory.astype(int)
    )
    # (Σ sd)² / Σ sd² is the number of equal products whose noise would cancel as well.
    diverse = np.bincount(factory, sd) ** 2 >= _LEAST_PRODUCTS * np.bincount(factory, sd**2)
    return bool(has_formula and shared >= _LEAST_SHARED and diverse.all())


@compiled
def _spread(law: Law) -> tuple[Values, bool]:
    return law.sd, law.shortage_given(law.mean, 0 * law.sd, 1 + 0 * law.sd) is not None
