"""Why each reorder is what it is.

A limit is named only if the order would be larger without it, which is found by lifting it.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxorder.planning.lines import first_that_holds
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.review import Position, Reviewed, review

_SOME = 0.5  # units: a need below this rounds to none
_ROUNDED = 1.1  # times the need: up to this, rounding is too slight to be the reason


def reorder_reasons(
    policy: Policy, today: Position, found: Reviewed, supply: np.ndarray
) -> pl.Series:
    """A sentence for each product, whose stock and open orders are its `supply`."""
    rule, (now, count), order = policy.rule, today.seen.shape, np.asarray(found.order)
    calendar = jax.tree.map(lambda field: field[:count], rule.calendar)
    covered, later = supply >= found.forecast, [each for each in calendar.reviews if each > now]

    def with_rule(**changes: Any) -> Reviewed:
        return review(replace(policy, rule=replace(rule, **changes)), count, today)

    def larger(other: Reviewed) -> np.ndarray:
        return np.asarray(other.order) > order + _SOME

    ample: dict[str, Any] = {"capacity": rule.capacity + np.inf}
    by_capacity, by_money = larger(with_rule(**ample)), np.zeros(count, bool)
    budgeted = rule.money is not None and np.isfinite(rule.money.total)
    if rule.money is not None:
        ample["money"] = rule.money._replace(total=rule.money.total + np.inf)
        by_money = larger(with_rule(**ample))
    by_maximum = rule.most is not None and larger(with_rule(**ample, most=rule.most + np.inf))
    # With no weights the rule orders as if this review were the last. What training takes off that
    # is left for later: to learn more first, or to keep money for what will then earn more.
    free = with_rule(**ample, weights=jax.tree.map(np.zeros_like, rule.weights))
    held_back = larger(free) & bool(later)
    again = bool(later) and calendar.in_time(later[0])
    can_wait = held_back & again & (today.stock >= found.before_next)
    needed = np.fmax(found.needed, free.needed)
    why = "the budget is kept for later reviews" if budgeted else "more will be known later"

    reasons = {
        "Its season is over": now >= (np.inf if calendar.ends is None else calendar.ends),
        "A reorder costs more than the sale earns": ~rule.products.reorderable[:count],
        "It would arrive too late": ~calendar.in_time(now),
        **_cuts("the capacity", by_capacity, order, covered),
        **_cuts("the budget", by_money, order, covered),
        "Held to the maximum order": by_maximum,
        "It can wait for the next review": can_wait & (order == 0) & ~covered,
        f"Needed, but held back, since {why}": held_back & (again | budgeted) & ~covered,
        "Raised to a whole pack or the minimum order": order > _ROUNDED * needed + 1,
        "Stock and open orders are too few for the forecast": (order > 0) & ~covered,
        "The forecast is covered, and this guards against more": order > 0,
        "The need is too small for a pack or the minimum order": found.needed > _SOME,
        "Stock and open orders cover the forecast": covered,
    }
    return first_that_holds(reasons, "What could still arrive is too unlikely to sell", count)


def _cuts(limit: str, cut: Any, order: np.ndarray, covered: Any) -> dict[str, Any]:
    return {
        f"The forecast is covered, and {limit} allows no more safety stock": cut & covered,
        f"Needed, but cut to fit {limit}": cut & (order > 0),
        f"Needed, but {limit} earns more elsewhere": cut & order.any(),
        f"Needed, but too little is left of {limit}": cut,
    }
