"""`method="factors"` against exact solutions and a NumPy simulation, and draws made in pieces."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxorder as jo
from benchmarks.problems import assortment
from jaxorder.demand.factors import Tail, factor_points
from jaxorder.solvers.method import suits_factors
from tests.oracles import Case, play, sobol_normal_demand

ITEMS = assortment(300)
PRODUCTS, NORMAL = jo.Products(*ITEMS[:4]), jo.Normal(ITEMS.mean, ITEMS.sd)
DEMAND = jo.Correlated(NORMAL, 0.3)


def simulated(order, demand):
    case = Case(*ITEMS[:4], 0 * ITEMS.c, demand, np.ones(len(demand)), ITEMS.capacity)
    return play(case, order)


@pytest.mark.parametrize("correlation", [0.3, None])
def test_the_true_cost_lies_between_the_bound_and_the_stated_cost(correlation):
    demand = DEMAND if correlation else NORMAL
    plan = jo.solve(PRODUCTS, demand, ITEMS.capacity, method="factors")
    draws = sobol_normal_demand(ITEMS.mean, ITEMS.sd, correlation or 0, 2**13)
    cost, reorder, leftover, short = simulated(plan.order, draws)
    rival = simulated(jo.solve(PRODUCTS, demand, ITEMS.capacity).order, draws)[0].mean()
    assert plan.converged and plan.gap < 0.01
    assert plan.lower_bound < min(rival, cost.mean()) and cost.mean() < plan.expected_cost
    assert cost.mean() / rival - 1 < (3e-5 if correlation else 1e-3)
    if correlation:
        outcome = jo.evaluate(PRODUCTS, demand, ITEMS.capacity, plan.order, method="factors")
        assert outcome.cost == pytest.approx(float(plan.expected_cost), rel=1e-5)
        for ours, true in ((outcome.in_season_order, reorder), (outcome.leftover, leftover)):
            assert_allclose((ours - true.mean(axis=0)) / ITEMS.sd, 0, atol=0.04)
        assert outcome.shortage.sum() == pytest.approx(short.mean(axis=0).sum(), rel=0.05)
        share = (plan.order / (np.asarray(plan.order) + reorder)).mean(axis=0)
        assert_allclose(outcome.off_season_share, share, atol=0.02)


def test_with_no_capacity_or_no_limit_it_is_exact():
    for capacity, late in ((0.0, ITEMS.p), (np.inf, ITEMS.late)):
        plan = jo.solve(PRODUCTS, DEMAND, capacity, method="factors")
        score = stats.norm.ppf((late - ITEMS.c) / (late + ITEMS.h))
        cost = ITEMS.c @ ITEMS.mean + (late + ITEMS.h) * stats.norm.pdf(score) @ ITEMS.sd
        assert_allclose((plan.order - ITEMS.mean) / ITEMS.sd, score, atol=0.01)
        assert plan.expected_cost == pytest.approx(cost, rel=1e-5) and plan.lower_bound <= cost


@pytest.mark.slow
def test_information_and_rules_agree_with_the_sampled_solve():
    products = jo.Products(*ITEMS[:4], capacity_use=np.resize([1, 2], 300))
    given = {"budget": 0.75 * ITEMS.c @ ITEMS.mean, "information": 0.6}
    ours = jo.solve(products, DEMAND, ITEMS.capacity, method="factors", **given)
    sampled = jo.solve(products, DEMAND, ITEMS.capacity, scenarios=1024, **given)
    assert ours.converged and ITEMS.c @ ours.order <= given["budget"]
    assert ours.lower_bound < sampled.expected_cost < ours.expected_cost
    assert ours.gap < 3e-3 and ours.budget_price == pytest.approx(
        float(sampled.budget_price), rel=0.02
    )
    assert_allclose((ours.order - sampled.order) / ITEMS.sd, 0, atol=0.05)


def test_a_law_without_a_formula_has_its_shortage_given_the_factors():
    laws = [jo.Uniform(20, 80), jo.Poisson([0.6, 40]), jo.LogNormal(50, 40)]
    log_sd = np.log1p(0.8**2) ** 0.5
    references = [
        stats.uniform(20, 60),
        stats.poisson(0.6),
        stats.poisson(40),
        stats.lognorm(log_sd, scale=50 * np.exp(-(log_sd**2) / 2)),
    ]
    level, centres = np.array([45, 0.3, 38, 60], np.float32), np.array([[-1.0], [0.2], [1.5]])
    law = jo.concatenate(laws)
    found = jax.jit(lambda law: Tail.of(law, law.sampler(), level).shortage(centres, 0.8))(law)
    shocks = np.linspace(-6, 5, 40_001)[:, None]
    for column, reference in enumerate(references):
        demand = reference.ppf(stats.norm.cdf(centres.T + 0.8 * shocks))
        short = np.maximum(demand - level[column], 0) * stats.norm.pdf(shocks)
        expected = integrate.trapezoid(short, shocks, axis=0)
        assert_allclose(found[:, column], expected, atol=4e-3 * reference.std())
    exact = laws[2].shortage_given(level[3], centres[:, 0], 0.8)
    assert_allclose(exact, expected, rtol=1e-3)


@pytest.mark.parametrize("factors", [1, 2, 3, 5])
def test_the_points_integrate_a_normal_law(factors):
    points, weights, _ = factor_points(factors)
    score = points @ np.full(factors, factors**-0.5)
    assert weights @ np.exp(score / 2) == pytest.approx(
        np.exp(1 / 8), rel=2e-3 if factors > 3 else 1e-5
    )


@pytest.mark.parametrize(
    ("demand", "cause"),
    [
        (jo.Scenarios(np.ones((4, 2))), "needs a law"),
        (jo.Correlated(jo.Normal([9, 9], 2), np.eye(2)), "needs a law"),
        (jo.Correlated(jo.Normal([9, 9], 2), -0.2), "not from 0 to 0.95"),
    ],
)
def test_what_it_refuses(demand, cause):
    with pytest.raises(ValueError, match=cause):
        jo.solve(jo.Products(10, 12, 30), demand, 5, method="factors")


def test_a_derivative_is_refused():
    def cost(capacity):
        return jo.expected_cost(PRODUCTS, DEMAND, capacity, ITEMS.mean, method="factors")

    with pytest.raises(ValueError, match="has no derivatives"):
        jax.eval_shape(jax.grad(cost), 5.0)


def test_it_suits_many_correlated_products_of_like_size():
    products, sd = jo.Products(10, 12, 30), np.ones(5000)
    assert suits_factors(products, jo.Correlated(jo.Normal(9, sd), 0.3))
    assert not suits_factors(products, jo.Normal(9, sd))
    assert not suits_factors(products, jo.Correlated(jo.Normal(9, np.append(sd[1:], 500)), 0.3))
    assert suits_factors(products, jo.Normal(9, np.ones(100_000)))
