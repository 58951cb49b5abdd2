"""The example on an early signal, against the newsvendor's closed form."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

EXAMPLE = Path(__file__).parents[1] / "examples" / "early_signal.py"


def newsvendor_profit(parkas, order):
    score = (order - parkas["mean"]) / parkas["sd"]
    leftover = parkas["sd"] * (norm.pdf(score) + score * norm.cdf(score))
    price = parkas["price"]
    return order @ (price - parkas["cost"]) - leftover @ (price - parkas["salvage"])


def test_without_capacity_every_plan_earns_a_newsvendors_profit():
    example = runpy.run_path(str(EXAMPLE))
    # An information of 1 compiles in half the time.
    parkas, row = example["PARKAS"], example["compare"](0, share=1)
    best = norm.ppf(0.75, parkas["mean"], parkas["sd"])  # 24% is gained on a sale, or 8% lost
    most = newsvendor_profit(parkas, best)
    assert (row.first_order, row.profit) == pytest.approx((best.sum(), most), rel=1e-3)
    for minimum, loss in ((10_000, row.usual_loss), (row.best_minimum, row.least_loss)):
        order = example["first_order"](np.inf, minimum, share=1)
        assert order.sum() == pytest.approx(minimum, rel=1e-4)
        assert loss == pytest.approx(most - newsvendor_profit(parkas, order), rel=0.02)
    for step in (-500, 500):
        order = example["first_order"](np.inf, row.best_minimum + step, share=1)
        assert most - newsvendor_profit(parkas, order) > row.least_loss
