import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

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


@pytest.mark.parametrize("output", ["my-plan.csv", "demand.csv"])
def test_no_input_is_replaced(command, season, output):
    status, _, err = command(*ALLOCATE, "--capacity", 1, "--output", output)
    assert status == 2
    assert "also an input" in err
