"""Launch dates, features and trends, against the parameters of simulated histories."""

import datetime
import pickle

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxorder as jo
from examples.simulated_history import CURVE, simulate, sold
from tests.history.test_fit import summary

FABRICS = {"wool": 1.5, "silk": 1.0, "nylon": 0.6}
ELASTICITY, WAVE = -0.8, 0.4
DECAY = np.exp(-0.15 * np.arange(12))  # of nylon's weeks


def styles(seasons, count, seed=0, trend=0.0):
    """Sales, seasons, launches, features and true means. A launch's week ends on the Sunday."""
    rng, season = np.random.default_rng(seed), np.repeat(np.arange(seasons), count)
    day = 182 * season + rng.integers(182, size=len(season))
    fabric, price = rng.choice(list(FABRICS), len(day)), rng.lognormal(3.5, 0.4, len(day))
    mean = 400 * (1 + trend) ** season * np.exp(WAVE * np.sin(2 * np.pi * day / 364))
    mean *= np.array([FABRICS[each] for each in fabric]) * (price / 33) ** ELASTICITY
    weeks = CURVE[:, None] * np.where(fabric == "nylon", DECAY[:, None], 1)
    weeks[0] *= 2 * (7 - day % 7) / 7
    weeks /= weeks.sum(axis=0)
    sales = rng.poisson(weeks * mean * rng.gamma(6, 1 / 6, len(day)))
    features = {"fabric": fabric, "price": price, "noise": rng.normal(size=len(day))}
    return sales, season, np.datetime64("2024-01-01") + day, features, mean, weeks


def split(everything, count):
    return (
        jax.tree.map(lambda field, at=at: field[..., at], everything)
        for at in np.s_[:-count, -count:]
    )


@pytest.mark.parametrize("stockouts", [False, True])
def test_effects_on_totals_and_weeks_are_recovered_and_intervals_hold(stockouts):
    (sales, season, launch, features, mean, _), new = split(styles(5, 500), 500)
    sales, sold_out = sold(sales, np.ceil(1.1 * mean)) if stockouts else (sales, None)
    model = jo.fit(sales, season, None, None, sold_out, launch, features)
    process = pickle.loads(pickle.dumps(model)).predict(None, None, new[2], new[3])
    found, (low, high) = summary(process)
    assert np.std(np.log(found / new[4])) < 0.12 and np.log(new[4]).std() > 0.5
    assert found.sum() == pytest.approx(new[4].sum(), rel=0.08)
    total = new[0].sum(axis=0)
    assert 0.75 <= np.mean((low <= total) & (total <= high)) <= 0.85
    weeks = jax.jit(lambda process: process.period_means(500))(process) / found
    left = 0.4 if stockouts else 0.25  # since demand beyond a stockout follows the common curve
    assert abs(weeks - new[5]).mean() < left * abs(model.curve[:, None] - new[5]).mean()
    assert 'Left out "noise"' in str(model) and '"fabric"' in str(model)


@pytest.mark.parametrize("count", [30, 600])
def test_useless_features_change_next_to_nothing(count):
    changes = []
    for seed in range(10):
        past, rng = simulate(3, count // 3, seed), np.random.default_rng(seed)
        useless = {"a": rng.normal(size=count), "b": rng.choice(list("wxyz"), count)}
        useless["image"] = rng.normal(size=(count, 50))
        launch = np.datetime64("2024-01-01") + rng.integers(500, size=count)
        given = past.group, past.forecast
        told = jo.fit(*past, None, launch, useless).predict(*given, launch, useless)
        plain = jo.fit(*past).predict(*given)
        changes.append(np.mean(abs(told.law.law.values[14] / plain.law.law.values[14] - 1)))
    assert np.median(changes) == 0 and np.mean(changes) < 0.01


@pytest.mark.parametrize("trend", [-0.15, 0, 0.1])
def test_a_trend_is_followed_and_said(trend):
    ratios, trends = [], []
    for seed in range(8):
        past = simulate(6, 100, seed, shock=0.05)
        sales = np.random.default_rng(seed).poisson(past.demand * (1 + trend) ** past.season)
        model = jo.fit(sales, past.season, past.group)
        ratios.append(model.level / (362.5 * (1 + trend) ** 6))
        trends.append(model.trend)
    assert np.mean(ratios) == pytest.approx(1, abs=0.13)
    assert np.mean(trends) == pytest.approx(trend, abs=0.04)
    assert not trend or ("falling" if trend < 0 else "rising") in str(model)


def test_a_season_of_two_products_does_not_count_as_a_whole_one():
    past = simulate(3, 100)
    plain = jo.fit(past.demand, past.season)
    sales = np.hstack([past.demand, np.full((12, 2), 5)])
    model = jo.fit(sales, np.append(past.season, [3, 3]))
    assert model.level == pytest.approx(plain.level, rel=0.04) and abs(model.trend) < 0.02
    assert model.shock == pytest.approx(plain.shock, abs=0.02) and 'little weight to "3"' in str(
        model
    )
    with pytest.warns(UserWarning, match="one season"):
        jo.fit(sales[:, -102:], [0] * 100 + [1, 1])


def test_more_sales_and_a_sell_out_never_lower_a_forecast():
    """In this history strong first weeks fade, so an unconstrained filter would lower it."""
    rng = np.random.default_rng(0)
    fading = np.exp(rng.normal(0, 0.25, 2000) * np.arange(-4, 8)[:, None])
    sales = rng.poisson(CURVE[:, None] * rng.lognormal(6, 0.6, 2000) * fading)
    forecaster = jo.fit(sales, np.arange(2000) // 500).predict().forecaster(40)
    forecast = jax.jit(lambda seen, marks: forecaster.update(seen, marks).mean)
    seen, none = sales[:6, :40].astype(np.float32), np.zeros((6, 40), bool)
    before = forecast(seen, none)
    for week, product in np.ndindex(6, 40):
        cell = np.outer(np.arange(6) == week, np.arange(40) == product)
        assert forecast(seen + 100 * cell, none)[product] >= before[product]
        assert (forecast(seen, cell) >= before * (1 - 1e-5)).all()
    assert forecast(seen, ~none).sum() > 1.2 * before.sum()


def test_what_is_done_to_large_and_small_forecasts_is_said():
    past = simulate(4, 200)
    model = jo.fit(past.demand, past.season, forecast=20 * past.forecast**0.5)
    words = str(model).replace(",", "").split()
    (small, less), _, (large, more) = (
        (float(words[at - 1]), float(words[at + 1])) for at, x in enumerate(words) if x == "becomes"
    )
    assert less < 0.6 * small and more > 1.15 * large
    assert_allclose(summary(model.predict(forecast=[small, large]))[0], [less, more], rtol=0.06)


def test_frames_and_every_form_of_date_give_one_fit():
    sales, season, launch, features, *_ = styles(3, 100)

    def values(launch, features):
        model = jo.fit(sales, season, launch=launch, features=features)
        return model.predict(launch=launch, features=features).law.law.values

    expected = values(launch, features)
    assert np.ptp(expected[14]) > 200
    assert_allclose(values(pl.Series(launch), pl.DataFrame(features)), expected)
    assert_allclose(values(pd.Series(pd.to_datetime(launch)), pd.DataFrame(features)), expected)
    listed = {name: each.tolist() for name, each in features.items()}
    assert_allclose(values(launch.astype(str).tolist(), listed), expected)
    assert_allclose(values(launch.astype(datetime.date).tolist(), listed), expected)


def test_traits_that_do_not_match_the_historys_are_warned_of():
    sales, season, launch, features, *_ = styles(3, 200)
    model = jo.fit(sales, season, launch=launch, features=features)
    for changed, text in [
        (features | {"colour": "red"}, 'no feature "colour"'),
        ({"price": features["price"]}, 'lack "fabric"'),
        (features | {"price": 100 * features["price"]}, "same unit"),
        (features | {"fabric": "tweed"}, "not one that the history has"),
    ]:
        with pytest.warns(UserWarning, match=text):
            model.predict(launch=launch, features=changed)
    assert_allclose(
        model.predict().total.marginal.values,
        jo.fit(sales, season).predict().total.marginal.values,
        rtol=1e-5,
    )


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"launch": [3] * 60}, "launch, product 0: 3 is not a date"),
        ({"launch": ["03/04/2025"] * 60}, "is not a date"),
        ({"launch": ["2025-03-04"] * 59}, "launch has shape"),
        ({"features": np.ones((60, 2))}, "Give a frame, or a mapping"),
        ({"features": {"a": [np.inf] * 60}}, "is infinite"),
        ({"features": {"a": [[1, 2]] * 59 + [[1]]}}, "neither labels nor numbers"),
    ],
)
def test_bad_traits(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        jo.fit(np.ones((3, 60)), np.arange(60) // 30, **keywords)


@pytest.mark.slow
def test_files_give_what_python_does_and_traits_earn_more(tmp_path):
    sales, season, launch, features, *_ = styles(3, 160)
    table = pl.DataFrame(
        {"sku": np.arange(480), "season": season, "Release date": launch, **features}
    )
    table.hstack(pl.DataFrame({f"week {at + 1}": row for at, row in enumerate(sales)})).write_csv(
        history := tmp_path / "history.csv"
    )
    new = table[-160:].drop("season").with_columns(cost=0.4 * pl.col("price"))
    buy = jo.plan(new, 0, history=history, features="fabric,price")
    named = {name: features[name] for name in ("fabric", "price")}
    model = jo.fit(sales, season, launch=launch, features=named)
    process = model.predict(launch=launch[-160:], features=new.select(*named))
    assert not buy.warnings and set(model.describe("week")) <= set(buy.notes)
    assert_allclose(
        buy.to_frame()["order"], process.total.marginal.quantile(0.6), rtol=0.03, atol=1
    )
    with pytest.raises(ValueError, match='has no one column "colour"'):
        jo.plan(new, 0, history=history, features="colour")

    costs = {"price": 1, "cost": 0.35, "reviews": [2, 4], "lead_time": 2}
    told = jo.planning.backtest(None, "10%", history=history, features="fabric,price", **costs)
    plain = jo.backtest(
        jo.Products.from_prices(1, 0.35),
        sales,
        0.1,
        jo.Calendar(12, [2, 4], 2),
        season,
        relative=True,
    )
    assert told.backtest.totals("2")[0]["profit"] > 1.02 * plain.totals(2)[0]["profit"]
    rivals = {row["way"]: row["lead"] for row in told.backtest.totals()[1:-1]}
    assert told.summary["lead"] == min(rivals.values()) and "regression" in rivals
