"""In-season orders in whole units, while demand is still uncertain.

Each further unit of a product saves less than the one before. So the best units are those that
save more than a price of capacity, which bisection finds. A knapsack settles the last few.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxorder.checks import on_host
from jaxorder.compiled import compiled
from jaxorder.demand.base import Law
from jaxorder.padding import filled_up
from jaxorder.problem.products import Products
from jaxorder.solvers.reorders.knapsack import Factories

_NEAR = 8  # units on each side of a product's reorder that the knapsack may change
_HALVINGS = 50
_NOTHING = 1e-9  # a saving this small, as a share of what is at stake, is rounding
_MOST_UNITS = 2**52
_PerProduct = Callable[[np.ndarray], np.ndarray]


def expected_shortage(law: Law, level: np.ndarray) -> np.ndarray:
    """E[(D − level)⁺] in float64, since one unit's worth is a small difference of two of these."""
    index = filled_up(len(level))
    law = on_host(law).take(index)
    with jax.enable_x64(True):
        return np.asarray(_shortage(law, np.asarray(level, float)[index]))[: len(level)]


def hedged_packs(
    products: Products, law: Law, stock: np.ndarray, pack: np.ndarray, factories: Factories
) -> np.ndarray:
    """The whole packs that fit each capacity at the least expected cost."""
    none, (limits, factory, use) = np.zeros(len(stock)), factories
    disposal = products.disposal_cost.astype(float)
    stake = products.shortage_penalty + disposal

    def saving(units: np.ndarray) -> np.ndarray:
        """What one more pack saves once `units` packs are ordered, or −1 if it saves nothing."""
        before, after = (expected_shortage(law, stock + (units + step) * pack) for step in (0, 1))
        net = stake * (before - after - _NOTHING) - pack * (disposal + products.in_season_cost)
        return np.where(net > 0, net, -1)

    # Find the most packs that pay with free capacity, then bisect each factory's price.
    most = none
    while (pays := (saving(most) > 0) & (most < _MOST_UNITS)).any():
        most = np.where(pays, 2 * most + 1, most)
    most = _units_above(saving, none, none, most)
    least = np.where(use > 0, 0, most)
    low = np.zeros(len(limits))
    high = low + np.max(saving(none) / np.where(use > 0, use, np.inf), initial=0)
    for _ in range(_HALVINGS):
        price = (low + high) / 2
        units = _units_above(saving, use * price[factory], least, most)
        fits = factories.used(units) <= limits
        low, high = np.where(fits, low, price), np.where(fits, price, high)
        least, most = np.where(fits[factory], units, least), np.where(fits[factory], most, units)

    # The units from `least` to `most` all save the same, so they make one claim.
    starts = [*(least - n - 1 for n in range(_NEAR)), least, *(most + n for n in range(_NEAR))]
    savings = np.array([saving(start) for start in starts])
    claims = (np.array(starts) >= 0) * 1.0
    claims[_NEAR] = most - least
    units = least - claims[:_NEAR].sum(axis=0)
    return units + factories.share(claims, savings, limits - factories.used(units))


def _units_above(
    saving: _PerProduct, price: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """How many units, from `least` to `most`, each save more than `price`."""
    while (unsettled := least < most).any():
        middle = least + (most - least) // 2
        pays = unsettled & (saving(middle) > price)
        least, most = np.where(pays, middle + 1, least), np.where(pays, most, middle)
    return least


@compiled
def _shortage(law: Law, level: jax.Array) -> jax.Array:
    def widen(leaf: jax.Array) -> jax.Array:
        return leaf.astype(level.dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    return jax.tree.map(widen, law).expected_shortage(level)
