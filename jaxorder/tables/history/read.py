"""Past seasons' sales: periods across, periods down, or lines with a sku, a time and units."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from jaxorder.errors import InputError
from jaxorder.tables.files.headers import candidates, is_period, named, normalise, quoted
from jaxorder.tables.files.read import read_sheet
from jaxorder.tables.files.sources import Source
from jaxorder.tables.forecasts.joined import Index, Joined, numbered
from jaxorder.tables.forecasts.summaries import without_summaries
from jaxorder.tables.forecasts.timeline import are_dates
from jaxorder.tables.history.clock import Cells, as_days, by_period, read_clock, seasons_by_launch
from jaxorder.tables.products.names import chosen_parts, telling_apart, with_names
from jaxorder.tables.products.rules import label_key
from jaxorder.tables.season.sales import sku_headers, sold_out_marks, with_shop_headers

_HEADERS = {
    "season": "season, season code, season name, collection, saison, temporada",
    "launch": "launch, launch date, release, release date, start date, on sale date, launched",
    "bought": "bought, units bought, buy, buy qty, buy quantity, first order, initial order, "
    "initial buy, purchased, units purchased",
    "stock": "stock, closing stock, ending stock, end stock, stock on hand, on hand, inventory",
}
HISTORY_FIELDS = ("history_sku", "history_forecast", *_HEADERS)
"""The fields of `columns` that only a history has."""
_MISSING = ["NA", "N/A", "n/a", "NaN", "nan", "null", "NULL"]
COSTS = ("price", "cost", "in_season_cost", "salvage")


@dataclass(frozen=True)
class History:
    """A column for each past product, with seasons in order of time. A sku may be in several.

    `bought` is the buyer's own order, and `costs` those that the file gives, if they were wanted.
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

    def keywords(self) -> dict[str, Any]:
        """Those of `fit` and `backtest`."""
        names = "sales", "season", "group", "forecast", "sold_out"
        return {name: getattr(self, name) for name in names}


def read_history(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    season_length: int | None = None,
    periods: int | None = None,
    need_costs: bool = False,
) -> History:
    """Read past seasons' sales. Days are added up by the week.

    Args:
        season_length: Cut one long record into seasons of this many periods.
        periods: How many of each product's periods to keep.
        need_costs: Whether to read any prices and costs too.
    """
    for flag, value in (("--season-length", season_length), ("--periods", periods)):
        if value is not None and not (value >= 1 and value % 1 == 0):
            raise InputError(f"{flag} {value} is not a whole number of 1 or more.")
    table = read_sheet(source, sheet=sheet, decimal=decimal)
    file = Joined(table, [], with_shop_headers(table.headers, columns))
    season = _take(file, "season", None if season_length is None else [])
    skus, row, cells = _cells(file, season)
    if not len(row):
        raise file.error("there are no sales in it. Give each past product's units by period.")
    cells, row, labels = _with_seasons(file, cells, row, season, season_length, len(skus))
    # A product is one sku in one season.
    names, index = labels
    keys, first, product = np.unique(index * len(skus) + cells.product, True, True)
    cells, seasons, rows = cells._replace(product=product), keys // len(skus), row[first]

    launch = _launches(file, rows)
    sales, sold_out = by_period(
        file, cells, seasons, launch, season_length or periods, bool(season_length)
    )
    when = cells.sold_between(len(keys))[0] if cells.clock.dated or season_length else launch
    order = np.lexsort((first, _ranks(file, names, seasons, first, when)[seasons]))

    def numbers(field: str, found: Sequence[str] | None = None, add: bool = False) -> Any:
        header = _take(file, field, found)
        return header and _per_product(file, header, field, row, product, add)[order]

    forecast = numbers("history_forecast", candidates(file.free, "mean"), add=True)
    bought = numbers("bought", add=True)
    costs = {name: numbers(name, candidates(file.free, name)) for name in COSTS * need_costs}
    group = _take(file, "group", candidates(file.free, "group"))
    sales, sold_out = sales[:periods, order], sold_out[:periods, order]
    if bought is not None and not sold_out.any():
        sold_out = (np.nancumsum(sales, axis=0) >= bought) & (np.nansum(sales, axis=0) == bought)
    taken = ", ".join(
        f"{quoted([header])} as {role}" for header, role in file.taken.items() if role
    )
    ignored = f" Ignored {quoted(file.free)}." * bool(file.free)
    file.note(f"took {taken}, and {len(sales)} periods.{ignored}")
    return History(
        skus=[skus[at] for at in (keys % len(skus))[order].tolist()],
        sales=sales,
        season=[names[at] for at in seasons[order].tolist()],
        group=None if group is None else _spelled_alike(file.sheet.text(group).gather(rows[order])),
        forecast=forecast,
        sold_out=sold_out,
        bought=bought,
        costs={name: each for name, each in costs.items() if each is not None},
        notes=[*table.notes, *file.notes],
        warnings=file.warnings,
    )


def _take(file: Joined, field: str, found: Sequence[str] | None = None) -> str | None:
    """The column that was chosen for a field, or else the one `found`, or one with a usual name."""
    if found is None:
        usual = [normalise(name) for name in _HEADERS[field].split(", ")]
        found = [header for header in file.free if normalise(header) in usual]
    if (wanted := file.columns.get(field)) is not None:
        if not (chosen := named(file.sheet.headers, wanted)) and field in HISTORY_FIELDS:
            raise file.error(f'there is no column "{wanted}" to take for {field}.')
        found = chosen or found
    if len(found) > 1:
        raise file.error(
            f"{quoted(found)} could each be the {field}. "
            f'Choose one, as in --column {field}="{found[0]}".'
        )
    file.taken.update(dict.fromkeys(found, field.removeprefix("history_")))
    return found[0] if found else None


def _numbers(
    file: Joined, headers: list[str], rows: Index, sku: str | None = None, units: bool = True
) -> np.ndarray:
    """NaN where a cell is blank, or holds what R and pandas write for one."""
    wanted, columns = set(headers), list(file.sheet.columns)
    for at, (header, column) in enumerate(zip(file.sheet.headers, columns, strict=True)):
        if header in wanted and column.cells.dtype == pl.String:
            missing = column.cells.is_in(_MISSING)
            if missing.any():
                columns[at] = column._replace(
                    cells=column.cells.set(missing.fill_null(False), None)
                )
    file.sheet = replace(file.sheet, columns=columns)
    return file.numbers(headers, rows, sku, may_be_blank=True, units=units)


def _alike(labels: tuple[list[str], Index]) -> tuple[list[str], Index]:
    """Labels that differ only in case or spacing are one."""
    found: dict[str, tuple[int, str]] = {}
    places = [found.setdefault(label_key(name), (len(found), name))[0] for name in labels[0]]
    return [name for _, name in found.values()], np.array(places)[labels[1]]


def _spelled_alike(labels: pl.Series) -> list[str]:
    names, index = _alike(numbered(labels))
    return [names[at] for at in index.tolist()]


def _cells(file: Joined, season: str | None) -> tuple[list[str], Index, Cells]:
    """The skus, and the cells with the row of each. Their `product` is a place among the skus."""
    headers, rows = file.sheet.headers, np.arange(len(file.sheet.rows))
    across = [each for each in file.free if each.isdigit() or are_dates([each])]
    wanted = file.columns.get("history_sku") or file.columns.get("sku", "")
    parts = (
        chosen_parts(headers, wanted)
        or named(headers, wanted)[: bool(wanted)]
        or sku_headers(headers)[:1]
    )
    if "history_sku" in file.columns and not (
        named(headers, wanted) or chosen_parts(headers, wanted)
    ):
        raise file.error(f'there is no column "{wanted}" to take for history_sku.')
    if not parts:
        return _down(file, rows)
    if len(parts) == 1 and len(across) > 1:
        parts = telling_apart(file.sheet, parts[0])
    file.sheet, sku = with_names(file.sheet, parts)
    file.taken |= dict.fromkeys(parts, "") | {sku: "sku"}
    if (blank := (file.sheet.text(sku) == "").to_numpy()).any():
        first = file.sheet.line(int(blank.argmax()))
        file.warn(f"left out {blank.sum():,} rows with no sku, from {first}.")
    skus, product = file.labels(sku, rows := rows[~blank])
    if len(across) > 1:
        file.taken |= dict.fromkeys(across, "")
        keys = product * len(rows) + (0 if season is None else _alike(file.labels(season, rows))[1])
        file.skus = skus
        file.refuse_repeats(keys, rows, product, "Add the two up, or give each its season.")
        clock, units = read_clock(file, across), _numbers(file, across, rows, sku)
        line, column = np.nonzero(~np.isnan(units))
        clock, marks = clock._replace(time=clock.time[column]), np.zeros(len(line), bool)
        return skus, rows[line], Cells(product[line], clock, units[line, column], marks)
    _take(file, "launch")
    if not ((period := file.take("period")) and (value := file.take("value"))):
        raise file.error(
            "there is neither a column for each period, nor columns of dates and of units. "
            "Name them with --column period=HEADER --column value=HEADER."
        )
    units, marks = (
        _numbers(file, [value], rows, sku)[:, 0],
        sold_out_marks(file, rows),
    )
    if stock := _take(file, "stock"):
        marks = marks | (_numbers(file, [stock], rows, sku)[:, 0] <= 0)
    labels, index = file.labels(period, rows)
    clock, known = read_clock(file, labels), ~np.isnan(units)
    cells = Cells(product, clock._replace(time=clock.time[index]), units, marks)
    return skus, rows[known], cells.keep(known)


def _down(file: Joined, rows: Index) -> tuple[list[str], Index, Cells]:
    period = next((header for header in file.free if is_period(header)), None)
    if period is None:
        raise file.error(
            f"none of {quoted(file.sheet.headers)} names a sku or a period. "
            "Give --column history_sku=HEADER."
        )
    file.taken[period] = "period"
    skus = [header for header in file.free if normalise(header) != "total"]
    rows = without_summaries(file, period, rows)
    labels, index = file.labels(period, rows)
    clock, units = read_clock(file, labels), _numbers(file, skus, rows)
    file.taken |= dict.fromkeys(skus, "")
    product, line = np.nonzero(~np.isnan(units.T))
    clock, marks = clock._replace(time=clock.time[index[line]]), np.zeros(len(line), bool)
    return skus, rows[line], Cells(product, clock, units[line, product], marks)


def _with_seasons(
    file: Joined, cells: Cells, row: Index, header: str | None, length: int | None, skus: int
) -> tuple[Cells, Index, tuple[list[str], Index]]:
    """The cells that are in a season, their rows, and the seasons with that of each cell."""
    time, step, dated = cells.clock
    if header is not None:
        used, place = np.unique(row, return_inverse=True)
        names, index = _alike(file.labels(header, used))
        return cells, row, (names, index[place])
    if length is None:
        index = seasons_by_launch(cells, skus)[cells.product] * dated
        file.note(
            f"there is no column season. Took {index.max() + 1}, from pauses between launches."
        )
    else:
        index, whole = (time - time.min()) // (length * step), (np.ptp(time) // step + 1) // length
        if not whole:
            raise file.error(f"--season-length {length} is longer than all its periods together.")
        if not (kept := index < whole).all():
            file.note("left out the last periods, which make no whole season.")
        cells, row, index = cells.keep(kept), row[kept], index[kept]
    return cells, row, ([f"season {number + 1}" for number in range(index.max() + 1)], index)


def _launches(file: Joined, rows: Index) -> np.ndarray | None:
    known = [header for header, role in file.taken.items() if role == "launch"]
    if (header := known[0] if known else _take(file, "launch")) is None:
        return None
    labels, index = numbered(file.sheet.text(header).gather(rows))
    dates, days = [each for each in labels if each], np.full(len(labels), np.nan)
    if (found := as_days(file, dates)) is None:
        file.warn(f"{quoted([header])} does not hold dates such as 2026-03-31, and was ignored.")
        return None
    days[[bool(each) for each in labels]] = found
    return days[index]


def _ranks(file: Joined, names: list[str], season: Index, first: Index, when: Any) -> np.ndarray:
    """The seasons' order: by their dates, or else as they come."""
    times = first if when is None or np.isnan(when).all() else when
    seasons = pl.DataFrame({"season": season, "time": times}, nan_to_null=True).group_by("season")
    middles = seasons.agg(pl.col("time").min() if times is first else pl.col("time").median())
    ranks = np.zeros(len(names))
    ranks[middles["season"].to_numpy()] = middles["time"].fill_null(np.inf).to_numpy()
    years = [re.findall(r"(?<!\d)(?:20)?(\d\d)(?!\d)", names[at]) for at in np.argsort(ranks)]
    if times is first and all(len(each) == 1 for each in years) and years != sorted(years):
        file.warn(
            f"the seasons were taken in the order {quoted([names[at] for at in np.argsort(ranks)])}"
            ". If that is not their order in time, sort the rows, or add a column launch."
        )
    return ranks


def _per_product(
    file: Joined, header: str, field: str, row: Index, product: Index, add: bool
) -> np.ndarray:
    """A number that a product's rows repeat. If they differ they `add` up, or give their median."""
    line, first = np.unique(row, return_index=True)
    values = _numbers(file, [header], line, units=field not in COSTS)[:, 0]
    if field not in COSTS and (problems := file.sheet.money_problems([header])):
        raise InputError(*problems)
    if (negative := line[values < 0]).size:
        raise file.row_error([(negative[0], f', column "{header}": is below 0. Correct it.')])
    frame = pl.DataFrame({"product": product[first], "value": values}, nan_to_null=True)
    value = pl.col("value")
    found = frame.group_by("product").agg(
        middle=value.median(), total=value.sum(), varies=value.min() < value.max()
    )
    if adds := add and found["varies"].any():
        file.note(f"added up {quoted([header])} over each product's rows.")
    result = np.full(product.max() + 1, np.nan)
    given = found.drop_nulls("middle")
    result[given["product"].to_numpy()] = given["total" if adds else "middle"].to_numpy()
    return result
