"""Making a command's one call of `jaxorder.planning`."""

from collections.abc import Mapping
from typing import Any

from jaxorder import planning
from jaxorder.cli import flags
from jaxorder.cli.cache import use_cache
from jaxorder.cli.console import Terminal, say
from jaxorder.cli.device import use_device
from jaxorder.planning.log import heard_by


def call(function: str, arguments: Mapping[str, Any]) -> Any:
    """Call a planning function with a command's arguments, on its device and with its cache."""
    where = use_device(arguments["device"])
    use_cache(arguments["cache"])
    with heard_by(Terminal()):
        result = getattr(planning, function)(**flags.keywords(arguments))
    say(where)
    return result
