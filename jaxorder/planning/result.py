"""What every planning function returns: rows, a summary, notes and warnings."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import polars as pl

from jaxorder.errors import InputError
from jaxorder.planning.log import Log, stage
from jaxorder.planning.options import Options
from jaxorder.problem.products import Products
from jaxorder.tables.assortment import Assortment
from jaxorder.tables.products.rules import numbered
from jaxorder.tables.purchases import encode_purchase_orders
from jaxorder.tables.write import (
    TABLE_SUFFIXES,
    check_output,
    encode_table,
    same_file,
    with_details,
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
    _rows: pl.DataFrame  # in the order of the assortment's lines, once or several times over
    _assortment: Assortment | None
    _log: Log

    _WORDING: ClassVar[str] = "plain_lines"  # the function of `report.text` that words the summary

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
        lines = self._table
        rows = with_name_parts(self._rows, lines.skus, lines.name_parts)
        return lines.in_table_order(with_details(rows, lines.details.columns))

    def write(self, path: Place, bom: bool = False) -> None:
        """Write the rows as .csv or .parquet, or with the summary as .xlsx or .json.

        Args:
            bom: Start a CSV with the mark by which Excel on Windows knows it for UTF-8.
        """
        self._check_and_write(Options(output=as_path(path), bom=bom))

    @property
    def _table(self) -> Assortment:
        """The lines that the rows run through."""
        assert self._assortment is not None
        return self._assortment.lines

    def _headlines(self) -> dict[str, str]:
        """The summary in a planner's words."""
        return getattr(drawing("text"), self._WORDING)(self.summary, self._assortment)

    def _sheets(self) -> dict[str, pl.DataFrame]:
        """Further tables for a workbook."""
        return {}

    def _files(self, options: Options) -> dict[Path, bytes]:
        """The contents of each file that the options ask for."""
        if (output := options.output) is None:
            return {}
        rows, overview, sheets = self.to_frame(), None, None
        if output.suffix.lower() == ".xlsx":
            words = drawing("words")
            overview = [
                self._headlines(),
                words.meanings(rows.columns, self._assortment, self._WORDING),
            ]
            # Only people read the further sheets.
            titled = partial(words.title, wording=self._WORDING)
            sheets = {name: each.rename(titled) for name, each in self._sheets().items()}
        return {output: encode_table(rows, output, self.summary, options.bom, overview, sheets)}

    def _check_and_write(self, options: Options) -> None:
        check_outputs(self._log, options)
        self._write(options)

    def _write(self, options: Options, others: Mapping[Path, bytes] | None = None) -> None:
        """Write the options' files and some others: all of them, or none."""
        output = options.output
        if options.bom and output is None:
            self._log.warn("--bom was not used: it is for the file that --output names.")
        write_files(contents := {**(others or {}), **self._files(options)})
        plain_csv = output is not None and output.suffix.lower() == ".csv" and not options.bom
        if output is not None and plain_csv and not contents[output].isascii():
            text = f"{output} is UTF-8. Excel on Windows shows its letters with --bom, or in .xlsx."
            Log().note(text)  # for a listener alone, since it says nothing of the decision

    def __repr__(self) -> str:
        figures = (f"{name}: {value}" for name, value in self.summary.items())
        warnings = (f"Warning: {text}" for text in self.warnings)
        return "\n".join([repr(self.to_frame()), *figures, *warnings])


class Orders(Result):
    """A result whose rows are orders to be placed."""

    _UNITS: ClassVar[str] = "order"  # the column of their quantities

    def purchase_orders(self, path: Place, po_note: str | Sequence[str] = ()) -> None:
        """Write an .xlsx workbook with a sheet for each supplier, which can be sent as it is.

        With {supplier} in its name, each supplier gets a workbook of their own.

        Args:
            po_note: Lines for the top of each sheet, such as an order number and an address.
        """
        given = {"purchase_orders": as_path(path), "po_note": po_note}
        self._check_and_write(Options.of(given, *given))

    @property
    def _occasion(self) -> str:
        return "First buy"

    def _files(self, options: Options) -> dict[Path, bytes]:
        files, path, lines = super()._files(options), options.purchase_orders, self._table
        if path is None:
            return files
        suppliers = lines.details.of("supplier", "factory")
        if suppliers is not None and lines.table_order is not None:
            suppliers = [suppliers[at] for at in lines.table_order.tolist()]
        rows = self.to_frame().rename({self._UNITS: "units"})
        heading = [self._occasion, *options.po_note]
        books = encode_purchase_orders(path, rows, suppliers, heading, lines.period_name)
        others = ((each, (".xlsx",)) for each in books)
        check_outputs(self._log, Options(output=options.output), *others)
        whom = "The table has no column Supplier, so all lines are on one sheet. " * (not suppliers)
        Log().note(f"{whom}Purchase orders: {', '.join(map(str, books)) or 'none to write'}.")
        return files | books


class Reported(Result):
    """A result that has a page."""

    def report(self, path: Place) -> None:
        """Write an .html page that explains the result. It opens offline."""
        self._check_and_write(Options(report=as_path(path)))

    def _html(self) -> str:
        raise NotImplementedError

    def _files(self, options: Options) -> dict[Path, bytes]:
        if options.report is None:
            return super()._files(options)
        with stage("Writing the report"):
            page = self._html().encode(errors="replace")
        return super()._files(options) | {options.report: page}


class Grouped(Result):
    """A result whose figures add up over a style's sizes, and over a category."""

    _CASE: ClassVar[str | None] = None  # the column that tells apart each run through the lines

    def by_style(self) -> pl.DataFrame:
        """The rows, added up over each style's sizes."""
        table = self._assortment
        assert table is not None
        return self._added_up("style", table.on_lines(np.array(table.skus, object)).tolist())

    def by_category(self) -> pl.DataFrame:
        """The rows, added up over each category. Without that column, all are in one."""
        names, index = numbered(self._table.details.of("group") or ["All"] * len(self._table.skus))
        return self._added_up("category", [names[int(at)] or "(none)" for at in index])

    def _summands(self) -> pl.DataFrame:
        return self._rows

    def _added_up(self, name: str, labels: list[str]) -> pl.DataFrame:
        own = pl.Series(name, labels * (len(self._rows) // len(labels)), pl.String)
        rows = self._table.in_table_order(self._summands().with_columns(own))
        keys = [name] if self._CASE is None else [self._CASE, name]
        sums = pl.exclude("sku", "fill_rate").sum().round(2)
        return rows.group_by(keys, maintain_order=True).agg(sums)

    def _sheets(self) -> dict[str, pl.DataFrame]:
        table = self._assortment
        assert table is not None
        sheets = {} if table.sizes is None else {"by style": self.by_style()}
        return sheets | ({"by category": self.by_category()} if table.details.of("group") else {})


def check_outputs(log: Log, options: Options, *others: tuple[Path | None, Sequence[str]]) -> None:
    """Refuse, before any work, outputs that would replace an input or each other.

    Args:
        *others: Any paths besides those of the options, each with the endings that it may have.
    """
    written: list[Path] = []
    own = (options.output, TABLE_SUFFIXES), (options.report, PAGE_SUFFIXES)
    for path, suffixes in (*own, (options.purchase_orders, (".xlsx",)), *others):
        if path is not None:
            check_output(path, log.inputs.values(), suffixes)
            if any(same_file(path, other) for other in written):
                raise InputError(f"{path} is also another output. Give each a name of its own.")
            written.append(path)


def money_word(products: Products) -> str:
    """What a plan is judged by: "profit", or without prices "cost"."""
    return "cost" if products.price is None else "profit"


def as_path(place: Place) -> Path:
    if not isinstance(place, str | os.PathLike):
        raise InputError(f"A {type(place).__name__} is not the name of a file. Give a path.")
    return Path(place)


def optional_path(place: Place | None) -> Path | None:
    return None if place is None else as_path(place)


def drawing(module: str) -> Any:
    """A module of `jaxorder.report`, which depends on this package and so is loaded on demand."""
    return import_module(f"jaxorder.report.{module}")
