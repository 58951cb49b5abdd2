"""A table with a row for each size, read as styles that each have sizes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl

from jaxorder.checks import on_host
from jaxorder.demand.sizes import (
    USUAL_CERTAINTY,
    SizeCurves,
    StyleOf,
    firsts,
    per_style,
    within_style,
)
from jaxorder.history.sizes import size_key
from jaxorder.tables.assortment import Assortment, Sizes
from jaxorder.tables.files.cells import numbered
from jaxorder.tables.files.headers import (
    candidates,
    named,
    normalise,
    quoted,
    variant_kind,
    variants,
)
from jaxorder.tables.products import rules
from jaxorder.tables.products.fields import Fields
from jaxorder.tables.products.names import full_names, natural_order, without_size
from jaxorder.tables.products.promises import without_percent_signs

SIZE_FIELDS = ("size_share", "prepack", "style_minimum")
"""A column of any of these asks for the table to be planned by style."""

_ADDED_UP = ("mean", "sd", "low", "mode", "high")
_USUAL_SIZES = r"(?i)[-_/ ](?:\d?x*[sl]|m)$"


class Styles(NamedTuple):
    """Which rows are sizes of one style. `parts` are the columns that name a style."""

    names: list[str]
    style: StyleOf
    labels: list[str]
    parts: list[str]


def asks_for_styles(table: Fields) -> list[str]:
    """The headers of those of the `SIZE_FIELDS` that the table has, with numbers in them."""
    found = [x for name in SIZE_FIELDS for x in _headers(table, name, table.sheet.headers)]
    return [each for each in found if table.sheet.text(each).str.contains(r"[1-9]").any()]


def sort_by_style(table: Fields, by_sku: bool) -> tuple[Styles, np.ndarray] | None:
    """Put each style's rows together. Also returns where each of the former rows now is.

    The result is None, and the table as it was, if no style has several sizes.
    """
    if (size := next(iter(_headers(table, "size", table.sheet.headers)), None)) is None:
        return None
    sheet, (sku, *others) = table.sheet, table.parts
    if size in others:
        parts = [each for each in table.parts if each != size]
        names = full_names(sheet, parts)
    elif style := _headers(table, "style", table.ignored):
        # Each size has a code of its own. A colour of a style is still a style of its own.
        colours = [each for each in variants(table.ignored) if each != size]
        parts = [style[0], *(each for each in colours if (sheet.text(each) != "").any())]
        names = full_names(sheet, parts)
    else:
        parts, names = [], without_size(sheet.text(table.headers["sku"]), sheet.text(size))
    # A row with no style stands alone.
    names = names.zip_with(names.is_not_null(), pl.Series(table.skus, dtype=pl.String))
    if names.n_unique() == len(names):
        return None
    table.headers |= {"size": size} | ({"style": parts[0]} if parts and parts[0] != sku else {})
    rows = (
        natural_order(pl.Series(table.skus, dtype=pl.String)) if by_sku else np.arange(len(names))
    )
    rank = numbered(names.gather(natural_order(names)) if by_sku else names)[0]
    place = names.cast(pl.Enum(rank)).to_physical().to_numpy().astype(int)
    rows = rows[np.argsort(place[rows], kind="stable")]
    table.sheet, table.skus = sheet.keep(rows), [table.skus[at] for at in rows.tolist()]
    return Styles(rank, place[rows], table.sheet.text(size).to_list(), parts), np.argsort(rows)


def doubt_of_sizes(table: Fields) -> list[str]:
    """A warning if the skus look like sizes, in a table that is planned row by row."""
    skus = pl.Series(table.skus, dtype=pl.String)
    stems = skus.str.replace(_USUAL_SIZES, "")
    if ((stems != skus) & stems.is_duplicated()).mean() < 0.5:  # type: ignore[operator]
        return []
    return [
        f"{table.sheet.name}: skus such as {quoted(table.skus[:2])} look like sizes, but each was "
        "planned as a whole product. If the history is by style, that buys far too much. Add the "
        "columns Style and Size."
    ]


def as_styles(
    table: Fields, styles: Styles, rows: Assortment, laws: Mapping[str, np.ndarray]
) -> tuple[Assortment, Fields, dict[str, np.ndarray]]:
    """The assortment of styles, a table with a row for each, and the parameters of their `laws`."""
    style, first = styles.style, firsts(styles.style)
    laws, forecast, by_size = _style_demand(table, styles, laws, rows.forecast)
    share, prepack, minimum = _size_columns(table, styles, by_size)
    stated = per_style(share, style) > 0
    curves = SizeCurves(style, within_style(share, style), np.full(len(first), USUAL_CERTAINTY))
    own_forecast = None if by_size is None else rows.forecast
    for_each = jax.tree.map(lambda x: np.broadcast_to(x, len(style)), on_host(rows.products))
    rows = _with_prepacks(
        table, replace(rows, products=for_each, forecast=own_forecast), prepack, style
    )
    sizes = Sizes(rows, styles.labels, curves, stated, prepack, minimum, _obstacles(rows, styles))
    if asks_for_styles(table):
        table.problems += sizes.obstacles
    _warn_of_common_minimum(table, rows, styles)
    _warn_of_twins(table, styles)

    def combined(values: Any, combine: np.ufunc) -> Any:
        return None if values is None else per_style(values, style, combine)

    launches = rows.launches and rows.launches._replace(when=combined(rows.launches.when, np.fmin))
    own = Fields(table.sheet.keep(first), table.chosen)
    own.skus, own.headers, own.parts = styles.names, table.headers, table.parts
    own.problems, own.warnings = table.problems, table.warnings
    listed = np.arange(len(style)) if rows.table_order is None else rows.table_order
    headers = dict(table.headers)
    if "style_minimum" in headers:
        headers["minimum_order"] = headers["style_minimum"]
    parts = {x: own.sheet.text(x).to_list() for x in styles.parts if len(styles.parts) > 1}
    found = replace(
        rows,
        skus=styles.names,
        products=sizes.as_styles(),
        headers=headers,
        information=combined(rows.information, np.minimum),
        name_parts=parts,
        lead_time=combined(rows.lead_time, np.maximum),
        groups=rows.groups and [rows.groups[at] for at in first],
        forecast=forecast,
        table_order=style[listed][np.sort(np.unique(style[listed], return_index=True)[1])],
        launches=launches,
        features=jax.tree.map(lambda each: each[first], rows.features),
        details=rows.details.take(first),
        sizes=sizes,
    )
    text = f"{table.sheet.name}: its {len(style):,} rows are the sizes of {len(first):,} styles."
    timed = [
        each for each in (rows.lead_time, rows.launches and rows.launches.when) if each is not None
    ]
    if any((combined(each, np.fmin) < combined(each, np.fmax)).any() for each in timed):
        text += " A style has the earliest launch and the longest lead time of its sizes."
    table.sheet.notes.append(text)
    return found, own, laws


def _headers(table: Fields, field: str, free: Sequence[str]) -> list[str]:
    if field in table.chosen:
        table.find([field])  # which has a problem if there is no such column
        return named(table.sheet.headers, table.chosen[field])[:1]
    if field == "size":
        return [each for each in variants(free) if variant_kind(each) == "size"]
    return candidates(free, field)[:1]


def _style_demand(
    table: Fields, styles: Styles, laws: Mapping[str, np.ndarray], forecast: np.ndarray | None
) -> tuple[dict[str, np.ndarray], Any, np.ndarray | None]:
    """The styles' laws and buyer's forecast, and the sizes' own forecasts if the table has those.

    A number that a style's rows repeat is the style's. If most styles' rows differ, they add up.
    """
    style, given = styles.style, dict(laws) | ({} if forecast is None else {"mean": forecast})
    if not (fields := [name for name in _ADDED_UP if name in given]):
        return {}, None, None
    low, high = (
        {name: per_style(given[name], style, each) for name in fields}
        for each in (np.fmin, np.fmax)
    )
    main = next(name for name in ("mean", "mode", "high", *fields) if name in fields)
    several = per_style(np.isfinite(given[main]), style) > 1
    by_size = 2 * (low[main] < high[main]).sum() > several.sum()
    if main not in table.headers:  # a forecast that is only shown, and so cannot be at fault
        complete = by_size and (given[main] >= 0).all()
        return (
            {},
            per_style(given[main], style) if by_size else high[main],
            given[main] if complete else None,
        )
    header, found = quoted([table.headers[main]]), {}
    for name, values in given.items():
        found[name] = per_style(values, style, np.fmax)
        if by_size and name in fields:
            found[name] = per_style(np.nan_to_num(values), style) + 0 * found[name]
        elif name in fields:
            complaint = (
                "differs from another size's, where most styles repeat one number for the whole "
                "style. Make them alike, or give every size its own."
            )
            table.complain(name, values < high[name][style], complaint)
    if by_size and (gaps := np.isnan(given[main]) & np.isfinite(high[main])[style]).any():
        table.complain(main, gaps, "is blank, where the style's other sizes have their own.")
    meaning = "each size's own, and added them up" if by_size else "that of the whole style"
    table.sheet.notes.append(f"{table.sheet.name}: took {header} for {meaning}.")
    own = np.nan_to_num(given[main]) if by_size else None
    return {name: found[name] for name in laws}, None if forecast is None else found["mean"], own


def _size_columns(
    table: Fields, styles: Styles, forecasts: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each size's weight and its units in a prepack, which are 0 if not given, and the minimums."""
    style, asked, found = styles.style, asks_for_styles(table), {}
    for name in SIZE_FIELDS:
        found[name] = np.full(len(style), np.nan)
        if headers := [x for x in _headers(table, name, table.sheet.headers) if x in asked]:
            table.headers[name] = headers[0]
            sheet = table.sheet
            sheet = without_percent_signs(sheet, headers[0]) if name == "size_share" else sheet
            parsed = sheet.parse(headers, table.skus, may_be_blank=True, units=name != "size_share")
            table.problems += parsed.problems
            found[name] = parsed.values[:, 0]
            table.complain(name, found[name] < 0, "is below 0. Correct it.")
            if name == "size_share":
                gaps = parsed.blank[:, 0] & (per_style(~parsed.blank[:, 0], style) > 0)[style]
                table.complain(name, gaps, "is blank, where its style has other shares. Give 0.")
    share, prepack, minimum = found.values()
    if "prepack" in table.headers:
        table.complain("prepack", prepack % 1 > 0, "is not a whole number of units. Correct it.")
    least = per_style(minimum, style, np.fmax)
    if "style_minimum" in table.headers:
        complaint = "differs from another size's. Give each style one minimum."
        table.complain("style_minimum", minimum < least[style], complaint)
    share = np.nan_to_num(share)
    _warn_of_odd_sums(table, styles, per_style(share, style))
    if forecasts is not None:
        share = np.where(per_style(share, style)[style] > 0, share, forecasts)
    return share, np.nan_to_num(prepack), np.nan_to_num(least)


def _warn_of_odd_sums(table: Fields, styles: Styles, sums: np.ndarray) -> None:
    """Shares may be in any unit. But where most styles' add up to a whole, others' are mistyped."""
    whole = np.isclose(sums, 1, rtol=0.03) | np.isclose(sums, 100, rtol=0.03)
    odd = np.flatnonzero(~whole & (sums > 0))
    if 0 < len(odd) <= whole.sum():
        table.warnings.append(
            f"{table.sheet.name}: {quoted([table.headers['size_share']])} does not add up to 100% "
            f"for {quoted([styles.names[at] for at in odd], most=5)}, and was scaled to. Check it."
        )


def _with_prepacks(
    table: Fields, rows: Assortment, prepack: np.ndarray, style: StyleOf
) -> Assortment:
    """The rows without the pack sizes of the styles in prepacks, which may only repeat those."""
    units, products = per_style(prepack, style)[style], on_host(rows.products)
    if (pack := products.pack_size) is None or not units.any():
        return rows
    complaint = "is neither 1 nor the units in the style's prepack. Remove one of the two."
    table.complain("pack_size", (units > 0) & (pack != 1) & (pack != units), complaint)
    return replace(rows, products=products._replace(pack_size=np.where(units > 0, 1, pack)))


def _obstacles(rows: Assortment, styles: Styles) -> list[str]:
    """Each way in which the sizes of a style are too unlike to be planned together."""
    style, products, found = styles.style, on_host(rows.products), []

    def differing(values: Any) -> str:
        marked = per_style(values, style, np.minimum) < per_style(values, style, np.maximum)
        return quoted([styles.names[at] for at in np.flatnonzero(marked)], most=5)

    shared = {"factory": products.factory, "group": rows.groups and rules.numbered(rows.groups)[1]}
    for name, values in shared.items():
        if values is not None and (names := differing(values)):
            header = quoted([rows.headers[name]])
            found.append(f"The sizes of {names} differ in {header}. Give each style one.")
    if products.fixed_order is not None and (names := differing(np.isnan(products.fixed_order))):
        header = quoted([rows.headers["fixed_order"]])
        found.append(f"{header} fixes only some sizes of {names}. Fix all of a style's, or none.")
    pairs = pl.DataFrame({"style": style, "size": [size_key(each) for each in styles.labels]})
    if (twice := pairs.is_duplicated().to_numpy()).any():
        found.append(
            f"{rows.named(twice)} repeat a size of one style. Tell them apart by a column Colour."
        )
    return found


def _warn_of_common_minimum(table: Fields, rows: Assortment, styles: Styles) -> None:
    """A minimum that every size of every style repeats is more likely the style's."""
    least, header = rows.products.minimum_order, table.headers.get("minimum_order", "")
    if least is None or "style_minimum" in table.headers or "minimum_order" in table.chosen:
        return
    low, high = (per_style(least, styles.style, each) for each in (np.minimum, np.maximum))
    if (low == high).all() and not re.search("(?i)size", header):
        table.warnings.append(
            f"{table.sheet.name}: {quoted([header])} was taken as the minimum of each size. If it "
            f"is that of the whole style, give --column style_minimum={quoted([header])}."
        )


def _warn_of_twins(table: Fields, styles: Styles) -> None:
    """A slip in one row's style makes a second style, which is then bought in full as well."""
    keys = pl.Series([normalise(each) for each in styles.names])
    rows = pl.DataFrame({"key": keys.gather(styles.style), "size": styles.labels})
    share_a_size = per_style(rows.is_duplicated(), styles.style) > 0
    if len(twins := np.flatnonzero(keys.is_duplicated().to_numpy() & ~share_a_size)):
        table.warnings.append(
            f"{table.sheet.name}: {quoted([styles.names[at] for at in twins], most=6)} were each "
            "planned as a whole style. If they are sizes of one, write them alike."
        )
