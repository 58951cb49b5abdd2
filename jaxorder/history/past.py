"""A sales history, checked, with each product's periods counted from its launch."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxorder.checks import Numbers, Requirement, enforce
from jaxorder.errors import InputError

ByPeriod = Float[np.ndarray, "periods products"]
Column = Float[np.ndarray, " products"]

_MOST_UNITS = 1e15


class Labels(NamedTuple):
    """Names in order of first appearance, and each product's place among them, or -1 if none."""

    names: list[Hashable]
    index: Int[np.ndarray, " products"]  # type: ignore[assignment]

    @classmethod
    def of(cls, field: str, labels: Any, count: int | None = None) -> "Labels":
        if labels is None:
            return cls([], np.full(count or 1, -1))
        if isinstance(labels, str) or not hasattr(labels, "__len__"):
            labels = [labels] * (count or 1)
        listed = labels if isinstance(labels, list | tuple) else np.asarray(labels).tolist()
        if count is not None and len(listed) != count:
            raise InputError(
                f"{field} has {len(listed):,} labels, for {count:,} products. Give each product "
                "one, and give sales as [periods, products]."
            )
        try:
            names = [name for name in dict.fromkeys(listed) if not _is_blank(name)]
        except TypeError:
            raise InputError(f"{field} must be a flat list, with a label a product.") from None
        place = {name: at for at, name in enumerate(names)}
        return cls(names, np.array([place.get(name, -1) for name in listed], int))

    def among(self, names: Sequence[Hashable]) -> Int[np.ndarray, " products"]:
        """Each product's place in other `names`. Case counts only where it tells two apart."""
        place = {_folded(name): at for at, name in enumerate(names)}
        exact = {name: at for at, name in enumerate(names)}
        found = [exact.get(name, place.get(_folded(name), -1)) for name in self.names]
        return np.array([*found, -1])[self.index]

    def strangers(self, names: Sequence[Hashable]) -> list[Any]:
        """Those of these names that are not among the others."""
        places = Labels(self.names, np.arange(len(self.names))).among(names)
        return [name for name, place in zip(self.names, places, strict=True) if place < 0]

    def take(self, products: np.ndarray) -> "Labels":
        used, index = np.unique(np.append(self.index[products], -1), return_inverse=True)
        return Labels([self.names[at] for at in used[1:]], index[:-1] - 1)


class Past(NamedTuple):
    """`sales` is NaN where a period is missing, and `forecast` where there was none."""

    sales: ByPeriod
    sold_out: Bool[np.ndarray, "periods products"]
    season: Labels
    group: Labels
    forecast: Column

    @classmethod
    def of(
        cls, sales: Numbers, season: Any, group: Any, forecast: Numbers, sold_out: Numbers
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
        return cls(sales, marks, seasons, groups, per_product("forecast", forecast, count))

    def take(self, products: np.ndarray) -> "Past":
        cells = (each[:, products] for each in (self.sales, self.sold_out))
        labels = (each.take(products) for each in (self.season, self.group))
        return Past(*cells, *labels, self.forecast[products])  # type: ignore[call-arg, arg-type]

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
            np.argsort(np.argsort([*map(_folded, each.names), ""]))[each.index[products]]
            for each in (self.group, self.season)
        )
        return products[
            np.lexsort((self.forecast[products], (weights * cells).sum(axis=0), *labels))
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


def _is_blank(label: Any) -> bool:
    return label is None or str(label) in ("", "nan", "<NA>", "NaT")


def _folded(label: Hashable) -> str:
    return " ".join(str(label).casefold().split()).removesuffix(".0")
