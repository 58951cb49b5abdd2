"""Whole processes with an empty cache, beside one that only imports the libraries."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path
from shutil import copytree
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np

from benchmarks.problems import assortment
from benchmarks.timing import Result, once

_REPEATS = 5
PROGRAM = str(Path(sysconfig.get_path("scripts"), "jaxorder"))
_README = Path(__file__).resolve().parents[1] / "README.md"
_SOLVE = "solve 200.csv --capacity 30000 --correlation 0.3"
_SEASON = f"{_SOLVE} --reviews 2,4,6 --lead-time 2 --curve 12,11,10,9,8,7,6,5,4,3,2,1"
_BEFORE = {"next": _SOLVE, "next season": _SEASON}  # the run that has filled the cache
COMMANDS = {
    "season": _SEASON,
    "next season": _SEASON.replace("200.csv", "201.csv"),
    "solve": _SOLVE,
    "next": _SOLVE.replace("200.csv", "201.csv"),
    "report": f"{_SOLVE} --report plan.html",
    "information": f"{_SOLVE} --information 0.7",
    "evaluate": f"{_SOLVE.replace('solve', 'evaluate')} --plan plan.csv",
    "allocate": "allocate 200.csv --capacity 30000 --plan plan.csv --demand plan.csv",
    "sweep": "sweep 200.csv --capacities 0:30000:4 --alphas 0.5,1 --correlation 0.3",
}


def _write(folder: Path) -> None:
    c, late, p, h, mean, sd = assortment(201)
    table = np.column_stack([np.arange(201), p, c, late, -h, mean, 0.6 * sd])
    files = {
        f"{n}.csv": ("sku,price,cost,in_season_cost,salvage,mean,sd", table[:n]) for n in (200, 201)
    }
    files["plan.csv"] = "sku,order,demand", np.column_stack([table[:, 0], mean, mean + sd])[:200]
    for name, (header, rows) in files.items():
        np.savetxt(folder / name, rows.round(), "%d", ",", header=header, comments="")


def run(name: str) -> Result:
    """The best time, and that of the imports. They take turns, since the machine drifts."""
    if name == "python":
        example = re.search(r"```python\n(.*?)```", _README.read_text(encoding="utf-8"), re.DOTALL)
        command = [sys.executable, "-c", example[1]]
    else:
        command = [PROGRAM, *COMMANDS[name].split()]
    with TemporaryDirectory() as folder:
        _write(Path(folder))
        settings = {
            key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"
        }

        def time(command: list[str], cache: str) -> float:
            cached = settings | {"XDG_CACHE_HOME": cache, "JAX_COMPILATION_CACHE_DIR": ""}
            keywords = {"env": cached, "cwd": folder, "check": True, "capture_output": True}
            return once(lambda: subprocess.run(command, **keywords))[0]

        if name in _BEFORE:
            time([PROGRAM, *_BEFORE[name].split()], folder)
        times = []
        for _ in range(_REPEATS if name in ("solve", "next", "python") else 3):
            cache = mkdtemp(dir=folder)
            if name in _BEFORE:
                copytree(Path(folder, "jaxorder"), Path(cache, "jaxorder"))
            imports = [sys.executable, "-c", "import jax, optax, polars"]
            times.append([time(command, cache), time(imports, cache)])
    first, base = np.min(times, axis=0).tolist()
    return Result(first, base=base)
