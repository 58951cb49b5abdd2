"""Whole reorders, against every choice."""

import itertools

import numpy as np
import pytest
from scipy.stats import poisson

import jaxorder as jo

CHOICES = np.array(list(itertools.product(range(13), repeat=3)))


@pytest.mark.parametrize("uncertain", [False, True])
@pytest.mark.parametrize("seed", range(30))
def test_the_best_whole_packs(seed, uncertain):
    rng = np.random.default_rng(seed)
    late, lost, disposal = rng.integers(3, 12, 3), rng.integers(5, 30, 3), rng.integers(-2, 3, 3)
    pack, use = np.where(rng.random((2, 1)) < 0.5, 1, rng.integers(1, 4, (2, 3)))
    mean, capacity = rng.uniform(0, 6, 3), rng.uniform(0, 12)
    demand = np.arange(40)[:, None] if uncertain else mean[None]
    chance = poisson.pmf(demand, mean) if uncertain else 1

    def cost(units):
        left = 1 + units[..., None, :] - demand
        return units @ late + (chance * np.maximum(left * disposal, -left * lost)).sum((-1, -2))

    products = jo.Products(10, late, lost, disposal, capacity_use=use)
    units = jo.whole_reorders(
        products, jo.Poisson(mean) if uncertain else mean, capacity, 1, pack_size=pack
    )
    allowed = CHOICES[(CHOICES @ use <= capacity) & ~(CHOICES % pack).any(axis=1)]
    assert units.tolist() in allowed.tolist()
    assert cost(units) == pytest.approx(cost(allowed).min())


def test_large_counts_fit_the_capacity_to_the_unit():
    products = jo.Products(1, [1, 1, np.inf], [5, 9, 20])
    units = jo.whole_reorders(products, np.full(3, 30_000_001.0), 50_000_003, 0)
    assert units.tolist() == [20_000_002, 30_000_001, 0]


@pytest.mark.parametrize(
    ("demand", "pack", "cause"),
    [
        ([1, np.nan], 1, "demand, product 1"),
        (3, 0.5, "pack_size"),
        (jo.Scenarios([[1]]), 1, "one season"),
    ],
)
def test_bad_input(demand, pack, cause):
    with pytest.raises(ValueError, match=cause):
        jo.whole_reorders(jo.Products(1, 2, 3), demand, 5, 0, pack_size=pack)
