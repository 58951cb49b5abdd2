"""The method that the flags ask for, or else the one that suits. Importing this loads JAX."""

from collections.abc import Iterable
from typing import Any

from jaxorder.cli.console import say
from jaxorder.cli.flags import Solving
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.problem.features import conflicts
from jaxorder.solvers.method import suits_factors
from jaxorder.tables import Assortment
from jaxorder.tables.files.limits import MOST_DEMANDS, MOST_DRAWS, check_size

_SCENARIOS = 4096


def solving_options(
    assortment: Assortment, solving: Solving, promises: Iterable[str] = ()
) -> dict[str, Any]:
    """Keywords of `solve`. Draws that would take too long, or too much memory, are refused."""
    count, method, scenarios = len(assortment.skus), solving.method, solving.scenarios
    if method == "factors" and scenarios is not None:
        raise InputError("--method factors draws no scenarios. Leave out --scenarios.")
    if (
        method is None
        and scenarios is None
        and not conflicts({"factors", *promises})
        and suits_factors(assortment.products, assortment.demand)
    ):
        method = "factors"
        say(
            f"With {count:,} products, capacity is priced on their common factors, and no "
            "scenarios are drawn. To draw them, give --method sampled."
        )
    scenarios = _SCENARIOS if scenarios is None else scenarios
    if method != "factors" and not isinstance(assortment.demand, Scenarios):
        check_size(count, scenarios, MOST_DRAWS if assortment.information is None else MOST_DEMANDS)
    return {**vars(solving), "method": method or "sampled", "scenarios": scenarios}
