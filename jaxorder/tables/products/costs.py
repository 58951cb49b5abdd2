"""A table's costs, stock and buying rules, read into `Products`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxorder.problem.products import TOO_MUCH_SALVAGE, Products
from jaxorder.tables.files.headers import named, quoted
from jaxorder.tables.products.fields import Fields
from jaxorder.tables.products.rules import NO_RULE

STOCK = ("on_hand", "on_order", "backorders")
BLANKS = {
    **dict.fromkeys(("price", "cost", "in_season_cost", "shortage_cost")),
    **dict.fromkeys(("goodwill", "salvage", "disposal_cost", "holding_cost", *STOCK), 0.0),
    "information": 1.0,
    **NO_RULE,
}
"""The numbers that no law uses, with the value of a blank cell where one is allowed."""

_OFTEN_BLANK = ("on_order", "backorders", "minimum_order", "pack_size", "maximum_order")


def find_costs(table: Fields) -> bool:
    """Take the columns of costs and stock. Returns whether there are enough of them."""
    table.find([*BLANKS, "factory"])
    for name in {"on_order", "backorders"} & table.headers.keys() - table.chosen.keys():
        header, headers = table.headers[name], table.sheet.headers
        # Only in ERPNext's stock reports is Ordered Qty sure to mean what suppliers still owe.
        unsure = named([header], "ordered qty") and not named(headers, "actual qty")
        if unsure or not table.sheet.holds_numbers(header):
            del table.headers[name]
    rivals = [name for name in ("salvage", "disposal_cost") if name in table.headers]
    picked = [name for name in rivals if name in table.chosen]
    if len(rivals) == 2 and len(picked) == 1:
        del table.headers[next(name for name in rivals if name not in picked)]
    elif len(rivals) == 2:
        salvage = quoted([table.headers["salvage"]])
        table.problems.append(
            f"{table.sheet.name} has both salvage and disposal_cost, and each says what a leftover "
            f"unit is worth. Choose one, as in --column salvage={salvage}."
        )
    return all([table.need("cost"), table.need("price", "shortage_cost")])


def read_numbers(table: Fields, users: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The costs, and the parameters of laws in the rows of their `users`, with blanks filled."""
    optional = [name for name, value in BLANKS.items() if value is not None]
    numbers, blanks = table.numbers([*BLANKS, *users], users, optional)
    for name, blank in blanks.items():
        column = f"{table.sheet.name}, column {quoted([table.headers[name]])}"
        if name in optional and blank.any():
            numbers[name][blank] = BLANKS[name]
            if name not in _OFTEN_BLANK:
                skus = table.listed(blank)
                table.warnings.append(f"{column}: took a blank as {BLANKS[name]:g} for {skus}.")
        if name in users and (passed := ~users[name] & ~blank).any():
            skus = table.listed(passed)
            table.sheet.notes.append(f"{column}: ignored for {skus}, whose law has no {name}.")
    return numbers


def net_stock(table: Fields, numbers: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """What each product has before the order: on hand and on order, less what is owed."""
    if not numbers.keys() & STOCK:
        return {}
    held, coming, owed = (numbers.get(name, np.zeros(len(table.skus))) for name in STOCK)
    table.complain("on_order", coming < 0, "is below 0. Give the units that are still to arrive.")
    table.complain("backorders", owed < 0, "is below 0. Give the units that customers wait for.")
    if (negative := held < 0).any():
        table.sheet.notes.append(
            f"{table.sheet.name}: took negative stock as demand already owed, for "
            f"{table.listed(negative)}."
        )
    if (twice := negative & (owed > 0)).any():
        table.warnings.append(
            f"{table.sheet.name}: {table.listed(twice)} have both negative stock and backorders, "
            "which were added up. If they are the same units, set the stock to 0."
        )
    return {"on_hand": held + coming - owed}


def build_products(table: Fields, costs: Mapping[str, np.ndarray]) -> Products | None:
    def make(cost: np.ndarray, goodwill: Any = 0, salvage: Any = 0, **rest: Any) -> Products:
        rest.setdefault("in_season_cost", cost)
        rest.setdefault("disposal_cost", -salvage)
        rest["shortage_cost"] = rest.get("shortage_cost", rest.get("price")) + goodwill
        return Products(cost, **rest)

    def restate(name: str, complaint: str) -> tuple[str, str]:
        """The column behind a field of `Products` that the table does not give itself."""
        if name == "minimum_order" and "maximum_order" in complaint:
            return name, complaint.replace(
                "maximum_order", quoted([table.headers["maximum_order"]])
            )
        if name in costs:
            return name, complaint
        if name == "shortage_cost":
            return "price", complaint
        if "salvage" in costs and "salvage value" in complaint:
            return "salvage", TOO_MUCH_SALVAGE
        if "salvage value" in complaint and "disposal_cost" not in costs:
            return "cost", "is not above 0, so extra units would be free. Correct it."
        return "salvage" if name == "disposal_cost" else "cost", complaint

    return table.build(make, costs, np.arange(len(table.skus)), restate)
