"""Planning by style for a table of sizes: their curves, and the split of an order."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxorder.checks import on_host
from jaxorder.demand.sizes import SizeCurves, per_style, within_style
from jaxorder.errors import InputError
from jaxorder.history.sizes import fit_sizes, size_key
from jaxorder.planning.log import Log
from jaxorder.planning.names import name_of
from jaxorder.planning.options import Options
from jaxorder.planning.ranges import demand_nodes
from jaxorder.planning.reading import read_past
from jaxorder.problem.features import SIZES, conflicts
from jaxorder.problem.products import Products
from jaxorder.solvers.packs.sizes import split
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.sizes import by_size
from jaxorder.tables import Assortment, History
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.products.sizes import SIZE_FIELDS

_POOR_FIT = 0.2  # the share of a style's demand that its prepack does not match, to be warned of


def against_sizes(table: Assortment, options: Options) -> list[str]:
    """What prevents a table of sizes from being planned by style."""
    assert table.sizes is not None
    share = table.information if options.information is None else options.information
    signalled = share is not None and options.reviews is None and np.any(np.less(share, 1))
    faults = conflicts({SIZES, "information"} if signalled else ())
    return [*table.sizes.obstacles, *(each.worded(lambda x: name_of(x, table)) for each in faults)]


def with_history(
    table: Assortment, options: Options, of_history: Options, log: Log
) -> tuple[Assortment, History]:
    """Read a table's history. Both are then by row, or by style with the curves learned."""
    history = read_past(of_history, table, log)
    if table.sizes is None:
        return table, history
    if _falls_back_to_rows(table, history, options, log):
        rows = table.sizes.table
        if rows.forecast is None and table.forecast is not None:  # each row repeats its style's
            rows = replace(rows, forecast=table.on_lines(table.forecast))
        return rows, read_past(of_history, rows, log)
    return _with_learned_curves(table, history, log)


def _falls_back_to_rows(table: Assortment, history: History, options: Options, log: Log) -> bool:
    """Whether each size must be planned as a product of its own, which a history by size allows."""
    past, obstacles = history.sizes, against_sizes(table, options)
    if past is not None and len(past.style) == len(history.skus) and len({*past.labels}) > 1:
        obstacles.append("The history's sizes belong to no styles. Give it a column Style.")
    if obstacles and (past is None or table.headers.keys() & SIZE_FIELDS):
        raise InputError(*obstacles)
    if obstacles:
        log.warn(f"each size was planned as a product of its own. {' '.join(obstacles)}")
    return bool(obstacles)


def _with_learned_curves(
    table: Assortment, history: History, log: Log
) -> tuple[Assortment, History]:
    """The table with the history's size curves, and the history with what sold-out sizes hid."""
    if (sizes := table.sizes) is None or (past := history.sizes) is None:
        return table, history
    fit = fit_sizes(past, history.skus, history.group or [""] * len(history.skus))
    learned = fit.predict(
        sizes.style, sizes.labels, table.skus, table.groups or [""] * len(table.skus)
    )
    share = np.where(sizes.stated[sizes.style], sizes.curves.share, learned.share)
    table = table.with_curves(learned._replace(share=share))
    assert table.sizes is not None
    table = replace(table, sizes=replace(table.sizes, stated=np.ones_like(sizes.stated)))
    if sizes.stated.all():
        log.note("The table's size shares were used, and not the history's.")
    else:
        stockouts = (
            f"and corrected them for {past.sold_out.sum():,} periods in which a size was sold out"
            if past.sold_out.any()
            else "which marks no stockouts, so a size that often sold out is underrated"
        )
        log.note(f"Learned size curves from the history's {len(past.style):,} sizes, {stockouts}.")
    open_choice = (~sizes.stated & (np.bincount(sizes.style) > 1))[sizes.style]
    new = [x for x, own in zip(sizes.labels, open_choice, strict=True) if own and not fit.knows(x)]
    if new:
        log.warn(
            f"the history has no size {quoted(list(dict.fromkeys(new)), most=5)}, so each is taken "
            "to sell as a middling size. Spell them as it does, or add a column size_share."
        )
    sales = np.where(np.isnan(history.sales), np.nan, fit.demand)
    return table, replace(history, sales=sales, sold_out=fit.sold_out)


def with_a_curve_for_each(table: Assortment, log: Log) -> Assortment:
    """The table in which a style that has no curve yet takes its prepack's, or equal shares."""
    if (sizes := table.sizes) is None:
        return table
    style, share = sizes.style, sizes.curves.share
    in_prepacks = per_style(sizes.prepack, style) > 0
    if (unknown := ~sizes.stated & (np.bincount(style) > 1)).any():
        share = np.where(unknown[style], within_style(sizes.prepack, style), share)
        table = table.with_curves(sizes.curves._replace(share=share))
    if (unknown & ~in_prepacks).any():
        log.warn(
            f"{table.named(unknown & ~in_prepacks)}: nothing says how demand falls on the sizes, "
            "so they get equal shares. Add a column size_share, or give a history by size."
        )
    unmatched = per_style(abs(within_style(sizes.prepack, style) - share), style) / 2
    if (poor := in_prepacks & (unmatched > _POOR_FIT)).any():
        log.warn(
            f"{table.named(poor)}: the prepack is far from the size curve, so some sizes will sell "
            "out while others are left. Check its ratio."
        )
    return table


def whole_styles(table: Assortment, log: Log) -> Assortment:
    """The products without their sizes, for a study that takes each style's as one."""
    if table.sizes is not None:
        log.warn(
            "these figures are of whole styles, as if any size could serve any customer. "
            "jaxorder solve allows for sizes selling out, and so expects somewhat less."
        )
    return replace(table, sizes=None)


def with_saved_curves(table: Assortment, saved: Assortment | None, log: Log) -> Assortment:
    """Today's table with the curves that were planned, where it does not state its own."""
    if (sizes := table.sizes) is None or saved is None or (before := saved.sizes) is None:
        return table
    # A weight is a share times the number of sizes, so that styles with few and many compare.
    weights = before.curves.share * np.bincount(before.style)[before.style]
    own = dict(zip(before.table.skus, weights.tolist(), strict=True))
    keys, place = np.unique([size_key(each) for each in before.labels], return_inverse=True)
    usual = dict(zip(keys, np.bincount(place, weights) / np.bincount(place), strict=True))
    lines = zip(sizes.table.skus, sizes.labels, strict=True)
    weight = [own.get(sku, usual.get(size_key(label), 1.0)) for sku, label in lines]
    stated = sizes.stated[sizes.style]
    if (new := ~np.isin(sizes.table.skus, before.table.skus) & ~stated).any():
        log.note(f"{sizes.table.named(new)}: new, so given the usual share of their size.")
    share = np.where(stated, sizes.curves.share, within_style(weight, sizes.style))
    known = dict(zip(saved.skus, before.curves.certainty.tolist(), strict=True))
    least = min(known.values())
    certainty = [known.get(sku, least) for sku in table.skus]
    return table.with_curves(SizeCurves(sizes.style, share, np.array(certainty)))


def in_sizes(
    table: Assortment, order: Any, promised: bool, products: Products | None = None
) -> np.ndarray:
    """Each line's part of the products' first orders.

    Args:
        promised: Whether a promise counts on every unit, even on those that do not pay by size.
        products: The lines, with other rules than their own.
    """
    order = np.rint(np.asarray(order, float))
    if (sizes := table.sizes) is None:
        return order
    own = _in_whole_units(table.lines.products if products is None else products)
    served = table.products.service_level
    least = np.where(
        promised | (served is not None and np.asarray(served) > 0), order, sizes.minimum
    )
    return split(own, sizes.curves, sizes.prepack, demand_nodes(table), order, least)


def on_lines(policy: Policy, table: Assortment, counts: np.ndarray | None = None) -> Policy:
    """A policy for the table's lines. `counts` replace what was known of the sizes' shares."""
    if (sizes := table.sizes) is None:
        return policy
    curves, own = sizes.curves, _in_whole_units(table.lines.products)
    if counts is not None:
        style = sizes.style
        curves = SizeCurves(style, within_style(counts, style), per_style(counts, style))
    return by_size(policy, own, curves, sizes.prepack)


def _in_whole_units(sizes: Products) -> Products:
    own = on_host(sizes.in_whole_units())
    return own._replace(pack_size=own.pack_size + 0 * own.on_hand)
