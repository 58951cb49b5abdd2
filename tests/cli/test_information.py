"""Reorders placed before demand is known: the flag, the column and `allocate --forecast`."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jaxorder as jo
from jaxorder.checks import on_host

HEADER = "sku,cost,in_season_cost,shortage_cost,disposal_cost,mean,sd,information\n"
ALLOCATE = ("allocate", "products.csv", "--plan", "my-plan.csv", "--capacity", 300.5)


def table(*shares):
    rows = (f"P{n},10,12,30,2,100,30,{share}\n" for n, share in enumerate(shares))
    Path("buy.csv").write_text(HEADER + "".join(rows))
    return "buy.csv"


def shortage(level, mean, sd):
    score = (level - mean) / sd
    return sd * (stats.norm.pdf(score) - score * stats.norm.sf(score))


def test_the_column_and_the_flag_reach_a_sweep(command, season):
    sweep = ("sweep", table(0.5, 0), "--each", "--capacities", 20, "--output", "out.json")
    assert command(*sweep)[0] == 0
    written = json.loads(Path("out.json").read_text())
    levels = [row["level"] for row in written["products"]]
    assert levels == pytest.approx([101.205, stats.norm(100, 30).ppf(20 / 32)], abs=0.02)
    assert written["summary"]["information"] == "by product"
    assert "replaces the column" in command(*sweep, "--information", 1)[1]
    level = json.loads(Path("out.json").read_text())["products"][0]["level"]
    assert level == pytest.approx(98.803, abs=0.02)


@pytest.mark.parametrize(
    ("shares", "flags", "cause"),
    [
        ((1, 1), ("--information", 60), "--information 60 is not from 0 to 1"),
        ((1, 1), ("--information", "nan"), "is not from 0 to 1"),
        ((1, 1.5), (), 'row 3 (sku "P1"), column "information"'),
        ((0.5, 0.6), ("--correlation", 0.3), "would change the --correlation"),
        ((0.5, 0.5), ("--forecast", "draws.csv"), "no such signal"),
    ],
)
@pytest.mark.parametrize(
    "call", ["solve --capacity 9", "evaluate --capacity 9 --plan p.csv", "sweep --capacities 9"]
)
def test_refusals(command, season, call, shares, flags, cause):
    Path("draws.csv").write_text("P0,P1\n" + "".join(f"{n},{2 * n}\n" for n in range(40)))
    name, *rest = call.split()
    status, _, err = command(name, table(*shares), *rest, *flags)
    assert status == 2
    assert cause in err


def test_held_out_scenarios_have_no_signal(command, season):
    flags = "--capacity", 9, "--plan", "my-plan.csv", "--held-out", "held-out.csv"
    assert "Leave out --held-out" in command("evaluate", table(0.5), *flags)[2]


@pytest.mark.parametrize("flags", [(), ("--demand", "demand.csv", "--forecast", "forecast.csv")])
def test_allocate_needs_one_source_of_demand(command, season, flags):
    assert "either --demand" in command(*ALLOCATE, *flags)[2]


@pytest.mark.parametrize("seed", range(24))
def test_hedged_reorders_against_every_choice(seed):
    rng = np.random.default_rng(seed)
    late, lost, disposal = rng.integers(3, 12, 3), rng.integers(5, 40, 3), rng.integers(-2, 3, 3)
    mean, stock = rng.uniform(5, 20, 3), rng.uniform(0, 6, 3)
    sd = rng.choice([1e-6, 1, 4], 3)
    use = rng.choice([0, 1, 1.5, 2], 3) if seed % 2 else None
    factory = np.array([0, 1, 0]) if seed % 3 == 0 else None
    capacity = rng.uniform(0, 30, () if factory is None else 2) + (np.inf if seed == 4 else 0)
    members = np.ones((3, 1)) if factory is None else np.eye(2)[factory]

    def fits(units):
        return ((units * (1 if use is None else use)) @ members <= capacity).all(axis=-1)

    def cost(units):
        short = shortage(stock + units, mean, sd)
        return units @ late + short @ lost + (short + stock + units - mean) @ disposal

    products = on_host(jo.Products(10, late, lost, disposal, capacity_use=use, factory=factory))
    units = jo.whole_reorders(products, jo.Normal(mean, sd), capacity, stock)
    choices = np.array(list(itertools.product(range(30), repeat=3)))
    assert fits(units)
    assert cost(units) == pytest.approx(cost(choices[fits(choices)]).min())


def test_allocate_from_an_updated_forecast(command, season):
    Path("plan.csv").write_text("sku,order\nP0,90\nP1,90\n")
    Path("update.csv").write_text("sku,mean,sd\nP1,120,10\nP0,140,10\n")
    flags = "--plan", "plan.csv", "--forecast", "update.csv", "--output", "out.json"
    assert command("allocate", table(1, 1), *flags, "--capacity", 60.5)[0] == 0
    written = json.loads(Path("out.json").read_text())
    assert [row["reorder"] for row in written["products"]] == [40, 20]
    short = 2 * shortage(130, 140, 10)
    cost = 1800 + 12 * 60 + 30 * short + 2 * (short - 20)
    assert written["summary"]["expected_cost"] == pytest.approx(cost)
