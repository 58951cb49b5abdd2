"""jaxorder through its public names, with its default settings and inputs on the device."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import jaxorder as jo
from benchmarks.jobs import PROCESS_LIMIT
from benchmarks.peers.single import worst_excess
from benchmarks.problems import CORRELATION, assortment, price
from benchmarks.timing import Result, apart, best_time, peak_bytes, timed
from tests.oracles import Case

LAWS: dict[str, Callable[[np.ndarray, np.ndarray], Any]] = {
    "normal": lambda mean, sd: jo.Normal(mean, sd),
    "lognormal": lambda mean, sd: jo.LogNormal(mean, sd),
    "gamma": lambda mean, sd: jo.Gamma(mean, sd),
    "uniform": lambda mean, sd: jo.Uniform(mean - 1.7 * sd, mean + 1.7 * sd),
    "triangular": lambda mean, sd: jo.Triangular(mean - 1.9 * sd, mean - sd, mean + 2.9 * sd),
    "beta": lambda mean, sd: jo.Beta(mean / sd, 2 * mean / sd, 0, 3 * mean),
    "Poisson": lambda mean, sd: jo.Poisson(mean),
    "negative binomial": lambda mean, sd: jo.NegativeBinomial(mean, np.sqrt(mean + sd**2)),
    "quantiles": lambda mean, sd: jo.Quantiles(
        [0.05, 0.25, 0.5, 0.75, 0.95], mean + np.outer([-1.4, -0.7, -0.1, 0.6, 1.8], sd)
    ),
}


def proven(result: Result, plan: Any) -> Result:
    """The result with the plan's worst gap. A plan that did not converge is a failure."""
    failure = "" if np.all(plan.converged) else "did not converge"
    return result._replace(gap=float(np.max(plan.gap)), failure=failure)


def priced(result: Result, plan: Any, case: Case) -> Result:
    return proven(result, plan)._replace(
        cost=price(case, plan.order), bound=float(plan.lower_bound)
    )


def given(make: Callable[[], Case]) -> Result:
    case = make()
    return priced(*timed(partial(jo.solve, *case.arguments)), case)


def held(make: Callable[[], Case]) -> Result:
    """How far a solve raises the peak, and as its base the size of the scenarios."""
    arguments = (case := make()).arguments
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from here
    before = peak_bytes()
    result, plan = timed(partial(jo.solve, *arguments), warm=False)
    return proven(result, plan)._replace(scratch=result.peak - before, base=case.demand.nbytes)


def on_huge_pages(make: Callable[[], Case]) -> Result:
    """`given`, in one more process, since glibc reads its settings only as a process starts."""
    os.environ["GLIBC_TUNABLES"] = "glibc.malloc.hugetlb=1"
    return apart(partial(given, make), PROCESS_LIMIT / 2)


def read(make: Callable[[], Case]) -> Result:
    import jax

    return timed(partial(jax.jit(jax.numpy.sum), jax.device_put(make().demand)))[0]


def from_law(law: str, count: int) -> tuple[Any, Any, float]:
    items = assortment(count)
    demand = jo.Correlated(LAWS[law](items.mean, items.sd), CORRELATION)
    # Poisson demand varies too little for the usual capacity ever to run out.
    capacity = 0.45 * np.sqrt(items.mean).sum() if law == "Poisson" else items.capacity
    return jo.Products(*items[:4]), demand, capacity


def drawn(law: str, count: int, scenarios: int, warm: bool = True, **settings: Any) -> Result:
    work = partial(jo.solve, *from_law(law, count), scenarios=scenarios, **settings)
    result, plan = timed(work, warm)
    return proven(result, plan) if plan.capacity_price > 0 else Result(failure="capacity is ample")


def within(memory: float, *arguments: Any, **keywords: Any) -> Result:
    """`drawn`, with the work sized for this many bytes."""
    with jo.tuned_for("cpu", memory):
        return drawn(*arguments, **keywords)


def in_solves(count: int, side: int) -> Result:
    """A square sweep, and as its base a warm `solve`, which is timed before and after it."""
    products, demand, capacity = from_law("lognormal", count)
    grid = capacity * np.linspace(0.25, 2, side), np.linspace(0.5, 1.2, side)
    solve = partial(jo.solve, products, demand, capacity)
    before = timed(solve)[0].warm
    result = proven(*timed(partial(jo.sweep, products, demand, *grid)))
    return result._replace(base=min(before, best_time(solve)))


def by_method(count: int, method: str, information: float | None = None, **more: Any) -> Result:
    """Its cost is on fresh scenarios, which are the same for every method."""
    problem = from_law("lognormal", count)
    result, plan = timed(
        partial(jo.solve, *problem, method=method, information=information, **more)
    )
    cost = jo.expected_cost(*problem, plan.order, scenarios=16_384, key=1, information=information)
    return proven(result, plan)._replace(cost=float(cost))


def each(count: int, share: float) -> Result:
    import jax

    items = assortment(count)
    capacity = share * items.mean
    arguments = jo.Products(*items[:4]), jo.Normal(items.mean, items.sd), jax.device_put(capacity)
    result, plan = timed(partial(jo.solve_each, *arguments))
    return proven(result, plan)._replace(excess=worst_excess(items, capacity, plan.order))


def grid(count: int, scenarios: int, side: int, loop: bool) -> Result:
    """A square of capacities and spreads, by `sweep` or by a loop over the jitted `solve`."""
    import jax

    products, demand, capacity = from_law("normal", count)
    capacities, alphas = capacity * np.linspace(0.25, 2, side), np.linspace(0.5, 1.2, side)
    if not loop:
        work = partial(jo.sweep, products, demand, capacities, alphas, scenarios=scenarios)
        return proven(*timed(work))

    @jax.jit
    def point(products: Any, demand: Any, capacity: float, alpha: float) -> Any:
        return jo.solve(products, demand.spread(alpha), capacity, scenarios=scenarios)

    result, plans = timed(
        lambda: [point(products, demand, k, alpha) for k in capacities for alpha in alphas]
    )
    return proven(result, jax.tree.map(lambda *leaves: np.stack(leaves), *plans))


def jitted(make: Callable[[], Case]) -> Result:
    import jax

    case = make()
    return priced(*timed(partial(jax.jit(jo.solve), *case.arguments)), case)
