"""One number for each product from a second file: a plan, or the demand now known."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from jaxorder.errors import MOST_PROBLEMS, InputError
from jaxorder.tables.files.cells import trimmed
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.files.read import read_sheet
from jaxorder.tables.files.sources import Source
from jaxorder.tables.products.doubts import header_doubts, title_doubts
from jaxorder.tables.products.fields import Fields
from jaxorder.tables.products.names import places
from jaxorder.tables.products.rows import upright
from jaxorder.tables.write import WRITTEN, unprotect

_PREMIUM = "shortage_premium"


def read_column(
    source: Source,
    skus: Sequence[str],
    field: str,
    *,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    notes: list[str] | None = None,
    warnings: list[str] | None = None,
) -> np.ndarray:
    """The "order" or "demand" of each of `skus`, from a table with one row for each.

    `columns` names the header of "sku" or of `field`. How the table was read is added to `notes`,
    and what deserves a second look to `warnings`.

    Example:
        >>> import jaxorder as jo
        >>> skus = ["00412", "00413", "00520", "00731", "00804", "00805"]
        >>> jo.tables.read_column("examples/season/my-plan.csv", skus, "order").tolist()
        [1300.0, 1000.0, 550.0, 800.0, 1900.0, 1500.0]
    """
    return read_rows(source, skus, field, columns, sheet, decimal, notes, warnings)[0]


def read_rows(
    source: Source,
    skus: Sequence[str],
    field: str,
    columns: Mapping[str, str] | None,
    sheet: str | None,
    decimal: str | None,
    notes: list[str] | None,
    warnings: list[str] | None,
    whole: bool = True,
) -> tuple[np.ndarray, float | None]:
    """The same, and the `shortage_premium` that a plan with a fill rate has in every row.

    Unless the table must be `whole`, a product that it lacks has 0, with a warning.
    """
    if field not in ("order", "demand"):
        raise InputError(f'field is {field!r}. Give "order" or "demand".')
    wanted = trimmed(pl.Series(list(map(str, skus)), dtype=pl.String)).fill_null("")
    codes = wanted.str.normalize("NFC").to_list()
    chosen = {name: header for name, header in (columns or {}).items() if name in ("sku", field)}
    cells = read_sheet(source, sheet=sheet, decimal=decimal, keep=set(codes))
    table = Fields(upright(cells, [field]), chosen)
    table.find_products(codes)
    table.find([field])
    values = np.zeros(len(table.skus))
    if table.need(field):
        values = table.numbers([field])[0][field]
        table.complain(field, values < 0, "is below 0. Correct it.")
    product = _join(table, codes, whole) if "sku" in table.headers else np.array([], int)
    table.raise_problems()
    premium = None
    if field == "order" and _PREMIUM in table.sheet.headers:
        table.headers[_PREMIUM] = _PREMIUM
        premium = float(table.sheet.numbers([_PREMIUM], table.skus, blank=0).max())
    if notes is not None:
        written = {*WRITTEN} <= {*table.sheet.headers}
        table.features = table.sheet.headers if written else []  # which need not be listed
        notes += table.notes
    if warnings is not None:
        warnings += [*table.warnings, *header_doubts(table), *title_doubts(cells, only_units=True)]
    return np.bincount(product, values, len(codes)), premium


def _join(table: Fields, skus: list[str], whole: bool) -> np.ndarray:
    """Each row's place in `skus`."""
    # A plan written as CSV has an apostrophe before any sku that looks like a formula.
    typed = pl.Series(table.skus)
    spellings = table.skus, unprotect(typed).to_list(), unprotect(typed, inside=True).to_list()
    product = max((places(each, skus) for each in spellings), key=lambda at: (at >= 0).sum())
    stranger = (product < 0) & (np.array(table.skus, object) != "")
    table.complain("sku", stranger, "is not in the product table. Correct it, or delete the row.")
    counts = np.bincount(product[product >= 0], minlength=len(skus))
    missing = [skus[place] for place in np.flatnonzero(counts == 0)]
    if missing and not whole:
        text = f"{table.sheet.name} has no row for {quoted(missing, most=5)}, taken as not bought."
        table.warnings.append(text)
    elif missing:
        table.problems.insert(
            0,
            f"{table.sheet.name} has no row for {quoted(missing, MOST_PROBLEMS)}. "
            "Give every product a row, with 0 where there is none.",
        )
    if not table.problems:
        twice = "names the same product as another row. Keep one."
        table.complain("sku", counts[product] > 1, twice)
    return product
