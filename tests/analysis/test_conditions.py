"""Section 7, against the events of (64)-(66) written out one by one."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxorder as jo
from jaxorder import analysis

pytestmark = pytest.mark.usefixtures("float64")

C, LATE, P, H = np.array([[10, 8, 6], [12, 9, 5.5], [30, 20, 12], [2, 1, -1]])
MEAN, SD, LEVEL = np.array([[100, 80, 60], [30, 20, 15], [95, 74, 52.0]])
K = 40
SHUFFLE = np.array([2, 0, 1])  # the paper lists products by priority, which callers need not


def draws(count):
    return MEAN + SD * np.random.default_rng(0).standard_normal((count, 3))


def shuffled_products():
    return jo.Products(*(field[SHUFFLE] for field in (C, LATE, P, H)))


def paper(demand, as_printed=False):
    """The reorder profits, displaced profits and slopes of (64)-(66)."""
    s1, s2, s3 = (demand - LEVEL).T
    a, b, c = s1 > 0, s2 > 0, s3 > 0
    m1, m2, m3 = P - LATE

    def pr(*events):
        return sum(event.mean() for event in events)

    def runs_out(before, after):
        return (before <= K) & (after >= K)

    reorder = [
        m1 * pr(a & (s1 <= K)),
        m2 * pr(a & b & (s1 + s2 <= K), ~a & (~b if as_printed else b) & (s2 <= K)),
        m3 * pr(~a & ~b & c & (s3 <= K), a & ~b & c & (s1 + s3 <= K))
        + m3 * pr(~a & b & c & (s2 + s3 <= K), a & b & c & (s1 + s2 + s3 <= K)),
    ]
    all_three = a & b & c & runs_out(s1 + s2, s1 + s2 + s3)
    displaced = [
        m2 * pr(a & b & runs_out(s1, s1 + s2))
        + m3 * pr(all_three, a & ~b & c & runs_out(s1, s1 + s3)),
        m3 * pr(~a & b & c & runs_out(s2, s2 + s3), all_three),
        0,
    ]
    reorder, displaced = np.array(reorder), np.array(displaced)
    return reorder, displaced, reorder - displaced + (P + H) * (demand <= LEVEL).mean(0) - (P - C)


def test_split_and_autodiff_give_64_to_66_with_correction_6():
    demand = draws(2000)
    problem = shuffled_products(), jo.Scenarios(demand[:, SHUFFLE]), K, LEVEL[SHUFFLE]
    terms = analysis.first_order_terms(*problem)
    gradient = jax.jit(jax.grad(jo.expected_cost, 3))(*problem)
    reorder, displaced, slope = paper(demand)
    assert_allclose(terms.overage, ((C + H) * (demand <= LEVEL).mean(0))[SHUFFLE])
    assert_allclose(terms.underage, ((P - C) * (demand > LEVEL).mean(0))[SHUFFLE])
    assert_allclose(terms.reorder_profit, reorder[SHUFFLE])
    assert_allclose(terms.displaced_profit, displaced[SHUFFLE])
    assert_allclose([terms.slope, gradient], [slope[SHUFFLE]] * 2)


def test_correction_6_matters():
    demand = draws(1_000_000)
    slopes = [paper(demand, as_printed)[2][1] for as_printed in (False, True)]
    assert_allclose(slopes, [-0.1, -1.0], atol=0.05)


@pytest.mark.parametrize("capacity", [0, 150, np.inf])
def test_split_sums_to_the_slope_for_many_products(capacity):
    rng = np.random.default_rng(1)
    c, stock, order = rng.uniform(5, 15, 21), rng.uniform(0, 30, 21), rng.uniform(50, 110, 21)
    late = np.append(np.inf, c[1:] * rng.uniform(0.7, 1.8, 20))
    products = jo.Products(c, late, c * rng.uniform(0.8, 3, 21), -1, stock)
    demand = jo.Scenarios(rng.normal(100, 25, (50, 21)), rng.random(50))
    start = jo.expected_cost(products, demand, capacity, order)
    moved = [jo.expected_cost(products, demand, capacity, order + s) for s in 1e-5 * np.eye(21)]
    terms = analysis.first_order_terms(products, demand, capacity, order)
    assert_allclose(terms.slope, (np.array(moved) - start) / 1e-5, atol=1e-5)


def test_negative_order_is_refused():
    with pytest.raises(ValueError, match="order"):
        analysis.first_order_terms(shuffled_products(), jo.Normal(MEAN, SD), K, [1, -1, 1])
