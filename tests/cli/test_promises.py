"""Promises through the commands, against HiGHS on the example season."""

import json
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tests.oracles import Rules, play
from tests.promised import Promised, optimum

PRICE = np.array([89.0, 69, 119, 99, 35, 25])
WHOLE, GROUP = Rules(pack_size=np.ones(6)), np.array([0, 0, 0, 0, 1, 1])
FIXED, SERVED = np.array([np.nan, np.nan, np.nan, 600, np.nan, np.nan]), 0.9 * np.eye(6)[0]
FORECAST = ("--forecast", "forecast.csv", "--output", "out.json")


def written():
    whole = json.loads(Path("out.json").read_text())
    return pl.DataFrame(whole["products"]), whole["summary"]


@pytest.mark.slow
def test_all_promises_and_what_each_costs(season, command):
    case = season("forecast.csv")._replace(capacity=2000)
    flags = "--capacity 2000 --capacity-cost 3 --fill-rate 98% --risk-tail 0.1"
    flags += " --group-budget accessories=25000 --report page.html"
    status, out, _ = command("solve", "promises.csv", *FORECAST, *flags.split())
    rows, summary = written()
    promised = Promised(SERVED, FIXED, np.array([np.inf, 25000]), 0.98, [0.1, 0.5], 3, GROUP, PRICE)
    best = optimum(case, WHOLE, promised)
    assert status == 0 and summary["lower_bound"] <= best
    assert summary["objective"] == pytest.approx(best, rel=2e-4)
    assert summary["fill_rate"] >= 0.98 and summary["group_spend"]["Accessories"] <= 25000
    for name in ("service_level", "fixed_order", "group_budget", "fill_rate"):
        cost = best - optimum(case, WHOLE, promised._replace(**{name: None}))
        assert summary["promise_cost"][name] == pytest.approx(cost, abs=2e-4 * best)

    booked = summary["capacity_booked"]
    profit = case.demand @ PRICE - play(case._replace(capacity=booked), rows["order"])[0]
    assert summary["bad_season"] == pytest.approx(np.sort(profit)[:4].mean() - 3 * booked, rel=1e-5)
    assert summary["bad_season"] > summary["unguarded_bad_season"]
    assert "Profit given up to keep the fill rate" in out and "Capacity to book" in out
    page = Path("page.html").read_text()
    assert {"risk", "fill-rate", "booking"} <= set(re.findall(r'<figure id="([\w-]+)"', page))
    assert not re.search(r"\bnan\b", page)


def test_a_written_plan_keeps_its_fill_rate(season, command):
    """The hat costs more to reorder than it earns, so only the promise gets it reordered."""
    Path("buy.csv").write_text(Path("products.csv").read_text().replace("13.00", "26.00"))
    common = ("buy.csv", "--capacity", 3000)
    assert command("solve", *common, *FORECAST, "--fill-rate", "0.995")[0] == 0
    written()[0].write_csv("plan.csv")
    written()[0].drop("shortage_premium").write_csv("bare.csv")
    for plan, kept in (("plan.csv", True), ("bare.csv", False)):
        _, _, err = command("evaluate", *common, *FORECAST, "--plan", plan, "--fill-rate", "99.5%")
        assert (written()[1]["fill_rate"] >= 0.995) == kept == ("breaks --fill-rate" not in err)
        known = ("--demand", "demand.csv", "--output", "out.json")
        command("allocate", *common, "--plan", plan, *known)
        assert (written()[0]["reorder"][5] > 0) == kept


@pytest.mark.slow
def test_evaluate_names_broken_promises(season, command):
    flags = "--capacity 800 --plan my-plan.csv --group-budget Accessories=25000"
    _, _, err = command("evaluate", "promises.csv", *FORECAST, *flags.split())
    assert written()[1]["broken_rules"] == ["service_level", "fixed_order", "group_budget"]
    assert '"Fixed order" for "00731"' in err


def test_a_sweep_books_and_serves(season, command):
    flags = "--capacities 100,5000 --capacity-cost 3 --service-level 30%"
    assert command("sweep", "promises.csv", *FORECAST, *flags.split())[0] == 0
    chance = np.where(np.isnan(FIXED), np.maximum(SERVED, 0.3), 0)
    promised = Promised(chance, FIXED, capacity_cost=3)
    for (offered,), rows in written()[0].group_by("capacity"):
        best = optimum(season("forecast.csv")._replace(capacity=offered), Rules(), promised)
        total = rows["total_cost"][0] + 3 * rows["capacity_booked"][0]
        assert total == pytest.approx(best, rel=3e-5)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--fill-rate 95", "--fill-rate 95: give a share"),
        ("--risk-tail 0", "--risk-tail is 0"),
        ("--group-budget 500", "NAME=AMOUNT"),
        ("--group-budget Hats=5", 'no "Hats". Its categories are "Knitwear", "Accessories"'),
        ("--group-budget Knitwear=5", '--group-budget for "Knitwear": 5 conflicts with the "Serv'),
        ("--budget 5", '--budget: 5 conflicts with the "Service level" and "Fixed order"'),
        ("--budget 120000 --fill-rate 99%", r"--fill-rate: 0.99 .*--budget.*at most 0\.\d{4}"),
        ("--capacity-cost Porto=2", "names factories"),
        ("--total-budget 5", "--total-budget does not go with one reorder"),
    ],
)
def test_refusals(season, command, flags, message):
    status, _, err = command("solve", "promises.csv", "--capacity", 800, *FORECAST, *flags.split())
    assert status == 2 and re.search(message, " ".join(err.split()))
    assert not Path("out.json").exists()
