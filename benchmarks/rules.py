"""Packs, minimum orders and a budget. Plans are checked without the solver's code."""

from collections.abc import Callable

import numpy as np

import jaxorder as jo
from benchmarks.ours import priced
from benchmarks.problems import ACCURACY, price
from benchmarks.timing import OutOfTime, Result, timed
from tests.oracles import Case, Rules, highs_with_rules


def rules_for(case: Case) -> Rules:
    """Packs of 2% to 20% of mean demand, minimums of 30% to 150%, and a budget for 70% of it."""
    rng, mean = np.random.default_rng(0), case.demand.mean(axis=0, dtype=float)
    return Rules(
        minimum_order=np.ceil(mean * rng.uniform(0.3, 1.5, len(mean))),
        pack_size=np.ceil(mean * rng.uniform(0.02, 0.2, len(mean))),
        budget=float(np.float32(np.round(0.7 * case.c @ mean))),
    )


def feasible(case: Case, rules: Rules, order: np.ndarray) -> bool:
    least = 0 if rules.minimum_order is None else rules.minimum_order
    accepted = (order % rules.pack_size == 0) & ((order == 0) | (order >= least))
    return bool(accepted.all() and case.c @ order <= rules.budget)


def ours(make: Callable[[], Case], minimums: bool) -> Result:
    case = make()
    rules = rules_for(case) if minimums else rules_for(case)._replace(minimum_order=None)
    products = jo.Products(*case[:5], minimum_order=rules.minimum_order, pack_size=rules.pack_size)
    _, demand, capacity = case.arguments
    result, plan = timed(lambda: jo.solve(products, demand, capacity, budget=rules.budget))
    result = priced(result, plan, case)
    if not feasible(case, rules, np.asarray(plan.order, float)):
        return result._replace(failure="broke a rule")
    return result


def milp(make: Callable[[], Case], limit: float) -> Result:
    case = make()
    options = {"time_limit": limit, "mip_rel_gap": ACCURACY}
    try:
        result, (_, order) = timed(
            lambda: highs_with_rules(case, rules_for(case), **options), warm=False
        )
    except AssertionError as failure:
        if "Time limit" in str(failure):
            raise OutOfTime(limit) from None
        raise
    return result._replace(cost=price(case, order))
