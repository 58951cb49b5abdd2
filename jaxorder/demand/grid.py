"""Weighted scenarios, and the two ways in which anything is computed over them."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jax.tree_util import Partial
from jaxtyping import Array, Float

from jaxorder.compiled import FEW_CELLS
from jaxorder.devices import on_each
from jaxorder.hardware import hardware
from jaxorder.records import Record, static

# On a CPU, XLA fuses elementwise work into sums of slabs, but writes a whole matrix out before a
# reduction over its rows. Adding this many slabs at a time is about seven times faster.
_SLABS_AT_ONCE = 8
_FEWEST_ROWS = 4  # made at once, which then share the work that each product takes


class Grid(Record):
    """Demand in each scenario, with weights that sum to one.

    With a `mesh`, each device holds an equal share of the scenarios. A grid that would be too
    large to hold keeps only what `expand` needs to make some rows, of this many `products`.
    """

    values: Float[Array, "scenarios products"]
    weights: Float[Array, " scenarios"]
    mesh: Mesh | None = static(default=None)
    expand: Any = None
    products: int = static(default=0)

    @property
    def size(self) -> int:
        return len(self.values) * (self.products or self.values.shape[1])

    def mean(self, cell: Callable[..., Any], *per_scenario: Any) -> Any:
        """The expectation of `cell(demand, *per_scenario)` for each product.

        `cell` is elementwise and may return a pytree. Each vector in `per_scenario` reaches it as
        a column.
        """

        def weighted(demand: Array, weights: Array, *rest: Any) -> Any:
            return jax.tree.map(lambda value: weights * value, cell(demand, *rest))

        return self._fold(jnp.add, 0.0, weighted, self.weights, *per_scenario)

    def largest(self, cell: Callable[..., Any]) -> Any:
        """The maximum of `cell(demand)` over the scenarios, for each product."""
        return self._fold(jnp.maximum, -jnp.inf, cell)

    def neighbours(
        self, level: Float[Array, " products"], inclusive: bool = False
    ) -> tuple[Array, Array]:
        """Each product's nearest demands below and above `level`."""
        below, above = self.largest(
            lambda demand: (
                jnp.where(demand <= level if inclusive else demand < level, demand, -jnp.inf),
                jnp.where(demand > level, -demand, -jnp.inf),
            )
        )
        return below, -above

    def average(self, per_scenario: Float[Array, "scenarios ..."]) -> Float[Array, "..."]:
        """The expectation of something that is known per scenario."""
        return (self.weights.reshape(-1, *[1] * (per_scenario.ndim - 1)) * per_scenario).sum(axis=0)

    def changed(self, change: Partial) -> "Grid":
        """With `change(demand)` in place of the demand."""
        if self.expand is None:
            return replace(self, values=change(self.values))
        return replace(self, expand=Partial(_changed_rows, change, self.expand))

    def fetched(self) -> "Grid":
        """With the weights on the host, for the code between stages."""
        return replace(self, weights=np.asarray(self.weights))  # type: ignore[arg-type]

    @property
    def resolution(self) -> Float[Array, ""]:
        """The weight of a typical scenario."""
        return self.average(self.weights)

    def map(self, row: Callable[..., Any], *per_scenario: Any) -> Any:
        """`row(demand, *per_scenario)` in each scenario, a few at a time to bound memory."""
        return self._in_pieces(jax.vmap(row), *per_scenario)

    def by_rows(self, rows: Callable[..., Any], *per_scenario: Any) -> Any:
        """The same for a function of many scenarios at once."""
        if self.expand is None:
            return rows(self.values, *per_scenario)
        return self._in_pieces(rows, *per_scenario)

    def _in_pieces(self, rows: Callable[..., Any], *per_scenario: Any) -> Any:
        fewest = 1 if self.expand is None else _FEWEST_ROWS
        cells = min(_SLABS_AT_ONCE * hardware().slab, hardware().piece)
        size = max(fewest, cells * len(self.values) // self.size)
        pieces = functools.partial(by_slabs, self._expanding(rows), size)
        return on_each(pieces, self.mesh)(self.values, *per_scenario)

    def _expanding(self, function: Callable[..., Any]) -> Callable[..., Any]:
        if self.expand is None:
            return function
        return lambda values, *rest: function(self.expand(values), *rest)

    def _fold(
        self, combine: Any, neutral: float, cell: Callable[..., Any], *per_scenario: Any
    ) -> Any:
        whole = functools.partial(_fold, combine, neutral, cell)
        if self.expand is not None:
            whole = functools.partial(
                _fold_pieces, combine, neutral, self._expanding(cell), self.products
            )
        if self.mesh is None:
            return whole(self.values, *per_scenario)

        def fold(*columns: Any) -> Any:
            return jax.tree.map(lambda total: total[None], whole(*columns))

        totals = on_each(fold, self.mesh)(self.values, *per_scenario)
        return jax.tree.map(lambda each: combine.reduce(each, axis=0), totals)


def _changed_rows(change: Partial, expand: Partial, rows: Array) -> Array:
    return change(expand(rows))


def by_slabs(function: Callable[..., Any], size: int, *columns: Any) -> Any:
    """`function(*columns)`, `size` rows at a time. Unlike `lax.map`, it never copies its input."""
    count = len(jax.tree.leaves(columns)[0])
    if count <= size:
        return function(*columns)

    def slab(start: Any) -> Any:  # the last one moves back to fit
        return function(
            *jax.tree.map(lambda each: lax.dynamic_slice_in_dim(each, start, size), columns)
        )

    def add_slab(number: Array, result: Any) -> Any:
        put = functools.partial(lax.dynamic_update_slice_in_dim, start_index=number * size, axis=0)
        return jax.tree.map(put, result, slab(number * size))

    shapes = jax.eval_shape(slab, 0)
    empty = jax.tree.map(lambda each: jnp.zeros((count, *each.shape[1:]), each.dtype), shapes)
    return lax.fori_loop(0, -(-count // size), add_slab, empty)


def _slab_rows(count: int, products: int) -> int:
    """The height of slab that leaves the fewest rows over, since those are summed the slow way."""
    # On few cells, slabs would save less time than they take to compile. A GPU needs none.
    if count * products <= FEW_CELLS or hardware().platform != "cpu":
        return count
    # XLA would undo a loop over a single group, and merge its sums into the reduction after it.
    most = max(1, min(hardware().slab // products, count // (2 * _SLABS_AT_ONCE)))
    return min(range(most, most // 2, -1), key=lambda rows: count % (_SLABS_AT_ONCE * rows))


def _fold(combine: Any, neutral: float, cell: Callable[..., Any], *columns: Any) -> Any:
    count, products = columns[0].shape
    columns = jax.tree.map(lambda each: each.reshape(count, -1), columns)
    rows = _slab_rows(count, products)
    groups, spare = divmod(count, _SLABS_AT_ONCE * rows)
    if groups == 0:
        return _collapse(combine, cell(*columns))
    cell = jax.jit(cell)

    def cells(start: Any, size: int) -> Any:
        def cut(column: Array) -> Array:
            return lax.dynamic_slice_in_dim(column, start, size, allow_negative_indices=False)

        return cell(*jax.tree.map(cut, columns))

    shapes = jax.eval_shape(lambda: cells(0, rows))
    empty = jax.tree.map(lambda slab: jnp.full(slab.shape, neutral, slab.dtype), shapes)

    @jax.checkpoint
    def group(first: Array) -> Any:
        def add_slab(index: Array, total: Any) -> Any:
            return jax.tree.map(combine, total, cells((first + index) * rows, rows))

        return lax.fori_loop(0, _SLABS_AT_ONCE, add_slab, empty, unroll=True)

    def add_group(index: Array, total: Any) -> Any:
        return jax.tree.map(combine, total, group(index * _SLABS_AT_ONCE))

    total = _collapse(combine, lax.fori_loop(0, groups, add_group, empty))
    if spare:
        total = jax.tree.map(combine, total, _collapse(combine, cells(count - spare, spare)))
    return total


def _fold_pieces(
    combine: Any, neutral: float, cell: Callable[..., Any], products: int, *columns: Any
) -> Any:
    """`_fold` for cells that take long to make, which unrolling would compile many times over."""
    count = len(columns[0])
    columns = jax.tree.map(lambda each: each.reshape(count, -1), columns)
    if count * products <= hardware().piece:
        return _collapse(combine, cell(*columns))
    most = max(_FEWEST_ROWS, min(2 * hardware().slab, hardware().piece) // products)
    rows = next(rows for rows in range(min(most, count), 0, -1) if count % rows == 0)

    @jax.checkpoint
    def cells(number: Any) -> Any:
        cut = functools.partial(
            lax.dynamic_slice_in_dim, start_index=number * rows, slice_size=rows
        )
        return cell(*jax.tree.map(cut, columns))

    shapes = jax.eval_shape(cells, 0)
    empty = jax.tree.map(lambda slab: jnp.full(slab.shape, neutral, slab.dtype), shapes)
    total = lax.fori_loop(
        0, count // rows, lambda number, total: jax.tree.map(combine, total, cells(number)), empty
    )
    return _collapse(combine, total)


def _collapse(combine: Any, slabs: Any) -> Any:
    reduce = jnp.sum if combine is jnp.add else jnp.max
    return jax.tree.map(lambda slab: reduce(slab, axis=0), slabs)
