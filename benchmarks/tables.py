"""Large files: the whole command, and a history beside the time that reading it takes."""

import os
import subprocess
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.first import PROGRAM
from benchmarks.problems import CORRELATION, assortment
from benchmarks.timing import Result, apart, once, peak_bytes


def _write_products(path: Path, count: int) -> Result:
    import polars as pl

    c, late, p, h, mean, sd = assortment(count)
    columns = {"price": p, "cost": c, "in_season_cost": late, "salvage": -h, "mean": mean, "sd": sd}
    pl.DataFrame({"sku": np.arange(count), **columns}).write_csv(path, float_precision=2)
    return Result()


def command(count: int, flags: str = "") -> Result:
    """From a CSV to a written plan, with an empty cache."""
    line = f"solve table.csv --capacity {assortment(count).capacity:.0f} --output plan.csv "
    line += f"--correlation {CORRELATION} {flags}"
    with TemporaryDirectory() as folder:
        apart(partial(_write_products, Path(folder, "table.csv"), count), 60)

        def run() -> tuple:
            process = subprocess.Popen(
                [PROGRAM, *line.split()],
                cwd=folder,
                env=os.environ | {"XDG_CACHE_HOME": folder, "JAX_COMPILATION_CACHE_DIR": ""},
                stdout=subprocess.DEVNULL,
            )
            return os.wait4(process.pid, 0)[1:]

        seconds, (status, usage) = once(run)
    return Result(seconds, peak=1024 * usage.ru_maxrss, failure="the command failed" * bool(status))


def _write_history(path: Path, count: int) -> Result:
    import polars as pl

    random, curve = np.random.default_rng(0), np.arange(26, 0, -1) / 351
    forecast = random.lognormal(5, 1, count)
    sales = random.poisson(np.outer(curve, forecast * random.gamma(3, 1 / 3, count)))
    labels = {
        "sku": np.arange(count),
        "season": np.char.add("S", (4 * np.arange(count) // count).astype(str)),
        "category": np.char.add("C", random.integers(50, size=count).astype(str)),
        "forecast": forecast.round(),
    }
    weeks = {f"week {number + 1}": row for number, row in enumerate(sales)}
    pl.DataFrame(labels | weeks).write_csv(path)
    return Result()


def fitted(count: int) -> Result:
    """The first fit of a history, with the time of reading it as its base."""
    from jaxorder import fit
    from jaxorder.tables import read_history

    with TemporaryDirectory() as folder:
        apart(partial(_write_history, path := Path(folder, "history.csv"), count), 60)
        reading, history = once(partial(read_history, path))
    return Result(once(partial(fit, **history.keywords()))[0], peak=peak_bytes(), base=reading)
