"""The time and memory of a gradient through `solve`, in every cost, demand and the capacity."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import optax

import jaxorder as jo
from benchmarks.ours import priced
from benchmarks.problems import price
from benchmarks.timing import Result, timed
from tests.oracles import Case

FIELDS = ("c", "late", "p", "h", "demand", "capacity")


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


def solve_only(make: Callable[[], Case]) -> Result:
    case = make()
    return priced(*timed(partial(jax.jit(forward), jax.device_put(inputs_of(case)))), case)


def with_gradient(make: Callable[[], Case]) -> Result:
    case = make()
    arguments = jax.device_put((inputs_of(case), weights_of(case)))
    result, (plan, gradient) = timed(partial(jax.jit(both_ways), *arguments))
    if not all(np.isfinite(each).all() for each in gradient):
        return result._replace(failure="the gradient is not finite")
    return priced(result, plan, case)


def cvxpylayers(make: Callable[[], Case]) -> Result:
    """Its fastest setting, whatever the accuracy."""
    from benchmarks.peers.layers import passes

    case, results = make(), []
    for name, work in passes(inputs_of(case), weights_of(case)):
        result, (order, _) = timed(work)
        results.append(result._replace(cost=price(case, order), note=name))
    best = min(results, key=lambda result: result.warm)
    return best._replace(note=f"{best.note}; its default takes {1e3 * results[0].warm:.0f} ms")


def scratch(make: Callable[[], Case], max_steps: int) -> Result:
    case = make()
    arguments = jax.device_put((inputs_of(case), weights_of(case)))
    # The default optimiser needs about 20 steps here, so one that crawls stands in for it.
    function = jax.jit(partial(both_ways, max_steps=max_steps, optimizer=optax.sgd(1e-6)))
    compiled = function.lower(*arguments).compile()
    plan, _ = compiled(*arguments)
    size = compiled.memory_analysis().temp_size_in_bytes
    return Result(scratch=size, note=f"{int(plan.steps):,} steps taken")
