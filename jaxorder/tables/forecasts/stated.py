"""A forecast that states each product's law, as a product table can."""

import numpy as np

from jaxorder.demand.base import Law
from jaxorder.tables.files.headers import candidates, named
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.products.fields import Fields
from jaxorder.tables.products.laws import build_law, find_laws


def has_column(file: Joined, field: str) -> bool:
    return bool(candidates(file.free, field)) or is_chosen(file, field)


def is_chosen(file: Joined, field: str) -> bool:
    """Whether `columns` names a column of this file. It may be meant for the product table."""
    return field in file.columns and bool(named(file.free, file.columns[field]))


def stated_law(file: Joined, sku: str, rows: Index) -> Law:
    rows, product = file.products(sku, rows)
    remedy = "Give each product one row, for the whole season."
    file.refuse_repeats(product, rows, product, remedy)
    chosen = {field: header for field, header in file.columns.items() if is_chosen(file, field)}
    table = Fields(file.sheet.keep(rows[np.argsort(product)]), {**chosen, "sku": sku})
    kinds, users = find_laws(table)
    fields = [field for field in users if field in table.headers]
    numbers = {}
    if fields:
        unused = ~np.column_stack([users[field] for field in fields])
        headers = [table.headers[field] for field in fields]
        parsed = table.sheet.parse(headers, table.skus, unused=unused)
        table.problems += parsed.problems
        numbers = dict(zip(fields, parsed.values.T, strict=True))
    law = build_law(table, kinds, numbers, file.largest_alpha)
    table.raise_problems()
    assert law is not None
    file.taken.update((header, field) for field, header in table.headers.items())
    file.notes += [note for note in table.sheet.notes if note not in file.sheet.notes]
    file.warnings += table.warnings
    return law
