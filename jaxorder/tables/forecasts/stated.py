"""A forecast that states each product's law, for the season or for each of its periods."""

import dataclasses

import numpy as np
import polars as pl

from jaxorder.demand.base import Law
from jaxorder.tables.files.cells import Column
from jaxorder.tables.files.headers import candidates, named
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.forecasts.timeline import count_periods, forecast_periods, repeated_period
from jaxorder.tables.products.doubts import header_doubts
from jaxorder.tables.products.fields import Fields
from jaxorder.tables.products.laws import LAWS, Kinds, build_law, find_laws


def has_column(file: Joined, field: str) -> bool:
    return bool(candidates(file.free, field)) or is_chosen(file, field)


def is_chosen(file: Joined, field: str) -> bool:
    """Whether `columns` names a column of this file. It may be meant for the product table."""
    return field in file.columns and bool(named(file.free, file.columns[field]))


def stated_law(file: Joined, sku: str, rows: Index) -> Law:
    rows, product, time = forecast_periods(file, sku, rows)
    file.refuse_repeats(time * len(file.skus) + product, rows, product, repeated_period(file))
    periods, correlation = count_periods(file, rows, product, time)
    chosen = {field: header for field, header in file.columns.items() if is_chosen(file, field)}
    rows = rows[np.argsort(product, kind="stable")]
    table = Fields.of_rows(file.sheet.keep(rows), chosen, sku)
    kinds, users = find_laws(table)
    numbers = table.numbers(users, users)[0]
    if periods > 1:
        table, kinds, numbers = _added_up(table, kinds, numbers, periods, correlation)
    law = build_law(table, kinds, numbers, file.largest_alpha)
    table.raise_problems()
    assert law is not None
    file.taken.update((header, field) for field, header in table.headers.items())
    file.warnings += [*table.warnings, *header_doubts(table, by_period=periods > 1)]
    return law


def _added_up(
    table: Fields, kinds: Kinds, numbers: dict[str, np.ndarray], periods: int, correlation: float
) -> tuple[Fields, Kinds, dict[str, np.ndarray]]:
    """The season has its periods' kind of law, with the mean and variance of their sum."""
    for field in numbers.keys() & {"mean", "sd"}:
        table.complain(field, numbers[field] < 0, "is below 0. Correct it.")
    for name, rows in kinds.items():
        if "mean" not in LAWS[name][1]:
            remedy = "Give a mean and an sd, or one row for the season."
            table.complain("distribution", rows, f"does not add up over periods. {remedy}")
        elif (odd := rows != np.repeat(rows[::periods], periods)).any():
            table.complain("distribution", odd, "differs from the first period's. Give one law.")
    table.raise_problems()
    mean, counts = numbers["mean"], kinds.get("poisson", np.zeros(len(table.skus), bool))
    sd = np.where(counts, np.sqrt(mean), numbers.get("sd", 0)).reshape(-1, periods)
    variance = (1 - correlation) * (sd**2).sum(axis=1) + correlation * sd.sum(axis=1) ** 2
    season = {"mean": mean.reshape(-1, periods).sum(axis=1), "sd": np.sqrt(variance.clip(0))}
    kinds = {name: rows[::periods] for name, rows in kinds.items()}
    # Counts that move together vary more than a Poisson law can.
    if (wider := counts[::periods] & (variance > (1 + 1e-6) * season["mean"])).any():
        kinds["poisson"] = kinds["poisson"] & ~wider
        kinds["negativebinomial"] = kinds.get("negativebinomial", False) | wider
    sheet = table.sheet.keep(np.arange(0, len(mean), periods))
    totals = {table.headers[field]: season[field] for field in season if field in table.headers}
    columns = [
        Column(pl.Series(totals[header])) if header in totals else column
        for header, column in zip(sheet.headers, sheet.columns, strict=True)
    ]
    whole = Fields.of_rows(dataclasses.replace(sheet, columns=columns), {}, table.headers["sku"])
    whole.headers = table.headers
    return whole, {name: rows for name, rows in kinds.items() if rows.any()}, season
