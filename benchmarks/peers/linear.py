"""The scenario LP in HiGHS and in MPAX. Building the LP is not timed."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning, linprog

from benchmarks.peers.search import fastest
from benchmarks.problems import ACCURACY, price
from benchmarks.timing import OutOfTime, Result, best_time, once, peak_bytes
from tests.oracles import Case, scenario_lp

HIGHS = {
    "simplex": ("highs-ds", {}),
    "interior point": ("highs-ipm", {"ipm_optimality_tolerance": ACCURACY, "run_crossover": "off"}),
}


def highs(make: Callable[[], Case], method: str, limit: float) -> Result:
    case = make()
    problem, _ = scenario_lp(case)
    result, answer = solved(problem, method, limit)
    return result._replace(cost=price(case, answer.x[: len(case.c)]))


def solved(problem: dict, method: str, limit: float) -> tuple[Result, OptimizeResult]:
    name, options = HIGHS[method]
    work = partial(linprog, **problem, method=name, options={**options, "time_limit": limit})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OptimizeWarning)  # SciPy warns, and passes the option on
        first, answer = once(work)
        if answer.status == 1:
            raise OutOfTime(limit)
        if not answer.success:
            raise RuntimeError(answer.message)
        warm = best_time(work, first)
    return Result(first, warm, peak_bytes()), answer


def mpax(make: Callable[[], Case], goal: float, limit: float) -> Result:
    import jax
    import jax.numpy as jnp
    from jax.experimental.sparse import BCOO
    from mpax import create_lp, r2HPDHG

    case = make()
    problem, _ = scenario_lp(case)
    nothing = BCOO.fromdense(jnp.zeros((0, len(problem["c"])))), jnp.zeros(0)
    rows = BCOO.from_scipy_sparse(-problem["A_ub"]), jnp.asarray(-problem["b_ub"])
    program = create_lp(problem["c"], *nothing, *rows, *problem["bounds"].T)

    def solve(program: object, steps: int) -> jax.Array:
        # Its own tests ask for more than good orders, so the step count alone stops it.
        solver = r2HPDHG(
            eps_abs=1e-12, eps_rel=1e-12, iteration_limit=steps, infeasibility_detection=False
        )
        return solver.optimize(program).primal_solution[: len(case.c)]

    compiling, compiled = once(lambda: jax.jit(solve).lower(program, 1).compile())
    counts = sorted({100 * round(1.35**rung) for rung in range(24)})  # it checks every 100
    ladder = ((f"r2HPDHG, {steps:,} steps", partial(compiled, program, steps)) for steps in counts)
    result, order = fastest([ladder], lambda order: price(case, order) <= goal, limit)
    return result._replace(first=compiling + result.first, cost=price(case, np.asarray(order)))
