"""What people call each field, and which column of a table is taken for it."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches

CURRENCY_CODES = "usd|eur|gbp|chf|cad|aud|nzd|jpy|cny|inr|sek|nok|dkk|pln|czk|brl|mxn|zar|hkd|sgd"

_USUAL = {
    "sku": "style, item, product, item id, product id, style id, sku id, unique id, sku code, "
    "item code, product code, style code, stock code, item number, item no, style number, "
    "style no, part number, article, article number",
    "price": "sell price, selling price, sales price, retail price, unit price",
    "cost": "off season cost, unit cost, landed cost, cost price, purchase cost, purchase price",
    "in_season_cost": "in season unit cost, reorder cost",
    "shortage_cost": "stockout cost",
    "goodwill": "goodwill cost",
    "salvage": "salvage value, salvage price, clearance price",
    "disposal_cost": "",
    "holding_cost": "",
    "on_hand": "current stock, stock, stock on hand, on hand stock, inventory, opening stock",
    "capacity_use": "capacity usage, minutes, sewing minutes, standard minutes",
    "factory": "factory name, plant",
    "minimum_order": "moq, min order, min order qty, min order quantity, minimum order qty, "
    "minimum order quantity",
    "pack_size": "case pack, pack, case size, case qty, pack qty, units per case, units per pack, "
    "order multiple",
    "maximum_order": "max order, max order qty, max order quantity, maximum order qty, "
    "maximum order quantity",
    "information": "",
    "distribution": "law, demand distribution",
    "mean": "average, avg, mu, forecast, forecast mean, mean forecast, average forecast, "
    "demand mean, mean demand, average demand, expected demand",
    "sd": "standard deviation, std dev, stdev, std, sigma, demand std, demand sd, forecast sd, "
    "forecast std, forecast std dev",
    "low": "demand low, min demand, minimum demand",
    "mode": "most likely, demand mode",
    "high": "demand high, max demand, maximum demand",
    "a": "shape a",
    "b": "shape b",
    "order": "order quantity, order qty, quantity, qty, units, buy, buy quantity, buy qty",
    "demand": "actual demand, known demand, actual, actuals, quantity, qty, units",
}
_UNIT = re.compile(rf"(?<=.)[\s_(\[]+(in )?({CURRENCY_CODES}|units|pcs|per unit)[)\]]?\s*$")


def normalise(header: str) -> str:
    """A header in lower case, with one underscore for each run of spaces and punctuation."""
    # A per cent sign stays, since "Salvage %" is not a salvage value.
    return re.sub(r"(?:[^\w%]|_)+", "_", unicodedata.normalize("NFKC", header).lower()).strip("_")


def _key(header: str) -> str:
    return normalise(_UNIT.sub("", header[:200].lower())).replace("_", "")


NAMES = {
    field: {_key(name) for name in (field, *usual.split(", ")) if name}
    for field, usual in _USUAL.items()
}
_KNOWN = set().union(*NAMES.values()) - {"a", "b"}


def count_known(cells: Iterable[str | None]) -> int:
    """How many different usual headers a row holds."""
    return len(_KNOWN & {_key(cell) for cell in cells if cell})


def candidates(headers: Sequence[str], field: str) -> list[str]:
    found = [header for header in headers if _key(header) in NAMES[field]]
    # Beside a column called sku, Product or Style is a description.
    return [header for header in found if _key(header) == "sku"] or found


def named(headers: Sequence[str], wanted: str) -> list[str]:
    """The headers that a user means by `wanted`, forgiving case and punctuation."""
    exact = [header for header in headers if header == wanted.strip()]
    return exact or [header for header in headers if normalise(header) == normalise(wanted)]


def resembles(header: str, field: str) -> bool:
    """Whether a header that was not understood may have been meant for `field`."""
    key, names = _key(header), NAMES[field]
    return _key(field) in key or bool(get_close_matches(key, names, cutoff=0.85))


def mixed_currencies(headers: Iterable[str]) -> bool:
    """Whether headers such as "Price (USD)" and "Cost (EUR)" name different currencies."""
    text = " ".join(headers)
    codes = set(re.findall(rf"(?<![a-z])(?:{CURRENCY_CODES})(?![a-z])", text.lower()))
    return len(codes) > 1 or len({sign for sign in text if unicodedata.category(sign) == "Sc"}) > 1


def quoted(texts: Sequence[str], most: int = 12) -> str:
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(f'"{shorten(text)}"' for text in texts[:most]) + more


def shorten(text: str) -> str:
    """A user's text, fit for one line of a message."""
    shown = "".join(each if each.isprintable() else repr(each)[1:-1] for each in text[:60])
    return shown + "..." * (len(text) > 60)


def match_columns(
    name: str, headers: Sequence[str], fields: Iterable[str], chosen: Mapping[str, str]
) -> tuple[dict[str, str], dict[str, str]]:
    """The header of each field that has one, and the problem of each field left in doubt."""
    taken, problems = {}, {}
    claimed = {header for wanted in chosen.values() for header in named(headers, wanted)}
    free = [header for header in headers if header not in claimed]
    for field in fields:
        found = named(headers, chosen[field]) if field in chosen else candidates(free, field)
        if len(found) == 1:
            taken[field] = found[0]
        elif len(set(found)) > 1:
            problems[field] = (
                f"{name}: the columns {quoted(found)} could each be {field}. "
                f"Choose one, as in --column {field}={quoted(found[:1])}."
            )
        elif found:
            problems[field] = repeated_header(name, found[0])
        elif field in chosen:
            problems[field] = (
                f"{name} has no column {quoted([chosen[field]])}, which --column gives for "
                f"{field}. Choose one of {quoted(headers)}."
            )
    return taken, problems


def repeated_header(name: str, header: str) -> str:
    return f"{name} has more than one column {quoted([header])}. Rename or remove all but one."
