"""In-season orders in whole units or whole packs."""

import numpy as np
from jaxtyping import Int

from jaxorder.checks import Numbers, Requirement, as_floats, as_typed, enforce, finite, on_host
from jaxorder.demand.base import Demand, Law
from jaxorder.demand.laws.normal import Normal
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.labels import checks_labels
from jaxorder.model.outcomes import checked_premium
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products
from jaxorder.solvers.reorders.hedged import hedged_packs
from jaxorder.solvers.reorders.knapsack import Factories

_MOST_UNITS = 2**53


@checks_labels
def whole_reorders(
    products: Products,
    demand: Demand | Numbers,
    capacity: Numbers,
    order: Numbers,
    *,
    pack_size: Numbers = 1,
    shortage_premium: Numbers | None = None,
) -> Int[np.ndarray, " products"]:
    """The cheapest in-season orders that are multiples of `pack_size` and fit the capacity.

    The arguments are those of `allocate`, for one season. It counts in float64 on the host, so it
    cannot be compiled or differentiated.

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products([10, 8], in_season_cost=[12, 9], shortage_cost=[30, 20])
        >>> sold, order = [125, 110], [100, 80]
        >>> jo.whole_reorders(products, sold, capacity=40, order=order, pack_size=12).tolist()
        [24, 12]
    """
    if isinstance(demand, Scenarios):
        raise InputError("demand: whole reorders are for one season. Give one row, or a law.")
    forecast = demand.marginal if isinstance(demand, Demand) else None
    if forecast is None:
        enforce([finite("demand", on_host(as_floats("demand", demand)))])
    pack, law = on_host(as_floats("pack_size", pack_size)), forecast or Normal(demand, 0)
    complaint = "is not a whole number of 1 or more. Correct it."
    enforce([Requirement("pack_size", pack, (pack >= 1) & (pack % 1 == 0), complaint)])
    count = Problem.of(products, law, capacity, order=order, pack_size=pack).count
    products, none = (
        on_host(products).with_premium(checked_premium(shortage_premium)),
        np.zeros(count),
    )
    mean = none + np.asarray(demand if forecast is None else forecast.mean, float)
    stock, pack = none + products.on_hand + np.asarray(order, float), none + pack
    if not max(mean.sum(), stock.sum()) < _MOST_UNITS:
        raise InputError("The units are too many to count. Look for a mistyped demand or order.")
    factories = Factories(
        np.atleast_1d(np.asarray(capacity, float)),
        (none if products.factory is None else none + products.factory).astype(int),
        pack * (1 if products.capacity_use is None else as_typed(products.capacity_use)),
    )
    if isinstance(forecast, Law):
        packs = hedged_packs(products, forecast, stock, pack, factories)
    else:
        packs = _known_packs(products, np.maximum(mean - stock, 0), pack, factories)
    return (packs * pack).astype(np.int64)


def _known_packs(
    products: Products, missing: np.ndarray, pack: np.ndarray, factories: Factories
) -> np.ndarray:
    """The best packs for known demand. A product's last pack may be partly spare, and save less."""
    full, rest = np.divmod(missing, pack)
    disposal = products.disposal_cost.astype(float)
    sold = np.stack([pack, rest])
    saving = sold * (products.shortage_penalty + disposal) - pack * (
        products.in_season_cost + disposal
    )
    claims = np.stack([full, (rest > 0) & (saving[1] > 0)])
    return factories.share(claims, np.maximum(saving, -1), factories.capacity)
