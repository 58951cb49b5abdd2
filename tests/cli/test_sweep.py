import sys

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from jaxorder.planning.values import points

GRID = ("--capacities", "0,40", "--alphas", "0:1:2")
EACH = (*GRID, "--each")
TABLE = """sku,cost,in_season_cost,shortage_cost,disposal_cost,mean,sd
007,10,12,30,2,100,30
Scarf,8,9,20,1,80,20
"""


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "table.csv").write_text(TABLE)
    return tmp_path / "table.csv"


def written():
    return pl.read_csv("out.csv", schema_overrides={"sku": pl.String})


def test_each_product_alone(command, table):
    status, out, err = command("sweep", table, *EACH, "--output", "out.csv", "--plot", "out.svg")
    assert status == 0
    rows = written()
    points = [(k, alpha, sku) for k in (0, 40) for alpha in (0, 1) for sku in ("007", "Scarf")]
    assert rows.select("capacity", "alpha", "sku").rows() == points
    newsvendor = norm.ppf([20 / 32, 12 / 21], [100, 80], [30, 20])
    roots_of_7 = [89.0195, 64.5854]
    expected = [100, 80, *newsvendor, 100, 80, *roots_of_7]
    np.testing.assert_allclose(rows["order"], expected, rtol=1e-5)
    np.testing.assert_allclose(rows["expected_cost"][:2], [1000, 640], rtol=1e-5)
    assert ["40", "180", "153.60"] in [line.split() for line in out.splitlines()]
    assert "100%" in err
    assert "%" not in out
    assert "Scarf" in table.with_name("out.svg").read_text()


def test_a_shared_capacity_with_correlation(command, table):
    flags = ("sweep", table, *GRID, "--correlation", 0.5, "--output", "out.csv")
    assert command(*flags)[0] == 0
    roots_of_47_48 = [93.7687, 74.0111]  # 93.2286 and 72.4464 without the correlation
    np.testing.assert_allclose(written()["order"][-2:], roots_of_47_48, atol=0.3)
    np.testing.assert_allclose(written()["total_cost"][:2], 1640, rtol=1e-5)

    status, _, err = command(*flags, "--max-steps", 0)
    assert status == 3
    assert "Not converged" in err
    assert not written()["converged"][-1]


def test_profit_is_shown_where_there_are_prices(command, table):
    table.write_text(TABLE.replace("shortage_cost", "price"))
    status, out, _ = command("sweep", table, *EACH, "--output", "out.csv")
    assert status == 0
    assert "2,960" in out.split("Expected profit")[1]
    np.testing.assert_allclose(written()["expected_profit"][:2], [2000, 960], rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("0:3:31", [tenths / 10 for tenths in range(31)]),
        ("0.3:0:4", [0.3, 0.2, 0.1, 0]),
        ("2:2:1", [2]),
        ("5, 1e3,inf", [5, 1000, np.inf]),
    ],
)
def test_ranges(text, numbers):
    assert points("--capacities", text, allow_infinite=True) == numbers


@pytest.mark.parametrize(
    ("flag", "text", "cause"),
    [
        ("--alphas", "-1:3:5", "-1 is negative"),
        ("--alphas", "1,-0.5", "-0.5 is negative"),
        ("--alphas", "inf", "not finite"),
        ("--alphas", "nan", "not a number"),
        ("--alphas", "0:3", "three parts, not 2"),
        ("--alphas", "0:3:0.1", "counts the points"),
        ("--alphas", "0:3:0", "counts the points"),
        ("--alphas", "0:3:1e12", "counts the points"),
        ("--alphas", "0:3:1", "both ends"),
        ("--capacities", "-5", "negative"),
        ("--capacities", "0:inf:3", "not finite"),
        ("--capacities", "0,,5", '"" is not a number'),
        ("--capacities", "0:many:5", '"many" is not a number'),
        ("--capacities", "5,000", "1000, not 1,000"),
        ("--capacities", "0:5.000:3", "Write 5000"),
        ("--correlation", "0,3", "neither a number nor a file"),
        ("--output", "table.csv", "also an input"),
        ("--output", "out.txt", "must end in .csv"),
        ("--output", "nowhere/out.csv", "no folder"),
        ("--plot", "out.doc", "must end in .png"),
        ("--correlation", "2", "correlation"),
    ],
)
def test_bad_flags_exit_2_before_any_work(command, table, flag, text, cause):
    flags = {"--capacities": "0", flag: text}
    status, out, err = command("sweep", table, *(word for pair in flags.items() for word in pair))
    assert (status, out) == (2, "")
    assert cause in err
    assert "Solving" not in err
    assert list(table.parent.iterdir()) == [table]
    assert table.read_text() == TABLE


def test_a_plot_never_replaces_the_table(command, table):
    table = table.rename(table.with_suffix(".svg"))
    status, _, err = command("sweep", table, *EACH, "--plot", table.name)
    assert (status, table.read_text()) == (2, TABLE)
    assert "also an input" in err


def test_a_failed_plot_keeps_the_last_one(command, table, monkeypatch):
    def fill_the_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", fill_the_disk)
    plot = table.with_name("out.png")
    plot.write_text("earlier")
    status, _, err = command("sweep", table, *EACH, "--plot", plot)
    assert (status, plot.read_text()) == (2, "earlier")
    assert "No space" in err
    assert set(table.parent.iterdir()) == {table, plot}


def test_only_a_plot_needs_matplotlib(command, table, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    status, _, err = command("sweep", table, *EACH, "--plot", "out.png")
    assert status == 2
    assert "pip install matplotlib" in err
    assert "Solving" not in err
    assert command("sweep", table, *EACH)[0] == 0


def test_a_forecast_and_another_format(command, table):
    table.write_text("sku,cost,price\n007,10,30\nScarf,15,20\n")
    table.with_name("weeks.csv").write_text(
        "week,Scarf,007\n1,5,10\n2,6,20\n3,7,30\n4,8,40\n5,9,50\n"
    )
    flags = ("--capacities", "0", "--each", "--forecast", "weeks.csv", "--output", "out.parquet")
    status, out, _ = command("sweep", table, *flags)
    assert status == 0
    assert "in-sample" in out
    # The first weeks that reach the critical ratios, 2/3 and 1/4.
    assert pl.read_parquet("out.parquet")["sku", "order"].rows() == [("007", 40), ("Scarf", 6)]


@pytest.mark.parametrize(
    ("alphas", "cause"), [("0:1:100", "do not fit in an Excel"), ("0:1:10000", "over the limit")]
)
def test_a_grid_too_large_is_refused_before_any_work(command, table, alphas, cause):
    flags = ("--capacities", "0:1:10000", "--alphas", alphas, "--output", "out.xlsx")
    status, _, err = command("sweep", table, *flags)
    assert status == 2
    assert cause in err
    assert "Solving" not in err
