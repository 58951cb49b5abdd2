"""Section 4's results and claims, over random products."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxorder as jo
from jaxorder import analysis

pytestmark = pytest.mark.usefixtures("float64")

COUNT = 300
rng = np.random.default_rng(0)
C = rng.uniform(5, 15, COUNT)
# The ranges take in p < c, p < c̄, c̄ < c and salvage values.
LATE, P, H = (C * rng.uniform(*ends, COUNT) for ends in ((0.6, 1.8), (0.8, 3), (-0.5, 0.5)))
STOCK = rng.uniform(0, 150, COUNT) * (rng.random(COUNT) < 0.3)
K, LOW, WIDTH, PEAK = (rng.uniform(*e, COUNT) for e in ((1, 60), (50, 90), (30, 120), (0, 1)))
ORDINARY = np.maximum(C, LATE) < P
STEP = 1e-5
MEAN, SD = LOW + WIDTH / 2, WIDTH / 4
LOG_VARIANCE = np.log1p((SD / MEAN) ** 2)
SCIPY = {
    "lognormal": lambda i: stats.lognorm(
        LOG_VARIANCE[i] ** 0.5, scale=(MEAN * np.exp(-LOG_VARIANCE / 2))[i]
    ),
    "triangular": lambda i: stats.triang(PEAK[i], LOW[i], WIDTH[i]),
}
each_law = pytest.mark.parametrize("name", SCIPY)


def products(stock=STOCK):
    return jo.Products(C, LATE, P, H, stock)


def triangular(peak=PEAK):
    return jo.Triangular(LOW, LOW + peak * WIDTH, LOW + WIDTH)


def law(name):
    return jo.LogNormal(MEAN, SD) if name == "lognormal" else triangular()


def best(demand, alpha=1.0, capacity=K, stock=STOCK):
    spread = demand.spread(np.broadcast_to(alpha, COUNT))
    return np.asarray(jo.solve_each(products(stock), spread, capacity).level)


@each_law
def test_newsvendor_level_is_the_critical_fractile(name):
    fractile = np.where(P > C, SCIPY[name](...).ppf((P - C) / (P + H)), 0)
    assert_allclose(analysis.newsvendor_level(products(), law(name)), np.maximum(fractile, STOCK))


@each_law
@pytest.mark.parametrize("alpha", [0, 0.3, 1, 5])
def test_level_is_within_the_bounds_24(name, alpha):
    bounds = analysis.level_bounds(products(), law(name).spread(alpha), K)
    level = best(law(name), alpha)
    assert np.all((bounds.lower - 1e-9 <= level) & (level <= bounds.upper + 1e-9))
    assert_allclose(bounds.lower, np.maximum(bounds.upper - K, STOCK))


@each_law
@pytest.mark.parametrize("scale", [0, 1])
def test_capacity_slope_9_matches_differences(name, scale):
    demand, capacity = law(name), scale * K
    slope = analysis.capacity_slope(products(), demand, capacity)
    moved = best(demand, capacity=capacity + STEP) - best(demand, capacity=capacity)
    assert_allclose(slope, moved / STEP, atol=1e-5)
    assert np.all((slope >= -1) & (slope <= 0))


@each_law
def test_off_season_share_is_the_integral_13(name):
    share, level = analysis.off_season_share(products(), law(name), K), best(law(name))
    assert np.all(share[level == STOCK] == 0)
    for i in np.flatnonzero(level > STOCK)[:12]:
        demand, x, order = SCIPY[name](i), level[i], level[i] - STOCK[i]
        # (13), integrated by parts.
        lost, _ = integrate.quad(
            lambda t, q, x, sf: q / (q + t) ** 2 * sf(x + t), 0, K[i], (order, x, demand.sf)
        )
        assert share[i] == pytest.approx(1 - lost, abs=1e-5)


@each_law
def test_off_season_share_falls_with_capacity_14(name):
    scales = [0, 0.1, 0.5, 1, 2, np.inf]
    shares = np.array([analysis.off_season_share(products(), law(name), s * K) for s in scales])
    assert np.diff(shares, axis=0).max() <= 1e-9
    assert_allclose(shares[0], best(law(name), capacity=0 * K) > STOCK)


@each_law
@pytest.mark.parametrize("alpha", [0.4, 3.0])
def test_alpha_slope_matches_differences_and_obeys_26(name, alpha):
    demand = law(name)
    slope, level = analysis.alpha_slope(products(), demand, K, alpha), best(demand, alpha)
    moved = (best(demand, alpha + STEP) - best(demand, alpha - STEP)) / (2 * STEP)
    assert_allclose(slope, moved, atol=1e-4)
    least = (level - demand.mean) / alpha
    assert np.all(((least - 1e-4 <= moved) & (moved <= least + K / alpha + 1e-4))[level > STOCK])


@pytest.mark.parametrize("scale", [0, 1, np.inf])
def test_alpha_slope_at_zero_is_the_slope_to_the_right(scale):
    demand, capacity = triangular(), scale * K
    moved = (best(demand, STEP, capacity) - best(demand, 0, capacity)) / STEP
    assert_allclose(analysis.alpha_slope(products(), demand, capacity, 0), moved, atol=1e-4)


@pytest.mark.parametrize("scale", [1, np.inf])
def test_slope_tends_to_its_limit(scale):
    demand, capacity = triangular(), scale * K
    limit = analysis.limiting_slope(products(), demand, capacity)
    assert_allclose(np.maximum(limit, 0), best(demand, 1e7, capacity) / 1e7, atol=1e-4)
    unstopped = SCIPY["triangular"](...).ppf((P - C) / (P + H)) - demand.mean
    exact = (P > C) & ((scale == 1) | (LATE > P))
    assert_allclose(limit[exact], unstopped[exact])


def test_line_is_exact_up_to_the_critical_alpha_and_a_bound_beyond():
    demand = triangular()
    critical = np.asarray(analysis.critical_alpha(products(), demand, K))
    assert np.array_equal(np.isfinite(critical), ORDINARY)
    critical = np.where(ORDINARY, critical, 3)
    for alpha in (0 * critical, critical / 2, critical):
        line = analysis.linear_level(products(), demand, K, alpha)
        assert_allclose(line, best(demand, alpha), atol=1e-8)
    level = best(demand, 1.02 * critical)
    above = level - analysis.linear_level(products(), demand, K, 1.02 * critical)
    assert np.all((above * np.sign(LATE - C))[ORDINARY & (level > STOCK)] > 1e-7)


def test_regime_gives_the_directions_in_which_the_level_starts_and_ends():
    demand, none = triangular(), 0 * STOCK
    start = best(demand, STEP, stock=none) > best(demand, 0, stock=none)
    end = best(demand, 1e5, stock=none) > demand.mean
    shapes = {(1, 0, 1): 1, (1, 1, 1): 2, (1, 0, 0): 3, (0, 1, 0): 4, (0, 0, 0): 5, (0, 1, 1): 6}
    seen = [shapes[key] for key in zip(LATE > C, start, end.tolist(), strict=True)]
    assert analysis.regime(products(), demand).tolist() == seen
    assert set(seen) == {1, 2, 3, 4, 5, 6}


@pytest.mark.parametrize(("peak", "sign"), [(0, 1), (1, -1)])
def test_monotone_density_fixes_the_curvature_beyond_the_critical_alpha_27(peak, sign):
    demand = triangular(peak)
    critical = np.where(ORDINARY, analysis.critical_alpha(products(), demand, K), 1)
    levels = np.array([best(demand, scale * critical) for scale in np.linspace(1, 4, 10)])
    bend = sign * np.diff(levels, 2, axis=0)[:, np.all(levels > STOCK, axis=0)]
    assert bend.min() > -1e-8
    assert bend.max() > 0.1


def test_curvature_claim_fails_across_the_critical_alpha():
    # A uniform density neither rises nor falls, so the claim would make the level a straight line.
    two, demand = jo.Products(10, [12, 9], 30, 2), jo.Uniform(50, 150)
    assert_allclose(analysis.critical_alpha(two, demand, 40), [7 / 15, 0.42])
    slopes = analysis.alpha_slope(two, demand, 40, [[0.4], [0.5]])
    assert_allclose(slopes, [[-250 / 7, 950 / 21], [12.5, 12.5]])


def test_unimodal_demand_need_not_give_a_convex_level():
    plan = jo.solve_each(jo.Products(10, 9, 15, 2), jo.Normal(100, 30).spread([0.5, 1, 1.5]), 40)
    assert_allclose(plan.level, [71.58, 66.71, 59.52], atol=0.01)
    assert np.diff(plan.level, 2)[0] < -1


def test_correction_5_critical_alpha_starts_from_the_smallest_demand():
    two = jo.Products(10, [12, 9], 30, 2)
    fractile = stats.uniform(50, 100).ppf(20 / 21)
    critical = analysis.critical_alpha(two, jo.Uniform(50, 150), 40)[1]
    assert critical == pytest.approx(40 / (fractile - 50))
    assert critical > 1.5 * 40 / fractile
    assert analysis.critical_alpha(two, jo.Normal(100, 30), 40).tolist() == [0, 0]


def test_known_demand():
    four = jo.Products(10, [12, 10, 9, np.inf], 30, 2)
    demand = jo.Normal(100, 0)
    assert analysis.linear_level(four, demand, 40, 2).tolist() == [100, 60, 60, 100]
    assert analysis.critical_alpha(four, demand, 40).tolist() == [np.inf] * 4
    assert analysis.capacity_slope(four, demand, 40).tolist() == [0, -1, -1, 0]
    assert_allclose(analysis.off_season_share(four, demand, 40), [1, 0.6, 0.6, 1])


def test_equal_costs_and_unlimited_capacity_leave_everything_to_the_season():
    demand = jo.LogNormal(MEAN, SD)
    equal, unlimited = jo.Products(C, C, P, H, STOCK), np.inf * K
    assert_allclose(jo.solve_each(equal, demand.spread(0 * K + 0.4), unlimited).level, STOCK)
    assert_allclose(analysis.linear_level(equal, demand, unlimited, 0 * K + 0.4), STOCK)
    assert_allclose(analysis.alpha_slope(equal, demand, unlimited, 0), 0)


def test_scenarios_have_lines_and_bounds_but_no_slopes():
    three = jo.Products(10, [12, 10, 9], 30, 2)
    demand = jo.Scenarios(np.tile([[60], [90], [110], [140]], 3))
    assert analysis.newsvendor_level(three, demand).tolist() == [110] * 3
    assert_allclose(analysis.critical_alpha(three, demand, 40), 0.5)
    level = jo.solve_each(three, demand.spread(0.25), 40).level
    assert_allclose(analysis.linear_level(three, demand, 40, 0.25), level)
    for function in (analysis.capacity_slope, analysis.off_season_share):
        with pytest.raises(ValueError, match="needs continuous laws"):
            function(three, demand, 40)


@pytest.mark.parametrize("function", [analysis.linear_level, analysis.alpha_slope])
@pytest.mark.parametrize(
    ("capacity", "alpha", "cause"),
    [(-1, 1, "capacity"), (40, -1, "alpha"), (40, [1, 2], "lengths do not match")],
)
def test_bad_input_is_refused(function, capacity, alpha, cause):
    with pytest.raises(ValueError, match=cause):
        function(products(), triangular(), capacity, alpha)


def test_bad_traced_input_voids_its_product_alone():
    line = jax.jit(analysis.linear_level)(
        jo.Products(10, 12, 30, 2), jo.Normal(100, 30), np.array([40, -1, 40]), np.array([0, 0, -1])
    )
    assert_allclose(line, [100, np.nan, np.nan])
