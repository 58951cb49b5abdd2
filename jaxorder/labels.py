"""The check that pandas inputs name the same products in the same order.

Arrays are matched by position, and `pivot` and `groupby` sort their labels. Costs and demand that
come from pandas can therefore be in different orders, with nothing in the numbers to show it.

An object that is built from labelled input remembers the labels. They are kept outside its pytree,
so they cause no recompilation, and an argument of `jit` or `vmap` arrives without them.
"""

import functools
import inspect
import sys
import warnings
import weakref
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ParamSpec, TypeVar

import equinox as eqx

from jaxorder.errors import InputError

Labels = tuple[Hashable, ...]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# By the `id` of their owner. An attribute would change an Equinox module's tree structure.
_REMEMBERED: dict[int, Labels] = {}
_SHOWN = 4
# Arguments that run over something other than products: periods, scenarios, factories or points.
_NOT_BY_PRODUCT = (
    *("alphas", "capacities", "capacity_cost", "curve", "elapsed", "group_budget", "levels"),
    *("customers", "lead_times", "reviews", "weights"),
)


def checks_labels(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function refuse arguments whose labels disagree, and pass them on to its result."""

    @functools.wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        labels = labels_of_call(function, arguments, keywords)
        result = function(*arguments, **keywords)
        return remember(result, labels) if isinstance(result, eqx.Module) else result

    return checked


def labels_of_call(
    function: Callable[..., Any], arguments: tuple[Any, ...], keywords: Mapping[str, Any]
) -> Labels | None:
    """The labels that a call's arguments agree on, or None if they have none."""
    if "pandas" not in sys.modules:
        return None
    given = dict(zip(_parameters(function), arguments, strict=False)) | dict(keywords)
    labelled = {
        type(value).__name__ if name == "self" else name: labels
        for name, value in given.items()
        if name not in _NOT_BY_PRODUCT and (labels := labels_of(value, name)) is not None
    }
    # A capacity may be each product's, or else each factory's or each review's.
    capacity = labelled.pop("capacity", ())
    if any(set(capacity) & set(each) for each in labelled.values()):
        labelled["capacity"] = capacity
    return _agreed(labelled)


def labels_of(value: Any, argument: str = "") -> Labels | None:
    """The products that a pandas object names, or that one of ours remembers."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(value, pandas.Series | pandas.DataFrame):
        return _REMEMBERED.get(id(value))
    # Products are the last axis of everything but a matrix of loadings.
    index = value.axes[0 if argument == "loadings" else -1]
    if index.equals(pandas.RangeIndex(len(index))) or len(index) == 1:
        return None  # positions, or one value for all products
    if index.nlevels > 1:  # as from a pivot, whose columns all repeat the name of its values
        constant = [at for at in range(index.nlevels) if index.get_level_values(at).nunique() == 1]
        index = index.droplevel(constant[: index.nlevels - 1])
    return tuple(index)


def remember(owner: Result, labels: Labels | None) -> Result:
    """Give an immutable object the labels of its products."""
    if labels is not None:
        _REMEMBERED[id(owner)] = labels
        weakref.finalize(owner, _REMEMBERED.pop, id(owner), None)
    return owner


@functools.cache
def _parameters(function: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(function).parameters)


def _agreed(labelled: dict[str, Labels]) -> Labels | None:
    # Names say more than numbers do, which may only be the rows that a filter left.
    in_turn = sorted(labelled.items(), key=lambda each: _are_numbers(each[1]))
    for at, (name, labels) in enumerate(in_turn):
        for first, expected in in_turn[:at]:
            _compare(first, expected, name, labels)
    return in_turn[0][1] if in_turn else None


def _compare(first: str, expected: Labels, name: str, labels: Labels) -> None:
    if labels == expected or len(labels) != len(expected):  # lengths have a check of their own
        return
    # One file's codes are often read as numbers, and another's as text.
    texts, expected_texts = [str(each) for each in labels], [str(each) for each in expected]
    if texts == expected_texts:
        return
    said = f"{name} is labelled {_listed(labels)}, but {first} is labelled {_listed(expected)}."
    remedy = "or give .to_numpy() to match them by position."
    if sorted(texts) == sorted(expected_texts):
        raise InputError(f"{said} Put them in one order, as with .reindex, {remedy}")
    if _are_numbers(labels) or _are_numbers(expected):
        return
    if strangers := set(texts) - set(expected_texts):
        said += f" {min(strangers)!r} is in only one of them."
    if set(texts) & set(expected_texts):
        raise InputError(f"{said} Give both the same products, {remedy}")
    warnings.warn(f"{said} They were matched by position.", stacklevel=5)


def _are_numbers(labels: Labels) -> bool:
    return all(isinstance(each, int | float) for each in labels)


def _listed(labels: Labels) -> str:
    more = ", ..." if len(labels) > _SHOWN else ""
    return ", ".join(map(repr, labels[:_SHOWN])) + more
