"""The page's seasons and the plots' guides, where the reorder follows a signal."""

import numpy as np
from scipy import stats

import jaxorder as jo
from jaxorder.planning.curves import Curves, Guides
from jaxorder.planning.spread import Spread


def test_the_spread_of_profit_against_simulated_seasons():
    rng, shape = np.random.default_rng(0), (200_000, 2)
    known, unknown = (rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], shape[0]) for _ in "ab")
    forecast = 100 + 30 * 0.3**0.5 * known
    demand = forecast + 30 * 0.7**0.5 * unknown
    reorder = np.maximum(forecast + 30 * 0.7**0.5 * stats.norm.ppf(18 / 32) - 90, 0)
    sold = np.minimum(demand, 90 + reorder)
    profit = (30 * sold - 900 - 12 * reorder - 2 * (90 + reorder - sold)).sum(axis=1)
    problem = jo.Products(10, 12, 30, 2, price=30), jo.Correlated(jo.Normal([100, 100], 30), 0.7)
    seasons = Spread.of(*problem, np.inf, np.full(2, 90), None, {"information": 0.3})
    levels = [0.1, 0.5, 0.9]
    np.testing.assert_allclose(
        np.quantile(seasons.result, levels), np.quantile(profit, levels), atol=0.07 * profit.std()
    )
    np.testing.assert_allclose(seasons.reordered.mean(), reorder.sum(axis=1).mean(), rtol=0.01)


def test_the_lower_guide_is_the_level_alone_at_that_information():
    one = np.ones(1)
    curves = Curves(20 * one, one, one, np.zeros((1, 1, 1)), one, one, False, False)
    guides = Guides.of(curves, jo.Products(10, 12, 30, 2), jo.Normal(100, 30), 0.5)
    np.testing.assert_allclose([guides.lower, guides.upper], [[[101.205]], [[109.559]]], atol=0.02)
    assert guides.line is guides.critical_alpha is None
