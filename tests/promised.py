"""Seeded problems with promises, and their optimum according to HiGHS."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import jaxorder as jo
from jaxorder.errors import InputError
from tests.awkward import awkward, in_float32

NAMES = ("service_level", "fixed_order", "group_budget", "fill_rate", "risk", "capacity_cost")


class Promised(NamedTuple):
    service_level: np.ndarray | None = None
    fixed_order: np.ndarray | None = None
    group_budget: np.ndarray | None = None
    fill_rate: float | None = None
    risk: np.ndarray | None = None  # the tail and its weight
    capacity_cost: np.ndarray | None = None
    group: np.ndarray | None = None
    price: np.ndarray | None = None

    def products(self, case, rules):
        own = self.service_level, self.fixed_order, self.group
        return jo.Products(*case[:5], 0, self.price, *rules[:5], *own)

    def keywords(self, rules):
        return {
            "budget": rules.budget,
            "min_total": rules.min_total,
            "group_budget": self.group_budget,
            "fill_rate": self.fill_rate,
            "risk": None if self.risk is None else jo.CVaR(*self.risk),
            "capacity_cost": self.capacity_cost,
        }

    def solve(self, case, rules, **more):
        products = self.products(case, rules)
        return jo.solve(products, *case.arguments[1:], **self.keywords(rules), **more)

    def least_order(self, case):
        if self.service_level is None:
            return 0 * case.c
        levels = [
            np.quantile(demand, chance, weights=case.weights, method="inverted_cdf")
            for demand, chance in zip(case.demand.T, self.service_level, strict=True)
        ]
        return np.maximum(levels - case.stock, 0) * (self.service_level > 0)


def optimum(*arguments):
    """The least objective, or None if nothing is feasible."""
    problem, constant = program(*arguments)
    result = milp(**problem, options={"mip_rel_gap": 1e-7})
    assert result.status in (0, 2), result.message
    return result.fun + constant if result.success else None


def program(case, rules, promised, order=None, booked=None):
    """Arguments for `milp` and a constant, with any `order` and booking held."""
    (count, n), w = case.demand.shape, case.weights / case.weights.sum()
    capacity = np.atleast_1d(case.capacity)
    sizes = {"order": n, "reorder": count * n, "short": count * n, "booked": len(capacity)}
    sizes |= {"threshold": 1, "beyond": count, "packs": n, "placed": n}
    constraints, eye, by_scenario = [], sparse.eye(n), sparse.eye(count)

    def row(default=0.0, **parts):
        return np.concatenate([parts.get(x, default) + np.zeros(size) for x, size in sizes.items()])

    def require(low, high, **blocks):
        blocks = {name: sparse.csr_array(block) for name, block in blocks.items()}
        rows = next(iter(blocks.values())).shape[0]
        parts = [blocks.get(name, sparse.csr_array((rows, size))) for name, size in sizes.items()]
        constraints.append(LinearConstraint(sparse.hstack(parts), low, high))

    cells, repeated = sparse.eye(count * n), sparse.kron(np.ones((count, 1)), eye)
    require((case.demand - case.stock).ravel(), np.inf, order=repeated, reorder=cells, short=cells)
    use = np.ones(n) if rules.capacity_use is None else rules.capacity_use
    for factory, own in enumerate(np.eye(len(capacity))):
        taken = use * (True if rules.factory is None else rules.factory == factory)
        reorders = sparse.kron(by_scenario, taken[None])
        require(-np.inf, 0, reorder=reorders, booked=-np.tile(own, (count, 1)))
    if promised.fill_rate is not None:
        allowed = (1 - promised.fill_rate) * w @ np.maximum(case.demand, 0).sum(axis=1)
        require(-np.inf, allowed, short=np.repeat(w, n)[None])

    # Leftovers are stock + order + reorder + short - demand.
    possible = np.isfinite(case.late)
    first, late, lost = case.c + case.h, np.where(possible, case.late, 0) + case.h, case.p + case.h
    constant = (case.stock - case.demand) @ case.h
    revenue = case.demand @ (0 * first if promised.price is None else promised.price)
    tail, weight = (1, 0) if promised.risk is None else promised.risk
    if weight:  # Rockafellar and Uryasev
        require(
            -np.inf,
            revenue - constant,
            order=np.tile(first, (count, 1)),
            reorder=sparse.kron(by_scenario, late[None]),
            short=sparse.kron(by_scenario, lost[None]),
            threshold=-np.ones((count, 1)),
            beyond=-by_scenario,
        )
    cost = (1 - weight) * row(
        order=first, reorder=np.outer(w, late).ravel(), short=np.outer(w, lost).ravel()
    )
    fee = 0 if promised.capacity_cost is None else promised.capacity_cost
    cost += row(threshold=weight, beyond=weight * w / tail, booked=fee)

    least, most = promised.least_order(case), np.inf
    most = most if rules.maximum_order is None else rules.maximum_order
    if (fixed := promised.fixed_order) is not None:
        least, most = np.fmax(least, fixed), np.fmin(most, fixed)
    if order is not None:
        least = most = order
    else:
        if rules.budget is not None:
            require(-np.inf, rules.budget, order=case.c[None])
        if rules.min_total is not None:
            require(rules.min_total, np.inf, order=np.ones((1, n)))
        if (budgets := promised.group_budget) is not None:
            members = promised.group == np.arange(len(budgets))[:, None]
            require(-np.inf, budgets, order=members * case.c)
        if rules.pack_size is not None:
            require(0, 0, order=eye, packs=-sparse.diags(rules.pack_size))
        if rules.minimum_order is not None:
            ample = 2 * (case.demand.max(axis=0) + rules.minimum_order + abs(case.stock) + least)
            ample += 0 if rules.pack_size is None else rules.pack_size
            require(0, np.inf, order=eye, placed=-sparse.diags(rules.minimum_order))
            require(-np.inf, 0, order=eye, placed=-sparse.diags(ample))
    offered = (capacity if promised.capacity_cost is None else 0, capacity)
    low, high = offered if booked is None else (booked, booked)
    reorder = np.tile(np.where(possible, np.inf, 0), count)
    problem = {
        "c": cost,
        "constraints": constraints,
        "integrality": row(packs=1, placed=1) * (rules.pack_size is not None),
        "bounds": Bounds(
            row(order=least, booked=low, threshold=-np.inf),
            row(np.inf, order=most, reorder=reorder, booked=high, placed=1),
        ),
    }
    return problem, w @ ((1 - weight) * constant + weight * revenue)


def random_promises(seed, case, rules, names):
    """The named promises, sized so that they matter and can usually be kept."""
    rng, n = np.random.default_rng([seed, 2]), len(case.c)
    typical, wanted = abs(case.demand).mean(axis=0), np.maximum(case.demand, 0)
    most = np.inf if rules.maximum_order is None else rules.maximum_order
    pack = 1 if rules.pack_size is None else rules.pack_size
    fixed = np.minimum(typical * rng.uniform(0, 1.2, n), most) // pack * pack
    fixed *= fixed >= (0 if rules.minimum_order is None else rules.minimum_order)
    kind, group = rng.random(n), rng.integers(3, size=n)
    margin = np.maximum(case.p - case.late, 0.01 * case.c)
    every = Promised(
        service_level=rng.uniform(0.3, 0.99, n) * (kind < 0.3) * np.isinf(most),
        fixed_order=np.where(kind > 0.8, fixed, np.nan),
        risk=np.array([rng.choice([0.05, 0.1, 0.3]), rng.choice([0.2, 0.5, 0.9, 1])]),
        capacity_cost=np.median(margin) * rng.uniform(0.01, 0.5, np.shape(case.capacity)),
        group=group,
        price=case.p * rng.uniform(0.7, 1, n) if rng.random() < 0.7 else 0 * case.p,
    )
    floor = np.fmax(every.least_order(case) + pack, every.fixed_order)
    spend = case.c * np.maximum(floor, typical * rng.uniform(0.5, 1.3, n))
    every = every._replace(group_budget=np.bincount(group, spend, 3))
    # Between what the best plan sells anyway and what stock alone could, if money were no object.
    short = case.weights @ np.maximum(case.demand - typical, 0).sum(axis=1)
    share = short / max(case.weights @ wanted.sum(axis=1), 1e-9)
    every = every._replace(fill_rate=np.clip(1 - share * rng.uniform(0.05, 1.2), 0, 1))
    kept = {*names, *["group"] * ("group_budget" in names), *["price"] * ("risk" in names)}
    return Promised(**{name: in_float32(getattr(every, name)) for name in kept})


def promised_problem(seed, names, **shapes):
    case, rules = awkward(seed, **shapes)
    return case, rules, random_promises(seed, case, rules, names)


def promise_faults(case, rules, promised):
    """What is wrong with the plan, or with its refusal."""
    best = optimum(case, rules, promised)
    try:
        plan = promised.solve(case, rules)
    except InputError:
        return [] if best is None else ["refused"]
    if best is None:
        return ["not refused"]
    order, booked = np.asarray(plan.order, float), np.asarray(plan.capacity, float)
    objective, bound, gap = float(plan.objective), float(plan.lower_bound), float(plan.gap)
    size = (objective - bound) / gap if gap else abs(objective)
    kept = rules.allow(case, order) and np.all(order >= promised.least_order(case) * (1 - 1e-7))
    if promised.fixed_order is not None:
        kept &= np.all(np.isnan(promised.fixed_order) | (order == promised.fixed_order))
    if promised.group_budget is not None:
        spend = np.bincount(promised.group.astype(int), case.c * order, 3)
        kept &= np.all(spend <= promised.group_budget)
    if promised.fill_rate is not None:  # float32 orders keep it to about this
        promised = promised._replace(fill_rate=promised.fill_rate - 1e-6)
    played = optimum(case, rules, promised, order, booked)
    found = {
        "unconverged": not plan.converged,
        "false bound": bound > best + 1e-8 * size,
        "not optimal": rules.pack_size is None and abs(objective - best) > 3e-5 * size,
        "wrong objective": played is not None and played > objective + 1e-5 * size,
        "broken promise": not kept or played is None,
    }
    return [name for name, fault in found.items() if fault]
