"""Derivatives of the optimum, against differences of exact solutions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxorder as jo
from tests.oracles import highs, ordinary_case, two_product_optimum

BASE = {
    "c": [10.0, 8], "late": [12.0, 9], "p": [30.0, 20], "h": [2.0, 1], "stock": [5.0, 5],
    "mean": [100.0, 80], "sd": [30.0, 20], "capacity": 40.0, "correlation": 0.3, "alpha": 1.0,
}  # fmt: skip


def case(**changes):
    return {name: np.array(value, float) for name, value in {**BASE, **changes}.items()}


def arguments(t):
    demand = jo.Correlated(jo.Normal(t["mean"], t["sd"]), t["correlation"]).spread(t["alpha"])
    return jo.Products(t["c"], t["late"], t["p"], t["h"], t["stock"]), demand, t["capacity"]


def summary(plan):
    return jnp.concatenate([plan.order, plan.level, plan.expected_cost.sum()[None]])


def differences(function, point, step=1e-4):
    """Central differences in each field of `point`, and forward ones at 0."""

    def along(name, index):
        value, change = point[name], np.zeros_like(point[name])
        change[index] = step
        back = 0 if value[index] == 0 else 1
        ahead, behind = (function({**point, name: value + side * change}) for side in (1, -back))
        return (np.asarray(ahead) - np.asarray(behind)) / ((1 + back) * step)

    return {
        name: np.stack([along(name, i) for i in np.ndindex(value.shape)], -1).reshape(
            -1, *value.shape
        )
        for name, value in point.items()
    }


each = jax.jit(lambda t: summary(jo.solve_each(*arguments(t))))
each_jacobian = jax.jit(jax.jacrev(each))
sampled_jacobian = jax.jit(jax.jacrev(lambda t: summary(jo.solve(*arguments(t)))))

EDGES = {
    "ordinary": {},
    "no capacity": {"capacity": 0},
    "unlimited capacity": {"capacity": np.inf},
    "a zero order": {"stock": [150, 5]},
    "known demand": {"alpha": 0},
    "known demand, cheaper in season": {"alpha": 0, "late": [9, 9]},
}


@pytest.mark.parametrize("edge", EDGES)
def test_solve_each_against_differences(float64, edge):
    point = case(**EDGES[edge])
    got, expected = each_jacobian(point), differences(each, point)
    for name in point:
        assert_allclose(got[name], expected[name], rtol=1e-4, atol=2e-4, err_msg=name)


@pytest.mark.parametrize("edge", ["ordinary", "no capacity", "unlimited capacity", "known demand"])
def test_two_sampled_products_within_5_percent(float64, edge):
    point = case(**EDGES[edge])
    got = sampled_jacobian(point)
    expected = differences(each if edge == "known demand" else two_product_optimum, point, 1e-3)
    for name in point:
        # A derivative near zero is held to a hundredth of an sd, per unit of its field's own size.
        floor = 0.3 / np.maximum(np.abs(point[name]), 1).max() + 1e-3
        for rows, unit in ((slice(0, 4), 1), (slice(4, 5), point["c"].min())):  # units, money
            size = np.abs(expected[name][rows]).max()
            error = np.abs(got[name][rows] - expected[name][rows]).max()
            assert error <= max(0.05 * size, unit * floor), name


@pytest.mark.parametrize(
    "changes",
    [
        {"p": [23, 20]},
        {"late": [10, 8], "alpha": 0},
        {"late": [np.inf, 25]},
        {"sd": [0, 0], "mean": [0, 80]},
        {"correlation": 1},
        {"correlation": -1},
        {"stock": [500, 500]},
        *EDGES.values(),
    ],
    ids=str,
)
def test_derivatives_are_finite_and_follow_the_mean(float64, changes):
    point = case(**changes)
    for jacobian in (sampled_jacobian(point), each_jacobian(point)):
        assert all(np.isfinite(value).all() for value in jacobian.values())
        # Moving the mean and the stock together moves every level by as much.
        assert_allclose(jacobian["mean"][2:4] + jacobian["stock"][2:4], np.eye(2), atol=2e-3)


@pytest.mark.slow
def test_quadrature_has_exact_derivatives(float64):
    def level(capacity):
        arguments = jo.Products(10, 12, 30, 2), jo.Normal(100, 30), capacity
        plan = jo.solve(*arguments, method="quadrature", tolerance=1e-10)
        return plan.level[0], plan.expected_cost

    slopes = jax.jit(lambda capacity: jax.jvp(level, (capacity,), (1.0,)))
    law = stats.norm(100, 30)
    for capacity in (0.0, 40.0):
        (x, _), got = slopes(capacity)
        scarce = 18 * law.pdf(x + capacity)
        expected = -scarce / (scarce + 14 * law.pdf(x)), -18 * law.sf(x + capacity)  # by (9)
        assert_allclose(got, expected, rtol=1e-4)


@jax.jit
def cost_gradient(case):
    def cost(case):
        plan = jo.solve(*case.arguments, tolerance=1e-9)
        return plan.expected_cost, plan.capacity_price

    return jax.grad(cost, has_aux=True)(case)


@pytest.mark.parametrize("certain", [False, True])
def test_the_cost_on_scenarios_has_the_derivatives_of_the_lp(float64, certain):
    problem = ordinary_case()._replace(stock=np.array([0, 5, 400, 0, 0, 0.0]))
    if certain:
        demand = np.broadcast_to(problem.demand[0], problem.demand.shape)
        problem = problem._replace(demand=demand, late=problem.late * [0.8, 0.5, 1, 1, 1, 1])
    gradient, price = cost_gradient(problem)
    rng = np.random.default_rng(0)
    for name, value in problem._asdict().items():
        # Known demand has a kink in every direction that makes it vary.
        shape = value.shape[1:] if certain and name == "demand" else np.shape(value)
        change = rng.uniform(0.5, 1, shape)
        ahead = highs(problem._replace(**{name: value + 1e-5 * change}))[0]
        expected = (ahead - highs(problem)[0]) / 1e-5
        got = (getattr(gradient, name) * change).sum()
        assert got == pytest.approx(expected, rel=1e-3, abs=1e-3), name
        if name == "capacity":
            assert -price * change == pytest.approx(expected, rel=1e-3)
            assert price > 0.1


@pytest.mark.slow
def test_fifty_products_against_wide_differences():
    rng = np.random.default_rng(1)
    c, mean = rng.uniform(5, 20, 50), rng.uniform(50, 500, 50)
    late, p = c * rng.uniform(1.05, 1.3, 50), c * rng.uniform(1.8, 4, 50)
    steps = np.array([0.04, 0.1, 0.1, 0.1])

    def orders(scale):
        products = jo.Products(c * scale[0], late, p * scale[1], -0.3 * c)
        demand = jo.Correlated(jo.LogNormal(mean, 0.3 * mean * scale[2]), 0.3)
        return jo.solve(products, demand, 0.1 * mean.sum() * scale[3], scenarios=2**15).order

    both = jax.jit(lambda scale, along: jax.jvp(orders, (scale,), (along,)))
    for along in np.diag(steps).astype(np.float32):
        one = np.ones(4, np.float32)
        expected = (both(one + along, along)[0] - both(one - along, along)[0]) / 2
        assert np.linalg.norm(both(one, along)[1] - expected) < 0.05 * np.linalg.norm(expected)


@pytest.mark.slow
def test_every_kind_of_law_moves_its_order_as_its_quantile(float64):
    def order(t):
        laws = [
            jo.Gamma(t[0], t[1]),
            jo.Uniform(t[2], t[3]),
            jo.Quantiles([0.1, 0.5, 0.9], t[4:7, None]),
            jo.Poisson(t[7]),
        ]
        plan = jo.solve_each(jo.Products(10, 12, 30, 2), jo.concatenate(laws), 0)
        return jnp.append(plan.order, plan.expected_cost)

    point, order = np.array([100.0, 30, 20, 80, 10, 40, 90, 400]), jax.jit(order)
    got, expected = (
        jax.jit(jax.jacfwd(order))(point),
        differences(lambda t: order(t[0]), {0: point}),
    )
    smooth = np.arange(8) != 3
    assert_allclose(got[smooth], expected[0][smooth], rtol=1e-4, atol=1e-6)
    # The count's order is a staircase, whose slope is that of the normal approximation.
    assert got[3, 7] == pytest.approx(1 + stats.norm.ppf(20 / 32) / (2 * 400**0.5), rel=2e-3)


@pytest.mark.slow
def test_scenario_values_and_sweeps():
    values = stats.norm(100, 30).ppf((np.arange(1024) + 0.5) / 1024)[:, None]
    products, capacities = jo.Products(10, 12, 30, 2), np.array([0, 40.0])

    def levels(demand, alphas):
        return jo.sweep(products, demand, capacities, alphas, each=True).level[..., 0]

    alphas = np.array([0, 1.0])
    by_value, by_alpha = jax.jit(jax.jacrev(levels, (0, 1)))(jo.Scenarios(values), alphas)
    assert_allclose(by_value.draws.sum(axis=(2, 3)), 1, atol=2e-3)
    normal = jo.Normal([100], 30)
    expected = (levels(normal, alphas + 0.02) - levels(normal, alphas)) / 0.02
    assert_allclose(by_alpha.sum(axis=2), expected, rtol=0.05)


def test_a_bad_member_stays_alone_and_new_numbers_do_not_recompile():
    problem, traces = ordinary_case(), []

    @jax.jit
    @jax.vmap
    def batch(capacity):
        def total(capacity):
            traces.append(None)
            plan = jo.solve(*problem.arguments[:2], capacity)
            return plan.order.sum() + plan.expected_cost, plan.converged

        return jax.value_and_grad(total, has_aux=True)(capacity)

    good, mixed = batch(np.array([50.0, 70, 90])), batch(np.array([50.0, -1, 90]))
    assert len(traces) == 1
    (value, converged), slope = mixed
    assert np.isnan([value[1], slope[1]]).all()
    assert converged.tolist() == [True, False, True]
    for first, second in zip(jax.tree.leaves(good), jax.tree.leaves(mixed), strict=True):
        assert np.isfinite(first).all()
        np.testing.assert_array_equal(first[::2], second[::2])


@pytest.mark.parametrize("solver", [jo.solve, jo.solve_each])
def test_a_second_derivative_is_refused(solver):
    def cost(capacity):
        return solver(*ordinary_case().arguments[:2], capacity).expected_cost.sum()

    with pytest.raises(ValueError, match="first derivatives only"):
        jax.eval_shape(jax.hessian(cost), 40.0)


@pytest.mark.slow
def test_a_batch_of_count_costs_has_a_gradient():
    def cost(mean):
        return jo.expected_cost(jo.Products(10, 12, 30, 2), jo.Poisson(mean), 0, 0)

    # With nothing ordered, every unit of demand is lost.
    gradient = jax.grad(lambda means: jax.vmap(cost)(means).sum())(np.array([5.0, 50]))
    assert_allclose(gradient, 30, rtol=0.02)
