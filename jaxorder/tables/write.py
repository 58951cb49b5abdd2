"""Writing results without ever leaving half a file."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from jaxorder.errors import InputError


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, an output that would replace an input."""
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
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
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the output's name must end in .csv.")
    with replacing(path) as scratch:
        table.write_csv(scratch)
