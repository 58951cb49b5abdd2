"""Days of demand for train_on_cost.py: generated or read from files, then split by date."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxorder.errors import InputError

_FEWEST_DAYS = 70  # leaves two held-out weeks, the fewest that have a spread


class Days(NamedTuple):
    """A row for each day, in order of date."""

    features: np.ndarray
    demand: np.ndarray

    def take(self, rows: slice | np.ndarray) -> "Days":
        return Days(self.features[rows], self.demand[rows])


class Split(NamedTuple):
    training: Days
    validation: Days
    held_out: Days


def generate(count: int = 730, products: int = 5) -> Days:
    """Counts that follow the weekday, the temperature and a shock that all products share."""
    rng = np.random.default_rng(0)
    day = np.arange(count)
    temperature = np.sin(2 * np.pi * day / 365) + rng.normal(0, 0.5, count)
    features = np.column_stack([np.eye(7)[day % 7], temperature])
    effects = rng.normal(0, 0.3, (8, 1)) + rng.normal(0, 0.1, (8, products))
    mean = np.geomspace(8, 40, products) * np.exp(features @ effects)
    return Days(features, rng.poisson(mean * rng.gamma(25, 1 / 25, (count, 1))).astype(float))


def read(features_file: Path, demand_file: Path) -> Days:
    """Two CSV files whose rows match. Days on which nothing was sold count as closed."""
    features, demand = _table(features_file), _table(demand_file)
    if len(features) != len(demand):
        raise InputError(
            f"{features_file} has {len(features)} rows and {demand_file} has {len(demand)}. "
            "Give each a row for every day."
        )
    if features.schema.get("date") != pl.Date or features.width < 2:
        raise InputError(f'{features_file} needs a column "date", as 2015-11-07, and a feature.')
    for column in demand:
        if not column.dtype.is_numeric() or (column < 0).any():
            raise InputError(f'{demand_file}, column "{column.name}": give numbers of 0 or more.')
    rows = features["date"].arg_sort().to_numpy()
    features = features.drop("date")
    if words := [column.name for column in features if not column.dtype.is_numeric()]:
        features = features.to_dummies(words)
    days = Days(features.to_numpy().astype(float), demand.to_numpy().astype(float)).take(rows)
    return days.take(days.demand.any(axis=1))


def split_by_date(days: Days) -> Split:
    """The first 60%, the next 20% and the last 20%, with features scaled by the first part."""
    count = len(days.demand)
    if count < _FEWEST_DAYS:
        raise InputError(f"There are {count} days with sales. Give at least {_FEWEST_DAYS}.")
    first, second = count * 3 // 5, count * 4 // 5
    if (steady := np.flatnonzero(np.ptp(days.demand[:first], axis=0) == 0)).size:
        raise InputError(
            f"Demand in column {steady[0] + 1} never varies on the training days. Remove it."
        )
    features = days.features[:, np.ptp(days.features[:first], axis=0) > 0]
    days = days._replace(features=(features - features[:first].mean(0)) / features[:first].std(0))
    return Split(*map(days.take, (slice(first), slice(first, second), slice(second, None))))


def _table(file: Path) -> pl.DataFrame:
    try:
        table = pl.read_csv(file, try_parse_dates=True, infer_schema_length=None)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{file} cannot be read as CSV: {error}") from error
    for column in table:
        if column.has_nulls() or (column.dtype.is_float() and not column.is_finite().all()):
            raise InputError(f'{file}, column "{column.name}" has gaps. Fill in every cell.')
    return table
