"""Worked examples from textbooks, in this project's terms."""

from pathlib import Path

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


def test_the_budget_case_of_zhang_xu_and_hua():
    """Table 2 of Int. J. Prod. Econ. 117(1):136-141 (2009), as transcribed in alloscore2."""
    c, p, h, mean, sd = np.array([
        [4, 8, 19, 17, 23, 15, 10, 10, 40, 20, 10, 7, 4, 12, 33, 21, 11],
        [7, 12, 30, 30, 40, 45, 16, 21, 42, 34, 20, 15, 10, 20, 47, 35, 22],
        [1, 2, 4, 4, 2, 5, 1, 2, 3, 5, 3, 5, 3, 3, 2, 4, 1],
        [102, 73, 123, 95, 62, 129, 69, 83, 120, 89, 115, 91, 52, 76, 66, 147, 104],
        [51, 18.3, 30.8, 23.8, 15.5, 43, 34.5, 41.5, 30, 22.3, 38.3, 30.3,
         17.3, 38, 16.5, 36.8, 34.7],
    ])  # fmt: skip
    published = [0, 0, 0, 0, 0, 106.85, 0, 14.01, 0, 0, 15.65, 42.25, 34.6, 0, 0, 0, 15.13]
    plan = jo.solve(jo.Products(c, c, p, h), jo.Normal(mean, sd), 0, budget=2500, scenarios=2**17)
    assert plan.converged and plan.steps < 40  # though most orders end at their bound
    np.testing.assert_allclose(plan.order, published, atol=0.1)


def test_the_usual_answer_to_sport_obermeyer():
    """Hammond and Raman, Harvard Business School case 9-695-022: 10,000 units at equal prices."""
    table = Path(__file__).parents[1] / "examples" / "obermeyer.csv"
    parkas = np.genfromtxt(table, delimiter=",", names=True)
    mean, sd = parkas["mean"], parkas["sd"]
    products = jo.Products.from_prices(100, 76, salvage=68)
    plan = jo.solve(products, jo.Normal(mean, sd), np.inf, min_total=10_000)
    assert plan.converged and plan.steps < 40
    assert np.max(np.abs(plan.order - (mean - 1.0607 * sd)) / sd) < 0.005
