"""Named products: what a table says of them beside their costs, and the sizes of its styles."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from jaxorder.checks import as_floats, as_typed, on_host
from jaxorder.demand.sizes import BySize, SizeCurves, StyleOf, firsts, per_style
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.products.details import Details
from jaxorder.tables.products.launches import Launches
from jaxorder.tables.products.rules import NO_RULE

_AVERAGED = ("off_season_cost", "shortage_cost", "disposal_cost", "holding_cost", "price")


@dataclass(frozen=True)
class Assortment:
    """Products with their codes and demand, in the table's order.

    `notes` say how the files were read, and `warnings` what deserves a second look.
    `factories` are the names that `products.factory` indexes, and `headers` each field's column.
    `information` is the keyword of `solve`, or None if the table has no such column.
    Where several columns name a product, `name_parts` holds each under its header.
    `lead_time` is in periods, and `periods` are those that a forecast added up.
    `groups`, `forecast` and `features` are for `predict`, whose result is `process`.
    `launches` are when the products go on sale. `period_days` is the length of a period, and
    `period_name` what one is called.
    Products that were read `by_sku` are sorted, and `table_order` lists them as the table did.
    `details` are the table's other columns. Products that were read `by_style` may have `sizes`.
    """

    skus: list[str]
    products: Products
    demand: Any  # a Demand, or None if it was not asked for
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    factories: list[str] = field(default_factory=list)
    headers: dict[str, str] = field(default_factory=dict)
    information: np.ndarray | None = None
    name_parts: dict[str, list[str]] = field(default_factory=dict)
    lead_time: np.ndarray | None = None
    periods: list[str] = field(default_factory=list)
    groups: list[str] | None = None
    forecast: np.ndarray | None = None
    process: Any = None
    table_order: np.ndarray | None = None
    launches: Launches | None = None
    period_days: float = 7.0
    features: dict[str, np.ndarray] | None = None
    period_name: str = "period"
    details: Details = field(default_factory=lambda: Details({}, {}))
    sizes: "Sizes | None" = None

    def in_table_order(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows that run through the products once or several times, as the table lists those."""
        if self.table_order is None:
            return rows
        return rows[np.arange(len(rows)).reshape(-1, len(self.skus))[:, self.table_order].ravel()]

    def named(self, marked: np.ndarray) -> str:
        """The first few skus of the products that are marked, for a message."""
        return quoted([self.skus[at] for at in np.flatnonzero(marked)], most=5)

    @property
    def lines(self) -> "Assortment":
        """What is ordered, with one for each row of the table: the sizes, or else the products."""
        if self.sizes is None:
            return self
        # Planning gives a style its factory and its group's budget, and its sizes must follow.
        own, style = on_host(self.products), self.sizes.style
        shared = {name: getattr(own, name) for name in ("factory", "group")}
        shared = {name: None if each is None else each[style] for name, each in shared.items()}
        products = on_host(self.sizes.table.products)._replace(**shared)
        return replace(
            self.sizes.table,
            products=products,
            factories=self.factories,
            period_name=self.period_name,
        )

    def on_lines(self, values: Any) -> Any:
        """Each line's entry of something that is given for each product."""
        return values if self.sizes is None else np.asarray(values)[..., self.sizes.style]

    def shared_out(self, units: Any) -> Any:
        """Each line's expected part of some units that are given for each product."""
        return units if self.sizes is None else self.on_lines(units) * self.sizes.curves.share

    def added_up(self, units: Any) -> Any:
        """The sum over each product's lines."""
        return units if self.sizes is None else per_style(units, self.sizes.style)

    def with_curves(self, curves: SizeCurves) -> "Assortment":
        """With other shares for the sizes, and so with other average costs for the styles."""
        assert self.sizes is not None
        sizes = replace(self.sizes, curves=curves)
        return replace(self, sizes=sizes, products=sizes.as_styles())


@dataclass(frozen=True)
class Sizes:
    """The rows of a table whose styles each have several.

    Attributes:
        table: Those rows, with each style's together, and without demand.
        labels: Each row's size, such as "XL".
        curves: Their shares. Those of a style that is not `stated` are equal until learned.
        prepack: A size's units in one prepack of its style, or 0.
        minimum: The least order of each whole style.
        obstacles: What prevents planning by style, where no column of the table asks for that.
    """

    table: Assortment
    labels: list[str]
    curves: SizeCurves
    stated: np.ndarray
    prepack: BySize
    minimum: np.ndarray
    obstacles: list[str] = field(default_factory=list)

    @property
    def style(self) -> StyleOf:
        return self.curves.style

    def as_styles(self) -> Products:
        """The styles as products: their sizes' average costs, and the rules for their sums."""
        own, style = on_host(self.table.products), self.style
        found: dict[str, Any] = dict.fromkeys(vars(own))
        for name in _AVERAGED:
            if (each := getattr(own, name)) is not None:
                found[name] = per_style(as_typed(each) * self.curves.share, style)
        share = self.curves.share * own.reorderable
        late = per_style(np.where(own.reorderable, own.in_season_cost, 0) * share, style)
        reorderable = per_style(share, style)
        found["in_season_cost"] = np.where(reorderable > 0, late / reorderable.clip(1e-30), np.inf)
        combined = {"on_hand": np.add, "fixed_order": np.add, "factory": np.maximum}
        combined |= {"capacity_use": np.maximum, "service_level": np.maximum}
        for name, combine in combined.items():
            if (each := getattr(own, name)) is not None:
                found[name] = per_style(each, style, combine)
        found |= self._quantities(own.in_whole_units())
        return own._replace(**{k: x if x is None else as_floats(k, x) for k, x in found.items()})

    def _quantities(self, own: Products) -> dict[str, Any]:
        """The packs, minimums and maximums of the styles' totals; None where they bind nothing."""
        style, in_prepack = self.style, self.prepack > 0
        least, most, pack = np.broadcast_arrays(*Quantities.of(on_host(own)))
        units = per_style(self.prepack, style)
        # The total at which a size of a prepack reaches its own minimum or maximum.
        scale = units[style] / np.where(in_prepack, self.prepack, np.nan)
        common = np.gcd.reduceat(pack.astype(int), firsts(style))
        # Uneven packs may add up to less than the total, but not then to less than the minimum.
        spare = (per_style(pack, style, np.maximum) - common) * (self.minimum > 0) * (units == 0)
        loose = common, per_style(least, style, np.minimum), per_style(most, style)
        bundled = (
            units,
            per_style(least * scale, style, np.fmax),
            0.01 + per_style(most * scale, style, np.fmin),
        )
        pack, least, most = np.where(units > 0, bundled, loose)
        found = {"pack_size": pack, "minimum_order": np.maximum(least, self.minimum + spare)}
        found["maximum_order"] = np.floor(most)
        return {name: x if (x != NO_RULE[name]).any() else None for name, x in found.items()}
