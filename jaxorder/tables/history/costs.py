"""What past products cost, for a backtest."""

from collections.abc import Mapping

import jax
import numpy as np
import polars as pl

from jaxorder.errors import InputError
from jaxorder.history.labels import Labels
from jaxorder.tables.assortment import Assortment
from jaxorder.tables.history.read import History
from jaxorder.tables.products.names import places
from jaxorder.tables.products.read import read_assortment


def own_costs(history: History, given: Mapping[str, float]) -> Assortment:
    """From the history's columns, in place of which those `given` serve for all products."""
    costs = {**history.costs, **given}
    if lacking := [f"--{name}" for name in ("price", "cost") if name not in costs]:
        raise InputError(
            f"A backtest needs prices and costs. Give {' and '.join(lacking)}, or a table of "
            "products, or add those columns to the history."
        )
    names = [f"{sku} ({season})" for sku, season in zip(history.skus, history.season, strict=True)]
    frame = pl.DataFrame({"sku": names, **costs})
    try:
        return read_assortment(frame, need_demand=False)
    except InputError as error:
        texts = (str(each).partition("(sku ")[2] or str(each) for each in error.problems)
        raise InputError(*(f"The costs of (sku {text}" for text in texts)) from None


def costs_from(table: Assortment, history: History) -> Assortment:
    """Each past product's own row of `table`, or else the row of middle cost in its group."""
    by_cost = np.argsort(np.asarray(table.products.off_season_cost), kind="stable")
    groups = Labels.of("group", table.groups, len(table.skus))
    middles = [_middle(by_cost[groups.index[by_cost] == at]) for at in range(len(groups.names))]
    group = Labels.of("group", history.group, len(history.skus)).among(groups.names)
    own = places(history.skus, table.skus)
    rows = np.where(own >= 0, own, np.array([*middles, _middle(by_cost)])[group])
    products = jax.tree.map(lambda field: np.ravel(field)[rows % field.size], table.products)
    fixed = products.fixed_order
    notes = {
        f"{np.sum(own < 0):,} past products are not in the table. Each has the costs and rules of "
        "the product of middle cost in its group, or in the table.": (own < 0).any(),
        "Past seasons start with no stock, whatever the table has.": products.on_hand.any(),
        "A fixed order holds only for the past products that have its own sku.": fixed is not None,
    }
    if fixed is not None:
        products = products._replace(
            fixed_order=np.where(own >= 0, fixed, np.nan).astype(fixed.dtype)
        )
    return Assortment(
        history.skus,
        products._replace(on_hand=0 * products.on_hand),
        None,
        [text for text in notes if notes[text]],
        factories=table.factories,
        headers=table.headers,
        details=table.details.take(rows),
        lead_time=None if table.lead_time is None else table.lead_time[rows],
    )


def _middle(rows: np.ndarray) -> int:
    return int(rows[len(rows) // 2])
