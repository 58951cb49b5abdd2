"""Timing that waits for the device, and keeps the first call apart."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax


class Timing(NamedTuple):
    first: float
    warm: float
    result: Any


def once(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - start, result


def timed(work: Callable[[], Any], repeats: int = 5) -> Timing:
    """The first call's seconds, and the best of `repeats` after it."""
    first, result = once(work)
    return Timing(first, min(once(work)[0] for _ in range(repeats)), result)
