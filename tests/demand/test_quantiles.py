"""Quantile forecasts: their tails, ties and crossings, against SciPy's interpolation."""

import jax
import numpy as np
import pytest
from scipy import interpolate, stats

import jaxorder as jo

LEVELS = [0.1, 0.3, 0.5, 0.7, 0.9]
FORECASTS = {
    "skewed": [60, 80, 100, 140, 260],
    "floored": [2, 10, 30, 35, 50],
    "negative": [-20, -5, 0, 10, 15],
    "mostly zero": [0, 0, 0, 1, 4],
    "tied inside": [10, 20, 20, 20, 45],
    "tied at the top": [10, 20, 30, 40, 40],
    "all equal": [7, 7, 7, 7, 7],
    "all zero": [0, 0, 0, 0, 0],
    "crossed": [10, 21, 20, 30, 45],
}
VALUES = np.array(list(FORECASTS.values()), float).T
SCORES = np.linspace(-8, 8, 400_001)
WEIGHTS = stats.norm.pdf(SCORES) / stats.norm.pdf(SCORES).sum()
STOCK = np.array([-30, -1, 0, 0.5, 7, 20, 33, 40, 150, 400])[:, None]
PROBABILITIES = np.array([1e-4, 0.02, *LEVELS, 0.6, 0.98, 0.999])[:, None]


def reference(forecast, scores):
    demand = interpolate.make_interp_spline(stats.norm.ppf(LEVELS), sorted(forecast), k=1)(scores)
    demand = demand.round(9)  # so that ties stay ties
    return np.maximum(demand, 0) if min(forecast) >= 0 else demand


@jax.jit
def measure(values):
    law = jo.Quantiles(LEVELS, values)
    shortage = law.expected_shortage(STOCK)
    return law.mean, law.sd, law.cdf(STOCK), shortage, law.quantile(PROBABILITIES)


@pytest.mark.parametrize("name", FORECASTS)
def test_forecast_is_linear_in_the_score_with_its_outer_lines_as_tails(name):
    column = list(FORECASTS).index(name)
    mean, sd, cdf, shortage, quantile = (np.asarray(each)[..., column] for each in measure(VALUES))
    demand = reference(FORECASTS[name], SCORES)
    average = demand @ WEIGHTS
    moments = [average, np.sqrt((demand - average) ** 2 @ WEIGHTS)]
    np.testing.assert_allclose([mean, sd], moments, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(cdf, (demand <= STOCK) @ WEIGHTS, atol=2e-5)
    np.testing.assert_allclose(shortage, np.maximum(demand - STOCK, 0) @ WEIGHTS, 1e-5, 1e-5)
    expected = reference(FORECASTS[name], stats.norm.ppf(PROBABILITIES[:, 0]))
    np.testing.assert_allclose(quantile, expected, rtol=1e-5, atol=1e-5)


def test_ties_have_finite_gradients():
    gradient = jax.jit(jax.grad(lambda values: sum(each.sum() for each in measure(values))))
    assert np.isfinite(gradient(VALUES)).all()


def test_one_forecast_can_serve_every_product():
    law = jo.Quantiles(LEVELS, FORECASTS["skewed"])
    scores = stats.norm.ppf([[0.1, 0.5, 0.9]])
    draws = jax.jit(lambda law: law.take(np.arange(3)).sampler()(scores))(law)
    np.testing.assert_allclose(draws, [[60, 100, 260]], rtol=1e-5)
