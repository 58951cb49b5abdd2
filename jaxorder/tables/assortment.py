"""A table of products, read into `Products` and their demand."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxorder.demand.base import Demand, Law
from jaxorder.demand.correlated import Correlated
from jaxorder.demand.information import NOT_A_SHARE
from jaxorder.errors import InputError
from jaxorder.model.products import TOO_MUCH_SALVAGE, Products
from jaxorder.tables.correlation import read_correlation
from jaxorder.tables.files.headers import NAMES, mixed_currencies, quoted, resembles
from jaxorder.tables.files.sheet import read_sheet
from jaxorder.tables.files.sources import Source
from jaxorder.tables.forecast import FORECAST_FIELDS, read_forecast
from jaxorder.tables.products.fields import Fields
from jaxorder.tables.products.laws import build_law, find_laws
from jaxorder.tables.products.rules import NO_RULE, read_factories, rules_in_use

# The numbers that no law uses, with the value of a blank cell where one is allowed.
_BLANKS = {
    "price": None,
    "cost": None,
    "in_season_cost": None,
    "shortage_cost": None,
    "goodwill": 0.0,
    "salvage": 0.0,
    "disposal_cost": 0.0,
    "holding_cost": 0.0,
    "on_hand": 0.0,
    "information": 1.0,
    **NO_RULE,
}
_MAY_BE_INFINITE = ("in_season_cost", "maximum_order")
_OFTEN_BLANK = ("minimum_order", "pack_size", "maximum_order")


@dataclass(frozen=True)
class Assortment:
    """Products with their codes and demand, in the table's order.

    `notes` say how the files were read, and `warnings` what deserves a second look.
    `factories` are the names that `products.factory` indexes, and `headers` each field's column.
    `information` is the keyword of `solve`, or None if the table has no such column.
    """

    skus: list[str]
    products: Products
    demand: Any  # a Demand, or None if it was not asked for
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    factories: list[str] = field(default_factory=list)
    headers: dict[str, str] = field(default_factory=dict)
    information: np.ndarray | None = None


def read_assortment(
    source: Source,
    *,
    forecast: Source | None = None,
    correlation: float | Source | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    need_demand: bool = True,
    largest_alpha: float = 1,
    **forecasting: Any,
) -> Assortment:
    """Read a table with a row for each product.

    Args:
        source: A CSV, TSV, Excel, Parquet or JSON file, or a pandas or polars frame.
        forecast: A file or frame of scenarios or quantiles, which replaces the table's demand.
        correlation: One number for every pair of products, or a matrix labelled by sku.
        columns: The header of any field whose column is not found by its name.
        sheet: The sheet of a workbook that has several tables.
        decimal: "." or ",", where the file does not show which it uses.
        need_demand: False to read the costs alone.
        largest_alpha: The most that demand will be spread by. It only affects the warnings.
        **forecasting: `forecast_sheet`, `model` and `period_correlation`.
    """
    chosen = _chosen(columns or {})
    if forecast is None and (given := [k for k, value in forecasting.items() if value is not None]):
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in given)
        raise InputError(f"{flags} applies to a forecast file. Give --forecast, or leave it out.")
    own = {name: header for name, header in chosen.items() if name in NAMES}
    table = Fields(read_sheet(source, sheet=sheet, decimal=decimal), own)
    priced = _find_costs(table)
    kinds, users = find_laws(table) if need_demand and forecast is None else ({}, {})
    numbers = _read_numbers(table, users)
    if (share := numbers.pop("information", None)) is not None:
        table.complain("information", (share < 0) | (share > 1), NOT_A_SHARE)
    costs = {name: values for name, values in numbers.items() if name in _BLANKS.keys() - NO_RULE}
    factories, factory = read_factories(table)
    costs |= rules_in_use(table, numbers) | factory
    products = _build_products(table, costs) if priced else None
    demand: Demand | None = build_law(table, kinds, numbers, largest_alpha) if kinds else None
    table.raise_problems()
    assert products is not None
    _warn_of_near_misses(table)
    notes, warnings = table.notes, table.warnings
    if need_demand and forecast is not None:
        forecasting["largest_alpha"] = largest_alpha
        found = read_forecast(forecast, table.skus, decimal=decimal, columns=chosen, **forecasting)
        demand, notes, warnings = found.demand, [*notes, *found.notes], [*warnings, *found.warnings]
    if demand is not None and correlation is not None:
        demand = _correlated(demand, correlation, table.skus, decimal)
    return Assortment(
        table.skus, products, demand, notes, warnings, factories, table.headers, share
    )


def _chosen(columns: Mapping[str, str]) -> dict[str, str]:
    chosen = {"cost" if name == "off_season_cost" else name: each for name, each in columns.items()}
    if unknown := [name for name in chosen if name not in {*NAMES, *FORECAST_FIELDS}]:
        fields = ", ".join([*NAMES, *FORECAST_FIELDS])
        raise InputError(f"--column: {quoted(unknown)} is not a field. Use one of {fields}.")
    return chosen


def _find_costs(table: Fields) -> bool:
    """Take the columns of costs and stock. Returns whether there are enough of them."""
    table.find([*_BLANKS, "factory"])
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
    if mixed_currencies(table.headers.values()):
        table.problems.append(
            f"{table.sheet.name}: the headers {quoted(list(table.headers.values()))} name "
            "different currencies. Convert the amounts to one, and correct the headers."
        )
    return all([table.need("cost"), table.need("price", "shortage_cost")])


def _read_numbers(table: Fields, users: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Every numeric field in one pass, so that all have the same decimal mark."""
    names = [name for name in (*_BLANKS, *users) if name in table.headers]
    if not names:
        return {}
    everyone = np.ones(len(table.skus), bool)
    unused = ~np.column_stack([users.get(name, everyone) for name in names])
    parsed = table.sheet.parse(
        [table.headers[name] for name in names],
        table.skus,
        may_be_blank=np.array([_BLANKS.get(name) is not None for name in names]),
        may_be_infinite=np.isin(names, _MAY_BE_INFINITE),
        unused=unused,
    )
    table.problems += parsed.problems
    for name, values, blank, idle in zip(
        names, parsed.values.T, parsed.blank.T, unused.T, strict=True
    ):
        column = f"{table.sheet.name}, column {quoted([table.headers[name]])}"
        if _BLANKS.get(name) is not None and blank.any():
            values[blank] = _BLANKS[name]
            skus = quoted([table.skus[row] for row in np.flatnonzero(blank)], most=5)
            if name not in _OFTEN_BLANK:
                table.warnings.append(f"{column}: took a blank as {_BLANKS[name]:g} for {skus}.")
        if (passed := np.flatnonzero(idle & ~blank)).size:
            skus = quoted([table.skus[row] for row in passed], most=5)
            table.sheet.notes.append(f"{column}: ignored for {skus}, whose law has no {name}.")
    return dict(zip(names, parsed.values.T, strict=True))


def _build_products(table: Fields, costs: Mapping[str, np.ndarray]) -> Products | None:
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


def _warn_of_near_misses(table: Fields) -> None:
    absent = [name for name in _BLANKS if name not in table.headers]
    for header in table.ignored[:200]:
        if meant := [name for name in absent if resembles(header, name)]:
            table.warnings.append(
                f"{table.sheet.name}: the column {quoted([header])} was ignored. "
                f"If it holds {meant[0]}, give --column {meant[0]}={quoted([header])}."
            )


def _correlated(demand: Demand, correlation: Any, skus: list[str], decimal: str | None) -> Demand:
    if not isinstance(demand, Law):
        raise InputError(
            "Scenarios already say how products move together. Leave out --correlation."
        )
    labelled = isinstance(correlation, str | os.PathLike) or hasattr(correlation, "columns")
    if labelled:
        correlation = read_correlation(correlation, skus, decimal=decimal)
    return Correlated(demand, correlation)
