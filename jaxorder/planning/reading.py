"""Reading a call's files and frames with its options."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxorder.errors import InputError
from jaxorder.planning.log import Log, stage
from jaxorder.planning.options import FORECAST, Options, flag
from jaxorder.tables import Assortment, History, Sales, read_assortment, read_history, read_sales
from jaxorder.tables.column import read_rows
from jaxorder.tables.files.headers import named, quoted
from jaxorder.tables.files.read import read_sheet
from jaxorder.tables.files.sources import NamedFrame, Source
from jaxorder.tables.history.read import HISTORY_FIELDS
from jaxorder.tables.products.names import chosen_parts
from jaxorder.tables.sales.columns import SALES_FIELDS
from jaxorder.tables.season.entries import is_season
from jaxorder.tables.season.saved import read_season

# The option that names the file of each field, where that is not the product table.
_FILES = {"order": "plan", "demand": "demand"}
_SHEET_FLAGS = r"--(forecast-)?sheet\b( \(--forecast-sheet for a forecast\))?"
_OF_SALES = (*HISTORY_FIELDS, *SALES_FIELDS)
_NOT_OF_THE_TABLE = {*_FILES, "plan_sku", "demand_sku", *_OF_SALES}


def read_products(
    table: Source,
    options: Options,
    log: Log,
    *,
    demand: bool = True,
    season: bool = False,
    launches: bool = False,
    groups: bool = False,
    forecasts: bool = False,
    by_style: bool | None = False,
    largest_alpha: float = 1,
) -> Assortment:
    """The product table, in the order of its skus.

    Args:
        demand: Whether to read that too, from the table or a forecast. A history comes later.
        season: Whether the table is for several reorders, which have lead times.
        launches: Whether to read when each product goes on sale.
        groups: Whether to read the categories even if no budget or history needs them.
        forecasts: Whether to read the buyer's forecasts even if no history needs them.
        by_style: As in `read_assortment`.
        largest_alpha: The most that a sweep will spread demand by.
    """
    learned = demand and options.history is not None
    # Without --start, a column of launches that cannot be read does no harm.
    need_launches = launches and (options.start is not None or None)
    if options.alpha is not None and 0 <= options.alpha < np.inf:
        largest_alpha = options.alpha
    columns = table_columns(options)
    if launches and (header := options.column.get("launch")):
        # A history may have the column too, or alone.
        own = not learned or share_columns(
            options, [(table, options.sheet), (options.history, options.history_sheet)]
        )[0].column.get("launch")
        columns |= {"launch": header} if own else {}
    with stage("Reading"), _naming_an_index(table):
        assortment = read_assortment(
            table,
            columns=columns,
            sheet=options.sheet,
            decimal=options.decimal,
            need_lead_time=season,
            need_demand=demand and not learned,
            need_groups=groups or learned or options.group_budget is not None,
            need_forecast=learned or forecasts,
            need_launches=need_launches,
            date_order=options.date_order,
            features=(learned and options.features) or (),
            by_sku=True,
            by_style=by_style,
            largest_alpha=largest_alpha,
            **(options.given(*FORECAST, "correlation") if demand and not learned else {}),
        )
    log.take(assortment)
    if season and assortment.information is not None:
        text = (
            f"The column {quoted([assortment.headers['information']])} does not go with --reviews, "
            "where each review learns from the sales so far."
        )
        if demand and np.any(assortment.information != 1):  # it would have changed the plan
            raise InputError(f"{text} Remove the column.")
        log.warn(f"{text} It was not used.")
        assortment = replace(assortment, information=None)
    if not learned and (demand or not season):  # otherwise the caller reads sales too
        used = ["launch", "date_order"] if "launch" in assortment.headers else []
        used += [] if options.start is None else ["date_order"]
        unused = [f"--column {x}" for x in options.column if x in _OF_SALES and x not in used]
        unused += (flag(x) for x in options.given("date_order", "time_zone") if x not in used)
        log.warn(*(f"{each} was not used: it is for a file of sales or stock." for each in unused))
    return assortment


def read_past(options: Options, table: Assortment | None, log: Log) -> History:
    """The history, in the order of its skus. Without a `table`, its own costs are read too."""
    with stage("Reading the history"), about_file(options.history, "history"):
        history = read_history(
            options.history,
            columns=options.column,
            sheet=options.history_sheet,
            need_costs=table is None,
            table=table,
            **options.given(
                "decimal", "season_length", "periods", "date_order", "time_zone", "features"
            ),
        )
    log.take(history)
    return history.by_sku()


def read_sold(
    source: Source,
    table: Assortment,
    periods: int,
    launch: Any,
    options: Options,
    log: Log,
    by_style: bool = True,
) -> Sales:
    """This season's sales of each line, in a season of `periods` with the products' `launch`.

    Args:
        by_style: Whether sales of whole styles will do, which are then shared among the sizes.
    """

    def read(skus: list[str], launch: Any) -> Sales:
        with stage("Reading"), about_file(source, "sales"):
            own = {"periods": periods, "launch": launch, "columns": options.column}
            own |= options.given("decimal", "date_order", "start", "time_zone")
            return read_sales(source, skus, sheet=options.sales_sheet, **own)

    found, failure = None, None
    try:
        found = read(table.lines.skus, None if launch is None else table.on_lines(launch))
    except InputError as error:
        failure = error
    if table.sizes and (found is None or found.units.any(axis=0).mean() < 0.5):
        whole = None
        with contextlib.suppress(InputError):  # the file may be by style
            whole = read(table.skus, launch)
        if whole is not None and (found is None or whole.units.sum() > found.units.sum()):
            if not by_style:
                raise InputError(f"{source} is by style. Give the sales of each size.")
            text = f"{source} is by style, so each size is taken to have sold its planned share."
            units, marks = table.shared_out(whole.units), table.on_lines(whole.sold_out)
            found = replace(whole, units=units, sold_out=marks, warnings=[*whole.warnings, text])
    if found is None:
        raise failure  # type: ignore[misc]
    log.take(found)
    if len(found.units) > periods:
        raise InputError(
            f"{source}: {len(found.units)} periods, in a season of {periods}. Give this "
            "season's sales alone, or its first day with --start."
        )
    return found


def read_numbers(
    source: Source,
    sheet: str | None,
    skus: list[str],
    field: str,
    options: Options,
    log: Log,
    whole: bool = True,
) -> tuple[np.ndarray, float | None]:
    """Each product's "order" or "demand" from a file of its own, and any `shortage_premium`.

    Unless the file must be `whole`, a product that it lacks has 0.
    """
    if field == "order" and isinstance(source, Path) and is_season(source):
        source = NamedFrame(str(source), read_season(source).first_orders())
    chosen, own_sku, read = dict(options.column), f"{_FILES[field]}_sku", Log()
    table_sku = chosen.pop("sku", None)
    with about_file(source, _FILES[field]):
        if own_sku in chosen:
            chosen["sku"] = chosen[own_sku]
        elif table_sku:  # which may be the header in a buyer's own file, but is not in our plans
            cells = read_sheet(source, sheet=sheet, decimal=options.decimal, keep=set(skus))
            chosen |= {"sku": table_sku} if _has(cells.headers, table_sku) else {}
        texts = read.notes, read.warnings
        found = read_rows(source, skus, field, chosen, sheet, options.decimal, *texts, whole)
    log.take(read)
    return found


def table_columns(options: Options) -> dict[str, str]:
    """The chosen columns that may be the product table's or a forecast's."""
    return {name: each for name, each in options.column.items() if name not in _NOT_OF_THE_TABLE}


def share_columns(options: Options, sources: Sequence[tuple[Source, str | None]]) -> list[Options]:
    """The options for each source and sheet, with the chosen columns that it has a header for.

    A choice that fits no source goes to all, and the first that has a use for it refuses it.
    """
    headers: list[list[str]] = [[] for _ in sources]
    for at, (source, sheet) in enumerate(sources):
        if source is not None and options.column:
            with contextlib.suppress(InputError):  # which the source's own reader will raise
                headers[at] = read_sheet(source, sheet=sheet, decimal=options.decimal).headers

    def fitting(own: list[str]) -> dict[str, str]:
        return {
            field: wanted
            for field, wanted in options.column.items()
            if _has(own, wanted) or not any(_has(each, wanted) for each in headers)
        }

    return [replace(options, column=fitting(own)) for own in headers]


@contextlib.contextmanager
def about_file(source: Source, option: str, sku_field: str = "") -> Iterator[None]:
    """Make a reader's remedies name the options of one file, as --plan-sheet and plan_sku."""
    try:
        with _naming_an_index(source):
            yield
    except InputError as error:
        sheet, sku = flag(f"{option}_sheet"), f"--column {sku_field or option + '_sku'}="
        texts = (re.sub(_SHEET_FLAGS, sheet, str(each)) for each in error.problems)
        raise InputError(*(text.replace("--column sku=", sku) for text in texts)) from None


@contextlib.contextmanager
def _naming_an_index(source: Source) -> Iterator[None]:
    """Add a remedy for a pandas frame whose skus were not found, and may be in its index."""
    try:
        yield
    except InputError as error:
        index = getattr(getattr(source, "frame", None), "index", None)
        if not hasattr(index, "names") or any(index.names) or "--column" not in str(error):  # type: ignore[union-attr]
            raise
        remedy = 'If the skus are the frame\'s index, name it with .rename_axis("sku").'
        raise InputError(*error.problems, remedy) from None


def _has(headers: list[str], wanted: str) -> bool:
    return bool(named(headers, wanted) or chosen_parts(headers, wanted))
