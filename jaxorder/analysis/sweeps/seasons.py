"""Seasons over a grid of capacities, variability multipliers and lead times."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxorder.arrays import is_eager, xp
from jaxorder.checks import Numbers, as_host_floats, enforce, is_traced, not_negative, on_host
from jaxorder.demand.base import alpha_requirements
from jaxorder.demand.processes.base import Process
from jaxorder.errors import InputError
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.problem import Problem
from jaxorder.solvers.season.result import Season
from jaxorder.solvers.season.solve import seasons_at
from jaxorder.solvers.season.task import Settings


def sweep_seasons(
    problem_at: Callable[[Process, Any, Calendar], Problem],
    process: Process,
    calendar: Calendar,
    capacities: Numbers,
    alphas: Numbers,
    lead_times: Numbers | None,
    settings: Settings,
    progress: Callable[[float], object],
) -> Season:
    """`sweep` under a calendar. All the capacities of one alpha and lead time share their paths.

    Args:
        problem_at: The checked problem with a process, a capacity and a calendar.
    """
    capacities, alphas = _axis("capacities", capacities, 3), _axis("alphas", alphas, 2)
    enforce([not_negative("capacity", capacities, per_product=False)])
    enforce(each._replace(per_product=alphas.ndim > 1) for each in alpha_requirements(alphas))
    shape = problem_at(process, capacities[0], calendar).capacity.shape
    # As [points, reviews, factories], from one number or a row for each point.
    offered = capacities.reshape(*capacities.shape, *[1] * (3 - capacities.ndim))
    offered = xp.broadcast_to(offered, (len(capacities), *shape))
    leads: Any = (
        on_host(calendar.lead_time)[None]
        if lead_times is None
        else _axis("lead_times", lead_times, 2)
    )

    def calendar_with(lead_time: Any) -> Calendar:
        return Calendar(calendar.periods, calendar.reviews, lead_time, calendar.lost_sales)

    if lead_times is not None and not is_traced(leads):  # so that a bad one is refused at once
        for lead_time in np.asarray(leads):
            calendar_with(lead_time)

    def seasons(alpha: Any, lead_time: Any) -> Season:
        own = calendar if lead_times is None else calendar_with(lead_time)
        return seasons_at(problem_at(process.spread(alpha), capacities[0], own), offered, settings)

    rows, columns = np.indices((len(alphas), len(leads))).reshape(2, -1)
    if is_eager():
        found = []
        for row, column in zip(rows, columns, strict=True):
            found.append(seasons(alphas[row], leads[column]))
            progress(len(found) / len(rows))
        stacked = jax.tree.map(lambda *fields: np.stack(fields), *found)
    else:
        stacked = lax.map(lambda point: seasons(*point), (alphas[rows], leads[columns]))
    grid = (len(capacities), len(alphas), *(() if lead_times is None else (len(leads),)))
    stacked = jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(*grid, *x.shape[2:]), stacked)
    return jax.device_put(stacked) if is_eager() else stacked


def _axis(name: str, values: Numbers, most_axes: int) -> Any:
    values = as_host_floats(name, values)
    if values.ndim > most_axes or values.size == 0:
        raise InputError(f"{name} has shape {values.shape}. Give a list, or a table of rows.")
    return values if values.ndim else values[None]
