"""Excel sheets in which text stays text, whatever it looks like."""

import datetime
import io
import math
from collections.abc import Mapping
from typing import Any

import polars as pl

from jaxorder.errors import InputError

_EXCEL_CHARACTERS = 32_767
_NARROWEST, _WIDEST, _A4 = 9, 70, 9
_MOST_PRINTED = 18  # columns that can still be read across one page


class Workbook:
    """An xlsxwriter workbook in memory, to be used in a `with` statement."""

    def __init__(self, file: io.BytesIO) -> None:
        import xlsxwriter

        self._book = xlsxwriter.Workbook(file, {"in_memory": True})
        self._formats: dict[tuple[Any, ...], Any] = {}

    def __enter__(self) -> "Workbook":
        return self

    def __exit__(self, *_: object) -> None:
        self._book.close()

    def format(self, **style: Any) -> Any:
        if (key := tuple(style.items())) not in self._formats:
            self._formats[key] = self._book.add_format(style)
        return self._formats[key]

    def add_sheet(self, name: str, on_one_page: bool = True) -> Any:
        """An empty sheet, which may be shrunk to print across one page."""
        sheet = self._book.add_worksheet(name)
        sheet.set_landscape()
        sheet.set_paper(_A4)
        if on_one_page:
            sheet.fit_to_pages(1, 0)
        return sheet

    def add_table(
        self,
        name: str,
        table: pl.DataFrame,
        top: int = 0,
        formats: Mapping[str, str] | None = None,
        ruled: bool = False,
    ) -> Any:
        """A sheet with a table's header in the row `top`, and some columns' number `formats`."""
        sheet = self.add_sheet(name, on_one_page=table.width <= _MOST_PRINTED)
        sheet.freeze_panes(top + 1, 0)
        sheet.repeat_rows(top)
        heading = {"bottom": 1, "bg_color": "#F3F6FA"} if ruled else {}
        for at, column in enumerate(table):
            is_text = column.dtype == pl.String
            longest: Any = column.cast(pl.String).str.len_chars().max() or 0
            width = max(len(column.name) + 4, min(longest + 4, _WIDEST), _NARROWEST)
            sheet.set_column(at, at, width)
            side = "left" if is_text else "right" if ruled else "center"
            self.write(sheet, top, at, column.name, bold=True, align=side, **heading)
            style = {"num_format": formats[column.name]} if column.name in (formats or {}) else {}  # type: ignore[index]
            for row, value in enumerate(column, top + 1):
                self.write(sheet, row, at, value, **style)
        return sheet

    def write(self, sheet: Any, row: int, column: int, value: Any, **style: Any) -> None:
        if isinstance(value, float) and not math.isfinite(value):  # for which Excel has no number
            value = str(value)
        if isinstance(value, datetime.date):
            sheet.write_datetime(row, column, value, self.format(num_format="yyyy-mm-dd", **style))
        elif not isinstance(value, str):
            sheet.write(row, column, value, self.format(**style) if style else None)
        elif len(value) > _EXCEL_CHARACTERS:
            raise InputError(f'"{value[:20]}..." is too long for Excel. Shorten it.')
        elif value.startswith("<r>") and value.endswith("</r>"):
            # xlsxwriter would take this for its own markup, unless it comes in pieces.
            as_text = self.format(**style | {"num_format": "@"})
            sheet.write_rich_string(row, column, "<", "r", value[2:], as_text)
        else:
            sheet.write_string(row, column, value, self.format(**style | {"num_format": "@"}))
