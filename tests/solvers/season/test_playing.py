"""Every rule at once, played by a separate simulator on the paths that were held out."""

import numpy as np
import pytest
from scipy import stats

import jaxorder as jo
from tests.solvers.season.oracles import simulate

COSTS = np.array([[10.0, 8, 20, 5], [11, 9, 23, 6], [30, 20, 45, 16], [-3, -2, -5, 1]])
USE, FACTORY, LEAD = np.array([1, 0.5, 2, 1]), np.array([0, 0, 1, 1]), np.array([0, 1, 2, 3])
PACK, LEAST, CAPACITY = np.array([1, 6, 4, 1]), np.array([0, 12, 0, 15]), [[20, 30], [35, 25]]
PRODUCTS = jo.Products(
    *COSTS, price=COSTS[2], capacity_use=USE, factory=FACTORY, pack_size=PACK, minimum_order=LEAST
)
CALENDAR = jo.Calendar(6, [1, 3], LEAD)
RANDOM = np.random.default_rng(0)
RATES = (
    np.array([20, 15, 10, 25])
    * RANDOM.gamma(8, 1 / 8, (600, 1, 4))
    * RANDOM.gamma(12, 1 / 12, (600, 1, 1))
)
PATHS = jo.Paths(RANDOM.poisson(RATES * np.ones((6, 1))))


@pytest.fixture(scope="module")
def season():
    return jo.solve_season(PRODUCTS, PATHS, CAPACITY, CALENDAR, budget=2700)


def test_the_reported_cost_is_that_of_playing_the_reorders(season):
    held = np.asarray(PATHS.split()[1].values)
    costs, reorders, _ = map(
        np.array, zip(*(simulate(season, COSTS, path, [1, 3], LEAD) for path in held), strict=True)
    )
    assert abs(costs.mean() - season.expected_cost) < 3 * stats.sem(costs)
    np.testing.assert_allclose(reorders.mean(axis=0), season.course.reorders, atol=0.05)
    used = (reorders * USE) @ np.eye(2)[FACTORY]
    assert (used <= CAPACITY).all() and (used.max(axis=0) > np.subtract(CAPACITY, 3)).all()
    for order in (reorders, np.asarray(season.order)):
        assert not (order % PACK).any() and ((order == 0) | (order >= LEAST)).all()
    assert 2550 < season.order @ COSTS[0] <= 2700
    assert not reorders[:, 1, 3].any(), "it would arrive as the season ends"
    assert season.loose and season.lower_bound < season.expected_cost
    revenue = COSTS[2] @ np.mean(PATHS.values, axis=0).sum(axis=0)
    np.testing.assert_allclose(season.expected_profit + season.expected_cost, revenue, rtol=1e-5)


def test_held_out_paths_do_not_reach_the_plan(season):
    values = np.array(PATHS.values)
    held = (values[:, None] == np.asarray(PATHS.split()[1].values)).all(axis=(2, 3)).any(axis=1)
    values[held] *= 2
    other = jo.solve_season(PRODUCTS, jo.Paths(values), CAPACITY, CALENDAR, budget=2700)
    np.testing.assert_array_equal(other.order, season.order)
    assert other.expected_cost > 1.3 * season.expected_cost


def test_open_orders_as_a_total_or_by_period(season):
    seen, stock = np.full((3, 4), 20), [10, 10, 10, 10]
    total = season.reorder(seen, stock, [0, 12, 8, 0])
    np.testing.assert_array_equal(total, season.reorder(seen, stock, [[0, 12, 8, 0], [0] * 4]))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones((2, 4)), 0), "2 periods, which matches no review"),
        ((np.ones((1, 3)), 0), "seen has shape"),
        ((np.ones((1, 4)), [1, 2]), "stock has shape"),
        ((np.full((1, 4), np.nan), 0), "seen.*not a finite number"),
        ((np.ones((1, 4)), 0, -1), "on_order"),
    ],
)
def test_a_bad_review(season, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        season.reorder(*arguments)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jo.Calendar(6, [2, 7]), "7 is after the end"),
        (lambda: jo.Calendar(6, [4], 2), "review 4 would arrive after the last"),
        (lambda: jo.Calendar(6, [0]), "before any period"),
        (lambda: jo.Calendar(6, [4, 2]), "rising order"),
        (lambda: jo.Calendar(6, [2, 5], 2), "review 5 cannot arrive"),
        (lambda: jo.Calendar(6, [2], [1, 5]), "lead_time, product 1: 5 is too long"),
        (lambda: jo.Calendar(6, [2], 1.5), "whole number of periods"),
        (lambda: jo.GammaPoisson(30, 15, [0.5, 0.4]), "add up to 1"),
        (lambda: jo.GammaPoisson(30, 2, [1]), "variance below the mean"),
        (lambda: jo.BetaBinomial(1, 0, [5]), "b: 0 is not above 0"),
        (lambda: jo.Revisions(jo.Normal(9, 2), [0.5, 0.4]), "cannot fall"),
        (lambda: jo.Paths(np.ones((5, 3))), r"\[paths, periods, products\]"),
        (
            lambda: jo.solve_season(PRODUCTS, jo.GammaPoisson(30, 15, [1]), CAPACITY, CALENDAR),
            "1 periods, and the calendar 6",
        ),
        (lambda: jo.solve_season(PRODUCTS, PATHS, [1, 2, 3], CALENDAR), "for 2 reviews"),
        (lambda: jo.solve_season(PRODUCTS, PATHS, 5, CALENDAR), "several factories"),
        (
            lambda: jo.solve_season(PRODUCTS, jo.Paths(np.ones((3, 6, 4))), CAPACITY, CALENDAR),
            "too few",
        ),
        (lambda: jo.solve_season(PRODUCTS, jo.Normal(9, 2), 5, CALENDAR), "process is a Normal"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
