import os
import re
import subprocess
import sys

import polars as pl
import pytest


def figure(text, label):
    return float(re.search(rf"{label}\s+(-?[\d,.]+)", text)[1].replace(",", ""))


def test_parkas(command, parkas, tmp_path):
    plan = tmp_path / "plan.csv"
    status, out, _ = command("solve", parkas, "--capacity", 5000, "--output", plan)
    assert status == 0
    assert figure(out, "Units to order") == pytest.approx(19_430, abs=40)
    assert figure(out, "Expected profit") == pytest.approx(478_300, rel=1e-3)
    assert figure(out, "up front") == pytest.approx(478_300 - 410_000, rel=1e-2)
    written = pl.read_csv(plan)
    assert written["sku"].to_list() == pl.read_csv(parkas)["sku"].to_list()
    assert written["order"].sum() == figure(out, "Units to order")


def test_a_missed_tolerance_exits_3(command, parkas):
    status, _, err = command("solve", parkas, "--capacity", 5000, "--max-steps", 0)
    assert status == 3
    assert "Not converged" in err


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("388", "-388", 'row 2 (sku "Gail")'), ("74.80", "90", "salvage"), (",sd", ",x", "sd")],
)
def test_bad_tables_exit_2_and_keep_the_last_plan(command, parkas, tmp_path, old, new, cause):
    table, plan = tmp_path / "table.csv", tmp_path / "plan.csv"
    table.write_text(parkas.read_text().replace(old, new))
    plan.write_text("earlier")
    status, _, err = command("solve", table, "--capacity", 5000, "--output", plan)
    assert (status, plan.read_text()) == (2, "earlier")
    assert cause in err


@pytest.mark.parametrize("flags", [(), ("--capacity=-1",), ("--capacity", "many")])
def test_bad_flags_exit_2(command, parkas, flags):
    status, _, err = command("solve", parkas, *flags)
    assert status == 2
    assert "capacity" in err


def test_an_input_is_never_replaced(command, parkas, tmp_path):
    table = tmp_path / "table.csv"
    table.write_text(parkas.read_text())
    assert command("solve", table, "--capacity", 1, "--output", table)[0] == 2
    assert table.read_text() == parkas.read_text()


def test_a_long_table_is_cut_short(capsys):
    from jaxorder.cli.console import show_table

    show_table({"sku": [f"[red]{n}" for n in range(50)], "order": list(range(50))})
    out = capsys.readouterr().out
    assert "[red]19" in out
    assert "[red]20" not in out
    assert "30 more" in out


@pytest.mark.parametrize("flags", [["--help"], ["--version"], ["solve", "--help"]])
def test_help_needs_no_jax(flags):
    code = f"import sys, jaxorder.cli as c; assert c.run({flags}) == 0; print('jax' in sys.modules)"
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert out.stdout.endswith("False\n")


def test_the_cache_fills_unless_switched_off(tmp_path):
    code = "import jax; from jaxorder.cli.cache import *; use_cache({}); jax.numpy.ones(3) + 1"
    env = {**os.environ, "XDG_CACHE_HOME": str(tmp_path)}
    env.pop("JAX_COMPILATION_CACHE_DIR", None)
    for wanted in (False, True):
        subprocess.run([sys.executable, "-c", code.format(wanted)], env=env, check=True)
        assert any(tmp_path.glob("jaxorder/*")) == wanted
