"""A reorder placed on an early signal, against SciPy and a plain simulation of the season."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.stats import norm, qmc

import jaxorder as jo

ONE = jo.Products(10, 12, 30, 2), jo.Normal(100, 30), 20
C, LATE, P, H = np.array([[10.0, 8, 5], [12, 9, 5.5], [30, 20, 11], [2, 1, -1]])
MEAN, SD, RHO, K = np.array([100.0, 80, 60]), np.array([30.0, 20, 25]), 0.4, 40.0
LOG_SD = np.sqrt(np.log1p((SD / MEAN) ** 2))


def three(capacity=K, **rules):
    return jo.Products(C, LATE, P, H, **rules), jo.Correlated(jo.LogNormal(MEAN, SD), RHO), capacity


def lognormal(score):
    return MEAN * np.exp(LOG_SD * (score - LOG_SD / 2))


def reorders(targets, level, capacity, use=1):
    """Newsvendor reorders at the price of capacity, by bisection in each scenario."""

    def at(price):
        ratio = np.clip((P - LATE - use * price) / (P + H), 0, 1)
        return np.maximum(targets(ratio) - level, 0)

    low = np.zeros((len(at(np.zeros((1, 1)))), 1))
    high = low + 100
    for _ in range(40):
        middle = (low + high) / 2
        scarce = (use * at(middle)).sum(axis=1, keepdims=True) > capacity
        low, high = np.where(scarce, middle, low), np.where(scarce, high, middle)
    less, more = at(high), at(low)
    spare = capacity - (use * less).sum(axis=1, keepdims=True)
    jump = np.maximum((use * (more - less)).sum(axis=1, keepdims=True), 1e-12)
    return less + np.minimum(spare / jump, 1) * (more - less)


def correlated(scores):
    return scores @ np.linalg.cholesky(RHO + (1 - RHO) * np.eye(3)).T


def stock_after_reorder(order, known, r, capacity=K):
    def targets(ratio):
        return lognormal(r**0.5 * known + (1 - r) ** 0.5 * norm.ppf(ratio))

    return order + reorders(targets, order, capacity)


def exact_cost(order, r):
    known = correlated(norm.ppf(qmc.Sobol(3, rng=0).random(2**13)))
    stock, width = stock_after_reorder(order, known, r), LOG_SD * (1 - r) ** 0.5
    mean = lognormal(r**0.5 * known) * np.exp(width**2 / 2)
    score = np.log(mean / stock) / width - width / 2
    short = mean * norm.cdf(score + width) - stock * norm.cdf(score)
    later = LATE * (stock - order) + H * (stock - mean) + (P + H) * short
    return C @ order + later.sum(axis=1).mean()


@pytest.mark.parametrize(("r", "level"), [(1, 98.803), (0.5, 101.205), (0, 109.559)])
def test_one_product(r, level):
    exact, sampled = jo.solve_each(*ONE, information=r), jo.solve(*ONE, information=r)
    assert exact.converged and sampled.converged
    assert exact.level == pytest.approx(level, abs=1e-3)
    assert sampled.level[0] == pytest.approx(level, abs=0.1)
    assert sampled.expected_cost == pytest.approx(float(exact.expected_cost), rel=1e-4)
    if r == 0.5:
        assert exact.expected_cost == pytest.approx(1322.80, abs=0.005)


def test_full_information_is_the_plain_model():
    plain, full = jo.solve(*ONE), jo.solve(*ONE, information=[1])
    assert all(jax.tree.leaves(jax.tree.map(np.array_equal, plain, full)))


def test_a_small_portfolio_against_scipy_and_a_simulation():
    plan = jo.solve(*three(), information=0.6)
    best = optimize.minimize(exact_cost, MEAN, (0.6,), options={"eps": 1e-3, "gtol": 1e-3})
    assert plan.converged
    assert np.max(np.abs(plan.order - best.x) / SD) < 0.03

    order, rng = np.asarray(plan.order, float), np.random.default_rng(0)
    known, unknown = correlated(rng.normal(size=(2, 100_000, 3)))
    stock = stock_after_reorder(order, known, 0.6)
    excess = lognormal(0.6**0.5 * known + 0.4**0.5 * unknown) - stock
    costs = C @ order + (LATE * (stock - order) + np.where(excess > 0, P, -H) * excess).sum(axis=1)
    assert plan.expected_cost == pytest.approx(costs.mean(), abs=3 * stats.sem(costs))
    outcome = jo.evaluate(*three(), order, information=0.6)
    assert outcome.cost == pytest.approx(best.fun, abs=4 * float(outcome.cost_error) + 0.3)
    assert_allclose(outcome.in_season_order, (stock - order).mean(axis=0), atol=0.15)
    assert_allclose(outcome.shortage, np.maximum(excess, 0).mean(axis=0), atol=0.15)


@pytest.mark.parametrize("capacity", [0, K, np.inf])
def test_cost_never_rises_with_information(capacity):
    shares = [0, 0.01, 0.3, 0.6, 0.9, 0.999]
    plans = [jo.solve(*three(capacity), information=r) for r in shares]
    assert all(plan.converged for plan in plans)
    newsvendor = lognormal(norm.ppf((P - C) / (P + H)))
    assert_allclose(plans[0].order, newsvendor, atol=0.01 * SD.min())
    costs = np.array([plan.expected_cost for plan in plans])
    assert np.diff(costs).max() < 2e-4 * costs[0]  # the sampling error
    alone = jo.solve_each(*three(capacity), information=np.array([*shares, 1])[:, None])
    assert np.diff(alone.expected_cost, axis=0).max() < 1e-6 * costs[0]
    if capacity != K:
        assert_allclose(costs, alone.expected_cost[:-1].sum(axis=1), rtol=2e-4)


@pytest.mark.slow
def test_counts_against_a_sum_over_signals_and_units(float64):
    units, known = np.arange(60), norm.ppf((np.arange(50_000) + 0.5) / 50_000)[:, None]
    edges = norm.ppf(stats.poisson(9).cdf(units))
    mass = np.diff(norm.cdf((edges - 0.7**0.5 * known) / 0.3**0.5), prepend=0)
    excess = units[:, None] - units
    mismatch = mass @ (np.where(excess > 0, 30, -2) * excess)
    costs = [10 * x + (12 * np.arange(4) + mismatch[:, x : x + 4]).min(1).mean() for x in range(20)]
    for solver, within in ((jo.solve_each, 2e-5), (jo.solve, 3e-4)):
        plan = solver(ONE[0], jo.Poisson(9), 3, information=0.7)
        assert plan.converged
        assert plan.order.item() == pytest.approx(np.argmin(costs), abs=1e-3)
        assert plan.expected_cost == pytest.approx(min(costs), rel=within)


def test_buying_rules_carry_over():
    rules = {"pack_size": 10, "minimum_order": [0, 90, 0]}
    plan = jo.solve(*three(**rules), budget=1800, information=0.6, scenarios=1024)
    allowed = [
        np.array([a, b, c], float)
        for a in (70, 80, 90, 100) for b in (0, 90) for c in (20, 30, 40, 50, 60)
        if 1700 < C @ [a, b, c] <= 1800
    ]  # fmt: skip
    assert plan.converged
    assert_allclose(plan.order, min(allowed, key=lambda order: exact_cost(order, 0.6)))


@pytest.mark.parametrize("capacity", [0, 30, 1000])
def test_allocate_takes_a_law(capacity):
    use, order = np.array([1, 0.5, 2]), np.array([70.0, 85, 20])
    expected = reorders(lambda ratio: lognormal(norm.ppf(ratio)), order, capacity, use)[0]
    assert_allclose(jo.allocate(*three(capacity, capacity_use=use), order), expected, atol=0.02)
    products = three(capacity_use=use)[0]
    certain = jo.allocate(products, jo.LogNormal(MEAN, 0 * SD), capacity, order)
    assert_allclose(certain, jo.allocate(products, MEAN, capacity, order), atol=1e-3)


@pytest.mark.slow
def test_derivatives(float64):
    def summary(solver, t):
        plan = solver(jo.Products(*t[:4]), jo.Normal(t[4], t[5]), t[6], information=t[7])
        return plan.level.sum(), plan.expected_cost

    exact = jax.jit(lambda t: summary(jo.solve_each, t))
    jacobians = [jax.jit(jax.jacfwd(f)) for f in (exact, lambda t: summary(jo.solve, t))]
    for late, capacity in ((12, 20), (10, 0), (9, 20)):
        point = np.array([10.0, late, 30, 2, 100, 30, capacity, 0.5])
        steps = np.diag([1e-3] * 6 + [0.05, 1e-3])
        near, far = (np.array([exact(point + k * step) for step in steps]).T for k in (1, 2))
        expected = (4 * near - far - 3 * np.array(exact(point))[:, None]) / (2 * steps.diagonal())
        assert_allclose(jacobians[0](point), expected, rtol=1e-4, atol=1e-4)
        level, cost = jacobians[1](point)
        assert_allclose(level, expected[0], rtol=0.05, atol=0.1)
        assert_allclose(cost, expected[1], rtol=0.05, atol=0.1 * point[0])  # as much, in money


def test_the_cost_of_an_order_has_a_gradient():
    order = np.array([90.0, 70, 60])
    gradient = jax.grad(lambda order: jo.expected_cost(*three(), order, information=0.6))(order)
    assert_allclose(gradient, optimize.approx_fprime(order, exact_cost, 1e-3, 0.6), atol=0.03)


def test_sweeps_take_information():
    plan = jo.sweep(*ONE[:2], [20], [1], each=True, information=0.5)
    assert plan.level.item() == pytest.approx(101.205, abs=1e-3)


@pytest.mark.parametrize("function", [jo.solve, jo.solve_each])
@pytest.mark.parametrize(
    ("demand", "information", "cause"),
    [
        (jo.Normal(MEAN, SD), 1.2, "information: 1.2 is not from 0 to 1"),
        (jo.Normal(MEAN, SD), np.nan, "not from 0 to 1"),
        (jo.Normal(MEAN, SD), [0.5, 0.5], "information has 2"),
        (jo.Scenarios([MEAN]), 0.5, "Scenarios hold only final demand"),
        (three()[1], [0.5, 0.5, 0.7], "product 2: 0.7 .* change the correlation"),
    ],
)
def test_bad_information_is_refused(function, demand, information, cause):
    with pytest.raises(ValueError, match=cause):
        function(three()[0], demand, K, information=information)


def test_bad_traced_information_is_nan():
    plans = jax.vmap(lambda r: jo.solve_each(*ONE, information=r))(np.array([0.5, 1, 2]))
    assert_allclose(plans.level, [101.205, 98.803, np.nan], atol=6e-4)


def test_scenarios_have_no_derivative_in_the_information():
    def cost(r):
        return jo.expected_cost(ONE[0], jo.Scenarios([[90.0]]), 20, 80, information=r)

    with pytest.raises(ValueError, match="no derivative"):
        jax.eval_shape(jax.grad(cost), 1.0)
