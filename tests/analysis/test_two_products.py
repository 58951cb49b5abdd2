"""Section 6's results, claims and corrections. Every case has the same shapes, to compile once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import jaxorder as jo
from jaxorder import analysis
from tests.oracles import Case, highs

pytestmark = pytest.mark.usefixtures("float64")

TOLERANCE = 1e-10


def case(
    c=(10, 8),
    late=(12, 9),
    p=(30, 20),
    h=(2, 1),
    stock=(0, 0),
    mean=(100, 80),
    sd=(30, 20),
    alpha=1,
    correlation=0,
    capacity=40,
):
    demand = jo.Normal(mean, np.multiply(sd, [alpha, 1]))
    return jo.Products(c, late, p, h, stock), jo.Correlated(demand, correlation), capacity


def best(**changes):
    plan = jo.solve(*case(**changes), method="quadrature", tolerance=TOLERANCE)
    assert plan.converged
    return np.asarray(plan.level)


def root_of_59(threshold, correlation=0):
    """For the base case's second product, with the hot product's upper limit at `threshold`."""
    second, score = stats.norm(80, 20), (threshold - 100) / 30

    def hot_is_covered(demand):
        centre = correlation * (demand - 80) / 20
        return stats.norm.cdf(score, centre, (1 - correlation**2) ** 0.5) * second.pdf(demand)

    def slope(x):
        return (
            11 * integrate.fixed_quad(hot_is_covered, x, x + 40, n=60)[0] + 21 * second.cdf(x) - 12
        )

    return optimize.brentq(slope, 40, 120)


def slopes_47_and_48(x, y, alpha=1):
    first, second = stats.norm(100, 30 * alpha), stats.norm(80, 20)

    def runs_out(own, level, other):
        return integrate.fixed_quad(
            lambda demand: own.pdf(demand) * other.sf(40 + x + y - demand), level, level + 40, n=60
        )[0]

    hot = 18 * first.cdf(x + 40) + 14 * first.cdf(x) - 20 - 11 * runs_out(first, x, second)
    other = 11 * second.cdf(y + 40) + 10 * second.cdf(y) - 12 - 11 * runs_out(second, y, first)
    return np.array([hot, other])


def test_bounds_are_the_levels_alone_and_the_newsvendor_levels():
    bounds = analysis.portfolio_bounds(*case())
    assert_allclose(bounds.lower, [89.0195, 64.5854], atol=1e-4)
    assert_allclose(bounds.upper, stats.norm([100, 80], [30, 20]).ppf([20 / 32, 12 / 21]))


def test_terms_by_quadrature_sum_to_47_and_48():
    terms = analysis.first_order_terms(*case(), [90, 77], method="quadrature")
    assert_allclose(terms.slope, slopes_47_and_48(90, 77), atol=1e-6)


@pytest.mark.parametrize("seed", range(15))
def test_levels_are_within_their_bounds(seed):
    rng = np.random.default_rng(seed)
    c = rng.uniform(5, 15, 2)
    changes = {
        "c": c,
        "late": c * rng.uniform(0.7, 1.8, 2),
        "p": c * rng.uniform(0.9, 3, 2),
        "stock": rng.uniform(0, 150, 2) * (rng.random(2) < 0.3),
        "correlation": rng.uniform(-0.8, 0.8),
        "capacity": rng.uniform(0, 80),
    }
    bounds, level = analysis.portfolio_bounds(*case(**changes)), best(**changes)
    assert np.all((bounds.lower - 2e-3 <= level) & (level <= bounds.upper + 2e-3))


@pytest.mark.parametrize("seed", range(10))
def test_bounds_hold_for_many_products_solved_by_highs(seed):
    rng = np.random.default_rng(seed)
    c = rng.uniform(5, 15, 6)
    late, p, h = (c * rng.uniform(*ends, 6) for ends in ((0.7, 1.8), (0.9, 3), (-0.5, 0.5)))
    stock = rng.uniform(0, 150, 6) * (rng.random(6) < 0.3)
    demand = 100 * rng.lognormal(rng.normal(0, 0.2, (40, 1)), 0.3, (40, 6))
    problem = Case(c, late, p, h, stock, demand, rng.uniform(0.1, 1, 40), rng.uniform(0, 200))
    bounds, level = analysis.portfolio_bounds(*problem.arguments), stock + highs(problem)[1]
    assert np.all((bounds.lower - 1e-6 <= level) & (level <= bounds.upper + 1e-6))


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_larger_demand_gets_the_higher_level_at_equal_costs_6_3(seed, scaled):
    rng = np.random.default_rng(seed)
    costs = {"c": 10, "late": rng.uniform(8, 15), "p": rng.uniform(16, 40), "h": rng.uniform(-5, 5)}
    mean, sd = np.array([100 + rng.uniform(0.1, 3), 100]), rng.uniform(5, 30)
    level = best(
        **{name: [cost, cost] for name, cost in costs.items()},
        mean=mean,
        sd=sd * mean / 100 if scaled else [sd, sd],
        correlation=rng.uniform(-0.8, 0.8),
        capacity=rng.uniform(0, 80),
    )
    assert level[0] > level[1]


def test_equal_margins_alone_do_not_order_the_levels():
    level = best(c=(12, 8), late=(12, 12), p=(30, 30), h=(2, 2), mean=(105, 100), sd=(20, 20))
    assert_allclose(level, [91.96, 99.72], atol=0.01)


def test_lopsided_dependence_can_reverse_the_ordering_6_3():
    demand = np.array([[45, 100], [65, 40], [105, 60.0]])
    assert np.all(np.sort(demand[:, 0]) > np.sort(demand[:, 1]))
    costs = np.tile([[10.0], [11], [20], [2], [0]], 2)
    assert_allclose(highs(Case(*costs, demand, np.ones(3), 40))[1], [45, 60])


def test_correction_1_surplus_stock_lowers_the_other_level():
    assert_allclose(best(), [93.2286, 72.4464], atol=2e-3)
    assert_allclose(best(stock=(200, 0)), [200, 64.587], atol=2e-3)


def test_correction_2_known_demand_leaves_the_capacity_to_the_other_product():
    assert_allclose(best(late=(9.5, 9), alpha=0), [100, 64.5854], atol=2e-3)
    second = stats.norm(80, 20)
    # In the claimed plan product 1 reorders all 40 units, so product 2 is a newsvendor.
    short = second.expect(lambda demand: demand - 83.6, lb=83.6)
    claimed = 10 * 60 + 9.5 * 40 + 8 * 83.6 + 20 * short + (83.6 - 80 + short)
    plan = jo.solve(*case(late=(9.5, 9), alpha=0), method="quadrature", tolerance=TOLERANCE)
    assert_allclose([claimed, plan.expected_cost], [1784.86, 1692.34], atol=0.01)


@pytest.mark.parametrize("correlation", [0, 0.6, -0.95])
def test_correction_3_limit_59_takes_the_newsvendor_level(correlation):
    limit = float(analysis.hot_product_limit(*case(correlation=correlation)))
    assert limit == pytest.approx(root_of_59(stats.norm(100, 30).ppf(20 / 32), correlation))
    assert best(alpha=1000, correlation=correlation)[1] == pytest.approx(limit, abs=0.02)


def test_correction_3_the_best_level_in_59_gives_another_limit():
    assert root_of_59(best()[0]) == pytest.approx(78.080, abs=1e-3)


def test_correction_4_level_rises_to_its_limit_without_overshooting():
    levels = [best(alpha=alpha)[1] for alpha in (0.1, 0.3, 1, 3, 10, 100, 1000)]
    limit = analysis.hot_product_limit(*case())
    assert limit == pytest.approx(74.114, abs=1e-3)
    assert np.all(np.diff([*levels, limit]) > 0)


def test_limit_takes_the_mean_where_the_hot_level_would_fall_below_zero():
    changes = {"c": (20, 8), "late": (16, 9)}
    limit = analysis.hot_product_limit(*case(**changes))
    assert limit == pytest.approx(root_of_59(100))
    assert root_of_59(stats.norm(100, 30).ppf(10 / 32)) == pytest.approx(79.61, abs=0.01)
    assert_allclose(best(**changes, alpha=1000), [0, limit], atol=0.1)


def test_limit_at_the_ends():
    assert analysis.hot_product_limit(*case(stock=(0, 90))) == 90
    for capacity, ratio in ((0, 12 / 21), (np.inf, 1 / 10)):
        limit = analysis.hot_product_limit(*case(capacity=capacity))
        assert limit == pytest.approx(stats.norm(80, 20).ppf(ratio))


def test_approximation_solves_47_whichever_product_comes_first():
    found = analysis.hot_product_approximation(*case(), tolerance=TOLERANCE)
    x, y = found.level.tolist()
    assert slopes_47_and_48(x, y)[0] == pytest.approx(0, abs=1e-5)
    assert y == pytest.approx(74.114, abs=1e-3)
    swapped = case((8, 10), (9, 12), (20, 30), (1, 2), (5, 0), (80, 100), (20, 30))
    again = analysis.hot_product_approximation(*swapped, tolerance=TOLERANCE)
    assert_allclose(again.order, [y - 5, x])
    assert again.penalty == pytest.approx(float(found.penalty), abs=1e-6)


@pytest.mark.parametrize(
    ("alpha", "documented"),
    [(0.1, 9.090), (0.5, 1.989), (2 / 3, 1.040), (1, 0.409), (2, 0.088), (5, 0.013)],
)
def test_penalty_is_the_integral_of_47_and_48_from_the_optimum(alpha, documented):
    found = analysis.hot_product_approximation(*case(alpha=alpha), tolerance=TOLERANCE)
    start = np.asarray(found.optimum.level)
    move = np.asarray(found.level) - start
    rise, _ = integrate.fixed_quad(
        lambda parts: [slopes_47_and_48(*(start + part * move), alpha) @ move for part in parts],
        0,
        1,
    )
    assert found.penalty == pytest.approx(rise, abs=1e-5)
    assert found.penalty == pytest.approx(documented, abs=5e-4)


@pytest.mark.parametrize(
    ("demand", "cause"),
    [
        (jo.Normal([1, 2, 3], 1), "two products, not 3"),
        (jo.Scenarios([[1, 2]]), "continuous laws"),
        (jo.Normal(100, [0, 20]), "no variability"),
    ],
)
def test_limit_refuses_what_it_cannot_answer(demand, cause):
    with pytest.raises(ValueError, match=cause):
        analysis.hot_product_limit(jo.Products(10, 12, 30), demand, 40)
