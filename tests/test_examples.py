"""The training examples learn through `solve` and `play`, and keep held-out days apart."""

import importlib
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from jaxorder.errors import InputError
from tests.oracles import Case, highs

COUNT = 100


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples")
    return importlib.import_module("train_on_cost")


@pytest.fixture
def read(example, tmp_path):
    """Days numbered from 0, with as much demand as their number, written last day first."""
    number = np.arange(COUNT)[::-1]
    columns = {"date": np.datetime64("2020-01-01") + number, "number": number}
    columns["weekday"] = np.array(list("MTWRFSU"))[number % 7]
    tables = pl.DataFrame(columns), pl.DataFrame({"soup": number, "bread": 2 * number})

    def through_files(edit=lambda *tables: tables):
        files = tmp_path / "features.csv", tmp_path / "demand.csv"
        for table, file in zip(edit(*tables), files, strict=True):
            table.write_csv(file)
        return example.split_by_date(example.read(*files))

    return through_files


@pytest.mark.slow
def test_training_through_solve_beats_having_no_forecast(example):
    # The held-out days fill one batch, so `solve` compiles once.
    split = example.split_by_date(example.generate(count=5 * example.BATCH, products=3))
    shop, days = example.Shop.assumed(split.training), split.held_out
    model = example.train(example.order_cost, shop, split.training, decay=1.0, steps=40, seed=0)
    learned, _ = example.mean_and_gradient(example.order_cost, model, shop, days)

    price = np.array([14.0, 11, 8])
    costs = 0.35 * price, 0.5 * price, price, np.zeros(3), np.zeros(3)
    case = Case(*costs, days.demand, np.ones(len(days.demand)), shop.capacity)
    foresight = days.demand.mean(axis=0) @ case.c
    # Hindsight's best fixed order is at least as good as any that has no forecast.
    fixed, _ = highs(case)
    assert 0 < learned - foresight < 0.8 * (fixed - foresight)


def test_files_are_split_by_date_and_scaled_by_the_training_days(read):
    split = read()
    # Day 0 sold nothing, so it counts as closed.
    for days, (first, last) in zip(split, [(1, 59), (60, 79), (80, 99)], strict=True):
        number = np.arange(first, last + 1)
        np.testing.assert_array_equal(days.demand, np.outer(number, [1, 2]))
        assert days.features.shape == (len(number), 8)
        np.testing.assert_allclose(days.features[:, 0], (number - 30) / np.arange(1, 60).std())


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda features, demand: (features, demand[1:]), "a row for every day"),
        (lambda features, demand: (features.drop("date"), demand), 'needs a column "date"'),
        (lambda features, demand: (features, demand.shift(1)), '"soup" has gaps'),
        (lambda features, demand: (features, demand * -1), "numbers of 0 or more"),
        (lambda features, demand: (features, demand.with_columns(bread=3)), "2 never varies"),
        (lambda features, demand: (features[:30], demand[:30]), "at least 70"),
    ],
)
def test_bad_files_are_refused(read, edit, message):
    with pytest.raises(InputError, match=message):
        read(edit)


@pytest.mark.slow
def test_training_through_a_season_earns_more_on_the_season_that_it_saw(example, tmp_path):
    rng, count = np.random.default_rng(0), 24
    category = np.arange(count) % 2
    sales = rng.poisson(rng.gamma(3, 10 * (1 + category), (12, count)))
    columns = {"season": ["first"] * count, "category": category}
    columns["release_date"] = np.datetime64("2020-01-01") + np.arange(count)
    weeks = {f"week_{week + 1}": row for week, row in enumerate(sales)}
    pl.DataFrame(columns | weeks).write_csv(tmp_path / "styles.csv")
    season = importlib.import_module("train_on_season")
    (styles,) = season.read(tmp_path / "styles.csv").values()
    on_error, on_profit = season.compare([styles], styles, steps=20)
    assert 0.7 < on_error < on_profit < 1
