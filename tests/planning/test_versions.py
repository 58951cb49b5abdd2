"""`compare` and `stress`, against seasons that NumPy plays."""

import fastexcel
import numpy as np
import polars as pl
import pytest

import jaxorder as jo
from tests.oracles import play
from tests.planning.test_buy import SEASON, frame

DEMAND = {"forecast": "forecast.csv"}


def profit(case, order):
    return case.p @ case.demand.mean(axis=0) - play(case, np.asarray(order))[0].mean()


def test_what_changed_and_what_it_is_worth(season):
    case, mine = season("forecast.csv"), frame("my-plan.csv")
    table = frame("products.csv").with_columns(Category=pl.Series(["Knit"] * 4 + ["Small"] * 2))
    best = jo.plan(table, 800, **DEMAND)
    plans = {"mine": "my-plan.csv", "best": best, "short": mine.head(5)}
    found = jo.planning.compare(table, 800, plans, budget=200_000, output="all.xlsx", **DEMAND)
    orders = [mine[:, -1].to_numpy(), best.to_frame()["order"].to_numpy(), [*mine[:5, -1], 0]]
    profits = np.array([profit(case, each) for each in orders])
    summary, groups = found.summary, found.by_category()
    np.testing.assert_allclose([*summary["expected_profit"].values()], profits, rtol=1e-5)
    np.testing.assert_allclose([*summary["worth"].values()], profits - profits[0], atol=1)
    assert summary["lines_changed"] == {"mine": 0, "best": 6, "short": 1}
    assert any('no row for "00805"' in each for each in found.warnings)
    own = groups.filter(plan="best")
    assert own["worth"].sum() == pytest.approx(summary["worth"]["best"], abs=0.1)
    assert own["change"].to_list() == np.add.reduceat(orders[1] - orders[0], [0, 4]).tolist()
    assert "by category" in fastexcel.read_excel("all.xlsx").sheet_names


def test_a_signed_buy_under_stress(season):
    case, order = season("forecast.csv"), frame("my-plan.csv")[:, -1]
    found = jo.planning.stress("products.csv", 800, "my-plan.csv", **DEMAND)
    lower, less = {"demand": 0.9 * case.demand}, {"capacity": 600}
    right = [profit(case._replace(**each), order) for each in ({}, lower, less, lower | less)]
    np.testing.assert_allclose([*found.summary["expected_profit"].values()], right, rtol=1e-5)
    assert found.to_frame()["order"].to_list() == order.to_list() * 4


@pytest.mark.slow
def test_a_season_under_stress_agrees_with_its_own_plan_and_with_evaluate(season):
    buy = jo.plan("products.csv", 600, season="season.json", **SEASON)
    found = jo.planning.stress("products.csv", 600, "season.json", **SEASON).summary
    usual, lower, later, less, together = found["expected_profit"].values()
    assert usual == pytest.approx(buy.summary["expected_profit"], rel=1e-3)
    for figure, capacity, change in ((later, 600, {"lead_time": 3}), (less, 450, {})):
        priced = jo.planning.evaluate("products.csv", capacity, buy, **SEASON | change)
        assert figure == pytest.approx(priced.summary["expected_profit"], rel=1e-5)
    # A buyer who knew of the lower demand could only reorder better.
    known = frame("totals.csv").with_columns(pl.nth(1, 2) * 0.9)
    foreseen = jo.planning.evaluate("products.csv", 600, buy, **SEASON | {"forecast": known})
    assert lower == pytest.approx(foreseen.summary["expected_profit"], rel=0.005)
    assert together < lower < usual


def test_the_commands(command, season, figure):
    common = "products.csv", "--forecast", "forecast.csv", "--capacity", 800
    command("solve", *common, "--output", "best.csv")
    status, out, _ = command("compare", *common, "--plan", "best.csv", "--plan", "my-plan.csv")
    loss = figure(command("evaluate", *common, "--plan", "my-plan.csv")[1], "is better by")
    assert status == 0 and figure(out, 'Gain of "my-plan" over "best"') == -loss
    out = command("stress", *common, "--plan", "best.csv", "--demand-change", "-20%,+5%")[1]
    profits = [figure(out, x) for x in ("Demand 20% lower", "As planned", "Demand 5% higher")]
    assert profits == sorted(profits) and "together" not in out


@pytest.mark.parametrize(
    ("function", "plans", "options", "message"),
    [
        ("compare", ["my-plan.csv"], {}, "two or more"),
        ("compare", ["my-plan.csv"] * 2, {}, "given twice"),
        ("stress", "my-plan.csv", {"delay": 1}, "needs --reviews"),
        ("stress", "my-plan.csv", {"demand_change": "10%"}, "with their signs"),
        ("stress", "my-plan.csv", {"capacity_change": -25}, "with their signs"),
        ("stress", "my-plan.csv", {"demand_change": -1}, "above -100%"),
        ("stress", "my-plan.csv", {"capacity_cost": 2}, "has booked"),
    ],
)
def test_what_is_refused(season, function, plans, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(jo.planning, function)("products.csv", 800, plans, **DEMAND, **options)
