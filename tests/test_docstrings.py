"""Every public function has an example in its docstring, and every example runs."""

import doctest
import inspect
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PUBLIC = ("jaxorder", *(f"jaxorder.{name}" for name in ("analysis", "tables", "planning")))
FUNCTIONS = [
    f"{module}.{name}"
    for module in (*PUBLIC, "jaxorder.report.plots")
    for name in import_module(module).__all__
    if not inspect.isclass(getattr(import_module(module), name))
]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(ROOT.glob("jaxorder/**/*.py"))
    if ">>> " in path.read_text()
]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_has_an_example(name):
    module, _, function = name.rpartition(".")
    examples = doctest.DocTestParser().get_examples(
        getattr(import_module(module), function).__doc__
    )
    assert any(function in each.source and doctest.SKIP not in each.options for each in examples)


@pytest.mark.slow
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples_print_what_they_show(module, monkeypatch, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    # With none of the module's own names, so that an example can be pasted as it is.
    failed, tried = doctest.testmod(import_module(module), globs={})
    assert tried and not failed
