"""Buying rules, against the LP and the MILP in HiGHS on the same scenarios."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxorder as jo
from tests.awkward import CONTINUOUS
from tests.oracles import Case, Rules, highs_with_rules, random_case, random_rules


def problem(seed, names, products=10):
    """Rules that are not named are given too, but slack, so that all cases compile alike."""
    case, rules = random_rules(seed, random_case(seed, products, 16), names)
    ones = np.ones(products)
    slack = Rules(ones, 0 * ones, None, None, np.inf * ones, np.inf, 0.0)
    given = {name: getattr(rules, name) for name in names}
    capacity = case.capacity if "factory" in names else np.array([case.capacity, 0, 0])
    return case._replace(capacity=capacity), slack._replace(**given)


def assert_optimal(case, rules, within):
    plan, best = rules.solve(case), highs_with_rules(case, rules)[0]
    order = np.asarray(plan.order, float)
    assert plan.converged
    assert rules.allow(case, order)
    assert highs_with_rules(case, rules, order)[0] == pytest.approx(best, rel=within)
    assert plan.expected_cost == pytest.approx(best, rel=within)
    assert plan.lower_bound <= best * (1 + 1e-9)
    return plan


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("names", [*zip(CONTINUOUS), CONTINUOUS], ids="+".join)
def test_continuous_rules_match_the_lp(names, seed):
    assert_optimal(*problem(seed, names), within=2e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "names", [(), ("budget",), ("min_total", "maximum_order"), CONTINUOUS[:4]], ids="+".join
)
def test_packs_and_minimum_orders_match_the_milp(names, seed):
    assert_optimal(*problem(seed, ("pack_size", "minimum_order", *names), 20), within=5e-4)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["pack_size", "minimum_order"])
def test_one_discrete_rule_leaves_no_single_move(name, seed):
    case, rules = random_rules(seed, random_case(seed, 10, 16), [name])
    plan = assert_optimal(case, rules, within=5e-4)
    order, size = np.asarray(plan.order, float), getattr(rules, name)
    cost = highs_with_rules(case, rules, order)[0]
    for i in range(10):
        others = order[i] + size[i] * np.array([-1, 1]) if name == "pack_size" else [0, size[i]]
        for other in np.maximum(others, 0):
            moved = np.where(np.arange(10) == i, other, order)
            assert highs_with_rules(case, rules, moved)[0] >= cost * (1 - 1e-6)


def test_a_budget_of_zero_orders_nothing():
    case, rules = problem(0, ())
    plan = assert_optimal(case, rules._replace(budget=0.0), within=2e-5)
    assert not plan.order.any()


def test_limits_that_leave_one_plan():
    case, rules = problem(0, ())
    case = case._replace(c=np.ceil(case.c) + np.arange(10) * 20)
    assert_optimal(case, rules._replace(maximum_order=np.full(10, 7.0), min_total=70.0), 2e-5)


def test_evaluate_and_allocate_keep_to_each_factory():
    case, rules = problem(2, ("capacity_use", "factory"))
    products, (_, demand, capacity) = jo.Products(*case[:5], 0, None, *rules[:2]), case.arguments
    order = 0.5 * case.demand.mean(axis=0)
    outcome = jo.evaluate(products, demand, capacity, order)
    assert outcome.cost == pytest.approx(highs_with_rules(case, rules, order)[0], rel=1e-5)
    reorder = np.asarray(jo.allocate(products, demand, capacity, order))
    used = (reorder * rules.capacity_use) @ (rules.factory[:, None] == np.arange(3))
    assert_allclose(used.max(axis=0), capacity, rtol=1e-5)
    assert_allclose(np.average(reorder, 0, case.weights), outcome.in_season_order, atol=1e-3)


def test_a_sweep_takes_a_capacity_for_each_factory():
    case, rules = problem(1, ("factory", "budget"))
    products, capacities = jo.Products(*case[:5], factory=rules.factory), [[0, 0, 0], case.capacity]
    plan = jo.sweep(products, case.arguments[1], capacities, [1], budget=rules.budget)
    assert plan.capacity_price.shape == (2, 1, 3)
    best = [highs_with_rules(case._replace(capacity=each), rules)[0] for each in capacities]
    assert_allclose(plan.expected_cost[:, 0], best, rtol=2e-5)


@pytest.mark.parametrize("name", ["pack_size", "minimum_order"])
def test_solve_each_keeps_the_rules(name):
    case = random_case(3, 10, 16)._replace(capacity=5.0)
    case, rules = random_rules(3, case, ["capacity_use", "maximum_order", name])
    plan = jo.solve_each(jo.Products(*case[:5], 0, None, *rules[:5]), *case.arguments[1:])
    assert rules.allow(case, np.asarray(plan.order, float))
    own = case._replace(capacity=np.full(10, 5.0)), rules._replace(factory=np.arange(10))
    assert plan.expected_cost.sum() == pytest.approx(highs_with_rules(*own)[0], rel=1e-5)


def test_quadrature_with_capacity_use_is_a_change_of_units(float64):
    use, costs = np.array([2.0, 0.5]), np.array([[10.0, 8], [12, 9], [30, 20], [2, 1]])
    mean, sd, order = np.array([[100.0, 80], [30, 20], [90, 70]])
    plain = jo.Products(*costs / use), jo.Normal(mean * use, sd * use), 40, order * use
    products, demand = jo.Products(*costs, capacity_use=use), jo.Normal(mean, sd)
    got = jo.expected_cost(products, demand, 40, order, method="quadrature")
    assert got == pytest.approx(float(jo.expected_cost(*plain, scenarios=2**16)), rel=1e-5)


@jax.jit
def cost_gradient(case, rules):
    def cost(case, rules):
        plan = rules.solve(case, tolerance=1e-9)
        return plan.expected_cost, plan

    return jax.grad(cost, (0, 1), has_aux=True)(case, rules)


@pytest.mark.slow
def test_shadow_prices_and_cost_derivatives_match_the_lp(float64):
    rng = np.random.default_rng(5)
    c, demand = rng.uniform(5, 20, 10), rng.lognormal(4, 0.4, (16, 10))
    late, p = c * rng.uniform(1.1, 1.4, 10), c * rng.uniform(2, 4, 10)
    case = Case(c, late, p, -0.3 * c, np.ones(10), demand, np.ones(16), np.array([31.0, 52]))
    rules = Rules(rng.uniform(0.5, 2, 10), np.arange(10.0) % 2, None, None, np.full(10, 70.3))
    rules = rules._replace(budget=4000.0, min_total=390.0)
    gradients, plan = cost_gradient(case, rules)
    assert min(plan.budget_price, plan.min_total_price, *plan.capacity_price) > 0.1
    assert_allclose(gradients[0].capacity, -plan.capacity_price)
    assert_allclose(gradients[1][5:], [-plan.budget_price, plan.min_total_price])
    best = highs_with_rules(case, rules)[0]
    for place, part in enumerate((case, rules)):
        for name, value in part._asdict().items():
            if value is not None and name != "factory":
                change, moved = rng.uniform(0.5, 1, np.shape(value)), [case, rules]
                moved[place] = part._replace(**{name: value + 1e-5 * change})
                expected = (highs_with_rules(*moved)[0] - best) / 1e-5
                got = (getattr(gradients[place], name) * change).sum()
                assert got == pytest.approx(expected, rel=2e-3, abs=2e-3), name


@pytest.mark.slow
def test_order_derivatives_under_the_rules_match_an_exact_solution(float64):
    # With a factory each, only the budget and the minimum total tie the products together.
    law, late, p = stats.norm([100, 80, 60, 90], [30, 20, 15, 25]), 14, np.array([30, 20, 25, 40])

    def parts(t):
        return t[0] * np.array([10, 8, 5, 12]), t[1] * np.array([2, 1, 0.5, 1]), 20 * t[2]

    def exact(t):
        cost, use, capacity = parts(t)

        def conditions(x):
            order = np.append(x[:3], 40 * t[5])
            slope = cost - late + (late + 1) * law.cdf(order) + x[3] * cost - x[4]
            slope -= (p - late) * law.sf(order + capacity / use)
            return [*slope[:3], cost @ order - 2200 * t[3], order.sum() - 270 * t[4]]

        x = optimize.fsolve(conditions, [80, 60, 60, 0.5, 1], xtol=1e-12)
        return np.array([*x[:3], 40 * t[5], *x[3:]])

    def ours(t):
        cost, use, capacity = parts(t)
        most = jnp.array([np.inf, np.inf, np.inf, 40 * t[5]])
        products = jo.Products(cost, late, p, 1, 0, 0, None, use, np.arange(4), None, None, most)
        demand, limits = jo.Normal(law.mean(), law.std()), {"budget": 2200 * t[3]}
        plan = jo.solve(products, demand, jnp.full(4, capacity), min_total=270 * t[4], **limits)
        return jnp.append(plan.order, jnp.array([plan.budget_price, plan.min_total_price]))

    one = np.ones(6)
    assert_allclose(jax.jit(ours)(one), exact(one), rtol=0.01)
    assert exact(one)[4:].min() > 0
    expected = optimize.approx_fprime(one, exact, 1e-6)
    errors = np.abs(jax.jit(jax.jacrev(ours))(one) - expected)
    for rows in (slice(0, 4), slice(4, 6)):
        assert np.all(errors[rows].max(axis=0) < 0.05 * np.abs(expected[rows]).max(axis=0))


@pytest.mark.parametrize("solver", [jo.solve, jo.solve_each])
@pytest.mark.parametrize("rule", ["pack_size", "minimum_order"])
def test_discrete_rules_cannot_be_differentiated(solver, rule):
    def order(cost):
        return solver(jo.Products(cost, 12, 30, **{rule: 5}), jo.Scenarios([[9]]), 4).order.sum()

    with pytest.raises(ValueError, match=f"{rule}.*cannot be differentiated"):
        jax.eval_shape(jax.grad(order), 10.0)


@pytest.mark.parametrize(
    ("fields", "keywords", "cause"),
    [
        ({}, {"budget": 100, "min_total": 21}, "min_total: 21 .* budget, which is 20 units"),
        ({"maximum_order": 10}, {"min_total": 21}, "min_total.*maximum_order, which is 20 units"),
        ({"maximum_order": 10, "pack_size": 6}, {"min_total": 13}, "which is 12 units"),
        ({"minimum_order": [5, 20], "maximum_order": 10}, {}, "product 1.*above the maximum_order"),
        ({"factory": [0, 2]}, {"capacity": [1, 1]}, "factory, product 1: 2 is unknown"),
        ({"factory": [0, 0.5]}, {}, "not a whole number"),
        ({}, {"capacity": [1, 1]}, "give the products a `factory`"),
        ({"pack_size": 0}, {}, "pack_size"),
        ({"capacity_use": -1}, {}, "capacity_use"),
        ({}, {"budget": -1}, "budget"),
        ({}, {"min_total": np.nan}, "min_total"),
        ({"pack_size": 2}, {"method": "quadrature"}, "quadrature.*pack_size"),
    ],
)
def test_rules_that_conflict_are_refused(fields, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        products = jo.Products([10, 5], 12, 30, **fields)
        jo.solve(products, jo.Normal(100, 30), **{"capacity": 40, **keywords})


def test_a_minimum_total_that_no_packs_reach_is_refused():
    case, rules = problem(0, ("pack_size", "minimum_order"), 20)
    rules = rules._replace(pack_size=np.full(20, 100.0), budget=150 * case.c.min(), min_total=120.0)
    with pytest.raises(ValueError, match=r"min_total.*pack_size.*budget"):
        rules.solve(case)


@pytest.mark.parametrize("seed", range(8))
def test_a_budget_that_just_buys_the_minimum_total(seed):
    case, rules = problem(seed, ())
    case = case._replace(c=np.ceil(case.c) + np.arange(10) * 20)
    total = np.round(0.7 * case.demand.mean(axis=0).sum())
    plan = rules._replace(budget=total * case.c.min(), min_total=total).solve(case)
    assert plan.converged
    assert Rules(budget=total * case.c.min(), min_total=total * (1 - 1e-5)).allow(case, plan.order)


def single(budget, min_total=0.0, **fields):
    """Twenty products, of which only the first sells."""
    case, rules = problem(0, (), 20)
    first, ones = np.arange(20) == 0, np.ones(20)
    case = case._replace(c=fields.pop("cost") * ones, late=40 * ones, p=30 * ones, h=0 * ones)
    case = case._replace(demand=np.tile(first * fields.pop("demand"), (16, 1)), stock=0 * ones)
    fields = {name: value * ones for name, value in fields.items()}
    return rules._replace(budget=budget, min_total=min_total, **fields).solve(case)


@pytest.mark.parametrize(("cost", "budget"), [(2.5, 252.5), (4.13, 417.13)])
def test_a_minimum_order_that_takes_the_whole_budget(cost, budget):
    plan = single(budget, cost=cost, demand=200.0, minimum_order=101, pack_size=1)
    assert plan.order.sum() == 101
    assert plan.lower_bound <= budget + 30 * 99


def test_packs_meet_a_large_minimum_total_to_the_unit():
    plan = single(5e6, 5e5, cost=10, demand=4e5, minimum_order=1, pack_size=1)
    assert plan.converged
    assert plan.order.sum() == 5e5


def test_a_minimum_total_of_all_the_maximums_with_fractional_stock():
    case, rules = problem(0, ())
    case = case._replace(stock=np.full(10, 1000.2))
    plan = rules._replace(maximum_order=np.full(10, 100.0), min_total=1000.0).solve(case)
    assert plan.converged
    assert plan.order.tolist() == [100] * 10


def test_a_maximum_of_zero_binds_only_if_more_is_wanted():
    def order(most):
        products = jo.Products(10, 12, 30, on_hand=[500, 0], maximum_order=most)
        return jo.solve_each(products, jo.Normal(100, 30), 40).order

    assert_allclose(jax.jacfwd(order)(0.0), [0, 1])


@pytest.mark.parametrize("seed", [8, 34, 35])
def test_the_budgets_price_is_a_slope_of_the_optimum_to_within_the_gap(seed):
    """For seed 34 a kink lies 0.03% away, and the price may be that beyond it."""
    case, rules = problem(seed, ("budget",))
    plan = rules.solve(case)
    for change in rules.budget * np.array([-0.1, -0.003, 0.003, 0.1]):
        best = highs_with_rules(case, rules._replace(budget=rules.budget + change))[0]
        assert best >= float(plan.lower_bound) - float(plan.budget_price) * change


@pytest.mark.parametrize("share", [0, 0.7, 0.9])
@pytest.mark.slow
def test_the_float32_derivative_in_the_budget(share):
    law, cost = stats.norm([100, 80], [30, 20]), np.array([10.0, 8])

    def exact(budget):
        def order(price):
            return np.maximum(
                np.nan_to_num(law.ppf(1 - cost * (1 + price) / [30, 20]), neginf=0), 0
            )

        price = optimize.brentq(lambda price: cost @ order(price) - budget, 0, 2, xtol=1e-14)
        return order(price), price

    budget = share * 1640.0
    (dcost, dorder) = budget_derivative(budget)
    price = exact(budget)[1] if share else 3 * law.sf(0)[0] - 1
    assert dcost == pytest.approx(-price, rel=0.01)
    assert dorder @ cost == pytest.approx(1, rel=1e-3)


@jax.jit
def budget_derivative(budget):
    def plan(budget):
        found = jo.solve(
            jo.Products([10, 8], np.inf, [30, 20]), jo.Normal([100, 80], [30, 20]), 5, budget=budget
        )
        return found.expected_cost, found.order

    return jax.jvp(plan, (budget,), (1.0,))[1]
