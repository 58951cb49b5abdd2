"""A sales history, checked, with each product's periods counted from its launch."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxorder.checks import Numbers, Requirement, enforce
from jaxorder.errors import InputError
from jaxorder.history.labels import Labels, folded
from jaxorder.history.traits import Traits

ByPeriod = Float[np.ndarray, "periods products"]
Column = Float[np.ndarray, " products"]

_MOST_UNITS = 1e15
_WHOLE, _FEWEST_IN_A_SEASON = 0.1, 5  # what a whole season has: of the usual count, and in products


class Past(NamedTuple):
    """`sales` is NaN where a period is missing, and `forecast` where there was none."""

    sales: ByPeriod
    sold_out: Bool[np.ndarray, "periods products"]
    season: Labels
    group: Labels
    forecast: Column
    traits: Traits

    @classmethod
    def of(
        cls,
        sales: Numbers,
        season: Any,
        group: Any,
        forecast: Numbers,
        sold_out: Numbers,
        launch: Any = None,
        features: Any = None,
    ) -> "Past":
        sales = floats("sales", sales)
        if sales.ndim != 2 or not sales.size:
            raise InputError(f"sales has shape {sales.shape}. Give [periods, past products].")
        count, complaint = sales.shape[1], "is too large. Correct it, or give NaN if it is unknown."
        enforce([Requirement("sales", sales, ~(abs(sales) > _MOST_UNITS), complaint)])
        marks = (
            np.zeros(sales.shape, bool) if sold_out is None else floats("sold_out", sold_out) > 0
        )
        if marks.shape != sales.shape:
            raise InputError(
                f"sold_out has shape {marks.shape}. Give that of sales, {sales.shape}."
            )
        seasons = Labels.of("season", "the past" if season is None else season, count)
        if (seasons.index < 0).any():
            raise InputError(f"season, product {seasons.index.argmin()}: is blank. Fill it in.")
        groups = Labels.of("group", group, count)
        return cls(
            sales,
            marks,
            seasons,
            groups,
            per_product("forecast", forecast, count),
            Traits.of(launch, features, count),
        )

    @property
    def whole_seasons(self) -> np.ndarray:
        """The seasons that have enough products to say what a season is like."""
        return np.flatnonzero(presence(self.season) >= 1)

    def take(self, products: np.ndarray) -> "Past":
        cells = (each[:, products] for each in (self.sales, self.sold_out))
        labels = (each.take(products) for each in (self.season, self.group))
        return Past(*cells, *labels, self.forecast[products], self.traits.take(products))  # type: ignore[call-arg, arg-type]

    def in_fixed_order(self, products: np.ndarray) -> np.ndarray:
        """Some products, in an order that their own numbers and labels decide.

        Random draws and ties go by a product's place, and must not follow the rows of a file.
        """
        # Each period has its own irrational weight, so products with other sales differ in this.
        weights = np.sqrt(np.arange(len(self.sales)) + np.pi)[:, None]
        cells = (
            np.nan_to_num(self.sales[:, products], nan=-np.e) + self.sold_out[:, products] / np.pi
        )
        labels = (
            np.argsort(np.argsort([*map(folded, each.names), ""]))[each.index[products]]
            for each in (self.group, self.season)
        )
        return products[
            np.lexsort(
                (
                    self.traits.launch[products],
                    self.forecast[products],
                    (weights * cells).sum(axis=0),
                    *labels,
                )
            )
        ]

    def launched_late(self) -> bool:
        """Whether missing first periods are those before a launch, and not gaps in the record.

        They are if the sales that follow look more like the others' first periods.
        """
        delay = self._delay()
        if not delay.any() or delay.all():
            return bool(delay.any())
        curve = np.nansum(np.maximum(self.sales[:, delay == 0], 0), axis=1)
        curve = (curve + 1) / (np.isfinite(self.sales[:, delay == 0]).sum(axis=1) + 1)

        def likelihood(sales: ByPeriod) -> float:
            exposure = curve @ np.isfinite(sales)
            sales = np.nan_to_num(np.maximum(sales, 0))
            return np.log(curve) @ sales.sum(axis=1) - np.log(exposure) @ sales.sum(axis=0)

        late = self.take(np.flatnonzero(delay))
        return bool(likelihood(late.from_launch().sales) > likelihood(late.sales))

    def from_launch(self) -> "Past":
        period = np.arange(len(self.sales))[:, None] + self._delay()
        inside, period = period < len(period), np.minimum(period, len(period) - 1)
        sales, sold_out = (np.take_along_axis(each, period, 0) for each in self[:2])  # type: ignore[call-overload]
        return self._replace(sales=np.where(inside, sales, np.nan), sold_out=sold_out & inside)

    def _delay(self) -> Int[np.ndarray, " products"]:
        return np.isfinite(self.sales).argmax(axis=0)


def presence(season: Labels) -> Float[np.ndarray, " seasons"]:
    """How much of a whole season each is, from 0 to 1, by its count of products."""
    counts = np.bincount(season.index, minlength=len(season.names))
    usual = counts @ counts / counts.sum()  # that of the average product's season
    return np.minimum(counts / max(_WHOLE * usual, min(usual, _FEWEST_IN_A_SEASON)), 1)


def floats(field: str, numbers: Numbers) -> np.ndarray:
    try:
        return np.asarray(numbers, float)
    except (TypeError, ValueError) as cause:
        raise InputError(f"{field} must be numbers in a regular shape: {cause}") from None


def per_product(field: str, numbers: Numbers | None, count: int) -> Column:
    """Units for each product, which are NaN where there are none."""
    values = floats(field, np.nan if numbers is None else numbers)
    if values.shape not in ((), (count,)):
        raise InputError(
            f"{field} has shape {values.shape}, for {count:,} products. Give each one."
        )
    met = ~((values < 0) | (values > _MOST_UNITS))
    enforce([Requirement(field, values, met, "is not a number of units. Correct it, or give NaN.")])
    return np.broadcast_to(values, count)
