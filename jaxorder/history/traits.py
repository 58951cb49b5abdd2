"""What is known of a product before it sells, and how that becomes the columns of a regression."""

import datetime
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxorder.errors import InputError
from jaxorder.history.labels import Labels, is_blank

Columns = Float[np.ndarray, "products columns"]
Feature = Labels | Float[np.ndarray, "products width"]

TIME_OF_YEAR, WEEKDAY = "the time of year of the launch", "the weekday of the launch"
YEAR = 365.2425  # days
_HARMONICS = 12  # of the year, so that the shortest wave is a month long
_FEWEST, _MOST_LABELS, _MOST_WIDTH = 3, 200, 32  # products with a label; labels; directions kept
_CURVED = 0.5  # the weight of a number's bend, against that of its slope
_EPOCH = datetime.date(1970, 1, 1)


class Traits(NamedTuple):
    """Each product's `launch` in days since 1970, and its features. NaN is not known."""

    launch: Float[np.ndarray, " products"]
    features: dict[str, Feature]

    @classmethod
    def of(cls, launch: Any, features: Any, count: int) -> "Traits":
        named = columns_of(features)
        return cls(_days(launch, count), {k: _feature(k, x, count) for k, x in named.items()})

    @property
    def known(self) -> np.ndarray:
        """Which products have any trait."""
        each = (
            x.index >= 0 if isinstance(x, Labels) else np.isfinite(x).all(axis=1)
            for x in self.features.values()
        )
        return np.any([np.isfinite(self.launch), *each], axis=0)

    def take(self, products: np.ndarray) -> "Traits":
        def taken(feature: Feature) -> Feature:
            return feature.take(products) if isinstance(feature, Labels) else feature[products]

        return Traits(self.launch[products], {k: taken(x) for k, x in self.features.items()})


Encoder = Callable[[Traits], Columns]


def encoders(past: Traits) -> dict[str, Encoder]:
    """For each trait that differs among past products, what turns it into columns.

    Each trait's columns have a mean of 0 over those products, and a total variance of 1. A product
    that lacks the trait gets zeros, and so the average effect.
    """
    found: dict[str, Encoder] = {}
    if np.isfinite(past.launch).any():
        found = {TIME_OF_YEAR: _time_of_year, WEEKDAY: _weekday}
    for name, feature in past.features.items():
        found[name] = (_of_labels if isinstance(feature, Labels) else _of_numbers)(name, feature)
    scaled = {name: _standardised(each, past) for name, each in found.items()}
    return {name: each for name, each in scaled.items() if each is not None}


def columns_of(features: Any) -> dict[str, Any]:
    """The columns of a mapping or a frame, by name."""
    if features is None:
        return {}
    if not isinstance(features, Mapping) and not hasattr(features, "columns"):
        raise InputError(
            f"features is a {type(features).__name__}. Give a frame, or a mapping from each "
            'feature\'s name to its column, as in {"price": [19, 25]}.'
        )
    names = features.keys() if isinstance(features, Mapping) else features.columns
    return {str(name): features[name] for name in names}


def length_of(column: Any) -> int | None:
    """How many products a column is for, or None if it is one value for all."""
    return None if isinstance(column, str) or not np.shape(_as_list(column)) else len(column)


def _as_list(column: Any) -> Any:
    listed = column.to_list() if hasattr(column, "to_list") else column
    return np.array(listed, object) if isinstance(listed, list | tuple) else np.asarray(listed)


def _cells(name: str, column: Any, count: int) -> np.ndarray:
    cells = _as_list(column)
    if cells.ndim > 2 or (cells.ndim and len(cells) != count):
        raise InputError(f"{name} has shape {cells.shape}, for {count:,} products. Give each one.")
    return np.broadcast_to(cells, (count, *cells.shape[1:]))


def _days(launch: Any, count: int) -> Float[np.ndarray, " products"]:
    cells = _cells("launch", launch, count)
    if cells.dtype.kind == "M" and cells.ndim == 1:
        return np.where(np.isnat(cells), np.nan, cells.astype("datetime64[D]").astype(float))

    def day(at: int, cell: Any) -> float:
        if is_blank(cell):
            return np.nan
        try:
            date = datetime.datetime.fromisoformat(cell) if isinstance(cell, str) else cell
            date = date.astype("datetime64[D]").item() if isinstance(date, np.datetime64) else date
            return datetime.date(date.year, date.month, date.day).toordinal() - _EPOCH.toordinal()
        except (AttributeError, ValueError):
            raise InputError(
                f"launch, product {at}: {cell!r} is not a date. Give each product's first day on "
                'sale, as a date or as "2026-03-31".'
            ) from None

    return np.array([day(at, cell) for at, cell in enumerate(cells.tolist())], float)


def _feature(name: str, column: Any, count: int) -> Feature:
    cells = _cells(field := f"features[{name!r}]", column, count)
    if cells.dtype.kind == "O":
        blank = np.vectorize(is_blank, otypes=[bool])(cells)
        text = np.vectorize(lambda cell: isinstance(cell, str), otypes=[bool])(cells) & ~blank
        if text.any() and cells.ndim == 1:
            return Labels.of(field, cells, count)
        cells = np.where(blank, np.nan, cells)
    elif cells.dtype.kind in "US" and cells.ndim == 1:
        return Labels.of(field, cells, count)
    try:
        if cells.dtype.kind in "Mm":
            raise TypeError
        numbers = cells.astype(float).reshape(count, -1)
    except (TypeError, ValueError):
        raise InputError(
            f"{field} is neither labels nor numbers. Give each product a text, a number, or a row "
            "of numbers as long as the others'. A first day on sale belongs in launch."
        ) from None
    if np.isinf(numbers).any():
        raise InputError(f"{field}, product {np.isinf(numbers).any(axis=1).argmax()}: is infinite.")
    return numbers


def _time_of_year(traits: Traits) -> Columns:
    waves = np.arange(1, _HARMONICS + 1)
    angle = 2 * np.pi * traits.launch[:, None] / YEAR * waves
    # Short waves count for less, so that they need more evidence.
    return np.hstack([np.cos(angle) / waves, np.sin(angle) / waves])


def _weekday(traits: Traits) -> Columns:
    day = traits.launch[:, None] % 7
    return np.where(np.isnan(day), np.nan, day == np.arange(7))


def _of_labels(name: str, past: Any) -> Encoder:
    counts = np.bincount(past.index[past.index >= 0], minlength=len(past.names))
    by_count = sorted(
        np.flatnonzero(counts >= _FEWEST), key=lambda at: (-counts[at], str(past.names[at]))
    )
    kept = [past.names[at] for at in by_count[:_MOST_LABELS]]

    def columns(traits: Traits) -> Columns:
        own = traits.features.get(name, np.full((len(traits.launch), 1), np.nan))
        if not isinstance(own, Labels):  # such as sizes that are all numbers this time
            own = Labels.of(name, own[:, 0])
        place = own.among(kept)[:, None]
        return np.where(place < 0, np.nan, place == np.arange(len(kept)))

    return columns


def _of_numbers(name: str, past: Any) -> Encoder:
    width, known = past.shape[1], past[np.isfinite(past).all(axis=1)]
    known = known if len(known) else np.zeros((1, width))
    # Nothing is learned beyond the past's range, so a product out there counts as at its edge.
    low, high = np.quantile(known, [0.005, 0.995], axis=0)
    known, in_logs = known.clip(low, high), width == 1 and low[0] > 0
    known = np.log(known) if in_logs else known
    centre = known.mean(axis=0)
    directions = np.linalg.svd(known - centre, full_matrices=False)[2][:_MOST_WIDTH].T

    def columns(traits: Traits) -> Columns:
        own = traits.features.get(name, np.full((len(traits.launch), width), np.nan))
        if isinstance(own, Labels) and not own.names:  # blank throughout
            own = np.full((len(traits.launch), width), np.nan)
        if isinstance(own, Labels) or own.shape[1] != width:
            had = "one number" if width == 1 else f"{width} numbers"
            raise InputError(f"features[{name!r}] had {had} for each past product. Give the same.")
        own = own.clip(low, high)
        own = ((np.log(own) if in_logs else own) - centre) @ directions
        return np.hstack([own, _CURVED * abs(own)]) if width == 1 else own

    return columns


def _standardised(encoder: Encoder, past: Traits) -> Encoder | None:
    known = encoder(past)
    known = known[np.isfinite(known).all(axis=1)]
    if not known.size or (size := np.sqrt(known.var(axis=0).sum())) <= 1e-9 * abs(known).max():
        return None
    centre = known.mean(axis=0)
    return lambda traits: np.nan_to_num((encoder(traits) - centre) / size)
