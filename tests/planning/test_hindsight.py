"""The review after a season that is lived through here, with its real demand known."""

import datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import jaxorder as jo
from jaxorder.planning.weekly.position import Standing
from tests.planning.test_buy import CURVE, SEASON, VERSION_1, frame

EXAMPLES = Path(__file__).parents[2] / "examples" / "season"
TABLE = frame(EXAMPLES / "products.csv")
PRICE, COST, LATE, SALVAGE, STOCK = TABLE[:, 2:].to_numpy().T
LEVEL = frame(EXAMPLES / "totals.csv")[:, 1].to_numpy() * [1.4, 0.6, 1.1, 1.8, 1, 0.8]
DEMAND = np.random.default_rng(0).poisson(np.outer(CURVE, LEVEL) / 100)
START = datetime.date(2027, 3, 1)
pytestmark = pytest.mark.usefixtures("season")


@pytest.fixture(scope="module")
def buy():
    terms = SEASON | {"forecast": EXAMPLES / "totals.csv", "start": START}
    return jo.plan(TABLE.with_columns(Status=pl.lit("Draft"), UOM=pl.lit("Box")), 600, **terms)


def lived(buy, more=0, reordering=True):
    """The sales, the files of orders, each week's deliveries and the real profit."""
    first, names = buy.to_frame().with_columns(pl.col("order") + more), TABLE.select("Style")
    arriving, sold = np.zeros((2, 10, 6))
    arriving[0], files = first["order"], [first]

    def sales(weeks):
        return names.with_columns(pl.Series(f"Week {x + 1}", sold[x]) for x in range(weeks))

    for week in range(10):
        stock = STOCK + arriving[: week + 1].sum(axis=0) - sold.sum(axis=0)
        if reordering and week in SEASON["reviews"]:
            files.append(f"week-{week}.xlsx")
            found = buy.reorder(sales(week), names.with_columns(stock=stock), output=files[-1])
            arriving[week + 2] = found.to_frame()["reorder"]
        sold[week] = np.minimum(DEMAND[week], stock)
    spend = COST @ arriving[0] + LATE @ arriving[1:].sum(axis=0)
    left = STOCK + (arriving - sold).sum(axis=0)
    return sales(10), files, arriving, PRICE @ sold.sum(axis=0) + SALVAGE @ left - spend


def test_a_buyer_who_follows_the_plan_owes_all_to_demand(buy):
    sales, files, _, profit = lived(buy)
    summary = buy.hindsight(sales, files).summary
    assert summary["profit"] == pytest.approx(profit, abs=0.1)
    assert summary["planned_profit"] == pytest.approx(buy.summary["expected_profit"], abs=0.1)
    assert summary["from_demand"] == pytest.approx(profit - summary["planned_profit"], abs=1)
    assert abs(summary["from_decisions"]) < 1
    # About 500 units were wanted in the sold-out weeks, so chance alone has an sd of 22.
    lost = DEMAND.sum() - summary["sold"]
    assert lost > 100 and summary["shortage"] == pytest.approx(lost, abs=45)


def test_the_purchase_orders_that_were_sent_are_read_as_the_orders(buy):
    sales, files, _, profit = lived(buy)
    buy.purchase_orders("first.xlsx", po_note=["PO 1", "Deliver to 12 Mill Lane"])
    assert buy.hindsight(sales, [*files[1:], "first.xlsx"]).summary["profit"] == pytest.approx(
        profit
    )


def test_each_decision_is_worth_what_the_season_would_have_been_without_it(buy):
    followed, bought_more = lived(buy)[-1], lived(buy, more=150)[-1]
    sales, files, _, profit = lived(buy, more=150, reordering=False)
    found = buy.hindsight(sales, files)
    summary, margin = found.summary, 0.01 * followed  # since the lost demand is an estimate
    assert summary["profit"] == pytest.approx(profit, abs=0.1)
    assert summary["from_first_buy"] == pytest.approx(bought_more - followed, abs=margin)
    assert summary["from_reorders"] == pytest.approx(profit - bought_more, abs=margin)
    assert summary["from_reorders"] < -3 * margin
    rows = found.to_frame()
    parts = rows["planned_profit", "from_demand", "from_first_buy", "from_reorders"]
    np.testing.assert_allclose(parts.sum_horizontal(), rows["profit"], atol=0.03)


def test_a_list_of_orders_with_dates_costs_and_a_cancelled_line(buy, command, figure):
    sales, _, arriving, profit = lived(buy)
    week, at = np.nonzero(arriving)
    days = [f"{START + datetime.timedelta(7 * int(each) + 2):%d.%m.%Y}" for each in week]
    paid = np.where(week == 0, COST[at], LATE[at] + 1)
    own = {"Qty": arriving[week, at], "ETA": days, "Unit cost": paid, "Status": "Received"}
    orders = pl.DataFrame({"Item": TABLE["Style"][at], **own})
    pl.concat([orders, orders.head(1).with_columns(Status=pl.lit("Cancelled"))]).write_csv("po.csv")
    sales.write_csv("sales.csv")
    buy.save("season.json")
    flags = "--sales", "sales.csv", "--orders", "po.csv", "--date-order", "dmy"
    status, out, err = command("hindsight", "season.json", *flags)
    assert (status, err) == (0, "")
    assert figure(out, "Real profit") == round(profit - arriving[1:].sum())
    assert figure(out, "Difference from decisions") == pytest.approx(-arriving[1:].sum(), abs=1)


def test_what_is_refused(buy):
    sales, files, *_ = lived(buy)
    undated = pl.DataFrame({"sku": "00412", "units": 5})
    for own_sales, orders, message in [
        (sales[:, :8], files, "7 of the season's 10 weeks"),
        (sales, files[:1], "more was sold than was ordered"),
        (sales, [*files, undated], 'does not say when "00412" came'),
        (sales, pl.concat([undated, undated]), 'does not say when "00412" came'),
        (sales, [], "--orders"),
    ]:
        with pytest.raises(ValueError, match=message):
            buy.hindsight(own_sales, orders)
    with pytest.raises(ValueError, match="no plan to judge"):
        jo.planning.hindsight(VERSION_1, sales, files)


@pytest.mark.parametrize(("lost_sales", "left", "short"), [(True, 15, 5), (False, 10, 0)])
def test_where_a_line_stands_at_a_review(lost_sales, left, short):
    """Two weeks are over. The first line runs out in the fourth, before 25 more units come."""
    forecast = np.array([[0, 0, 20, 10, 10], [0, 0, 10, 10, 10], [0] * 5], float).T
    arriving = np.zeros((6, 3))
    arriving[4, 0], arriving[5, 1] = 25, 7
    sold, stock = np.array([[30.0, 5, 0], [45, 5, 0]]), np.array([25.0, 90, 0])
    rows = pl.DataFrame(
        Standing(sold, np.full((5, 3), 20), forecast, arriving, stock, lost_sales).columns()
    )
    assert rows.rows() == [
        (40, 0.75, 1.5, 4, left, short),
        (40, 0.1, 9, None, 67, 0),
        (40, None, None, None, 0, 0),
    ]
