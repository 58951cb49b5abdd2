"""`jax.jit` for the parts of a solve, with no more spent on compiling than their size repays."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxorder.arrays import is_eager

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
    """Have a command find its programs on disk. The library never does."""
    global _find
    _find = find


def current_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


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
    """A `compiled` step of a longer computation. Eagerly, it gives NumPy for all but grids."""
    run = compiled(function)

    def fetch(part: Any) -> Any:
        return np.asarray(part) if isinstance(part, jax.Array) else part.fetched()

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        result = run(*arguments)
        return jax.tree.map(fetch, result, is_leaf=_knows_its_size) if is_eager() else result

    return call  # type: ignore[return-value]


def _knows_its_size(node: Any) -> bool:
    """A grid of scenarios, or the recipe for one."""
    return isinstance(getattr(type(node), "size", None), property)


def staged(function: Function) -> Callable[..., Any]:
    """`function` in stages, on concrete input and the default device, or else as one program.

    The first compiles only the stages that it reaches, and shares them with other functions.
    """
    whole = jax.jit(function)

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
    stays = not isinstance(leaf, jax.Array) or (leaf.ndim > 1 and leaf.size > FEW_CELLS)
    return (
        leaf
        if stays or jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
        else np.asarray(leaf)
    )
