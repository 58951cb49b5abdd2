"""A forecast in a file of its own: which layout it has, and the demand that it gives."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxorder.demand.base import Demand
from jaxorder.errors import InputError
from jaxorder.tables.files.cells import numbered
from jaxorder.tables.files.headers import candidates, named, quoted
from jaxorder.tables.files.read import read_sheet
from jaxorder.tables.files.sources import Source
from jaxorder.tables.forecasts.joined import ROLES, Index, Joined
from jaxorder.tables.forecasts.levels import describe_a_law, interval_columns, quantile_columns
from jaxorder.tables.forecasts.quantiles import interval_quantiles, long_quantiles, wide_quantiles
from jaxorder.tables.forecasts.samples import long_scenarios, wide_scenarios
from jaxorder.tables.forecasts.series import with_skus
from jaxorder.tables.forecasts.stated import has_column, is_chosen, stated_law
from jaxorder.tables.periods.labels import unit_of
from jaxorder.tables.products.doubts import listed_currencies, title_doubts
from jaxorder.tables.products.names import best_match, chosen_parts, full_names, places, with_names

FORECAST_FIELDS = ("forecast_sku", *ROLES)
"""The fields of `columns` that only a forecast has."""

_USES = {
    "period_correlation": "quantiles or sds of several periods",
    "first_period": "a file with a column of periods",
    "last_period": "a file with a column of periods",
    "season_length": "a history with periods and no sample column",
    "interval": "a lower and an upper column that state no level",
}


@dataclass(frozen=True)
class Forecast:
    """Demand in the order of the skus asked for, with what was decided in reading it.

    `periods` are those that were added up, and `samples` names the scenarios if the file does.
    `period_name` is what a period is called, such as "week".
    """

    demand: Demand
    notes: list[str]
    warnings: list[str]
    periods: list[str] = field(default_factory=list)
    samples: list[str] = field(default_factory=list)
    period_name: str = "period"


def read_forecast(
    source: Source,
    skus: Sequence[str],
    *,
    forecast_sheet: str | None = None,
    decimal: str | None = None,
    model: str | None = None,
    period_correlation: float | None = None,
    first_period: str | None = None,
    last_period: str | None = None,
    season_length: int | None = None,
    interval: float | None = None,
    columns: Mapping[str, str] | None = None,
    largest_alpha: float = 1,
) -> Forecast:
    """Read scenarios, history, quantiles, or a mean and sd, from a file or a frame.

    Args:
        model: Picks one of several in the file.
        period_correlation: Needed to add up the quantiles or sds of several periods.
        first_period, last_period: The periods to read, both included.
        season_length: How many periods of a history make one season.
        interval: The chance between a lower and an upper column that state none, as 80 or 0.8.
        columns: A field's header, where it is not a usual one.
        largest_alpha: The most that demand will be spread by. It only affects the warnings.

    Example:
        >>> import jaxorder as jo
        >>> forecast = jo.tables.read_forecast("examples/season/forecast.csv", ["00413", "00412"])
        >>> forecast.demand.values.shape  # scenarios, products
        (40, 2)
    """
    try:
        sheet = read_sheet(source, sheet=forecast_sheet, decimal=decimal, keep=set(skus))
    except InputError as error:
        problems = (str(each).replace(" --sheet", " --forecast-sheet") for each in error.problems)
        raise InputError(*problems) from None
    options = {
        "period_correlation": period_correlation,
        "first_period": first_period,
        "last_period": last_period,
        "season_length": season_length,
        "interval": interval,
    }
    file = Joined(sheet, list(skus), columns or {}, largest_alpha=largest_alpha, options=options)
    sku = _sku_column(file)
    demand: Demand = wide_scenarios(file) if sku is None else _by_product(file, sku, model)
    if model is not None and not file.model_chosen:
        raise file.error(f'there is no model to choose, so leave out --model "{model}".')
    for name, use in _USES.items():
        if options[name] is not None and name not in file.asked:
            file.warn(f"--{name.replace('_', '-')} was not used: it is for {use}.")
    file.warnings += title_doubts(sheet, only_units=True)
    if found := listed_currencies(sheet) if sku is not None else None:
        file.warn(f"a column says {' and '.join(sorted(found))}, but demand was taken as units.")
    taken = [f"{quoted([header])} as {role}" for header, role in file.taken.items() if role]
    said = [f"took {', '.join(taken)}"] * bool(taken)
    said += [f"ignored {quoted(file.free)}"] * bool(file.free)
    summary = [f"{sheet.name}: {'; '.join(said)}."] * bool(said)
    notes = [*sheet.notes, *summary, *file.notes]
    words = [*file.periods[:1], *(x for x, role in file.taken.items() if role == "period")]
    unit = next((x for x in map(unit_of, words) if x in ("week", "month", "quarter")), "period")
    return Forecast(demand, notes, file.warnings, file.periods, file.samples, unit)


def _sku_column(file: Joined) -> str | None:
    """The column that holds skus, or None if the headers do."""
    headers, chosen = file.sheet.headers, file.columns.get("forecast_sku")
    if chosen is not None and not (named(headers, chosen) or chosen_parts(headers, chosen)):
        raise file.error(f"there is no column {quoted([chosen])}. Choose from {quoted(headers)}.")
    chosen = chosen or file.columns.get("sku")
    if parts := chosen_parts(headers, chosen or ""):
        return _take_sku(file, parts)
    found = (named(headers, chosen) if chosen else []) or candidates(headers, "sku")
    holding = [header for header in found if _holds_skus(file, header)]
    if len(holding) > 1:
        raise file.error(
            f"the columns {quoted(holding)} could each be the sku. "
            f"Choose one, as in --column forecast_sku={quoted(holding[:1])}."
        )
    if not holding and not found and (places(headers, file.skus) < 0).all():
        holding = [header for header in headers[:1] if _holds_skus(file, header)]
    if not holding and (not found or (places(headers, file.skus) >= 0).any()):
        if (listed := with_skus(file.sheet, file.skus)) is not None:
            file.sheet = listed
            return _take_sku(file, candidates(listed.headers, "sku")[:1])
        if (places(headers, file.skus) >= 0).any():
            return None
        raise file.error(
            f"none of the headers {quoted(headers)} is a sku of the product table, such as "
            f"{quoted(file.skus[:1])}, or names a column of skus. Head each product's column with "
            "its sku, or name the column of skus with --column forecast_sku=HEADER."
        )
    return _take_sku(file, best_match(file.sheet, (holding or found)[0], file.skus))


def _take_sku(file: Joined, parts: list[str]) -> str:
    file.sheet, sku = with_names(file.sheet, parts)
    file.taken |= {**dict.fromkeys(parts, ""), sku: "sku"}
    return sku


def _holds_skus(file: Joined, header: str) -> bool:
    labels = full_names(file.sheet, best_match(file.sheet, header, file.skus)).drop_nulls()
    return bool((places(labels.unique().to_list(), file.skus) >= 0).any())


def _by_product(file: Joined, sku: str, model: str | None) -> Demand:
    rows = _rows_of_model(file, sku, model)
    models = {} if "value" in file.columns else quantile_columns(file.free)
    usable = [name for name, found in models.items() if describe_a_law([at for at, _ in found])]
    if usable and not is_chosen(file, "sd"):
        if has_column(file, "mean") and has_column(file, "sd"):
            file.warn("used the quantiles. To use the mean and sd, give --column sd=HEADER.")
        name = _choose(file, usable, None if file.model_chosen else model)
        return wide_quantiles(file, sku, models[name], rows, name)
    if (level := file.take("quantile")) is not None:
        return long_quantiles(file, sku, level, _value(file, model), rows)
    if "value" not in file.columns and (has_column(file, "sd") or has_column(file, "distribution")):
        return stated_law(file, sku, rows)
    if "value" not in file.columns and (ends := interval_columns(file.free)):
        return interval_quantiles(file, sku, ends, rows)
    sample, period = file.take("sample"), file.take("period")
    if sample is not None:
        return long_scenarios(file, sku, _value(file, model), rows, sample, period)
    if period is not None and (value := file.take("value")) is not None:
        return long_scenarios(file, sku, value, rows, None, period)
    if in_money := file.sheet.money_problems(file.free):
        raise InputError(*in_money)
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
