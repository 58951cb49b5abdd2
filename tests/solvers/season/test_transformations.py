"""A season under `jit`, `vmap` and `grad`. Differences are taken on common paths."""

import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxorder as jo
from jaxorder.errors import InputError

COSTS = np.array([[10.0, 8, 20], [11, 9, 23], [30, 20, 45], [-3, -2, -5]])
MEAN, CURVE = np.array([3000.0, 2000, 1000]), np.array([0.1, 0.2, 0.25, 0.2, 0.15, 0.1])
CALENDAR, CAPACITY = jo.Calendar(6, [1, 3], 1), 900.0
DEMAND = np.outer(CURVE, MEAN) * np.random.default_rng(0).gamma(6, 1 / 6, (200, 1, 3))


def process(mean=MEAN, spread=0.4):
    return jo.GammaPoisson(mean, spread * mean, CURVE, correlation=0.3)


def solved(capacity=CAPACITY, costs=COSTS, mean=MEAN, spread=0.4, **keywords):
    products = jo.Products(*costs, price=COSTS[2])
    return jo.solve_season(products, process(mean, spread), capacity, CALENDAR, **keywords)


@pytest.fixture(scope="module")
def season():
    return solved()


def difference(function, at, step):
    return (float(function(at + step)) - float(function(at - step))) / 2


@pytest.mark.slow
def test_a_batch_gives_each_members_plan_and_a_bad_member_gives_nan(season):
    batch = jax.jit(jax.vmap(solved))(np.array([CAPACITY, 300, -1]))
    for member, alone in enumerate([season, solved(300.0)]):
        np.testing.assert_allclose(batch.order[member], alone.order, rtol=5e-3)
        assert batch.expected_cost[member] == pytest.approx(float(alone.expected_cost), rel=2e-4)
        assert batch.lower_bound[member] < alone.expected_cost
    assert np.isnan(batch.order[2]).all() and np.isnan(batch.expected_cost[2])
    with pytest.raises(InputError, match=r"holds .* seasons"):
        batch.play(DEMAND)
    first = jax.tree.map(lambda field: field[0], batch)
    np.testing.assert_allclose(first.play(DEMAND).cost, season.play(DEMAND).cost, rtol=0.01)


@pytest.mark.slow
def test_derivatives_of_the_optimal_cost():
    def cost(capacity, costs, mean, spread, budget):
        return solved(capacity, costs, mean, spread, budget=budget).expected_cost

    at = [CAPACITY, COSTS, MEAN, 0.4, 52_000.0]  # the budget binds
    slopes = jax.grad(cost, range(5))(*at)
    steps = [(0, 150.0), (2, 0.05 * MEAN), (3, 0.04), (4, 2000.0)]
    steps += [(1, 0.04 * COSTS * (np.arange(4) == kind)[:, None]) for kind in range(4)]
    for place, step in steps:

        def moved(value, place=place):
            return cost(*at[:place], value, *at[place + 1 :])

        expected = difference(moved, at[place], step)
        assert np.sum(slopes[place] * step) == pytest.approx(expected, rel=0.05), place
    np.testing.assert_allclose(solved(budget=at[4]).capacity_price.sum(), -slopes[0], rtol=0.05)


@pytest.mark.parametrize("field", ["order", "lower_bound", "capacity_price"])
def test_a_derivative_that_is_not_offered_is_refused(field):
    with pytest.raises(InputError, match="only the expected cost"):
        jax.eval_shape(jax.grad(lambda capacity: getattr(solved(capacity), field).sum()), CAPACITY)


def test_a_lead_time_has_no_derivative():
    def cost(lead_time):
        calendar = jo.Calendar(6, [1, 3], lead_time)
        return jo.solve_season(jo.Products(*COSTS), process(), CAPACITY, calendar).expected_cost

    with pytest.raises(ValueError, match="lead_time is a whole number"):
        jax.eval_shape(jax.grad(cost), 1.0)


def test_derivatives_of_a_played_season(season):
    @jax.jit
    def profit(demand, order, mean, spread):
        return season.play(demand, order, process(mean, spread)).profit.mean()

    # Away from the plan, where the slopes by the order and the forecast are not 0.
    at = [DEMAND, 0.8 * np.asarray(season.order), 0.6 * MEAN, 0.15]
    slopes = jax.grad(profit, range(4))(*at)
    for place, share in enumerate([0.02, 0.02, 0.02, 0.05]):

        def moved(value, place=place):
            return profit(*at[:place], value, *at[place + 1 :])

        expected = difference(moved, at[place], share * at[place])
        assert abs(expected) > 2
        assert np.sum(slopes[place] * share * at[place]) == pytest.approx(expected, rel=0.03), place


def test_a_rounded_reorder_has_the_derivative_of_the_unrounded_one(season):
    seen, stock = np.outer(CURVE[:3], MEAN), 0.4 * MEAN

    def units(seen, stock):
        return season.reorder(seen, stock).sum()

    assert 0 < units(seen, stock) < CAPACITY and units(seen, stock) % 1 == 0
    assert jax.jit(units)(seen, stock) == units(seen, stock)
    by_seen, by_stock = jax.grad(units, (0, 1))(seen, stock)
    expected = difference(lambda value: units(value, stock), seen, 0.01 * seen)
    assert np.sum(by_seen * 0.01 * seen) == pytest.approx(expected, rel=0.06)
    expected = difference(functools.partial(units, seen), stock, 0.01 * stock)
    assert np.sum(by_stock * 0.01 * stock) == pytest.approx(expected, rel=0.06)
    assert np.isnan(jax.jit(units)(seen * np.nan, stock))


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [optax.sgd(0.5), optax.lion(0.05), optax.lbfgs()])
def test_other_optimisers_find_the_same_cost(season, optimizer):
    found = solved(optimizer=optimizer)
    assert found.expected_cost == pytest.approx(float(season.expected_cost), rel=3e-3)
    assert not np.array_equal(found.order, season.order)


def test_training_stops_when_it_no_longer_pays(season):
    assert season.converged and season.steps < 200
    cut, untrained = solved(max_steps=5), solved(max_steps=0)
    assert (cut.steps, untrained.steps) == (5, 0) and not cut.converged
    assert untrained.expected_cost > cut.expected_cost > season.expected_cost


def program_size(periods, reviews):
    def cost(capacity):
        demand = jo.GammaPoisson(MEAN, 0.4 * MEAN, np.full(periods, 1 / periods))
        calendar = jo.Calendar(periods, reviews, 2)
        return jo.solve_season(jo.Products(*COSTS), demand, capacity, calendar).expected_cost

    return jax.jit(cost).lower(CAPACITY).as_text().count("\n")


def test_the_program_does_not_grow_with_the_periods_or_the_reviews():
    assert program_size(52, range(1, 50)) < 1.02 * program_size(12, [2, 4, 6])


def test_a_new_lead_time_and_one_more_product_compile_nothing(season, caplog):
    costs, mean = np.column_stack([COSTS, COSTS[:, 0]]), np.append(MEAN, 500)
    arguments = jo.Products(*costs, price=costs[2]), process(mean), CAPACITY
    with jax.log_compiles():
        other = jo.solve_season(*arguments, jo.Calendar(6, [1, 3], [0, 2, 2, 1]))
        assert other.order.shape == (4,) and not caplog.records
        jax.jit(lambda value: value + 1)(1.0)
    assert caplog.records, "the log must show a compilation"


def test_an_unlimited_capacity_warns_of_nothing(season):
    with warnings.catch_warnings(action="error"):
        free = solved(np.inf)
    assert not free.capacity_price.any() and free.lower_bound < free.expected_cost
    assert free.expected_cost < season.expected_cost


@pytest.mark.parametrize(
    ("periods", "reviews", "count", "cause"),
    [
        (10**6, [1], 1, "periods is 1,000,000"),
        (52, range(1, 50), 30_000, "products x reviews"),
        (365, [7], 3000, "products x periods²"),
    ],
)
def test_a_season_that_is_too_large_is_refused(periods, reviews, count, cause):
    demand = jo.GammaPoisson(np.full(count, 100.0), 40, np.full(periods, 1 / periods))
    with pytest.raises(InputError, match=cause):
        jo.solve_season(jo.Products(10, 11, 30), demand, 5, jo.Calendar(periods, reviews))


def test_ten_paths_warn_and_their_error_covers_the_true_cost():
    products, rng = jo.Products(*COSTS), np.random.default_rng(1)

    def paths(count):
        return rng.poisson(np.outer(CURVE, MEAN) * rng.gamma(6, 1 / 6, (count, 1, 3)))

    fresh, scores = paths(2000), []
    for _ in range(12):
        with pytest.warns(UserWarning, match="10 paths are too few"):
            few = jo.solve_season(products, jo.Paths(paths(10)), CAPACITY, CALENDAR)
        scores.append((jnp.mean(few.play(fresh).cost) - few.expected_cost) / few.cost_error)
    assert np.abs(scores).max() < 3
