from pathlib import Path

import pytest

from jaxorder.cli import run


@pytest.fixture
def parkas():
    return Path(__file__).parents[2] / "examples" / "obermeyer.csv"


@pytest.fixture
def command(capsys, monkeypatch):
    """Run the command in this process, where compiled code is shared between tests."""
    monkeypatch.setattr("jaxorder.cli.solve.use_cache", lambda wanted: None)

    def call(*arguments):
        status = run([str(each) for each in arguments])
        return (status, *capsys.readouterr())

    return call
