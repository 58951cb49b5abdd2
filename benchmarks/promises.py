"""Each promise, sized so that it binds, beside a plain solve and beside HiGHS."""

from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy import sparse

import jaxorder as jo
from benchmarks.peers.linear import solved
from benchmarks.timing import Result, once, timed
from tests.oracles import Case, Rules
from tests.promised import NAMES, Promised, program, promise_faults, promised_problem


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


def highs(make: Callable[[], Case], name: str, method: str, limit: float) -> Result:
    case = make()
    problem, constant = program(case, Rules(), promise(case, name))
    rows, bounds = problem["constraints"], problem["bounds"]
    signs = [1 if np.isfinite(each.ub).all() else -1 for each in rows]
    linear = {
        "c": problem["c"],
        "A_ub": sparse.vstack([sign * each.A for sign, each in zip(signs, rows, strict=True)]),
        "b_ub": np.concatenate([np.where(np.isinf(each.ub), -each.lb, each.ub) for each in rows]),
        "bounds": np.column_stack([bounds.lb, bounds.ub]),
    }
    result, answer = solved(linear, method, limit)
    return result._replace(cost=answer.fun + constant)


def awkward(count: int) -> Result:
    """Each promise alone, and every seventh problem with all of them."""

    def check() -> Counter:
        names = [*([name] for name in NAMES), NAMES]
        problems = (
            promised_problem(seed, names[seed % len(names)], shapes=[(10, 16)])
            for seed in range(count)
        )
        return Counter(fault for problem in problems for fault in promise_faults(*problem))

    seconds, found = once(check)
    unconverged = found.pop("unconverged", 0)
    failure = ", ".join(f"{number} {fault}" for fault, number in found.items())
    return Result(seconds, note=f"{unconverged} unconverged", failure=failure)
