"""Which product each row is of. Sizes and stores follow the product table's key."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxorder.tables.files.cells import numbered
from jaxorder.tables.files.headers import is_place, quoted, variant_kind, variants
from jaxorder.tables.files.summaries import is_total
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.products.names import (
    BETWEEN_PARTS,
    best_match,
    full_names,
    places,
    with_names,
)

_ALL = r"(?i)^(?:all|all \w+s|\(all\)|(?:(?:grand|sub)[ -]?)?total|\w+ total):?$"


class Key(NamedTuple):
    """The column of products' names, and the sizes or stores that are added up within a product."""

    header: str
    added: list[str]


def key_of_table(file: Joined, found: list[str], chosen: bool) -> Key:
    """The columns that name most of `file.skus`, from those `found` to hold skus."""
    if chosen:
        return _take(file, found)
    choices = [best_match(file.sheet, header, file.skus) for header in found]

    def matched(parts: list[str]) -> int:
        names = full_names(file.sheet, parts).drop_nulls().unique().to_list()
        return len({*places(names, file.skus)} - {-1})

    return _take(file, max(choices, key=matched) if len(choices) > 1 else choices[0])


def key_of_history(
    file: Joined, found: list[str], chosen: bool, table: Sequence[str] | None, stores: bool
) -> Key:
    """The columns that name past products, which need not be in the product table.

    Args:
        table: The headers of the columns that name a product there, if there is a table.
        stores: Whether, without a table, each store's sales are a product of their own.
    """
    if chosen:
        return _take(file, found)
    sku = found[0]
    others = [each for each in variants(file.free) if each != sku and _is_filled(file, each)]
    if table is None:
        others = [each for each in others if stores or not is_place(each)]
        return _take(file, [sku, *others] if _telling_apart(file, sku, others) else [sku])
    wanted = [variant_kind(header) for header in table[1:]]
    parts = [header for header in others if variant_kind(header) in wanted]
    lacking = [each for each in table[1:] if variant_kind(each) not in map(variant_kind, parts)]
    if lacking and not file.sheet.text(sku).str.contains(BETWEEN_PARTS, literal=True).any():
        file.warn(
            f"the product table has a row for each {quoted(lacking)}, but this file has no such "
            f"column. If {quoted([sku])} adds those up, the plan buys far too much. Add the "
            'column, or name it as in --column history_sku="Style+Size".'
        )
    return _take(file, [sku, *parts])


def product_rows(file: Joined, key: Key, known: bool) -> tuple[list[str], Index, dict[str, Index]]:
    """The products' names, each row's place among them or -1, and the rows left out by reason.

    Args:
        known: Whether the products are `file.skus`, or whichever the file names.
    """
    names, index = numbered(file.sheet.text(key.header))
    own = places(names, file.skus) if known else np.arange(len(names))
    totals = np.array([is_total(name) for name in names])
    totals &= places(names, file.skus) < 0
    is_sum = totals[index]
    for header in (*key.header.split("+")[1:], *key.added):
        if header in file.sheet.headers:
            marked = file.sheet.text(header).str.contains(_ALL).to_numpy()
            # "All" is a size too, so it is a total only beside other rows of its product.
            style = numbered(file.sheet.text(_style(file, key)))[1]
            is_sum |= (
                marked
                & (np.bincount(style, ~marked) > 0)[style]
                & (header in key.added or not known)
            )
    blank = np.array([not name for name in names])[index] & ~is_sum
    strangers = (own[index] < 0) & ~blank & ~is_sum
    others = quoted([names[at] for at in np.unique(index[strangers]).tolist()], most=5)
    reasons = {
        "totals": is_sum,
        "no sku": blank,
        f"{others} not in the product table": strangers,
    }
    product = np.where(is_sum | blank, -1, own[index])
    left_out = {why: np.flatnonzero(marked) for why, marked in reasons.items()}
    return (file.skus if known else names), product, left_out


def _take(file: Joined, parts: list[str]) -> Key:
    file.sheet, header = with_names(file.sheet, parts)
    file.taken |= dict.fromkeys(parts, "") | {header: "sku"}
    added = [each for each in variants(file.free) if _telling_apart(file, header, [each])]
    if added:
        file.taken |= dict.fromkeys(added, "")
        file.note(f"added up each {quoted([header])} over its {' and '.join(map(_one, added))}.")
    return Key(header, added)


def _style(file: Joined, key: Key) -> str:
    first = key.header.split("+")[0]
    return first if first in file.sheet.headers else key.header


def _one(header: str) -> str:
    return quoted([header])


def _is_filled(file: Joined, header: str) -> bool:
    return bool((file.sheet.text(header) != "").any())


def _telling_apart(file: Joined, sku: str, others: list[str]) -> bool:
    """Whether a sku's rows of one season differ in these columns."""
    if not others:
        return False
    season = [header for header, role in file.taken.items() if role == "season"]
    frame = pl.DataFrame([file.sheet.text(each) for each in (sku, *season, *others)])
    return frame.n_unique() > frame.n_unique([sku, *season])
