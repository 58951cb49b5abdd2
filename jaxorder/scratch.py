"""Scratch files, in which a file is written in full before it takes its place."""

import os
import signal
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

# What a scheduler, `timeout` or a closed terminal sends. Windows has no SIGHUP.
_STOPS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def scratch_files(places: Collection[Path], suffix: str = "") -> Iterator[list[Path]]:
    """Give an unused name beside each of `places`, and remove whatever is left under those names.

    They are removed however the block ends, even if the process is told to stop.
    """
    names = [place.with_name(f".jaxorder-{os.urandom(8).hex()}{suffix}") for place in places]

    def remove() -> None:
        for name in names:
            with suppress(OSError):
                name.unlink()

    def remove_and_stop(number: int, _: FrameType | None) -> None:
        remove()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    # By default these signals end Python without running any `finally`. They are caught only while
    # there is something to remove, because a handler would have to wait for compiled code to end.
    # A program's own handler stays, and only the main thread may set one.
    caught = []
    if threading.current_thread() is threading.main_thread():
        caught = [each for each in _STOPS if signal.getsignal(each) == signal.SIG_DFL]
    for each in caught:
        signal.signal(each, remove_and_stop)
    try:
        yield names
    finally:
        remove()
        for each in caught:
            signal.signal(each, signal.SIG_DFL)
