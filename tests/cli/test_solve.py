import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from tests.oracles import highs, play, true_cost

SEASON = ("solve", "products.csv", "--capacity", 800, "--forecast", "forecast.csv")


def test_parkas(command, parkas, tmp_path, figure):
    plan = tmp_path / "plan.csv"
    status, out, _ = command("solve", parkas, "--capacity", 5000, "--output", plan)
    assert status == 0
    assert figure(out, "Units to order") == pytest.approx(19_430, abs=40)
    assert figure(out, "Expected profit") == pytest.approx(478_300, rel=1e-3)
    assert figure(out, "up front") == pytest.approx(478_300 - 410_000, rel=1e-2)
    written = pl.read_csv(plan)
    assert written["sku"].to_list() == pl.read_csv(parkas)["sku"].to_list()
    assert written["order"].sum() == figure(out, "Units to order")
    newsvendor = norm.ppf(0.75, *pl.read_csv(parkas).select("mean", "sd").to_numpy().T)
    np.testing.assert_allclose(written["newsvendor_order"], newsvendor, atol=2)
    assert "in-sample" not in out


def test_a_plan_on_scenarios_against_highs_and_numpy(command, season):
    status, out, _ = command(*SEASON, "--output", "plan.json")
    assert status == 0
    assert all(word in out for word in ("Sell Price", "Description", "in-sample"))
    written, case = json.loads(Path("plan.json").read_text()), season("forecast.csv")
    rows, summary = pl.DataFrame(written["products"]), written["summary"]
    assert (rows["sku"][0], rows["order"].dtype) == ("00412", pl.Int64)
    cost, reorder, leftover, short = (each.mean(axis=0) for each in play(case, rows["order"]))
    mean, alone = case.demand.mean(axis=0), case._replace(capacity=0)
    expected = np.column_stack([reorder, leftover, short, 1 - short / mean])
    np.testing.assert_allclose(rows[:, 3:7], expected, atol=1e-3)
    assert cost == pytest.approx(highs(case)[0], rel=2e-5)
    assert true_cost(alone, rows["newsvendor_order"]) == pytest.approx(highs(alone)[0], rel=1e-5)
    assert summary["expected_profit"] == pytest.approx(case.p @ mean - cost, rel=1e-5)
    assert summary["gain_over_up_front"] == pytest.approx(highs(alone)[0] - cost, rel=1e-3)
    assert summary["in_sample"] is True


def test_a_workbook_with_its_own_headers_gives_the_same_plan(command, season):
    import xlsxwriter

    table = pl.read_csv("products.csv", infer_schema=False)
    with xlsxwriter.Workbook("buy.xlsx") as book:
        table.head(2).write_excel(book, "Old")
        table.rename({"Style": "Ref", "Unit Cost": "FOB = net"}).write_excel(book, "Autumn")
    flags = ("--sheet", "Autumn", "--column", "sku=Ref", "--column", "cost=FOB = net")
    assert command("solve", "buy.xlsx", *SEASON[2:], *flags, "--output", "a.csv")[0] == 0
    assert command(*SEASON, "--output", "b.csv")[0] == 0
    assert Path("a.csv").read_text() == Path("b.csv").read_text()
    # The table's chosen columns must not be asked of the plan.
    assert command("evaluate", "buy.xlsx", *SEASON[2:], *flags, "--plan", "a.csv")[0] == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--output", "forecast.csv"), "also an input"),
        (("--output", "demand.csv", "--correlation", "demand.csv"), "also an input"),
        (("--output", "plan.csv", "--report", "link.html"), "another output"),
        (("--report", "plan.csv"), "must end in .html"),
        (("--output", "plan.csv", "--column", "sd"), "FIELD=HEADER"),
        (("--output", "plan.csv", "--column", "sd=a", "--column", "sd=b"), "two columns"),
        (("--output", "plan.csv", "--alpha", "-1"), "alpha"),
    ],
)
def test_a_refusal_changes_no_file(command, season, flags, cause):
    Path("plan.csv").write_text("earlier")
    Path("link.html").symlink_to("plan.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, _, err = command(*SEASON, *flags)
    assert status == 2
    assert cause in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_costs_that_overflow_are_refused(command, season):
    table = Path("products.csv")
    table.write_text(table.read_text().replace("89.00,38.00,46.00", "3e37,2e37,2e37"))
    status, _, err = command(*SEASON, "--output", "plan.csv")
    assert (status, Path("plan.csv").exists()) == (2, False)
    assert "too large" in err


def test_too_many_scenarios_are_refused_before_they_are_drawn(command, parkas):
    status, _, err = command("solve", parkas, "--capacity", 1, "--scenarios", 10**9)
    assert status == 2
    assert "--scenarios" in err


def test_a_missed_tolerance_exits_3(command, parkas):
    status, _, err = command("solve", parkas, "--capacity", 5000, "--max-steps", 0)
    assert status == 3
    assert "Not converged" in err


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("388", "-388", 'row 2 (sku "Gail")'), ("74.80", "90", "salvage"), (",sd", ",x", "sd")],
)
def test_bad_tables_exit_2_and_keep_the_last_plan(command, parkas, tmp_path, old, new, cause):
    table, plan = tmp_path / "table.csv", tmp_path / "plan.csv"
    table.write_text(parkas.read_text().replace(old, new))
    plan.write_text("earlier")
    status, _, err = command("solve", table, "--capacity", 5000, "--output", plan)
    assert (status, plan.read_text()) == (2, "earlier")
    assert cause in err


@pytest.mark.parametrize(
    "flags",
    [
        (),
        ("--capacity=-1",),
        ("--capacity", "many"),
        ("--capacity", "5,000"),
        ("--capacity", "5.000"),
    ],
)
def test_bad_flags_exit_2(command, parkas, flags):
    status, _, err = command("solve", parkas, *flags)
    assert status == 2
    assert "capacity" in err


def test_an_input_is_never_replaced(command, parkas, tmp_path):
    table = tmp_path / "table.csv"
    table.write_text(parkas.read_text())
    assert command("solve", table, "--capacity", 1, "--output", table)[0] == 2
    assert table.read_text() == parkas.read_text()


def test_a_long_table_is_cut_short(capsys):
    from jaxorder.cli.console import show_table

    show_table({"sku": [f"[red]{n}" for n in range(50)], "order": list(range(50))})
    out = capsys.readouterr().out
    assert "[red]19" in out
    assert "[red]20" not in out
    assert "30 more" in out


def test_help_needs_no_jax():
    calls = [["--help"], ["--version"]]
    calls += [[name, "--help"] for name in ("solve", "evaluate", "allocate", "sweep")]
    code = f"import sys, jaxorder.cli as c; assert not any(map(c.run, {calls}))"
    code += "; print('jax' in sys.modules)"
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--capacities" in out.stdout
    assert out.stdout.endswith("False\n")


def test_a_terminal_shows_progress(command, parkas, monkeypatch):
    assert "Solving" not in command("solve", parkas, "--capacity", 5000)[2]
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert "Solving" in command("solve", parkas, "--capacity", 5000)[2]


def test_a_large_table_is_priced_on_its_factors(command, tmp_path):
    rows = "".join(f"{sku},30,10,4,100,25\n" for sku in range(2100))
    (table := tmp_path / "large.csv").write_text(f"sku,price,cost,salvage,mean,sd\n{rows}")
    line = "solve", table, "--capacity", 0, "--correlation", 0.3, "--output", tmp_path / "plan.csv"
    status, out, _ = command(*line)
    assert status == 0 and "no scenarios are drawn" in " ".join(out.split())
    assert (pl.read_csv(line[-1])["order"] == round(norm.ppf(20 / 26, 100, 25))).all()
    assert "draws no scenarios" in command(*line, "--method", "factors", "--scenarios", 64)[2]
