"""Worked examples from textbooks, in this project's terms."""

import numpy as np
import pytest

import jaxorder as jo

SNYDER = "Snyder and Shen, Fundamentals of Supply Chain Theory"
CACHON = "Cachon and Terwiesch, Matching Supply with Demand (via NewsvendorModel.jl)"
HANDS_ON = "Hands-On Mathematical Optimization with Python"

# Costs are (c, c̄, p, h, price). Each order comes with its published precision.
CASES = {
    f"{SNYDER}, Example 4.2 (via stockpyl)": (
        (0.3, 0.3, 1, -0.12, 1), ("Normal", 50, 8), 0,
        (56.60395592743389, 0.006), {"expected_profit": 33.002394806823354},
    ),
    f"{SNYDER}, Example 4.7 (via stockpyl)": (
        (0, 0, 4, 1, None), ("Poisson", 6), 0,
        (8, 0.001), {"expected_cost": 3.570106945770946},
    ),
    f"{SNYDER}, Problem 4.8(b) (via stockpyl)": (
        (0, 0, 0.1765, 1, None), ("LogNormal", 421.997757483, 129.501949397), 0,
        (295.6266448071368, 0.001), {"expected_cost": 29.44254358213529},
    ),
    f"{CACHON}, O'Neill Hammer 3/2": (
        (110, 110, 190, -90, 190), ("Normal", 3192, 1181), 0,
        (4186, 0.5), {"expected_profit": 222296.5},
    ),
    f"{CACHON}, O'Neill with a second order": (
        (110, 132, 190, -90, 190), ("Normal", 3192, 1181), np.inf,
        (3263, 0.5), {"expected_profit": 235606.9},
    ),
    f"{HANDS_ON}, 9.2, pop-up shop": (
        (12, 12, 40, -2, 40), ("Scenarios", [[200], [400], [650]], [0.3, 0.6, 0.1]), 0,
        (400, 0.006), {"expected_profit": 8920.0},
    ),
    f"{HANDS_ON}, 9.3, seafood": (
        (10, 10, 25, 3, 25), ("Uniform", 25, 175), 0,
        (105.36, 0.006), {},
    ),
}  # fmt: skip


@pytest.mark.parametrize("source", CASES)
def test_solve_each_gives_the_published_answer(source):
    (*costs, price), (law, *parameters), capacity, (order, within), totals = CASES[source]
    plan = jo.solve_each(jo.Products(*costs, price=price), getattr(jo, law)(*parameters), capacity)
    assert plan.converged
    assert plan.order.item() == pytest.approx(order, abs=within)
    for field, value in totals.items():
        assert getattr(plan, field).item() == pytest.approx(value, rel=1e-5)
