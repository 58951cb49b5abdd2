"""Row order never changes a plan: every file that a command reads is shuffled, with a seed."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
SEASON = "--reviews 2,5 --lead-time 2 --capacity 600"
CURVE = "--curve 8,12,15,15,13,11,9,7,6,4"


@pytest.fixture(autouse=True)
def files(season):
    """The example files, and the same demand in the layouts that have more rows."""
    shutil.copytree(EXAMPLES / "history", ".", dirs_exist_ok=True)
    shutil.copy(EXAMPLES / "obermeyer.csv", ".")
    random, skus = np.random.default_rng(0), read("products.csv")[:, 0]
    keys = pl.DataFrame({"sku": skus}).join(pl.DataFrame({"sample": range(40)}), how="cross")
    keys = keys.join(pl.DataFrame({"week": range(1, 11)}), how="cross")
    units = random.poisson(random.gamma(4, 25, (240, 1)), (240, 10)).ravel()
    keys.with_columns(value=units).write_csv("samples.csv")
    for wide, first in (("simulated-history.csv", 4), ("sales-week-2.csv", 1)):
        frame = read(wide)
        lines = frame.unpivot(index=frame.columns[:first], variable_name="week", value_name="units")
        lines.write_csv(f"long-{wide}")


def read(name):
    return pl.read_csv(name, infer_schema=False)


def check(command, line, seeds=(1, 2)):
    """The command writes the same rows after each shuffle, in the order of its table."""
    words, written = line.split(), []
    for seed in (None, *seeds):
        for name in (each for each in words if each.endswith(".csv") and seed):
            read(name).sample(fraction=1, shuffle=True, seed=seed).write_csv(name)
        status, _, err = command(*words, "--output", "out.csv")
        assert status == 0, err
        rows, skus = read("out.csv"), read(words[1])[:, 0].to_list()
        assert rows["sku"].to_list() == skus * (len(rows) // len(skus))
        written.append(sorted(rows.rows()))
    assert written[1:] == written[:1] * len(seeds)


@pytest.mark.parametrize(
    "line",
    [
        "solve obermeyer.csv --capacity 5000",
        "sweep obermeyer.csv --capacities 0,5000",
        "solve products.csv --forecast forecast.csv --capacity 800",
        "solve products.csv --forecast samples.csv --capacity 800",
        "solve products.csv --forecast totals.csv --capacity 800",
        "solve new.csv --history long-simulated-history.csv --capacity 2000",
        "evaluate products.csv --forecast forecast.csv --capacity 800 --plan my-plan.csv "
        "--held-out held-out.csv",
        "allocate products.csv --plan my-plan.csv --demand demand.csv --capacity 800",
    ],
)
def test_one_reorder(command, line):
    check(command, line)


@pytest.mark.slow
def test_a_season_and_its_review(command):
    check(command, f"solve products.csv --forecast samples.csv {SEASON}", seeds=[1])
    planning = f"solve products.csv --forecast totals.csv {CURVE} {SEASON} --season s.json"
    check(command, planning, seeds=[1])
    for sales in ("sales-week-2.csv", "long-sales-week-2.csv"):
        check(
            command,
            f"reorder products.csv --season s.json --sales {sales} --stock stock-week-2.csv",
        )
