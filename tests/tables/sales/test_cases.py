"""Small exports of the kinds that shops and ERP systems write, each with its right totals.

The rows in cases/ are made up. A case that expects no warning must get none.
"""

from pathlib import Path

import numpy as np
import pytest

from jaxorder.tables import read_assortment, read_history, read_sales, read_stock

CASES = Path(__file__).parent / "cases"
SKUS = ["MUG-01", "MUG-02", "JUG-01", "BOWL-01", "BOWL-02", "VASE-01"]
# The periods, and each of `SKUS`' units.
RIGHT = {
    "zero_line": (12, [20, 18, 23, 23, 13, 19]),
    "cancelled_orders": (4, [25, 32, 28, 29, 24, 55]),
    "refund_rows": (4, [36, 30, 41, 46, 38, 44]),
    "month_names": (6, [382, 344, 285, 320, 289, 349]),
    "day_month_headers": (7, [51, 51, 47, 69, 60, 49]),
    "year_and_month": (6, [702, 680, 734, 746, 714, 786]),
    "yearweek": (16, [136, 152, 122, 136, 140, 137]),
    "weeks_27_to_26": (52, [1775, 1797, 1775, 1780, 1763, 1794]),
    "four_week_periods": (13, [514, 498, 475, 481, 578, 495]),
    "sales_and_quantity": (4, [29, 36, 22, 35, 45, 33]),
    "boxes_and_units": (4, [32, 65, 113, 38, 72, 40]),
    "repeated_lines": (4, [36, 25, 32, 32, 34, 25]),
    "in_stock_flag": (6, [38, 46, 48, 50, 54, 51]),
    "grand_total_column": (5, [41, 37, 47, 45, 42, 46]),
    "two_digit_year": (5, [42, 48, 37, 49, 42, 28]),
    "week_and_year_headers": (6, [37, 45, 62, 61, 63, 32]),
    "d_columns": (28, [61, 58, 75, 58, 54, 48]),
    "one_odd_month": (10, [71, 87, 88, 88, 73, 93]),
    "sales_dotted_dates": (2, [20, 24, 17, 20, 27, 13]),
}
BY_PERIOD = {
    "month_names": [310, 329, 307, 300, 358, 365],
    "day_month_headers": [51, 39, 45, 44, 38, 57, 53],
    "weeks_27_to_26": [351, 362, 345, 339],  # the first four
    "four_week_periods": [251, 192, 242, 200, 240, 259, 214, 226, 264, 232, 248, 206, 267],
    "week_and_year_headers": [55, 48, 57, 47, 42, 51],
}
WARNINGS = {"repeated_lines": "repeat"}
STARTS = {
    "sales_dotted_dates": "2025-03-17",
    "cancelled_orders": "2025-02-03",
    "refund_rows": "2025-05-05",
    "boxes_and_units": "2025-01-06",
    "repeated_lines": "2025-04-07",
    "sales_and_quantity": "2025-06-02",
    "two_digit_year": "2025-03-10",
}


def by_sku(history, skus=SKUS):
    return [history.sales[:, np.array(history.skus) == sku].sum() for sku in skus]


def check(name, units, totals, warnings):
    assert (len(units), list(totals)) == RIGHT[name]
    first = BY_PERIOD.get(name, [])
    assert units.sum(axis=1)[: len(first)].tolist() == first
    assert len(warnings) == (name in WARNINGS)
    assert all(WARNINGS[name] in each for each in warnings)


@pytest.mark.parametrize("name", RIGHT)
def test_as_a_history(name):
    history = read_history(CASES / f"{name}.csv", season_length=16 if name == "yearweek" else None)
    check(name, history.sales, by_sku(history), history.warnings)
    assert len(set(history.season)) == (3 if name == "year_and_month" else 1)
    assert history.sold_out.sum() == (4 if name == "in_stock_flag" else 0)


@pytest.mark.parametrize(
    "name", [each for each in RIGHT if each not in ("year_and_month", "zero_line")]
)
def test_the_same_files_as_this_seasons_sales(name):
    sales = read_sales(CASES / f"{name}.csv", SKUS, start=STARTS.get(name), periods=52)
    check(name, sales.units, sales.units.sum(axis=0), sales.warnings)


def test_sizes_follow_the_tables_key():
    table = read_assortment(CASES / "style_size_table.csv", need_demand=False)
    right = [27, 27, 25, 22, 31, 46, 39, 46, 37, 45, 27, 32, 33, 39, 31]
    skus = [
        f"{style} / {size}" for style in ("Tee", "Polo", "Hood", "Vest", "Crew") for size in "SML"
    ]
    for given in (table, None):
        history = read_history(CASES / "style_size_lines.csv", table=given)
        assert (len(history.skus), by_sku(history, skus)) == (15, right)


def test_money_that_is_chosen_as_units_gets_a_warning():
    history = read_history(CASES / "sales_and_quantity.csv", columns={"value": "Sales"})
    assert "has cents" in history.warnings[0]


def test_a_part_week_is_left_out_and_counted():
    history = read_history(CASES / "ends_on_friday.csv")
    assert history.sales.sum(axis=1).tolist() == [510, 510, 510]
    assert "left out 150 units of a last week that has only 5 of its 7 days" in str(history.notes)


def test_times_in_utc_fall_in_the_shops_own_weeks():
    given = {"source": CASES / "utc_west.csv", "skus": SKUS[:5], "start": "2025-06-02"}
    assert "--time-zone America/Denver" in read_sales(**given).warnings[0]
    sales = read_sales(**given, time_zone="America/Denver")
    assert (sales.units.sum(axis=1).tolist(), sales.warnings) == ([70, 70], [])


def test_orders_that_are_due_after_the_season_cover_nothing():
    path = CASES / "open_orders_due_late.csv"
    stock = read_stock(path, SKUS, start="2025-02-03", periods=12)
    assert (stock.on_hand.tolist(), stock.on_order.tolist()) == ([10] * 6, [0] * 6)
    assert "the season's dates are not known" in read_stock(path, SKUS).warnings[0]


@pytest.mark.parametrize(
    ("name", "right"),
    [("stock_other_rows", range(20, 26)), ("stock_two_locations", range(34, 46, 2))],
)
def test_stock(name, right):
    stock = read_stock(CASES / f"{name}.csv", SKUS)
    assert (stock.on_hand.tolist(), stock.on_order.any(), stock.warnings) == ([*right], False, [])
