"""A compiled JAX function and its pullback, as one node of PyTorch's autograd."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import torch

_NO_GRADIENT = {"gap", "converged", "steps"}
_LARGE = 1024  # cells from which a residual is worth freeing early


class Layout(NamedTuple):
    """All that selects a compiled function, apart from the arrays' shapes and precision."""

    call: Any
    batched: tuple[bool, ...]
    varied: tuple[bool, ...]

    def member(self, arrays: list[Any], keys: dict[str, Any]) -> Any:
        return self.call.unflatten(arrays).make(**keys)


@functools.partial(jax.jit, static_argnums=0)
def _forward(layout: Layout, arrays: list[Any], keys: dict[str, Any]) -> tuple[Any, Any, Any]:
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


class Bridge(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, layout: Layout, keys: Any, trees: list[Any], *tensors: Any) -> Any:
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
