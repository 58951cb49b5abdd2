"""Independent answers: the scenario LP in HiGHS, and a plain NumPy season."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import fixed_quad
from scipy.optimize import Bounds, LinearConstraint, linprog, milp, minimize, root
from scipy.stats import norm, qmc

import jaxorder as jo


class Case(NamedTuple):
    """A problem in the paper's symbols, as float64 NumPy arrays."""

    c: np.ndarray
    late: np.ndarray
    p: np.ndarray
    h: np.ndarray
    stock: np.ndarray
    demand: np.ndarray
    weights: np.ndarray
    capacity: float

    @property
    def arguments(self):
        products = jo.Products(self.c, self.late, self.p, self.h, self.stock)
        return products, jo.Scenarios(self.demand, self.weights), self.capacity


def scenario_lp(case):
    """Arguments for `linprog`. The variables are orders, reorders and shortages."""
    count, n = case.demand.shape
    w = case.weights / case.weights.sum()
    can_reorder = np.isfinite(case.late)
    late = np.where(can_reorder, case.late, 0)
    # Leftovers are stock + order + reorder + shortage - demand, and must not be negative.
    cost = np.concatenate(
        [case.c + case.h, np.outer(w, late + case.h).ravel(), np.outer(w, case.p + case.h).ravel()]
    )
    cells = sparse.eye(count * n)
    rows = [[-sparse.kron(np.ones((count, 1)), sparse.eye(n)), -cells, -cells]]
    limits = [(case.stock - case.demand).ravel()]
    if np.isfinite(case.capacity):
        rows.append([None, sparse.kron(sparse.eye(count), np.ones((1, n))), None])
        limits.append(np.full(count, case.capacity))
    upper = np.full(len(cost), np.inf)
    upper[n : n + count * n] = np.tile(np.where(can_reorder, np.inf, 0), count)
    problem = {
        "c": cost,
        "A_ub": sparse.bmat(rows, format="csr"),
        "b_ub": np.concatenate(limits),
        "bounds": np.column_stack([np.zeros(len(cost)), upper]),
    }
    return problem, case.h @ (case.stock - w @ case.demand)


def highs(case, method="highs"):
    """The optimal cost and orders."""
    problem, constant = scenario_lp(case)
    result = linprog(**problem, method=method)
    assert result.success, result.message
    return result.fun + constant, result.x[: len(case.c)]


def play(case, order):
    """Each scenario's cost, reorders, leftovers and shortages, serving products one by one."""
    level = case.stock + np.asarray(order, float)
    missing = np.maximum(case.demand - level, 0)
    reorder = np.zeros_like(missing)
    free = np.full(len(missing), float(case.capacity))
    for i in np.argsort(case.late - case.p, kind="stable"):
        if case.late[i] <= case.p[i]:
            reorder[:, i] = np.minimum(missing[:, i], free)
            free -= reorder[:, i]
    leftover, short = np.maximum(level - case.demand, 0), missing - reorder
    late = np.minimum(case.late, case.p)
    cost = case.c @ (level - case.stock) + reorder @ late + leftover @ case.h + short @ case.p
    return cost, reorder, leftover, short


def true_cost(case, order):
    return np.average(play(case, order)[0], weights=case.weights)


def random_case(seed, products, scenarios):
    """A problem with any mix of the features that make scenario LPs degenerate."""
    rng = np.random.default_rng(seed)
    c = rng.uniform(1, 20, products)
    late, p = c * rng.uniform(0.8, 1.5, products), c * rng.uniform(0.9, 4, products)
    if rng.random() < 0.5:
        late = np.round(late * 4) / 4
        p = late + rng.choice([4.0, 8.0, 12.0][: rng.integers(1, 4)], products)
    h = -np.minimum(np.minimum(c, late), p) * rng.uniform(-0.3, 0.9, products)
    mean = np.exp(rng.uniform(0, rng.choice([1, 3, 9]), products)) * rng.choice([1, 10])
    common = rng.normal(size=(scenarios, 1)) * rng.integers(2)
    score = (common + rng.normal(size=(scenarios, products))) / 1.4
    demand = [
        mean * (1 + 0.3 * score),
        rng.poisson(rng.uniform(0.2, 5, products) * np.exp(0.3 * score)).astype(float),
        np.round(mean * np.exp(score)) * (rng.random(score.shape) < 0.5),
        mean * np.exp(0.5 * score),
    ][rng.integers(4)]
    typical = np.abs(demand).mean(axis=0)
    stock = np.round(typical * rng.uniform(0, 2, products)) * (rng.random(products) < 0.2)
    weights = rng.uniform(0.1, 1, scenarios) if rng.random() < 0.3 else np.ones(scenarios)
    capacity = np.round(typical.sum() * rng.choice([0, 0.03, 0.1, 0.1, 0.3, 0.3, 0.6, 3]))
    return Case(c, late, p, h, stock, demand, weights, capacity)


def sobol_normal_demand(mean, sd, correlation, scenarios):
    """Equally correlated normal demand, from SciPy's scrambled Sobol points."""
    scores = norm.ppf(qmc.Sobol(len(mean) + 1, bits=52, rng=0).random(scenarios))
    common, own = scores[:, :1], scores[:, 1:]
    return mean + sd * (np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own)


def smooth_optimum(c, late, p, h, demand, capacity):
    """The best orders by SciPy's L-BFGS-B, for more equal scenarios than an LP could hold."""
    rank = np.argsort(late - p)
    c, late, p, h, demand = (each[..., rank] for each in (c, late, p, h, demand))
    demand = np.ascontiguousarray(demand)
    margin, unit = np.append(p - late, 0), np.sqrt(demand.std(axis=0) / c)
    assert margin.min() >= 0

    def cost_and_slope(scaled):
        order, cost, slope = scaled * unit, 0, 0
        for rows in np.array_split(demand, 128):
            excess = rows - order
            served = (np.maximum(excess, 0).cumsum(axis=1) <= capacity).sum(axis=1)
            price = margin[served]
            rate = np.where(excess > 0, np.minimum(p, late + price[:, None]), -h)
            cost += (rate * excess).sum() - capacity * price.sum()
            slope -= rate.sum(axis=0)
        return c @ order + cost / len(demand), (c + slope / len(demand)) * unit

    result = minimize(
        cost_and_slope,
        demand.mean(axis=0) / unit,
        jac=True,
        bounds=[(0, None)] * len(c),
        options={"ftol": 1e-11},
    )
    assert result.success, result.message
    return (result.x * unit)[np.argsort(rank)]


def ordinary_case():
    """Six products, out of priority order, in eight weighted scenarios; capacity binds in some."""
    rng = np.random.default_rng(0)
    c = np.array([10.0, 6, 14, 8, 20, 5])
    late, p = c * [1.1, 1.3, 1.05, 1.2, 1.15, 1.25], c * [2, 3.5, 1.6, 4, 2.2, 1.9]
    demand = np.array([100, 60, 150, 80, 40, 200]) * rng.lognormal(0, 0.4, (8, 6))
    return Case(c, late, p, -0.4 * c, np.zeros(6), demand, rng.uniform(0.5, 2, 8), 90.0)


def two_product_optimum(t):
    """Orders, levels and cost for two correlated normal products, by SciPy on (47)-(48)."""
    mean, sd, rho, margin = t["mean"], t["alpha"] * t["sd"], t["correlation"], t["p"] - t["late"]
    capacity = min(t["capacity"], 20 * sd.max())

    def over_reorders(i, x, function):
        def integrand(demand):
            centre = mean[1 - i] + rho * sd[1 - i] * (demand - mean[i]) / sd[i]
            beyond = function(capacity + x.sum() - demand, centre, sd[1 - i] * (1 - rho**2) ** 0.5)
            return norm.pdf(demand, mean[i], sd[i]) * beyond

        return fixed_quad(integrand, x[i], x[i] + capacity, n=100)[0]

    def slopes(x):
        crowded = np.array([over_reorders(i, x, norm.sf) for i in (0, 1)])
        alone = margin * norm.cdf(x + capacity, mean, sd) - (t["p"] - t["c"])
        return alone + (t["late"] + t["h"]) * norm.cdf(x, mean, sd) - margin[1] * crowded

    def excess(level, mean, sd):
        score = (level - mean) / sd
        return sd * (norm.pdf(score) - score * norm.sf(score))

    x = root(slopes, mean, tol=1e-13).x
    short, beyond = excess(x, mean, sd), excess(x + capacity, mean, sd)

    def second_short(first, left):
        centre = mean[1] + rho * sd[1] * (first - mean[0]) / sd[0]
        return norm.pdf(first, mean[0], sd[0]) * excess(
            x[1] + left, centre, sd[1] * (1 - rho**2) ** 0.5
        )

    edges = [mean[0] - 9 * sd[0], x[0], x[0] + capacity, x[0] + capacity + 9 * sd[0]]
    beyond[1] = sum(
        fixed_quad(
            lambda d: second_short(d, np.clip(x[0] + capacity - d, 0, capacity)), *ends, n=100
        )[0]
        for ends in pairwise(edges)
    )
    order = x - t["stock"]
    cost = t["c"] * order + t["h"] * (x - mean + short) + t["late"] * short + margin * beyond
    return np.array([*order, *x, cost.sum()])


class Rules(NamedTuple):
    """Buying rules for a `Case`, whose capacity then has an entry for each factory."""

    capacity_use: np.ndarray | None = None
    factory: np.ndarray | None = None
    minimum_order: np.ndarray | None = None
    pack_size: np.ndarray | None = None
    maximum_order: np.ndarray | None = None
    budget: float | None = None
    min_total: float | None = None

    def allow(self, case, order):
        return (
            case.c @ order <= (np.inf if self.budget is None else self.budget)
            and order.sum() >= (self.min_total or 0)
            and np.all(order <= (np.inf if self.maximum_order is None else self.maximum_order))
            and (self.minimum_order is None or np.all((order == 0) | (order >= self.minimum_order)))
            and (self.pack_size is None or np.all(order % self.pack_size == 0))
        )

    def solve(self, case, **keywords):
        products = jo.Products(*case[:5], 0, None, *self[:5])
        limits = {"budget": self.budget, "min_total": self.min_total}
        return jo.solve(products, *case.arguments[1:], **limits, **keywords)


def highs_with_rules(case, rules, order=None, **options):
    """The optimal cost and orders of the LP or MILP, or the cost of a given `order`."""
    count, n = case.demand.shape
    problem, constant = scenario_lp(case._replace(capacity=np.inf))
    width, eye = len(problem["c"]), sparse.eye(n)
    low, high = np.vstack([problem["bounds"], [[0, np.inf]] * n, [[0, 1]] * n]).T
    rows = [(problem["A_ub"], 0, -np.inf, problem["b_ub"])]  # (block, first column, low, high)
    use = np.ones(n) if rules.capacity_use is None else rules.capacity_use
    for factory, capacity in enumerate(np.atleast_1d(case.capacity)):
        taken = use * (True if rules.factory is None else rules.factory == factory)
        rows.append((sparse.kron(sparse.eye(count), taken[None]), n, -np.inf, capacity))
    if order is not None:
        low[:n] = high[:n] = order
        rules = Rules()
    if rules.maximum_order is not None:
        high[:n] = rules.maximum_order
    if rules.budget is not None:
        rows.append((case.c[None], 0, -np.inf, rules.budget))
    if rules.min_total is not None:
        rows.append((np.ones((1, n)), 0, rules.min_total, np.inf))

    def order_less(factor, first):
        between = sparse.csr_array((n, first - n))
        return sparse.hstack([eye, between, -sparse.diags(np.asarray(factor, float))])

    whole = np.zeros(width + 2 * n)
    if rules.pack_size is not None:
        rows.append((order_less(rules.pack_size, width), 0, 0, 0))
        whole[width : width + n] = 1
    if rules.minimum_order is not None:
        ample = 2 * np.maximum(case.demand.max(axis=0), rules.minimum_order)
        ample += (
            np.maximum(-case.stock, 0)
            + (rules.min_total or 0)
            + (0 if rules.pack_size is None else rules.pack_size)
        )
        rows.append((order_less(rules.minimum_order, width + n), 0, 0, np.inf))
        rows.append((order_less(ample, width + n), 0, -np.inf, 0))
        whole[width + n :] = 1

    def constraint(block, first, *ends):
        block = sparse.coo_array(block)
        cells = block.data, (block.row, block.col + first)
        return LinearConstraint(sparse.csr_array(cells, (block.shape[0], len(whole))), *ends)

    result = milp(
        np.append(problem["c"], np.zeros(2 * n)),
        constraints=[constraint(*row) for row in rows],
        integrality=whole,
        bounds=Bounds(low, high),
        options={"mip_rel_gap": 1e-6, **options},
    )
    assert result.success, result.message
    return result.fun + constant, result.x[:n]


def random_rules(seed, case, names):
    """The named rules, sized so that they matter, and the case with a capacity to suit."""
    rng, n = np.random.default_rng(seed), len(case.c)
    typical = np.maximum(np.abs(case.demand).mean(axis=0), 1)
    pack = np.ceil(typical * rng.uniform(0.02, 0.4, n))
    least = np.ceil(typical * rng.uniform(0.3, 1.8, n)) * (rng.random(n) < 0.7)
    most = np.where(rng.random(n) < 0.5, np.inf, np.ceil(typical * rng.uniform(0.3, 1.5, n)))
    every = Rules(
        capacity_use=rng.uniform(0.3, 3, n) * (rng.random(n) < 0.9),
        factory=rng.integers(3, size=n),
        minimum_order=least,
        pack_size=pack,
        maximum_order=np.maximum(most, least) if "minimum_order" in names else most,
        budget=np.round(case.c @ typical * rng.uniform(0.4, 0.9)),
    )
    reach = every.budget / case.c.mean() if "budget" in names else 1.5 * typical.sum()
    every = every._replace(min_total=np.round(reach * rng.uniform(0.6, 1.1)))
    every.maximum_order[np.argmin(case.c)] = np.inf
    if "factory" in names:
        case = case._replace(capacity=np.round(case.capacity * rng.dirichlet([2, 2, 2])))
    return case, Rules(**{name: getattr(every, name) for name in names})


def tied_margins():
    """Counts, a digit in base 36 for each product, with costs from cents to thousands."""
    c = np.array([10, 1, 1, 1, 1, 0.1, 1000, 0.1, 100, 0.1, 0.1, 10])
    rows = (
        "110023951100 332061323023 121061151100 221094ac1291 311043442230 122072241152 "
        "213070600021 011041451230 1440b4434021 052052780111 541083480031 3200404c1120 "
        "030151033034 000131530042 142123371170 220162332111 121152831222 630044463050 "
        "101002862061 300031441011 240053a63022 1121a4851250 121042841000 412034661300 "
        "122023923010 310095141100 111070231031 111034831022 110154450032 0220b2641040 "
        "240061451000 610044751020 0100d4532240 1211e6a31032 012022430011 0400g2551100 "
        "020053261030 110039613040 000152851013 3100424a0241 "
    )
    demand = np.array([[int(digit, 36) for digit in row] for row in rows.split()], float)
    return Case(c, 1.1 * c, 2 * c, -0.2 * c, 0 * c, demand, np.ones(40), 5.695)
