"""`jo.plan`, `jo.load` and their results, beside the command on the example season."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import jaxorder as jo
from tests.oracles import play

VERSION_1 = Path(__file__).parents[1] / "tables" / "season" / "version-1.json"
CURVE = [8, 12, 15, 15, 13, 11, 9, 7, 6, 4]
SEASON = {"forecast": "totals.csv", "curve": CURVE, "reviews": [2, 5], "lead_time": 2}
WEEK_2 = "sales-week-2.csv", "stock-week-2.csv"

pytestmark = pytest.mark.usefixtures("season")


def flags(**options):
    texts = {k: ",".join(map(str, x)) if isinstance(x, list) else x for k, x in options.items()}
    return [each for name, text in texts.items() for each in (f"--{name.replace('_', '-')}", text)]


def frame(name):
    return pl.read_csv(name, schema_overrides={"Style": pl.String, "sku": pl.String})


@pytest.mark.parametrize("options", [{"forecast": "forecast.csv", "budget": 150_000}, SEASON])
def test_the_command_writes_and_prints_what_plan_returns(command, options):
    status, out, _ = command(
        "solve", "products.csv", *flags(capacity=600, output="a.json", report="a.html", **options)
    )
    buy = jo.plan("products.csv", 600, **options)
    buy.write("b.json")
    buy.report("b.html")
    assert status == 0 and Path("a.json").read_bytes() == Path("b.json").read_bytes()
    assert Path("a.html").read_bytes() == Path("b.html").read_bytes()
    written = json.loads(Path("a.json").read_text())
    assert (buy.to_frame().to_dicts(), buy.summary) == (written["products"], written["summary"])
    assert buy.notes and all(note in out for note in buy.notes)


def test_a_saved_season_comes_back_whole(command):
    buy = jo.plan("products.csv", [600, np.inf], **SEASON)
    buy.save("season.json")
    again = jo.load("season.json")
    assert_frame_equal(again.to_frame(), buy.to_frame(), check_exact=True)
    assert (again.summary, again.warnings) == (buy.summary, buy.warnings)
    again.save("copy.json")
    again.report("page.html")
    assert json.loads(Path("copy.json").read_text()) == json.loads(Path("season.json").read_text())
    assert f"{buy.summary['units']:,}" in Path("page.html").read_text()

    given = flags(season="season.json", sales=WEEK_2[0], stock=WEEK_2[1], output="week.parquet")
    assert command("reorder", "products.csv", *given)[0] == 0
    for week in (buy.reorder(*WEEK_2), again.reorder(*map(frame, WEEK_2))):
        assert_frame_equal(week.to_frame(), pl.read_parquet("week.parquet"), check_exact=True)
        assert week.summary["units"] == 600
    assert again.reorder(*WEEK_2, capacity=100).summary["units"] == 100


@pytest.mark.parametrize(
    ("week", "orders"), [(2, [183, 0, 46, 371, 0, 0]), (5, [212, 0, 68, 190, 0, 0])]
)
def test_version_1_gives_the_reorders_that_it_first_gave(week, orders):
    files = f"sales-week-{week}.csv", f"stock-week-{week}.csv"
    old = jo.load(VERSION_1)
    assert old.reorder(*files, table="products.csv").to_frame()["reorder"].to_list() == orders
    with pytest.raises(ValueError, match="table="):
        old.reorder(*files)
    old.save("copy.json")
    assert json.loads(Path("copy.json").read_text()) == json.loads(VERSION_1.read_text())


def test_pandas_margins_and_numbered_factories():
    table = frame("products.csv").with_columns(factory=pl.Series([7, 3] * 3))
    forecast = pd.read_csv("forecast.csv", index_col=0)
    plain = jo.plan(table, {"7": 400, "3": 100}, forecast=forecast)
    forecast.loc["All"] = forecast.sum()
    assert_frame_equal(
        jo.plan(table, {3: 100, 7: 400}, forecast=forecast).to_frame(), plain.to_frame()
    )


def test_damage_to_what_version_2_adds_is_refused_by_name():
    jo.plan("products.csv", 600, **SEASON).save("season.json")
    content = json.loads(Path("season.json").read_text())
    for name in content.keys() - json.loads(VERSION_1.read_text()).keys():
        wrong = [None, 5, [[1]], {"other": 1}]
        if name in ("products", "course"):
            wrong += [content[name] | {key: [1]} for key in content[name]]
        for value in wrong:
            Path("season.json").write_text(json.dumps(content | {name: value}))
            with pytest.raises(ValueError, match=f"damaged.*{name}"):
                jo.load("season.json")


def test_frames_are_joined_by_sku_whatever_their_order():
    table = pd.read_csv("products.csv", dtype={"Style": str})
    forecast = pd.read_csv("forecast.csv").iloc[:, ::-1]
    mixed = jo.plan(table[::-1], 800, forecast=forecast)
    right = jo.plan("products.csv", 800, forecast="forecast.csv")
    assert_frame_equal(mixed.to_frame().reverse(), right.to_frame())
    assert mixed.notes[0].startswith("The table")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jo.plan("products.csv", 5, budjet=3), "Did you mean budget"),
        (lambda: jo.plan("products.csv", [5, 6]), "give one"),
        (lambda: jo.plan("products.csv", [5, 6, 7], **SEASON), "each of the 2 reviews"),
        (lambda: jo.plan("products.csv", 5, budget=False), "not a number"),
        (lambda: jo.plan("products.csv", 5, demand_waits="False", **SEASON), "True or False"),
        (
            lambda: jo.plan(pd.read_csv("products.csv", index_col=0).rename_axis(None), 5),
            "rename_axis",
        ),
        (lambda: jo.load(None), "Give a path"),
        (lambda: jo.load(VERSION_1).write("plan.csv"), "without its first buy"),
        (lambda: jo.plan("products.csv", -5), "negative"),
        (lambda: jo.plan("products.csv", 5, lead_time=2), "needs --reviews"),
        (lambda: jo.plan("products.csv", 5, **SEASON | {"lead_time": [1, 2]}), "one number"),
        (lambda: jo.plan("products.csv", 5, **SEASON | {"reviews": [8]}), "--demand-waits"),
        (lambda: jo.plan("products.csv", 5, output="products.csv"), "also an input"),
        (lambda: jo.plan("products.csv", 5, forecast="forecast.csv").save("s.json"), "reviews"),
        (
            lambda: jo.plan("products.csv", 5, forecast="forecast.csv").write("forecast.csv"),
            "input",
        ),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
def test_evaluate_weighs_in_the_bad_seasons(season):
    common = {"forecast": "forecast.csv"}
    unguarded = jo.plan("products.csv", 800, **common).to_frame()
    risk = {"risk_tail": 0.1, "risk_weight": 0.5}
    result = jo.planning.evaluate("products.csv", 800, unguarded, **common, **risk)
    case, rows = season("forecast.csv"), result.to_frame()

    def worth(order):
        profit = np.sort(case.demand @ case.p - play(case, order)[0])
        return (profit.mean() + profit[:4].mean()) / 2

    summary = result.summary
    assert summary["expected_profit"] > summary["optimal_profit"] and summary["loss"] > 0
    assert summary["loss"] == pytest.approx(
        worth(rows["optimal_order"]) - worth(rows["order"]), abs=1
    )
