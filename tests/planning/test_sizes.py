"""Tables of sizes, from the first buy to a reorder."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import jaxorder as jo
from tests.planning.test_buy import SEASON, frame

EXAMPLES = Path(__file__).parents[2] / "examples"
SHARE = np.array([0.2, 0.45, 0.25, 0.1])
SIZES = pl.DataFrame({"Size": ["S", "M", "L", "XL"], "Size share": SHARE})
TOTALS = SEASON | {"forecast": EXAMPLES / "season" / "totals.csv"}
pytestmark = pytest.mark.usefixtures("season")
slow = pytest.mark.slow


def in_sizes(styles):
    return styles.join(SIZES, how="cross")


def knitwear(**columns):
    """The first style comes in prepacks of 1:4:2:1, and the others in sixes with a minimum."""
    table = in_sizes(frame(EXAMPLES / "season" / "products.csv").drop("Current stock"))
    first = pl.col("Style") == "00412"
    return table.with_columns(
        Prepack=pl.when(first).then(pl.Series([1, 4, 2, 1] * 6)),
        pack=pl.when(~first).then(6),
        style_minimum=pl.when(~first).then(60),
        **columns,
    )


@pytest.fixture(scope="module")
def buy():
    return jo.plan(knitwear(), 600, **TOTALS)


def after_five_weeks(buy, pace=1.0):
    """Sales at `pace` times the forecast, and stock for twice the rest of the season."""
    rows = buy.to_frame()
    weeks = {
        f"Week {at}": pace * rows["forecast"] * x / 100
        for at, x in enumerate(SEASON["curve"][:5], 1)
    }
    names = rows.select("Style", "Size")
    sales = names.with_columns(**{name: each.round() for name, each in weeks.items()})
    return sales, names.with_columns(stock=(0.75 * pace * rows["forecast"]).round())


def by_style(rows, column):
    return rows[column].to_numpy().reshape(-1, 4)


@pytest.mark.parametrize("own_codes", [False, True])
def test_a_history_by_style_buys_for_each_style_once(own_codes):
    styles = frame(EXAMPLES / "history" / "new.csv").head(6).rename({"sku": "Style"})
    past = {"history": EXAMPLES / "history" / "simulated-history.csv"}
    table = in_sizes(styles).drop("Size share")
    table = table.with_row_index("sku") if own_codes else table
    whole, sized = jo.plan(styles, 300, **past), jo.plan(table, 300, **past)
    rows = sized.to_frame()
    np.testing.assert_allclose(by_style(rows, "order").sum(axis=1), whole.to_frame()["order"], 0.01)
    assert np.ptp(by_style(rows, "order"), axis=1).max() <= 1
    assert len(sized.warnings) == 1 and "equal shares" in sized.warnings[0]
    lost = whole.summary["expected_profit"] - sized.summary["expected_profit"]
    assert lost == pytest.approx(sized.summary["size_cost"], rel=0.01) and lost > 0


def test_the_profit_allows_for_sizes_selling_out():
    style = pl.DataFrame({"Style": "Tee", "price": 30, "cost": 10, "salvage": 4, "mean": 40})
    table = in_sizes(style.with_columns(distribution=pl.lit("poisson")))
    buy = jo.plan(table.with_columns(pl.col("cost") + pl.Series([0, 0, 0, 2])), 0)
    order, random = buy.to_frame()["order"].to_numpy(), np.random.default_rng(1)
    demand = random.multinomial(random.poisson(40, 200_000), random.dirichlet(50 * SHARE, 200_000))
    sold = np.minimum(demand, order).mean(axis=0)
    profit = (30 * sold + 4 * (order - sold) - [10, 10, 10, 12] * order).sum()
    assert buy.summary["expected_profit"] == pytest.approx(profit, rel=0.01)
    assert buy.summary["size_cost"] > 0.05 * profit
    assert buy.summary["spend"] == order @ [10, 10, 10, 12]


def two_styles(**columns):
    styles = pl.DataFrame({"Style": ["A", "B"], "price": 30, "cost": 10, "mean": [100, 200]})
    styles = styles.with_columns(sd=pl.col("mean") / 2, distribution=pl.lit("gamma"))
    return in_sizes(styles).with_columns(**{name: pl.Series(x * 2) for name, x in columns.items()})


@pytest.mark.parametrize(
    "columns", [{"stock": [0, 400, 0, 0]}, {"max order": [None, 0, None, None]}]
)
def test_a_size_that_is_not_bought_leaves_the_others_as_they_were(columns):
    usual, buy = (jo.plan(each, 0) for each in (two_styles(), two_styles(**columns)))
    right = by_style(usual.to_frame(), "order") * [1, 0, 1, 1]
    np.testing.assert_allclose(by_style(buy.to_frame(), "order"), right, rtol=0.06, atol=1)
    assert buy.summary["size_cost"] > usual.summary["size_cost"] and not buy.warnings
    priced = jo.planning.evaluate(two_styles(**columns), 0, buy).summary
    assert priced["expected_profit"] == pytest.approx(buy.summary["expected_profit"], rel=0.005)


def test_uneven_packs_follow_the_curve_and_a_rule_that_sizes_cannot_keep_is_warned_of():
    assert by_style(jo.plan(two_styles(pack=[12, 12, 12, 13]), 0).to_frame(), "order").all()
    fixed = jo.plan(two_styles(pack=[6] * 4, fixed_order=[10, 20, 24, 6]), 0)
    assert 'the split into sizes breaks "pack" for "A / M"' in fixed.warnings[0]


def test_a_history_by_size_gives_curves_or_else_plans_row_by_row():
    table, past = (
        frame(EXAMPLES / "shop" / "styles.csv"),
        {"history": EXAMPLES / "shop" / "history.csv"},
    )
    rows = jo.plan(table, 600, **past).to_frame()
    share = by_style(rows, "forecast") / by_style(rows, "forecast").sum(axis=1, keepdims=True)
    np.testing.assert_allclose(
        share[[0, 3]], [[0.3, 0.4, 0.2, 0.1], [0.1, 0.3, 0.4, 0.2]], atol=0.03
    )
    one_fixed = table.with_columns(fixed_order=pl.Series([66] + [None] * 47))
    with pytest.raises(ValueError, match="fixes only some sizes"):
        jo.plan(one_fixed, 600, **past)
    by_row = jo.plan(one_fixed.drop("Style MOQ"), 600, **past)
    assert by_row.to_frame()["order"][0] == 66 and "size_cost" not in by_row.summary
    assert by_row.summary["units"] == pytest.approx(rows["order"].sum(), rel=0.15)
    assert any("each size was planned as a product of its own" in x for x in by_row.warnings)
    with pytest.raises(ValueError, match="--information does not go with sizes"):
        jo.plan(table, 600, information=0.5, **past)


def test_lines_of_sales_with_stockouts_give_the_real_curve_and_level():
    """Every past style had as many M as it sold in five weeks, and its stock is in the file."""
    table, wide = (frame(EXAMPLES / "shop" / f"{name}.csv") for name in ("styles", "history"))
    names = ["Style", "Size", "Season", "Category", "Buyer forecast"]
    lines = wide.unpivot(index=names, variable_name="Week", value_name="Units")
    gone = (pl.col("Size") == "M") & (pl.col("Week").str.slice(5).cast(int) > 5)
    cut = lines.with_columns(pl.col("Units") * ~gone, Stock=50 * ~gone)
    real, found = (jo.plan(table, 600, history=each).to_frame() for each in (lines, cut))
    np.testing.assert_allclose(found["forecast"], real["forecast"], rtol=0.05)


def test_a_first_buy_keeps_packs_prepacks_and_minimums(buy):
    order = by_style(buy.to_frame(), "order")
    assert (order[0] == order[0, 0] * np.array([1, 4, 2, 1])).all() and not (order[1:] % 6).any()
    np.testing.assert_allclose(order[1:] / order[1:].sum(axis=1)[:, None], [SHARE] * 5, atol=0.02)
    assert buy.to_frame()["packs"][:4].n_unique() == 1


def test_a_reorder_fills_the_sizes_that_are_short(buy):
    sales, stock = after_five_weeks(buy)
    assert not buy.reorder(sales, stock).summary["units"]
    # The second style's M is all gone, and its XL has more than the whole style will sell.
    units = stock["stock"].scatter([5, 7], [0, 5000])
    rows = buy.reorder(sales, stock.with_columns(stock=units)).to_frame()
    assert np.flatnonzero(rows["reorder"]).tolist() == [5] and rows["reorder"][5] % 6 == 0
    arriving_in_time = 0.17 / 0.37 * rows["forecast"][5]
    assert rows["reorder"][5] == pytest.approx(arriving_in_time, rel=0.3)
    assert rows["runs_out"].to_list() == [None] * 5 + [6] + [None] * 18


@pytest.mark.parametrize("capacity", [0, 59, 61, 200, 700, 1e5])
def test_reorders_keep_every_rule_within_the_capacity(buy, capacity):
    sales, stock = after_five_weeks(buy, pace=1.5)
    thin = np.random.default_rng(int(capacity)).uniform(0, 0.6, 24)
    week = buy.reorder(sales, stock.with_columns((pl.col("stock") * thin).round()), None, capacity)
    order = by_style(week.to_frame(), "reorder")
    assert (order[0] == order[0, 0] * np.array([1, 4, 2, 1])).all() and not (order[1:] % 6).any()
    assert all(total == 0 or total >= 60 for total in order[1:].sum(axis=1))
    assert min(capacity, 800) - 60 < order.sum() <= capacity


def test_a_size_learns_its_share_and_a_stockout_teaches_no_less(buy):
    sales, stock = after_five_weeks(buy)
    usual = buy.reorder(sales, stock).to_frame()["forecast"]
    weeks, row = pl.col("^Week.*$"), pl.int_range(24)
    more_xl = buy.reorder(sales.with_columns(weeks * (1 + 2 * (row == 7))), stock).to_frame()
    assert more_xl["forecast"][7] > 2.5 * usual[7]
    gone = sales.with_columns(pl.col("Week 3", "Week 4", "Week 5") * (row != 5))
    rows = buy.reorder(gone, stock.with_columns(pl.col("stock") * (row != 5))).to_frame()
    np.testing.assert_allclose(rows["forecast"], usual, rtol=0.03)


def test_sales_by_style_are_shared_out(buy):
    sales, stock = after_five_weeks(buy)
    week = buy.reorder(sales.drop("Size").group_by("Style").sum(), stock)
    by_size = buy.reorder(sales, stock).to_frame()
    np.testing.assert_allclose(week.to_frame()["forecast"], by_size["forecast"], rtol=0.03)
    assert "is by style" in week.warnings[0]


def test_a_saved_season_keeps_its_sizes(buy):
    buy.save("season.json")
    again, position = jo.load("season.json"), after_five_weeks(buy, pace=1.5)
    position = position[0], position[1].with_columns(pl.col("stock") // 3)
    assert_frame_equal(again.to_frame(), buy.to_frame(), abs_tol=0.011)
    for week in (again.reorder(*position), again.reorder(*position, knitwear().reverse())):
        right = buy.reorder(*position).to_frame()
        assert_frame_equal(*(each.drop("prepack").sort("sku") for each in (week.to_frame(), right)))
    content = json.loads(Path("season.json").read_text())
    for name in ("style", "share", "certainty", "prepack", "minimum", "labels", "skus"):
        own = content["sizes"][name]
        for wrong in (own[1:], [-1, *own[1:]]):
            damaged = content | {"sizes": content["sizes"] | {name: wrong}}
            Path("season.json").write_text(json.dumps(damaged))
            with pytest.raises(ValueError, match=r"damaged.*sizes\."):
                jo.load("season.json")


@slow
def test_planning_again_by_size_gives_much_the_same_orders(buy):
    sales, stock = after_five_weeks(buy, pace=1.3)
    stock = stock.with_columns(pl.col("stock") * np.tile([1, 0.2, 0.3, 1], 6) // 1)
    saved, again = (buy.reorder(sales, stock, x) for x in (None, knitwear(maximum_order=1e5)))
    assert "replanned" in again.summary and saved.summary["units"] > 300
    for column, tolerance in (("forecast", 0.5), ("reorder", 30)):
        np.testing.assert_allclose(
            again.to_frame()[column], saved.to_frame()[column], atol=tolerance
        )


@slow
def test_a_seasons_profit_is_what_its_reorders_by_size_earn(buy):
    """Seasons drawn here, and lived through with `reorder`, against the first buy's own figure."""
    random, rows, table = np.random.default_rng(0), buy.to_frame(), knitwear()
    mean, sd = frame("totals.csv")[:, 1:].to_numpy().T
    price, cost, late, salvage = (table[x].to_numpy() for x in table.columns[2:6])
    names, order, surprises = rows.select("Style", "Size"), rows["order"].to_numpy(), []
    for _ in range(60):
        level = random.gamma(mean**2 / (sd**2 - mean), (sd**2 - mean) / mean)
        rate = (level[:, None] * random.dirichlet(50 * SHARE, 6)).ravel()
        demand = random.poisson(np.outer(SEASON["curve"], rate) / 100)
        arriving, sold = np.zeros((2, 10, 24))
        arriving[0] = order
        for week in range(10):
            stock = arriving[: week + 1].sum(axis=0) - sold.sum(axis=0)
            if week in SEASON["reviews"]:
                weeks = (pl.Series(f"Week {at}", x) for at, x in enumerate(sold[:week], 1))
                found = buy.reorder(names.with_columns(weeks), names.with_columns(stock=stock))
                arriving[week + 2] = found.to_frame()["reorder"]
            sold[week] = np.minimum(demand[week], stock)
        left = (arriving - sold).sum(axis=0)
        profit = (
            price @ sold.sum(axis=0) + salvage @ left - cost @ order - late @ arriving[1:].sum(0)
        )
        surprises.append(
            (profit, (price - cost) @ (demand.sum(axis=0) - rows["forecast"].to_numpy()))
        )
    # The part of the profit that follows the demand's own luck is taken out by a regression.
    profit, luck = np.array(surprises).T
    assert np.polyfit(luck, profit, 1)[1] == pytest.approx(
        buy.summary["expected_profit"], rel=0.015
    )


@slow
def test_a_fill_rate_and_a_budget_are_kept_by_size():
    table = knitwear().with_columns(pl.col("Unit Cost") * np.tile([1, 1, 1, 1.1], 6))
    demand = {"forecast": "forecast.csv"}
    promised = jo.plan(table, 800, fill_rate=0.97, **demand)
    assert 0.969 <= promised.summary["fill_rate"] < 0.975 and not promised.warnings
    assert 134_000 < jo.plan(table, 800, budget=135_000, **demand).summary["spend"] <= 135_000
