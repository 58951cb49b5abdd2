"""The one reorder, once demand is known or better forecast, and how the season then ends."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxorder.checks import on_host
from jaxorder.demand.base import Law
from jaxorder.errors import InputError
from jaxorder.planning import options as kinds
from jaxorder.planning import values
from jaxorder.planning.breaches import breaches, capacity_used, warn_of
from jaxorder.planning.lines import Delivery, order_columns
from jaxorder.planning.log import Log, stage
from jaxorder.planning.names import by_factory, named_capacity
from jaxorder.planning.options import Options
from jaxorder.planning.problem import with_rules
from jaxorder.planning.reading import read_numbers, read_products
from jaxorder.planning.result import Orders, check_outputs
from jaxorder.solvers.reorders.hedged import expected_shortage
from jaxorder.solvers.reorders.whole import whole_reorders
from jaxorder.tables.files.headers import candidates
from jaxorder.tables.files.sources import Source, named_source

_OPTIONS = (
    *(*kinds.READING, *kinds.WRITING, *kinds.FORECAST, *kinds.LIMITS),
    *("plan_sheet", "demand_sheet", *kinds.SENDING),
)


class Allocation(Orders):
    """The one reorder, and how the season then ends."""

    _UNITS, _WORDING = "reorder", "allocation_lines"

    @property
    def _occasion(self) -> str:
        return "Reorder"

    def _files(self, options: Options) -> dict[Path, bytes]:
        own = list(self._table.details.columns)
        by_style = any(candidates(own, name) for name in ("prepack", "style_minimum"))
        if options.purchase_orders is not None and (self._table.products.discrete or by_style):
            self._log.warn(
                "with one reorder, packs and minimums hold for the first buy alone, so check these "
                "purchase orders before you send them. A plan with --reviews keeps them in each."
            )
        return super()._files(options)


def allocate(
    table: Source, capacity: Any, plan: Source, demand: Source | None = None, **options: Any
) -> Allocation:
    """The cheapest in-season orders in whole units. This is `jaxorder allocate`.

    Args:
        plan: Each product's first order.
        demand: Each product's demand for the whole season. While that is uncertain, give the
            option `forecast` in its place, and the results are then expectations.

    Example:
        >>> import jaxorder as jo
        >>> table, plan = "examples/season/products.csv", "examples/season/my-plan.csv"
        >>> jo.planning.allocate(table, 100, plan, "examples/season/demand.csv").summary["units"]
        100
    """
    given = Options.of(options, *_OPTIONS)
    if (demand is None) == (given.forecast is None):
        raise InputError(
            "Give either --demand, if the season's demand is known, or --forecast, if it is not."
        )
    if given.demand_sheet and demand is None:
        raise InputError("--demand-sheet needs --demand. For a forecast, give --forecast-sheet.")
    table, plan = named_source("table", table), named_source("plan", plan)
    demand, offered = named_source("demand", demand), values.capacities(capacity)
    check_outputs(log := Log(table, plan, demand, given.forecast), given)
    assortment = read_products(table, given, log, demand=bool(given.given(*kinds.FORECAST)))
    assortment, (units,), factories = by_factory(assortment, offered, "--capacity", log)
    assortment, limits = with_rules(assortment, factories, given, log)
    products, skus = on_host(assortment.products), assortment.skus
    order, premium = read_numbers(plan, given.plan_sheet, skus, "order", given, log)
    known: np.ndarray | Law
    if demand is None:
        known = assortment.demand.marginal
    else:
        known = read_numbers(demand, given.demand_sheet, skus, "demand", given, log)[0]
    with stage("Solving"):
        reorder = whole_reorders(products, known, units, order, shortage_premium=premium)

    stock = products.on_hand + order
    if isinstance(known, Law):
        prefix, wanted = "expected_", np.broadcast_to(np.asarray(known.mean, float), order.shape)
        shortage = expected_shortage(known, stock + reorder)
    else:
        prefix, wanted, shortage = "", known, np.maximum(known - stock - reorder, 0)
    leftover = np.maximum(shortage - (wanted - stock - reorder), 0)
    cost = np.sum(
        products.early_cost * order
        + np.where(reorder > 0, products.in_season_cost, 0) * reorder
        + products.shortage_cost * shortage
        + products.disposal_cost * leftover
    )
    profit = products.profit(wanted, cost)
    ends = {"demand": wanted, "shortage": shortage, "leftover": leftover}
    columns = {prefix + name: each.round(4) for name, each in ends.items()}
    columns |= order_columns(assortment, reorder, products.in_season_cost, Delivery(None, None))
    rows = pl.DataFrame({"sku": skus, "reorder": reorder, "stock": stock.round(4), **columns})
    summary = {
        "capacity": named_capacity(units, factories),
        "capacity_used": named_capacity(capacity_used(products, reorder, factories), factories),
        "units": int(reorder.sum()),
        f"{prefix}shortage": float(shortage.sum()),
        f"{prefix}leftover": float(leftover.sum()),
        f"{prefix}cost": float(cost),
        f"{prefix}profit": None if profit is None else float(profit),
        "broken_rules": warn_of(breaches(products, order, **limits), assortment, log),
    }
    (result := Allocation(summary, rows, assortment, log))._write(given)
    return result
