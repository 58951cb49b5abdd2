"""A size's demand, against SciPy's beta-binomial law."""

import numpy as np
import pytest
from scipy.stats import betabinom

from jaxorder.demand.sizes import SizeCurves, size_survival

SHARE = np.array([0.03, 0.27, 0.5, 0.2])


@pytest.mark.parametrize(("level", "tolerance"), [(4, 1e-9), (60, 1e-9), (3000, 2e-3)])
@pytest.mark.parametrize("certainty", [8, 400])
def test_survival(level, tolerance, certainty):
    demand = np.rint(level * np.array([0, 0.5, 1, 1, 1.9]))
    units, weight = np.arange(2 * level), certainty * SHARE[:, None, None]
    mass = betabinom.pmf(units, demand[:, None], weight, certainty - weight).mean(axis=1)
    found = size_survival(SHARE, certainty, demand, 2 * level - 1)
    np.testing.assert_allclose(found, 1 - mass.cumsum(axis=1), atol=tolerance)


def test_draws_add_up_to_the_styles_and_keep_their_shares_all_season():
    curves = SizeCurves(np.array([0, 0, 0, 0, 1]), np.append(SHARE, 1), np.array([12.0, 5]))
    demand = np.broadcast_to([[[30, 2.5]], [[50, -1]]], (2, 20_000, 2))
    drawn = curves.drawn(demand, np.random.default_rng(0))
    assert (drawn[..., :4].sum(axis=-1) == demand[..., 0]).all()
    assert (drawn[..., 4] == demand[..., 1]).all() and not (drawn[..., :4] % 1).any()
    law, season = betabinom(80, 12 * SHARE, 12 * (1 - SHARE)), drawn.sum(axis=0)[:, :4]
    np.testing.assert_allclose(season.mean(axis=0), law.mean(), rtol=0.03)
    np.testing.assert_allclose(season.std(axis=0), law.std(), rtol=0.04)
