"""Seasons under packs, minimums and budgets, against dynamic programs and a spreadsheet's rule."""

import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import jaxorder as jo
from jaxorder.history.replay import replay
from jaxorder.history.terms import Terms
from tests.solvers.season.oracles import exact_cost, gamma_poisson

CURVE, CALENDAR = [0.25] * 4, jo.Calendar(4, [1, 2, 3])
slow = pytest.mark.slow


def optimum(shortage, capacity, least, pack=1, mean=30):
    law = gamma_poisson(mean, mean / 2, CURVE)
    costs, top = (10, 11, shortage, -3), int(3.8 * mean)
    return exact_cost(costs, law, 4, [1, 2, 3], capacity, 0, True, top, least, pack)


def planned(shortage, capacity, least, pack=1, mean=30, **keywords):
    products = jo.Products(10, 11, shortage, -3, minimum_order=least, pack_size=pack)
    process = jo.GammaPoisson(mean, mean / 2, CURVE)
    return jo.solve_season(products, process, capacity, CALENDAR, **keywords)


@slow
@pytest.mark.parametrize("shortage", [13, 100])
@pytest.mark.parametrize(
    ("capacity", "least", "pack"), [(90, 8, 1), (90, 15, 1), (90, 22, 1), (18, 30, 1), (45, 0, 30)]
)
def test_one_product_against_a_dynamic_program(shortage, capacity, least, pack):
    season, best = (
        planned(shortage, capacity, least, pack),
        optimum(shortage, capacity, least, pack),
    )
    noise = 3 * season.cost_error
    assert season.lower_bound <= best <= season.expected_cost + noise
    assert season.expected_cost <= min(1.02 * best, optimum(shortage, 0, least, pack) + noise)


def test_a_minimum_as_large_as_the_mean_demand():
    assert planned(100, 300, 100, mean=100).expected_cost == pytest.approx(1366, rel=0.02)


@slow
def test_that_optimum_and_never_reordering():
    found = [optimum(100, capacity, 100, mean=100) for capacity in (300, 0)]
    np.testing.assert_allclose(found, [1366, 1810], atol=0.5)


@slow
@pytest.mark.parametrize("fee", [0.5, 2, 6])
def test_a_booking_holds_a_whole_order(fee):
    season = planned(100, 90, 30, capacity_cost=fee)
    booked = np.asarray(season.capacity)
    assert ((booked == 0) | (booked >= 30)).all()
    choices = itertools.product([0, 30], repeat=3)
    best = min(optimum(100, each, 30) + fee * sum(each) for each in choices)
    assert season.lower_bound <= best and season.objective <= 1.03 * best


def assortment(seed, count=16):
    """Styles in two factories and three categories, with budgets that bind."""
    rng = np.random.default_rng(seed)
    mean, cost = rng.lognormal(4.8, 0.7, count), rng.integers(8, 30, count)
    price = cost * rng.uniform(1.4, 3.5, count)
    products = jo.Products.from_prices(
        price,
        cost,
        1.15 * cost,
        0.35 * cost,
        pack_size=rng.choice([1, 6, 12, 24], count),
        minimum_order=rng.choice([0, 24, 60, 120], count),
        factory=np.arange(count) % 2,
        group=np.arange(count) % 3,
    )
    curve = np.array([0.1, 0.2, 0.25, 0.2, 0.15, 0.1])
    process = jo.GammaPoisson(mean, 0.5 * mean + 5, curve, correlation=0.2)
    budgets = np.bincount(np.arange(count) % 3, cost * mean) * rng.uniform(0.5, 0.9, 3)
    total = [1.0, 1.15, 3][seed % 3] * cost @ mean
    capacity = np.full((2, 2), round(rng.uniform(0.05, 0.2) * mean.sum()))
    return products, process, capacity, jo.Calendar(6, [1, 3], 1), budgets.round(), round(total)


def chase(products, process, capacity, calendar, terms, demand, scales):
    """Each path's cost under a chase that keeps the same rules."""
    first, early, late, trigger = scales
    order, curve = terms.first(products, first * process.mean, trigger), process.curve
    spent = [products.off_season_cost @ order]

    def reorder(review):
        now = len(review.sales)
        rest = demand[:now].sum(axis=0) / curve[:now].sum() * curve[now:].sum()
        wanted = np.maximum((early, late)[review.number] * rest - review.stock, 0)
        units = terms.reorder(products, wanted, capacity[review.number], sum(spent), trigger)
        spent.append((units @ products.in_season_cost)[:, None])
        return units

    return replay(products, calendar, order, demand, reorder).cost.sum(axis=-1)


@slow
@pytest.mark.parametrize("seed", range(4))
def test_an_assortment_beats_a_tuned_chase_and_cannot_be_topped_up(seed):
    *problem, budgets, total = assortment(seed)
    season = jo.solve_season(*problem, group_budget=budgets, total_budget=total)
    drawn = np.asarray(problem[1].draw(jax.random.key(seed + 1), 512, 16).demand)
    products, _, capacity, _ = problem = jax.device_get(problem)
    paths, order = drawn[:-1].swapaxes(0, 1), np.asarray(season.order)
    played = jax.device_get(season.play(paths))

    cost, pack, least = products.off_season_cost, products.pack_size, products.minimum_order
    for units in (order, played.reorders):
        assert not (units % pack).any() and ((units == 0) | (units >= least)).all()
    left = budgets - np.bincount(products.group.astype(int), cost * order)
    spend = cost @ order + played.reorders.sum(axis=1) @ products.in_season_cost.astype(float)
    assert (left >= 0).all() and spend.max() <= total
    assert (played.reorders @ np.eye(2)[np.arange(16) % 2] <= capacity).all()

    # The chase is tuned on the very paths that judge it.
    terms = Terms(group_budget=budgets, budget=total, total_budget=total)
    grid = itertools.product([0.5, 0.7, 0.9, 1.1], *[[0.5, 0.75, 1, 1.25]] * 2, [0.5, 1])
    rival = min((chase(*problem, terms, drawn, each) for each in grid), key=np.mean)
    assert np.mean(rival - played.cost) > 2 * stats.sem(rival - played.cost)

    step = np.maximum(pack * np.ceil(least / pack) - order, pack)
    for at in np.flatnonzero(step * cost <= left[products.group.astype(int)]):
        gain = played.cost - season.play(paths, order + step * (np.arange(16) == at)).cost
        assert gain.mean() < 3 * stats.sem(gain) + 5e-4 * season.expected_profit, at
