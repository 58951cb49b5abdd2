"""A style's order among its sizes, against every split that there is."""

import numpy as np
import pytest
from scipy.stats import betabinom

import jaxorder as jo
from jaxorder.checks import on_host
from jaxorder.demand.sizes import SizeCurves
from jaxorder.solvers.packs.sizes import split

ONE_STYLE, NONE = np.zeros(3, int), np.zeros(3)


def products(cost=10, price=30, stock=0, pack=1, least=0, most=np.inf):
    rules = {"pack_size": pack, "minimum_order": least, "maximum_order": most}
    fields = (each + NONE for each in (cost, cost, price, -2, stock))
    return on_host(jo.Products(*fields, NONE, **{name: x + NONE for name, x in rules.items()}))


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("promised", [False, True])
def test_a_small_split_is_the_best_of_all(seed, promised):
    random = np.random.default_rng(seed)
    share, certainty = random.dirichlet([3, 3, 3]), random.choice([4.0, 40])
    demand, total = random.poisson(random.uniform(5, 40, 6)), 6 * random.integers(2, 8)
    cost, price = random.uniform(8, 12, 3).round(), random.uniform(20, 40, 3).round()
    stock = random.integers(-2, 8, 3) * (seed % 3 == 0)
    pack = [np.ones(3), np.full(3, 3), np.array([2, 3, 6]), np.ones(3)][seed % 4]
    least = random.choice([0, 5, 9], 3) * (seed % 5 < 2)
    most = np.array([np.inf, 12, np.inf] if seed % 2 else [np.inf] * 3)

    units, weight = np.arange(100), certainty * share[:, None, None]
    chance = betabinom.pmf(units, demand[:, None], weight, certainty - weight).mean(axis=1)

    missing = units - (stock[:, None] + np.arange(60))[..., None]  # [sizes, order, demand]
    later = (
        chance[:, None] * (price[:, None, None] * missing.clip(0) + 2 * missing.clip(max=0))
    ).sum(-1)

    def expected_cost(order):
        return order @ cost + later[np.arange(3), order.astype(int)].sum(axis=-1)

    def is_accepted(order):
        return ((order % pack == 0) & ((order == 0) | (order >= least)) & (order <= most)).all(-1)

    # A total that is promised may be exceeded by less than the largest of uneven packs.
    floor, top = (
        (total, total + pack.max() - np.gcd.reduce(pack.astype(int))) if promised else (0, total)
    )
    every = np.indices([int(top) + 1] * 3).reshape(3, -1).T
    every = every[(every.sum(axis=1) >= floor) & (every.sum(axis=1) <= top) & is_accepted(every)]
    own, curves = products(cost, price, stock, pack, least, most), (share, np.array([certainty]))
    totals = np.array([[total], [floor]])
    order = split(own, SizeCurves(ONE_STYLE, *curves), NONE, demand[:, None], *totals)
    assert floor <= order.sum() <= top and is_accepted(order)
    best = expected_cost(every).min()
    assert expected_cost(order) == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("demand", [0, 100_000])
def test_units_that_are_sure_to_sell_or_not_to_follow_the_curve(demand):
    curves = SizeCurves(ONE_STYLE, np.array([0.2, 0.5, 0.3]), np.array([1000.0]))
    order = split(products(), curves, NONE, np.array([[demand]]), *np.array([[100], [100]]))
    assert order.tolist() == [20, 50, 30]
