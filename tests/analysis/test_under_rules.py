"""The paper's results under buying rules, against plain searches and HiGHS."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxorder as jo
from jaxorder import analysis
from jaxorder.errors import InputError
from tests.oracles import Rules, highs_with_rules, ordinary_case

pytestmark = pytest.mark.usefixtures("float64")

COUNT, K, STEP = 200, 30, 1e-4
rng = np.random.default_rng(0)
C = rng.uniform(5, 15, COUNT)
LATE, P, H = (C * rng.uniform(*ends, COUNT) for ends in ((0.7, 1.8), (1.9, 3), (-0.5, 0.5)))
STOCK, PACK, LEAST = (rng.integers(*ends, COUNT) for ends in ((0, 20), (1, 30), (0, 90)))
USE = rng.uniform(0.5, 3, COUNT) * (rng.random(COUNT) < 0.9)
MOST = np.where(rng.random(COUNT) < 0.3, np.inf, LEAST + rng.uniform(0, 60, COUNT))
SMOOTH = jo.Products(C, LATE, P, H, STOCK, capacity_use=USE, maximum_order=MOST)
STEPPED = jo.Products(C, LATE, P, H, STOCK, 0, None, USE, None, LEAST, PACK, MOST)


def units(capacity):
    return np.where(USE > 0, capacity / np.where(USE > 0, USE, 1), 1e4)


def cost_and_slope(level, reach, alpha):
    """(3) and (7) for demand that is uniform within 50·alpha of 100."""
    width = 100 * alpha
    above = [np.clip((100 + width / 2 - x) / width, 0, 1) for x in (level, level + reach)]
    missing, short = (
        width * share**2 / 2 + np.maximum(100 - width / 2 - x, 0)
        for share, x in zip(above, (level, level + reach), strict=True)
    )
    cost = (C + H) * level + (LATE + H) * missing + (P - LATE) * short
    return cost, C + H - (LATE + H) * above[0] - (P - LATE) * above[1]


def best_smooth(capacity=K, alpha=1.0):
    low, high = STOCK, STOCK + np.minimum(MOST, 1e3)
    for _ in range(60):
        middle = (low + high) / 2
        rising = cost_and_slope(middle, units(capacity), alpha)[1] >= 0
        low, high = np.where(rising, low, middle), np.where(rising, middle, high)
    return high


def best_stepped(reach, alpha=1.0):
    order = np.arange(300)[:, None] * PACK
    accepted = (order == 0) | (order >= LEAST) & (order <= MOST)
    cost = np.where(accepted, cost_and_slope(STOCK + order, reach, alpha)[0], np.inf)
    return STOCK + PACK * cost.argmin(axis=0)


def test_slopes_keep_capacity_use_and_maximum_order():
    demand, level = jo.Uniform(50, 150), best_smooth()
    assert 10 < np.isclose(level, STOCK + MOST).sum() < COUNT - 50
    in_capacity = (best_smooth(K + STEP) - level) / STEP
    assert_allclose(analysis.capacity_slope(SMOOTH, demand, K), in_capacity, atol=1e-5)
    for alpha in (0.0, 1.0):
        less, more = (best_smooth(K, alpha + steps * 1e-6) for steps in (1, 2))
        slope = analysis.alpha_slope(SMOOTH, demand, K, alpha)
        assert_allclose(slope, (more - less) / 1e-6, atol=1e-2)


def test_levels_and_bounds_are_accepted_orders():
    demand, best = jo.Uniform(50, 150), best_stepped(units(K))
    assert_allclose(analysis.newsvendor_level(STEPPED, demand), best_stepped(0))
    bounds = analysis.level_bounds(STEPPED, demand, K)
    assert np.all((bounds.lower <= best) & (best <= bounds.upper))
    exact = np.asarray(analysis.critical_alpha(STEPPED, demand, K)) >= 0.3
    line = analysis.linear_level(STEPPED, demand, K, 0.3)
    assert exact.sum() > 50
    assert_allclose(np.asarray(line)[exact], best_stepped(units(K), 0.3)[exact])


def test_a_product_that_takes_no_capacity_has_no_turning_regime():
    products = jo.Products(10, [12, 12, 9, 9], 30, 2, capacity_use=[2, 0, 2, 0])
    assert analysis.regime(products, jo.Uniform(50, 150)).tolist() == [1, 3, 6, 5]


def shared():
    case = ordinary_case()._replace(capacity=np.array([40.0, 70.0]))
    use, pack = np.array([1, 2, 0, 0.5, 3, 1]), np.array([25.0, 7, 40, 12, 9, 30])
    rules = Rules(use, np.arange(6) % 2, 3 * pack, pack, np.array([200, 50, 200, 70, 90, 300.0]))
    return case, rules, (jo.Products(*case[:5], 0, None, *rules[:5]), *case.arguments[1:])


def test_portfolio_bounds_hold_the_milp():
    case, rules, problem = shared()
    bounds, best = analysis.portfolio_bounds(*problem), highs_with_rules(case, rules)[1]
    assert np.all((bounds.lower <= best + 1e-6) & (best - 1e-6 <= bounds.upper))


def test_first_order_terms_sum_to_the_lps_slope():
    case, rules, problem = shared()
    order = 0.8 * case.demand.mean(axis=0)
    start, *moved = (highs_with_rules(case, rules, order + s)[0] for s in STEP * np.eye(7, 6, -1))
    slope = analysis.first_order_terms(*problem, order).slope
    assert_allclose(slope, (np.array(moved) - start) / STEP, atol=1e-4)


def test_hot_product_limit_with_capacity_use_is_a_change_of_units():
    # In units of capacity this is the base case in examples/, whose limit is 74.114.
    use, costs = np.array([0.25, 2]), np.array([[10, 8], [12, 9], [30, 20], [2, 1]])
    products = jo.Products(*costs * use, capacity_use=use)
    limit = analysis.hot_product_limit(products, jo.Normal([100, 80] / use, [30, 20] / use), 40)
    assert limit * use[1] == pytest.approx(74.114, abs=1e-3)


STEPS = ("minimum_order", "pack_size")
HOT = (*STEPS, "factory", "maximum_order", "capacity_use")


@pytest.mark.parametrize(
    ("name", "arguments", "rules"),
    [
        ("capacity_slope", [K], STEPS),
        ("alpha_slope", [K, 1], STEPS),
        ("limiting_slope", [K], STEPS),
        ("regime", [], STEPS),
        ("hot_product_limit", [K], HOT),
        ("hot_product_approximation", [K], HOT),
    ],
)
def test_rules_that_a_result_cannot_keep_are_refused(name, arguments, rules):
    for rule in rules:
        products = jo.Products([10, 8], 12, 30, **{rule: 5 if rule in STEPS else 0})
        with pytest.raises(InputError, match=rule):
            getattr(analysis, name)(products, jo.Normal(100, 30), *arguments)
