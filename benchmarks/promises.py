"""Each promise, sized so that it binds, beside a plain solve and beside HiGHS."""

from collections.abc import Callable

import numpy as np

import jaxorder as jo
from benchmarks.timing import OutOfTime, Result, timed
from tests.oracles import Case, Rules
from tests.promised import Promised, optimum


def promise(case: Case, name: str) -> Promised:
    mean, place = case.demand.mean(axis=0, dtype=float), np.arange(len(case.c))
    group = place % 8
    return {
        "service_level": Promised(service_level=np.where(place % 2, 0.9, 0.5)),
        "fixed_order": Promised(fixed_order=np.where(place % 5, np.nan, np.round(mean))),
        "group_budget": Promised(group_budget=0.8 * np.bincount(group, case.c * mean), group=group),
        "fill_rate": Promised(fill_rate=0.98),
        "risk": Promised(risk=np.array([0.1, 0.5]), price=case.p),
        "capacity_cost": Promised(capacity_cost=0.2 * np.median(case.p - case.late)),
    }[name]


def ours(make: Callable[[], Case], name: str) -> Result:
    case = make()
    promised = promise(case, name)
    products, keywords = promised.products(case, Rules()), promised.keywords(Rules())
    _, demand, capacity = case.arguments
    result, plan = timed(lambda: jo.solve(products, demand, capacity, **keywords))
    return result._replace(
        cost=float(plan.objective),
        bound=float(plan.lower_bound),
        gap=float(plan.gap),
        failure="" if plan.converged else "did not converge",
    )


def highs(make: Callable[[], Case], name: str, limit: float) -> Result:
    case = make()
    try:
        result, cost = timed(
            lambda: optimum(case, Rules(), promise(case, name), time_limit=limit), warm=False
        )
    except AssertionError as failure:
        if "Time limit" in str(failure):
            raise OutOfTime(limit) from None
        raise
    return result._replace(cost=cost)
