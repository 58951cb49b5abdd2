"""Reading a product table of seven columns and three laws, and a frame of order lines."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import Result, apart, best_time, once, peak_bytes

FORMS = {"plain CSV": "plain.csv", "European CSV": "european.csv", "Parquet": "typed.parquet"}


def write(path: Path, rows: int) -> Result:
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
    return Result()


def read(form: str, rows: int) -> Result:
    """Time, and the growth of the peak, from after a small table has loaded the libraries."""
    import polars as pl

    from jaxorder.tables import read_assortment

    with TemporaryDirectory() as folder:
        small, large = (Path(folder, f"{size}-{FORMS[form]}") for size in ("small", "large"))
        write(small, 100)
        written = apart(partial(write, large, rows), 60)  # or writing would set the peak
        if written.failure:
            return written
        read_assortment(small)
        before = peak_bytes()
        seconds, assortment = once(partial(read_assortment, large))
        peak = peak_bytes()
        base = best_time(partial(pl.read_csv, large)) if form == "plain CSV" else None
    failure = "" if len(assortment.skus) == rows else "lost rows"
    return Result(seconds, peak=peak, scratch=peak - before, base=base, failure=failure)


def from_pandas(rows: int) -> Result:
    """Dated order lines as a pandas frame, against the same lines as a polars one."""
    import pandas as pd
    import polars as pl

    from jaxorder.tables import read_history

    random, products = np.random.default_rng(0), max(rows // 500, 10)
    lines = {
        "sku": np.array([f"SKU-{at}" for at in range(products)])[
            random.integers(0, products, rows)
        ],
        "date": np.datetime64("2025-03-03", "ns") + random.integers(0, 84, rows).astype("m8[D]"),
        "status": np.array(["Shipped", "Cancelled"])[random.binomial(1, 0.05, rows)],
        "quantity": random.integers(1, 5, rows),
    }
    frames = pd.DataFrame(lines), pl.DataFrame(lines)
    del lines
    read_history(frames[0].head(1000))  # which loads the libraries
    (seconds, ours), (base, theirs) = (once(partial(read_history, each)) for each in frames)
    same = np.array_equal(ours.sales, theirs.sales, equal_nan=True)
    return Result(seconds, base=base, failure="" if same else "the two frames read differently")
