"""Making a command's one call of `jaxorder.planning`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from jaxorder import planning
from jaxorder.cli import flags
from jaxorder.cli.cache import use_cache
from jaxorder.cli.console import Terminal, say
from jaxorder.cli.device import use_device
from jaxorder.errors import InputError
from jaxorder.planning.log import heard_by


def call(function: str, arguments: Mapping[str, Any]) -> Any:
    """Call a planning function with a command's arguments, on its device and with its cache."""
    where = use_device(arguments["device"])
    use_cache(arguments["cache"])
    with _within(arguments["memory"]), heard_by(Terminal()):
        result = getattr(planning, function)(**flags.keywords(arguments))
    say(where)
    return result


@contextmanager
def _within(gigabytes: float | None) -> Iterator[None]:
    """Size the work for this much memory, and explain it if memory runs out."""
    from jaxorder.hardware import hardware, memory_errors, tuned_for  # which imports JAX

    if gigabytes is not None and not 0.01 <= gigabytes <= 1e6:
        raise InputError(f"--memory {gigabytes:g} is no count of gigabytes from 0.01 up. Give one.")
    own = hardware()
    with tuned_for(own.platform, 1e9 * gigabytes if gigabytes else own.memory), memory_errors():
        yield
