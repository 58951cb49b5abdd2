"""`expected_cost`, `evaluate` and `allocate` against a season played out in NumPy."""

import jax
import numpy as np
import pytest
from scipy.stats import norm

import jaxorder as jo
from tests.oracles import ordinary_case, play, random_case, true_cost

BASE = ordinary_case()
ORDER = np.array([90.0, 50, 140, 70, 45, 180])


def ordered(seed, products, scenarios):
    case = random_case(seed, products, scenarios)
    share = np.random.default_rng(seed).uniform(-0.2, 1.5, products).clip(0)
    return case, share * np.abs(case.demand).mean(axis=0)


# The large shape spans several blocks of products and slabs of scenarios, and fills neither.
CASES = {f"small {seed}": ordered(seed, 6, 8) for seed in range(8)}
CASES |= {f"large {seed}": ordered(seed, 300, 1003) for seed in range(4)}
CASES["infinite capacity"] = BASE._replace(capacity=np.inf), ORDER
CASES["no reorders"] = BASE._replace(late=np.full(6, np.inf)), ORDER
every_case = pytest.mark.parametrize(("case", "order"), CASES.values(), ids=CASES)


@every_case
def test_expected_cost(case, order):
    cost = jo.expected_cost(*case.arguments, order)
    assert float(cost) == pytest.approx(true_cost(case, order), rel=2e-6)


@every_case
def test_allocate(case, order):
    rounding = 1e-6 * max(case.demand.max(), np.nan_to_num(case.capacity, posinf=0))
    reorder = jo.allocate(*case.arguments, order)
    np.testing.assert_allclose(reorder, play(case, order)[1], atol=rounding)


@every_case
def test_evaluate(case, order):
    outcome, (cost, reorder, leftover, short) = (
        jo.evaluate(*case.arguments, order),
        play(case, order),
    )
    weights = case.weights / case.weights.sum()
    expected = {
        "cost": cost,
        "sales": np.maximum(case.demand, 0) - short,
        "in_season_order": reorder,
        "leftover": leftover,
        "shortage": short,
        "fill_rate": 1 - short / np.maximum(weights @ np.maximum(case.demand, 0), 1e-30),
        "off_season_share": order / np.maximum(order + reorder, 1e-30),
    }
    for field, each in expected.items():
        np.testing.assert_allclose(
            getattr(outcome, field), weights @ each, rtol=1e-4, atol=1e-5, err_msg=field
        )
    assert outcome.profit is None


def test_allocate_for_one_known_demand_serves_the_best_margin_first():
    products = jo.Products(10, 12, [20, 40, 11, 30])
    reorder = jo.allocate(products, [100, 100, 100, 100], 55, order=[70, 80, 0, 75])
    np.testing.assert_array_equal(reorder, [10, 20, 0, 25])


def test_holding_cost_is_paid_on_the_first_order():
    products = jo.Products(BASE.c, BASE.late, BASE.p, BASE.h, holding_cost=0.5)
    cost = jo.expected_cost(products, *BASE.arguments[1:], ORDER)
    assert float(cost) == pytest.approx(true_cost(BASE, ORDER) + 0.5 * ORDER.sum(), rel=1e-6)


def test_error_on_scenarios_is_the_standard_error_of_the_mean():
    case = BASE._replace(weights=np.ones(8))
    error = play(case, ORDER)[0].std(ddof=1) / np.sqrt(8)
    assert float(jo.evaluate(*case.arguments, ORDER).cost_error) == pytest.approx(error, rel=1e-4)


def test_gradients_match_differences():
    case = BASE._replace(stock=np.full(6, 3.0))
    gradient = jax.jit(
        jax.grad(lambda case, order: jo.expected_cost(*case.arguments, order), argnums=(0, 1))
    )(case, ORDER)
    leaves, tree = jax.tree.flatten((case, ORDER))
    for which, found in enumerate(jax.tree.leaves(gradient)):

        def cost(change, which=which):
            moved = [leaf + change if i == which else leaf for i, leaf in enumerate(leaves)]
            return true_cost(*tree.unflatten(moved))

        steps = 1e-5 * np.eye(found.size).reshape(-1, *found.shape)
        differences = [(cost(step) - cost(-step)) / 2e-5 for step in steps]
        np.testing.assert_allclose(
            found.ravel(),
            differences,
            rtol=1e-4,
            atol=1e-4,
            err_msg=[*case._fields, "order"][which],
        )


def test_error_on_a_law_matches_the_spread_over_keys():
    mean, sd = np.array([100.0, 60, 150, 80, 40, 200]), np.array([20.0, 15, 40, 10, 12, 50])
    products, law = (
        jo.Products(BASE.c, BASE.late, BASE.p, BASE.h, price=BASE.p),
        jo.Normal(mean, sd),
    )
    outcomes = [jo.evaluate(products, law, 0, ORDER, scenarios=512, key=key) for key in range(200)]
    costs, errors, profits = np.array([[o.cost, o.cost_error, o.profit] for o in outcomes], float).T
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(costs.std(ddof=1), rel=0.2)

    score = (ORDER - mean) / sd
    short = sd * (norm.pdf(score) - score * norm.sf(score))
    exact = BASE.c @ ORDER + BASE.p @ short + BASE.h @ (ORDER - mean + short)
    assert abs(costs.mean() - exact) < 4 * costs.std() / np.sqrt(200)
    assert abs(profits.mean() - (BASE.p @ mean - exact)) < 4 * profits.std() / np.sqrt(200)
