"""Checking a noted call, and running it over its batch axes."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import torch

import jaxorder as jo
from jaxorder.checks import Shape
from jaxorder.errors import InputError
from jaxorder.problem.features import STEPS, refuse_conflicts
from jaxorder.problem.limits import Limits
from jaxorder.problem.promises import Promises
from jaxorder.solvers.solve import refuse_if_infeasible
from jaxorder.torch.bridge import Bridge, Layout
from jaxorder.torch.calls import Argument, Call


def _with_tensors(call: Call) -> tuple[Call, bool]:
    """The call with every number in the widest precision of its tensors, and if that is double."""
    tensors = [leaf for leaf in jax.tree.leaves(call) if isinstance(leaf, torch.Tensor)]
    precisions = [tensor.dtype for tensor in tensors if tensor.is_floating_point()]
    double = torch.float64 in (precisions or [torch.get_default_dtype()])
    dtype = torch.float64 if double else torch.float32
    device = next((tensor.device for tensor in tensors if not tensor.is_cpu), "cpu")
    return jax.tree.map(lambda each: torch.as_tensor(each).to(device, dtype), call), double


def _common_batch(arguments: list[Argument], batches: list[Shape]) -> Shape:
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


def _check(call: Call, batches: list[Shape], keys: dict[str, Any]) -> None:
    """Raise for bad shapes, and for bad values that all members share, without solving."""
    tensors, structure = jax.tree.flatten(call)
    pairs = list(zip(tensors, batches, strict=True))
    shared = [None if own else tensor.numpy(force=True) for tensor, own in pairs]
    member = [
        jax.ShapeDtypeStruct(tensor.shape[len(own) :], jnp.result_type(float)) if own else None
        for tensor, own in pairs
    ]

    def make(member: list[Any]) -> Any:
        return jax.tree.unflatten(structure, eqx.combine(member, shared)).make(**keys)

    jax.eval_shape(make, member)


def _refuse_gradients_of_steps(call: Call) -> None:
    if call.function in (jo.solve, jo.solve_each):
        refuse_conflicts({"derivatives", *filter(call.has, STEPS)})


def _refuse_if_infeasible(call: Call, plan: jo.Plan) -> None:
    """Compiled code gives NaN where `jo.solve` would raise."""
    call, plan = jax.tree.map(lambda tensor: tensor.numpy(force=True), (call, plan))
    names = "budget", "min_total", "group_budget", "fill_rate"
    *limits, fill_rate = (getattr(call.arguments.get(name), "value", None) for name in names)
    products = call.arguments["products"].make()
    refuse_if_infeasible(plan, products, Limits.of(*limits), Promises(fill_rate=fill_rate))


def run_call(call: Call, keys: dict[str, Any]) -> Any:
    call, double = _with_tensors(call)
    arguments = jax.tree.leaves(call, is_leaf=lambda node: isinstance(node, Argument))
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
        _check(call, batches, keys)
        outputs = Bridge.apply(Layout(structure, batched, varied), keys, trees, *tensors)
    if batch:
        outputs = [output.reshape(*batch, *output.shape[1:]) for output in outputs]
    result = eqx.combine(*trees[0].unflatten(outputs))
    if not batch and call.function is jo.solve and result.gap.isnan():
        _refuse_if_infeasible(call, result)
    return result
