"""One history, kept in many ways."""

import datetime

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from jaxorder.tables import read_assortment, read_history
from jaxorder.tables.history.costs import costs_from, own_costs

SALES = np.array([[30, 50, 20, 9], [41, 0, 22, 8], [25, 35, 33, 14], [12, 60, 48, 7]]).T
SKUS, SEASONS, GROUPS = list("ABCD"), ["SS25", "SS25", "AW25", "AW25"], ["Tops", "Coats"] * 2
LAUNCHES = [datetime.date(2025, *day) for day in ((3, 3), (3, 19), (9, 1), (9, 1))]
WIDE = pl.DataFrame(
    {"style": SKUS, "season": SEASONS, "category": GROUPS, "release_date": LAUNCHES}
    | {f"week_{week}": units for week, units in enumerate(SALES, 1)}
)
LONG = WIDE.unpivot(index=WIDE.columns[:4], variable_name="week", value_name="units").with_columns(
    pl.col("week").str.slice(5).cast(int)
)
DATED = LONG.with_columns(date=pl.col("release_date") + pl.duration(weeks=pl.col("week") - 1))
LINES = (
    pl.concat(
        DATED.with_columns(pl.col("date") + pl.duration(days=day), units=units)
        for day, units in ((0, pl.col("units") + 1), (6, pl.lit(-1, pl.Int64)))
    )
    .select(pl.col("date").alias("Created at"), pl.col("style").alias("Lineitem sku"), "category",
            pl.col("units").alias("Lineitem quantity"))
)  # fmt: skip


@pytest.mark.parametrize(
    "frame",
    [
        WIDE,
        WIDE[[2, 3, 0, 1]].select(reversed(WIDE.columns)),
        LONG,
        LONG.with_columns(pl.col("week") + 35 * (pl.col("season") == "AW25")),
        DATED.drop("week"),
        DATED.drop("week", "release_date").with_columns(pl.col("date").dt.strftime("%d.%m.%Y")),
        LINES,
    ],
    ids=["across", "newest first", "long", "calendar weeks", "dated", "European", "order lines"],
)
def test_layouts(frame, tmp_path):
    frame.write_csv(path := tmp_path / "history.csv")
    history = read_history(path)
    assert_array_equal(history.sales, SALES)
    assert (history.skus, history.group, history.warnings) == (SKUS, GROUPS, [])
    assert history.season[0] == history.season[1] != history.season[2] == history.season[3]


def test_an_absent_row_is_unknown_if_zeros_are_listed_and_else_no_sale():
    gone = (pl.col("style") == "C") & (pl.col("week") == 2)
    assert np.isnan(read_history(LONG.filter(~gone)).sales[1, 2])
    assert read_history(LONG.filter(~gone & (pl.col("units") > 0))).sales[1].tolist() == [
        50,
        0,
        0,
        60,
    ]


def test_one_long_record_is_cut_into_seasons():
    weeks = [datetime.date(2025, 1, 6) + datetime.timedelta(weeks=each) for each in range(5)]
    frame = pl.DataFrame({"week": weeks, "A": [1, 2, 3, 4, 5], "B": [0, 9, 8, 0, 6]})
    history = read_history(frame, season_length=2)
    assert history.sales.T.tolist() == [[1, 2], [0, 9], [3, 4], [8, 0]]
    assert (history.skus, history.season[::2]) == (list("ABAB"), ["season 1", "season 2"])


def test_stockouts_from_a_column_the_stock_or_what_was_bought():
    out = (pl.col("style") == "A") & (pl.col("week") == 4)
    for column in (out.alias("sold out"), (5 * ~out).alias("Closing stock")):
        assert np.argwhere(read_history(LONG.with_columns(column)).sold_out).tolist() == [[3, 0]]
    history = read_history(WIDE.with_columns(bought=np.array([109, 80, 100, 200])))
    assert np.argwhere(history.sold_out).tolist() == [[3, 0]]
    assert history.bought.tolist() == [109, 80, 100, 200]


def test_a_forecast_is_repeated_or_by_week():
    assert read_history(LONG.with_columns(forecast=90)).forecast.tolist() == [90] * 4
    assert read_history(LONG.with_columns(forecast="week")).forecast.tolist() == [10] * 4


def test_seasons_out_of_order_get_a_warning():
    frame = WIDE.drop("release_date").with_columns(season=np.array(["SS25"] * 2 + ["SS24"] * 2))
    assert "order in time" in read_history(frame).warnings[0]


def test_costs_come_from_the_history_a_flag_or_a_table():
    history = read_history(WIDE.with_columns(price=np.array([9, 8, 7, 6])), need_costs=True)
    assert own_costs(history, {"cost": 2}).products.price.tolist() == [9, 8, 7, 6]
    with pytest.raises(ValueError, match="Give --cost"):
        own_costs(history, {})
    rows = {
        "sku": list("XYA"),
        "category": ["tops", "coats", "hats"],
        "price": [5, 6, 7],
        "cost": 1,
    }
    table = read_assortment(pl.DataFrame(rows), need_demand=False, need_groups=True)
    assert costs_from(table, history).products.price.tolist() == [7, 6, 5, 6]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (pl.concat([WIDE, WIDE[:1]]), "repeats row 1"),
        (WIDE.with_columns(week_2=pl.lit("$5")), "money"),
        (LONG.drop("week"), "neither a column for each period"),
        (LONG.with_columns(week=pl.col("week").replace(1, 52)), "where a year ends"),
        (LONG.with_columns(week=pl.format("0{}/02/2025", "week")), "day or with the month"),
        (LONG.with_columns(forecast=-1), "below 0"),
        (LONG.with_columns(season=None), "is blank"),
    ],
)
def test_histories_that_are_refused(frame, cause):
    with pytest.raises(ValueError, match=cause):
        read_history(frame)


def test_a_spreadsheets_dates_missing_cells_and_loose_spelling():
    frame = DATED.with_columns(
        pl.col("date").cast(int) + 25569,
        units=pl.col("units").cast(str).replace("22", "NA"),
        season=pl.when(week=2).then(pl.col("season").str.to_lowercase()).otherwise("season"),
    )
    history = read_history(frame.drop("week", "release_date"))
    assert_array_equal(history.sales, np.where(SALES == 22, np.nan, SALES))


@pytest.mark.parametrize("zeros", [True, False])
def test_order_lines_with_cancellations_read_as_the_clean_file(zeros):
    """Styles launch over half a year. Some sell nothing at first, and some nothing at the end."""
    random = np.random.default_rng(0)
    sales = random.poisson(random.gamma(4, 10, 80), (12, 80))
    sales[:2, 5], sales[5:, 39] = 0, 0
    launch = np.datetime64("2024-01-03") + np.append(np.arange(40) * 4, 183 + np.arange(40) * 4)
    week, style = np.indices(sales.shape).reshape(2, -1)
    columns = {"sku": style, "season": style // 40, "qty": sales.ravel(), "status": "Shipped"}
    lines = pl.DataFrame(columns | {"date": launch[style] + 7 * week})
    if not zeros:  # the launch must then be stated, and a sale may fall on any day of its week
        days = pl.duration(days=pl.Series(random.integers(0, 7, len(lines))))
        lines = lines.with_columns(pl.col("date") + days, launch=launch[style])
        lines = lines.filter(pl.col("qty") > 0)
    cancelled = lines.sample(100, seed=0).with_columns(status=pl.lit("Cancelled"))
    mixed = pl.concat([lines, cancelled]).sample(fraction=1, shuffle=True, seed=0)
    assert_array_equal(read_history(mixed).by_sku().sales, sales)
