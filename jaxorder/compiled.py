"""`jax.jit` for the parts of a solve, with less compiler optimisation for small problems."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxorder.arrays import is_eager
from jaxorder.hardware import current_device, memory_errors

Function = TypeVar("Function", bound=Callable[..., Any])

FEW_CELLS = 2**21
"""The size of matrix up to which compiling takes far longer than a solve."""

# On a CPU these halve the time to compile a small program, and leave its speed much the same.
_QUICKLY: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}
if jax.__version_info__ < (0, 11):
    _QUICKLY["xla_cpu_use_fusion_emitters"] = False

_find: Callable[..., Any] | None = None


def use_executables(find: Callable[..., Any] | None) -> None:
    """Load compiled programs through `find`. Only the command line sets this, to cache on disk."""
    global _find
    _find = find


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit` of a function that depends only on its arguments and this package's source."""
    thorough, quick = jax.jit(function), jax.jit(function, compiler_options=_QUICKLY)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not is_eager():
            return thorough(*arguments)
        sizes = (getattr(leaf, "size", 1) for leaf in jax.tree.leaves(arguments, _knows_its_size))
        small = max(sizes, default=0) <= FEW_CELLS and current_device().platform == "cpu"
        jitted = quick if small else thorough
        return (_find(jitted, arguments) if _find else jitted)(*arguments)

    return call


def stage(function: Function) -> Function:
    """A `compiled` step of a longer computation. Called eagerly, it returns NumPy arrays.

    The scenarios of a `Grid` are the exception, and stay on the device.
    """
    run = compiled(function)

    def fetch(part: Any) -> Any:
        return np.asarray(part) if isinstance(part, jax.Array) else part.fetched()

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        result = run(*arguments)
        if not is_eager():
            return result
        # Waiting raises any failure to allocate. Reading such a result would hang instead.
        jax.tree.leaves(result)[0].block_until_ready()
        return jax.tree.map(fetch, result, is_leaf=_knows_its_size)

    return call  # type: ignore[return-value]


def _knows_its_size(node: Any) -> bool:
    """Whether `node` is a grid of scenarios, or the settings for drawing one."""
    return isinstance(getattr(type(node), "size", None), property)


def staged(function: Function) -> Callable[..., Any]:
    """Run `function` in Python, compiling only the `stage`s that it reaches, which others share.

    If the input is traced, or placed on a device or a mesh, all of it is compiled as one program.
    """
    whole = jax.jit(function)

    @memory_errors()
    def call(*arguments: Any) -> Any:
        if not is_staged(arguments):
            return whole(*arguments)
        with np.errstate(all="ignore"):
            return jax.device_put(function(*jax.tree.map(_fetch_vectors, arguments)))

    return call


def is_staged(arguments: Any) -> bool:
    return is_eager() and not any(map(_is_placed, jax.tree.leaves(arguments, _has_mesh)))


def _has_mesh(node: Any) -> bool:
    return getattr(node, "mesh", None) is not None


def _is_placed(leaf: Any) -> bool:
    return _has_mesh(leaf) or (isinstance(leaf, jax.Array) and leaf.committed)


def _fetch_vectors(leaf: Any) -> Any:
    """`leaf` in NumPy, unless it is a large matrix, a random key or no JAX array."""
    stays = not isinstance(leaf, jax.Array) or (leaf.ndim > 1 and leaf.size > FEW_CELLS)
    if stays or jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        return leaf
    return np.asarray(leaf)
