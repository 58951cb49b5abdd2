"""The `jaxorder` command. Each command imports JAX only once it runs, so help is instant."""

import gc
import io
import sys
from collections.abc import Sequence

from cyclopts import App, CycloptsError

from jaxorder import __version__
from jaxorder.cli import allocate, backtest, evaluate, hindsight, reorder, solve, sweep, versions
from jaxorder.cli.console import BAD_INPUT, complain
from jaxorder.errors import InputError, OutOfMemory

app = App(
    name="jaxorder",
    version=__version__,
    help="Plan the first buy and the reorders of style products that share a capacity.",
    result_action="return_value",
)
app.command(solve.solve, sort_key=1)
app.command(reorder.reorder, sort_key=1.5)
app.command(hindsight.hindsight, sort_key=1.6)
app.command(backtest.backtest, sort_key=1.7)
app.command(versions.compare, sort_key=1.8)
app.command(versions.stress, sort_key=1.9)
app.command(evaluate.evaluate, sort_key=2)
app.command(allocate.allocate, sort_key=3)
app.command(sweep.sweep, sort_key=4)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        return app(arguments, exit_on_error=False) or 0
    except CycloptsError:  # which has printed its own message
        return BAD_INPUT
    except (InputError, OutOfMemory) as error:
        complain(str(error))
        return BAD_INPUT


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack a sku's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(100_000)  # imports and tracing make many objects, and little garbage
    status = run()
    gc.freeze()  # or Python would search them all once more on its way out
    sys.exit(status)
