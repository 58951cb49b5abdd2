"""A first buy that a user gives: reading it, and finding the rules that it breaks."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxorder.errors import InputError
from jaxorder.planning import options as kinds
from jaxorder.planning.breaches import Breach, breaches, broken_promises, warn_of
from jaxorder.planning.expected import Expected
from jaxorder.planning.log import Log
from jaxorder.planning.options import Options
from jaxorder.planning.problem import NamedProblem
from jaxorder.planning.reading import read_numbers
from jaxorder.problem.commitment import Commitment
from jaxorder.tables.files.sources import Source

OPTIONS = (*kinds.PLANNING, "plan_sheet")
_EXACT = 2**53  # the largest float64 below which every whole number is one


class GivenPlan(NamedTuple):
    """Each line's first order, and any premium that steers its reorders to a fill rate."""

    order: np.ndarray
    premium: float | None

    @classmethod
    def read(
        cls, source: Source, problem: NamedProblem, options: Options, log: Log, whole: bool = True
    ) -> "GivenPlan":
        """Unless the plan must be `whole`, a product that it lacks is not bought."""
        skus, sheet = problem.assortment.lines.skus, options.plan_sheet
        return cls(*read_numbers(source, sheet, skus, "order", options, log, whole))

    def column(self) -> pl.Series:
        """The orders, as whole numbers if they all are."""
        whole = not (self.order % 1).any() and self.order.max() <= _EXACT
        return pl.Series(self.order.astype(np.int64) if whole else self.order)


def options_of(keywords: dict[str, Any], *more: str) -> Options:
    """The options of a function that prices given plans."""
    given = Options.of(keywords, *OPTIONS, *more)
    if given.capacity_cost is not None:
        raise InputError(
            "A given plan has booked its capacity. Give that as --capacity, with no cost."
        )
    return given


def broken_rules(
    problem: NamedProblem, expected: Expected, log: Log, whose: str = "the plan"
) -> list[str]:
    """Warn of each rule or promise that a first buy breaks, and return their names."""
    table, keywords, order = problem.assortment, problem.keywords, expected.order
    lines, total = table.lines, table.added_up(order)
    found = breaches(lines.products, order, keywords.get("budget"), keywords.get("min_total"))
    unkept = broken_promises(lines.products, order, expected.fill_rate, keywords)
    wrong, products = {}, problem.products
    if products.service_level is not None:
        served = products._replace(fixed_order=None, minimum_order=None, pack_size=None)
        floor = Commitment.of(served, problem.demand, total.shape)
        assert floor is not None
        wrong["service_level"] = total < np.asarray(floor.least) * (1 - 1e-6)
    if (sizes := table.sizes) is not None:
        units = table.on_lines(table.added_up(sizes.prepack))
        packs = table.on_lines(total) / np.maximum(units, 1)
        off_ratio = (units > 0) & ((order != packs * sizes.prepack) | (packs % 1 > 0))
        wrong["style_minimum"] = (total > 0) & (total < sizes.minimum)
        wrong["prepack"] = table.added_up(off_ratio) > 0
    parts = (found, lines), (Breach.each_of(wrong), table), (unkept, lines)
    return [rule for each in parts for rule in warn_of(*each, log, whose)]
