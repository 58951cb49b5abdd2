import re
import shutil
from pathlib import Path

import jax
import numpy as np
import polars as pl
import pytest

from jaxorder.cli import run
from tests.oracles import Case

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def parkas():
    return EXAMPLES / "obermeyer.csv"


@pytest.fixture
def season(tmp_path, monkeypatch):
    """Work in a copy of the example season. Gives its problem for a file of scenarios."""
    shutil.copytree(EXAMPLES / "season", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    price, cost, late, salvage, stock = pl.read_csv("products.csv")[:, 2:].to_numpy().T

    def case(name):
        demand = np.loadtxt(name, delimiter=",", skiprows=1)[:, 1:]
        return Case(cost, late, price, -salvage, stock, demand, np.ones(len(demand)), 800)

    return case


@pytest.fixture
def figure():
    """The number that follows a label in a command's output."""
    return lambda text, label: float(re.search(rf"{label}\s+(-?[\d,.]+)", text)[1].replace(",", ""))


@pytest.fixture
def command(capsys, monkeypatch):
    """Run the command in this process, where compiled code is shared between tests."""
    for name in ("solve", "evaluate", "allocate", "sweep", "reorder", "backtest"):
        monkeypatch.setattr(f"jaxorder.cli.{name}.use_cache", lambda wanted: None)

    def call(*arguments):
        status = run([str(each) for each in arguments])
        return (status, *capsys.readouterr())

    yield call
    jax.config.update("jax_default_device", None)
