"""Calls of `jaxorder`, noted with their tensors and made later.

A constructor in `jaxorder.torch` only notes its arguments. The real one runs inside the compiled
function, on one member of the batch.
"""

import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
import torch

import jaxorder as jo
from jaxorder.checks import Checked, Numbers, Shape, as_floats
from jaxorder.errors import InputError

# How many trailing axes of an argument belong to one problem, if not one. The others are a batch.
_OWN_AXES = {"capacity": 0, "budget": 0, "min_total": 0, "tolerance": 0}
_OWN_AXES |= {"fill_rate": 0, "capacity_cost": 0, "tail": 0, "weight": 0}
_OWN_AXES |= {"correlation": 2, "loadings": 2, "values": 2, "demand": 2, "curve": 2, "customers": 2}
_OPTIONS = {"scenarios", "max_steps", "optimizer", "method", "mesh"}


class Argument(eqx.Module):
    """Numbers, with the name under which they were given to the function that is their `owner`."""

    value: Any
    name: str = eqx.field(static=True)
    owner: Callable[..., Any] = eqx.field(static=True)

    def batch(self, call: "Call") -> Shape:
        own, rank = _OWN_AXES.get(self.name, 1), self.value.ndim
        if self.name == "capacity" and (call.function is jo.solve_each or call.has("factory")):
            own = 1
        if self.name == "capacity_cost" and call.has("factory"):
            own = 1
        if self.name == "information" and self.owner is jo.Revisions:
            own = 2
        if self.name == "values" and self.owner is jo.Paths:
            own = 3
        if self.name == "correlation" and rank < 2:
            own = 0
        return tuple(self.value.shape[: max(rank - own, 0)])


class Call(eqx.Module):
    """A function of `jaxorder` with its arguments, which may be calls themselves."""

    function: Callable[..., Any] = eqx.field(static=True)
    arguments: dict[str, Any]
    options: tuple[tuple[str, Any], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> "Call":
        given = inspect.signature(function).bind(*args, **keywords).arguments
        given |= given.pop("rules", {})  # the further keywords of `from_prices`
        options = {name: given.pop(name) for name in sorted(_OPTIONS & given.keys())}
        arguments = {name: _noted(name, value, function) for name, value in given.items()}
        return cls(function, arguments, tuple(options.items()))

    def spread(self, alpha: Numbers) -> "Call":
        """The demand mean + alpha·(D − mean)."""
        return Call.of(_spread, self, alpha)

    def has(self, rule: str) -> bool:
        """Whether the call's products carry this rule."""
        products = self.arguments.get("products")
        return isinstance(products, Call) and products.arguments.get(rule) is not None

    def make(self, **keywords: Any) -> Any:
        def made(node: Any) -> Any:
            return node.make() if isinstance(node, Call) else node.value

        arguments = jax.tree.map(made, self.arguments, is_leaf=_is_node)
        return self.function(**arguments, **dict(self.options), **keywords)


def _is_node(node: Any) -> bool:
    return isinstance(node, Call | Argument)


def _spread(demand: Any, alpha: Numbers) -> Any:
    return demand.spread(alpha)


def _noted(name: str, value: Any, owner: Callable[..., Any]) -> Any:
    if value is None or isinstance(value, Call):
        return value
    if name == "laws" and not isinstance(value, Checked | torch.Tensor):
        return [_noted("law", law, owner) for law in value]
    if isinstance(value, Checked):
        kind = type(value).__name__
        raise InputError(f"{name} is a JAX {kind}. Build it with the names in jaxorder.torch.")
    if isinstance(value, torch.Tensor):
        if value.is_complex():
            raise InputError(f"{name} is complex. Give real numbers.")
        return Argument(value, name, owner)
    if any(isinstance(leaf, torch.Tensor) for leaf in jax.tree.leaves(value)):
        raise InputError(f"{name} is a list of tensors. Join them with torch.stack.")
    with jax.enable_x64(True):
        return Argument(np.array(as_floats(name, value)), name, owner)
