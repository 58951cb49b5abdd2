"""`Season.play`, `evaluate` and `sweep`, against a separate simulator and against loops."""

import jax
import numpy as np
import pytest

import jaxorder as jo
from jaxorder.errors import InputError
from jaxorder.history.replay import replay
from tests.solvers.season.test_transformations import (
    CALENDAR,
    CAPACITY,
    COSTS,
    CURVE,
    DEMAND,
    MEAN,
    process,
    solved,
)

PRODUCTS = jo.Products(*COSTS, price=COSTS[2])


@pytest.fixture(scope="module")
def season():
    return solved()


@pytest.mark.parametrize("lost_sales", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_play_is_a_season_of_calls_to_reorder(lost_sales):
    calendar = jo.Calendar(6, [1, 3], [0, 1, 3 - lost_sales], lost_sales)
    season = jo.solve_season(PRODUCTS, process(), CAPACITY, calendar)
    played = season.play(DEMAND)
    for path, demand in enumerate(DEMAND[:20]):

        def reorder(review, demand=demand):
            arriving = np.reshape(review.arriving, (-1, 3))
            return np.asarray(season.reorder(demand[: len(review.sales)], review.stock, arriving))

        rows = np.vstack([demand, np.zeros(3)])
        expected = replay(PRODUCTS, calendar, np.asarray(season.order), rows, reorder)
        np.testing.assert_allclose(played.reorders[path], expected.reorders, atol=1)
        np.testing.assert_allclose(played.stock[path], expected.stock[:6], atol=2)
        np.testing.assert_allclose(played.sales[path], expected.sales[:6], atol=2)
        np.testing.assert_allclose(played.cost[path], expected.cost.sum(), rtol=3e-4)
    assert played.reorders.sum(axis=-1).max() == CAPACITY
    np.testing.assert_allclose(played.profit + played.cost, DEMAND.sum(axis=1) @ COSTS[2], 1e-5)


def test_paths_may_have_any_leading_axes_and_their_own_orders(season):
    orders = np.linspace(0.5, 1.5, 200)[:, None] * MEAN
    flat = season.play(DEMAND, orders)
    nested = season.play(DEMAND.reshape(10, 20, 6, 3), orders.reshape(10, 20, 3))
    np.testing.assert_allclose(nested.cost.ravel(), flat.cost, rtol=1e-5)
    assert season.play(DEMAND[7], orders[7]).cost == pytest.approx(float(flat.cost[7]), rel=1e-4)


def test_one_path_broadcasts_against_several_orders_and_the_methods_can_be_jitted(season):
    orders = np.outer([0.8, 1.2], MEAN)
    expected = [season.play(DEMAND[0], order).cost for order in orders]
    np.testing.assert_allclose(jax.jit(season.play)(DEMAND[0], orders).cost, expected, rtol=1e-4)
    given = DEMAND[0, :3], 0.3 * MEAN
    np.testing.assert_allclose(jax.jit(season.reorder)(*given), season.reorder(*given), atol=1)


def test_a_season_on_paths_is_not_changed_by_being_given_them_again():
    paths = jo.Paths(DEMAND.round())
    season = jo.solve_season(PRODUCTS, paths, CAPACITY, CALENDAR)
    own, again = season.play(DEMAND), season.play(DEMAND, process=paths)
    np.testing.assert_allclose(again.reorders, own.reorders, atol=1)


def test_another_forecast_changes_the_reorders(season):
    own = season.play(DEMAND)
    np.testing.assert_allclose(
        season.play(DEMAND, process=process()).reorders, own.reorders, atol=1
    )
    higher = season.play(DEMAND, process=process(1.5 * MEAN, 0.05))
    assert higher.reorders.sum() > 1.1 * own.reorders.sum()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"demand": DEMAND[:, :5]}, r"Give \[..., 6, 3\]"),
        ({"demand": DEMAND * np.nan}, "demand"),
        ({"order": [1, 2]}, "order has shape"),
        ({"order": [-1, 2, 3]}, "order"),
        ({"process": jo.Normal(MEAN, 5)}, "process is a Normal"),
        ({"process": jo.GammaPoisson(MEAN, MEAN, [0.5, 0.5])}, "has 2 periods"),
    ],
)
def test_bad_input_to_play(season, arguments, cause):
    with pytest.raises(InputError, match=cause):
        season.play(**{"demand": DEMAND} | arguments)


def test_evaluate_finds_the_plans_order_best(season):
    costs = [
        jo.evaluate(PRODUCTS, process(), CAPACITY, share * season.order, calendar=CALENDAR).cost
        for share in (0.85, 1, 1.15)
    ]
    assert costs[1] == pytest.approx(float(season.expected_cost), rel=5e-4)
    assert min(costs[0], costs[2]) > 1.003 * costs[1]


def test_a_sweep_is_a_loop_of_seasons():
    capacities, alphas, leads = [300, CAPACITY], [0, 1, 1.3], [1, 2]
    swept = jo.sweep(PRODUCTS, process(), capacities, alphas, calendar=CALENDAR, lead_times=leads)
    assert swept.order.shape == (2, 3, 2, 3)
    for k, a, lead in [(0, 1, 0), (1, 2, 1), (1, 1, 1)]:
        calendar = jo.Calendar(6, [1, 3], leads[lead])
        alone = jo.solve_season(PRODUCTS, process().spread(alphas[a]), capacities[k], calendar)
        np.testing.assert_allclose(swept.expected_cost[k, a, lead], alone.expected_cost, 5e-4)
        np.testing.assert_allclose(swept.order[k, a, lead], alone.order, rtol=0.03)
    np.testing.assert_allclose(swept.expected_cost[:, 0], COSTS[0] @ MEAN, rtol=2e-3)
    assert (np.diff(swept.expected_cost, axis=1) > 0).all()
    assert (np.diff(swept.expected_cost[:, 1:], axis=0) < 0).all()
    assert (swept.lower_bound <= swept.expected_cost * (1 + 1e-5)).all()
    one = jax.tree.map(lambda field: field[1, 1, 0], swept)
    assert one.play(DEMAND).cost.shape == (200,)


def fitted():
    rng = np.random.default_rng(0)
    sales = rng.poisson(100 * CURVE[:, None] * rng.gamma(4, 1 / 4, 60))
    return jo.fit(sales, np.arange(60) // 20, np.arange(60) % 2).predict([0, 1, 1])


every_process = pytest.mark.parametrize(
    "make",
    [
        process,
        lambda: jo.BetaBinomial([2, 3, 4], 3, [100, 200, 200]),
        lambda: jo.Paths(DEMAND),
        lambda: jo.Revisions(jo.Normal(MEAN, 0.2 * MEAN), [0.5, 0.8]),
        fitted,
    ],
)


@every_process
def test_a_forecast_does_not_depend_on_how_many_paths_are_made_at_once(make):
    """XLA picks other kernels for larger arrays, and has got some of them wrong."""
    own = make()
    seen = own.draw(jax.random.key(0), 8, 3).seen[:2]
    forecast = jax.jit(lambda process, seen: process.forecaster(3).update(seen, None))
    few, many = (forecast(own, np.tile(seen, (1, copies, 1))) for copies in (1, 1024))
    for one, other in zip(few, many, strict=True):
        np.testing.assert_allclose(other[..., -8:, :], one, rtol=1e-3, atol=1e-2)


@every_process
def test_every_process_spreads_about_its_means(make):
    own, key = make(), jax.random.key(0)
    count = int(np.prod(own.shape))
    before, after = (each.draw(key, 2048, count).demand for each in (own, own.spread(0.5)))
    np.testing.assert_allclose(after.mean(axis=1), before.mean(axis=1), rtol=0.02)
    np.testing.assert_allclose(after.std(axis=1), 0.5 * before.std(axis=1), rtol=0.01)
    np.testing.assert_allclose(own.spread(0.5).total.sd, 0.5 * own.total.sd, rtol=1e-4)
    with pytest.raises(InputError, match="alpha"):
        own.spread(-1)
