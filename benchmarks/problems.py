"""Seeded problems that every benchmark shares."""

import numpy as np

import jaxorder as jo
from tests.oracles import Case

CORRELATION = 0.3


def assortment(count: int, seed: int = 0) -> tuple[jo.Products, np.ndarray, np.ndarray, float]:
    """Products in random order, their demands' means and sds, and a capacity of 15% of demand."""
    rng = np.random.default_rng(seed)
    price = rng.uniform(20, 200, count)
    cost = price * rng.uniform(0.3, 0.6, count)
    products = jo.Products.from_prices(
        price,
        cost,
        in_season_cost=cost * rng.uniform(1.05, 1.3, count),
        salvage=cost * rng.uniform(0.2, 0.7, count),
    )
    mean = np.exp(rng.uniform(np.log(50), np.log(5000), count))
    return products, mean, mean * rng.uniform(0.15, 0.5, count), 0.15 * mean.sum()


def scenario_case(count: int, scenarios: int, seed: int = 0) -> Case:
    """An assortment with plain random draws of correlated lognormal demand."""
    products, mean, sd, capacity = assortment(count, seed)
    rng = np.random.default_rng(seed + 1)
    score = (1 - CORRELATION) ** 0.5 * rng.standard_normal((scenarios, count), np.float32)
    score += CORRELATION**0.5 * rng.standard_normal((scenarios, 1), np.float32)
    log_sd = np.sqrt(np.log1p((sd / mean) ** 2)).astype(np.float32)
    demand = mean.astype(np.float32) * np.exp(log_sd * (score - log_sd / 2))
    fields = ("off_season_cost", "in_season_cost", "shortage_cost", "disposal_cost")
    costs = [np.asarray(getattr(products, field), float) for field in fields]
    return Case(*costs, np.zeros(count), demand, np.ones(scenarios), capacity)
