"""Finding a peer's best settings. The search is free: only the winning run is charged."""

import time
from collections.abc import Callable, Iterable
from typing import Any

from benchmarks.timing import OUT_OF_TIME, Result, best_time, once, peak_bytes

Settings = Iterable[tuple[str, Callable[[], Any]]]


def fastest(ladders: Iterable[Settings], good: Callable[[Any], bool], limit: float) -> tuple:
    """The result and answer of the quickest setting whose answer is good.

    A ladder runs from cheap to dear, so it ends at a good answer or once it is behind the best.
    If none is good, the last run tried is a floor under the time that the peer needs.
    """
    best, tried, deadline = None, None, time.perf_counter() + limit
    for ladder in ladders:
        for name, work in ladder:
            if tried and time.perf_counter() > deadline:
                break
            seconds, answer = once(work)
            tried = seconds, name, work, answer
            if best and seconds >= best[0]:
                break
            if good(answer):
                best = tried
                break
    seconds, name, work, answer = best or tried
    if not best:
        return Result(seconds, note=name, failure=OUT_OF_TIME), answer
    return Result(seconds, best_time(work, seconds), peak_bytes(), note=name), answer
