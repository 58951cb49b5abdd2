"""`solve`, `solve_each`, `expected_cost` and `play` as batched PyTorch functions with gradients.

The names and arguments are those of `jaxorder`.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

try:
    import torch
except ModuleNotFoundError as missing:
    if missing.name != "torch":
        raise
    raise ModuleNotFoundError(
        'jaxorder.torch needs PyTorch. Install it with: pip install "jaxorder[torch]"', name="torch"
    ) from None

import jaxorder as jo
from jaxorder.demand.scores import Sampling
from jaxorder.errors import InputError
from jaxorder.torch.batches import run_call
from jaxorder.torch.calls import Call

__all__ = [
    "Beta",
    "BetaBinomial",
    "CVaR",
    "Correlated",
    "Gamma",
    "GammaPoisson",
    "LogNormal",
    "NegativeBinomial",
    "Normal",
    "Paths",
    "Plan",
    "Poisson",
    "Products",
    "Quantiles",
    "Revisions",
    "Scenarios",
    "Triangular",
    "Uniform",
    "concatenate",
    "expected_cost",
    "play",
    "solve",
    "solve_each",
]


def _constructor(function: Callable[..., Any]) -> Any:
    @functools.wraps(function, assigned=("__name__", "__qualname__", "__doc__"), updated=())
    def construct(*args: Any, **keywords: Any) -> Call:
        return Call.of(function, *args, **keywords)

    return construct


def _function(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function, assigned=("__name__", "__qualname__", "__doc__"))
    def run(*args: Any, **keywords: Any) -> Any:
        keys = {}
        if "key" in inspect.signature(function).parameters:
            key = keywords.pop("key", None)
            keys["key"] = Sampling.of(1, key.tolist() if torch.is_tensor(key) else key).key
        return run_call(Call.of(function, *args, **keywords), keys)

    return run


def play(season: Any, demand: Any, order: Any = None, process: Any = None) -> Any:
    """`season.play`, with gradients by the demand, the order and the process.

    Args:
        season: From `jaxorder.solve_season`, which runs in JAX.
        process: One that was built with the names of this module.
    """
    if not isinstance(season, jo.Season):
        raise InputError(f"season is a {type(season).__name__}. Give one from jo.solve_season.")
    return run_call(Call.of(_play, demand, order, process), {"season": season})


def _play(demand: Any, order: Any, process: Any, season: Any = None) -> Any:
    return season.play(demand, order, process)


Plan = jo.Plan
Products = _constructor(jo.Products)
Products.from_prices = _constructor(jo.Products.from_prices)
Normal = _constructor(jo.Normal)
LogNormal = _constructor(jo.LogNormal)
Gamma = _constructor(jo.Gamma)
Uniform = _constructor(jo.Uniform)
Triangular = _constructor(jo.Triangular)
Beta = _constructor(jo.Beta)
Poisson = _constructor(jo.Poisson)
NegativeBinomial = _constructor(jo.NegativeBinomial)
Quantiles = _constructor(jo.Quantiles)
Scenarios = _constructor(jo.Scenarios)
Correlated = _constructor(jo.Correlated)
GammaPoisson = _constructor(jo.GammaPoisson)
BetaBinomial = _constructor(jo.BetaBinomial)
Revisions = _constructor(jo.Revisions)
Paths = _constructor(jo.Paths)
CVaR = _constructor(jo.CVaR)
concatenate = _constructor(jo.concatenate)
solve = _function(jo.solve)
solve_each = _function(jo.solve_each)
expected_cost = _function(jo.expected_cost)
