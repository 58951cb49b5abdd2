"""Which rows are sales, which are returns, and which are neither, by what their columns say."""

import re
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxorder.tables.files.cells import numbered
from jaxorder.tables.files.headers import named, normalise, quoted
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.sales.columns import take, unclaimed, usual


class Kind(IntEnum):
    """What a row is. Where two columns disagree, the higher one counts."""

    SALE = 0
    RETURN = 1  # a row of its own, which takes units back
    REFUNDED = 2  # the row of a sale that came back
    OTHER = 3  # such as a transfer
    CANCELLED = 4


class Statuses(NamedTuple):
    """Each row's `Kind`, and for a note what was read as each."""

    kind: Int[np.ndarray, " rows"]
    said: dict[Kind, list[str]]


YES = {"1", "true", "yes", "y", "x", "t", "ja", "oui", "si", "sí", "wahr"}
NO = {"0", "false", "no", "n", "f", "nein", "non", "falsch"}

_BLANK = {"", "na", "n a", "nan", "nat", "null", "none"}
_WORDS = {
    Kind.CANCELLED: r"cancel\w*|void\w*|fail\w*|declin\w*|reject\w*|delet\w*|draft|quote|quotation|"
    r"expired|abandon\w*|trash\w*|fraud\w*|test|restocked|reversed|storn\w*|annul\w*|anulad[oa]|"
    r"geannuleerd",
    Kind.OTHER: r"transfer\w*|adjust\w*|adjmt|write ?off|samples?|damaged?|shrink\w*|scrap\w*|"
    r"stock ?take|stock count|goods (?:in|receipt)|purchase (?:receipt|order|return)|fees?|payout|"
    r"opening|umlagerung",
    Kind.REFUNDED: r"refunded|returned|credited|erstattet|retourniert|rembours\w+",
    Kind.RETURN: r"refunds?|returns?|credit|cr memo|chargeback|rma|retoure?|gutschrift|avoir|"
    r"devoluci\w+",
    Kind.SALE: r"sales?|sold|order\w*|invoice\w*|paid|unpaid|\w*shipped|shipping|shipment|"
    r"deliver\w*|dispatched|complete\w*|\w*fulfilled|closed|open|pending|process\w*|confirmed|"
    r"authori[sz]ed|approved|accepted|posted|submitted|success\w*|done|ok|new|hold|partial|"
    r"awaiting|in transit|picked|packed|ready|settled|captured|overdue|to bill|valid|active|"
    r"inactive|discontinued|archived|verkauf|bezahlt|versendet|vente|venta",
}
# Only part of the row, or a return that may not have happened.
_UNSURE = re.compile(r"partial|partly|request|pending|denied|reject|awaiting")
_RECEIPT = re.compile(r"\b(?:purchases?|receipts?|received)\b")
_STATUS = re.compile(r"(?!product|stock|inventory|listing|customer|tax).*status|(?:order )?state")
_TYPE = re.compile(
    r"(?:(?:transaction|trans|txn|document|doc|line|order|entry|movement|voucher|sales?|record|"
    r"event|invoice|row) ?)?(?:type|kind)|transaction|movement|action|belegart|typ"
)
# Columns that mark a row with a yes, a date or a reason.
_MARKS = {
    Kind.CANCELLED: r"(?:is |order )?(?:cancell?ed|cancel|cancell?ation|void|voided|deleted)"
    r"(?: ?(?:at|on|date|reason|flag))?|is test|test order|storniert|date cancell?ed",
    Kind.REFUNDED: r"(?:is )?(?:returned|refunded)(?: flag)?",
    Kind.RETURN: r"is (?:return|refund)|(?:return|refund)(?: flag)?",
}


def read_statuses(file: Joined, rows: Index, warn: bool = True) -> Statuses:
    """Read every column of status, type or cancellation. A value not known counts as a sale.

    Args:
        warn: Whether to warn of values that are not known.
    """
    kind = np.zeros(len(file.sheet.rows), int)
    said: dict[Kind, list[str]] = {each: [] for each in Kind}
    blank_columns = []
    for header, names, index, kinds in _columns(file):
        file.taken[header] = "status"
        present = np.bincount(index[rows], minlength=len(names)) > 0
        unknown = [name for at, name in enumerate(names) if present[at] and kinds[at] is None]
        if unknown and warn:
            file.warn(
                f"rows were counted as sold in full where {quoted([header])} is "
                f"{quoted(unknown, most=5)}. If they were not, remove them or correct their units."
            )
        own = np.array([each or Kind.SALE for each in kinds], int)
        for each in set(own[present].tolist()):
            values = [name for at, name in enumerate(names) if present[at] and own[at] == each]
            shown = quoted(values, most=3) if not re.search(r"\d{4}", values[0]) else "filled in"
            said[Kind(each)].append(f"{quoted([header])} is {shown}")
        kind = np.maximum(kind, own[index])
        if "" in names:
            blank_columns.append((header, index == names.index("")))
    return Statuses(_by_order(file, kind, blank_columns)[rows], said)


def order_column(file: Joined) -> str | None:
    """The column that says which rows make one order. Shopify calls it Name."""
    headers = file.sheet.headers
    shopify = any(re.match("lineitem|financial_status", normalise(each)) for each in headers)
    found = (named(headers, "name") if shopify else []) or usual(headers, "order_id")
    return found[0] if found else None


def _columns(file: Joined) -> Iterator[tuple[str, list[str], Index, list[Kind | None]]]:
    """Each column that says what its rows are, with its values and the kind of each."""
    chosen = take(file, "status", [])
    for header in [*filter(None, [chosen]), *unclaimed(file)]:
        words = _words(header)
        marked = next((kind for kind, name in _MARKS.items() if re.fullmatch(name, words)), None)
        is_status = header == chosen or _STATUS.fullmatch(words)
        if not (marked or is_status or _TYPE.fullmatch(words)):
            continue
        names, index = numbered(file.sheet.text(header))
        values = [_words(name) for name in names]
        kinds: list[Kind | None]
        if marked is not None:
            # Numbers under "Returned" count units, and say nothing of the whole row.
            flags = {"0", "1"} if marked == Kind.CANCELLED or words.startswith("is ") else {"0"}
            if any(re.fullmatch(r"\d{1,4}( \d+)?", each) and each not in flags for each in values):
                continue
            kinds = [Kind.SALE if each in NO | _BLANK else marked for each in values]
        elif words == "docstatus":  # ERPNext's: a draft, submitted, or cancelled
            kinds = [Kind.CANCELLED if each in ("0", "2") else _kind(each) for each in values]
            kinds = [
                Kind.SALE if each == "1" else kind for each, kind in zip(values, kinds, strict=True)
            ]
        else:
            kinds = [_kind(each) for each in values]
            # "State" is as often part of an address, and "Type" a kind of product.
            known = np.array(
                [kind is not None and bool(each) for each, kind in zip(values, kinds, strict=True)]
            )
            if not (header == chosen or "status" in words) and known[index].mean() < 0.25:
                continue
            # Beside sales, purchases and receipts are goods that came in.
            if any(re.search(r"\b(?:sales?|sold)\b", each) for each in values):
                kinds = [
                    Kind.OTHER if kind is None and _RECEIPT.search(each) else kind
                    for each, kind in zip(values, kinds, strict=True)
                ]
        yield header, names, index, kinds


def _words(text: str) -> str:
    return normalise(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)).replace("_", " ")


def _kind(value: str) -> Kind | None:
    """What a status says, or None if it is not known or leaves the units in doubt."""
    if value in _BLANK:
        return Kind.SALE
    found = [kind for kind, words in _WORDS.items() if re.search(rf"\b(?:{words})\b", value)]
    if not found:
        return None
    if re.match(r"(?:not|no|non|never)\b", value):
        return Kind.SALE
    came_back = Kind.REFUNDED in found or Kind.RETURN in found
    if (came_back and _UNSURE.search(value)) or (found[0] != Kind.SALE and "partial" in value):
        return None
    return found[0]


def _by_order(
    file: Joined,
    kind: Int[np.ndarray, " rows"],
    blank_columns: list[tuple[str, Bool[np.ndarray, " rows"]]],
) -> Int[np.ndarray, " rows"]:
    """Give an order's further rows the status that only its first row states."""
    if not blank_columns or not kind.any() or (header := order_column(file)) is None:
        return kind
    names, order = numbered(file.sheet.text(header))
    shopify = normalise(header) == "name"
    further = np.zeros(len(kind), bool)
    for _, blank in blank_columns:
        stated = np.bincount(order, ~blank, len(names))
        # A column that is blank for whole orders marks single rows, except in Shopify's export.
        if stated.max() == 1 and (shopify or np.mean(stated == 1) > 0.9):
            further |= blank & (stated[order] == 1)
    if "" in names:
        further &= order != names.index("")
    of_order = np.zeros(len(names), int)
    np.maximum.at(of_order, order[~further], kind[~further])
    file.taken.setdefault(header, "order")
    return np.where(further, np.maximum(kind, of_order[order]), kind)
