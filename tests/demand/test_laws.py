"""Each law against SciPy's, and `spread` against its definition."""

import numpy as np
import pytest
from scipy import stats

import jaxorder as jo

LOG_SD = np.sqrt(np.log1p(0.4**2))
MEDIAN = 100 * np.exp(-(LOG_SD**2) / 2)
LAWS = {
    "normal": (jo.Normal(100, 40), stats.norm(100, 40)),
    "lognormal": (jo.LogNormal(100, 40), stats.lognorm(LOG_SD, scale=MEDIAN)),
    "narrowed normal": (jo.Normal(100, 40).spread(0.5), stats.norm(100, 20)),
    "widened lognormal": (
        jo.LogNormal(100, 40).spread(1.5),
        stats.lognorm(LOG_SD, loc=-50, scale=1.5 * MEDIAN),
    ),
}
PROBABILITIES = np.array([0.001, 0.1, 0.5, 0.9, 0.999])


@pytest.mark.parametrize(("law", "reference"), LAWS.values(), ids=LAWS)
def test_law_matches_scipy(law, reference):
    levels = reference.ppf(PROBABILITIES)
    shortages = [reference.expect(lambda d, x=x: d - x, lb=x) for x in levels]
    np.testing.assert_allclose([law.mean, law.sd], [reference.mean(), reference.std()], rtol=1e-6)
    np.testing.assert_allclose(law.cdf(levels), PROBABILITIES, rtol=1e-4)
    np.testing.assert_allclose(law.quantile(PROBABILITIES), levels, rtol=1e-5, atol=1e-4)
    np.testing.assert_allclose(law.expected_shortage(levels), shortages, rtol=1e-4)


@pytest.mark.parametrize(
    "law", [jo.Normal(100, 0), jo.LogNormal(100, 0), jo.LogNormal(100, 40).spread(0)]
)
def test_certain_demand(law):
    levels = [0, 99, 100, 101, 500]
    np.testing.assert_array_equal(law.cdf(levels), [0, 0, 1, 1, 1])
    np.testing.assert_array_equal(law.expected_shortage(levels), [100, 1, 0, 0, 0])
    np.testing.assert_array_equal(law.quantile([0, 0.1, 0.5, 0.9, 1]), 100)


@pytest.mark.parametrize("alpha", [0, 0.5, 2, [0.5, 1.5]])
def test_weighted_scenarios_spread_about_their_mean(alpha):
    values, weights = np.array([[10.0, 5], [20, 1], [60, 3]]), [1, 2, 5]
    mean = np.average(values, axis=0, weights=weights)
    sd = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))
    spread = jo.Scenarios(values, weights).spread(alpha)
    np.testing.assert_allclose(spread.values, mean + (values - mean) * alpha, atol=1e-5)
    np.testing.assert_allclose(spread.mean, mean, rtol=1e-6)
    np.testing.assert_allclose(spread.sd, sd * alpha, atol=1e-5)
