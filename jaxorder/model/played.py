"""The result of an order in each scenario, which gives the distribution of its profit."""

from dataclasses import replace
from typing import Any

import jax
from jaxtyping import Array, Float

from jaxorder.compiled import stage, staged
from jaxorder.demand.base import Demand, positive_part
from jaxorder.demand.grid import Grid
from jaxorder.demand.scores import Sampling
from jaxorder.model.build import model_at_order
from jaxorder.model.capacity import Vector
from jaxorder.model.objectives.expected import Model
from jaxorder.model.recourse.base import Units
from jaxorder.model.recourse.signalled import Signalled
from jaxorder.problem.problem import Problem

PerScenario = Float[Array, " scenarios"]


@staged
def play(problem: Problem, sampling: Sampling, premium: Any = None) -> tuple[PerScenario, ...]:
    """Each scenario's profit (without prices, its cost), the capacity it uses, and its weight."""
    with_premium = replace(problem, products=problem.products.with_premium(premium))
    ranking, model, level = model_at_order(with_premium, sampling)
    final, demand = model.grid, problem.demand
    if isinstance(model.recourse, Signalled):
        sampling = sampling.over(ranking.index, ranking.count, demand.factors)
        final = _final_demand(model.recourse, demand.take(ranking.index), sampling)
    return _play(model, level, final)


@stage
def _final_demand(recourse: Signalled, demand: Demand, sampling: Sampling) -> Grid:
    """Each scenario's demand: its signal, plus a fresh draw of the unknown part."""
    # Shuffled, since two scramblings of one sequence are not independent row by row.
    keys = jax.random.split(sampling.key)
    unknown = jax.random.permutation(
        keys[1],
        demand.scores(
            replace(sampling, words=jax.random.bits(keys[0], sampling.words.shape, "uint32"))
        ),
    )
    return sampling.grid(recourse.demand_at(recourse.signals.values + recourse.unknown * unknown))


@stage
def _play(model: Model, level: Vector, final: Grid) -> tuple[PerScenario, ...]:
    price, recourse = model.products.price, model.recourse

    def season(demand: Vector, known: Any, allocation: Any) -> tuple[Array, Array]:
        reordered = recourse.units(model, level, known or (demand,), allocation).reordered
        excess = demand - level - reordered
        units = Units(reordered, positive_part(-excess), positive_part(excess))
        cost = sum(model.cost_terms(level, units), 0 * level).sum()
        result = cost if price is None else (price * demand).sum() - cost
        return result, (model.use * reordered).sum()

    cells, columns = recourse.cells(model.grid)
    _, allocation = recourse.allocation(model, level)
    known = None if cells is model.grid else (cells.values, *columns)
    return *final.map(season, known, allocation), final.weights
