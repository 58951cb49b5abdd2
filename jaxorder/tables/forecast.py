"""A forecast in a file of its own: which layout it has, and the demand that it gives."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxorder.demand.base import Demand
from jaxorder.errors import InputError
from jaxorder.tables.files.headers import candidates, named, quoted
from jaxorder.tables.files.sheet import read_sheet
from jaxorder.tables.files.sources import Source
from jaxorder.tables.forecasts.joined import ROLES, Index, Joined, numbered, places
from jaxorder.tables.forecasts.levels import describe_a_law, quantile_columns
from jaxorder.tables.forecasts.quantiles import long_quantiles, wide_quantiles
from jaxorder.tables.forecasts.samples import long_scenarios, wide_scenarios
from jaxorder.tables.forecasts.stated import has_column, is_chosen, stated_law

FORECAST_FIELDS = ("forecast_sku", *ROLES)
"""The fields of `columns` that only a forecast has."""


@dataclass(frozen=True)
class Forecast:
    """Demand in the order of the skus asked for, with what was decided in reading it."""

    demand: Demand
    notes: list[str]
    warnings: list[str]


def read_forecast(
    source: Source,
    skus: Sequence[str],
    *,
    forecast_sheet: str | None = None,
    decimal: str | None = None,
    model: str | None = None,
    period_correlation: float | None = None,
    columns: Mapping[str, str] | None = None,
    largest_alpha: float = 1,
) -> Forecast:
    """Read scenarios, history, quantiles, or a mean and sd, from a file or a frame.

    `model` picks one of several in the file. `period_correlation` is needed to add up the
    quantiles of several periods. `columns` gives a field's header where it is not a usual one.
    `largest_alpha` is the most that demand will be spread by, and only affects the warnings.
    """
    try:
        sheet = read_sheet(source, sheet=forecast_sheet, decimal=decimal, keep=set(skus))
    except InputError as error:
        problems = (str(each).replace(" --sheet", " --forecast-sheet") for each in error.problems)
        raise InputError(*problems) from None
    file = Joined(sheet, list(skus), columns or {}, largest_alpha=largest_alpha)
    sku = _sku_column(file)
    if sku is None:
        demand: Demand = wide_scenarios(file)
    else:
        demand = _by_product(file, sku, model, period_correlation)
    if model is not None and not file.model_chosen:
        raise file.error(f'there is no model to choose, so leave out --model "{model}".')
    if period_correlation is not None and not file.periods_added:
        file.warn("--period-correlation was not used: it is for quantiles of several periods.")
    taken = [f"{quoted([header])} as {role}" for header, role in file.taken.items() if role]
    said = [f"took {', '.join(taken)}"] * bool(taken)
    said += [f"ignored {quoted(file.free)}"] * bool(file.free)
    summary = [f"{sheet.name}: {'; '.join(said)}."] * bool(said)
    return Forecast(demand, [*sheet.notes, *summary, *file.notes], file.warnings)


def _sku_column(file: Joined) -> str | None:
    """The column that holds skus, or None if the headers do."""
    headers, chosen = file.sheet.headers, file.columns.get("forecast_sku")
    if chosen is not None and not named(headers, chosen):
        raise file.error(f"there is no column {quoted([chosen])}. Choose from {quoted(headers)}.")
    chosen = chosen or file.columns.get("sku")
    found = (named(headers, chosen) if chosen else []) or candidates(headers, "sku")
    holding = [header for header in found if _holds_skus(file, header)]
    if len(holding) > 1:
        raise file.error(
            f"the columns {quoted(holding)} could each be the sku. "
            f"Choose one, as in --column forecast_sku={quoted(holding[:1])}."
        )
    if not holding and (places(headers, file.skus) >= 0).any():
        return None
    if not holding and not found and _holds_skus(file, headers[0]):
        found = headers[:1]
    if not found:
        raise file.error(
            f"none of the headers {quoted(headers)} is a sku of the product table, such as "
            f"{quoted(file.skus[:1])}, or names a column of skus. Head each product's column with "
            "its sku, or name the column of skus with --column forecast_sku=HEADER."
        )
    file.taken[sku := (holding or found)[0]] = "sku"
    return sku


def _holds_skus(file: Joined, header: str) -> bool:
    return bool((places(file.sheet.text(header).unique().to_list(), file.skus) >= 0).any())


def _by_product(file: Joined, sku: str, model: str | None, correlation: float | None) -> Demand:
    rows = _rows_of_model(file, sku, model)
    models = {} if "value" in file.columns else quantile_columns(file.free)
    usable = [name for name, found in models.items() if describe_a_law([at for at, _ in found])]
    if usable and not is_chosen(file, "sd"):
        if has_column(file, "mean") and has_column(file, "sd"):
            file.warn("used the quantiles. To use the mean and sd, give --column sd=HEADER.")
        name = _choose(file, usable, None if file.model_chosen else model)
        return wide_quantiles(file, sku, models[name], rows, correlation)
    if (level := file.take("quantile")) is not None:
        return long_quantiles(file, sku, level, _value(file, model), rows, correlation)
    if "value" not in file.columns and (has_column(file, "sd") or has_column(file, "distribution")):
        return stated_law(file, sku, rows)
    sample, period = file.take("sample"), file.take("period")
    if sample is not None:
        return long_scenarios(file, sku, _value(file, model), rows, sample, period)
    if period is not None and (value := file.take("value")) is not None:
        file.warn(
            f'there is no sample column, so each "{period}" was read as one whole season. If a '
            "season spans several, add a column named sample that says which belong together."
        )
        return long_scenarios(file, sku, value, rows, period, None)
    problem = (
        f"the columns {quoted(file.sheet.headers)} do not say how demand may vary. Beside the sku, "
        "give a mean and an sd, quantiles such as p10, p50 and p90, or a sample and a value "
        "(--column names other headers). Transpose a history that has a column for each week."
    )
    if levels := [header for found in models.values() for _, header in found]:
        problem += f" As quantiles, {quoted(levels)} do not reach from 50% or less to 60% or more."
    raise file.error(problem)


def _rows_of_model(file: Joined, sku: str, model: str | None) -> Index:
    if (header := file.take("model")) is None:
        return np.arange(len(file.sheet.rows))
    names, index = numbered(file.sheet.text(header))
    # One model for each product, as when the best of several was kept, needs no choice.
    products, product = numbered(file.sheet.text(sku))
    if model is None and len(np.unique(product * len(names) + index)) == len(products):
        return np.arange(len(index))
    return np.flatnonzero(index == names.index(_choose(file, names, model)))


def _choose(file: Joined, names: Collection[str], model: str | None) -> str:
    if model is None and len(names) == 1:
        return next(iter(names))
    if model is None:
        raise file.error(
            f"there are several models: {quoted(list(names))}. "
            f"Choose one, as in --model {quoted([max(names, key=bool)])}."
        )
    found = named(list(names), model)
    if len(found) != 1:
        remedy = f"Choose from {quoted(list(names))}." if any(names) else "Leave out --model."
        raise file.error(f"there is no model {quoted([model])}. {remedy}")
    file.model_chosen = True
    return found[0]


def _value(file: Joined, model: str | None) -> str:
    """The column of demand. A forecasting tool heads it with the name of its model."""
    if model is None or file.model_chosen:
        model = None
        if (value := file.take("value")) is not None:
            return value
    file.take("period")
    others = [header for header in file.free if header]
    if model is None and len(others) != 1:
        remedy = f"Choose from {quoted(others)}, with --model or --column value=HEADER."
        raise file.error(f"which column holds the demand? {remedy if others else 'Add one.'}")
    file.taken[value := _choose(file, others, model)] = "value"
    return value
