"""Array code that runs eagerly in NumPy on concrete numbers, and is traced under a transformation.

Compiling a line of vector arithmetic takes a thousand times as long as running it. So only passes
over the scenarios, and loops of many steps, are compiled. What lies between them uses `xp` in place
of `jax.numpy`, and the loops below in place of those of `lax`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import get_opaque_trace_state
from jaxtyping import Array, Bool

from jaxorder.hardware import for_each, hardware

Tree = TypeVar("Tree")
YES: Any = np.True_
NO: Any = np.False_

with jax.core.eval_context():
    _UNTRANSFORMED = get_opaque_trace_state()


def is_eager() -> bool:
    """Whether no `jit`, `vmap`, `grad` or compiled loop encloses the caller."""
    return get_opaque_trace_state() == _UNTRANSFORMED


class _Namespace:
    """Each function is JAX's if it is given a JAX array, and otherwise NumPy's."""

    def __getattr__(self, name: str) -> Any:
        on_host, on_device = getattr(np, name), getattr(jnp, name)

        def function(*arguments: Any, **keywords: Any) -> Any:
            listed = arguments[0] if isinstance(arguments[0], list) else ()
            for each in (*arguments, *listed):
                if type(each) is not np.ndarray and isinstance(each, jax.Array):
                    return on_device(*arguments, **keywords)
            result = np.asarray(on_host(*arguments, **keywords))
            narrow = result.itemsize < 8
            return result if narrow else result.astype(jax.dtypes.canonicalize_dtype(result.dtype))

        setattr(self, name, function)
        return function


xp: Any = _Namespace()


def put(array: Any, place: Any, value: Any) -> Any:
    """`array.at[place].set(value)`, for NumPy arrays too."""
    if any(isinstance(each, jax.Array) for each in (array, place, value)):
        return jnp.asarray(array).at[place].set(value)
    array = array.copy()
    array[place] = value
    return array


def choose(condition: Bool[Array, "..."], yes: Tree, no: Tree) -> Tree:
    """`where` over pytrees. A leaf that both share is not copied."""
    if isinstance(condition, bool | np.generic | np.ndarray) and not np.ndim(condition):
        return yes if condition else no

    def pick(first: Array, second: Array) -> Array:
        return first if first is second else xp.where(condition, first, second)

    return jax.tree.map(pick, yes, no)


def while_loop(
    unfinished: Callable[[Tree], Any], step: Callable[[Tree], Tree], state: Tree
) -> Tree:
    """`lax.while_loop` under a transformation, and otherwise a Python loop."""
    if not is_eager():
        return lax.while_loop(unfinished, step, state)
    while unfinished(state):
        state = step(state)
    return state


def only_if(wanted: Bool[Array, ""], change: Callable[[Tree], Tree], tree: Tree) -> Tree:
    """`change(tree)` if it is `wanted`, or else `tree`. Eagerly, what is skipped is not compiled.

    Under `vmap` a `cond` always pays for the change. This loop pays only if some member wants it.
    """
    start = (wanted, tree)
    return while_loop(lambda state: state[0], lambda state: (NO, change(state[1])), start)[1]


def each_of(function: Callable[[Array], Any], rows: Any, cells: int) -> Any:
    """`for_each`, which eagerly is a Python loop whose results are stacked in NumPy."""
    if not is_eager():
        return for_each(function, rows, cells)
    return jax.tree.map(lambda *results: np.stack(results), *map(function, rows))


def just_below(value: Array) -> Array:
    """The next float below `value`. It skips subnormal numbers next to 0, which XLA reads as 0."""
    return xp.minimum(xp.nextafter(value, -np.inf), value - np.finfo(value.dtype).tiny)


def unfused(compute: Callable[[], Array]) -> Array:
    """`compute()`, in a branch that is always taken, so that XLA fuses no other work with it.

    A barrier alone is removed before fusion on a CPU. Here it hides that the condition is constant.
    """
    if hardware().platform != "cpu":  # where a branch would make the host wait
        return compute()
    result = jax.eval_shape(compute)
    return lax.cond(lax.optimization_barrier(True), compute, lambda: jnp.zeros_like(result))


def sum_by(labels: Array, terms: Array, count: int) -> Any:
    """The sum of the `terms` of each label, as precise as one sum of them all."""
    if not any(isinstance(each, jax.Array) for each in (labels, terms)):
        return np.bincount(labels.astype(int), terms, count)[:count].astype(terms.dtype)
    labels = labels.astype(int)

    def add(terms: Array) -> Array:
        return jax.ops.segment_sum(terms, labels, count)

    # `segment_sum` adds one by one, so its errors accumulate. Split each term into a multiple of a
    # coarse unit, whose sums are exact, and a small remainder.
    size = lax.stop_gradient(add(abs(terms)))
    unit = jnp.ldexp(jnp.finfo(terms.dtype).eps, jnp.frexp(size + 1e-20)[1] + 1)[labels]
    coarse = lax.stop_gradient(jnp.round(terms / unit) * unit)
    return add(coarse) + add(terms - coarse)
