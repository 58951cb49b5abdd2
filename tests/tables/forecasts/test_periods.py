import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import make_interp_spline

from jaxorder.tables.forecasts.periods import SEASON_LEVELS, season_quantiles

LEVELS = np.arange(1, 10) / 10
CENTRAL = (SEASON_LEVELS > 0.016) & (SEASON_LEVELS < 0.984)


@pytest.mark.parametrize(
    ("periods", "products", "correlation", "tolerance"),
    [
        *((periods, 20, each, 0.02) for periods in (2, 13, 52) for each in (-0.01, 0, 0.4, 1)),
        (52, 400, 0, 0.06),  # a quarter of the draws, and the worst of many more products
    ],
)
def test_normal_periods_add_up_to_the_exact_normal(periods, products, correlation, tolerance):
    rng, shape = np.random.default_rng(periods), (periods, 1, products)
    mean, sd = rng.uniform(200, 1e4, shape), rng.uniform(5, 30, shape)
    season = season_quantiles(LEVELS, stats.norm.ppf(LEVELS[:, None], mean, sd), correlation)
    total_sd = np.sqrt((1 - correlation) * (sd**2).sum(0) + correlation * sd.sum(0) ** 2)
    exact = stats.norm.ppf(SEASON_LEVELS[:, None], mean.sum(0), total_sd)
    assert abs((season - exact) / total_sd)[CENTRAL].max() < tolerance


@pytest.mark.parametrize(("periods", "correlation"), [(2, -0.6), (4, 0), (13, 0), (13, 0.5)])
def test_skewed_and_intermittent_periods_match_a_plain_simulation(periods, correlation):
    rng = np.random.default_rng(0)
    scale = rng.uniform(0.5, 2, (periods, 1))
    values = np.stack(
        [
            stats.lognorm.ppf(LEVELS, 1, scale=50 * scale),
            stats.gamma.ppf(LEVELS, 0.4, scale=scale),
            stats.poisson.ppf(LEVELS, 0.4 * scale),
            stats.norm.ppf(LEVELS, 5, 20 * scale),  # negative, and so not floored
        ],
        axis=-1,
    )
    season = season_quantiles(LEVELS, values, correlation)
    matrix = correlation + (1 - correlation) * np.eye(periods)
    scores = rng.multivariate_normal(np.zeros(periods), matrix, 200_000).T
    lines = [make_interp_spline(stats.norm.ppf(LEVELS), each, k=1) for each in values]
    floor = [0, 0, 0, -np.inf]
    total = sum(np.maximum(line(z), floor) for line, z in zip(lines, scores, strict=True))
    error = (season - np.quantile(total, SEASON_LEVELS, axis=0)) / total.std(axis=0)
    assert abs(error[CENTRAL]).max() < 0.05


def test_certain_periods_add_up_exactly():
    values = np.broadcast_to(np.array([[[0, 7]], [[0, 1e7 + 0.5]]]), (2, len(LEVELS), 2))
    assert (season_quantiles(LEVELS, values, 0.3) == [0, 1e7 + 7.5]).all()


def test_the_order_of_periods_does_not_matter():
    values = np.random.default_rng(0).uniform(0, 9, (5, len(LEVELS), 3))
    forwards, backwards = (season_quantiles(LEVELS, each, 0.2) for each in (values, values[::-1]))
    assert (forwards == backwards).all()
