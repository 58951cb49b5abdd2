"""The backtest against a plain replay of each way of buying."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxorder as jo
from examples.simulated_history import simulate
from jaxorder.history.rivals import Trial

PAST = simulate(3, 40)
PRODUCTS = jo.Products.from_prices(1, 0.35, 0.42, 0.15)
CALENDAR, CAPACITY = jo.Calendar(12, [2, 4], 2), 2000


def run(sales):
    labels = PAST.season, PAST.group, PAST.forecast
    return jo.backtest(PRODUCTS, sales, CAPACITY, CALENDAR, *labels, orders=PAST.forecast.round())


@pytest.fixture(scope="module")
def result():
    return run(PAST.demand)


def replay(demand, order, reorder):
    stock, arriving, profit = order.astype(float), np.zeros((15, 40)), -0.35 * order
    for week in range(12):
        stock = stock + arriving[week]
        if week in (2, 4):
            arriving[week + 2] = reorder(demand[:week], stock, arriving[week + 1])
            assert arriving[week + 2].sum() <= CAPACITY + 1e-6
        sales = np.minimum(stock, demand[week])
        stock, profit = stock - sales, profit + sales
    return profit - 0.42 * arriving.sum(axis=0) + 0.15 * stock


def test_profits_are_those_of_planning_and_playing_by_hand(result):
    *before, forecast = (each[..., :80] for each in PAST)
    model, demand = jo.fit(*before, forecast), PAST.demand[:, 80:]
    process = model.predict(PAST.group[80:], PAST.forecast[80:])
    products = jo.Products.from_prices(np.ones(40), 0.35, 0.42, 0.15)
    season = jo.solve_season(products, process, CAPACITY, CALENDAR)
    ours = replay(demand, np.asarray(season.order), season.reorder)
    assert_allclose(result.profit["jaxorder"][40:], ours, rtol=0.01, atol=1.01)  # whole units

    def chase(seen, stock, coming):
        rest = seen.sum(axis=0) / model.curve[: len(seen)].sum() * model.curve[len(seen) :].sum()
        wanted = np.maximum(rest - stock - coming, 0)
        return wanted * min(1, CAPACITY / wanted.sum())

    mean = result.order["mean"][40:]
    assert mean.sum() == pytest.approx(
        np.sum(np.asarray(process.total.marginal.values)[14]), rel=0.25
    )
    assert_allclose(result.profit["chase"][40:], replay(demand, mean, chase), atol=2)
    for way, order in (("mean", mean), ("buyer's orders", PAST.forecast[80:].round())):
        assert_allclose(result.profit[way][40:], replay(demand, order, lambda *_: 0), atol=1e-3)
    assert_allclose(result.profit["known demand"], 0.65 * result.demand, rtol=1e-6)


def test_reviews_earn_more_than_none(result):
    share = {row["way"]: row["share"] for row in result.totals()}
    assert share["mean"] < share["single reorder"] < share["jaxorder"] < share["known demand"] == 1
    rival = next(row for row in result.totals() if row["way"] == "newsvendor")
    assert 0 < rival["lead_low"] < rival["lead"] < rival["lead_high"]
    assert [row["season"] for row in result.records()][::9] == ["1", "2", "all"]
    low, high = result.profit_range.T
    assert (low < high).all() and result.totals()[0]["range_held"] == result.range_held.mean()
    assert "intervals held" in str(result) and "one season" in str(result)


def test_nothing_from_a_season_reaches_its_own_plan(result):
    sales = PAST.demand.copy()
    sales[4:, 80:] = sales[4:, :79:-1] * 3
    other = run(sales)
    for way in result.order.keys() - {"known demand"}:
        assert_array_equal(other.order[way], result.order[way])
        assert_array_equal(other.reordered[way], result.reordered[way])
        assert_array_equal(other.profit[way][:40], result.profit[way][:40])
    assert other.shortage["jaxorder"].sum() > 2 * result.shortage["jaxorder"].sum()


@pytest.mark.slow
def test_every_way_keeps_the_budgets_and_the_promised_orders():
    group, fixed = np.arange(120) % 2, np.where(np.arange(120) % 40, np.nan, 120)
    rules = {"group": group, "fixed_order": fixed, "minimum_order": 60, "pack_size": 12}
    terms = {"total_budget": {1: 4600, 2: 4200}, "group_budget": [2200, 1300], "min_total": 9000}
    products = jo.Products.from_prices(1, 0.35, 0.42, 0.15, **rules)
    found = jo.backtest(products, PAST.demand, CAPACITY, CALENDAR, *PAST[1:], **terms)
    for way in found.order.keys() - {"known demand"}:
        order, later = found.order[way].reshape(2, 40), found.reorder_spend[way].reshape(2, 40)
        assert (order[:, 0] == 120).all() and (order.sum(axis=1) >= 9000).all(), way
        assert not (order % 12).any() and ((order == 0) | (order >= 60)).all(), way
        assert (0.35 * order.reshape(2, 20, 2).sum(axis=1) <= [2200.001, 1300.001]).all(), way
        assert ((0.35 * order + later).sum(axis=1) <= [4600.001, 4200.001]).all(), way
    assert found.reorder_spend["tuned chase"].sum() > 500
    with pytest.raises(ValueError, match=r'min_total.*season "1"'):
        jo.backtest(products, PAST.demand, CAPACITY, CALENDAR, *PAST[1:], budget=50, min_total=900)


def test_the_chase_keeps_packs_and_factories_and_sees_only_sales():
    rules = {"pack_size": np.full(4, 6.0), "factory": np.array([0.0, 0, 1, 1])}
    products = jo.Products.from_prices(np.ones(4), 0.35, 0.42, on_hand=np.zeros(4), **rules)
    calendar, demand = jo.Calendar(4, [2]), np.tile([50.0, 30, 100, 5], (4, 1))
    trial = Trial(
        products, calendar, np.array([[60, 1000]]), demand, np.full(4, 72), np.full(4, 0.25), False
    )
    assert trial.chase(trial.plain_scales()).units.reordered.tolist() == [42, 18, 198, 0]
    # The third sold its 72 in the first week, so its sales project 144, and the usual is 72.
    assert trial._replace(sales_only=True).chase(trial.plain_scales()).units.reordered[2] == 72


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"season": "one"}, "needs another"),
        ({"calendar": jo.Calendar(10, [2])}, "12 periods, and the calendar 10"),
        ({"products": jo.Products([1, 2], 3, 9)}, "lengths do not match"),
        ({"capacity": {1: 5}}, "none for the season 2"),
    ],
)
def test_bad_input(changes, cause):
    given = {"products": PRODUCTS, "capacity": 5, "calendar": CALENDAR, "season": PAST.season}
    with pytest.raises(ValueError, match=cause):
        jo.backtest(sales=PAST.demand, **given | changes)
