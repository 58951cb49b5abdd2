import itertools
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import jaxorder as jo
from jaxorder.checks import on_host
from jaxorder.cli.reorders import whole_reorders
from tests.oracles import play

ALLOCATE = ("allocate", "products.csv", "--plan", "my-plan.csv", "--demand", "demand.csv")


@pytest.mark.parametrize("capacity", [0, 250, 250.9, np.inf])
def test_reorders_against_numpy(command, season, capacity):
    assert command(*ALLOCATE, "--capacity", capacity, "--output", "out.json")[0] == 0
    written = json.loads(Path("out.json").read_text())
    rows = pl.DataFrame(written["products"])
    order, demand = (pl.read_csv(name)[:, 1].to_numpy() for name in ("my-plan.csv", "demand.csv"))
    case = season("forecast.csv")._replace(demand=demand[None], capacity=np.floor(capacity))
    cost, *units = (each[0] for each in play(case, order))
    np.testing.assert_array_equal(rows["reorder", "leftover", "shortage"].to_numpy().T, units)
    assert written["summary"]["profit"] == pytest.approx(case.p @ demand - cost)


@pytest.mark.parametrize("seed", range(30))
def test_fractional_shortages_get_the_best_whole_units(seed):
    rng = np.random.default_rng(seed)
    late, lost = rng.integers(3, 12, 3), rng.integers(5, 30, 3)
    disposal, missing, capacity = rng.integers(-3, 3, 3), rng.uniform(0, 3, 3), rng.uniform(0, 8)

    def cost(units):
        left = units - missing
        return units @ late + np.maximum(left, 0) @ disposal + np.maximum(-left, 0) @ lost

    units = whole_reorders(on_host(jo.Products(10, late, lost, disposal)), missing, capacity)
    choices = np.array(list(itertools.product(range(4), repeat=3)))
    assert units.sum() <= capacity
    assert cost(units) == pytest.approx(cost(choices[choices.sum(axis=1) <= capacity]).min())


def test_large_counts_fit_the_capacity_to_the_unit():
    products = on_host(jo.Products(1, [1, 1, np.inf], [5, 9, 20]))
    units = whole_reorders(products, np.full(3, 30_000_001.0), 50_000_003)
    assert units.tolist() == [20_000_002, 30_000_001, 0]


@pytest.mark.parametrize("output", ["my-plan.csv", "demand.csv"])
def test_no_input_is_replaced(command, season, output):
    status, _, err = command(*ALLOCATE, "--capacity", 1, "--output", output)
    assert status == 2
    assert "also an input" in err
