"""A product's name, which may take several columns, and which product a label in a file means."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import polars as pl
from jaxtyping import Int

from jaxorder.tables.files.cells import Column
from jaxorder.tables.files.headers import named, normalise, variants
from jaxorder.tables.files.sheet import Sheet

BETWEEN_PARTS = " / "
_BEFORE_SIZE = "[-_/ .]"
_MOST_VARIANTS = 6
_DIGITS = 20  # to which the numbers in a name are padded, so that they sort as text


def chosen_parts(headers: Sequence[str], wanted: str) -> list[str]:
    """The headers that a choice such as Style+Size lists, if the file has them all."""
    found = [named(headers, part) for part in re.split("[+,]", wanted)]
    several = len(found) > 1 and all(len(each) == 1 for each in found)
    return [each[0] for each in found] if several and wanted.strip() not in headers else []


def telling_apart(sheet: Sheet, sku: str) -> list[str]:
    """The columns that name a table's products: the sku, with its variants if it repeats."""
    others = [header for header in variants(sheet.headers) if header != sku]
    if not others or not (codes := sheet.text(sku)).filter(codes != "").is_duplicated().any():
        return [sku]
    return [sku, *(header for header in others if (sheet.text(header) != "").any())]


def best_match(sheet: Sheet, sku: str, skus: Sequence[str]) -> list[str]:
    """The columns of a second file that name most of `skus`."""
    others = [header for header in variants(sheet.headers) if header != sku][:_MOST_VARIANTS]
    if not others or not any(BETWEEN_PARTS in each for each in skus):
        return [sku]

    def matched(parts: list[str]) -> int:
        labels = [label.replace("'", "") for label in full_names(sheet, parts).unique() if label]
        return len({*places(labels, [each.replace("'", "") for each in skus])} - {-1})

    sizes = range(len(others) + 1)
    return max(([sku, *some] for size in sizes for some in combinations(others, size)), key=matched)


def full_names(sheet: Sheet, parts: Sequence[str]) -> pl.Series:
    """Names such as Tee / S. A product with no size keeps its style's name."""
    first, *rest = (sheet.text(header) for header in parts)
    filled = [pl.when(pl.lit(each) != "").then(each) for each in (first, *rest)]
    whole = pl.concat_str(filled, separator=BETWEEN_PARTS, ignore_nulls=True)
    return pl.select(pl.when(pl.lit(first) != "").then(whole)).to_series()


def with_names(sheet: Sheet, parts: Sequence[str]) -> tuple[Sheet, str]:
    """The sheet with one column that holds the whole names, and its header."""
    header = "+".join(parts)
    if header in sheet.headers:
        return sheet, header
    return sheet.with_column(header, Column(full_names(sheet, parts))), header


def without_size(skus: pl.Series, sizes: pl.Series) -> pl.Series:
    """A sku such as TEE-XL less its size, or null if it does not end in that."""
    sku, size = pl.lit(skus), pl.lit(sizes)
    stem = sku.str.head(sku.str.len_chars().cast(int) - size.str.len_chars())
    ends = sku.str.to_lowercase().str.ends_with(size.str.to_lowercase()) & (size != "")
    found = pl.when(ends & stem.str.contains(f".{_BEFORE_SIZE}$"))
    return pl.select(found.then(stem.str.replace(f"{_BEFORE_SIZE}+$", ""))).to_series()


def size_at_end(skus: pl.Series, sizes: Sequence[str]) -> pl.Series:
    """Which of these `sizes` each sku ends in, or else the empty string."""
    choices = "|".join(pl.escape_regex(each) for each in sorted({*sizes} - {""}))
    found = skus.str.extract(f"(?i){_BEFORE_SIZE}({choices})$").fill_null("")
    # A size stands beside other sizes of its style, which a mere number at the end need not.
    stems = pl.DataFrame({"stem": without_size(skus, found), "size": found})
    beside = pl.col("size").n_unique().over("stem") > 1
    return stems.select(pl.when(beside).then("size").otherwise(pl.lit(""))).to_series()


def places(labels: Sequence[str], skus: Sequence[str]) -> Int[np.ndarray, " labels"]:
    """Each label's place in `skus`, or -1. Letter case counts only where it tells two apart.

    So does what stands between the parts of a name: Tee / S may be Tee_S or Tee-S.
    """
    exact = {_spaced(sku): place for place, sku in enumerate(skus)}
    exact |= {sku: place for place, sku in enumerate(skus)}
    labels = [label if label in exact else _spaced(label) for label in labels]
    folded: dict[str, int] = {}
    loose: dict[str, int] = {}
    for sku in {_spaced(sku) for sku in skus} - {_spaced(label) for label in labels}:
        folded[sku.casefold()] = -1 if sku.casefold() in folded else exact[sku]
        if BETWEEN_PARTS in sku:
            loose[normalise(sku)] = -1 if normalise(sku) in loose else exact[sku]
    found = np.array([exact.get(each, folded.get(each.casefold(), -1)) for each in labels], int)
    for at in np.flatnonzero(found < 0) if loose else ():
        found[at] = loose.get(normalise(labels[at]), -1)
    return found


def natural_key(name: str) -> tuple[list[str], str]:
    """A key by which names sort with their numbers in order: 2 comes before 10."""
    parts = re.split(r"(\d+)", name)
    return [part.zfill(_DIGITS) if at % 2 else part for at, part in enumerate(parts)], name


def natural_order(names: pl.Series) -> Int[np.ndarray, " names"]:
    """The places that sort names as `natural_key` does, quickly enough for a million of them."""
    padded = names.str.replace_all(r"(\d+)", "0" * _DIGITS + "${1}")
    key = padded.str.replace_all(rf"0*(\d{{{_DIGITS}}})", "${1}")
    frame = pl.DataFrame({"key": key, "name": names})
    order = frame.select(pl.arg_sort_by("key", "name", maintain_order=True)).to_series()
    return order.to_numpy().astype(int)


def _spaced(text: str) -> str:
    return " ".join(text.split())
