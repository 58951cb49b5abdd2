"""What importing the package does, and does not do."""

import ast
import dataclasses
import graphlib
import inspect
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


def own_docstring(thing):
    """As written in the source. A dataclass would otherwise get one made of its signature."""
    return ast.get_docstring(ast.parse(inspect.getsource(inspect.unwrap(thing))).body[0])


@pytest.mark.parametrize("name", jo.__all__)
def test_public_names_are_documented(name):
    assert own_docstring(getattr(jo, name))


def test_a_class_without_a_docstring_is_noticed():
    assert Undocumented.__doc__ and not own_docstring(Undocumented)


@dataclasses.dataclass
class Undocumented:
    field: int


def test_report_and_cli_import_no_solver():
    root = Path(jo.__file__).parent
    allowed = re.compile(r"(?!solvers|model|analysis|history)|solvers\.plan$|history\.results$")
    for path in [*root.glob("report/*.py"), *root.glob("cli/*.py")]:
        source = path.read_text()
        modules = re.findall(r"(?:from|import) jaxorder\.([\w.]+)", source)
        assert [each for each in modules if not allowed.match(each)] == [], path
        assert not re.search(r"(?<!>>> )import jaxorder\b(?!\.)", source), path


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
