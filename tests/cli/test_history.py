"""From the example history to a plan, a reorder and a backtest."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from examples import simulated_history

ROOT = Path(__file__).parents[2]
PLANNING = "--history simulated-history.csv --capacity 2000 --reviews 2,4,6 --lead-time 2"


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples/history", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_the_example_is_what_its_script_writes(tmp_path):
    simulated_history.main(tmp_path)
    for path in (ROOT / "examples/history").iterdir():
        assert path.read_text() == Path(path.name).read_text()


@pytest.mark.slow
def test_the_readme_plans_and_backtests_and_a_review_follows(command):
    lines = re.findall(r"^jaxorder (.*--history.*)", (ROOT / "README.md").read_text(), re.MULTILINE)
    solve, backtest = map(shlex.split, lines)
    status, out, err = command(*solve, "--season", "season.json", "--output", "plan.csv")
    assert (status, err) == (0, "") and re.search(r"forecasts ran 2\d% high", out)

    plan = pl.read_csv("plan.csv")
    hit = np.arange(40) == 7
    weeks = {f"week {at}": (plan["order"] * np.where(hit, 0.3, 0.02)).round() for at in (1, 2)}
    plan.select("sku", **weeks).write_csv("sales.csv")
    plan.select("sku", stock=plan["order"] - sum(weeks.values())).write_csv("stock.csv")
    orders = []
    for source in ("--season season.json", PLANNING):
        line = f"reorder new.csv --sales sales.csv --stock stock.csv --output now.csv {source}"
        assert command(*line.split())[0] == 0
        orders.append(pl.read_csv("now.csv")["reorder"].to_numpy())
    np.testing.assert_allclose(*orders, atol=1)
    assert orders[0][hit] > plan["order"][7] / 2 and not orders[0][~hit].any()

    status, out, _ = command(*backtest, "--output", "result.json", "--report", "page.html")
    rows = pl.DataFrame(json.loads(Path("result.json").read_text())["products"])
    profit = rows.filter(way="jaxorder")["profit"]
    assert status == 0 and len(profit) == 4 and profit[:3].sum() == pytest.approx(profit[3])
    assert f"{profit[3]:,.0f}" in out and f"{profit[3]:,.0f}" in Path("page.html").read_text()


@pytest.mark.slow
def test_reorder_plans_again_under_a_budget_and_waiting_demand(command):
    planning = [*PLANNING.split(), "--budget", 100_000, "--demand-waits"]
    assert command("solve", "new.csv", *planning, "--season", "season.json")[0] == 0
    skus = pl.read_csv("new.csv").select("sku")
    skus.with_columns(w1=40, w2=60).write_csv("sales.csv")
    skus.with_columns(stock=-20).write_csv("stock.csv")
    now = ["reorder", "new.csv", "--sales", "sales.csv", "--stock", "stock.csv", "--output"]
    assert command(*now, "again.csv", *planning)[0] == 0
    assert command(*now, "saved.csv", "--season", "season.json")[0] == 0
    assert Path("again.csv").read_text() == Path("saved.csv").read_text()
    assert (
        "Leave out --budget" in command(*now, "x.csv", "--season", "season.json", "--budget", 5)[2]
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"solve new.csv {PLANNING} --curve 1,1", "--curve does not go with --history"),
        (f"solve new.csv {PLANNING} --correlation 0.3", "--correlation does not go with --history"),
        ("solve new.csv --capacity 5 --periods 3", "--periods needs --history"),
        (f"backtest {PLANNING}", "Give --price and --cost"),
        (f"backtest new.csv {PLANNING} --price 3", "not both"),
        (f"backtest {PLANNING} --price 1 --cost 0.3 --salvage 0.5", "not below the cost"),
        (f"backtest {PLANNING.replace('2000', '9%/9/9')}", "every capacity as a share"),
        ("reorder new.csv --sales a.csv --stock b.csv", "--season, or the --history"),
    ],
)
def test_what_is_refused(command, line, cause):
    status, _, err = command(*line.split())
    assert status == 2 and cause in err
