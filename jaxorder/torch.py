"""`solve`, `solve_each` and `expected_cost` as batched PyTorch functions with gradients.

The names and arguments are those of `jaxorder`. A constructor here only notes its arguments. The
real one runs later, inside the compiled function, on one member of the batch.
"""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxorder as jo
from jaxorder.checks import Checked, Numbers, Shape, as_floats
from jaxorder.demand.scores import Sampling
from jaxorder.errors import InputError
from jaxorder.model.limits import Limits
from jaxorder.solvers.solve import refuse_if_infeasible

try:
    import torch
except ModuleNotFoundError as missing:
    if missing.name != "torch":
        raise
    raise ModuleNotFoundError(
        'jaxorder.torch needs PyTorch. Install it with: pip install "jaxorder[torch]"', name="torch"
    ) from None

__all__ = [
    "Beta",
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

# How many trailing axes of an argument belong to one problem, if not one. The others are a batch.
_OWN_AXES = {"capacity": 0, "budget": 0, "min_total": 0, "tolerance": 0}
_OWN_AXES |= {"correlation": 2, "loadings": 2, "values": 2}
_OPTIONS = {"scenarios", "max_steps", "optimizer", "method", "mesh"}
_NO_GRADIENT = {"gap", "converged", "steps"}
_LARGE = 1024  # cells from which a residual is worth freeing early


class _Argument(eqx.Module):
    value: Any
    name: str = eqx.field(static=True)

    def batch(self, call: "_Call") -> Shape:
        own, rank = _OWN_AXES.get(self.name, 1), self.value.ndim
        if self.name == "capacity" and (call.function is jo.solve_each or call.has("factory")):
            own = 1
        if self.name == "correlation" and rank < 2:
            own = 0
        return tuple(self.value.shape[: max(rank - own, 0)])


class _Call(eqx.Module):
    """A function of `jaxorder` with its arguments, which may be calls themselves."""

    function: Callable[..., Any] = eqx.field(static=True)
    arguments: dict[str, Any]
    options: tuple[tuple[str, Any], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> "_Call":
        given = inspect.signature(function).bind(*args, **keywords).arguments
        given |= given.pop("rules", {})  # the further keywords of `from_prices`
        options = {name: given.pop(name) for name in sorted(_OPTIONS & given.keys())}
        arguments = {name: _noted(name, value) for name, value in given.items()}
        return cls(function, arguments, tuple(options.items()))

    def spread(self, alpha: Numbers) -> "_Call":
        """The demand mean + alpha·(D − mean)."""
        return _Call.of(_spread, self, alpha)

    def has(self, rule: str) -> bool:
        """Whether the call's products carry this rule."""
        products = self.arguments.get("products")
        return isinstance(products, _Call) and products.arguments.get(rule) is not None

    def make(self, **keywords: Any) -> Any:
        def made(node: Any) -> Any:
            return node.make() if isinstance(node, _Call) else node.value

        arguments = jax.tree.map(made, self.arguments, is_leaf=_is_node)
        return self.function(**arguments, **dict(self.options), **keywords)


def _is_node(node: Any) -> bool:
    return isinstance(node, _Call | _Argument)


def _spread(demand: Any, alpha: Numbers) -> Any:
    return demand.spread(alpha)


def _noted(name: str, value: Any) -> Any:
    if value is None or isinstance(value, _Call):
        return value
    if name == "laws" and not isinstance(value, Checked | torch.Tensor):
        return [_noted("law", law) for law in value]
    if isinstance(value, Checked):
        kind = type(value).__name__
        raise InputError(f"{name} is a JAX {kind}. Build it with the names in jaxorder.torch.")
    if isinstance(value, torch.Tensor):
        if value.is_complex():
            raise InputError(f"{name} is complex. Give real numbers.")
        return _Argument(value, name)
    if any(isinstance(leaf, torch.Tensor) for leaf in jax.tree.leaves(value)):
        raise InputError(f"{name} is a list of tensors. Join them with torch.stack.")
    with jax.enable_x64(True):
        return _Argument(np.array(as_floats(name, value)), name)


class _Layout(NamedTuple):
    """All that selects a compiled function, apart from the arrays' shapes and precision."""

    call: Any
    batched: tuple[bool, ...]
    varied: tuple[bool, ...]

    def member(self, arrays: list[Any], keys: dict[str, Any]) -> Any:
        return self.call.unflatten(arrays).make(**keys)


@functools.partial(jax.jit, static_argnums=0)
def _forward(layout: _Layout, arrays: list[Any], keys: dict[str, Any]) -> tuple[Any, Any, Any]:
    """The results that have gradients, their pullback, and the other results."""
    varied, fixed = eqx.partition(arrays, list(layout.varied))

    def results(varied: list[Any]) -> tuple[Any, Any]:
        function = layout.member
        if any(layout.batched):
            function = jax.vmap(function, ([0 if each else None for each in layout.batched], None))
        result = function(eqx.combine(varied, fixed), keys)
        smooth = jax.tree.map_with_path(
            lambda path, _: not path or path[0].name not in _NO_GRADIENT, result
        )
        return eqx.partition(result, smooth)

    if any(layout.varied):
        return jax.vjp(results, varied, has_aux=True)
    smooth, others = results(varied)
    return smooth, None, others


@functools.partial(jax.jit, static_argnums=0)
def _backward(batched: bool, pullback: Any, cotangents: Any) -> list[Any]:
    # A member that the loss leaves out must add nothing to it, even if it is NaN: 0·NaN is NaN.
    used: Any = False
    for cotangent in jax.tree.leaves(cotangents):
        used |= (cotangent != 0).any(axis=tuple(range(batched, cotangent.ndim)))
    (gradients,) = pullback(cotangents)
    return jax.tree.map(lambda gradient: jnp.where(used, gradient.T, 0).T, gradients)


def _to_jax(tensor: torch.Tensor) -> jax.Array:
    # JAX takes its arrays never to change, so neither side is given memory that the other may use.
    return jax.dlpack.from_dlpack(tensor.detach().clone(memory_format=torch.contiguous_format))


def _to_torch(array: jax.Array) -> torch.Tensor:
    return torch.from_dlpack(array).clone()


class _Bridge(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, layout: _Layout, keys: Any, trees: list[Any], *tensors: Any) -> Any:
        arrays = [_to_jax(tensor) for tensor in tensors]
        smooth, pullback, others = _forward(layout, arrays, keys)
        trees.append(jax.tree.structure((smooth, others)))
        ctx.batched, ctx.results = any(layout.batched), jax.tree.structure(smooth)
        # PyTorch frees saved tensors after the backward pass, but `ctx` lives as long as the loss.
        large, ctx.small = eqx.partition(pullback, _is_large)
        residuals, ctx.large = jax.tree.flatten(large)
        ctx.save_for_backward(*map(torch.from_dlpack, residuals))
        outputs = tuple(map(_to_torch, jax.tree.leaves((smooth, others))))
        ctx.mark_non_differentiable(*outputs[ctx.results.num_leaves :])
        return outputs

    @staticmethod
    def backward(ctx: Any, *cotangents: torch.Tensor) -> Any:
        # `once_differentiable` would let a gradient penalty take these gradients for constants.
        if torch.is_grad_enabled():
            raise RuntimeError("jaxorder.torch has no second derivatives. Use create_graph=False.")
        with jax.enable_x64(cotangents[0].dtype == torch.float64):
            large = ctx.large.unflatten(map(jax.dlpack.from_dlpack, ctx.saved_tensors))
            seeds = ctx.results.unflatten(map(_to_jax, cotangents[: ctx.results.num_leaves]))
            gradients = _backward(ctx.batched, eqx.combine(large, ctx.small), seeds)
            return None, None, None, *(g if g is None else _to_torch(g) for g in gradients)


def _is_large(residual: Any) -> bool:
    return eqx.is_inexact_array(residual) and residual.size >= _LARGE


def _with_tensors(call: _Call) -> tuple[_Call, bool]:
    """The call with every number in the widest precision of its tensors, and if that is double."""
    tensors = [leaf for leaf in jax.tree.leaves(call) if isinstance(leaf, torch.Tensor)]
    precisions = [tensor.dtype for tensor in tensors if tensor.is_floating_point()]
    double = torch.float64 in (precisions or [torch.get_default_dtype()])
    dtype = torch.float64 if double else torch.float32
    device = next((tensor.device for tensor in tensors if not tensor.is_cpu), "cpu")
    return jax.tree.map(lambda each: torch.as_tensor(each).to(device, dtype), call), double


def _common_batch(arguments: list[_Argument], batches: list[Shape]) -> Shape:
    try:
        batch = np.broadcast_shapes(*batches)
        if 0 not in batch:
            return batch
    except ValueError:
        pass
    pairs = zip(arguments, batches, strict=True)
    sizes = ", ".join(f"{argument.name} has {list(own)}" for argument, own in pairs if own)
    raise InputError(
        f"The batch axes do not match, or are empty: {sizes}. Give leading axes that broadcast."
    )


def _check(call: _Call, batches: list[Shape]) -> None:
    """Raise for bad shapes, and for bad values that all members share, without solving."""
    tensors, structure = jax.tree.flatten(call)
    pairs = list(zip(tensors, batches, strict=True))
    shared = [None if own else tensor.numpy(force=True) for tensor, own in pairs]
    member = [
        jax.ShapeDtypeStruct(tensor.shape[len(own) :], jnp.result_type(float)) if own else None
        for tensor, own in pairs
    ]

    def make(member: list[Any]) -> Any:
        return jax.tree.unflatten(structure, eqx.combine(member, shared)).make()

    jax.eval_shape(make, member)


def _refuse_gradients_of_steps(call: _Call) -> None:
    rules = [rule for rule in ("minimum_order", "pack_size") if call.has(rule)]
    if rules and call.function is not jo.expected_cost:
        raise InputError(
            f"A plan under {' and '.join(rules)} moves in jumps, and cannot be differentiated. "
            "Train without that, or solve under torch.no_grad()."
        )


def _refuse_if_infeasible(call: _Call, plan: jo.Plan) -> None:
    """Compiled code gives NaN where `jo.solve` would raise."""
    call, plan = jax.tree.map(lambda tensor: tensor.numpy(force=True), (call, plan))
    limits = (call.arguments.get(name) for name in ("budget", "min_total"))
    values = (None if limit is None else limit.value for limit in limits)
    refuse_if_infeasible(plan, call.arguments["products"].make(), Limits.of(*values))


def _run(call: _Call, keys: dict[str, Any]) -> Any:
    call, double = _with_tensors(call)
    arguments = jax.tree.leaves(call, is_leaf=lambda node: isinstance(node, _Argument))
    batches = [argument.batch(call) for argument in arguments]
    batch, structure = _common_batch(arguments, batches), jax.tree.structure(call)
    tensors = [argument.value for argument in arguments]
    varied = tuple(torch.is_grad_enabled() and tensor.requires_grad for tensor in tensors)
    if any(varied):
        _refuse_gradients_of_steps(call)
    # Each member gets its own copy of what is differentiated, so that a bad one can be left out.
    batched = tuple(bool(own or (batch and v)) for own, v in zip(batches, varied, strict=True))
    for place in np.flatnonzero(batched):
        shape = tensors[place].shape[len(batches[place]) :]
        tensors[place] = tensors[place].expand(*batch, *shape).reshape(math.prod(batch), *shape)
    trees: list[Any] = []
    with jax.enable_x64(double):
        _check(call, batches)
        outputs = _Bridge.apply(_Layout(structure, batched, varied), keys, trees, *tensors)
    if batch:
        outputs = [output.reshape(*batch, *output.shape[1:]) for output in outputs]
    result = eqx.combine(*trees[0].unflatten(outputs))
    if not batch and call.arguments.get("min_total") is not None and result.gap.isnan():
        _refuse_if_infeasible(call, result)
    return result


def _constructor(function: Callable[..., Any]) -> Any:
    @functools.wraps(function, assigned=("__name__", "__qualname__", "__doc__"), updated=())
    def construct(*args: Any, **keywords: Any) -> _Call:
        return _Call.of(function, *args, **keywords)

    return construct


def _function(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function, assigned=("__name__", "__qualname__", "__doc__"))
    def run(*args: Any, **keywords: Any) -> Any:
        keys = {}
        if "key" in inspect.signature(function).parameters:
            key = keywords.pop("key", None)
            keys["key"] = Sampling.of(1, key.tolist() if torch.is_tensor(key) else key).key
        return _run(_Call.of(function, *args, **keywords), keys)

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
concatenate = _constructor(jo.concatenate)
solve = _function(jo.solve)
solve_each = _function(jo.solve_each)
expected_cost = _function(jo.expected_cost)
