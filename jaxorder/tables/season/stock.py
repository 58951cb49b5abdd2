"""The stock and the open orders, as a shop exports them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxorder.tables.files.read import read_sheet
from jaxorder.tables.files.sources import Source
from jaxorder.tables.forecasts.joined import Joined
from jaxorder.tables.products.costs import STOCK
from jaxorder.tables.products.doubts import ignored_doubts
from jaxorder.tables.products.fields import Fields


class Stock(NamedTuple):
    on_hand: Float[np.ndarray, " products"]
    on_order: Float[np.ndarray, " products"]
    notes: list[str]
    warnings: list[str]


def read_stock(
    source: Source,
    skus: Sequence[str],
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
) -> Stock:
    """Each product's stock, net of what is owed, and its open orders."""
    sheet = read_sheet(source, decimal=decimal, keep=set(skus))
    table = Fields(
        sheet,
        {k: v for k, v in (columns or {}).items() if k in ("sku", *STOCK) and v in sheet.headers},
    )
    table.find_products(skus)
    table.find(STOCK)
    table.need("on_hand")
    numbers = {
        name: np.nan_to_num(each)
        for name, each in table.numbers(STOCK, optional=STOCK[1:])[0].items()
    }
    held, coming, owed = (numbers.get(name, np.zeros(len(table.skus))) for name in STOCK)
    table.complain("on_order", coming < 0, "is below 0. Give the units that are still to arrive.")
    table.raise_problems()
    file = Joined(table.sheet, list(skus))
    product = file.match(table.skus, "row")
    rows = np.argsort(product)[-len(skus) :]
    warnings = [
        *table.warnings,
        *(each for each in ignored_doubts(table) if any(map(each.count, STOCK))),
    ]
    return Stock((held - owed)[rows], coming[rows], [*table.notes, *file.warnings], warnings)
