import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from tests.oracles import highs, true_cost

SEASON = ("products.csv", "--capacity", 800, "--forecast", "forecast.csv")
MINE = ("evaluate", *SEASON, "--plan", "my-plan.csv")


@pytest.mark.parametrize("judge", [None, "held-out.csv", "forecast.csv"])
def test_the_optimum_is_fitted_on_the_forecast_alone(command, season, judge):
    flags = ("--held-out", judge) if judge else ()
    status, out, _ = command(*MINE, *flags, "--output", "out.json")
    assert status == 0
    written = json.loads(Path("out.json").read_text())
    rows, summary = pl.DataFrame(written["products"]), written["summary"]
    fitted, priced = season("forecast.csv"), season(judge or "forecast.csv")
    assert rows["order"].to_list() == pl.read_csv("my-plan.csv")["Order"].to_list()
    assert true_cost(fitted, rows["optimal_order"]) == pytest.approx(highs(fitted)[0], rel=2e-5)
    costs = np.array([true_cost(priced, rows[name]) for name in ("order", "optimal_order")])
    profits = [summary["expected_profit"], summary["optimal_profit"]]
    np.testing.assert_allclose(profits, priced.p @ priced.demand.mean(axis=0) - costs, rtol=1e-5)
    assert summary["loss"] == pytest.approx(costs[0] - costs[1], abs=0.5)
    assert summary["in_sample"] == ("in-sample" in out) == (judge != "held-out.csv")


def test_a_plan_may_beat_the_optimum_on_held_out_scenarios(command, season):
    command("solve", *SEASON[:-1], "held-out.csv", "--output", "lucky.xlsx")
    _, out, _ = command("evaluate", *SEASON, "--plan", "lucky.xlsx", "--held-out", "held-out.csv")
    assert "This plan is better by" in out


def test_our_own_plan_gets_the_figure_that_solve_gave(command, parkas, tmp_path, figure):
    problem, plan = (parkas, "--capacity", 5000), tmp_path / "plan.parquet"
    _, solved, _ = command("solve", *problem, "--output", plan)
    status, out, _ = command("evaluate", *problem, "--plan", plan)
    assert status == 0
    assert figure(out, "profit of this plan") == pytest.approx(figure(solved, "profit"), abs=1)
    assert figure(out, "better by") < 0.2


def test_a_plan_with_its_own_headers(command, season, figure):
    plan = Path("my-plan.csv")
    plan.write_text(plan.read_text().replace("Style,Order", "Ref,Mine"))
    status, out, _ = command(*MINE, "--column", "plan_sku=Ref", "--column", "order=Mine")
    assert (status, figure(out, "Units in this plan")) == (0, 7050)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("00520,550\n", "", "00520"), (",550", ",-550", "00520"), (",550", ",lots", "row 4")],
)
def test_a_bad_plan_exits_2(command, season, old, new, cause):
    plan = Path("my-plan.csv")
    plan.write_text(plan.read_text().replace(old, new))
    status, _, err = command(*MINE)
    assert status == 2
    assert cause in err


@pytest.mark.parametrize("output", ["my-plan.csv", "held-out.csv"])
def test_no_input_is_replaced(command, season, output):
    status, _, err = command(*MINE, "--held-out", "held-out.csv", "--output", output)
    assert status == 2
    assert "also an input" in err


def test_a_remedy_names_the_flag_for_the_plan(command, season):
    with xlsxwriter.Workbook("plans.xlsx") as book:
        for name in ("May", "June"):
            pl.read_csv("my-plan.csv", infer_schema=False).write_excel(book, name)
    status, _, err = command(*MINE[:-1], "plans.xlsx")
    assert status == 2
    assert "--plan-sheet" in err
    assert command(*MINE[:-1], "plans.xlsx", "--plan-sheet", "June")[0] == 0


def test_held_out_scenarios_that_the_forecast_has_too_get_a_warning(command, season):
    fitted, held = (
        Path(name).read_text().splitlines() for name in ("forecast.csv", "held-out.csv")
    )
    Path("held-out.csv").write_text("\n".join(fitted[:11] + held[11:]))
    status, _, err = command(*MINE, "--held-out", "held-out.csv")
    assert status == 0
    assert "10 of the 40 held-out scenarios" in err
