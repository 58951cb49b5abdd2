"""What importing the package does, and does not do."""

import subprocess
import sys

import pytest

import jaxorder as jo

IMPORT_EVERYTHING = """
import sys
import jax

before = dict(jax.config.values)
from jaxorder import *

print([name for name, value in before.items() if jax.config.values[name] != value])
print(sorted({"cyclopts", "matplotlib", "pandas", "polars", "rich", "torch"} & set(sys.modules)))
"""


def test_import_changes_no_setting_and_loads_no_table_plot_or_cli_library():
    printed = subprocess.check_output([sys.executable, "-c", IMPORT_EVERYTHING], text=True)
    changed, loaded = printed.splitlines()
    assert changed == "[]"
    assert loaded == "[]"


@pytest.mark.parametrize("name", jo.__all__)
def test_public_names_are_documented(name):
    assert getattr(jo, name).__doc__


def test_unknown_names_raise():
    with pytest.raises(AttributeError, match="slove"):
        _ = jo.slove
