"""From named products to a decision: one function for each command.

The functions load on first use, so that a command imports only the solvers that it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxorder.planning.allocation import allocate as allocate
    from jaxorder.planning.entry import load as load
    from jaxorder.planning.entry import plan as plan
    from jaxorder.planning.judging.backtests import backtest as backtest
    from jaxorder.planning.judging.comparison import compare as compare
    from jaxorder.planning.judging.evaluation import evaluate as evaluate
    from jaxorder.planning.judging.hindsight import hindsight as hindsight
    from jaxorder.planning.judging.stress import stress as stress
    from jaxorder.planning.sweeps import sweep as sweep
    from jaxorder.planning.weekly.reorders import reorder as reorder

_HOMES = {
    "allocate": "allocation",
    "backtest": "judging.backtests",
    "compare": "judging.comparison",
    "evaluate": "judging.evaluation",
    "hindsight": "judging.hindsight",
    "load": "entry",
    "plan": "entry",
    "reorder": "weekly.reorders",
    "stress": "judging.stress",
    "sweep": "sweeps",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
