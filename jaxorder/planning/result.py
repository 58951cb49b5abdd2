"""What every planning function returns: rows, a summary, notes and warnings."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import polars as pl

from jaxorder.errors import InputError
from jaxorder.planning.log import Log
from jaxorder.planning.options import Options
from jaxorder.tables.assortment import Assortment
from jaxorder.tables.write import (
    TABLE_SUFFIXES,
    check_output,
    encode_table,
    same_file,
    with_name_parts,
    write_files,
)

PAGE_SUFFIXES = (".html", ".htm")
Place = str | os.PathLike[str]


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A decision as a table, with its totals and all that was said while it was made.

    Attributes:
        summary: The headline figures, under the keys that a written .json or .xlsx has.
    """

    summary: dict[str, Any]
    _rows: pl.DataFrame  # in the order of the assortment, once or several times over
    _assortment: Assortment | None
    _log: Log

    @property
    def notes(self) -> list[str]:
        """How the input was read, and what was assumed."""
        return self._log.notes

    @property
    def warnings(self) -> list[str]:
        """What deserves a second look before the orders are sent."""
        return self._log.warnings

    def to_frame(self) -> pl.DataFrame:
        """The rows and columns that the command writes, with products in the table's order."""
        if self._assortment is None:
            return self._rows
        rows = self._assortment.in_table_order(self._rows)
        return with_name_parts(rows, self._assortment.skus, self._assortment.name_parts)

    def write(self, path: Place, bom: bool = False) -> None:
        """Write the rows as .csv or .parquet, or with the summary as .xlsx or .json.

        Args:
            bom: Start a CSV with the mark by which Excel on Windows knows it for UTF-8.
        """
        check_outputs(self._log, Options(output=as_path(path)))
        self._write(Options(output=as_path(path), bom=bom))

    def _write(self, options: Options, others: Mapping[Path, bytes] | None = None) -> None:
        """Write any `output` and some other files: all of them, or none."""
        contents, output = dict(others or {}), options.output
        if options.bom and output is None:
            self._log.warn("--bom was not used: it is for the file that --output names.")
        if output is not None:
            contents[output] = encode_table(self.to_frame(), output, self.summary, options.bom)
        write_files(contents)
        plain_csv = output is not None and output.suffix.lower() == ".csv" and not options.bom
        if output is not None and plain_csv and not contents[output].isascii():
            text = f"{output} is UTF-8. Excel on Windows shows its letters with --bom, or in .xlsx."
            Log().note(text)  # for a listener alone, since it says nothing of the decision

    def __repr__(self) -> str:
        figures = (f"{name}: {value}" for name, value in self.summary.items())
        warnings = (f"Warning: {text}" for text in self.warnings)
        return "\n".join([repr(self.to_frame()), *figures, *warnings])


def check_outputs(log: Log, options: Options, *others: tuple[Path | None, Sequence[str]]) -> None:
    """Refuse, before any work, outputs that would replace an input or each other.

    Args:
        *others: Any paths besides the option `output`, each with the endings that it may have.
    """
    written: list[Path] = []
    for path, suffixes in ((options.output, TABLE_SUFFIXES), *others):
        if path is not None:
            check_output(path, log.inputs.values(), suffixes)
            if any(same_file(path, other) for other in written):
                raise InputError(f"{path} is also another output. Give each a name of its own.")
            written.append(path)


def as_path(place: Place) -> Path:
    if not isinstance(place, str | os.PathLike):
        raise InputError(f"A {type(place).__name__} is not the name of a file. Give a path.")
    return Path(place)


def optional_path(place: Place | None) -> Path | None:
    return None if place is None else as_path(place)


def drawing(module: str) -> Any:
    """A module of `jaxorder.report`, which depends on this package and so is loaded on demand."""
    return import_module(f"jaxorder.report.{module}")
