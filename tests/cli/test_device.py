import os
import subprocess
import sys

import pytest

CALLS = [
    "solve products.csv --capacity 9",
    "evaluate products.csv --capacity 9 --plan my-plan.csv",
    "allocate products.csv --capacity 9 --plan my-plan.csv --demand demand.csv",
    "sweep products.csv --capacities 9",
]


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(("name", "cause"), [("cpu:99", "from cpu:0"), ("fast", "not a device")])
def test_every_command_refuses_an_absent_device(command, season, call, name, cause):
    status, out, err = command(*call.split(), "--device", name)
    assert (status, out) == (2, "")
    assert cause in err


def test_the_device_named_does_the_work(season):
    code = f"""
import jax
from jaxorder.cli import run
call = {CALLS[2].split()} + ["--no-cache", "--device"]
assert run([*call, "gpu"]) == 2
assert run([*call, "cpu:1"]) == 0
assert jax.device_put(1.0).device.id == 1
"""
    env = {**os.environ, "JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "finds no GPU" in done.stderr
    assert "Device: cpu:1" in done.stdout.splitlines()
