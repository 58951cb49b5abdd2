"""The example on minimum orders, against trying every choice of parkas."""

import runpy
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

EXAMPLE = Path(__file__).parents[1] / "examples" / "minimum_orders.py"


def overstock_cost(parkas, order):
    """With unlimited reorders at the same cost, only leftovers are lost."""
    score = (order - parkas["mean"]) / parkas["sd"]
    leftover = parkas["sd"] * (norm.pdf(score) + score * norm.cdf(score))
    return leftover @ (parkas["cost"] - parkas["salvage"])


def least_overstock_cost(parkas, minimum):
    chosen = np.array(list(product([0, 1], repeat=10)))[1:]
    low, high = np.zeros((len(chosen), 1)), np.full((len(chosen), 1), 20.0)
    for _ in range(50):
        price = (low + high) / 2
        share = np.minimum(price / (parkas["cost"] - parkas["salvage"]), 1 - 1e-16)
        order = chosen * np.maximum(norm.ppf(share, parkas["mean"], parkas["sd"]), minimum)
        enough = order.sum(axis=1, keepdims=True) >= 10_000
        low, high = np.where(enough, low, price), np.where(enough, price, high)
    return overstock_cost(parkas, order[order.sum(axis=1) > 9999.9]).min()


def test_the_plans_and_the_printed_loss_are_right(capsys):
    example, best = runpy.run_path(str(EXAMPLE)), {}
    parkas = example["PARKAS"]
    for minimum in (600, 1200):
        order = np.asarray(example["plan_for"](minimum, np.inf).order, float)
        assert order.sum() >= 10_000 and np.all((order == 0) | (order >= minimum))
        best[minimum] = least_overstock_cost(parkas, minimum)
        assert overstock_cost(parkas, order) == pytest.approx(best[minimum], rel=5e-3)
    example["compare"](np.inf)
    loss = capsys.readouterr().out.split("costs $")[1].split(".")[0].replace(",", "")
    assert float(loss) == pytest.approx(best[1200] - best[600], rel=0.03)
