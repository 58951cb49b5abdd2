"""The sizes in a history, for a product table that is planned by style."""

from collections.abc import Callable

import numpy as np
import polars as pl

from jaxorder.history.sizes import SizeSales, size_key
from jaxorder.tables.assortment import Assortment
from jaxorder.tables.files.cells import Column, numbered, ranked
from jaxorder.tables.files.headers import candidates, named, quoted, variant_kind, variants
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.products.names import size_at_end, without_size
from jaxorder.tables.sales.record import Lines

_OF_SKU = "Style of the sku"  # the header of a column that is made here


def style_columns(file: Joined, found: list[str], table: Assortment) -> list[str]:
    """The columns that name a past style, given those `found` to name a product.

    A column of sizes gets the role "size". It is made from the skus if they end in their sizes.
    """
    assert table.sizes is not None
    sku, free = found[0], [each for each in file.free if each != found[0]]
    size = named(file.sheet.headers, file.columns["size"]) if "size" in file.columns else []
    size = size or [each for each in variants(free) if variant_kind(each) == "size"]
    style = named(free, file.columns["style"]) if "style" in file.columns else []
    style = style or candidates(free, "style")
    skus, sheet = file.sheet.text(sku), file.sheet
    labels = sheet.text(size[0]) if size else size_at_end(skus, table.sizes.labels)
    if not size and (labels != "").mean() <= 0.5:  # type: ignore[operator]
        if style:  # whose skus may be sizes or colours, and add up either way
            file.taken[sku] = "size code"
        elif not candidates([sku], "style"):
            file.note(f"took each {quoted([sku])} for a whole style, as no column gives a size.")
        return style[:1] or found
    if not size:
        file.note(f"took the end of each {quoted([sku])} for its size.")
        sheet = sheet.with_column("Size", Column(labels))
    file.taken[(size or ["Size"])[0]] = "size"
    stems = without_size(skus, labels)
    if not style and stems.is_not_null().mean() > 0.5:  # type: ignore[operator]
        sheet = sheet.with_column(_OF_SKU, Column(stems.zip_with(stems.is_not_null(), skus)))
        style = [_OF_SKU]
    file.sheet = sheet
    if style:
        file.taken[sku] = "size code"
    return style[:1] or [each for each in found if each not in size]


def size_sales(
    file: Joined,
    lines: Lines,
    period: Index,
    known: np.ndarray,
    bought: Callable[[Lines], np.ndarray | None],
) -> SizeSales | None:
    """The sales of each size of each product, if a column gives sizes.

    Args:
        period: Each line's, counted from its product's launch.
        known: [periods, products]: where a product's sales are known.
        bought: Gives the units that were bought of each `product` of some lines, if the file says.
    """
    if (header := next((x for x, role in file.taken.items() if role == "size"), None)) is None:
        return None
    typed, index = numbered(file.sheet.text(header))
    labels, label = numbered(pl.Series([size_key(each) for each in typed]))
    keys, size = ranked(lines.product * len(labels) + label[index[lines.row]])
    style, inside = keys // len(labels), (period >= 0) & (period < len(known))
    blank = np.isnan(lines.units)
    sales, given, blanks, marks = (
        np.bincount(
            (period * len(keys) + size)[inside], each[inside], len(known) * len(keys)
        ).reshape(-1, len(keys))
        for each in (np.nan_to_num(lines.units), ~blank, blank, lines.sold_out)
    )
    sold_out = marks > 0
    if not sold_out.any() and (units := bought(lines._replace(product=size))) is not None:
        sold_out = sold_all(sales, units)
    sales = np.where(known[:, style] & ((given > 0) | (blanks == 0)), sales, np.nan)
    return SizeSales(style, [labels[at] for at in (keys % len(labels)).tolist()], sales, sold_out)


def sold_all(sales: np.ndarray, bought: np.ndarray) -> np.ndarray:
    """The periods by whose end a product had sold all that was bought, if it sold no more later."""
    return (np.nancumsum(sales, axis=0) >= bought) & (np.nansum(sales, axis=0) == bought)
