"""`solve`, `solve_each` and `expected_cost` as batched PyTorch functions with gradients.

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
from jaxorder.torch.batches import run_call
from jaxorder.torch.calls import Call

__all__ = [
    "Beta",
    "CVaR",
    "Correlated",
    "Gamma",
    "LogNormal",
    "NegativeBinomial",
    "Normal",
    "Plan",
    "Poisson",
    "Products",
    "Quantiles",
    "Scenarios",
    "Triangular",
    "Uniform",
    "concatenate",
    "expected_cost",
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
CVaR = _constructor(jo.CVaR)
concatenate = _constructor(jo.concatenate)
solve = _function(jo.solve)
solve_each = _function(jo.solve_each)
expected_cost = _function(jo.expected_cost)
