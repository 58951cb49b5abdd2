"""Notes and warnings. They are kept as data, and a listener may show them as they arise."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

Progress = Callable[[float], object]


class Listener:
    """Hears how the work goes. This one shows nothing, and the command's prints it."""

    def note(self, text: str) -> None:
        """Hear how an input was read, or what was assumed."""

    def warn(self, text: str) -> None:
        """Hear of something that deserves a second look."""

    @contextmanager
    def stage(self, title: str, measured: bool) -> Iterator[Progress]:
        """Enclose some work. If it is `measured`, it calls the result with the fraction done."""
        yield lambda fraction: None


_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def heard_by(listener: Listener) -> Iterator[None]:
    """Tell `listener` of all the planning that is done inside."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def stage(title: str, measured: bool = False) -> Any:
    """`Listener.stage` of the current listener."""
    return _listener().stage(title, measured)


class Log:
    """What one call has to say, and which files it reads.

    Attributes:
        inputs: Each file's absolute path, by the name that it was given as.
    """

    def __init__(self, *sources: Any) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.inputs = {str(each): each.absolute() for each in sources if isinstance(each, Path)}

    def note(self, *texts: str) -> None:
        self.notes += texts
        for text in texts:
            _listener().note(text)

    def warn(self, *texts: str) -> None:
        self.warnings += texts
        for text in texts:
            _listener().warn(text)

    def take(self, read: Any) -> None:
        """Take over the `notes` and `warnings` of a reader's result."""
        self.note(*read.notes)
        self.warn(*read.warnings)

    def without_folders(self, texts: Iterable[str]) -> list[str]:
        """Texts for a page that will be passed on, whose readers need only the files' names."""
        if not self.inputs:
            return list(texts)
        pattern = "|".join(map(re.escape, sorted(self.inputs, key=len, reverse=True)))
        return [re.sub(pattern, lambda path: self.inputs[path[0]].name, text) for text in texts]


def _listener() -> Listener:
    return _LISTENER.get() or Listener()
