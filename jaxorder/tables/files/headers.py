"""What people call each field, and which column of a table is taken for it."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache

from jaxorder.tables.files.limits import MOST_COLUMNS
from jaxorder.tables.files.money import CODE, names_money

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
    "on_order": "stock on order, qty on order, on order qty, quantity on order, on order quantity",
    "backorders": "backorder, backordered, backorder qty, backorder quantity, backlog, owed",
    "capacity_use": "capacity usage, minutes, sewing minutes, standard minutes",
    "factory": "factory name, plant",
    "minimum_order": "moq, min order, min order qty, min order quantity, minimum order qty, "
    "minimum order quantity",
    "pack_size": "case pack, pack, case size, case qty, pack qty, units per case, units per pack, "
    "order multiple",
    "maximum_order": "max order, max order qty, max order quantity, maximum order qty, "
    "maximum order quantity",
    "service_level": "service level %, target service level, cycle service level, csl",
    "fixed_order": "order override, override order, override qty, manual order, locked order",
    "information": "",
    "supplier": "supplier name, vendor, vendor name, manufacturer, lieferant, fournisseur",
    "style": "style id, style code, style number, style no, parent, parent sku, parent id, model, "
    "handle",
    "size": "",
    "size_share": "size share %, size %, size curve, size curve %, size split, size split %, "
    "size mix, size mix %, size profile",
    "prepack": "prepack ratio, prepack units, prepack qty, pack ratio, size ratio",
    "style_minimum": "style moq, moq per style, style min, style min order, style minimum order, "
    "minimum per style, min per style",
    "group": "category, product category, product group, item group",
    "lead_time": "lead time weeks, lead time wks, lead time periods, lead weeks",
    "launch": "launch date, launch week, launch period, release date, release, on sale date",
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
# What Shopify, WooCommerce, Odoo, ERPNext and their like write. The first of these that a table has
# is taken, and only where it has no usual header.
_EXPORTED = {
    "sku": "variant sku, internal reference, default code, seller sku",
    "price": "variant price, regular price, list price, standard selling rate, standard rate, "
    "selling rate, sale price, rrp, msrp",
    "cost": "cost per item, variant cost, cost of goods, cost of good, standard price, "
    "standard cost, valuation rate, last purchase rate",
    "on_hand": "variant inventory qty, inventory quantity, inventory qty, on hand (current), "
    "quantity on hand, qty on hand, on hand qty, on hand quantity, qty available, actual qty, "
    "balance qty, stock qty, stock quantity, units in stock, units on hand, stock level, soh, "
    "available (not editable)",
    "mean": "buyer forecast, buyer's forecast, buyers forecast",
    "group": "product type, class, family, department",
    "on_order": "incoming, incoming qty, incoming (not editable), open po, open po qty, "
    "open purchase orders, due in, inbound, inbound qty, in transit, in transit qty, ordered qty",
}
# What tells the products of one style apart, in the order in which a product's name gives it.
_VARIANTS = {
    "colour": "colour, color, colourway, colorway, colour code, color code, colour name, "
    "color name, farbe, couleur",
    **{name: name for name in ("variant", "option1 value", "option2 value", "option3 value")},
    "size": "size, size code, größe, groesse, taille, talla",
    **{name: name for name in ("width", "waist", "length", "fit")},
    "channel": "channel",
    "market": "country, market, region",
    "store": "warehouse, dc, site, location, branch, shop, store, store id, store code, store no, "
    "store number, store name, filiale",
}
UNITS = {
    *("on_hand", "on_order", "backorders", "minimum_order", "pack_size", "maximum_order"),
    "fixed_order",
    *("mean", "sd", "low", "mode", "high", "order", "demand"),
}
AMOUNTS = {
    *("price", "cost", "in_season_cost", "shortage_cost"),
    *("goodwill", "salvage", "disposal_cost", "holding_cost"),
}
_PERIODS = {
    *("period", "ds", "timestamp", "date", "time", "datetime", "day", "week", "wk", "month"),
    *("quarter", "datum", "tag", "woche", "kw", "monat", "semaine", "mois", "fecha", "semana"),
}
_UNIT = re.compile(rf"(?<=.)[\s_(\[]+(in )?({CODE}|units|pcs|per unit)[)\]]?\s*$", re.IGNORECASE)


def normalise(header: str) -> str:
    """A header in lower case, with one underscore for each run of spaces and punctuation."""
    # A per cent sign stays, since "Salvage %" is not a salvage value.
    return re.sub(r"(?:[^\w%]|_)+", "_", unicodedata.normalize("NFKC", header).lower()).strip("_")


@lru_cache(maxsize=MOST_COLUMNS)
def _key(header: str) -> str:
    return normalise(_UNIT.sub("", header[:200].lower())).replace("_", "")


NAMES = {
    field: {_key(name) for name in (field, *usual.split(", ")) if name}
    for field, usual in _USUAL.items()
}
_OTHER_NAMES = {field: [*map(_key, names.split(", "))] for field, names in _EXPORTED.items()}
_VARIANT_NAMES = {
    _key(name): kind for kind, names in _VARIANTS.items() for name in names.split(", ")
}
_KNOWN = set().union(*NAMES.values(), *_OTHER_NAMES.values()) - {"a", "b"}
_KNOWN -= {
    *NAMES["launch"],
    *(NAMES["supplier"] | NAMES["size"] | (NAMES["style"] - NAMES["sku"])),
    *NAMES["group"],
    *_OTHER_NAMES["group"],
}  # which are as often a cell as a header


def count_known(cells: Iterable[str | None]) -> int:
    """How many different usual headers a row holds."""
    return len(_KNOWN & {_key(cell) for cell in cells if cell})


def candidates(headers: Sequence[str], field: str) -> list[str]:
    keys = [_key(header) for header in headers]
    # Beside a column called sku, Product or Style is a description.
    choices = [
        NAMES[field] & {"sku"},
        NAMES[field],
        *([key] for key in _OTHER_NAMES.get(field, [])),
    ]
    best = next((names for names in choices if any(name in keys for name in names)), ())
    found = [header for header, key in zip(headers, keys, strict=True) if key in best]
    # Reports often give a quantity twice, in units and in money.
    units = [header for header in found if not names_money(header)]
    return units if field in UNITS and units else found


def is_period(header: str) -> bool:
    """Whether a column's header speaks of days, weeks or other parts of a season."""
    return bool(_PERIODS & {*normalise(header).split("_")})


def variants(headers: Sequence[str]) -> list[str]:
    """The columns such as colour, size and store, in that order whatever the file's."""
    found = {_key(header): header for header in headers}
    return [found[name] for name in _VARIANT_NAMES if name in found]


def variant_kind(header: str) -> str:
    """One name for all the headers of a variant: "size" for Größe, and "store" for Branch."""
    return _VARIANT_NAMES.get(_key(header), _key(header))


def is_place(header: str) -> bool:
    """Whether a variant says where a product is sold or kept, and not which product it is."""
    return variant_kind(header) in ("channel", "market", "store")


def named(headers: Sequence[str], wanted: str) -> list[str]:
    """The headers that a user means by `wanted`, forgiving case and punctuation."""
    exact = [header for header in headers if header == wanted.strip()]
    return exact or [header for header in headers if normalise(header) == normalise(wanted)]


def resembles(header: str, field: str) -> bool:
    """Whether a header that was not understood may have been meant for `field`."""
    key, names = _key(header), NAMES[field]
    return _key(field) in key or bool(get_close_matches(key, names, cutoff=0.85))


def quoted(texts: Sequence[str], most: int = 12) -> str:
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(f'"{shorten(text)}"' for text in texts[:most]) + more


def shorten(text: str) -> str:
    """A user's text, fit for one line of a message."""
    shown = "".join(each if each.isprintable() else repr(each)[1:-1] for each in text[:60])
    return f"{shown}..." if len(text) > 60 else shown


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
