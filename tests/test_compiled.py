"""Executables on disk. A new `Executables` on the same folder stands for a new run."""

import equinox as eqx
import jax
import numpy as np
import pytest

from jaxorder import executables
from jaxorder.compiled import compiled, use_executables
from jaxorder.executables import Executables


class Power(eqx.Module):
    base: jax.Array
    exponent: int = eqx.field(static=True)


SQUARE = Power(np.arange(3, dtype=np.float32), 2)


@pytest.fixture
def run(tmp_path):
    """Gives the result, and whether the function had to be traced."""

    def call(power=SQUARE, folder=tmp_path, transform=lambda function: function):
        traces = []

        def raised(power):
            traces.append(power)
            return Power(power.base**power.exponent, 1)

        use_executables(Executables(folder).find)
        return transform(compiled(raised))(power).base.tolist(), bool(traces)

    yield call
    use_executables(None)


def test_a_second_run_traces_nothing(run):
    assert run() == ([0, 1, 4], True)
    assert run(Power(SQUARE.base + 1, 2)) == ([1, 4, 9], False)


def test_static_fields_shapes_and_types_have_their_own_entries(run):
    run()
    assert run(Power(SQUARE.base, 3)) == ([0, 1, 8], True)
    assert run(Power(SQUARE.base[:2], 2)) == ([0, 1], True)
    assert run(Power(SQUARE.base.astype(np.int32), 2)) == ([0, 1, 4], True)


def test_settings_flags_and_source_have_their_own_entries(run, monkeypatch, tmp_path):
    run()
    with jax.enable_x64(not jax.config.jax_enable_x64):
        assert run()[1]
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false")
    assert run()[1]
    monkeypatch.setattr(executables, "__file__", str(tmp_path / "compiled.py"))
    monkeypatch.setattr(executables, "_installation", executables._installation.__wrapped__)
    for text, traced in (("a = 1", True), ("a = 1", False), ("a = 2", True)):
        (tmp_path / "module.py").write_text(text)
        assert run()[1] == traced


@pytest.mark.parametrize(
    "damage", [lambda old: b"", lambda old: old[:-9], lambda old: old[:500] + b"?" * 9 + old[509:]]
)
def test_a_damaged_entry_is_replaced(run, tmp_path, damage):
    run()
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(), run()] == [([0, 1, 4], True), ([0, 1, 4], False)]


def test_a_full_disk_or_a_lost_folder_costs_only_time(run, tmp_path, monkeypatch):
    def refuse(*paths):
        raise OSError(28, "No space left on device")

    assert run(folder=tmp_path / "lost")[0] == [0, 1, 4]
    monkeypatch.setattr("os.replace", refuse)
    assert run()[0] == [0, 1, 4]
    assert not any(tmp_path.iterdir())


def test_traced_calls_are_not_kept(run, tmp_path):
    assert run(transform=jax.vmap)[0] == [0, 1, 4]
    assert not any(tmp_path.iterdir())
