"""A season with several reviews, beside one solve and beside HiGHS on a scenario tree."""

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

import jaxorder as jo
from benchmarks.problems import CORRELATION, assortment
from benchmarks.timing import Result, once, timed
from tests.solvers.season.oracles import tree_lp

_SHARES = [0.5, 1]


def season(count: int, periods: int = 12, reviews: Sequence[int] = (2, 4, 6)) -> partial:
    items, curve = assortment(count), np.arange(periods, 0, -1)
    process = jo.GammaPoisson(
        items.mean, items.sd + 10, curve / curve.sum(), correlation=CORRELATION
    )
    capacity, calendar = items.capacity * 3 / len(reviews), jo.Calendar(periods, reviews, 2)
    return partial(jo.solve_season, jo.Products(*items[:4]), process, capacity, calendar)


def first_call(weekly: bool) -> Result:
    return timed(season(20, 52, range(1, 50)) if weekly else season(20), warm=False)[0]


def swept(count: int, loop: bool) -> Result:
    products, process, capacity, calendar = season(count).args
    capacities, alphas = capacity * np.linspace(0.5, 2, 4), [0.5, 0.75, 1, 1.25]

    def one_by_one() -> list[jo.Season]:
        points = itertools.product(capacities, alphas)
        return [jo.solve_season(products, process.spread(a), k, calendar) for k, a in points]

    together = partial(jo.sweep, products, process, capacities, alphas, calendar=calendar)
    return timed(one_by_one if loop else together)[0]


def planned(count: int) -> Result:
    result, plan = timed(season(count))
    return result._replace(gap=float(plan.gap))


def solved(count: int) -> Result:
    products, process, capacity, _ = season(count).args
    return timed(partial(jo.solve, products, process.total, capacity))[0]


def reordered(count: int) -> Result:
    mean = assortment(count).mean
    return timed(partial(season(count)().reorder, np.outer([0.15] * 4, mean), 0.2 * mean))[0]


def small() -> Result:
    items = assortment(2)
    process = jo.Revisions(jo.LogNormal(items.mean, items.sd), _SHARES)
    arguments = jo.Products(*items[:4]), process, items.capacity, jo.Calendar(2, [1, 2])
    result, plan = timed(partial(jo.solve_season, *arguments))
    return result._replace(cost=float(plan.expected_cost), bound=float(plan.lower_bound))


def tree(limit: float) -> Result:
    """The same problem, on trees that grow for as long as HiGHS solves them within `limit`."""
    items, result = assortment(2), Result(failure="solved no tree")
    for branches in (6, 10, 13, 16, 19, 22):
        solve = tree_lp(
            items[:4], items.mean, items.sd, _SHARES, items.capacity, [branches] * 2 + [1]
        )
        try:
            seconds, cost = once(partial(solve, time_limit=limit))
        except TypeError:  # it stopped with no cost
            break
        result = Result(seconds, cost=cost, note=f"{branches**4:,} leaves")
        if seconds > limit / 3:  # the next would take over three times as long
            break
    return result
