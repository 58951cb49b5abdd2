import re
import shutil
from pathlib import Path

import jax
import numpy as np
import polars as pl
import pytest

from jaxorder.cli import run
from jaxorder.compiled import use_executables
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


@pytest.fixture(scope="session")
def cache_home(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def command(capsys, monkeypatch, cache_home):
    """Run the command in this process, with a cache of compiled code that the tests share."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache_home))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)

    def call(*arguments):
        try:
            status = run([str(each) for each in arguments])
        finally:  # a command sets these for its whole process
            use_executables(None)
            jax.config.update("jax_default_device", None)
        return (status, *capsys.readouterr())

    return call
