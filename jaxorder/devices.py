"""Spreading one axis of the work over all the devices of a caller's mesh."""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from jaxorder.arrays import Tree
from jaxorder.errors import InputError

AXIS = "jaxorder"


def in_a_line(mesh: Mesh | None) -> Mesh | None:
    """The same devices along one axis, whatever the caller's axes are called and typed."""
    if mesh is None:
        return None
    if not isinstance(mesh, Mesh) or mesh.empty:
        raise InputError(f"mesh is a {type(mesh).__name__}. Give a mesh from jax.make_mesh.")
    return Mesh(mesh.devices.ravel(), (AXIS,))


def device_count(mesh: Mesh | None) -> int:
    return 1 if mesh is None else mesh.size


def rounded_up(count: int, mesh: Mesh | None) -> int:
    """The least count that gives every device an equal share."""
    return count + -count % device_count(mesh)


def split(array: Array, mesh: Mesh | None, axis: int = 0) -> Array:
    if mesh is None or not array.ndim:
        return array
    return lax.with_sharding_constraint(
        array, NamedSharding(mesh, PartitionSpec(*[None] * axis, AXIS))
    )


def everywhere(tree: Tree, mesh: Mesh | None) -> Tree:
    """Whole on every device, so that every process can read it."""
    if mesh is None:
        return tree
    return lax.with_sharding_constraint(tree, NamedSharding(mesh, PartitionSpec()))


def on_each(function: Callable[..., Any], mesh: Mesh | None) -> Callable[..., Any]:
    """`function` run on each device's rows of its arguments, with the results put end to end."""
    if mesh is None:
        return function
    rows = PartitionSpec(AXIS)
    return jax.shard_map(function, mesh=mesh, in_specs=rows, out_specs=rows, check_vma=False)


def run_on(mesh: Mesh | None, function: Callable[..., Tree], *arguments: Any) -> Tree:
    """Call `function` with `mesh` in place of any that the caller has set, or put arrays on."""
    if mesh is None:
        return function(*arguments)

    def adopt(leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array) or jax.typeof(leaf).sharding.mesh.empty:
            return leaf
        shared_out = leaf.ndim == 2 and len(leaf) % mesh.size == 0 and _is_split(leaf)
        spec = PartitionSpec(AXIS) if shared_out else PartitionSpec()
        return jax.device_put(leaf, NamedSharding(mesh, spec))

    with jax.sharding.use_abstract_mesh(mesh.abstract_mesh):
        return function(*jax.tree.map(adopt, arguments))


def _is_split(array: Array) -> bool:
    return not isinstance(array, jax.core.Tracer) and not array.is_fully_replicated
