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
    r"inactive|discontinued|archived|cash|verkauf|bezahlt|versendet|vente|venta|livr[ée]e?|"
    r"exp[ée]di[ée]e?|enviad[oa]|entregad[oa]|pagad[oa]|spedit[oa]|consegnat[oa]|verzonden",
}
# Only part of the row, or a return that may not have happened.
_UNSURE = re.compile(r"partial|partly|request|pending|denied|reject|awaiting")
_RECEIPT = re.compile(r"\b(?:purchases?|receipts?|received)\b")
# Whose status or type a column gives, if it says something of the sale. An email's does not.
_OF_THE_SALE = (
    r"(?:transaction|trans|txn|document|doc|line|lineitem|item|order|entry|movement|voucher|sales?|"
    r"record|event|invoice|billing|row|financial|payment|fulfil+ment|ship\w*|delivery|return|"
    r"refund|po|purchase|overall|current) ?"
)
_STATUS = re.compile(rf"(?:{_OF_THE_SALE})*(?:status|state)|estado|statut|stato|\w*status")
_TYPE = re.compile(
    rf"(?!item|payment|ship|deliv|fulfil)(?:{_OF_THE_SALE})*(?:type|kind)|transaction|movement|"
    r"action|belegart|typ"
)
# Headers that are as often part of an address, or a kind of product.
_VAGUE = ("state", "estado", "stato", "type", "kind", "typ", "action")
# What may stand beside a known word in such a column. "Heat transfer" is no transfer.
_FILLERS = (
    r"stock|inventory|customer|item|memo|note|positive|negative|in|out|on|to|of|not|partially|line"
)
# The rows of a planning report each give one measure, of which only actual units are sales.
_ACTUAL = re.compile(r"(?:(?:actuals?|act|net|ty|this year|ist|sales|sold|units?|qty|quantity) ?)+")
_OTHER_MEASURE = re.compile(
    r".*\b(?:plan\w*|forecast|fcst|budget|target|ly|last year|py|prior year|stock|inventory|intake|"
    r"receipts|on hand|on order|cover|value|revenue|margin|price)\b.*"
)
_FEW_VALUES, _SAMPLE = 20, 1000  # a column of kinds has at most so many in its first rows
# Columns that mark a row with a yes, a date or a reason.
_MARKS = {
    Kind.CANCELLED: r"(?:is |order )?(?:cancell?ed|cancel|cancell?ation|void|voided|deleted)"
    r"(?: ?(?:at|on|date|reason|flag))?|is test|test order|storniert|date cancell?ed|"
    r"reason for (?:rejection|cancell?ation)|rejection reason|absagegrund",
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
    if warn:
        _warn_of_other_columns(file)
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
        if measures := _measures(file, header):
            yield header, *measures
            continue
        words = _words(header)
        marked = next((kind for kind, name in _MARKS.items() if re.fullmatch(name, words)), None)
        is_type = _TYPE.fullmatch(words)
        usual_header = _STATUS.fullmatch(words) or is_type
        if not (marked or (header == chosen if chosen else usual_header)):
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
            vague = words in _VAGUE and header != chosen
            kinds = [None if vague and _has_other_words(each) else _kind(each) for each in values]
            known = np.array(
                [kind is not None and bool(each) for each, kind in zip(values, kinds, strict=True)]
            )
            # One type for all rows tells none apart, whatever it is.
            if (vague or (is_type and len(values) == 1)) and known[index].mean() < 0.25:
                continue
            if "cash" in values and "credit" in values:  # two ways to pay
                kinds[values.index("credit")] = Kind.SALE
            if is_type:
                _warn_of_orders_and_invoices(file, header, names)
            # Beside sales, purchases and receipts are goods that came in.
            if any(re.search(r"\b(?:sales?|sold)\b", each) for each in values):
                kinds = [
                    Kind.OTHER if kind is None and _RECEIPT.search(each) else kind
                    for each, kind in zip(values, kinds, strict=True)
                ]
        yield header, names, index, kinds


def few_values(file: Joined, header: str) -> list[str]:
    """The distinct values of a column that has only a few, or else none."""
    cells = file.sheet.columns[file.sheet.headers.index(header)].cells
    if cells.dtype.is_numeric() or cells.head(_SAMPLE).n_unique() > _FEW_VALUES:
        return []
    if file.sheet.headers.count(header) > 1:
        return []
    names = file.sheet.text(header).unique(maintain_order=True).to_list()
    return names if len(names) <= _FEW_VALUES else []


def _measures(file: Joined, header: str) -> tuple[list[str], Index, list[Kind | None]] | None:
    """A column that sets actual sales apart from plans, last year's sales, stock or money."""
    values = [_words(name) for name in few_values(file, header)]
    actual = [bool(_ACTUAL.fullmatch(each)) for each in values]
    others = [each for each, is_actual in zip(values, actual, strict=True) if not is_actual]
    if not (any(actual) and others and all(map(_OTHER_MEASURE.fullmatch, others))):
        return None
    names, index = numbered(file.sheet.text(header))
    return names, index, [Kind.SALE if _ACTUAL.fullmatch(_words(n)) else Kind.OTHER for n in names]


def _warn_of_other_columns(file: Joined) -> None:
    """Warn of a column that was not read as a status, though some cells say "cancelled"."""
    for header in unclaimed(file):
        undone = r"cancel+(?:ed|ad[oa]|at[oa])|void(?:ed)?|refund(?:ed)?|return(?:ed)?|storniert"
        names = few_values(file, header)
        if odd := [each for each in names if re.fullmatch(rf"{undone}|an+ul+\w+", _words(each))]:
            file.warn(
                f"rows were counted as sold where {quoted([header])} is {quoted(odd, most=3)}. "
                f'If they were not, give --column status="{header}".'
            )


def _warn_of_orders_and_invoices(file: Joined, header: str, names: list[str]) -> None:
    """A ledger may list one sale as an order, and again as an invoice or a delivery."""
    stages = (
        r"(?:sales? )?order",
        r"(?:sales? )?invoice",
        r"(?:\w+ )?(?:fulfil+ment|delivery|shipment)",
    )
    found = [[name for name in names if re.fullmatch(stage, _words(name))] for stage in stages]
    if len(listed := [each[0] for each in found if each]) > 1:
        file.warn(
            f"{quoted([header])} has {quoted(listed)}, and all were counted. If one sale is "
            "listed under several, keep the rows of only one."
        )


def _has_other_words(value: str) -> bool:
    known = "|".join([*_WORDS.values(), _FILLERS])
    return bool(re.sub(rf"\b(?:{known})\b", "", value).strip()) and value not in _BLANK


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
