"""The default device's answers, against those of the CPU in float64."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxorder as jo
from benchmarks.problems import CORRELATION, assortment, scenario_case
from benchmarks.timing import Result


def _problems(count: int) -> dict[str, Callable[[], Any]]:
    items, case = assortment(count), scenario_case(count, 1024)
    budget, capacity = 0.7 * items.c @ items.mean, items.capacity

    def drawn(law: Any) -> tuple:
        return jo.Products(*items[:4]), jo.Correlated(law(items.mean, items.sd), CORRELATION)

    def slope() -> Any:
        products, demand, _ = case.arguments
        return jax.grad(lambda given: jo.solve(products, given, capacity).expected_cost)(demand)

    return {
        "scenarios": lambda: jo.solve(*case.arguments).expected_cost,
        "budget": lambda: jo.solve(*case.arguments, budget=budget).expected_cost,
        "gamma": lambda: jo.solve(*drawn(jo.Gamma), capacity).expected_cost,
        "signal": lambda: jo.solve(*drawn(jo.Normal), capacity, information=0.7).expected_cost,
        "factors": lambda: jo.solve(*drawn(jo.Normal), capacity, method="factors").expected_cost,
        "each": lambda: jo.solve_each(*drawn(jo.LogNormal), 0.15 * items.mean).expected_cost,
        "sweep": lambda: jo.sweep(*case.arguments[:2], [0, capacity], [0.5, 1]).expected_cost,
        "gradient": lambda: (slope().draws * case.demand).sum(),
    }


def compare(count: int) -> Result:
    """The largest relative difference, and the problem that has it."""
    differences = {}
    for name, solve in _problems(count).items():
        here = np.asarray(solve(), float)
        with jax.default_device(jax.devices("cpu")[0]), jax.enable_x64(True):
            differences[name] = np.nan_to_num(abs(here / np.asarray(solve()) - 1), nan=1).max()
    worst = max(differences, key=differences.get)
    return Result(excess=float(differences[worst]), note=worst)
