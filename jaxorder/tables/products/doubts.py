"""Cheap signs that a planner meant something else by a column than what it was taken for."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from jaxorder.tables.files.headers import AMOUNTS, UNITS, normalise, quoted, resembles
from jaxorder.tables.files.money import currencies, mixed, names_money
from jaxorder.tables.files.sheet import Sheet
from jaxorder.tables.products.costs import BLANKS
from jaxorder.tables.products.fields import Fields

Numbers = Mapping[str, np.ndarray]

_PERIOD = r"daily|weekly|monthly|quarterly|annual|yearly|days?|weeks?|wk|months?|per year"
_SCALE = r"000s?|thousands?|millions?|hundreds?|tsd"
_BULK = r"cases?|cartons?|dozens?|doz|box|boxes|pallets?"
_DEMAND = {"mean", "sd", "low", "mode", "high", "demand"}
# Words in a header that was taken, the fields that they put in doubt, and what those must hold.
_OTHER_MEASURES = (
    (_PERIOD, _DEMAND, "demand in the whole season"),
    (f"{_SCALE}|k|{_BULK}", UNITS - {"pack_size"}, "single units"),
    (f"{_SCALE}|{_BULK}|total|cents|pence|per 100", AMOUNTS, "the amount for one unit"),
    (r"\w*%|pct|percent|share|margin|markup|discount", AMOUNTS, "an amount of money"),
    (r"incl?(uding)? (vat|tax|gst)", AMOUNTS, "an amount without sales tax"),
    (f"{_PERIOD}|rate", {"holding_cost"}, "the cost of keeping a unit until the season"),
    (r"variance|var|cv|\w*%|mape", {"sd"}, "a standard deviation in units"),
    (r"cover|days|weeks", {"on_hand"}, "units"),
)
# Words in a header that was ignored, the field that may stand for it, and what to do.
_ORDER_CHANGING = (
    (
        r"lead ?times?|lt|lieferzeit",
        None,
        "Reorders are taken to arrive in time, unless --reviews has a lead_time in periods.",
    ),
    (
        r"service ?levels?|safety stock",
        None,
        "To promise service, give a column service_level with chances such as 95%.",
    ),
    (r"fill rate", None, "Promise one for all products together with --fill-rate."),
    (r"overrides?|fixed order", None, "Give decided orders, in units, in a column fixed_order."),
    (r"^(day|week|month)$", None, "Each row is taken for a whole season."),
    (r"returns? rate|returns", None, "Give demand net of returns."),
    (r"freight|duty|tariff|shipping cost", None, "Check that the cost includes it."),
    (r"sale price|discount|markdown", None, "Check that the price or the salvage allows for it."),
    (r"budget|open to buy|otb", None, "Give budgets with --budget or --group-budget."),
    (
        r"on ?order|in ?transit|incoming|inbound|open (pos?|orders?|purchase)|ordered|due in|"
        r"on (po|water)|po qty|pipeline",
        "on_order",
        "",
    ),
    (r"reserved|committed|outgoing|allocated|back ?order(s|ed)?|pre ?orders?", "backorders", ""),
)
_STOCK = r"stock|inventory|on ?hand|available|bestand"
_NOT_UNITS = r"low|safety|tracker|policy|code|uom|status|^in stock$"


def doubts(table: Fields, numbers: Numbers) -> Iterator[str]:
    """Warnings about a product table whose `numbers` are all valid."""
    yield from header_doubts(table)
    yield from title_doubts(table.sheet, only_units=False)
    for text in (*_cost_doubts(table, numbers), *ignored_doubts(table)):
        yield f"{table.sheet.name}: {text}"
    if mixed(found := listed_currencies(table.sheet)):
        yield (
            f"{table.sheet.name}: the rows name several currencies, {' and '.join(sorted(found))}, "
            "but all amounts were taken to be in one. Convert them."
        )


def listed_currencies(sheet: Sheet) -> set[str]:
    """What a column such as Currency or Unit says."""
    places = [
        at for at, each in enumerate(sheet.headers) if _has("currency|ccy|unit|uom|währung", each)
    ]
    cells = (sheet.columns[at].text().drop_nulls().head(100_000).unique() for at in places)
    return {
        sign
        for each in cells
        for text in each[:20]
        if text.isalpha() or len(text) == 1
        for sign in currencies(text)
    }


def header_doubts(table: Fields, by_period: bool = False) -> Iterator[str]:
    for field, header in table.headers.items():
        for words, fields, meaning in _OTHER_MEASURES[by_period:]:
            if field in fields and _has(words, header):
                yield (
                    f"{table.sheet.name}: the column {quoted([header])} was taken as it stands, "
                    f"for {meaning}. If it holds something else, convert it."
                )
                break


def title_doubts(sheet: Sheet, only_units: bool) -> Iterator[str]:
    if _has(f"in ({_SCALE}|k)|000s", sheet.titles) or re.search(
        r"(?<!\d)['’$€£(]000", sheet.titles
    ):
        yield f"{sheet.name}: the title gives a scale, but the numbers were taken as they stand."
    if only_units and names_money(sheet.titles):
        money = " and ".join(sorted(currencies(sheet.titles))) or "money"
        yield f"{sheet.name}: the title speaks of {money}, but the numbers were taken as units."


def _has(words: str, header: str) -> bool:
    return bool(re.search(rf"(?:^| )(?:{words})(?: |$)", normalise(header).replace("_", " ")))


def _cost_doubts(table: Fields, numbers: Numbers) -> Iterator[str]:
    def header(field: str) -> str:
        return quoted([table.headers[field]])

    cost, base = numbers["cost"], "price" if "price" in numbers else "cost"
    lost = numbers.get("shortage_cost", numbers[base]) + numbers.get("goodwill", 0)
    if "shortage_cost" in numbers and (rows := lost < numbers[base]).any():
        yield (
            f"{header('shortage_cost')} is below the {base} for {table.listed(rows)}, so it leaves "
            "out the lost sale: orders are too small, and profit counts sales that are not made. "
            "If it is a penalty on top of the lost price, it is goodwill: give "
            f"--column goodwill={header('shortage_cost')}"
            + (", and a price" if base == "cost" else "")
            + "."
        )
    elif "price" in numbers and (rows := numbers["price"] < cost).any():
        yield (
            f"{header('price')} is below {header('cost')} for {table.listed(rows)}. "
            "Check that both are for one unit, and not swapped."
        )
    if (late := numbers.get("in_season_cost")) is not None:
        finite = np.isfinite(late)
        if (rows := late < cost / 2).any():
            yield (
                f"{header('in_season_cost')} is under half the cost for {table.listed(rows)}. "
                "It was taken as all that a reordered unit costs. To a surcharge, add the cost."
            )
        elif finite.any() and (late > 2 * lost)[finite].all():
            yield (
                f"{header('in_season_cost')} is far above what a sale earns, so nothing will be "
                "reordered. It was taken for each unit, and not for each order."
            )
    for field, whole in (("cost", "price"), ("salvage", "cost"), ("sd", "mean")):
        if {field, whole} <= numbers.keys() and _like_shares(numbers[field], numbers[whole]):
            yield (
                f"{header(field)} is below 1 throughout, and was taken as it stands. If it is a "
                f"share of {header(whole)}, multiply the two."
            )


def _like_shares(values: np.ndarray, whole: np.ndarray) -> bool:
    given = values > 0
    return bool(given.any() and (values[given] < 1).all() and (whole[given] >= 20).all())


def ignored_doubts(table: Fields) -> Iterator[str]:
    absent = [name for name in BLANKS if name not in table.headers]
    for header in table.ignored[:200]:
        if (remedy := _remedy(table, header, absent)) and _says_something(table.sheet, header):
            yield f"the column {quoted([header])} was ignored. {remedy}"


def _remedy(table: Fields, header: str, absent: list[str]) -> str | None:
    meant = [name for name in absent if resembles(header, name)]
    if "on_hand" in absent and _has(_STOCK, header) and not _has(_NOT_UNITS, header):
        meant.append("on_hand")
    for words, field, remedy in _ORDER_CHANGING:
        if _has(words, header):
            if field is None:
                return remedy
            if not table.sheet.holds_numbers(header):
                return None
            if field in table.headers:
                return f"Add it to {quoted([table.headers[field]])}, unless that includes it."
            meant.insert(0, field)
    if meant and meant[0] in UNITS and names_money(header):
        return f"It holds money. To count it, give {meant[0]} in units."
    return (
        f"If it holds {meant[0]}, give --column {meant[0]}={quoted([header])}." if meant else None
    )


def _says_something(sheet: Sheet, header: str) -> bool:
    cells = sheet.columns[sheet.headers.index(header)].text().drop_nulls()
    return not cells.str.contains(r"^0*[.,]?0*$").all()
