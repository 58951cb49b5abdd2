"""Plans from laws at default settings, against SciPy on 65,536 scenarios of its own."""

import numpy as np
import pytest
from scipy.stats import norm

import jaxorder as jo
from tests.oracles import smooth_optimum, sobol_normal_demand

# The Sport Obermeyer parkas (Hammond and Raman, Harvard Business School case 9-695-022).
PRICE = np.array([110.0, 99, 80, 90, 123, 173, 133, 73, 93, 148])
MEAN = np.array([1017.0, 1042, 1358, 2525, 1100, 2150, 1113, 4017, 3296, 2383])
SD = np.array([388.0, 646, 496, 680, 762, 807, 1048, 1113, 2094, 1394])
COST, SALVAGE = 0.76 * PRICE, 0.68 * PRICE


def plan_parkas(capacity, **options):
    parkas = jo.Products.from_prices(PRICE, COST, salvage=SALVAGE)
    return jo.solve(parkas, jo.Normal(MEAN, SD), capacity, **options)


def test_hundred_correlated_products():
    rng = np.random.default_rng(0)
    c, mean = rng.uniform(5, 50, 100), rng.uniform(100, 2000, 100)
    late, p, h = (c * rng.uniform(*ends, 100) for ends in ((1.05, 1.3), (1.5, 3), (-0.7, -0.2)))
    sd = mean * rng.uniform(0.15, 0.4, 100)
    capacity = 0.4 * sd.sum()
    plan = jo.solve(jo.Products(c, late, p, h), jo.Correlated(jo.Normal(mean, sd), 0.4), capacity)
    best = smooth_optimum(c, late, p, h, sobol_normal_demand(mean, sd, 0.4, 65_536), capacity)
    assert plan.converged
    assert np.sqrt(np.mean(((plan.order - best) / sd) ** 2)) <= 0.008


def test_every_parka_is_close_to_its_best_order():
    demand = sobol_normal_demand(MEAN, SD, 0, 65_536)
    best = smooth_optimum(COST, COST, PRICE, -SALVAGE, demand, 5000)
    assert np.max(np.abs(plan_parkas(5000).order - best) / SD) <= 0.03


def test_parka_totals():
    plan = plan_parkas(5000)
    assert plan.converged
    assert float(plan.order.sum()) == pytest.approx(19_430, rel=2e-3)
    assert float(plan.expected_profit) == pytest.approx(478_300, rel=1e-3)


def test_parkas_without_capacity_are_newsvendors():
    plan, score = plan_parkas(0), norm.ppf(0.24 / 0.32)
    profit = (PRICE - COST) @ MEAN - (PRICE - SALVAGE) @ SD * norm.pdf(score)
    np.testing.assert_allclose((plan.order - MEAN) / SD, score, atol=0.008)
    assert float(plan.expected_profit) == pytest.approx(profit, rel=1e-3)


def test_runs_repeat_unless_the_key_changes():
    order = plan_parkas(5000).order
    np.testing.assert_array_equal(plan_parkas(5000).order, order)
    assert (plan_parkas(5000, key=1).order != order).any()


def test_expected_cost_is_the_function_that_was_minimised():
    plan, parkas = plan_parkas(5000), jo.Products.from_prices(PRICE, COST, salvage=SALVAGE)
    cost = jo.expected_cost(parkas, jo.Normal(MEAN, SD), 5000, plan.order)
    assert float(cost) == pytest.approx(float(plan.expected_cost), rel=1e-6)
