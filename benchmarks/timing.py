"""One measurement: its clock, its memory, and the process that it has to itself."""

import math
import os
import resource
import sys
import time
import traceback
from collections.abc import Callable
from multiprocessing import get_context
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

WARM_SECONDS = 3.0


class Result(NamedTuple):
    """Seconds, bytes and relative errors. What does not apply is None."""

    first: float | None = None
    warm: float | None = None
    peak: float | None = None
    device_peak: float | None = None
    scratch: float | None = None
    cost: float | None = None
    bound: float | None = None
    excess: float | None = None
    gap: float | None = None
    base: float | None = None  # a baseline that was timed in turn with it
    kernels: int | None = None
    note: str = ""
    failure: str = ""
    machine: str = ""

    @property
    def seconds(self) -> float:
        return self.first if self.warm is None else self.warm


class OutOfTime(Exception):
    """A peer used up its time limit, so its time is known only to be longer."""

    def __init__(self, limit: float) -> None:
        self.result = Result(first=limit, failure=OUT_OF_TIME)


OUT_OF_TIME = "stopped short of the accuracy"


def once(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    answer = work()
    if jax := sys.modules.get("jax"):  # peers without JAX are not charged for its memory
        jax.block_until_ready(answer)
    return time.perf_counter() - start, answer


def best_time(work: Callable[[], Any], known: float = math.inf) -> float:
    """The best of the calls that fit in WARM_SECONDS, counting a `known` warm call as one."""
    times = [known if math.isfinite(known) else once(work)[0]]
    while sum(times) < WARM_SECONDS:
        times.append(once(work)[0])
    return min(times)


def timed(work: Callable[[], Any], warm: bool = True) -> tuple[Result, Any]:
    """The times and the peak so far, which leaves out whatever checks the answer afterwards."""
    first, answer = once(work)
    return Result(first, best_time(work) if warm else None, peak_bytes()), answer


def peak_bytes() -> float:
    # On Linux, getrusage would count the peak of the parent process too.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def apart(work: Callable[[], Result], limit: float) -> Result:
    """Run `work` in a fresh process. An error, a crash or a hang becomes a failed result."""
    context = get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_answer, args=(work, sender))
    process.start()
    sender.close()
    try:
        if receiver.poll(limit):
            return receiver.recv()
        return Result(failure=f"no answer in {limit:g} s")
    except EOFError:
        process.join()
        return Result(failure=f"the process died with status {process.exitcode}")
    finally:
        process.kill()
        process.join()
        receiver.close()


def _answer(work: Callable[[], Result], sender: Connection) -> None:
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    if jax := sys.modules.get("jax"):
        jax.config.update("jax_enable_compilation_cache", False)
    try:
        result = work()
    except OutOfTime as late:
        result = late.result
    except ModuleNotFoundError as missing:
        result = Result(failure=f"{missing.name} is not installed")
    except Exception as error:
        traceback.print_exc()
        result = Result(failure=f"raised {type(error).__name__}")
    if result.peak is not None and (jax := sys.modules.get("jax")):
        statistics = jax.devices()[0].memory_stats() or {}
        result = result._replace(device_peak=statistics.get("peak_bytes_in_use"))
    sender.send(result)
