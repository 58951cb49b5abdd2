"""Which way a table runs, and which of its rows are no products."""

from collections.abc import Collection, Iterable

import numpy as np

from jaxorder.errors import MOST_PROBLEMS
from jaxorder.tables.files.headers import candidates, named, quoted
from jaxorder.tables.files.numerals import read_numerals
from jaxorder.tables.files.sheet import Sheet
from jaxorder.tables.files.summaries import summarises, summary_labels

_MOST_FIELDS = 100


def upright(sheet: Sheet, fields: Iterable[str], chosen: Collection[str] = ()) -> Sheet:
    """The sheet with a row for each product, if it is a column that names `fields`."""
    if len(sheet.rows) > _MOST_FIELDS or len(sheet.headers) < 2:
        return sheet

    def count(labels: list[str]) -> int:
        usual = sum(bool(candidates(labels, field)) for field in fields)
        return usual + sum(bool(named(labels, header)) for header in chosen)

    down = [count(each.text().fill_null("").to_list()) for each in sheet.columns[:_MOST_FIELDS]]
    labels = int(np.argmax(down))
    across = count([header for at, header in enumerate(sheet.headers) if at != labels])
    return sheet.turn(labels) if down[labels] > across else sheet


def only_products(sheet: Sheet, sku: str, keep: Collection[str] = ()) -> tuple[Sheet, list[str]]:
    """The sheet without summaries and a shop's other rows, and warnings about those in doubt."""
    summaries, warnings = _summaries(sheet, sku, keep)
    skipped = np.zeros(len(sheet.rows), bool)
    for rows, what in ((summaries, "summaries"), *_shop_rows(sheet, sku)):
        if rows.any():
            listed = ", ".join(map(str, sheet.rows[rows][:MOST_PROBLEMS]))
            more = " and more" if rows.sum() > MOST_PROBLEMS else ""
            line = "column" if sheet.turned else "row"
            sheet.notes.append(f"{sheet.name}: skipped the {what} in {line} {listed}{more}.")
            skipped |= rows
    return sheet.keep(np.flatnonzero(~skipped)) if 0 < skipped.mean() < 1 else sheet, warnings


def _summaries(sheet: Sheet, sku: str, keep: Collection[str]) -> tuple[np.ndarray, list[str]]:
    """A name alone never drops a product: a style may well be called Max."""
    labels = sheet.text(sku)
    labels = labels.zip_with(labels != "", sheet.columns[0].text())
    suspect = summary_labels(labels)
    suspect[[row for row in np.flatnonzero(suspect).tolist() if labels[row] in keep]] = False
    found, warnings = np.zeros(len(labels), bool), []
    if suspect.any():
        others = [
            each for header, each in zip(sheet.headers, sheet.columns, strict=True) if header != sku
        ]
        readings = read_numerals(others[:_MOST_FIELDS], len(labels))
        for row in np.flatnonzero(suspect).tolist():
            both = readings.point, readings.comma
            found[row] = any(summarises(labels[row], each[row], each[~suspect]) for each in both)
            if not found[row] and len(labels[row]) > 1:  # N is a count only if it is one
                warnings.append(
                    f"{sheet.name}, {sheet.line(row)}: {quoted([labels[row]])} was read as a "
                    "product, since its numbers do not summarise the others. If it is a summary, "
                    "remove it."
                )
    return found, warnings


def _shop_rows(sheet: Sheet, sku: str) -> Iterable[tuple[np.ndarray, str]]:
    def column(*names: str) -> str | None:
        return next((found[0] for name in names if (found := named(sheet.headers, name))), None)

    # Shopify gives each further picture a row, with the product's handle and no variant.
    if column("handle", "url handle") and (price := column("variant price", "price")):
        yield ((sheet.text(sku) == "") & (sheet.text(price) == "")).to_numpy(), "pictures"
    # WooCommerce lists a style above its variations, and only those are sold.
    if (kind := column("type")) and column("regular price"):
        yield sheet.text(kind).str.contains("^(variable|grouped)").to_numpy(), "parent products"
