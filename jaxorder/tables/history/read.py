"""Past seasons' sales, as a column for each product with its periods counted from its launch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from jaxorder.errors import InputError
from jaxorder.history.sizes import SizeSales
from jaxorder.tables.assortment import Assortment
from jaxorder.tables.features import feature_headers, read_features
from jaxorder.tables.files.cells import distinct, numbered, ranked
from jaxorder.tables.files.headers import candidates, quoted
from jaxorder.tables.files.read import read_sheet
from jaxorder.tables.files.sources import Source
from jaxorder.tables.forecasts.joined import Index, Joined
from jaxorder.tables.history import seasons as seasonal
from jaxorder.tables.history.launches import by_period, least, sold_between
from jaxorder.tables.history.sizes import size_sales, sold_all, style_columns
from jaxorder.tables.periods.clock import Clock, in_periods, over_the_years_end
from jaxorder.tables.periods.times import (
    Conventions,
    DateOrderError,
    LabelError,
    moments,
    read_times,
)
from jaxorder.tables.products.names import natural_order
from jaxorder.tables.sales.columns import account_for_columns, numbers, sku_columns, take, usual
from jaxorder.tables.sales.products import key_of_history
from jaxorder.tables.sales.record import (
    Lines,
    Record,
    period_headers,
    read_columns,
    read_rows,
    refuse_repeated_rows,
)
from jaxorder.tables.sales.status import order_column
from jaxorder.tables.sales.totals import warn_of_running_totals
from jaxorder.tables.sales.typos import doubt_quantities, name_lines, without_stray_times

HISTORY_FIELDS = (
    *("history_sku", "history_forecast", "history_period", "history_value"),
    *("season", "launch", "bought", "stock"),
)
"""The fields of `columns` that a history has, and a product table does not."""
COSTS = ("price", "cost", "in_season_cost", "salvage")


@dataclass(frozen=True)
class History:
    """A column for each past product, with seasons in order of time. A sku may be in several.

    `bought` is the buyer's own order, and `costs` those that the file gives, if they were wanted.
    `launch` is each product's first day on sale if the file has that, and `features` those named.
    For a table that is planned by style, `sizes` has the sales by size if the file has those.
    """

    skus: list[str]
    sales: Float[np.ndarray, "periods products"]
    season: list[str]
    group: list[str] | None
    forecast: Float[np.ndarray, " products"] | None
    sold_out: Bool[np.ndarray, "periods products"]
    bought: Float[np.ndarray, " products"] | None
    costs: dict[str, np.ndarray]
    notes: list[str]
    warnings: list[str]
    period_days: float = 7.0
    launch: np.ndarray | None = None
    features: dict[str, np.ndarray] | None = None
    period_name: str = "period"
    sizes: SizeSales | None = None

    def keywords(self) -> dict[str, Any]:
        """Those of `fit` and `backtest`."""
        names = "sales", "season", "group", "forecast", "sold_out"
        traits = [name for name in ("launch", "features") if getattr(self, name) is not None]
        return {name: getattr(self, name) for name in (*names, *traits)}

    def by_sku(self) -> "History":
        """With each season's products in the order of their skus, whatever the file's was."""
        season = numbered(pl.Series(self.season))[1]
        order = natural_order(pl.Series(self.skus))
        order = order[np.argsort(season[order], kind="stable")]

        def taken(field: Any) -> Any:
            if isinstance(field, SizeSales):
                return field.of_styles(order)
            if isinstance(field, dict):
                return {name: each[order] for name, each in field.items()}
            if isinstance(field, list):
                return [field[at] for at in order.tolist()]
            return None if field is None else field[..., order]

        shared = ("notes", "warnings", "period_days", "period_name")
        return replace(
            self, **{k: taken(each) for k, each in vars(self).items() if k not in shared}
        )


def read_history(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    season_length: int | None = None,
    periods: int | None = None,
    need_costs: bool = False,
    table: Assortment | None = None,
    date_order: str | None = None,
    time_zone: str | None = None,
    features: Sequence[str] = (),
) -> History:
    """Read past seasons' sales from a file or a frame. Days are added up by the week.

    Args:
        columns: The header of any field whose column is not found by its name.
        season_length: Cut one long record into seasons of this many periods.
        periods: How many of each product's periods to keep.
        need_costs: Whether to read any prices and costs too.
        table: The products to be planned. Sizes and stores stay apart where they do there, and are
            otherwise added up.
        date_order: "dmy", "mdy" or "ymd", where the dates do not show it.
        time_zone: The shop's, such as "America/Denver", where times are given in another.
        features: The headers of columns to learn from. "image*" is all that start so, as one.

    Example:
        >>> import jaxorder as jo
        >>> history = jo.tables.read_history("examples/history/simulated-history.csv")
        >>> history.sales.shape, history.season[0]
        ((12, 160), '2023 spring')
    """
    for flag, value in (("--season-length", season_length), ("--periods", periods)):
        if value is not None and not (value >= 1 and value % 1 == 0):
            raise InputError(f"{flag} {value} is not a whole number of 1 or more.")
    season_length, periods = (each and int(each) for each in (season_length, periods))
    conventions, chosen = Conventions(date_order, time_zone), dict(columns or {})
    for field in ("period", "value"):  # for a command that reads this season's sales too
        if f"history_{field}" in chosen:
            chosen[field] = chosen.pop(f"history_{field}")
    file = Joined(read_sheet(source, sheet=sheet, decimal=decimal), [], chosen)
    header = take(file, "season", None if season_length is None else [])
    take(file, "launch")
    record = _record(file, table, conventions)
    if np.isnan(record.lines.units).all():
        raise file.error("there are no sales in it. Give each past product's units by period.")
    lines, clock, (names, season) = _in_seasons(record, header, season_length)

    # A product is one sku in one season.
    skus = record.skus
    keys, product = ranked(season * len(skus) + lines.product)
    first = least(product, np.arange(len(product)), len(keys))
    lines = _without_stray_quantities(record, lines, product)._replace(product=product)
    season, count = keys // len(skus), len(keys)
    launch = _launches(file, lines, count, conventions)
    sales, sold_out, period = by_period(
        record, lines, clock, season, launch, season_length or periods, bool(season_length)
    )
    when = sold_between(lines, count)[0].astype(float) if clock.dated or season_length else launch
    ranks = seasonal.in_order_of_time(file, seasonal.Seasons(names, season), first, when)
    order = np.lexsort((first, ranks))

    first_lines = least(lines.product, np.arange(len(lines.product)), count)[order]

    def per_product(field: str, found: Sequence[str] | None = None, add: bool = False) -> Any:
        header = take(file, field, found)
        return header and _per_product(record, header, field, lines, add)[order]

    forecast = per_product("history_forecast", candidates(file.free, "mean"), add=True)
    bought = per_product("bought", add=True)

    def bought_by_size(own: Lines) -> Any:
        header = take(file, "bought")
        return header and _per_product(record, header, "bought", own, add=True)

    sizes = size_sales(file, lines, period, np.isfinite(sales[:periods]), bought_by_size)
    wanted = COSTS if need_costs else ()
    costs = {name: per_product(name, candidates(file.free, name)) for name in wanted}
    group = take(file, "group", candidates(file.free, "group"))
    if periods and (beyond := np.nansum(abs(sales[periods:]))):
        file.note(f"left out {beyond:,.0f} units sold after period {periods} (see --periods).")
    sales, sold_out = sales[:periods, order], sold_out[:periods, order]
    if bought is not None and not sold_out.any():
        sold_out = sold_all(sales, bought)
    groups = None if group is None else _groups(file, group, lines, order)
    traits = read_features(file.sheet, features, lines.row[first_lines]) if features else None
    for headers in feature_headers(file.sheet, features).values():
        file.taken |= {each: "feature" for each in headers if each not in file.taken}
    warn_of_running_totals(file, sales)
    _warn_of_twin_skus(file, skus)
    account_for_columns(file)
    file.note(f"read {len(sales)} {clock.unit}s of {count:,} products.")
    return History(
        skus=[skus[at] for at in (keys % len(skus))[order].tolist()],
        sales=sales,
        season=[names[at] for at in season[order].tolist()],
        group=groups,
        forecast=forecast,
        sold_out=sold_out,
        bought=bought,
        costs={name: each for name, each in costs.items() if each is not None},
        notes=[*file.sheet.notes, *file.notes],
        warnings=file.warnings,
        period_days=clock.days or 7.0,
        launch=None if launch is None else launch[order].astype("datetime64[D]"),
        features=traits,
        period_name=clock.unit,
        sizes=None if sizes is None else sizes.of_styles(order),
    )


def _record(file: Joined, table: Assortment | None, conventions: Conventions) -> Record:
    found, chosen = sku_columns(file, "history_sku")
    if not found:
        return read_columns(file, False, conventions)
    if table is not None and table.sizes is not None:
        found = style_columns(file, found, table)
    file.taken |= dict.fromkeys(found if chosen else found[:1], "")
    across = period_headers(file)
    # A list of each store's periods is a history of each store's products. Orders are not.
    listed = bool(across) or not (order_column(file) or _has_days(file))
    key = key_of_history(
        file, found, chosen, None if table is None else list(table.name_parts), listed
    )
    of_sizes = [header for header, role in file.taken.items() if role in ("size", "size code")]
    key = key._replace(added=[*key.added, *of_sizes])
    return read_rows(file, key, across, False, conventions)


def _has_days(file: Joined) -> bool:
    """Whether a column of dates has more than one day of the week."""
    for header in usual(file.free, "period"):
        try:
            times = read_times(file.sheet.text(header).head(1000).unique(), header)
        except LabelError:
            continue
        if times.unit == "date" and np.diff(np.unique(times.time)).min(initial=7) < 7:
            return True
    return False


def _in_seasons(
    record: Record, header: str | None, length: int | None
) -> tuple[Lines, Clock, seasonal.Seasons]:
    """The lines that are in a season, with their times on one clock, and the season of each."""
    file, lines = record.file, record.lines
    year = take(file, "year") if record.layout == "across" and length is None else None
    if header is None and year is not None:
        header, year = year, None
    names, season = [""], np.zeros(len(lines.row), int)
    if header is not None:
        (names, season), kept = seasonal.named_seasons(record, header, year or _lone_year(file))
        lines, season = lines.keep(kept), season[kept]
    refuse_repeated_rows(record, lines, season)
    lines, kept = without_stray_times(record, lines, season)
    lines, season = lines.keep(kept), season[kept]
    time = lines.time.copy()
    for own in () if record.times.dated else (season == each for each in np.unique(season)):
        time[own] = over_the_years_end(record.times, time[own], lines.product[own])
    clock, time = in_periods(record.times, time)
    lines = lines._replace(time=time)
    if header is not None:
        seasons = seasonal.with_years(seasonal.Seasons(names, season), lines, clock)
    elif length is None:
        years = [each for each in usual(file.sheet.headers, "year") if each in file.taken]
        seasons = seasonal.unnamed_seasons(record, lines, clock, years[0] if years else None)
    else:
        seasons, kept = seasonal.cut_seasons(file, lines, clock, length)
        lines, seasons = lines.keep(kept), seasons._replace(of=seasons.of[kept])
    # A row or a column of blanks alone is no product of that season.
    keys = seasons.of * len(record.skus) + lines.product
    kept = (np.bincount(keys, ~np.isnan(lines.units)) > 0)[keys]
    return lines.keep(kept), clock, seasons._replace(of=seasons.of[kept])


def _warn_of_twin_skus(file: Joined, skus: list[str]) -> None:
    names = pl.Series(skus)
    if len(twins := names.filter(names.str.to_lowercase().is_duplicated())):
        file.warn(
            f"the skus {quoted(twins.to_list(), most=4)} differ only in their capitals, and were "
            "taken for different products. If they are not, write them alike."
        )


def _lone_year(file: Joined) -> str | None:
    """A column of years that is no part of the periods."""
    return next((header for header, role in file.taken.items() if role == "year"), None)


def _without_stray_quantities(record: Record, lines: Lines, product: Index) -> Lines:
    wrong, high = doubt_quantities(lines.units, product)
    if wrong.any():
        record.file.warn(
            f"{name_lines(record, lines, wrong)}: far above all other sales, so taken for a "
            "mistyped number and left out. Correct it."
        )
    if high.any():
        record.file.warn(
            f"{name_lines(record, lines, high)}: far above its product's other sales, and counted. "
            "If it is mistyped, or a bulk order that will not come again, correct it."
        )
    return lines._replace(units=np.where(wrong, np.nan, lines.units))


def _launches(
    file: Joined, lines: Lines, count: int, conventions: Conventions
) -> Float[np.ndarray, " products"] | None:
    """Each product's earliest launch, in days since 1970, or NaN."""
    if (header := take(file, "launch")) is None:
        return None
    labels, index = distinct(file.sheet.text(header).gather(lines.row))
    given = (labels != "").to_numpy()
    if not given.any():
        return None
    try:
        days = moments(
            read_times(labels.filter(given), header, Conventions(conventions.date_order))
        )
    except DateOrderError as error:
        raise file.error(
            f'in column "{header}", {error} Or give --date-order dmy or mdy.'
        ) from None
    except LabelError as error:
        file.warn(f"{quoted([header])} was ignored, since {error}")
        return None
    if days is None:
        file.warn(f"{quoted([header])} does not hold dates such as 2026-03-31, and was ignored.")
        return None
    own = given[index]
    day = days.astype(int)[(np.cumsum(given) - 1)[index[own]]]
    has_one = np.bincount(lines.product[own], minlength=count) > 0
    return np.where(has_one, least(lines.product[own], day, count), np.nan)


def _groups(file: Joined, header: str, lines: Lines, order: Index) -> list[str]:
    """Each product's group. Where its rows disagree, it is the one that most of them give."""
    names, index = seasonal.alike(*numbered(file.sheet.text(header)))
    pairs, count = np.unique(lines.product * len(names) + index[lines.row], return_counts=True)
    product, group = np.divmod(pairs, len(names))
    by_name = np.argsort(np.argsort([name.casefold() for name in names]))
    blank = np.array([not name for name in names])
    best = np.lexsort((by_name[group], -count, blank[group], product))
    chosen = group[best[np.unique(product[best], return_index=True)[1]]]
    return [names[at] for at in chosen[order].tolist()]


def _per_product(
    record: Record, header: str, field: str, lines: Lines, add: bool
) -> Float[np.ndarray, " products"]:
    """A number that a product's rows repeat. If they differ they `add` up, or give their median."""
    file = record.file
    rows, first = np.unique(lines.row, return_index=True)
    values = numbers(file, [header], rows, units=field not in COSTS)[:, 0]
    if field not in COSTS and (problems := file.sheet.money_problems([header])):
        raise InputError(*problems)
    if (negative := rows[values < 0]).size:
        raise file.row_error([(negative[0], f', column "{header}": is below 0. Correct it.')])
    # It may be repeated for each week of a size, and still differ from size to size.
    added = record.key.added if record.key and add else []
    parts = {f"part {at}": file.sheet.text(each).gather(rows) for at, each in enumerate(added)}
    frame = pl.DataFrame(
        {"product": lines.product[first], **parts, "value": values}, nan_to_null=True
    )
    value, frame = pl.col("value"), frame.drop_nulls("value")
    for keys in (["product", *parts], ["product"]):
        found = frame.group_by(keys).agg(
            middle=value.median(), total=value.sum(), varies=value.min() < value.max()
        )
        if adds := add and found["varies"].any():
            file.note(f"added up {quoted([header])} over each product's rows.")
        frame = found.select(*keys, value="total" if adds else "middle")
    result = np.full(lines.product.max() + 1, np.nan)
    result[frame["product"].to_numpy()] = frame["value"].to_numpy()
    return result
