"""The columns of a product table that plan nothing, and that written orders keep as text."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxorder.tables.files.headers import candidates
from jaxorder.tables.products.fields import Fields

ROLES = ("supplier", "factory", "group")
_KEPT_FIELDS = (*ROLES, "style", "size", "launch")
_MOST_COLUMNS = 100


class Details(NamedTuple):
    """Text by header, with an entry for each product, and the header of each of the `ROLES`."""

    columns: dict[str, pl.Series]
    roles: dict[str, str]

    def of(self, *roles: str) -> list[str] | None:
        """The column of the first of these roles that has one."""
        headers = [self.roles[role] for role in roles if role in self.roles]
        return self.columns[headers[0]].to_list() if headers else None

    def take(self, rows: np.ndarray) -> "Details":
        columns = {header: each.gather(rows) for header, each in self.columns.items()}
        return Details(columns, self.roles)


def read_details(table: Fields, others: Sequence[str]) -> Details:
    """Every column that is text to planning, but for name parts and some `others`."""
    sheet = table.sheet
    roles = {role: found[0] for role in ROLES if (found := candidates(table.ignored, role))}
    if "supplier" in table.chosen:
        table.find(["supplier"])
    elif "supplier" in roles:  # two such columns are no fault, in a table that needs neither
        table.headers["supplier"] = roles["supplier"]
    roles |= {role: table.headers[role] for role in ROLES if role in table.headers}
    fields = {header: name for name, header in table.headers.items()}
    columns: dict[str, pl.Series] = {}
    for header, column in zip(sheet.headers, sheet.columns, strict=True):
        kept = fields.get(header, "size") in _KEPT_FIELDS and header not in (*table.parts, *others)
        if header in roles.values() or (kept and header and len(columns) < _MOST_COLUMNS):
            while header in columns:
                header += " (again)"
            columns[header] = column.text().fill_null("").str.normalize("NFC")
    return Details(columns, roles)
