"""One slip in a long history must not move the fit, and a gap is not a time without sales."""

import datetime

import numpy as np
import polars as pl
import pytest

import jaxorder as jo
from jaxorder.tables import read_history, read_sales

SLIP = 500  # the data row that is mistyped, which the file numbers 502


@pytest.fixture(scope="module")
def lines():
    """Three springs of 30 products over 12 weeks, as 1,080 dated lines."""
    random = np.random.default_rng(0)
    rows = [
        (f"{year}-{sku}", f"{year} spring", str(first + datetime.timedelta(weeks=week)), units)
        for year in (2023, 2024, 2025)
        for first in [datetime.date.fromisocalendar(year, 10, 1)]
        for sku in range(30)
        for week, units in enumerate(random.poisson(random.gamma(8, 2.5), 12).tolist())
    ]
    return pl.DataFrame(rows, ["sku", "season", "date", "units"], orient="row")


def read(frame, tmp_path):
    frame.write_csv(path := tmp_path / "history.csv")
    return read_history(path)


def edited(frame, column, value, row=SLIP):
    return frame.with_columns(frame[column].clone().scatter(row, value))


@pytest.mark.parametrize("dropped", [[], ["season"]])
@pytest.mark.parametrize("slip", ["2022", "2042", "2025", "units", "season"])
def test_a_slip_is_named_and_does_not_move_the_fit(lines, tmp_path, slip, dropped):
    if slip == "season":
        frame, dropped = edited(lines, "season", "2024 sprng"), []
    elif slip == "units":
        frame = edited(lines, "units", 999_999)
    else:
        frame = edited(lines, "date", slip + lines["date"][SLIP][4:])
    clean, history = read(lines, tmp_path), read(frame.drop(dropped), tmp_path)
    assert not clean.warnings and len(set(history.season)) == 3
    assert len(history.warnings) == 1 and "row 502" in history.warnings[0]
    levels = [jo.fit(**each.keywords()).level for each in (clean, history)]
    assert levels[1] == pytest.approx(levels[0], rel=0.005)


def test_a_blank_first_week_leaves_the_others_in_place(lines, tmp_path):
    right = read(lines, tmp_path).sales
    right[0, 40] = np.nan
    np.testing.assert_array_equal(read(edited(lines, "units", None, 480), tmp_path).sales, right)


def test_a_week_that_the_export_lacks_is_missing(lines, tmp_path):
    history = read(lines.filter(pl.col("date") != "2024-03-18"), tmp_path)
    assert np.isnan(history.sales[2, 30:60]).all() and np.isnan(history.sales).sum() == 30
    assert "no row at all for the week of 2024-03-18" in history.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sku,Week 1,Week 2,Week 4|A,1,2,3", "week 3 is missing"),
        ("sku,Week 4,Week 5|A,1,2", "weeks 1 to 3 are missing"),
        ("sku,week,qty|A,1,4|A,3,4", "week 2 is missing"),
        ("sku,date,qty|A,2025-03-03,4|A,2025-03-10,4|A,2025-03-24,4", "2025-03-17 is missing"),
        ("sku,Jan 2025,Feb 2025,Apr 2025|A,1,2,3", "March 2025 is missing"),
        ("sku,Week 1,Week 2|A,1,2|A,1,2", "repeats row 2"),
        ("sku,1,2,3,4,5,6,7|A,5,6,999999,4,5,6,7", "far above all other sales"),
    ],
)
def test_this_seasons_sales_must_be_whole(saved, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_sales(saved(text), ["A"])
