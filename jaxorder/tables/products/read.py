"""A table of products, read into `Products` and their demand."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxorder.checks import as_floats, on_host
from jaxorder.demand.base import Demand, Law
from jaxorder.demand.correlated import Correlated
from jaxorder.demand.information import NOT_A_SHARE
from jaxorder.demand.scenarios import Scenarios
from jaxorder.demand.sizes import firsts
from jaxorder.errors import InputError
from jaxorder.tables.assortment import Assortment
from jaxorder.tables.correlation import read_correlation
from jaxorder.tables.features import feature_headers, read_features
from jaxorder.tables.files.headers import AMOUNTS, NAMES, candidates, count_known, is_period, quoted
from jaxorder.tables.files.read import read_sheet
from jaxorder.tables.files.sources import NamedFrame, Source
from jaxorder.tables.forecast import FORECAST_FIELDS, Forecast, read_forecast
from jaxorder.tables.forecasts.levels import quantile_columns
from jaxorder.tables.products import sizes
from jaxorder.tables.products.costs import build_products, find_costs, net_stock, read_numbers
from jaxorder.tables.products.details import read_details
from jaxorder.tables.products.doubts import doubts
from jaxorder.tables.products.fields import Fields
from jaxorder.tables.products.launches import read_launches
from jaxorder.tables.products.laws import build_law, find_laws
from jaxorder.tables.products.promises import read_promises
from jaxorder.tables.products.rows import upright
from jaxorder.tables.products.rules import read_factories, rules_in_use


def read_assortment(
    source: Source,
    *,
    forecast: Source | None = None,
    correlation: float | Source | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    need_demand: bool = True,
    need_lead_time: bool = False,
    need_groups: bool = False,
    need_forecast: bool = False,
    largest_alpha: float = 1,
    by_sku: bool = False,
    need_launches: bool | None = False,
    date_order: str | None = None,
    features: Sequence[str] = (),
    by_style: bool | None = False,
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
        need_lead_time: Whether to read that column, which one reorder has no use for.
        need_groups: Whether to read the column `group`.
        need_forecast: Whether to read `mean` as a buyer's forecast, which may be blank.
        largest_alpha: The most that demand will be spread by. It only affects the warnings.
        by_sku: Put the products, and any scenarios, in an order that does not depend on the files'.
            Random draws and ties go by position, so a plan otherwise moves a little with the rows.
        need_launches: Whether to read that column. With None, one that cannot be read is left out.
        date_order: "dmy", "mdy" or "ymd", where the launches do not show it.
        features: The headers of columns for `predict`, as in `read_history`.
        by_style: Whether the rows that are sizes of one style make one product, which then has
            `sizes`. With None they do if a column of size shares, prepacks or style minimums asks.
        **forecasting: Keywords of `read_forecast`, such as `model` and `period_correlation`.

    Example:
        >>> import jaxorder as jo
        >>> table = jo.tables.read_assortment("examples/obermeyer.csv")
        >>> table.skus[:2], table.demand.mean[:2].tolist()
        (['Gail', 'Isis'], [1017.0, 1042.0])
    """
    chosen = _chosen(columns or {})
    if forecast is None and (unused := [k for k, x in forecasting.items() if x is not None]):
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in unused)
        raise InputError(f"{flags} applies to a forecast file. Give --forecast, or leave it out.")
    own = {name: header for name, header in chosen.items() if name in NAMES}
    cells = read_sheet(source, sheet=sheet, decimal=decimal)
    table = Fields(upright(cells, AMOUNTS, own.values()), own)
    table.find_products()
    asked = sizes.asks_for_styles(table)
    wanted = by_style or (by_style is None and asked)
    styles, table_order = (wanted and sizes.sort_by_style(table, by_sku)) or (None, None)
    if styles is None and by_sku:
        table_order = table.sort_by_sku()
    priced = find_costs(table)
    _refuse_other_files(table)
    kinds, users = find_laws(table) if need_demand and forecast is None else ({}, {})
    numbers = read_numbers(table, users)
    if (share := numbers.get("information")) is not None:
        table.complain("information", (share < 0) | (share > 1), NOT_A_SHARE)
    costs = {name: values for name, values in numbers.items() if name in AMOUNTS}
    table.find(["lead_time"] * need_lead_time + ["group"] * need_groups + ["mean"] * need_forecast)
    stated = table.numbers(["mean"] * need_forecast, optional=["mean"])[0].get("mean")
    if stated is not None:
        table.complain("mean", stated < 0, "is below 0. Correct it.")
    lead_time = table.numbers(["lead_time"])[0].get("lead_time")
    launches = None
    if need_launches is not False:
        launches = read_launches(table, date_order, bool(need_launches))
    table.features = [x for each in feature_headers(table.sheet, features).values() for x in each]
    traits = read_features(table.sheet, features, np.arange(len(table.skus))) if features else None
    factories, factory = read_factories(table)
    costs |= net_stock(table, numbers) | rules_in_use(table, numbers) | factory
    promises = read_promises(table)
    products = build_products(table, costs) if priced else None
    stated = stated if need_forecast else _unused_forecast(table)
    # A forecast that is written again as the buyer's need not be kept as text too.
    shown = stated is not None and not need_forecast and np.isfinite(stated).all()
    others = [*(asked if styles else ()), *(candidates(table.ignored, "mean") if shown else ())]
    details = read_details(table, others)
    if products is None or (styles and table.problems):
        if kinds and not styles:  # so that the problems of its columns are listed too
            build_law(table, kinds, numbers, largest_alpha)
        table.raise_problems()
    assert products is not None
    found = Assortment(
        table.skus,
        products._replace(**{name: as_floats(name, each) for name, each in promises.items()}),
        None,
        factories=factories,
        headers=table.headers,
        information=share,
        name_parts={x: table.sheet.text(x).to_list() for x in table.parts if len(table.parts) > 1},
        lead_time=lead_time,
        groups=details.of("group") if "group" in table.headers else None,
        forecast=stated,
        table_order=table_order,
        launches=launches,
        features=traits,
        details=details,
    )
    planned, laws = table, {name: numbers[name] for name in users if name in numbers}
    if styles is not None:
        # Beside a law of the table's own, a buyer's forecast could be of another level.
        rows = replace(found, forecast=None) if kinds else found
        found, planned, laws = sizes.as_styles(table, styles, rows, laws)
        first = firsts(styles.style)
        kinds = {name: own[first] for name, own in kinds.items() if own[first].any()}
    elif asked and (wanted or (need_demand and forecast is None)):
        cause = "no style has several rows with a Size" if wanted else "by_style is False"
        table.warnings.append(f"{table.sheet.name}: {quoted(asked)} was not used, since {cause}.")
    elif by_style:
        table.warnings += sizes.doubt_of_sizes(table)
    demand: Demand | None = build_law(planned, kinds, laws, largest_alpha) if kinds else None
    table.raise_problems()
    notes, warnings = table.notes, [*table.warnings, *doubts(table, numbers)]
    if need_demand and forecast is not None:
        forecasting |= {"largest_alpha": largest_alpha, "decimal": decimal, "columns": chosen}
        given = _forecast_of(found, forecast, forecasting)
        demand, notes = given.demand, [*notes, *given.notes]
        found = replace(found, periods=given.periods, period_name=given.period_name)
        warnings += [*given.warnings, *_replaced_mean(table, found.forecast, demand)]
    if by_sku and isinstance(demand, Scenarios):
        demand = _in_fixed_order(demand)
    if demand is not None and correlation is not None:
        demand = _correlated(demand, correlation, found.skus, decimal)
    return replace(found, demand=demand, notes=notes, warnings=warnings)


def _unused_forecast(table: Fields) -> np.ndarray | None:
    """A forecast that plans nothing and is only shown, so that a cell which is no number is NaN."""
    if len(headers := candidates(table.ignored, "mean")) != 1:
        return None
    return table.sheet.parse(headers, unused=True).values[:, 0]


def _forecast_of(table: Assortment, source: Source, options: Mapping[str, Any]) -> Forecast:
    try:
        return read_forecast(source, table.skus, **options)
    except InputError as error:
        remedy = "The table is planned by style, so the forecast must be of whole styles."
        raise InputError(*error.problems, *([remedy] if table.sizes else [])) from None


def _in_fixed_order(scenarios: Scenarios) -> Scenarios:
    """Ordered by a hash, so that the first few are still a fair sample of all."""
    draws, weights = on_host((scenarios.draws, scenarios.weights))
    hashes = np.array([hashlib.sha1(row.tobytes()).digest() for row in draws])
    order = np.lexsort((hashes,) if weights is None else (weights, hashes))
    return Scenarios(draws[order], None if weights is None else weights[order])


def _chosen(columns: Mapping[str, str]) -> dict[str, str]:
    chosen = {"cost" if name == "off_season_cost" else name: each for name, each in columns.items()}
    if unknown := [name for name in chosen if name not in {*NAMES, *FORECAST_FIELDS}]:
        fields = ", ".join([*NAMES, *FORECAST_FIELDS])
        raise InputError(f"--column: {quoted(unknown)} is not a field. Use one of {fields}.")
    return chosen


def _refuse_other_files(table: Fields) -> None:
    """Name the one cause, where a file without costs is no product table at all."""
    name, headers = table.sheet.name, table.sheet.headers
    if AMOUNTS & table.headers.keys() or table.chosen:
        return
    if any(map(is_period, headers)) or quantile_columns(headers):
        raise InputError(
            f"{name} has no price or cost, and looks like a forecast or a history. Give it with "
            "--forecast, after a table with each product's sku, price and cost."
        )
    if not count_known(headers):
        raise InputError(
            f"{name}: none of the headers {quoted(headers)} is a usual one. Add a header row if "
            'there is none, or name the columns with --column sku="HEADER" --column price="HEADER" '
            "and likewise for cost, mean and sd."
        )


def _replaced_mean(table: Fields, stated: np.ndarray | None, demand: Demand) -> list[str]:
    """A forecast far from the table's own mean may be of one week, or in money."""
    if stated is None or not (headers := candidates(table.ignored, "mean")):
        return []
    given = np.isfinite(stated)
    own, used = stated[given].sum(), np.broadcast_to(demand.mean, given.shape)[given].sum()
    if own <= 0 or 1 / 3 < used / own < 3:
        return []
    return [
        f"{table.sheet.name}: the forecast's means add up to {used:,.0f}, and {quoted(headers)}, "
        f"which it replaces, to {own:,.0f}. Check that it is of one whole season, in units."
    ]


def _correlated(demand: Demand, correlation: Any, skus: list[str], decimal: str | None) -> Demand:
    if not isinstance(demand, Law):
        raise InputError(
            "Scenarios already say how products move together. Leave out --correlation."
        )
    labelled = isinstance(correlation, str | os.PathLike | NamedFrame) or hasattr(
        correlation, "columns"
    )
    if labelled:
        correlation = read_correlation(correlation, skus, decimal=decimal)
    return Correlated(demand, correlation)
