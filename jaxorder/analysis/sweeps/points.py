"""Solving a list of a sweep's points: in turn on a CPU, and otherwise in `vmap` batches."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array

from jaxorder.arrays import is_eager, xp
from jaxorder.checks import on_host
from jaxorder.compiled import compiled, is_staged, staged
from jaxorder.demand.base import Demand
from jaxorder.devices import device_count, everywhere, on_each, run_on
from jaxorder.hardware import hardware
from jaxorder.model.build import model_of
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.model.objectives.expected import Model
from jaxorder.model.ranking import Ranking
from jaxorder.problem.commitment import committing
from jaxorder.problem.limits import Limits
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products
from jaxorder.problem.promises import Promises
from jaxorder.records import Record, static
from jaxorder.solvers.optimum import plan_for
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.proof.tangent import Tangent, tangent
from jaxorder.solvers.settings import Settings
from jaxorder.solvers.single import solve_each
from jaxorder.solvers.solve import solve_problem

Progress = Callable[[float], object]

_PIECES = 4  # in a batch. A solve reads its matrix, and writes little of that size.
_ANCHORS_AT_ONCE = 32  # in every batch of anchors, so that all share one program


class Anchor(NamedTuple):
    """A solved point, with what its neighbours need of it. Vectors are in the caller's order.

    Attributes:
        miss: Its levels less the solver's first guess at them.
        cost, gap: As the proof has them. The plan's also allow for the error of `method="factors"`.
        allowance: What that took off the plan's bound.
    """

    plan: Plan
    tangent: Tangent
    miss: Vector
    cost: Scalar
    gap: Scalar
    allowance: Scalar


class Points(NamedTuple):
    """Capacities and alphas in pairs. For anchors, `shifts` move each first guess at the levels."""

    capacities: Any
    alphas: Any
    shifts: Any = None


class Common(Record):
    """The checked arguments that all the points of a sweep share.

    Attributes:
        cells: The size of one point's matrix of demand.
        mean: That of the demand. Only anchors need it.
    """

    products: Products
    demand: Demand
    limits: Limits
    promises: Promises
    information: Array | None
    settings: Settings
    each: bool = static()
    mesh: Mesh | None = static()
    cells: int = static()
    mean: Any = None

    def problem(self, capacity: Array, alpha: Array) -> Problem:
        demand, rules = self.demand.spread(alpha), (self.limits, self.promises)
        return Problem.of(self.products, demand, capacity, *rules, information=self.information)

    def solve(self, capacity: Array, alpha: Array, shift: Vector | None) -> Plan | Anchor:
        """One point on its own. With a `shift` it is an anchor."""
        if self.each:
            demand = self.demand.spread(alpha)
            return solve_each(self.products, demand, capacity, information=self.information)
        problem = self.problem(capacity, alpha)
        if shift is None:
            return solve_problem(problem, self.settings)
        return self.solve_on(problem, *model_of(problem, self.settings.sampling), shift)

    def solve_on(
        self, problem: Problem, ranking: Ranking, model: Model, shift: Vector | None
    ) -> Plan | Anchor:
        """The same, on scenarios that have been drawn already."""
        model = replace(model, capacity=problem.capacity.reshape(-1))
        if shift is None:
            return plan_for(problem, ranking, model, self.settings).plan
        solved = plan_for(problem, ranking, model, self.settings, ranking.sort(shift))
        found = tangent(model, solved.scaling, solved.proof, ranking.sort(self.mean))
        vectors = ("stretching", "overshoot", "sd")
        found = found._replace(**{name: ranking.unsort(getattr(found, name)) for name in vectors})
        plan, proof = solved.plan, solved.proof
        allowance = proof.lower_bound - plan.lower_bound
        return Anchor(plan, found, ranking.unsort(solved.miss), proof.cost, proof.gap, allowance)


def solve_points(common: Common, points: Points, progress: Progress, run: int = 1) -> Any:
    """The points' plans, or anchors, with a leading axis.

    Args:
        run: The points come in runs of this many with one alpha, which then share their scenarios.
    """
    if is_staged((common, points)) and hardware().platform == "cpu" and not common.each:
        return _in_turn(common, on_host(points), progress)
    return run_on(common.mesh, _in_batches, common, points, progress, run)


def _in_turn(common: Common, points: Points, progress: Progress) -> Any:
    capacities, alphas, shifts = points
    found: dict[int, Any] = {}

    @staged
    def solve_all(common: Common, places: np.ndarray) -> None:
        """These points have the same alpha."""
        problem = common.problem(capacities[places[0]], alphas[places[0]])
        # A fill rate or a commitment changes the model, so each such point makes its own.
        alone = common.promises.fill_rate is not None or committing(common.products)
        drawn = None if alone else model_of(problem, common.settings.sampling)
        for at in places:
            here = replace(
                problem, capacity=capacities[at], may_lack_capacity=not capacities[at].all()
            )
            if drawn is None:
                found[at] = solve_problem(here, common.settings)
            else:
                found[at] = common.solve_on(here, *drawn, None if shifts is None else shifts[at])
            progress(len(found) / len(alphas))

    _, kind = np.unique(alphas, axis=0, return_inverse=True)
    for each in range(kind.max() + 1):
        solve_all(common, np.flatnonzero(kind.ravel() == each))
    return jax.tree.map(lambda *fields: np.stack(fields), *(found[at] for at in sorted(found)))


def _in_batches(common: Common, points: Points, progress: Progress, run: int) -> Any:
    count, devices = len(points.alphas), device_count(common.mesh)
    cells, each_device = common.cells // _PIECES, -(-count // devices)
    if points.shifts is not None:
        each_device = _ANCHORS_AT_ONCE
    # A batch has rows of points with one alpha. The last of a run, and the last row, are repeated
    # to fill it up.
    width = min(hardware().batch(run, cells), each_device)
    rows = (np.arange(0, count, run)[:, None, None] + _filled(run, width)).reshape(-1, width)
    height = hardware().batch(-(-each_device // width), cells * width)
    batches = rows[_filled(len(rows), devices * height)]

    def one_batch(places: Any) -> Any:
        capacities, alphas, shifts = jax.tree.map(
            lambda each: xp.take(each, places, axis=0), points
        )
        return _solve_batch(common, Points(capacities, alphas[:, 0], shifts))

    if is_eager():
        parts = []
        for places in batches:
            parts.append(jax.device_get(one_batch(places)))
            progress(len(parts) / len(batches))
        found = jax.tree.map(lambda *fields: np.stack(fields), *parts)
    else:
        found = lax.map(one_batch, jnp.asarray(batches))
    _, first = np.unique(batches, return_index=True)
    return jax.tree.map(lambda field: field.reshape(batches.size, *field.shape[3:])[first], found)


def _filled(count: int, size: int) -> np.ndarray:
    """The numbers below `count` in rows of `size`, with the last repeated to fill them up."""
    return np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)


@compiled
def _solve_batch(common: Common, points: Points) -> Any:
    """Rows of points, with one alpha for each row. The devices share out the rows."""
    solve = jax.vmap(jax.vmap(common.solve, (0, None, 0)))
    return everywhere(on_each(solve, common.mesh)(*points), common.mesh)
