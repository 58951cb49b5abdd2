"""How much work is done at once, and how much is kept, for a platform and its memory.

A CPU is quickest on pieces that stay in its caches. A GPU pays for each kernel that it launches, so
it is quickest on the largest pieces that fit. No size here changes an answer, beyond rounding.
"""

import functools
import os
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from numbers import Real
from pathlib import Path
from typing import Any, Literal, NamedTuple

import jax
from jax import lax

from jaxorder.errors import InputError, OutOfMemory

Platform = Literal["cpu", "gpu"]

_CPU_SLAB, _CPU_PIECE = 2**17, 2**21  # cells
_HELD_SHARE, _PIECE_SHARE = 1 / 3, 1 / 16  # of memory. Work on a piece takes several of its size.
_USUAL_MEMORY = {"cpu": 4e9, "gpu": 16e9}  # where there is no way to ask
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"

_chosen = jax.make_user_context(None)  # which `jax.jit` counts among what selects a program


class Hardware(NamedTuple):
    """A platform, and its memory in bytes. Sizes are in cells, such as scenarios x products."""

    platform: Platform
    memory: float

    @property
    def most_held(self) -> int:
        """The largest matrix that is made once and kept. A larger is made again on every pass."""
        return self._cells(_HELD_SHARE)

    @property
    def piece(self) -> int:
        """The most cells to work on at once."""
        fits = self._cells(_PIECE_SHARE)
        return min(fits, _CPU_PIECE) if self.platform == "cpu" else fits

    @property
    def slab(self) -> int:
        """The same, where the work is only to add them up."""
        return min(self.piece, _CPU_SLAB) if self.platform == "cpu" else self.piece

    def batch(self, count: int, cells: int) -> int:
        """How many of `count` jobs, with this many `cells` each, make a piece. All are equal."""
        batches = -(-count // max(self.piece // max(cells, 1), 1))
        return -(-count // max(batches, 1))

    def _cells(self, share: float) -> int:
        return max(1, int(self.memory * share) // jax.dtypes.canonicalize_dtype(float).itemsize)


def tuned_for(platform: Platform, memory: float | None = None) -> AbstractContextManager[Any]:
    """Size the work of what is called or traced inside for this platform and this many bytes.

    Without it, both come from the default device. It changes no answer beyond rounding, so a CPU
    can test a GPU's path, and compile for one.

    Args:
        memory: By default that of the device, if it is of this platform, and else a modest one's.

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products([10, 8], in_season_cost=[12, 9], shortage_cost=[30, 20])
        >>> with jo.tuned_for("cpu", memory=2e9):
        ...     plan = jo.solve(products, jo.Normal(mean=[100, 80], sd=[30, 20]), capacity=40)
        >>> plan.order.round().tolist()
        [96.0, 73.0]
    """
    if platform not in ("cpu", "gpu"):
        raise InputError(f'platform: {platform!r} is unknown. Use "cpu" or "gpu".')
    if memory is None:
        own = _of_device(current_device())
        memory = own.memory if own.platform == platform else _USUAL_MEMORY[platform]
    elif not isinstance(memory, Real) or not 1e5 <= memory < float("inf"):
        raise InputError(
            f"memory: {memory!r} is no count of bytes from 1e5 up. For 8 GB, give 8e9."
        )
    return _chosen(Hardware(platform, float(memory)))


def hardware() -> Hardware:
    """That of `tuned_for`, or else of the default device."""
    return _chosen.value or _of_device(current_device())


def current_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def for_each(function: Callable[[Any], Any], rows: Any, cells: int) -> Any:
    """`lax.map` for rows that take this many `cells` each. A GPU takes many rows at once."""
    count = len(jax.tree.leaves(rows)[0])
    together = 1 if hardware().platform == "cpu" else hardware().batch(count, cells)
    return lax.map(function, rows, batch_size=together if together > 1 else None)


@contextmanager
def memory_errors() -> Iterator[None]:
    """Turn a failure to allocate, in XLA or in NumPy, into an error that gives the remedy."""
    try:
        yield
    except (MemoryError, jax.errors.JaxRuntimeError, ValueError) as error:
        exhausted = re.search("RESOURCE_EXHAUSTED|Out of memory", str(error))
        if isinstance(error, OutOfMemory | InputError) or not (
            exhausted or isinstance(error, MemoryError)
        ):
            raise
        platform, memory = hardware()
        raise OutOfMemory(
            f"Out of memory, with the work sized for {memory / 1e9:,.3g} GB. Use fewer scenarios, "
            "products or points at once. If less memory than that is free, say how much, as in "
            f'`with jaxorder.tuned_for("{platform}", memory=2e9):`, or with the flag --memory 2.'
        ) from error


@functools.cache
def _of_device(device: Any) -> Hardware:
    if device.platform != "cpu":  # any accelerator is treated as a GPU
        return Hardware(
            "gpu", (device.memory_stats() or {}).get("bytes_limit", _USUAL_MEMORY["gpu"])
        )
    limits = []
    with suppress(AttributeError, ValueError, OSError):  # Windows has no `sysconf`
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):  # "max" stands for no limit
            limits.append(int(Path(path).read_text()))
    return Hardware("cpu", min(limits, default=_USUAL_MEMORY["cpu"]))
