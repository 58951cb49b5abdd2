"""`python -m benchmarks.reading`: does reading a product table cost in proportion to its rows?

Each table is read in a process of its own. Time is CPU time, and memory is the growth of the
process's peak, both counted from after a small table has loaded the libraries.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

SIZES = (100, 100_000, 1_000_000)
FORMS = ("plain.csv", "european.csv", "typed.parquet")
MOST_RATIO = 15  # for ten times the rows


def write(path: Path, rows: int) -> None:
    import numpy as np
    import polars as pl

    random = np.random.default_rng(0)
    price, mean = random.uniform(5, 2000, rows), random.uniform(50, 5000, rows)
    money = {"price": price, "cost": 0.6 * price, "salvage": 0.3 * price}
    table = pl.DataFrame({**money, "mean": mean, "sd": 0.3 * mean}).select(
        pl.all().round(2),
        sku=pl.int_range(rows).cast(pl.String).str.zfill(8),
        distribution=pl.Series(random.choice(["normal", "gamma", "lognormal"], rows)),
    )
    if path.suffix == ".parquet":
        table.write_parquet(path)
    elif path.name.endswith("european.csv"):
        table = table.with_columns(pl.col(*money).cast(pl.String).str.replace(r"\.", ",") + " €")
        table.write_csv(path, separator=";", decimal_comma=True)
    else:
        table.write_csv(path)


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(small: Path, path: Path, rows: int) -> tuple[float, float]:
    from jaxorder.tables import read_assortment

    read_assortment(small)
    start, before = time.process_time(), peak_megabytes()
    assortment = read_assortment(path)
    spent = time.process_time() - start, peak_megabytes() - before
    assert len(assortment.skus) == rows
    return spent


def apart(work: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def main() -> int:
    worst = 0.0
    for form in FORMS:
        with TemporaryDirectory() as folder:
            paths = {rows: Path(folder, f"{rows}-{form}") for rows in SIZES}
            for rows, path in paths.items():
                apart(write, path, rows)
            fewer, more = (apart(measure, paths[SIZES[0]], paths[n], n) for n in SIZES[1:])
        seconds, memory = more[0] / fewer[0], more[1] / fewer[1]
        print(
            f"{form}: {fewer[0]:.2f} s and {fewer[1]:.0f} MB for {SIZES[1]:,} rows, "
            f"{more[0]:.2f} s and {more[1]:.0f} MB for {SIZES[2]:,}: "
            f"{seconds:.1f} times the time, {memory:.1f} times the memory"
        )
        worst = max(worst, seconds, memory)
    return int(worst > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
