"""Draws and forecasts of the processes, against SciPy and Bayes's rule."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxorder as jo
from jaxorder.demand.processes.counts import poisson

CURVE = np.array([0.2, 0.3, 0.5])


@jax.jit
def forecast(process, seen, sold_out=None):
    return process.forecaster(seen.shape[-1]).update(seen, sold_out)


@pytest.mark.parametrize("rate", [0, 0.3, 7.9, 8.1, 40, 1e5])
def test_poisson_draws(rate):
    draws = np.sort(jax.jit(poisson)(jax.random.key(0), np.full(200_000, rate, np.float32)))
    counts = np.unique(draws)
    found = np.searchsorted(draws, counts, side="right") / len(draws)
    np.testing.assert_allclose(found, stats.poisson(rate).cdf(counts), atol=0.004)


@pytest.mark.parametrize(("sold_out", "within"), [(False, 1e-4), (True, 0.05)])
@pytest.mark.parametrize("sold", [0, 8, 15, 25])
def test_the_forecast_is_the_posterior_mean(sold, sold_out, within):
    rate = np.linspace(0.01, 400, 20_000)
    early = stats.poisson(0.2 * rate)
    weight = stats.gamma(12, scale=5).pdf(rate) * (
        early.sf(sold - 1) if sold_out else early.pmf(sold)
    )
    process = jo.GammaPoisson(60, 360**0.5, CURVE)
    found = forecast(process, np.array([[sold]], float), np.array([[sold_out]]))
    assert found.mean.item() == pytest.approx(0.8 * np.average(rate, weights=weight), rel=within)


def test_a_review_learns_from_the_other_products():
    seen = np.append(12.0, np.full(19, 24))[None]
    alone, together = (
        forecast(jo.GammaPoisson(60, 20, CURVE, correlation=share), seen).mean[0]
        for share in (0.0, 0.6)
    )
    assert alone == pytest.approx(48, rel=1e-4)
    assert together > 58
