"""The scenarios drawn from a law have the margins and the correlations asked for."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxorder as jo
from jaxorder.demand.scores import Sampling

MEAN, SD = np.array([100.0, 50, 200, 80]), np.array([20.0, 5, 60, 30])
LAW = jo.Normal(MEAN, SD)
LOADINGS = np.array([[0.8, 0.1], [-0.5, 0.5], [0.6, 0.8], [0, 0]])
MATRIX = np.array([[1, 0.7, -0.3, 0], [0.7, 1, 0.1, 0.2], [-0.3, 0.1, 1, 0.5], [0, 0.2, 0.5, 1]])
ANGLES = np.array([0, 0.5, 2, np.pi])
SINGULAR = np.cos(ANGLES[:, None] - ANGLES)


@jax.jit
def _draw(demand, index, sampling):
    return demand.take(index).draw(sampling.over(index, len(index), demand.factors)).values


def draw(demand, scenarios=4096):
    """Scenarios in the caller's order, drawn in another, as a solve draws them."""
    index = np.random.default_rng(0).permutation(demand.shape[0])
    values = _draw(demand, index, Sampling.of(scenarios, None))
    return np.asarray(values, float)[:, np.argsort(index)]


def assert_correlations(values, expected, tolerance=0.01):
    expected = np.where(np.eye(values.shape[1]), 1, expected)
    np.testing.assert_allclose(np.corrcoef(values.T), expected, atol=tolerance)


@pytest.mark.parametrize(
    ("demand", "expected"),
    [
        pytest.param(LAW, 0, id="independent"),
        *(pytest.param(jo.Correlated(LAW, r), r, id=f"{r:.2f}") for r in (-1 / 3, -0.2, 0, 0.6, 1)),
        pytest.param(jo.Correlated(LAW, MATRIX), MATRIX, id="matrix"),
        pytest.param(jo.Correlated(LAW, SINGULAR), SINGULAR, id="singular"),
        pytest.param(jo.Correlated(LAW, np.ones((4, 4))), 1, id="all ones"),
        pytest.param(jo.Correlated(LAW, loadings=LOADINGS), LOADINGS @ LOADINGS.T, id="loadings"),
    ],
)
def test_achieved_correlations_and_margins(demand, expected):
    values = draw(demand)
    assert_correlations(values, expected)
    np.testing.assert_allclose((values.mean(axis=0) - MEAN) / SD, 0, atol=0.005)
    np.testing.assert_allclose(values.std(axis=0), SD, rtol=0.005)


def test_spread_keeps_the_copula():
    demand, alpha = jo.Correlated(jo.LogNormal(MEAN, SD), 0.6), np.array([0, 0.5, 1, 2])
    values = draw(demand)
    assert_correlations(np.log(values), 0.6)
    np.testing.assert_allclose(values.std(axis=0), SD, rtol=0.01)
    np.testing.assert_allclose(
        draw(demand.spread(alpha)), MEAN + alpha * (values - MEAN), rtol=1e-5, atol=1e-3
    )


@pytest.mark.parametrize("scenarios", [1000, 1024])
def test_hundreds_of_products(scenarios):
    values = draw(jo.Correlated(jo.Normal(np.zeros(300), 1), 0.3), scenarios)
    errors = np.corrcoef(values.T)[np.triu_indices(300, 1)] - 0.3
    assert abs(errors.mean()) < 0.005
    assert np.abs(errors).max() < 5 / np.sqrt(scenarios)


def test_more_products_than_sobol_has_dimensions_are_stratified_and_distinct():
    values = draw(jo.Normal(np.zeros(22_000), 1), 64)
    strata = np.floor(64 * stats.norm.cdf(values))
    assert (np.sort(strata, axis=0) == np.arange(64)[:, None]).all()
    # Independent products' variances add up.
    assert values.sum(axis=1).var() == pytest.approx(22_000, rel=0.5)
