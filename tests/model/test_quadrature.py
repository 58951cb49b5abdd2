"""Quadrature and its derivatives against the paper's formulas, integrated by SciPy."""

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxorder as jo

C, LATE, P, H = np.array([[10.0, 8], [12, 9], [30, 20], [2, 1]])
MEAN, SD, K = np.array([100.0, 80]), np.array([30.0, 20]), 40.0
MARGIN, F = P - LATE, stats.norm(MEAN, SD)

pytestmark = pytest.mark.usefixtures("float64")


def base_case(correlation):
    return jo.Products(C, LATE, P, H), jo.Correlated(jo.Normal(MEAN, SD), correlation), K


def other(i, demand, correlation):
    """The law of the other product's demand, given product i's."""
    centre = MEAN[1 - i] + correlation * SD[1 - i] * (demand - MEAN[i]) / SD[i]
    return centre, SD[1 - i] * np.sqrt(1 - correlation**2)


def over_reorders(i, x, correlation, function):
    def integrand(demand):
        beyond = function(K + x.sum() - demand, *other(i, demand, correlation))
        return stats.norm.pdf(demand, MEAN[i], SD[i]) * beyond

    return integrate.fixed_quad(integrand, x[i], x[i] + K, n=60)[0]


def equations_47_48(x, correlation):
    crowded = np.array([over_reorders(i, x, correlation, stats.norm.sf) for i in (0, 1)])
    return MARGIN * F.cdf(x + K) + (LATE + H) * F.cdf(x) - (P - C) - MARGIN[1] * crowded


@pytest.mark.parametrize("correlation", [0.0, 0.5, -0.6, 0.95])
def test_two_products_solve_47_and_48(correlation):
    exact = optimize.fsolve(equations_47_48, MEAN, args=(correlation,), xtol=1e-12)
    plan = jo.solve(*base_case(correlation), method="quadrature", tolerance=1e-10)
    assert plan.converged
    assert np.max(np.abs(plan.level - exact) / SD) < 1e-4


@jax.jit
def derivatives(x, arguments):
    def cost(x):
        return jo.expected_cost(*arguments, x, method="quadrature")

    def along(direction):
        return jax.jvp(jax.grad(cost), (x,), (direction,))

    slopes, hessian = jax.lax.map(along, np.eye(x.size))
    return slopes[0], hessian


@pytest.mark.parametrize("correlation", [0.0, 0.5])
@pytest.mark.slow
def test_autodiff_agrees_with_41_to_45(correlation):
    x = np.array([85.0, 77.0])
    slope, hessian = derivatives(x, base_case(correlation))
    np.testing.assert_allclose(slope, equations_47_48(x, correlation), atol=1e-6)

    def second_exceeds(level, first):
        return stats.norm.sf(level, *other(0, first, correlation))

    def first_within(level, second):
        return stats.norm.cdf(level, *other(1, second, correlation))

    at, beyond = F.pdf(x), F.pdf(x + K)
    cross = MARGIN[1] * over_reorders(0, x, correlation, stats.norm.pdf)
    first = (LATE[0] + H[0] + MARGIN[1] * second_exceeds(K + x[1], x[0])) * at[0]
    first += (MARGIN[0] - MARGIN[1] * second_exceeds(x[1], x[0] + K)) * beyond[0]
    second = (P[1] + H[1] - MARGIN[1] * first_within(x[0] + K, x[1])) * at[1]
    second += MARGIN[1] * first_within(x[0], x[1] + K) * beyond[1]
    np.testing.assert_allclose(hessian, cross + np.diag([first, second]), rtol=1e-5)


def test_autodiff_agrees_with_4_and_5():
    law, x = stats.norm(100, 30), 85.0
    slope, curvature = derivatives(
        np.array([x]), (jo.Products(10, 12, 30, 2), jo.Normal(100, 30), K)
    )
    reordering = law.cdf(x + K) - law.cdf(x)
    assert slope[0] == pytest.approx(10 + 2 * law.cdf(x) - 12 * reordering - 30 * law.sf(x + K))
    assert curvature[0, 0] == pytest.approx(14 * law.pdf(x) + 18 * law.pdf(x + K))


@pytest.mark.parametrize(("capacity", "first_sd"), [(0, 30), (np.inf, 30), (40, 0)])
def test_cases_that_separate_match_solve_each(capacity, first_sd):
    products = jo.Products(C, LATE, P, H)
    demand = jo.Correlated(jo.Normal(MEAN, [first_sd, 20]), 0.5)
    plan = jo.solve(products, demand, capacity, method="quadrature", tolerance=1e-10)
    exact = jo.solve_each(products, demand, capacity)
    assert plan.converged
    np.testing.assert_allclose(plan.level, exact.level, atol=2e-3)
    assert plan.expected_cost == pytest.approx(float(exact.expected_cost.sum()), rel=1e-7)


@pytest.mark.slow
def test_three_dependent_products_match_a_simulation():
    products = jo.Products([8, 10, 5], [9, 12, 5.5], [20, 30, 11], [1, 2, -1])
    matrix = [[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]
    demand, order = jo.Correlated(jo.LogNormal([80, 100, 60], [20, 30, 25]), matrix), [75, 90, 50]
    exact = jo.expected_cost(products, demand, K, order, method="quadrature")
    simulated = jo.expected_cost(products, demand, K, order, scenarios=2**19)
    assert exact == pytest.approx(float(simulated), 1e-5)


@pytest.mark.parametrize(
    ("demand", "cause"),
    [(jo.Normal([1, 2, 3, 4], 1), "at most 3"), (jo.Scenarios([[1, 2]]), "continuous")],
)
def test_what_quadrature_cannot_do_is_refused(demand, cause):
    with pytest.raises(ValueError, match=f"{cause}.*sampled"):
        jo.solve(jo.Products(1, 2, 3), demand, K, method="quadrature")
