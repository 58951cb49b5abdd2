"""One contract for every law: values against SciPy, and derivatives against differences."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxorder as jo

SCORES = np.array([-4, -2.5, -1.1, -0.2, 0.45, 1.3, 2.6, 4])[:, None]
PROBABILITIES = stats.norm.cdf(SCORES)
MEAN, RATIO = (
    each.ravel() for each in np.meshgrid([0.05, 0.7, 4, 30, 1e3, 1e5, 1e7], [0.003, 0.1, 0.5, 1, 3])
)
SD = MEAN * RATIO
LOW, HIGH = MEAN - SD, MEAN + SD
LEVELS = np.array([0.05, 0.3, 0.5, 0.8, 0.99])


def partial_mean(law, weighted):
    """E[(D − x)⁺] from the law weighted by its own values."""
    return law, lambda x: law.mean() * weighted.sf(x) - x * law.sf(x)


def by_simpson(law, *corners):
    """The integral of a survival function that is quadratic between the corners."""

    def shortage(x):
        edges = np.array([x, *(np.maximum(x, corner) for corner in corners)])
        left, right = edges[:-1], edges[1:]
        heights = law.sf(left) + 4 * law.sf((left + right) / 2) + law.sf(right)
        return ((right - left) * heights / 6).sum(axis=0)

    return law, shortage


def normal(mean, sd):
    law = stats.norm(mean, sd)
    return law, lambda x: sd**2 * law.pdf(x) + (mean - x) * law.sf(x)


def lognormal(mean, sd):
    variance = np.log1p((sd / mean) ** 2)
    laws = (stats.lognorm(variance**0.5, scale=mean * np.exp(k * variance)) for k in (-0.5, 0.5))
    return partial_mean(*laws)


def gamma(mean, sd):
    return partial_mean(*(stats.gamma((mean / sd) ** 2 + k, scale=sd**2 / mean) for k in (0, 1)))


def uniform(low, high):
    return by_simpson(stats.uniform(low, high - low), low, high)


def triangular(low, mode, high):
    return by_simpson(stats.triang((mode - low) / (high - low), low, high - low), low, mode, high)


def beta(a, b, high):
    return partial_mean(*(stats.beta(a + k, b, scale=high) for k in (0, 1)))


def poisson(mean):
    return partial_mean(stats.poisson(mean), stats.poisson(mean, loc=1))


def negative_binomial(mean, sd):
    n, p = mean**2 / (sd**2 - mean), mean / sd**2
    return partial_mean(stats.nbinom(n, p), stats.nbinom(n + 1, p, loc=1))


def normal_forecast(mean, sd):
    return jo.Quantiles(LEVELS, mean[None] + sd[None] * stats.norm.ppf(LEVELS)[:, None])


def joined(mean, sd):
    return jo.concatenate([jo.Normal(mean[:9], sd[:9]), jo.Normal(mean[9:], sd[9:] / 2).spread(2)])


def spread_uniform(low, high, alpha):
    middle, reach = (low + high) / 2, alpha * (high - low) / 2
    return uniform(middle - reach, middle + reach)


class Case(NamedTuple):
    build: Any
    reference: Any
    fields: tuple
    certain: tuple  # for each field, values that make demand surely 0, and surely 7


SHAPES = np.resize([(0.5, 0.5), (1, 1), (2, 5), (0.3, 40), (30, 1.5), (2e4, 1e5)], (len(MEAN), 2)).T
MODE = LOW + (HIGH - LOW) * np.resize([0, 0.2, 0.6, 1], len(MEAN))
MOMENTS, LIMITS = ([0, 7], [0, 0]), ([0, 7], [0, 7])
CASES = {
    "normal": Case(jo.Normal, normal, (MEAN, SD), MOMENTS),
    "lognormal": Case(jo.LogNormal, lognormal, (MEAN, SD), MOMENTS),
    "gamma": Case(jo.Gamma, gamma, (MEAN, SD), MOMENTS),
    "uniform": Case(jo.Uniform, uniform, (LOW, HIGH), LIMITS),
    "triangular": Case(jo.Triangular, triangular, (LOW, MODE, HIGH), ([0, 7], *LIMITS)),
    "beta": Case(
        lambda a, b, high: jo.Beta(a, b, 0, high),
        beta,
        (*SHAPES, MEAN * SHAPES.sum(axis=0) / SHAPES[0]),
        ([2, 2], [3, 3], [0, 0]),
    ),
    "poisson": Case(jo.Poisson, poisson, (MEAN * (1 - RATIO / 4),), ([0, 0],)),
    "negative binomial": Case(
        jo.NegativeBinomial,
        negative_binomial,
        (MEAN, np.sqrt(1.02 * MEAN + SD**2)),
        ([0, 0], [0, 0]),
    ),
    "quantiles": Case(normal_forecast, normal, (MEAN, np.where(RATIO < 0.2, SD, 2 * SD)), MOMENTS),
    "concatenate": Case(joined, normal, (MEAN, SD), MOMENTS),
    "spread": Case(
        lambda low, high, alpha: jo.Uniform(low, high).spread(alpha),
        spread_uniform,
        (LOW, HIGH, np.resize([0.4, 1, 2.5], len(MEAN))),
        ([-1, 5], [1, 9], [0, 0]),
    ),
}
COUNTS = ("poisson", "negative binomial")
STRATA = stats.norm.ppf((np.arange(4096) + 0.5) / 4096)[:, None]
COLUMNS = np.roll(np.arange(len(MEAN)), 3)  # the solver draws products in an order of its own

# Optimising this code would take far longer than running it.
UNOPTIMISED = {"xla_backend_optimization_level": 0}
quick_jit = functools.partial(jax.jit, static_argnums=0, compiler_options=UNOPTIMISED)
every_law = pytest.mark.parametrize("name", CASES)
both_precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def draws(law, scores):
    sample = law.take(jnp.asarray(COLUMNS)).sampler()
    return sample(jnp.broadcast_to(scores, (len(scores), len(MEAN))))[:, np.argsort(COLUMNS)]


@quick_jit
def _measure(name, fields, levels, probabilities, scores):
    law = CASES[name].build(*fields)
    methods = ("cdf", "survival", "smooth_cdf", "expected_shortage")
    return {method: getattr(law, method)(levels) for method in methods} | {
        "mean": law.mean,
        "sd": law.sd,
        "quantile": law.quantile(probabilities),
        "at_score": law.at_score(scores),
        "draws": draws(law, scores),
    }


def measure(name, dtype, fields, levels, probabilities=PROBABILITIES):
    """All that a law can tell, compiled once for each law and precision."""
    with jax.enable_x64(dtype == np.float64):
        inputs = jax.tree.map(dtype, (tuple(fields), levels, probabilities, SCORES))
        return jax.tree.map(lambda each: np.asarray(each, float), _measure(name, *inputs))


@quick_jit
def _pull_back(name, fields, levels, weights):
    def outputs(*fields):
        law = CASES[name].build(*fields)
        sample = draws(law, np.vstack([SCORES, STRATA]))
        return law.smooth_cdf(levels), law.expected_shortage(levels), sample

    return jax.vjp(outputs, *fields)[1](weights)


def slopes(name, fields, levels, output, rows):
    """The float32 gradient [fields, products] of some rows of one output, in reverse mode."""
    weights = [np.zeros((count, len(MEAN))) for count in (8, 8, 8 + len(STRATA))]
    weights[output][rows] = 1
    inputs = jax.tree.map(np.float32, (tuple(fields), levels, tuple(weights)))
    return np.array(_pull_back(name, *inputs), float)


def rounded(values, dtype):
    values = np.asarray(values, dtype).astype(float)
    return np.where(np.abs(values) < np.finfo(dtype).tiny, 0, values)  # as XLA flushes them


def setting(name, dtype):
    """Fields and levels that `dtype` holds exactly, and SciPy's law and shortage for them."""
    fields = rounded(CASES[name].fields, dtype)
    law, shortage = CASES[name].reference(*fields)
    return fields, rounded(law.ppf(PROBABILITIES) + 0.3 * (name in COUNTS), dtype), law, shortage


def assert_within(actual, expected, allowed, what):
    ratio = np.abs(actual - expected) / allowed
    worst = np.unravel_index(ratio.argmax(), ratio.shape)
    assert ratio[worst] <= 1, f"{what} at {worst}"


@pytest.mark.parametrize("name", [name for name in CASES if hasattr(CASES[name].build, "spread")])
def test_lists_of_whole_numbers_become_float_arrays(name):
    case = CASES[name]
    law = case.build(*([3, 4] for _ in case.fields))
    assert law.shape == (2,)
    assert [leaf.dtype for leaf in jax.tree.leaves(law)] == [np.float32] * len(case.fields)


@both_precisions
@every_law
def test_values_match_scipy(name, dtype):
    fields, levels, law, shortage = setting(name, dtype)
    got, sd, exact = measure(name, dtype, fields, levels), law.std(), law.ppf(PROBABILITIES)
    error, eps = {np.float32: 1e-4, np.float64: 1e-10}[dtype], np.finfo(dtype).eps
    grain = 4 * eps * (np.abs(exact) + np.abs(law.mean()))  # no level is finer than this
    assert_within(got["mean"], law.mean(), error * sd + grain[3], "mean")
    assert_within(got["sd"], sd, error * sd, "sd")
    # Laws that are rebuilt from their fields round the level on the way, as does SciPy's beta.
    shifted = name in ("quantiles", "concatenate", "spread") or (name, dtype) == (
        "beta",
        np.float64,
    )
    blur = shifted * (law.cdf(levels + 4 * grain) - law.cdf(levels - 4 * grain))
    for method, tail in (("cdf", law.cdf(levels)), ("survival", law.sf(levels))):
        assert_within(got[method], tail, error * tail + 4 * eps + blur, method)
    assert_within(got["expected_shortage"], shortage(levels), error * sd + grain, "shortage")
    assert_within(
        got["at_score"], exact, error * sd + grain + (name in COUNTS) * 1e-6 * exact, "at"
    )
    low, high = (law.ppf(rounded(PROBABILITIES, dtype) + side * eps) for side in (-1, 1))
    quantile = got["quantile"]
    assert_within(quantile, np.clip(quantile, low, high), error * sd + grain, "quantile")


@both_precisions
@every_law
def test_sampler_follows_at_score(name, dtype):
    fields, levels, law, _ = setting(name, dtype)
    got = measure(name, dtype, fields, levels)
    allowed = 1e-3 * (law.std() + np.abs(got["at_score"] - law.mean()))
    if name in COUNTS:
        np.testing.assert_array_equal(got["draws"], np.round(got["draws"]))
        allowed = np.where(law.std() > 10, np.ceil(allowed), allowed)
    assert_within(got["draws"], got["at_score"], allowed, "draws")


@both_precisions
@every_law
def test_ends_of_the_range(name, dtype):
    fields, levels, law, _ = setting(name, dtype)
    levels[:5] = np.array([-np.inf, -1e12, 1e15, np.inf, np.finfo(dtype).tiny / 100])[:, None]
    probabilities = np.resize([0, 1, -0.1, 1.1, np.nan], SCORES.shape)
    got = measure(name, dtype, fields, levels, probabilities)
    for method in ("cdf", "smooth_cdf"):
        assert_within(got[method][:4].T, [0, 0, 1, 1], 1e-12, method)
    assert_within(got["survival"][:4].T, [1, 1, 0, 0], 1e-12, "survival")
    np.testing.assert_array_equal(got["expected_shortage"][0], np.inf)
    np.testing.assert_allclose(got["expected_shortage"][1], 1e12 + law.mean(), rtol=1e-6)
    assert_within(got["expected_shortage"][2], 0, 1e-12 * law.std(), "shortage")
    assert np.isfinite([got[method][4] for method in ("cdf", "expected_shortage")]).all()
    low, high = np.broadcast_arrays(*law.support(), MEAN)[:2]
    if name == "quantiles":
        low = np.where(law.ppf(LEVELS[0]) >= 0, 0, low)
    np.testing.assert_allclose(got["quantile"][:2] / MEAN, [low, high] / MEAN, atol=1e-5)
    assert np.isnan(got["quantile"][2:5]).all()


@every_law
def test_nothing_is_short_at_an_infinite_level(name):
    levels = np.full((len(SCORES), len(MEAN)), np.inf)
    got = measure(name, np.float32, CASES[name].fields, levels)
    np.testing.assert_array_equal(got["expected_shortage"], 0)


@every_law
@pytest.mark.slow
def test_certain_demand_has_exact_values_and_finite_gradients(name):
    fields = [np.resize(field, len(MEAN)) for field in CASES[name].certain]
    demand = np.resize([0, 0 if name in (*COUNTS, "beta") else 7], len(MEAN))
    levels = demand + np.array([-9, -7, -1, 0, 0.5, 1, 7, 1e6])[:, None]
    expected = {"sd": 0, "cdf": levels >= demand, "survival": levels < demand}
    expected["expected_shortage"] = np.maximum(demand - levels, 0)
    expected |= dict.fromkeys(("mean", "quantile", "at_score", "draws"), demand)
    for dtype in (np.float32, np.float64):
        got = measure(name, dtype, fields, levels, np.linspace(0, 1, 8)[:, None])
        for method, value in expected.items():
            assert_within(got[method], value, 1e-30, method)
    for output in range(3):
        assert np.isfinite(slopes(name, fields, levels, output, slice(None))).all()


@every_law
@pytest.mark.slow
def test_derivatives_match_differences(name):
    fields, levels, _, _ = setting(name, np.float32)
    steps = 1e-7 * np.where(fields == 0, MEAN, np.abs(fields))
    moves = np.eye(len(fields))[..., None] * steps
    up, down = (
        [measure(name, np.float64, fields + side * move, levels) for move in moves]
        for side in (1, -1)
    )
    rows = range(1, 7)  # the outermost levels lie within a step of a bounded law's limits
    methods = ["smooth_cdf", "expected_shortage"] + ["at_score"] * (name not in COUNTS)
    for output, method in enumerate(methods):
        change = np.array([(a[method] - b[method])[rows] for a, b in zip(up, down, strict=True)])
        expected = change / (2 * steps[:, None])
        got = np.stack([slopes(name, fields, levels, output, row) for row in rows], axis=1)
        scale = np.abs(expected).max(axis=1, keepdims=True) + 1e-12
        assert_within(got, expected, 5e-3 * scale, method)


@pytest.mark.parametrize("name", COUNTS)
@pytest.mark.slow
def test_derivatives_of_count_draws_average_to_that_of_the_mean(name):
    fields, levels, _, _ = setting(name, np.float32)
    average = slopes(name, fields, levels, 2, slice(8, None)) / len(STRATA)
    assert_within(average.T, [1, 0][: len(fields)], 0.02, "mean")


@pytest.mark.parametrize("name", COUNTS)
@pytest.mark.slow
def test_smooth_cdf_of_a_count_joins_the_middles_of_its_steps(name):
    fields, levels, law, _ = setting(name, np.float64)
    counts = np.floor(levels)
    expected = law.cdf(counts - 1) + 0.8 * law.pmf(counts)
    got = measure(name, np.float64, fields, levels)["smooth_cdf"]
    assert_within(got, expected, 1e-9, "smooth_cdf")
