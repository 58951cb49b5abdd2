"""Products with a capacity each, by SciPy's `find_root` and by stockpyl."""

from functools import partial

import numpy as np
from scipy.optimize import elementwise
from scipy.special import ndtr, ndtri

from benchmarks.peers.search import fastest
from benchmarks.problems import ACCURACY, Assortment, assortment, price_each
from benchmarks.timing import Result, timed

CACHED = 2**15


def root_orders(items: Assortment, capacity: np.ndarray, tolerance: float) -> np.ndarray:
    """Roots of the cost's slope in standard scores, from the tightest simple bracket."""
    c, late, p, h, mean, sd = items

    def slope(score: np.ndarray, reach: np.ndarray, weight: np.ndarray, ratio: np.ndarray):  # noqa: ANN202
        return weight * ndtr(score) + (1 - weight) * ndtr(score + reach) - ratio

    def roots(part: slice) -> np.ndarray:
        top = ndtri(ratio[part])
        return elementwise.find_root(
            slope,
            (top - reach[part] - 1e-9, top + 1e-9),
            args=(reach[part], weight[part], ratio[part]),
            tolerances={"fatol": tolerance},
        ).x

    reach, weight, ratio = capacity / sd, (late + h) / (p + h), (p - c) / (p + h)
    scores = np.concatenate([roots(slice(at, at + CACHED)) for at in range(0, len(c), CACHED)])
    return np.maximum(mean + sd * scores, 0)


def least_costs(items: Assortment, capacity: np.ndarray) -> np.ndarray:
    return price_each(items, capacity, root_orders(items, capacity, 1e-12))


def worst_excess(items: Assortment, capacity: np.ndarray, order: np.ndarray) -> float:
    return float(np.max(price_each(items, capacity, order) / least_costs(items, capacity)) - 1)


def find_root(count: int, share: float, limit: float) -> Result:
    items = assortment(count)
    capacity = share * items.mean
    least = least_costs(items, capacity)

    def excess(order: np.ndarray) -> float:
        return float(np.max(price_each(items, capacity, order) / least) - 1)

    ladder = (
        (f"tolerance {tolerance:g}", partial(root_orders, items, capacity, tolerance))
        for tolerance in (3e-3, 1e-3, 3e-4, 1e-4, 1e-6)
    )
    result, order = fastest([ladder], lambda order: excess(order) <= ACCURACY, limit)
    return result._replace(excess=excess(order))


def stockpyl(count: int) -> Result:
    """It has no second order, so this is the problem with no capacity."""
    from stockpyl.newsvendor import newsvendor_normal

    items = c, _, p, h, mean, sd = assortment(count)
    rows = np.column_stack([c + h, p - c, mean, sd]).tolist()
    result, order = timed(lambda: [newsvendor_normal(*row)[0] for row in rows])
    return result._replace(excess=worst_excess(items, np.zeros(count), np.maximum(order, 0)))
