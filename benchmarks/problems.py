"""Seeded problems that every solver shares, and the float64 price of an answer. NumPy only."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tests.oracles import Case, true_cost

CORRELATION = 0.3
ACCURACY = 1e-5


class Assortment(NamedTuple):
    c: np.ndarray
    late: np.ndarray
    p: np.ndarray
    h: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    @property
    def capacity(self) -> float:
        return float(0.15 * self.mean.sum())


def assortment(count: int) -> Assortment:
    """Products in random order. Every number is exact in float32, so all solvers see the same."""
    rng = np.random.default_rng(0)
    price = rng.uniform(20, 200, count)
    cost = price * rng.uniform(0.3, 0.6, count)
    late, salvage = cost * rng.uniform(1.05, 1.3, count), cost * rng.uniform(0.2, 0.7, count)
    mean = np.exp(rng.uniform(np.log(50), np.log(5000), count))
    columns = cost, late, price, -salvage, mean, mean * rng.uniform(0.15, 0.5, count)
    return Assortment(*(each.astype(np.float32).astype(float) for each in columns))


def scenario_case(count: int, scenarios: int) -> Case:
    """An assortment with plain random draws of correlated lognormal demand."""
    items, rng = assortment(count), np.random.default_rng(1)
    log_sd = np.sqrt(np.log1p((items.sd / items.mean) ** 2)).astype(np.float32)
    # In place, so that making the problem does not set the peak of memory.
    demand = rng.standard_normal((scenarios, count), np.float32)
    demand *= (1 - CORRELATION) ** 0.5
    demand += CORRELATION**0.5 * rng.standard_normal((scenarios, 1), np.float32)
    demand -= log_sd / 2
    demand *= log_sd
    np.exp(demand, out=demand)
    demand *= items.mean.astype(np.float32)
    return Case(*items[:4], np.zeros(count), demand, np.ones(scenarios), items.capacity)


def retail_case(folder: Path) -> Case:
    """Each week of sales as one scenario, with a capacity of 20,000."""
    products, weeks = (
        np.loadtxt(folder / f"retail_{name}.csv", str, delimiter=",")
        for name in ("products", "weeks")
    )
    column = dict(zip(products[0], products[1:].T, strict=True))
    if not np.array_equal(column["sku"], weeks[0, 1:]):
        raise ValueError("The two retail files must list the same products in the same order.")
    names = "off_season_cost", "in_season_cost", "price", "salvage"
    c, late, p, salvage = (column[name].astype(float) for name in names)
    demand = weeks[1:, 1:].astype(np.float32)
    return Case(c, late, p, -salvage, np.zeros(len(c)), demand, np.ones(len(demand)), 20_000.0)


def price(case: Case, order: np.ndarray) -> float:
    """The mean cost of an order over equally likely scenarios, a slice of them at a time."""
    order = np.maximum(np.asarray(order, float), 0)
    slices = np.array_split(case.demand, 1 + case.demand.size // 2**23)
    parts = (case._replace(demand=rows, weights=np.ones(len(rows))) for rows in slices)
    return float(
        sum(true_cost(part, order) * len(part.demand) for part in parts) / len(case.demand)
    )


def price_each(items: Assortment, capacity: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Each product's expected cost under normal demand and a capacity of its own."""
    c, late, p, h, mean, sd = items

    def beyond(level: np.ndarray) -> np.ndarray:
        score = (level - mean) / sd
        return sd * (np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) - score * ndtr(-score))

    order = np.asarray(order, float)
    reordering = (late + h) * beyond(order) + (p - late) * beyond(order + capacity)
    return c * order + h * (order - mean) + reordering
