"""The fit against the parameters of simulated histories."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxorder as jo
from examples.simulated_history import CATEGORIES, CURVE, simulate, sold
from jaxorder.compiled import compiled

MEANS = np.array([mean for mean, _ in CATEGORIES.values()])
PAST, NEW = simulate(16, 200, shock=0), simulate(1, 2000, seed=1, shock=0)


@compiled
def summary(process):
    return process.total.mean, process.total.marginal.quantile(np.array([[0.1], [0.9]]))


def held(model, new):
    mean, (low, high) = summary(model.predict(new.group, new.forecast))
    total = new.demand.sum(axis=0)
    return np.mean((low <= total) & (total <= high)), np.sum(mean) / total.sum()


def recorded(kind, past):
    if kind == "stockouts":  # half of the products, the best ones soonest
        return sold(past.demand, np.ceil(0.8 * past.forecast))
    sales, random = past.demand.astype(float), np.random.default_rng(0)
    if kind == "missing weeks":
        sales[random.random(sales.shape) < 0.15] = np.nan
    if kind == "late launches":
        for product, delay in enumerate(random.integers(4, size=sales.shape[1])):
            sales[:, product] = [*[np.nan] * delay, *sales[: 12 - delay, product]]
    return sales, None


@pytest.mark.parametrize("kind", ["whole", "stockouts", "missing weeks", "late launches"])
def test_parameters_are_recovered_and_intervals_hold(kind):
    sales, sold_out = recorded(kind, PAST)
    model = jo.fit(sales, PAST.season, PAST.group, PAST.forecast, sold_out)
    assert_allclose(model.curve, CURVE, atol=0.004)
    assert_allclose([model.levels[name] for name in CATEGORIES], MEANS, rtol=0.09)
    assert model.forecast_bias == pytest.approx(0.2, abs=0.05)
    assert model.forecast_error == pytest.approx(0.61, abs=0.06)  # a log sd of 0.5, and the drift
    assert model.shock < 0.07
    coverage, ratio = held(model, NEW)
    assert coverage == pytest.approx(0.8, abs=0.03) and ratio == pytest.approx(1, abs=0.05)


def test_stockouts_that_are_not_marked_would_mislead():
    sales, _ = recorded("stockouts", PAST)
    assert held(jo.fit(sales, PAST.season, PAST.group, PAST.forecast), NEW)[1] < 0.8


def test_slow_sellers_that_sell_out():
    past = simulate(16, 200, shock=0, size=0.01)
    sales, sold_out = recorded("stockouts", past)
    assert (sales == 0).mean() > 0.75
    model = jo.fit(sales, past.season, past.group, past.forecast, sold_out)
    assert_allclose([model.levels[name] for name in CATEGORIES], MEANS / 100, rtol=0.12)
    assert_allclose(model.curve, CURVE, atol=0.015)


@pytest.mark.parametrize(("size", "stock"), [(0.01, 2), (0.03, 3)])
def test_slow_sellers_that_sell_out_in_their_first_weeks(size, stock):
    past = simulate(4, 250, shock=0, size=size)
    sales, sold_out = sold(past.demand, stock)
    model = jo.fit(sales, past.season, past.group, past.forecast, sold_out)
    assert model.level == pytest.approx(size * MEANS.mean(), rel=0.1)


def test_the_shock_and_intervals_that_allow_for_it():
    past, new = simulate(80, 60, shock=0.3), simulate(500, 4, seed=1, shock=0.3)
    model = jo.fit(*past)
    assert model.shock == pytest.approx(0.3, abs=0.05)
    assert held(model, new)[0] == pytest.approx(0.8, abs=0.035)
    correlation = model.predict(new.group, new.forecast).total.correlation
    assert correlation == pytest.approx(0.3**2 / (0.3**2 + 0.56**2), abs=0.06)


def test_intervals_hold_after_a_short_history():
    shares = []
    for seed in range(40):
        every = simulate(4, 40, seed)
        past, new = (
            type(every)(*(each[..., part] for each in every)) for part in np.s_[:120, 120:]
        )
        shares.append(held(jo.fit(*past), new)[0])
    assert np.mean(shares) == pytest.approx(0.8, abs=0.04)


def test_information_is_that_of_a_random_walk():
    # Equal and independent weeks: t of 8 weeks explain t / 8 of the variance.
    sales = np.random.default_rng(0).normal(1000, 50, (8, 4000)).round()
    process = jo.fit(sales, np.arange(4000) % 4).predict()
    assert_allclose(process.information(range(9)), np.arange(9) / 8, atol=0.03)
    assert process.information(8) == 1 and process.information(3).shape == ()


def test_small_groups_are_shrunk_and_new_ones_pooled():
    group, sales = PAST.group.astype(object), PAST.demand.copy()
    group[0], sales[:, 0] = "One", 2000 * CURVE
    model = jo.fit(sales, PAST.season, group)
    assert model.level < model.levels["One"] < 1400
    values = np.asarray(model.predict(["new", None, " tops"]).total.marginal.values)
    assert_allclose(values[:, :2].T, [model.predict().total.marginal.values] * 2)
    assert_allclose(values[:, 2], model.predict("Tops").total.marginal.values)


def test_a_forecast_that_knows_nothing_is_ignored():
    noise = np.random.default_rng(0).permutation(PAST.forecast)
    model = jo.fit(PAST.demand, PAST.season, forecast=noise)
    low, high = np.asarray(model.predict(forecast=[100, 1000]).total.marginal.values)[14]
    assert high / low == pytest.approx(1, abs=0.2)


def test_paths_have_the_total_and_the_curve_and_teach_the_filter():
    process = jo.fit(*PAST).predict(NEW.group[:4], NEW.forecast[:4])

    @compiled
    def drawn(process):
        seen = process.draw(jax.random.key(0), 20_000, 4).seen
        return seen, process.forecaster(4).update(seen[:3], None).mean, process.total.mean

    demand, forecast, mean = map(np.asarray, drawn(process))
    assert demand.min() >= 0 and not (demand % 1).any()
    assert_allclose(demand.sum(axis=0).mean(axis=0), mean, rtol=0.015)
    assert_allclose(demand.sum(axis=(1, 2)) / demand.sum(), CURVE, atol=0.004)
    assert_allclose(forecast.mean(axis=0), demand[3:].sum(axis=0).mean(axis=0), rtol=0.03)
    assert stats.pearsonr(forecast, demand[3:].sum(axis=0)).statistic.min() > 0.8


def test_it_says_what_it_learned_and_warns_of_a_short_history():
    sales = PAST.demand[:, :20].copy()
    sales[5, 3] = -2
    with pytest.warns(UserWarning) as caught:
        model = jo.fit(sales, season=PAST.season[:20])
    assert ["20 products" in str(each.message) for each in caught] == [True, False]
    assert "one season" in str(model) and "1 period of net returns" in str(model)
    with pytest.warns(UserWarning, match="taken as unbiased"):
        mean, _ = summary(model.predict(forecast=[50.0] * 40))
    assert_allclose(mean, 50, rtol=0.05)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sales": np.ones(5)}, r"\[periods, past products\]"),
        ({"sales": PAST.demand.T}, "3,200 labels, for 12 products"),
        ({"sales": 0 * PAST.demand}, "0 products with any sales"),
        ({"sales": np.where(PAST.demand > 99, np.inf, 1)}, "sales.*too large"),
        ({"season": [None] * 3200}, "season, product 0: is blank"),
        ({"forecast": -PAST.forecast}, "forecast, product 0"),
        ({"sold_out": np.zeros(12)}, "sold_out has shape"),
    ],
)
def test_bad_input(changes, cause):
    with pytest.raises(ValueError, match=cause):
        jo.fit(**{"sales": PAST.demand, "season": PAST.season} | changes)
