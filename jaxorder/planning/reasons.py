"""Why each reorder is what it is.

A limit is named only if the order would be larger without it, which is found by lifting it.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.review import Position, Reviewed, review

_SOME = 0.5  # units: a need below this rounds to none


def reorder_reasons(
    policy: Policy, today: Position, found: Reviewed, covered: np.ndarray
) -> np.ndarray:
    """A sentence for each product.

    Args:
        covered: Whose stock and open orders are at least its forecast.
    """
    rule, (now, count), order = policy.rule, today.seen.shape, np.asarray(found.order)
    calendar = jax.tree.map(lambda field: field[:count], rule.calendar)

    def with_rule(**changes: Any) -> Reviewed:
        return review(replace(policy, rule=replace(rule, **changes)), count, today)

    def larger(**changes: Any) -> np.ndarray:
        return np.asarray(with_rule(**changes).order) > order + _SOME

    ample: dict[str, Any] = {"capacity": rule.capacity + np.inf}
    by_capacity, by_money = larger(**ample), np.zeros(count, bool)
    if rule.money is not None:
        ample["money"] = rule.money._replace(total=rule.money.total + np.inf)
        by_money = larger(**ample)
    by_maximum = False if rule.most is None else larger(**ample, most=rule.most + np.inf)
    # With no weights, the rule orders as if this review were the last.
    at_last = with_rule(weights=jax.tree.map(np.zeros_like, rule.weights)).needed > _SOME
    later = [each for each in calendar.reviews if each > now]
    can_wait = at_last & calendar.in_time(later[0]) if later else False

    reasons = {
        "Its season is over": now >= (np.inf if calendar.ends is None else calendar.ends),
        "A reorder costs more than the sale earns": ~rule.products.reorderable[:count],
        "It would arrive too late": ~calendar.in_time(now),
        **_cuts("the capacity", by_capacity, order, covered),
        **_cuts("the budget", by_money, order, covered),
        "Held to the maximum order": by_maximum,
        "Raised to a whole pack or the minimum order": order > found.needed + 1,
        "Stock and open orders are too few for the forecast": (order > 0) & ~covered,
        "The forecast is covered, and this guards against more": order > 0,
        "The need is too small for a pack or the minimum order": found.needed > _SOME,
        "Stock and open orders cover the forecast": covered,
        "It can wait for the next review": can_wait,
    }
    # The first reason that holds is given.
    holds = [np.broadcast_to(each, count) for each in reasons.values()]
    return np.select(holds, [*reasons], "What could still arrive is too unlikely to sell")


def _cuts(limit: str, cut: Any, order: np.ndarray, covered: np.ndarray) -> dict[str, Any]:
    return {
        f"The forecast is covered, and {limit} allows no more safety stock": cut & covered,
        f"Needed, but cut to fit {limit}": cut & (order > 0),
        f"Needed, but {limit} earns more elsewhere": cut,
    }
