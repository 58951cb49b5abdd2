"""Money, promises and launches over a whole season, against a separate simulator and `solve`."""

import re

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.stats import nbinom

import jaxorder as jo
from benchmarks.problems import assortment
from tests.solvers.season.oracles import exact_cost, gamma_poisson, simulate

ITEMS = assortment(4)
COSTS = np.array([[10.0, 8, 20, 5], [11, 9, 23, 6], [30, 20, 45, 16], [-3, -2, -5, 1]])
PRODUCTS, MEAN = jo.Products(*COSTS, price=COSTS[2]), np.array([120.0, 90, 60, 150])
CURVE, LAUNCH = np.array([0.3, 0.3, 0.2, 0.2]), np.array([0, 0, 2, 3])
STYLES = jo.GammaPoisson(MEAN, 0.45 * MEAN, CURVE, correlation=0.5)
PROCESS, CALENDAR = STYLES.launched(LAUNCH), jo.Calendar(7, [1, 3, 4], 1)
slow = pytest.mark.slow


def paths(process, count):
    return np.asarray(process.draw(jax.random.key(5), count, 4).seen).swapaxes(0, 1)


@pytest.fixture(scope="module")
def season():
    promises = {"fill_rate": 0.9, "risk": jo.CVaR(0.2, 0.5), "min_total": 330}
    return jo.solve_season(PRODUCTS, PROCESS, 70, CALENDAR, total_budget=4600, **promises)


@slow
def test_every_term_at_once_holds_in_a_separate_simulator(season):
    demand = paths(PROCESS, 1024)
    played = [simulate(season, COSTS, path, CALENDAR.reviews, 1) for path in demand]
    costs, reorders, short = map(np.array, zip(*played, strict=True))
    spend = reorders.sum(axis=1) @ COSTS[1]
    assert 4590 < (spend + season.order @ COSTS[0]).max() <= 4600 and season.order.sum() >= 330
    assert reorders.sum(axis=-1).max() == 70 and season.total_budget_price > 0.02
    assert not reorders[:, 1:, :2].any(), "they would arrive after those products' end"
    assert abs(spend.mean() - season.reorder_spend) < 3 * stats.sem(spend)
    assert 0.9 <= season.fill_rate < 0.903 and season.shortage_premium > 0
    assert abs(1 - short.sum() / demand.sum() - season.fill_rate) < 0.006
    loss = np.sort(costs - demand.sum(axis=1) @ COSTS[2])
    assert loss[-205:].mean() == pytest.approx(float(season.tail_loss), abs=0.08 * loss.std())
    charge = 0.5 * (season.tail_loss + season.expected_profit)
    assert season.objective == pytest.approx(float(season.expected_cost + charge), rel=2e-3)
    assert season.lower_bound < season.objective


@slow
def test_what_has_been_spent_is_not_spent_again(season):
    seen, left = 2 * paths(PROCESS, 1)[0, :4], 4600 - float(season.order @ COSTS[0])
    assert season.reorder(seen, 0) @ COSTS[1] > 400
    assert 0 < season.reorder(seen, 0, spent=left - 100) @ COSTS[1] <= 100
    assert not season.reorder(seen, 0, spent=left + 5).any()
    with pytest.raises(ValueError, match="spent"):
        season.reorder(seen, 0, spent=-1)


@slow
@pytest.mark.parametrize(
    "keywords", [{"fill_rate": 0.995}, {"risk": jo.CVaR(0.1, 0.7)}, {"min_total": 4700.0}]
)
def test_one_review_agrees_with_solve(keywords):
    law = jo.Correlated(jo.LogNormal(ITEMS.mean, ITEMS.sd), 0.3)
    products, process = jo.Products(*ITEMS[:4], price=ITEMS.p), jo.Revisions(law, [1.0])
    season = jo.solve_season(products, process, ITEMS.capacity, jo.Calendar(1, [1]), **keywords)
    plan = jo.solve(products, law, ITEMS.capacity, **keywords)
    assert season.objective == pytest.approx(float(plan.objective), rel=1e-3)
    assert season.lower_bound <= plan.objective * (1 + 2e-4)  # which is the plan's own noise
    np.testing.assert_allclose((season.order - plan.order) / ITEMS.sd, 0, atol=0.04)
    for name in ("fill_rate_price", "min_total_price"):
        if (price := getattr(plan, name)) is not None:
            assert getattr(season, name) == pytest.approx(float(price), rel=0.05)


@slow
def test_a_total_budget_against_a_search_over_the_first_order():
    """With demand known at the one review, all the money that is left may be spent there."""
    demand = stats.lognorm(0.5, scale=100).ppf((np.arange(4000) + 0.5) / 4000)

    def cost(order):
        later = np.clip(demand - order, 0, (1500 - 10 * order) / 11)
        short, over = np.maximum(demand - order - later, 0), np.maximum(order - demand, 0)
        return 10 * order + np.mean(11 * later + 30 * short - 3 * over)

    best = minimize_scalar(cost, bounds=(0, 150))
    process = jo.Revisions(jo.LogNormal(demand.mean(), demand.std()), [1.0])
    arguments = jo.Products(10, 11, 30, -3), process, np.inf, jo.Calendar(1, [1])
    season = jo.solve_season(*arguments, total_budget=1500)
    assert season.lower_bound <= best.fun == pytest.approx(float(season.expected_cost), rel=3e-3)
    assert season.order[0] == pytest.approx(best.x, abs=4)

    # A budget that the mean demand would overspend, but that the best order leaves alone.
    loose, free = (jo.solve_season(*arguments, budget=each) for each in (1000, 1e6))
    assert loose.order[0] == pytest.approx(float(free.order[0]), abs=2) and free.order[0] < 80


@slow
def test_a_fill_rate_out_of_reach_is_refused_with_the_highest():
    process, calendar = jo.GammaPoisson(30, 15, CURVE), jo.Calendar(4, [2])
    with pytest.raises(ValueError, match=r"fill_rate: 0.99 is out of reach") as caught:
        jo.solve_season(jo.Products(10, 11, 30), process, 5, calendar, 250, fill_rate=0.99)
    # The budget buys 25 units and the review 5 more, of which the k-th sells if demand reaches k.
    highest = nbinom(30**2 / (15**2 - 30), 30 / 15**2).sf(np.arange(30)).sum() / 30
    named = float(re.search(r"found is (0\.\d+)", str(caught.value))[1])
    assert named == pytest.approx(highest, abs=0.005)


@pytest.mark.parametrize(
    "make",
    [
        lambda: STYLES,
        lambda: STYLES.spread(0.5),
        lambda: jo.Paths(paths(STYLES, 64)),
        lambda: jo.Paths(paths(STYLES, 64)).spread(0.5),
    ],
)
def test_a_launch_moves_the_same_demand(make):
    own = make()
    launched = own.launched([0, 0, 1, 1]).launched(LAUNCH - [0, 0, 1, 1])
    assert launched.periods == 7 and launched.spread(2).periods == 7
    np.testing.assert_array_equal(launched.spread(2).ends, LAUNCH + 4)
    before, after = paths(own, 16), paths(launched, 16)
    for at, late in enumerate(LAUNCH):
        expected = np.pad(before[..., at], ((0, 0), (late, 3 - late)))
        np.testing.assert_allclose(after[..., at], expected, rtol=1e-5)


def test_launched_revisions_learn_nothing_before_the_launch():
    process = jo.Revisions(jo.Normal(MEAN, 20), [0.3, 0.8]).launched([0, 0, 1, 2]).spread(0.5)
    expected = [[0.3, 0.8, 0.8, 0.8], [0, 0.3, 0.8, 0.8], [0, 0, 0.3, 0.8]]
    np.testing.assert_allclose(process.shares.T[1:], expected)
    np.testing.assert_array_equal(process.ends, [2, 2, 3, 4])


def test_the_forecast_is_the_best_linear_one_and_early_launches_teach_later_ones():
    own = STYLES.forecaster(4)
    mean, loading = np.ravel(own.mean.T), np.ravel(own.loading.T)
    covariance = np.outer(loading, loading)
    for at in range(4):
        covariance[4 * at : 4 * at + 4, 4 * at : 4 * at + 4] += own.covariance[..., at]
    seen = 1.5 * np.asarray(PROCESS.period_means(4))[:3]
    over = np.ravel(np.arange(4) < 3 - LAUNCH[:, None])
    gain = covariance[:, over] @ np.linalg.inv(covariance[over][:, over])
    expected = ((mean + gain @ (0.5 * mean[over])) * ~over).reshape(4, 4).sum(axis=1)
    found = PROCESS.forecaster(4).update(seen, None)
    np.testing.assert_allclose(found.mean, expected, rtol=1e-3)
    assert found.mean[3] > 1.2 * MEAN[3] and not found.by_period[4:, 0].any()


@slow
def test_products_that_never_share_a_review_cost_what_each_does_alone():
    process = jo.GammaPoisson(30, 15, CURVE).launched([0, 4])
    season = jo.solve_season(jo.Products(10, 11, 30, -3), process, 6, jo.Calendar(8, [1, 2, 5, 6]))
    alone = exact_cost((10, 11, 30, -3), gamma_poisson(30, 15, CURVE), 4, [1, 2], 6, 0, True, 130)
    assert season.lower_bound <= 2 * alone == pytest.approx(float(season.expected_cost), rel=4e-3)
    assert season.gap < 0.01


@pytest.mark.parametrize(
    ("period", "cause"),
    [([0, 1], "lengths"), (-1, "whole number"), (0.5, "whole number"), ([[1]], "shape")],
)
def test_a_bad_launch(period, cause):
    with pytest.raises(ValueError, match=f"(?s)period.*{cause}|{cause}.*period"):
        STYLES.launched(period)
