"""Each product's demand for the whole season: its mean, its likely range, and its quantiles."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float
from scipy.special import gammaincinv

from jaxorder.checks import as_host_floats, on_host
from jaxorder.compiled import compiled
from jaxorder.demand.base import Law
from jaxorder.demand.sizes import firsts, size_survival
from jaxorder.padding import filled_up
from jaxorder.tables import Assortment

_ENDS = np.array([0.1, 0.9])  # between which 8 seasons in 10 fall
_NODES = 64


class DemandRange(NamedTuple):
    """Each product's mean demand, and its 10th and 90th percentiles."""

    mean: Float[np.ndarray, " products"]
    low: Float[np.ndarray, " products"]
    high: Float[np.ndarray, " products"]

    @classmethod
    def of(cls, table: Assortment) -> "DemandRange":
        mean, ends = _quantiles(table, _ENDS)
        return cls(mean, *ends)

    @classmethod
    def of_lines(cls, table: Assortment) -> "DemandRange":
        """For each size, if the products have sizes."""
        if table.sizes is None:
            return cls.of(table)
        curves, (mean, nodes) = table.sizes.curves, _quantiles(table, _nodes())
        shares, ends = np.split(curves.share, firsts(curves.style)[1:]), []
        for share, certainty, demand in zip(shares, curves.certainty, nodes.T, strict=True):
            survival = size_survival(share, certainty, demand, max(round(demand[-1]), 0))
            ends.append((survival > 1 - _ENDS[:, None, None]).sum(axis=-1))
        return cls(table.shared_out(mean), *np.hstack(ends).astype(float))

    @classmethod
    def of_moments(cls, mean: Any, sd: Any) -> "DemandRange":
        """That of a gamma law, for a forecast that has only a mean and an sd."""
        mean, sd = np.asarray(mean, float), np.asarray(sd, float)
        shape = np.clip((mean / np.maximum(sd, 1e-9)) ** 2, 1e-3, 1e9)
        return cls(mean, *(gammaincinv(shape, _ENDS[:, None]) * mean / shape))


def demand_nodes(table: Assortment) -> Float[np.ndarray, "nodes products"]:
    """Equally likely values of each product's demand, from the lowest."""
    return _quantiles(table, _nodes())[1]


def _nodes() -> np.ndarray:
    return (np.arange(_NODES) + 0.5) / _NODES


def _quantiles(table: Assortment, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    demand, count = table.demand if table.process is None else table.process.total, len(table.skus)
    law = on_host(demand.marginal).take(index := filled_up(count))
    mean, quantiles = on_host(_of_law(law, as_host_floats("chances", chances)[:, None]))
    found = np.broadcast_to(mean, len(index)), quantiles + np.zeros(len(index))
    return found[0][:count].astype(float), found[1][:, :count]


@compiled
def _of_law(law: Law, chances: Array) -> tuple[Array, Array]:
    return law.mean, law.quantile(chances)
