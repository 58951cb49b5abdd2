"""Buying rules through the commands, against every plan that they allow."""

import itertools
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import jaxorder as jo
from jaxorder.planning.first.study import Split
from jaxorder.planning.sweeps import sweep_table
from jaxorder.planning.values import swept_capacities
from jaxorder.tables.write import encode_table

TABLE = """sku,price,cost,Reorder Cost,Plant,Minutes,MOQ,Case Pack,Max Order
A,30,10.1,12,Porto,2,24,12,
B,25,8.3,9,Izmir,1.5,,10,40
C,18,7,8,Porto,1,,5,
"""
PRICE, COST, LATE = np.array([[30, 25, 18], [10.1, 8.3, 7], [12, 9, 8]])
DEMAND = np.random.default_rng(0).integers(5, 70, (16, 3))
RULES = ("--capacity", "izmir=15,Porto=30", "--budget", 800)
FORECAST = ("--forecast", "forecast.csv", "--output", "out.json")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("buy.csv").write_text(TABLE)
    Path("mine.csv").write_text("sku,order\nA,12\nB,55\nC,50\n")
    Path("known.csv").write_text("sku,demand\nA,40\nB,80\nC,60\n")
    pl.DataFrame(DEMAND, schema=list("ABC"), orient="row").write_csv("forecast.csv")


def written():
    whole = json.loads(Path("out.json").read_text())
    return pl.DataFrame(whole["products"]), whole["summary"]


def cost(order, porto=30, izmir=15):
    """At Porto, C earns 10 a minute and A only 9."""
    short = np.maximum(DEMAND - np.asarray(order), 0)
    c = np.minimum(short[:, 2], porto)
    a, b = np.minimum(short[:, 0], (porto - c) / 2), np.minimum(short[:, 1], izmir / 1.5)
    return COST @ order + np.mean(short @ PRICE - np.column_stack([a, b, c]) @ (PRICE - LATE))


def best(**capacity):
    plans = itertools.product([0, *range(24, 73, 12)], range(0, 41, 10), range(0, 71, 5))
    return min((it for it in plans if COST @ it <= 800), key=lambda it: cost(it, **capacity))


def test_solve_finds_the_best_allowed_plan(command):
    status, out, err = command("solve", "buy.csv", *RULES, *FORECAST)
    rows, summary = written()
    assert (status, err) == (0, "")
    assert tuple(rows["order"]) == best()
    alone = best(porto=0, izmir=0)
    assert tuple(rows["newsvendor_order"]) == alone
    gain = cost(alone, 0, 0) - cost(best())
    assert summary["gain_over_up_front"] == pytest.approx(gain, rel=1e-4)
    assert summary["spend"] == pytest.approx(COST @ best(), rel=1e-12)
    assert summary["capacity"] == {"Porto": 30, "Izmir": 15}
    assert f"at Izmir is worth {summary['capacity_price']['Izmir']:.2f}" in " ".join(out.split())


def test_a_budget_of_zero_orders_nothing(command):
    assert command("solve", "buy.csv", *RULES[:3], 0, *FORECAST)[0] == 0
    assert written()[0]["order"].to_list() == [0, 0, 0]


def test_evaluate_prices_a_plan_that_breaks_every_rule(command):
    status, _, err = command("evaluate", "buy.csv", "--plan", "mine.csv", *RULES, *FORECAST)
    _, summary = written()
    assert status == 0
    assert summary["loss"] == pytest.approx(cost([12, 55, 50]) - cost(best()), rel=1e-4)
    assert summary["broken_rules"] == ["minimum_order", "pack_size", "maximum_order", "budget"]
    for text in ('"MOQ" for "A".', '"Case Pack" for "B".', "--budget: it spends 927.70"):
        assert text in err


def test_allocate_fills_each_factory(command):
    files = ("--plan", "mine.csv", "--demand", "known.csv", "--output", "out.json")
    assert command("allocate", "buy.csv", *files, "--capacity", "Porto=31,Izmir=16")[0] == 0
    rows, summary = written()
    assert rows["reorder"].to_list() == [11, 10, 9]  # a greedy 10 of C would waste a minute
    assert summary["capacity_used"] == {"Porto": 31, "Izmir": 15}


@pytest.mark.parametrize("seed", range(30))
def test_reorders_under_capacity_use_against_every_choice(seed):
    rng = np.random.default_rng(seed)
    late, lost, tenths = rng.integers(3, 12, 4), rng.integers(5, 30, 4), rng.integers(0, 30, 4)
    missing, capacity, factory = (
        rng.uniform(0, 4, 4),
        rng.integers(0, 90, 2),
        np.array([0, 0, 0, 1]),
    )
    products = jo.Products(10, late, lost, 1, capacity_use=tenths / 10, factory=factory)

    def fits(units):
        return ((units * tenths) @ np.eye(2)[factory] <= capacity).all(axis=-1)

    def total(units):
        return (
            units @ late
            + np.maximum(units - missing, 0).sum(-1)
            + np.maximum(missing - units, 0) @ lost
        )

    units = jo.whole_reorders(products, missing, capacity / 10, 0)
    choices = np.array(list(itertools.product(range(5), repeat=4)))
    assert fits(units)
    assert total(units) == pytest.approx(total(choices[fits(choices)]).min())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["Porto=1,Izmir=1,Lyon=1"], 'no product is made at "Lyon"'),
        (["Porto=1"], 'no capacity for "Izmir"'),
        (["Porto=1,porto=2"], "named twice"),
        (["Porto=4,500,Izmir=1"], "no separators"),
        (["Porto=1,Izmir="], "NAME=CAPACITY"),
        (["9", "--budget", "20.000"], "thousands"),
        (["9", "--budget", "70", "--min-total", "11"], 'within the --budget and "Max Order"'),
    ],
)
def test_refusals_use_the_users_names(command, flags, message):
    status, _, err = command("solve", "buy.csv", *FORECAST, "--capacity", *flags)
    assert status == 2
    assert message in err
    assert not Path("out.json").exists()


def test_factories_step_together_in_a_sweep():
    ranges = swept_capacities("Porto=0:40:3, Acme, Inc=5,6,inf,7=9")
    assert pl.DataFrame(ranges).to_dict(as_series=False) == {
        "Porto": [0, 20, 40],
        "Acme, Inc": [5, 6, np.inf],
        "7": [9, 9, 9],
    }
    order, one = np.zeros((2, 1, 3)), np.ones((2, 1))
    plan = jo.Plan(order, order, one, None, one, one, one, np.array([[[1, 2]], [[3, 4]]]), one)
    rows = sweep_table(plan, list("ABC"), [[10, 5], [20, 5]], [1], ["P", "I"], [1, 0, 1])
    assert rows["capacity", "factory", "factory_capacity", "capacity_price"].rows()[2:5] == [
        (15, "I", 5, 2),
        (25, "I", 5, 4),
        (25, "P", 20, 3),
    ]


def test_the_pages_curve_scales_the_limited_factories():
    split = Split.of(np.array([30, np.inf, 10, 0]))
    assert split.at(80).tolist() == [60, np.inf, 20, 0]
    assert split.at(0).tolist() == [0, np.inf, 0, 0]
    assert np.isinf(split.at(np.inf)).all()


def test_a_workbook_has_a_row_for_each_factory():
    summary = {"capacity": {"Porto": np.inf, "Izmir": 5}, "broken_rules": ["budget", "pack_size"]}
    book = encode_table(pl.DataFrame({"sku": ["A"]}), Path("out.xlsx"), summary)
    assert pl.read_excel(book, sheet_name="summary").rows() == [
        ("capacity: Porto", "inf"),
        ("capacity: Izmir", "5"),
        ("broken_rules", "budget, pack_size"),
    ]
