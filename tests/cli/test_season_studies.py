"""`evaluate` and `sweep` with --reviews, against `solve`."""

import json

import polars as pl
import pytest

SEASON = "products.csv", "--reviews", "1,3", "--curve", "10,20,25,20,15,10"
LEAD = "--lead-time", 1


@pytest.fixture
def planned(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (
        "sku,price,cost,in_season_cost,salvage,mean,sd",
        "A,30,10,11,3,300,120",
        "B,20,8,9,2,200,80",
    )
    (tmp_path / "products.csv").write_text("\n".join(rows))
    assert command("solve", *SEASON, *LEAD, "--capacity", 90, "--output", "plan.json")[0] == 0
    return json.loads((tmp_path / "plan.json").read_text())["summary"]


def test_evaluate_prices_the_plan_as_solve_did_and_a_smaller_one_lower(command, planned, tmp_path):
    def summary(plan):
        flags = "--capacity", 90, "--plan", plan, "--output", "priced.json"
        assert command("evaluate", *SEASON, *LEAD, *flags)[0] == 0
        return json.loads((tmp_path / "priced.json").read_text())["summary"]

    own = summary("plan.json")
    assert own["optimal_profit"] == pytest.approx(planned["expected_profit"], abs=0.01)
    assert abs(own["loss"]) < 1e-3 * own["optimal_profit"]
    (tmp_path / "small.csv").write_text("sku,order\nA,150\nB,100")
    assert summary("small.csv")["loss"] > 0.05 * own["optimal_profit"]


def test_a_sweep_of_lead_times_holds_the_plan_of_solve(command, planned):
    grid = "--capacities", "30,90", "--alphas", "0.5,1", "--lead-times", "1,2"
    status, text, _ = command("sweep", *SEASON, *grid, "--output", "sweep.csv")
    assert status == 0 and "with a lead time of 2" in text
    rows = pl.read_csv("sweep.csv").filter(capacity=90, alpha=1, sku="A")
    assert rows["lead_time"].to_list() == [1, 2]
    short, long = rows["total_profit"]
    assert short == pytest.approx(planned["expected_profit"], rel=1e-3) and long < short


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("sweep", "products.csv", "--capacities", 5, "--lead-times", 1), "needs --reviews"),
        (("sweep", *SEASON, *LEAD, "--capacities", 5, "--lead-times", 1), "takes the place"),
        (("sweep", *SEASON, "--capacities", 5, "--lead-times", "1,9"), "within the season"),
        (("sweep", *SEASON, "--capacities", 5, "--each"), "does not go with"),
        (("evaluate", *SEASON, "--capacity", 5, "--plan", "a.csv", "--held-out", "b.csv"), "held"),
    ],
)
def test_what_a_season_cannot_use_is_refused(command, planned, arguments, cause):
    status, _, error = command(*arguments)
    assert status == 2 and cause in error
