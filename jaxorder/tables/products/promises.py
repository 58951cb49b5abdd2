"""The columns of promises: a service level, and an order that is already decided."""

import dataclasses

import numpy as np

from jaxorder.tables.files.cells import trimmed
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.files.sheet import Sheet
from jaxorder.tables.products.fields import Fields

PROMISES = ("service_level", "fixed_order")


def read_promises(table: Fields) -> dict[str, np.ndarray]:
    """Those that bind some product. A blank promises nothing."""
    table.find(PROMISES)
    for name in set(PROMISES) & table.headers.keys() - table.chosen.keys():
        # Such as Gold and Silver, or Yes and No.
        if not table.sheet.text(table.headers[name]).str.contains(r"^[-+\s\d.,'%]*\d[\s%]*$").any():
            del table.headers[name]
    found = {}
    if "service_level" in table.headers and (chance := _chances(table, "service_level")).any():
        found["service_level"] = chance
    fixed = table.numbers(["fixed_order"], optional=["fixed_order"])[0].get("fixed_order")
    if fixed is not None and not np.isnan(fixed).all():
        table.complain("fixed_order", fixed < 0, "is below 0. Correct it.")
        table.complain("fixed_order", fixed % 1 > 0, "is not a whole number. Correct it.")
        if not np.isnan(fixed).any() and not fixed.all():
            table.warnings.append(
                f"{table.sheet.name}: {quoted([table.headers['fixed_order']])} fixes every order, "
                f"and at 0 for {table.listed(fixed == 0)}. Leave a cell blank to have it planned."
            )
        found["fixed_order"] = fixed
    return found


def without_percent_signs(sheet: Sheet, header: str) -> Sheet:
    """The sheet in which a cell such as 95% of one column is 95."""
    text, at, columns = sheet.text(header), sheet.headers.index(header), list(sheet.columns)
    if text.str.ends_with("%").any():
        columns[at] = columns[at]._replace(cells=trimmed(text.str.strip_suffix("%")))
    return dataclasses.replace(sheet, columns=columns)


def _chances(table: Fields, field: str) -> np.ndarray:
    """From 0.95 or 95%, or from 95 in a column that holds no shares."""
    sheet, header = table.sheet, table.headers[field]
    marked = sheet.text(header).str.ends_with("%").to_numpy()
    parsed = without_percent_signs(sheet, header).parse([header], table.skus, may_be_blank=True)
    table.problems += parsed.problems
    values = np.nan_to_num(parsed.values[:, 0])
    bare = values[~marked & (values != 0)]
    if len(bare) and (bare >= 10).all():  # below that it could be a safety factor or a grade
        sheet.notes.append(f"{sheet.name}: took {quoted([header])} for percentages.")
        marked = np.ones_like(marked)
    values = np.where(marked, values / 100, values)
    table.complain(field, (values < 0) | (values > 1), "is no chance. Write 95%, or 0.95.")
    return values
