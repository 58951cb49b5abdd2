"""Descent on the mean cost, as one would write it with SciPy or with JAX and Optax.

Both take equally likely scenarios, no stock, and products that are all worth reordering.
"""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize
from scipy.special import ndtri

from benchmarks.peers.search import fastest
from benchmarks.problems import price
from benchmarks.timing import Result, once
from tests.oracles import Case

CACHED_CELLS, BLOCK, GLANCE = 2**16, 32, 256


def start(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Newsvendor orders at the constant price of capacity that does best on a few scenarios."""
    rows = case.demand[:GLANCE]
    mean, sd = rows.mean(axis=0, dtype=float), rows.std(axis=0, dtype=float)
    margin = case.p - case.late
    rank = np.argsort(-margin)
    ranked, margins = rows[:, rank], np.append(margin[rank], 0)
    prices = np.zeros(1)
    for _ in range(4):
        short = np.minimum(case.p, case.late + prices.mean())
        order = mean + sd * ndtri(np.clip((short - case.c) / (short + case.h), 0.01, 0.99))
        used = np.maximum(ranked - order[rank].astype(rows.dtype), 0).cumsum(axis=1)
        prices = (prices.mean() + margins[(used <= case.capacity).sum(axis=1)]) / 2
    return np.maximum(order, 0), sd


def lbfgsb_order(case: Case, goal: float, dtype: type) -> np.ndarray:
    """Scaled variables, one sort, slices that stay in cache, and block sums in place of cumsum."""
    rank = np.argsort(case.late - case.p)
    order, sd = (each[rank] for each in start(case))
    c, late, p, h = (each[rank] for each in case[:4])
    demand = case.demand.take(rank, axis=1).astype(dtype, copy=False)
    count, n = demand.shape
    slices = np.array_split(demand, min(count, 1 + demand.size // CACHED_CELLS))
    unit, firsts = np.sqrt(sd / (c + h)), np.arange(0, n, BLOCK)
    margin = np.append(p - late, np.zeros(BLOCK + 1)).astype(dtype)
    reorder_rate, ones = (late + h).astype(dtype), np.ones(len(slices[0]), dtype)
    constant = -h @ demand.mean(axis=0, dtype=float)

    def prices_of(short: np.ndarray) -> np.ndarray:
        sums, rows = np.add.reduceat(short, firsts, axis=1), np.arange(len(short))
        used = sums.cumsum(axis=1)
        block = np.minimum((used <= case.capacity).sum(axis=1), len(firsts) - 1)
        free = case.capacity - (used[rows, block] - sums[rows, block])
        inside = short[rows[:, None], np.minimum(firsts[block, None] + np.arange(BLOCK), n - 1)]
        return margin[firsts[block] + (inside.cumsum(axis=1) <= free[:, None]).sum(axis=1)]

    def cost_and_slope(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        level, cost, slope = (scaled * unit).astype(dtype), 0.0, np.zeros(n)
        for rows in slices:
            short = rows - level
            np.maximum(short, 0, out=short)
            prices = prices_of(short)
            rate = np.minimum(margin[:n], prices[:, None])
            rate += reorder_rate
            rate *= short > 0
            cost += float(np.vdot(rate, short)) - case.capacity * prices.sum(dtype=float)
            slope += ones[: len(rows)] @ rate
        return (c + h) @ level + constant + cost / count, (c + h - slope / count) * unit

    def stop_at_goal(intermediate_result: OptimizeResult) -> None:
        if intermediate_result.fun <= goal:
            raise StopIteration

    found = minimize(
        cost_and_slope,
        order / unit,
        method="L-BFGS-B",
        jac=True,
        bounds=Bounds(0, np.inf),
        callback=stop_at_goal,
        options={"ftol": 0, "gtol": 0, "maxiter": 500},
    )
    return (found.x * unit)[np.argsort(rank)]


def lbfgsb(make: Callable[[], Case], goal: float, limit: float) -> Result:
    case = make()
    lbfgsb_order(case, np.inf, np.float32)  # so that neither precision pays for starting up
    ladders = [
        [(dtype.__name__, partial(lbfgsb_order, case, goal, dtype))]
        for dtype in (np.float32, np.float64)
    ]
    result, order = fastest(ladders, lambda order: price(case, order) <= goal, limit)
    return result._replace(cost=price(case, order))


def adam(make: Callable[[], Case], goal: float, limit: float) -> Result:
    import jax
    import jax.numpy as jnp
    import optax

    case = make()

    def descend(arrays: tuple, first: jax.Array, sd: jax.Array, steps: int, rate: float) -> tuple:
        rank = jnp.argsort(arrays[1] - arrays[2])
        c, late, p, h, demand, first, sd = (each[..., rank] for each in (*arrays, first, sd))
        optimizer = optax.adam(lambda step: rate * (1 - step / steps), b1=0.5)

        def cost(order: jax.Array) -> jax.Array:
            short = jnp.maximum(demand - order, 0)
            unmet = jnp.clip(jnp.cumsum(short, axis=1) - case.capacity, 0, short)
            later = ((late + h) * short + (p - late) * unmet).mean(axis=0)
            return jnp.sum((c + h) * order + later)

        def step(_: int, carried: tuple) -> tuple:
            order, state = carried
            move, state = optimizer.update(jax.grad(cost)(order), state)
            return jnp.maximum(order + sd * move, 0), state

        order, _ = jax.lax.fori_loop(0, steps, step, (first, optimizer.init(first)))
        return order[jnp.argsort(rank)]

    arrays = jax.device_put((*case[:4], case.demand))
    compiling, compiled = once(jax.jit(descend).trace(arrays, *start(case), 1, 0.1).lower().compile)

    def work(steps: int, rate: float) -> jax.Array:
        return compiled(arrays, *start(case), steps, rate)

    counts = [round(8 * 1.4**rung) for rung in range(16)]
    ladder = (
        (f"{steps} steps from a rate of {rate}", partial(work, steps, rate))
        for steps, rate in product(counts, (0.1, 0.3))
    )
    result, order = fastest([ladder], lambda order: price(case, order) <= goal, limit)
    return result._replace(first=compiling + result.first, cost=price(case, order))
