"""A season that does not go to plan, and one on a buyer's real terms, through `jo.plan`."""

import datetime
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import jaxorder as jo
from tests.planning.test_buy import CURVE, SEASON, VERSION_1, WEEK_2, frame

EXAMPLES = Path(__file__).parents[2] / "examples" / "season"
START = datetime.date(2026, 9, 7)
pytestmark = pytest.mark.usefixtures("season")
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def buy():
    return jo.plan(EXAMPLES / "products.csv", 600, **SEASON | {"forecast": EXAMPLES / "totals.csv"})


def weeks(count):
    """The sales of the first weeks, and a stock of 150 of each style."""
    sales = frame("sales-week-5.csv")
    more = {f"Week {week}": pl.col("Week 5") for week in range(6, count + 1)}
    sales = sales.with_columns(**more)
    return sales[:, : count + 1], sales.select("Style", stock=150)


def orders(result):
    return result.to_frame()["reorder"].to_numpy()


def test_nothing_is_ordered_that_would_land_after_the_season():
    table = frame("products.csv")
    week = jo.load(VERSION_1).reorder(*WEEK_2, table.with_columns(lead_time=8))
    assert not orders(week).any() and "the lead time changed" in week.warnings[0]
    assert set(week.to_frame()["reason"]) == {"It would arrive too late"}


@slow
def test_a_new_lead_time_and_a_maximum_order_are_kept(buy):
    assert orders(buy.reorder(*WEEK_2))[[0, 3]].min() > 100
    table = frame("products.csv").with_columns(
        lead_time=pl.Series([8, 3, 3, 3, 3, 3]), maximum_order=pl.Series([np.inf] * 3 + [40.0] * 3)
    )
    week = buy.reorder(*WEEK_2, table)
    assert orders(week)[[0, 3]].tolist() == [0, 40] and "planned again" in week.warnings[0]
    assert week.to_frame()["reason"][3] == "Held to the maximum order"
    assert len(week.summary["replanned"]) == 2


@slow
def test_planning_again_for_next_to_no_change_gives_much_the_same_orders(buy):
    table = frame("products.csv").with_columns(maximum_order=1e6)
    for files in (WEEK_2, ("sales-week-5.csv", "stock-week-5.csv")):
        saved, again = buy.reorder(*files), buy.reorder(*files, table)
        assert "replanned" in again.summary and "replanned" not in saved.summary
        np.testing.assert_allclose(orders(again), orders(saved), atol=45)
        forecasts = (each.to_frame()["forecast"] for each in (again, saved))
        np.testing.assert_allclose(*forecasts, rtol=1e-3)


@slow
def test_a_review_may_be_early_or_late_and_takes_one_reviews_capacity():
    buy = jo.plan("products.csv", [300, 500], **SEASON)
    for now, given, capacity in [
        (1, None, 300),
        (3, None, 300),
        (4, None, 500),
        (3, 5, 500),
        (6, 5, 500),
    ]:
        week = buy.reorder(*weeks(now), review=given)
        assert week.summary["review"] == now and "is held after week" in week.warnings[0]
        assert capacity - 6 <= week.summary["units"] <= week.summary["capacity"] == capacity
    with pytest.raises(ValueError, match="--review 3 was not planned"):
        buy.reorder(*weeks(3), review=3)


def test_after_the_last_review_each_style_has_its_position(buy):
    rows = (week := buy.reorder(*weeks(7))).to_frame()
    assert not orders(week).any() and any("--review 5" in note for note in week.notes)
    rate = weeks(7)[0].drop("Style").sum_horizontal() / sum(CURVE[:7])
    np.testing.assert_allclose(rows["forecast"], rate * sum(CURVE[7:]), rtol=0.05)
    assert not buy.reorder(*weeks(10)).to_frame()["forecast"].sum()
    with pytest.raises(ValueError, match="11 periods, in a season of 10"):
        buy.reorder(*weeks(11))


@slow
def test_a_style_may_be_added_and_another_dropped(buy):
    table = frame("products.csv").join(frame("totals.csv").drop("SD"), on="Style")
    twin = table[:1].with_columns(Style=pl.lit("NEW"), Mean=pl.col("Mean") // 4)
    sales, stock = map(frame, WEEK_2)
    stock = pl.concat([stock, pl.DataFrame([("NEW", 0, 0)], stock.schema, orient="row")])
    week = buy.reorder(sales, stock, pl.concat([table[:-1], twin]), capacity=5000)
    new = week.to_frame().row(-1, named=True)
    assert new["sku"] == "NEW" and len(week.to_frame()) == 6 and new["reorder"] > 100
    assert new["forecast"] == pytest.approx(1180 / 4 * sum(CURVE[2:]) / 100, rel=0.01)
    assert len(week.summary["replanned"]) == 2
    with pytest.raises(ValueError, match="Give the table that was planned"):
        buy.reorder(sales, stock, table.with_columns(Style="X" + pl.col("Style")))


@slow
def test_a_plan_made_again_minds_when_open_orders_are_due(buy):
    sales, table = frame("sales-week-2.csv"), frame("products.csv").with_columns(lead_time=1)

    def reorder(weeks_from_now):
        due = START + datetime.timedelta(7 * (2 + weeks_from_now))
        stock = sales.select("Style", stock=100, on_order=400, due=due)
        return orders(buy.reorder(sales, stock, table, np.inf, start=START))

    assert reorder(1)[0] < reorder(7)[0] - 100


@slow
def test_each_reason_names_a_limit_whose_lifting_moves_the_order(command):
    buy = jo.plan("products.csv", 600, **SEASON, total_budget=200_000)
    first, later = buy.summary["spend"], buy.summary["expected_reorder_spend"]
    assert first + later <= 200_000 and buy.summary["total_budget_price"] > 0
    assert buy.to_frame()["expected_reorder_spend"].sum() == pytest.approx(later, abs=0.1)
    buy.save("season.json")
    given, left = weeks(5), 200_000 - first
    for limit, tight, lifted in [
        ("the budget", {"spent": left - 3000}, {"spent": 0}),
        ("the capacity", {"spent": 0, "capacity": 50}, {"spent": 0, "capacity": 5000}),
    ]:
        week = jo.load("season.json").reorder(*given, **tight)
        named = week.to_frame()["reason"].str.contains(limit).to_numpy()
        assert named.any() and week.summary["budget_left"] >= 0
        assert (orders(buy.reorder(*given, **lifted)) - orders(week))[named].sum() > 50
    assert week.summary["budget_left"] == pytest.approx(left - week.summary["spend"], abs=0.01)

    # Before the last review the rest is planned again. An order that comes too late is paid for.
    sales = frame("sales-week-2.csv")
    late = frame("stock-week-2.csv").with_columns(
        pl.lit(50).alias("On order"), due=START.replace(2027)
    )
    week, clean = (buy.reorder(sales, stock, start=START) for stock in (late, "stock-week-2.csv"))
    assert any("money that is left" in note for note in week.notes)
    before = [each.summary["budget_left"] + each.summary["spend"] for each in (week, clean)]
    assert before[0] < before[1] - 1000
    status, _, err = command("solve", "products.csv", "--capacity", 5, "--total-budget", 5)
    assert status == 2 and "--total-budget does not go with one reorder" in err


@slow
def test_launches_share_one_calendar():
    days = [0, 3, 7, 20, 28, 28]
    dates = [(START + datetime.timedelta(each)).strftime("%d.%m.%Y") for each in days]
    table = frame("products.csv").with_columns(pl.Series("Launch date", dates))
    options = SEASON | {"reviews": [2, 5, 9]}
    buy = jo.plan(table, 600, **options, start=START)
    assert buy.summary["periods"] == 14 and buy.summary["start"] == "2026-09-07"
    numbered = table.with_columns(pl.Series("Launch date", [1, 1, 2, 3, 5, 5]))
    rows, dated = jo.plan(numbered, 600, **options).to_frame(), buy.to_frame()
    assert_frame_equal(rows[:, :11], dated[:, :11])
    assert rows["delivery_period"].to_list() == [1, 1, 2, 3, 5, 5]
    assert [(each - START).days for each in dated["delivery_date"]] == [0, 0, 7, 14, 28, 28]

    buy.save("season.json")
    content = json.loads(Path("season.json").read_text())
    assert content["launch"] == [0, 0, 1, 2, 4, 4]
    sales = pl.DataFrame(
        {"sku": table["Style"][:3], "week 1": [128, 52, 0], "week 2": [187, 79, 60]}
    )
    stock = sales.select("sku", stock=500)
    week = jo.load("season.json").reorder(sales, stock, table)
    assert not week.warnings and "replanned" not in week.summary
    assert_frame_equal(week.to_frame(), buy.reorder(sales, stock).to_frame())
    first = buy.to_frame()["order"] + table["Current stock"]
    assert week.to_frame()["stock"][3:].to_list() == first[3:].to_list()

    slipped = table.with_columns(pl.Series("Launch date", [*dates[:5], "26.10.2026"]))
    assert "the launch changed" in buy.reorder(sales, stock, slipped).summary["replanned"][0]
    with pytest.raises(ValueError, match=r"row 6.*Launch date"):
        jo.plan(
            table.with_columns(pl.Series("Launch date", [*dates[:5], "soon"])),
            600,
            **options,
            start=START,
        )


def test_launch_dates_without_a_start_are_not_passed_over():
    dates = pl.Series([START] * 5 + [START + datetime.timedelta(30)])
    buy = jo.plan(frame("products.csv").with_columns(launch=dates), 600, **SEASON)
    assert buy.summary["periods"] == 10 and "--start 2026-09-07" in buy.warnings[0]


@slow
def test_promises_reach_the_saved_season_and_a_given_plan():
    options = SEASON | {"fill_rate": "99%", "risk_tail": "20%", "min_total": 6000}
    buy = jo.plan("products.csv", 600, **options)
    summary = buy.summary
    assert 0.99 <= summary["fill_rate"] < 0.992 and summary["units"] >= 6000
    assert summary["unguarded_bad_season"] < summary["bad_season"] < summary["expected_profit"]
    buy.save("season.json")
    assert_frame_equal(
        jo.load("season.json").reorder(*WEEK_2).to_frame(), buy.reorder(*WEEK_2).to_frame()
    )
    half = buy.to_frame().select("sku", pl.col("order") // 2)
    both = jo.planning.evaluate("products.csv", 600, half, **options).summary
    assert both["broken_rules"] == ["min_total", "fill_rate"] and both["loss"] > 0


def test_a_reason_fits_the_products_own_position(buy):
    """No stock and a thin margin cannot wait, and a forecast that is covered is not cut."""
    table = frame("products.csv")
    table = table.with_columns(table["In-season cost"].scatter(1, table["Sell Price"][1] - 1))
    stock = frame("stock-week-2.csv")
    stock = stock.with_columns(stock[:, 1].scatter([1, 4], [0, 9000]))
    reasons = buy.reorder(WEEK_2[0], stock, table, capacity=100).to_frame()["reason"]
    assert reasons[1] == "Needed, but the capacity earns more elsewhere"
    assert reasons[4] == "Stock and open orders cover the forecast"
    assert buy.reorder(WEEK_2[0], stock, table, capacity=np.inf).to_frame()["reorder"][1] > 0
