"""`python -m benchmarks.layer`: the time and memory of a gradient through `solve`."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import jax
import numpy as np
import optax

import jaxorder as jo
from benchmarks.problems import scenario_case
from benchmarks.timing import Timing, timed
from tests.oracles import Case, highs, play

FIELDS = ("c", "late", "p", "h", "demand", "capacity")
CHECKED = {"c": "off-season costs", "demand": "demand", "capacity": "capacity"}
NARROW, WIDE = 1e-6, 0.05


def inputs_of(case: Case) -> tuple[np.ndarray, ...]:
    return tuple(np.asarray(getattr(case, field), float) for field in FIELDS)


def weights_of(case: Case) -> np.ndarray:
    """The loss is `weights @ order`: the sum of the orders, each over its mean demand."""
    return 1 / case.demand.mean(axis=0, dtype=float)


def forward(inputs: tuple[jax.Array, ...], **settings: Any) -> jo.Plan:
    *costs, demand, capacity = inputs
    return jo.solve(jo.Products(*costs), jo.Scenarios(demand), capacity, **settings)


def both_ways(inputs: tuple[jax.Array, ...], weights: jax.Array, **settings: Any) -> Any:
    """The plan, and the gradient of the loss in every input."""

    def loss(inputs: tuple[jax.Array, ...]) -> tuple[jax.Array, jo.Plan]:
        plan = forward(inputs, **settings)
        return weights @ plan.order, plan

    return jax.grad(loss, has_aux=True)(inputs)[::-1]


def time_both_ways(case: Case, repeats: int) -> Timing:
    arguments = jax.device_put((inputs_of(case), weights_of(case)))
    timing = timed(partial(jax.jit(both_ways), *arguments), repeats)
    plan, gradient = timing.result
    if not (plan.converged and all(np.isfinite(each).all() for each in gradient)):
        raise RuntimeError("The plan or its gradient failed, so its time would mean nothing.")
    return timing


def against_forward() -> None:
    case = scenario_case(1024, 4096)
    alone = timed(partial(jax.jit(forward), jax.device_put(inputs_of(case))))
    both = time_both_ways(case, repeats=5)
    print(
        f"1,024 x 4,096: forward {1e3 * alone.warm:.0f} ms, with backward {1e3 * both.warm:.0f} ms "
        f"(first call {both.first:.1f} s): {both.warm / alone.warm:.2f} times"
    )


def differences(case: Case, step: float) -> list[float]:
    """The slopes of the loss at HiGHS's optimum, as each checked field is scaled."""

    def loss(field: str, scale: float) -> float:
        scaled = case._replace(**{field: np.asarray(getattr(case, field), float) * scale})
        return weights_of(case) @ highs(scaled)[1]

    return [(loss(field, 1 + step) - loss(field, 1 - step)) / (2 * step) for field in CHECKED]


def against_cvxpylayers() -> None:
    from benchmarks.layer_peer import passes  # here, to keep PyTorch out of the memory figures

    case = scenario_case(10, 128)
    inputs, (optimum, _) = inputs_of(case), highs(case)
    ours = time_both_ways(case, repeats=10)

    def columns(slopes: Any) -> str:
        return "".join(f"{slope:>18.3f}" for slope in slopes)

    def report(name: str, seconds: float, order: Any, gradient: Any) -> None:
        excess = play(case, np.maximum(order, 0))[0].mean() / optimum - 1
        pairs = zip(FIELDS, gradient, inputs, strict=True)
        slopes = {field: np.vdot(slope, value) for field, slope, value in pairs}
        times = f"{1e3 * seconds:>10.2f}{seconds / ours.warm:>8.0f}"
        print(f"{name:<26}{times}{excess:>13.1e}{columns(map(slopes.get, CHECKED))}", flush=True)

    print("\n10 x 128, forward and backward. The last three columns are slopes of the loss.")
    names = "".join(f"{name:>18}" for name in CHECKED.values())
    print(f"{'':<26}{'ms':>10}{'ratio':>8}{'excess cost':>13}{names}")
    # The LP's own slope in a cost is 0 almost everywhere; a wide step shows the trend.
    for step in (NARROW, WIDE):
        print(f"{f'HiGHS, differences of {step:g}':<57}{columns(differences(case, step))}")
    report("jaxorder", ours.warm, ours.result[0].order, ours.result[1])
    for name, work in passes(inputs, weights_of(case)):
        peer = timed(work, repeats=10)
        report(name, peer.warm, *peer.result)


def memory_at(max_steps: int) -> str:
    case = scenario_case(256, 1024)
    arguments = jax.device_put((inputs_of(case), weights_of(case)))
    # The default optimiser needs about 20 steps here, so one that crawls stands in for it.
    function = jax.jit(partial(both_ways, max_steps=max_steps, optimizer=optax.sgd(1e-6)))
    compiled = function.lower(*arguments).compile()
    plan, _ = jax.block_until_ready(compiled(*arguments))
    scratch = compiled.memory_analysis().temp_size_in_bytes
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return (
        f"256 x 1,024, {int(plan.steps):,} steps taken: "
        f"compiled scratch {scratch / 1e6:.2f} MB, peak RSS {peak / 1e6:.0f} MB"
    )


def memory() -> None:
    """A fresh process for each figure, since a peak never falls."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for line in pool.map(memory_at, (10, 3000)):
            print(line, flush=True)


if __name__ == "__main__":
    memory()  # first, because a new process inherits its parent's peak
    against_forward()
    against_cvxpylayers()
