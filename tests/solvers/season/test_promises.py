"""Promises in a season, against `solve` where one review makes them the same problem."""

import numpy as np
import pytest
from scipy import stats

import jaxorder as jo
from benchmarks.problems import assortment
from tests.solvers.season.oracles import exact_cost, gamma_poisson

ITEMS = assortment(4)
LAW = jo.Correlated(jo.LogNormal(ITEMS.mean, ITEMS.sd), 0.3)


@pytest.mark.slow
def test_one_review_keeps_what_solve_keeps():
    spend, group = ITEMS.c * ITEMS.mean, np.array([0, 0, 1, 1])
    fixed = np.array([np.nan, np.nan, np.nan, 40])
    products = jo.Products(*ITEMS[:4], service_level=[0, 0.9, 0, 0], fixed_order=fixed, group=group)
    budgets = [0.7 * spend[0] + 1.6 * spend[1], 2 * spend[2:].sum()]
    keywords = {"group_budget": budgets, "capacity_cost": 4.0, "budget": 1e7}
    plan = jo.solve(products, LAW, np.inf, information=0.7, **keywords)
    process, calendar = jo.Revisions(LAW, [0.7]), jo.Calendar(1, [1])
    season = jo.solve_season(products, process, np.inf, calendar, **keywords)
    assert plan.group_budget_price[0] > 0.01
    assert abs(season.objective - plan.objective) < 3 * season.cost_error + 6e-4 * plan.objective
    assert season.objective == pytest.approx(float(season.expected_cost + 4 * season.capacity[0]))
    assert season.capacity[0] == pytest.approx(float(plan.capacity), rel=0.05)
    np.testing.assert_allclose((season.order - plan.order) / ITEMS.sd, 0, atol=0.07)
    assert season.order[3] == 40 and season.order[1] >= plan.order[1]
    assert np.all(np.bincount(group, ITEMS.c * season.order) <= budgets)
    assert 0.9 * plan.objective < season.lower_bound <= plan.objective


@pytest.mark.slow
def test_whole_units_against_a_dynamic_program():
    costs, curve, calendar = (10, 11, 30, -3), [0.1, 0.2, 0.25, 0.2, 0.15, 0.1], jo.Calendar(6, [3])
    process, law = jo.GammaPoisson(30, 15, curve), gamma_poisson(30, 15, curve)
    season = jo.solve_season(jo.Products(*costs), process, 40, calendar, capacity_cost=1.5)
    best = min(exact_cost(costs, law, 6, [3], k, 0, True, 130) + 1.5 * k for k in range(10, 26, 2))
    assert season.lower_bound <= best == pytest.approx(float(season.objective), rel=0.004)
    assert season.capacity[0] % 1 == 0 and season.loose
    assert season.reorder([30, 60, 70], 0) == season.capacity[0]

    served = jo.Products(*costs, service_level=0.9)
    season = jo.solve_season(served, process, 40, calendar, capacity_cost=1.5)
    assert season.order == stats.nbinom(30**2 / (15**2 - 30), 30 / 15**2).ppf(0.9)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"total_budget": 100}, "^total_budget.*conflicts with the service_level"),
        ({"total_budget": [1, 2]}, "total_budget has shape"),
        ({"total_budget": 1e5, "min_total": 1e6}, "min_total.*within the total_budget"),
        ({"maximum_reorder": -1}, "maximum_reorder.*not a number of 0 or more"),
        ({"capacity_cost": [1, 2]}, "capacity_cost has shape"),
        ({"budget": 100}, "budget.*conflicts with the service_level"),
    ],
)
def test_what_is_not_offered_is_refused(keywords, message):
    products = jo.Products(*ITEMS[:4], service_level=0.9)
    with pytest.raises(ValueError, match=message):
        jo.solve_season(products, jo.Revisions(LAW, [0.7]), 10, jo.Calendar(1, [1]), **keywords)
