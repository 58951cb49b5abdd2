"""A table of products, read into `Products` and their demand."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from jaxorder.demand.base import Law
from jaxorder.demand.normal import Normal
from jaxorder.errors import InputError, Problem
from jaxorder.model.products import Products

_NUMBERS = (
    *("price", "cost", "off_season_cost", "in_season_cost", "shortage_cost", "goodwill"),
    *("salvage", "disposal_cost", "holding_cost", "on_hand", "mean", "sd"),
)
_SAME_MEANING = (("cost", "off_season_cost"), ("salvage", "disposal_cost"))
_NEEDED = (("sku",), ("cost", "off_season_cost"), ("price", "shortage_cost"), ("mean",), ("sd",))


@dataclass(frozen=True)
class Assortment:
    """Products with their codes, in the table's order."""

    skus: list[str]
    products: Products
    demand: Law


def read_assortment(path: Path) -> Assortment:
    try:
        table = pl.read_csv(path, infer_schema=False, glob=False)
    except (OSError, pl.exceptions.PolarsError) as cause:
        raise InputError(f"{path} cannot be read as CSV: {cause}") from None
    _check_columns(path, table)
    skus = table["sku"].fill_null("").to_list()
    # A cell that is no number becomes NaN, which the model refuses.
    numbers = {
        name: table[name].str.strip_chars().cast(pl.Float64, strict=False).to_numpy()
        for name in _NUMBERS
        if name in table.columns
    }
    try:
        return Assortment(skus, _products(numbers), Normal(numbers["mean"], numbers["sd"]))
    except InputError as error:
        raise InputError(*(_located(each, path, skus) for each in error.problems)) from None


def _check_columns(path: Path, table: pl.DataFrame) -> None:
    problems = [
        f"{path} has no column {' or '.join(names)}. Add one."
        for names in _NEEDED
        if not set(names) & set(table.columns)
    ]
    problems += [
        f"{path} has both {' and '.join(names)}, which mean the same. Remove one."
        for names in _SAME_MEANING
        if set(names) <= set(table.columns)
    ]
    if "distribution" in table.columns and (table["distribution"] != "normal").any():
        problems.append(f"{path}: a table's distribution must be normal.")
    if problems:
        raise InputError(*problems)


def _products(numbers: dict[str, np.ndarray]) -> Products:
    cost = numbers["cost" if "cost" in numbers else "off_season_cost"]
    lost_sale = numbers["shortage_cost" if "shortage_cost" in numbers else "price"]
    return Products(
        off_season_cost=cost,
        in_season_cost=numbers.get("in_season_cost", cost),
        shortage_cost=lost_sale + numbers.get("goodwill", 0),
        disposal_cost=numbers.get("disposal_cost", -numbers.get("salvage", 0)),
        on_hand=numbers.get("on_hand", 0),
        holding_cost=numbers.get("holding_cost", 0),
        price=numbers.get("price"),
    )


def _located(problem: Problem | str, path: Path, skus: list[str]) -> str:
    if isinstance(problem, str) or problem.product is None:
        return f"{path}: {problem}"
    row, sku = problem.product + 2, skus[problem.product]
    return f'{path}, row {row} (sku "{sku}"), {problem.field}: {problem.text}'
