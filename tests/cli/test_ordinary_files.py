"""Files as planners and their tools write them, from the command to the written plan.

With no capacity each order is a newsvendor's, at the ratio 12/17, or 12/20 without salvage.
"""

import csv
import json

import polars as pl
import pytest

PRODUCTS = "sku,price,cost,salvage|A,20,8,3|B,20,8,3"
MONTHS = "date,A,B|2024-01-01,10,1|2024-02-01,12,2|2024-03-01,11,3"
VARIANTS = "Style,Size,price,cost,mean,sd|Tee,S,20,8,100,30|Tee,M,20,8,200,50"
SLOW = "item_id,timestamp,mean,0.1,0.5,0.9|" + "|".join(
    f"{sku},{day},{values}"
    for sku, values in (("A", "0.4,0,0,0"), ("B", "2,1,2,3"))
    for day in range(1, 91)
)


@pytest.fixture
def solve(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(table, forecast=None, *flags):
        for name, text in (("t.csv", table), ("f.csv", forecast or "")):
            (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
        flags = ("--forecast", "f.csv", *flags) if forecast else flags
        status, out, err = command("solve", "t.csv", "--capacity", 0, "--output", "p.csv", *flags)
        return (pl.read_csv("p.csv") if status == 0 else status), out, err

    return run


@pytest.mark.parametrize(
    ("table", "orders"),
    [
        (
            "sku,price,cost,salvage,mean,sd,On Hand,On Order|A,20,8,3,100,30,0,80"
            "|B,20,8,3,50,5,-5,0",
            [36, 58],
        ),
        (VARIANTS, [108, 213]),
        (
            "Variant SKU,Variant Price,Cost per item,Variant Inventory Qty,mean,sd"
            "|A,20,8,40,100,30|B,20,8,10,50,5",
            [68, 41],
        ),
        (",A,B|price,20,20|cost,8,8|mean,100,50|sd,30,5", [108, 51]),
    ],
)
def test_tables(solve, table, orders):
    plan, _, err = solve(table)
    assert (plan["order"].to_list(), err) == (orders, "")


@pytest.mark.parametrize(
    ("forecast", "flags", "orders", "said"),
    [
        (
            "sku,ds,yhat,yhat_lower,yhat_upper|A,2025-01-01,100,80,120|B,2025-01-01,10,8,12",
            [],
            [108, 11],
            "as 80%, Prophet's default. Give --interval",
        ),
        (
            "sku,week,mean,sd|A,1,10,2|A,2,10,2|B,1,10,2|B,2,20,4",
            ["--period-correlation", 0],
            [22, 32],
            'from "1" to "2"',
        ),
        (
            "time,A_q0.10,A_q0.50,A_q0.90,B_q0.10,B_q0.50,B_q0.90|2025-01-01,80,100,120,40,50,60",
            [],
            [108, 54],
            '"2025-01-01", for the whole season',
        ),
        (MONTHS, [], [12, 3], 'Warning: f.csv: there is no sample column, so each "date" was'),
        (MONTHS, ["--season-length", 3], [33, 6], "3 to a season"),
        ("label,A,B|s1,10,1|s2,12,2|s3,11,3|MIN,10,1|MAX,12,3", [], [12, 3], "read 3 scenarios"),
    ],
)
def test_forecasts(solve, forecast, flags, orders, said):
    plan, out, err = solve(PRODUCTS, forecast, *flags)
    assert plan["order"].to_list() == orders
    assert said in out + err


def test_a_mean_that_the_quantiles_miss(solve):
    *_, err = solve(PRODUCTS, SLOW, "--period-correlation", 0)
    assert 'a mean far from "mean" for "A": 0.0 against 36.0' in err


def test_a_penalty_that_leaves_out_the_lost_sale(solve):
    *_, err = solve("sku,price,cost,Stockout Cost,mean,sd|A,20,8,2,100,30|B,20,8,10,50,5")
    assert "leaves out the lost sale" in err
    assert '--column goodwill="Stockout Cost"' in err


def test_demand_below_zero_is_no_sale(solve):
    plan, *_ = solve("sku,price,cost,mean,sd|A,20,19,1,10|B,20,8,50,5")
    assert (plan["order"][0], plan["fill_rate"][0]) == (0, 0)
    assert 0.95 < plan["fill_rate"][1] < 1


@pytest.mark.parametrize(
    ("table", "forecast", "cause"),
    [
        (
            "sku,price,cost,Inventory ($),Forecast ($),Std Dev ($)|A,20,8,400,2000,600"
            "|B,20,8,80,1000,100",
            None,
            "is headed with a currency",
        ),
        (
            PRODUCTS,
            'sku,year,Sales|A,2023,"$2,000"|A,2024,"$2,400"|B,2023,$400|B,2024,$500',
            '"$2,000" is money',
        ),
    ],
)
def test_money_is_refused(solve, table, forecast, cause):
    status, _, err = solve(table, forecast)
    assert status == 2
    assert cause in "".join(err.splitlines()[:2])


def test_a_plan_keeps_the_columns_that_name_its_products(solve, command, tmp_path):
    plan, *_ = solve(VARIANTS)
    assert plan[:, :3].rows() == [("Tee / S", "Tee", "S"), ("Tee / M", "Tee", "M")]
    (tmp_path / "d.csv").write_text("Size,Style,Actual\nM,Tee,220\nS,Tee,100")
    flags = "--plan", "p.csv", "--demand", "d.csv", "--capacity", 50, "--output", "r.json"
    assert command("allocate", "t.csv", *flags)[0] == 0
    rows = json.loads((tmp_path / "r.json").read_text())["products"]
    assert [(row["Size"], row["reorder"]) for row in rows] == [("S", 0), ("M", 7)]


@pytest.mark.parametrize("bom", [False, True])
def test_text_stays_text(solve, command, tmp_path, bom):
    table = 'sku,price,cost,mean,sd|Größe,20,8,100,30|"a;=1+1;b",20,8,50,5'
    plan, out, _ = solve(table, None, *["--bom"] * bom)
    assert plan["sku"].to_list() == ["Größe", "a;=1+1;b"]
    written = (tmp_path / "p.csv").read_text(encoding="utf-8")
    assert (written.startswith("\ufeff"), "--bom" in out) == (bom, not bom)
    cells = [cell for row in csv.reader(written.splitlines(), delimiter=";") for cell in row]
    assert not any(cell.startswith("=") for cell in cells)
    (tmp_path / "d.csv").write_text("sku,demand\nGröße,1\na;=1+1;b,1", encoding="utf-8")
    flags = "--plan", "p.csv", "--demand", "d.csv", "--capacity", 0
    assert command("allocate", "t.csv", *flags)[0] == 0
