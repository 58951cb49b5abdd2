"""`solve_season` against exact dynamic programs, a scenario tree, and `solve`."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import stats

import jaxorder as jo
from benchmarks.problems import assortment
from tests.solvers.season.oracles import beta_binomial, exact_cost, gamma_poisson, tree_lp

COSTS, CURVE = (10, 11, 30, -3), [0.1, 0.2, 0.25, 0.2, 0.15, 0.1]


def assert_near(season, best, within):
    assert season.expected_cost == pytest.approx(best, rel=within)
    assert season.lower_bound <= best
    assert season.cost_error < within * best / 3
    assert season.capacity_price.max() > 0.5, "the capacity must bind"


@pytest.mark.parametrize(("lead", "within"), [(0, 0.003), (2, 0.01)])
def test_gamma_poisson_with_lost_sales(lead, within):
    process, calendar = jo.GammaPoisson(30, 15, CURVE), jo.Calendar(6, [1, 3], lead)
    season = jo.solve_season(jo.Products(*COSTS), process, 6, calendar)
    best = exact_cost(COSTS, gamma_poisson(30, 15, CURVE), 6, [1, 3], 6, lead, True, 130)
    assert_near(season, best, within)
    assert season.loose == bool(lead)
    assert lead or season.lower_bound == pytest.approx(best, 2e-4)

    def reorder(sold_out):
        return sum(season.reorder([3], stock, sold_out=[sold_out]) for stock in range(30))

    assert reorder(True) > reorder(False)


@pytest.mark.slow
def test_beta_binomial_with_waiting_demand():
    customers, calendar = [10, 20, 20], jo.Calendar(3, [1, 2], lost_sales=False)
    season = jo.solve_season(jo.Products(*COSTS), jo.BetaBinomial(2, 3, customers), 4, calendar)
    best = exact_cost(COSTS, beta_binomial(2, 3, customers), 3, [1, 2], 4, 0, False, 50)
    assert_near(season, best, 0.003)
    assert season.lower_bound == pytest.approx(best, rel=2e-4)


def test_one_review_is_the_papers_model():
    items = assortment(4)
    products, law = jo.Products(*items[:4]), jo.Correlated(jo.LogNormal(items.mean, items.sd), 0.3)
    for share in (0.7, 0.3):
        season = jo.solve_season(
            products, jo.Revisions(law, [share]), items.capacity, jo.Calendar(1, [1])
        )
        plan = jo.solve(products, law, items.capacity, information=share)
        error = season.cost_error + 2e-4 * plan.expected_cost  # the second is the plan's own
        assert abs(season.expected_cost - plan.expected_cost) < 3 * error
        np.testing.assert_allclose((season.order - plan.order) / items.sd, 0, atol=0.05)
        assert season.lower_bound <= plan.expected_cost


@pytest.mark.slow
def test_forty_products_are_proved_and_gain_by_holding_back():
    items = assortment(40)
    process = jo.Revisions(jo.LogNormal(items.mean, items.sd), [0.3, 0.6, 0.85])
    calendar, products = jo.Calendar(3, [1, 2, 3]), jo.Products(*items[:4])
    season = jo.solve_season(products, process, 0.6 * items.capacity, calendar)
    assert 0 < season.gap <= 0.01 and not season.loose
    policy = season._policy
    myopic = replace(policy.rule, weights=jax.tree.map(np.zeros_like, policy.rule.weights))
    drawn = process.draw(jax.random.key(1), 4096, 40)
    paths = np.concatenate([drawn.seen, drawn.demand[-1:]]).swapaxes(0, 1)
    loss = replace(season, _policy=replace(policy, rule=myopic)).play(paths).cost
    loss -= season.play(paths).cost
    assert loss.mean() > 5 * stats.sem(loss)


@pytest.mark.slow
def test_two_products_against_a_scenario_tree():
    costs = np.array([[10.0, 8], [10.5, 9], [30, 20], [-2, -1]])
    mean, sd, shares = np.array([100.0, 80]), np.array([40.0, 25]), [0.5, 1]
    process = jo.Revisions(jo.LogNormal(mean, sd), shares)
    season = jo.solve_season(jo.Products(*costs), process, 25, jo.Calendar(2, [1, 2]))
    assert_near(season, tree_lp(costs, mean, sd, shares, 25, [9, 9, 1])(), 0.005)
