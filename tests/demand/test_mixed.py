"""Every law at once, correlated and spread, through the solvers."""

import numpy as np
import pytest
from scipy import stats

import jaxorder as jo

LEVELS = np.array([0.1, 0.5, 0.9])
LOG_SD = np.sqrt(np.log1p(0.4**2))
PAIRS = [
    (jo.Normal(100, 20), stats.norm(100, 20)),
    (jo.LogNormal(100, 40), stats.lognorm(LOG_SD, scale=100 * np.exp(-(LOG_SD**2) / 2))),
    (jo.Gamma([60, 5e5], [30, 1e3]), stats.gamma([4, 25e4], scale=[15, 2])),
    (jo.Uniform(20, 80), stats.uniform(20, 60)),
    (jo.Triangular(10, 30, 110), stats.triang(0.2, 10, 100)),
    (jo.Beta(2, 5, 40, 240), stats.beta(2, 5, 40, 200)),
    (jo.Poisson([0.05, 3, 400]), stats.poisson([0.05, 3, 400])),
    (jo.NegativeBinomial(12, 6), stats.nbinom(6, 1 / 3)),
    (
        jo.Quantiles(LEVELS, stats.norm.ppf(LEVELS[:, None], [200, 90], [30, 10])),
        stats.norm([200, 90], [30, 10]),
    ),
]
LAW = jo.concatenate([law for law, _ in PAIRS])
MEAN, SD = (
    np.hstack([getattr(reference, moment)() for _, reference in PAIRS])
    for moment in ("mean", "std")
)
ALPHA = np.resize([1, 0.5, 1.5], len(MEAN))
DEMAND = jo.Correlated(LAW, 0.4).spread(ALPHA)
# Unsorted margins, so that the solver draws the products in another order.
SHORTAGE_COST = np.resize([30, 19, 55, 24, 41], len(MEAN))
PRODUCTS = jo.Products(10, 12, SHORTAGE_COST, disposal_cost=1)


def quantiles(probability):
    edges = np.cumsum([np.size(reference.mean()) for _, reference in PAIRS])
    parts = zip(PAIRS, np.split(np.broadcast_to(probability, MEAN.shape), edges[:-1]), strict=True)
    return MEAN + ALPHA * (np.hstack([pair[1].ppf(part) for pair, part in parts]) - MEAN)


def test_only_counts_have_a_spacing_and_spread_scales_it():
    counts = np.hstack([np.full(np.size(ref.mean()), hasattr(ref, "pmf")) for _, ref in PAIRS])
    np.testing.assert_array_equal(DEMAND.marginal.spacing, ALPHA * counts)


# With no capacity a missing unit costs p, and with no limit it costs the in-season 12.
newsvendors = pytest.mark.parametrize(("capacity", "late"), [(0, SHORTAGE_COST), (np.inf, 12)])


@newsvendors
@pytest.mark.parametrize(("solver", "error"), [(jo.solve, 0.004), (jo.solve_each, 1e-6)])
@pytest.mark.slow
def test_extreme_capacities_give_scipy_quantiles(solver, error, capacity, late):
    plan = solver(PRODUCTS, DEMAND, float(capacity))
    # Sampling errs in the probability, and at a count's step a little of that moves the level far.
    low, high = (quantiles((late - 10) / (late + 1) + side * error) for side in (-1, 1))
    expected = np.maximum(np.clip(plan.level, low, high), 0)
    assert np.all(plan.converged)
    np.testing.assert_allclose((plan.level - expected) / (ALPHA * SD), 0, atol=2e-4)


@pytest.mark.slow
def test_shared_capacity_lowers_levels_towards_the_unlimited_ones():
    plan = jo.solve(PRODUCTS, DEMAND, 300.0)
    low, high = quantiles(2 / 13), quantiles((SHORTAGE_COST - 10) / (SHORTAGE_COST + 1))
    assert plan.converged
    assert np.all((low - 0.01 * SD <= plan.level) & (plan.level <= high + 0.01 * SD))
    assert 0 < plan.capacity_price < SHORTAGE_COST.max() - 12
