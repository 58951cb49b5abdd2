import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxorder as jo
from tests.oracles import Case, highs, random_case, true_cost

COUNT = 200


def random_products(seed):
    rng = np.random.default_rng(seed)
    c = rng.uniform(1, 20, COUNT)
    late, p = c * rng.uniform(0.8, 1.6, COUNT), c * rng.uniform(1.05, 6, COUNT)
    h = -np.minimum(c, late) * rng.uniform(-0.5, 0.95, COUNT)
    mean = np.exp(rng.uniform(-2, 14, COUNT))
    sd = mean * rng.uniform(0.02, 1.5, COUNT)
    capacity = sd * rng.choice([0, 0.1, 1, 3, np.inf], COUNT)
    stock = mean * rng.uniform(0, 2, COUNT) * (rng.random(COUNT) < 0.3)
    return c, late, p, h, stock, mean, sd, capacity


def lognormal(mean, sd):
    log_sd = np.sqrt(np.log1p((sd / mean) ** 2))
    return stats.lognorm(log_sd, scale=mean * np.exp(-(log_sd**2) / 2))


@pytest.mark.parametrize(("law", "reference"), [("Normal", stats.norm), ("LogNormal", lognormal)])
@pytest.mark.parametrize(("x64", "within"), [(True, 1e-6), (False, 1e-4)])
def test_levels_are_roots_of_equation_7(law, reference, x64, within):
    c, late, p, h, stock, mean, sd, capacity = random_products(1)
    with jax.enable_x64(x64):
        plan = jo.solve_each(
            jo.Products(c, late, p, h, stock), getattr(jo, law)(mean, sd), capacity
        )
    cdf, late = reference(mean, sd).cdf, np.minimum(late, p)
    low, high = stock, stock + mean + 50 * sd
    for _ in range(80):
        middle = (low + high) / 2
        rising = (p - late) * cdf(middle + capacity) + (late + h) * cdf(middle) >= p - c
        low, high = np.where(rising, low, middle), np.where(rising, middle, high)
    assert np.max(np.abs(np.asarray(plan.level) - high) / sd) < within
    assert np.all(plan.converged)


def test_the_base_case_against_brent_and_quad(float64):
    law = stats.norm(100, 30)
    level = optimize.brentq(lambda x: 18 * law.cdf(x + 40) + 14 * law.cdf(x) - 20, 0, 200)
    pieces = [
        law.expect(lambda d: 2 * (level - d), ub=level),
        law.expect(lambda d: 12 * (d - level), lb=level, ub=level + 40),
        law.expect(lambda d: 12 * 40 + 30 * (d - level - 40), lb=level + 40),
    ]
    plan = jo.solve_each(jo.Products(10, 12, 30, 2), jo.Normal(100, 30), 40)
    assert plan.level == pytest.approx(level, abs=1e-6 * 30)
    assert plan.expected_cost == pytest.approx(10 * level + sum(pieces), rel=1e-8)
    assert plan.capacity_price == pytest.approx(18 * law.sf(level + 40), rel=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_scenarios_against_highs(seed):
    case = random_case(seed, 6, 8)
    case = case._replace(capacity=np.round(case.capacity / 6))
    plan = jo.solve_each(*case.arguments)
    for i in range(6):
        one = Case(*(each[..., [i]] for each in case[:6]), case.weights, case.capacity)
        best, more = highs(one)[0], highs(one._replace(capacity=one.capacity + 1e-3))[0]
        size = 1e-5 * (abs(best) + one.c[0] * one.stock[0]) + 1e-9
        assert true_cost(one, plan.order[i : i + 1]) == pytest.approx(best, abs=size)
        assert plan.expected_cost[i] == pytest.approx(best, abs=size)
        assert plan.lower_bound[i] <= best + 1e-9
        assert plan.capacity_price[i] == pytest.approx((best - more) / 1e-3, abs=1e-3)


def test_of_equally_good_levels_the_smallest_is_returned():
    # The critical ratio is 3/10, which the third of ten equally likely demands reaches exactly.
    demand = jo.Scenarios(10.0 * np.arange(1, 11)[:, None])
    assert jo.solve_each(jo.Products(7, 7, 10), demand, 0).level == 30


def test_known_demand():
    products = jo.Products(10, [12, 9, 9, 10, 12], [30, 30, 30, 30, 8])
    plan = jo.solve_each(products, jo.Normal(100, 30).spread(0), [40, 40, np.inf, 40, 40])
    np.testing.assert_allclose(plan.order, [100, 60, 0, 60, 0], atol=1e-4)
    np.testing.assert_allclose(plan.expected_cost, [1000, 960, 900, 1000, 800], rtol=1e-6)
    np.testing.assert_allclose(plan.capacity_price, [0, 1, 0, 0, 0], atol=1e-5)
    assert plan.converged.all()


def test_everything_broadcasts_and_a_bad_member_stays_alone():
    products, demand = (
        jo.Products([10, 8], [12, 9], [30, 20], [2, 1]),
        jo.Normal([100, 80], [30, 20]),
    )
    plan = jax.jit(jo.solve_each)(products, demand, np.array([[40.0], [-1.0]]))
    np.testing.assert_allclose(plan.level, [[89.0195, 64.5854], [np.nan] * 2], atol=1e-3)
    assert plan.converged.tolist() == [[True, True], [False, False]]
    with pytest.raises(ValueError, match="capacity has 3"):
        jo.solve_each(products, demand, [1, 2, 3])


@pytest.mark.parametrize("law", [jo.Normal([20.0] * 4, 5), jo.Poisson([20.0] * 4)])
def test_negative_stock_is_demand_already_owed(law):
    # Reorders are dear, cheap and ample, cheap and scarce, and no unit pays at all.
    late, shortage, capacity = [9, 7, 7, 9], [20, 20, 20, 5], np.array([3, 500, 30, 0])
    plan = jo.solve_each(jo.Products(8, late, shortage, 1, on_hand=-40), law, capacity)
    owed = jo.Scenarios(np.asarray(law.quantile((np.arange(4000)[:, None] + 0.5) / 4000)) + 40)
    same = jo.solve_each(jo.Products(8, late, shortage, 1), owed, capacity)
    np.testing.assert_allclose(plan.order, same.order, atol=0.02)
    np.testing.assert_allclose(plan.expected_cost, same.expected_cost, rtol=1e-4)
    assert plan.level[2] < 0
