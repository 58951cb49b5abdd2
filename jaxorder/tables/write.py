"""Writing results without ever leaving half a file."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from jaxorder.errors import InputError
from jaxorder.solvers.plan import Plan

TABLE_SUFFIXES = (".csv",)


def check_output(
    path: Path, inputs: Iterable[Path], suffixes: Sequence[str] = TABLE_SUFFIXES
) -> None:
    """Refuse, before any work is done, an output that has no place or would replace an input."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the output's name must end in {' or '.join(suffixes)}.")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path} cannot be written: there is no folder {path.parent}. Make it.")
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Choose another name for the output.")
    if os.path.exists(path) and any(each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path} is also an input. Choose another name for the output.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is whole."""
    scratch = path.with_name(f".{path.stem}.{os.getpid()}{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    except OSError as cause:
        raise InputError(f"{path} cannot be written: {cause.strerror or cause}.") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_table(table: pl.DataFrame, path: Path) -> None:
    check_output(path, [])
    with replacing(path) as scratch:
        table.write_csv(scratch)


def sweep_table(
    plan: Plan, skus: Sequence[str], capacities: Sequence[float], alphas: Sequence[float]
) -> pl.DataFrame:
    """A row for each capacity, alpha and product of a sweep, nested in that order."""
    shape = plan.order.shape
    capacity, alpha, product = np.indices(shape).reshape(3, -1)
    # The names warn against adding up a figure that every product's row repeats.
    whose = "expected" if plan.expected_cost.shape == shape else "total"
    fields = {
        "order": plan.order,
        "level": plan.level,
        f"{whose}_cost": plan.expected_cost,
        f"{whose}_profit": plan.expected_profit,
        "capacity_price": plan.capacity_price,
        "gap": plan.gap,
        "converged": plan.converged,
    }
    return pl.DataFrame(
        {
            "capacity": np.take(capacities, capacity),
            "alpha": np.take(alphas, alpha),
            "sku": pl.Series(skus).gather(product),
            **{
                name: np.broadcast_to(np.atleast_3d(field), shape).ravel()
                for name, field in fields.items()
                if field is not None
            },
        }
    )
