"""Independent answers for a season: exact dynamic programs, a tree LP, and a NumPy simulator."""

import functools
import itertools

import numpy as np
from scipy import sparse, stats
from scipy.optimize import linprog


def gamma_poisson(mean, sd, curve):
    """The law of period t's demand, after `sold` units."""
    shape, past = mean**2 / (sd**2 - mean), np.append(0, np.cumsum(curve))

    def law(t, sold):
        rate = shape / mean + past[t]
        return stats.nbinom(shape + sold, rate / (rate + curve[t]))

    return law


def beta_binomial(a, b, customers):
    past = np.append(0, np.cumsum(customers))
    return lambda t, sold: stats.betabinom(customers[t], a + sold, b + max(past[t] - sold, 0))


def exact_cost(costs, law, periods, reviews, capacity, lead, lost_sales, top, least=0, pack=1):
    """One product's optimum, over its sales so far, its stock and the one order on its way.

    `capacity` is one number, or each review's.
    """
    c, late, p, h = costs
    stock, units = np.arange(0 if lost_sales else -top, top + 1), np.arange(top + 1)
    most = dict(zip(reviews, np.broadcast_to(capacity, len(reviews)), strict=True))

    def accepted(most):
        orders = np.arange(0, most + 1, pack)
        return orders[(orders == 0) | (orders >= least)]

    value = np.tile(np.where(stock > 0, h, -p) * stock * 1.0, (top + 1, 1))[..., None]

    def place(level):
        return np.clip(level - stock[0], 0, len(stock) - 1)

    for t in range(periods, -1, -1):
        if t < periods:
            after, left = value, stock - units[:, None]
            value = np.empty(after.shape)
            for sold in units:
                chance = law(t, sold).pmf(units)
                later = after[np.minimum(sold + units, top)[:, None], place(left)]
                later = later + (p * np.maximum(-left, 0) * lost_sales)[..., None]
                value[sold] = np.tensordot(chance / chance.sum(), later, 1)
        for event in ("arrival", "review") if lead == 0 else ("review", "arrival"):
            if event == "arrival" and t - lead in reviews:
                value = value[:, place(stock[:, None] + accepted(most[t - lead])), 0]
            if event == "review" and t in reviews:
                value = (value + late * accepted(most[t])).min(axis=-1, keepdims=True)
    return (value[0, :, 0] + c * stock)[np.isin(stock, accepted(top))].min()


def tree_lp(costs, mean, sd, shares, capacity, branches):
    """Hausman and Peterson's lognormal products on a tree, with a review after each share.

    `branches` gives each stage's number of equally likely outcomes for each product.
    """
    c, late, p, h = costs
    n, width = len(mean), np.sqrt(np.log1p((sd / mean) ** 2))
    scores, parents = np.zeros((1, n)), []
    for step, count in zip(np.diff([0, *shares, 1]), branches, strict=True):
        points = -count * np.diff(stats.norm.pdf(stats.norm.ppf(np.linspace(0, 1, count + 1))))
        news = np.array(list(itertools.product(points / (points.std() or 1), repeat=n)))
        parents.append(len(scores))
        scores = (scores[:, None] + step**0.5 * news).reshape(-1, n)
    demand = np.exp(width * scores)
    demand *= mean / demand.mean(axis=0)
    leaves = len(demand)
    supply = [
        sparse.kron(sparse.kron(sparse.eye(m), np.ones((leaves // m, 1))), sparse.eye(n))
        for m in parents
    ]
    rows = [[-each for each in (*supply, sparse.eye(leaves * n))]]
    for stage, m in enumerate(parents[1:], 1):
        rows.append(
            [
                sparse.kron(sparse.eye(m), np.ones((1, n))) if at == stage else None
                for at in range(len(parents) + 1)
            ]
        )
    units = [c + h, *[late + h] * len(shares), p + h]
    cost = np.concatenate(
        [np.tile(unit / m, m) for unit, m in zip(units, [*parents, leaves], strict=True)]
    )
    limits = np.append(-demand.ravel(), np.full(sum(parents[1:]), capacity))
    solve = functools.partial(
        linprog, cost, sparse.bmat(rows, format="csr"), limits, method="highs-ipm"
    )
    return lambda **options: solve(options=options).fun - h @ mean


def simulate(season, costs, demand, reviews, lead, lost_sales=True):
    """One path's cost, its reorders, and its units short."""
    c, late, p, h = costs
    periods, n = len(demand), len(season.order)
    stock, due = np.array(season.order, float), np.zeros((2 * periods + 1, n))
    cost, spent, short, reorders = np.sum(c * stock), 0, 0, []
    for t in range(periods + 1):
        stock += due[t]
        if t in reviews:
            order = np.asarray(season.reorder(demand[:t], stock, due[t + 1 :], spent=spent), float)
            due[t + lead + np.zeros(n, int), np.arange(n)] += order
            stock += order * (np.asarray(lead) == 0)
            spent += np.sum(late * order)
            reorders.append(order)
        if t < periods:
            stock -= demand[t]
            if lost_sales:
                short, stock = short + np.maximum(-stock, 0), np.maximum(stock, 0)
    short = short + np.maximum(-stock, 0)
    return cost + spent + np.sum(h * np.maximum(stock, 0) + p * short), np.array(reorders), short
