"""What importing the package does, and does not do."""

import graphlib
import re
import subprocess
import sys
from pathlib import Path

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


def test_no_import_goes_up_the_layers_or_round_in_a_circle():
    layers = [
        "demand",
        "problem",
        "model",
        "solvers",
        "history",
        "analysis",
        "tables",
        "planning",
        "report",
        "torch",
        "cli",
    ]
    root, imports = Path(jo.__file__).parent, {}
    for path in root.rglob("[!_]*.py"):
        name = ".".join(path.relative_to(root).with_suffix("").parts)
        imports[name] = re.findall(
            r"^ *from jaxorder\.([\w.]+) import", path.read_text(), re.MULTILINE
        )

    def layer(name):
        return layers.index(top) if (top := name.split(".")[0]) in layers else -1

    assert [(a, b) for a in imports for b in imports[a] if layer(b) > layer(a)] == []
    graphlib.TopologicalSorter(imports).prepare()
