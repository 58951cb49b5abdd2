"""From a `Problem` to the `Model` that a solver works on: sorted, padded, and with scenarios."""

from typing import Any

import numpy as np

from jaxorder.arrays import is_eager, xp
from jaxorder.checks import enforce, holds, on_host, void_unless
from jaxorder.compiled import FEW_CELLS, stage
from jaxorder.demand.base import Demand
from jaxorder.demand.grid import Grid
from jaxorder.demand.scenarios import Scenarios
from jaxorder.demand.scores import Sampling
from jaxorder.hardware import hardware
from jaxorder.model.capacity import Vector
from jaxorder.model.objectives.expected import Model
from jaxorder.model.objectives.factors import FactorModel, factor_requirements, pooled_parts
from jaxorder.model.objectives.quadrature import QuadratureModel
from jaxorder.model.ranking import Ranking
from jaxorder.model.recourse.base import SharedRecourse
from jaxorder.model.recourse.known import Known
from jaxorder.model.recourse.signalled import Signalled
from jaxorder.problem.features import conflicts
from jaxorder.problem.problem import Problem
from jaxorder.tangents import undifferentiable


def model_of(problem: Problem, sampling: Sampling) -> tuple[Ranking, Model]:
    """The ranking of the products by priority, and the model with its products in that order."""
    ranking = Ranking.of(problem.products, problem.count, padded=not sampling.quadrature)
    products, demand = problem.products, problem.demand
    if problem.limits.min_total is not None and products.maximum_order is None:
        # The padding then gets a maximum of 0, which keeps it from counting towards the total.
        products = products._replace(maximum_order=xp.asarray(np.inf))
    products, capacity = ranking.sort_products(products), problem.capacity.reshape(-1)
    limits, share = problem.limits.attainable(products), None
    if problem.information is not None and not isinstance(demand, Scenarios):
        share = ranking.sort(problem.information, padding=0.5)

    if sampling.quadrature:
        model = QuadratureModel.of(products, demand, capacity, limits, ranking.index)
        if problem.order is None:  # its first nodes are placed for the mean
            mean: Any = np.asarray(model.grid.values) if is_eager() else model.grid.values
            model = model.at(mean.reshape(-1))
        return ranking, model
    if sampling.method == "factors":
        requirements = list(factor_requirements(on_host(demand)))
        enforce(requirements)
        if not is_eager():
            refusal = str(*conflicts({"factors", "derivatives"}))
            demand, products, capacity = undifferentiable((demand, products, capacity), refusal)
            # A traced correlation that is out of range turns the costs to NaN.
            holding_cost = void_unless(holds(requirements), products.holding_cost)
            products = products._replace(holding_cost=holding_cost)
        ranked = demand.take(ranking.index)
        grid, recourse, spacing = pooled_parts(ranked, share, ranking.index, sampling)
        return ranking, FactorModel(products, capacity, grid, limits, recourse, spacing)
    if not isinstance(demand, Scenarios):
        sampling = sampling.over(ranking.index, problem.count, demand.factors)
    elif demand.draws.size > FEW_CELLS and is_eager() and not (sampling.whole or sampling.mesh):
        # Many given scenarios are read in place, since a sorted copy might not fit in memory.
        grid, spacing = demand.in_place(ranking.index)
        grid = grid if grid.size > hardware().most_held else _held(grid)
        return ranking, Model(products, capacity, grid, limits, Known(), spacing)
    grid, recourse, spacing = _draw(demand.take(ranking.index), share, sampling)
    return ranking, Model(products, capacity, grid, limits, recourse, spacing)


def model_at_order(problem: Problem, sampling: Sampling) -> tuple[Ranking, Model, Vector]:
    """The ranking, the model, and the levels that the problem's given order leads to."""
    assert problem.order is not None
    ranking, model = model_of(problem, sampling)
    level = model.products.on_hand + ranking.sort(problem.order)
    return ranking, model.at(level), level


@stage
def _held(grid: Grid) -> Grid:
    return Grid(grid.expand(grid.values), grid.weights)


@stage
def _draw(
    demand: Demand, information: Vector | None, sampling: Sampling
) -> tuple[Grid, SharedRecourse, Vector | None]:
    law = demand.marginal
    spacing = law.spacing if law.discrete else None
    if information is None:
        return demand.draw(sampling), Known(), spacing
    return *Signalled.draw(demand, information, sampling), spacing
