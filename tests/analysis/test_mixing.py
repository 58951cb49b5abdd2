"""Sweeps whose points are mixes of a few solved ones, against HiGHS and against `solve`."""

from collections import Counter

import numpy as np
import pytest

import jaxorder as jo
from benchmarks.problems import assortment
from jaxorder.analysis.sweeps import anchors
from jaxorder.analysis.sweeps.geometry import cheapest_mixes, lines
from tests.swept import awkward_sweep, sweep_faults

ITEMS = assortment(12)
DEMAND = jo.Correlated(jo.LogNormal(ITEMS.mean, ITEMS.sd), 0.3)
STEPS = np.linspace(0, 2, 40)


@pytest.mark.parametrize(
    "seeds", [(0, 1, 2, 3), pytest.param(range(4, 12), marks=pytest.mark.slow)]
)
def test_awkward_sweeps_have_no_false_bound(seeds):
    found = sum((sweep_faults(*awkward_sweep(s, [(12, 40)]), every=4) for s in seeds), Counter())
    assert list(found) == ["mixed"] and found["mixed"] > 5 * len(seeds)


@pytest.fixture
def solved(monkeypatch):
    """How many points each round has solved."""
    counts, solve = [], anchors.solve_points

    def counting(common, points, progress):
        counts.append(len(points.alphas))
        return solve(common, points, progress)

    monkeypatch.setattr(anchors, "solve_points", counting)
    return counts


def assert_like_solve(products, capacities, alphas, **keywords):
    plans = jo.sweep(products, DEMAND, capacities, alphas, scenarios=1024, **keywords)
    assert plans.converged.all() and 0 < plans.gap.min() <= plans.gap.max() <= 1e-5
    for row, column in np.random.default_rng(0).integers(plans.gap.shape, size=(12, 2)):
        demand, at = DEMAND.spread(alphas[column]), (row, column)
        alone = jo.solve(products, demand, capacities[row], scenarios=1024, **keywords)
        assert plans.lower_bound[at] <= alone.expected_cost
        np.testing.assert_allclose(plans.expected_cost[at], alone.expected_cost, rtol=1e-5)
        np.testing.assert_allclose(plans.capacity[at], capacities[row], rtol=1e-6)
        np.testing.assert_allclose(plans.capacity_price[at], alone.capacity_price, 0.04, 0.03)
        scale = np.maximum(demand.sd, 0.005 * demand.mean)  # since an alpha of 0 leaves no sd
        assert (abs(plans.order[at] - alone.order) <= 0.08 * scale).all()


@pytest.mark.parametrize("platform", ["cpu", pytest.param("gpu", marks=pytest.mark.slow)])
def test_a_plain_sweep_solves_few_of_its_points(solved, platform):
    with jo.tuned_for(platform):
        assert_like_solve(jo.Products(*ITEMS[:4]), ITEMS.capacity * STEPS, STEPS / 2)
    assert sum(solved) < 1600 / 6


def test_an_alpha_for_each_product_with_stock_on_hand(solved):
    products = jo.Products(*ITEMS[:4], on_hand=ITEMS.mean * np.linspace(0, 1.1, 12))
    assert_like_solve(products, ITEMS.capacity * STEPS, np.outer(STEPS, np.linspace(0.1, 0.6, 12)))
    assert sum(solved) < 1600 / 2


@pytest.mark.slow
def test_factories_and_a_budget(solved):
    products = jo.Products(*ITEMS[:4], factory=np.arange(12) % 2)
    capacities = ITEMS.capacity * np.outer(STEPS, [0.7, 0.3])
    assert_like_solve(products, capacities, STEPS / 2, budget=0.98 * ITEMS.c @ ITEMS.mean)
    assert sum(solved) < 0.6 * 1600


@pytest.mark.slow
def test_an_early_signal(solved):
    products = jo.Products(*ITEMS[:4])
    assert_like_solve(products, ITEMS.capacity * STEPS[::2], STEPS[::2] / 2, information=0.7)
    assert sum(solved) < 400 / 2


@pytest.mark.slow
def test_the_factor_method_keeps_its_allowance(solved):
    products, grid = jo.Products(*ITEMS[:4]), (ITEMS.capacity * STEPS[::2], STEPS[::2] / 2)
    plans = jo.sweep(products, DEMAND, *grid, method="factors")
    assert plans.converged.all() and sum(solved) < 400 / 2
    for at in [(3, 7), (11, 12), (15, 5), (6, 16)]:
        alone = jo.solve(products, DEMAND.spread(grid[1][at[1]]), grid[0][at[0]], method="factors")
        np.testing.assert_allclose(plans.lower_bound[at], alone.lower_bound, rtol=2e-5)
        np.testing.assert_allclose(plans.gap[at], alone.gap, rtol=0.1, atol=2e-5)
        assert plans.loose[at] == alone.loose


def test_bounds_hold_where_nothing_is_ordered_early_and_large_terms_cancel():
    products = jo.Products(ITEMS.c, 0.9 * ITEMS.c, ITEMS.p, ITEMS.h)
    capacities, alphas = 3 * ITEMS.mean.sum() * np.linspace(0, 1, 12), np.linspace(0, 1.5, 8)
    plans = jo.sweep(products, DEMAND, capacities, alphas, scenarios=1024)
    assert (plans.steps[8:] == 0).any()
    for row, column in np.ndindex(4, 8):
        point = products, DEMAND.spread(alphas[column]), capacities[8 + row]
        cost = jo.expected_cost(*point, plans.order[8 + row, column], scenarios=1024)
        assert plans.lower_bound[8 + row, column] < cost


def test_progress_only_rises():
    done = []
    capacities = np.append(ITEMS.capacity * STEPS[::4], np.inf)
    products = jo.Products(*ITEMS[:4])
    jo.sweep(products, DEMAND, capacities, STEPS[:5], scenarios=1024, progress=done.append)
    assert len(done) > 10 and np.diff(done).min() > -1e-9 and done[-1] == pytest.approx(1)


def test_rows_are_put_on_lines_only_where_they_lie_on_one():
    rows = np.float32([[3, 1], [np.inf, 1], [1, 1], [2, 1], [np.inf, 5], [np.inf, np.inf]])
    assert [line.rows.tolist() for line in lines(rows)] == [[0, 2, 3], [1, 4], [5]]
    assert lines(rows)[0].places.tolist() == [1, 0, 0.5] and lines(rows)[0].zero is None
    assert len(lines(np.float32([[0, 0], [1, 1], [2, 3]]))) == 3
    assert lines(np.float32([[2, 4], [3, 6]]))[0].zero == -2


def test_the_cheapest_mix_is_that_of_a_linear_program():
    from scipy.optimize import linprog

    rng = np.random.default_rng(0)
    corners = np.vstack([np.indices((2, 2)).reshape(2, -1).T, rng.random((30, 2))])
    costs, points = rng.random(34), np.vstack([rng.random((20, 2)), [[0, 0.5], [1, 1]]])
    mixes, rows = cheapest_mixes(corners, costs, points), np.vstack([corners.T, np.ones(34)])
    np.testing.assert_allclose(mixes.of(corners.astype(float)), points, atol=1e-8)
    best = [linprog(costs, A_eq=rows, b_eq=[*point, 1]).fun for point in points]
    np.testing.assert_allclose(mixes.of(costs), best, atol=1e-8)
