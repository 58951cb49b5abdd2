"""Updated forecasts against SciPy, and against simulated seasons with the same early sales."""

import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import jaxorder as jo
from jaxorder.demand.laws.shifted import Shifted

NORMAL, COUNTS = jo.Normal(100, 30), jo.NegativeBinomial(20, 10)
EARLY = {"early_mean": 20, "early_sd": 8, "correlation": 0.8}


def test_normal_against_the_joint_density():
    joint = stats.multivariate_normal([100, 20], [[900, 192], [192, 64]])
    totals = np.linspace(-100, 400, 2001)
    weights = joint.pdf(np.column_stack([totals, 0 * totals + 31]))
    mean = np.average(totals, weights=weights)
    law = jax.jit(jo.update_normal)(NORMAL, 31, **EARLY)
    assert law.mean == pytest.approx(mean, rel=1e-5)
    assert law.sd**2 == pytest.approx(np.average((totals - mean) ** 2, weights=weights), rel=1e-5)


def test_gamma_poisson_against_simulated_seasons():
    rng, sales = np.random.default_rng(0), np.array([2, 6, 11])
    rate = rng.gamma(5, 4, 2_000_000)
    early = rng.poisson(0.3 * rate)
    total = early + rng.poisson(0.7 * rate)
    law = jax.jit(jo.update_gamma_poisson)(COUNTS, sales, elapsed=0.3)
    seasons = [total[early == each] for each in sales]
    np.testing.assert_allclose(law.mean, [each.mean() for each in seasons], rtol=5e-3)
    np.testing.assert_allclose(law.sd, [each.std() for each in seasons], rtol=1e-2)
    short = [np.maximum(each - 20, 0).mean() for each in seasons]
    np.testing.assert_allclose(jax.jit(type(law).expected_shortage)(law, 20), short, atol=0.08)


def test_sales_so_far_count_in_every_draw():
    law, scores = Shifted(NORMAL, [2, 11]), np.array([[-1.0, 2.0]])
    draws = jax.jit(lambda law: law.take(np.array([1, 0])).sampler()(scores))(law)
    np.testing.assert_allclose(draws, [[81, 162]])


def test_the_ends_of_the_season_and_a_certain_rate():
    before = jo.NegativeBinomial(16, [10, 10, 4])
    law = jax.jit(jo.update_gamma_poisson)(before, np.array([0, 7, 7]), elapsed=np.r_[0, 1, 0.75])
    np.testing.assert_allclose([law.mean, law.sd], [[16, 7, 11], [10, 0, 2]], rtol=1e-5)


def test_beta_binomial_keeps_to_its_stated_error():
    shapes = [0.5, 2, 20, 500]
    coming, a, b = np.array(list(itertools.product([0, 1, 3, 30, 5000], shapes, shapes))).T
    law = jax.jit(jo.update_beta_binomial)(a, b, 0, seen=0, customers=coming)
    counts, levels = np.arange(5001)[:, None], np.linspace(0.05, 0.95, 10)[:, None] + 1e-4
    mass = stats.betabinom(coming, a, b).pmf(counts)
    sd = np.sqrt((mass * (counts - (mass * counts).sum(axis=0)) ** 2).sum(axis=0))
    exact = (mass.cumsum(axis=0) < levels[:, None]).sum(axis=1)
    short = (mass * np.maximum(counts - exact[:, None], 0)).sum(axis=1)
    ours = jax.jit(lambda law: (law.quantile(levels), law.expected_shortage(exact)))(law)
    assert (abs(ours[0] - exact) <= 1 + 0.05 * sd).all()
    assert (abs(ours[1] - short) <= 0.1 + 0.01 * sd).all()


def test_beta_binomial_against_simulated_seasons():
    rng = np.random.default_rng(0)
    chance = rng.beta(2, 6, 1_000_000)
    total = 9 + rng.binomial(80, chance[rng.binomial(20, chance) == 9])
    law = jax.jit(jo.update_beta_binomial)(2, 6, 9, seen=20, customers=100)
    np.testing.assert_allclose([law.mean, law.sd], [total.mean(), total.std()], rtol=0.01)


@pytest.mark.parametrize(
    ("update", "cause"),
    [
        (lambda: jo.update_normal(COUNTS, 3, **EARLY), "Give a jaxorder.Normal"),
        (lambda: jo.update_normal(NORMAL, np.nan, **EARLY), "sales"),
        (lambda: jo.update_normal(NORMAL, 3, **EARLY | {"early_sd": 0}), "early_sd"),
        (lambda: jo.update_normal(NORMAL, 3, **EARLY | {"correlation": 1.1}), "correlation"),
        (lambda: jo.update_gamma_poisson(COUNTS, 2.5, elapsed=0.3), "whole number"),
        (lambda: jo.update_gamma_poisson(COUNTS, 2, elapsed=30), "elapsed"),
        (lambda: jo.update_gamma_poisson(COUNTS, 2, elapsed=0), "impossible"),
        (lambda: jo.update_gamma_poisson(COUNTS, [1, 2], elapsed=[0.1] * 3), "lengths"),
        (lambda: jo.update_beta_binomial(0, 1, 1, seen=2, customers=3), "shape"),
        (lambda: jo.update_beta_binomial(1, 1, 3, seen=2, customers=3), "above `seen`"),
        (lambda: jo.update_beta_binomial(1, 1, 1, seen=4, customers=3), "above `customers`"),
    ],
)
def test_bad_input_is_refused(update, cause):
    with pytest.raises(ValueError, match=cause):
        update()


def test_bad_traced_input_voids_its_own_product():
    law = jax.jit(jo.update_gamma_poisson)(COUNTS, np.array([2, -1, 11]), elapsed=0.3)
    assert np.isnan(law.mean).tolist() == [False, True, False]
