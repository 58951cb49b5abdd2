"""Turning what callers pass into arrays, and saying what is wrong with it.

A `Requirement` serves both concrete and traced numbers. On concrete ones, `enforce` raises if it is
broken. Traced code cannot raise, so `holds` gives a flag, and `void_unless` turns results to NaN.
"""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxorder.errors import MOST_PROBLEMS, Fault, InputError
from jaxorder.labels import labels_of, labels_of_call, remember

Numbers = Any
"""A number, a list, or a NumPy, JAX, pandas or polars column."""

Shape = tuple[int, ...]

ROUNDING = 1e-12  # the relative error of a float64 sum of decimals


class Requirement(NamedTuple):
    """A condition on one field.

    Attributes:
        met: Whether the condition holds, for each element of `value`.
        complaint: The text that follows the offending value in a message, with the remedy.
        per_product: Whether the last axis of `met` runs over products.
        nearest: The nearest value that would be accepted, to fill `{}` in the complaint.
    """

    field: str
    value: Any
    met: Any
    complaint: str
    per_product: bool = True
    nearest: Any = None


def finite(field: str, value: Any, per_product: bool = True) -> Requirement:
    complaint = "is not a finite number. Fill in or correct it."
    return Requirement(field, value, abs(value) < np.inf, complaint, per_product)


def not_negative(field: str, value: Any, per_product: bool = True) -> Requirement:
    complaint = "is not a number of 0 or more. Correct it."
    return Requirement(field, value, value >= 0, complaint, per_product)


def as_floats(field: str, numbers: Numbers) -> Float[Array, "..."]:
    """`numbers` as a JAX array in the current precision. `field` names them in an error."""
    floats = _floats(field, numbers)
    if isinstance(floats, jax.Array):
        return floats
    # Constants stay concrete inside a caller's `jit`, so that they can still be checked.
    with jax.ensure_compile_time_eval():
        return jax.device_put(floats)


def as_host_floats(field: str, numbers: Numbers) -> Any:
    """`numbers` as a NumPy array in JAX's current precision, or a JAX array if they are traced."""
    return on_host(_floats(field, numbers))


def _floats(field: str, numbers: Numbers) -> Any:
    dtype = jnp.result_type(float)
    if isinstance(numbers, jax.Array):
        return numbers.astype(dtype)
    if any(is_traced(leaf) for leaf in jax.tree.leaves(numbers)):
        return jnp.asarray(numbers, dtype)
    try:
        with np.errstate(over="ignore"):
            return np.array(numbers, dtype)
    except (TypeError, ValueError) as cause:
        raise InputError(f"{field} must be numbers in a regular shape: {cause}") from None


def as_typed(field: Any) -> np.ndarray:
    """Float64 with the digits that a user typed: a float32 83.6 gives 83.6, not 83.59999847."""
    return np.asarray(field).astype(str).astype(float)


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def on_host(tree: Any) -> Any:
    """Concrete leaves as NumPy arrays, on which checks need no compilation."""

    def fetch(leaf: Any) -> Any:
        remote = isinstance(leaf, jax.Array) and not (is_traced(leaf) or leaf.is_fully_addressable)
        return leaf if is_traced(leaf) or remote else np.asarray(leaf)

    return jax.tree.map(fetch, tree)


def common_shape(shapes: Mapping[str, Shape]) -> Shape:
    """The shape to which the named fields broadcast."""
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        sizes = ", ".join(
            f"{field} has {' x '.join(map(str, shape))}" for field, shape in shapes.items() if shape
        )
        raise InputError(
            f"The lengths do not match: {sizes}. Give one value per product, or one for all."
        ) from None
    if 0 in shape:
        empty = next(field for field, shape in shapes.items() if 0 in shape)
        raise InputError(f"{empty} is empty, so there are no products. Give at least one product.")
    return shape


def enforce(requirements: Iterable[Requirement]) -> None:
    """Raise one error that lists the concrete values that break a requirement."""
    problems: dict[tuple[str, Shape], Fault] = {}
    with np.errstate(all="ignore"):
        for field, value, met, complaint, per_product, nearest in requirements:
            if is_traced(met) or np.all(met):
                continue
            with jax.ensure_compile_time_eval():
                values = np.broadcast_to(jax.lax.stop_gradient(value), np.shape(met))
            for place in map(tuple, np.argwhere(~np.asarray(met))[: MOST_PROBLEMS + 1].tolist()):
                product = place[-1] if place and per_product else None
                position = place if len(place) > per_product else ()
                text = f"{values[place]:.7g} {complaint}"
                if nearest is not None:
                    text = text.format(as_typed(np.broadcast_to(nearest, np.shape(met))[place]))
                problems.setdefault((field, place), Fault(field, product, text, position))
    if problems:
        raise InputError(*problems.values())


def holds(requirements: Iterable[Requirement], each: bool = False) -> Bool[Array, "..."]:
    """Whether every requirement is met: overall, or for `each` product."""
    verdict = jnp.array(True)
    for requirement in requirements:
        met = jnp.asarray(requirement.met)
        verdict = verdict & (met if each and requirement.per_product else met.all())
    return verdict


def void_unless(valid: Bool[Array, "..."], tree: Any) -> Any:
    """Turn numbers and their derivatives to NaN, and flags to False, where input was not valid."""

    if isinstance(valid, bool | np.generic | np.ndarray) and np.all(valid) and not np.ndim(valid):
        return tree

    def void(leaf: Array) -> Array:
        if jnp.issubdtype(leaf.dtype, jnp.floating):
            return leaf * jnp.where(valid, 1, jnp.nan).astype(leaf.dtype)
        return jnp.where(valid, leaf, jnp.zeros_like(leaf))

    return jax.tree.map(void, tree)


if TYPE_CHECKING:
    # Type checkers take a Module for a dataclass, and would not see an inherited `__init__`.
    from abc import ABC as _Module
else:
    _Module = eqx.Module


class Checked(_Module):
    """An immutable pytree that refuses bad concrete values when it is built."""

    # Equinox would wrap each method as a pytree, which takes longer than most of them do.
    __getattribute__ = object.__getattribute__

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        labels = labels_of_call(cls.__init__, (None, *arguments), keywords)
        return remember(super().__new__(cls), labels)

    def requirements(self) -> Iterable[Requirement]:
        raise NotImplementedError

    @property
    def shape(self) -> Shape:
        """The broadcast shape of the fields. Products are its last axis."""
        fields = {name: value for name, value in vars(self).items() if hasattr(value, "shape")}
        return common_shape({name: value.shape for name, value in fields.items()})

    def _replace(self, **fields: Any) -> Self:
        """A copy with other values, which are not checked."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **fields)
        return remember(copy, labels_of(self))

    def __check_init__(self) -> None:
        _ = self.shape
        enforce(on_host(self).requirements())
