"""The rest of a season, planned again from what is known at a review."""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxorder.checks import as_host_floats, on_host
from jaxorder.compiled import stage, staged
from jaxorder.demand.processes.filter import LinearFilter
from jaxorder.demand.processes.remainder import Remainder
from jaxorder.padding import padded
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.commitment import without_promises
from jaxorder.problem.products import Products
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.review import Position, by_wait
from jaxorder.solvers.season.sample import draw_sample
from jaxorder.solvers.season.search import policy_of
from jaxorder.solvers.season.solve import season_problem
from jaxorder.solvers.season.task import MAX_STEPS, Settings, Task
from jaxorder.solvers.season.train import train

_FREER = 30


def replanned(
    forecaster: LinearFilter,
    products: Products,
    capacity: Any,
    calendar: Calendar,
    today: Position,
    premium: float | None = None,
    **terms: Any,
) -> Policy:
    """A policy for the reviews that are left. It knows today's sales and spending already.

    The calendar keeps all its periods, but those that are over have no demand. So the stock today
    is the season's opening stock, the first order is 0, and a review is to be shown no sales.

    Args:
        calendar: Its first review is today's.
        premium: What a fill rate adds to each shortage cost.
        **terms: The `total_budget`, `maximum_reorder` and `risk` of `solve_season`.
    """
    now = len(today.seen)
    seen, stock = as_host_floats("seen", today.seen), as_host_floats("stock", today.stock)
    rows = (0, calendar.periods - now), (0, 0)
    marks = np.pad(np.broadcast_to(today.sold_out, seen.shape), rows)
    process = Remainder(_after(forecaster, np.pad(seen, rows), marks, np.int32(now)))  # type: ignore[arg-type]
    if terms.get("total_budget") is not None:
        terms["total_budget"] = max(terms["total_budget"] - today.spent, 0)
    products = without_promises(products)._replace(on_hand=stock)
    capacity = capacity[:, 0] if products.factory is None else capacity
    problem = season_problem(products, process, capacity, calendar, **terms)
    task = Task.of(replace(problem, order=0 * stock))
    arriving = by_wait(calendar, now, as_host_floats("on_order", today.on_order))
    incoming = np.pad(arriving, ((now + 1, 0), (0, 0)))[: calendar.periods + 1]
    task = replace(task, incoming=padded(incoming, len(task.least)))
    task = task if premium is None else task.with_premium(np.asarray(premium, stock.dtype))
    policy = on_host(_trained(task, Settings.of(None, MAX_STEPS, None, None, sales_only=False)))
    return replace(policy, rule=replace(policy.rule, incoming=None))


@stage
def _after(forecaster: LinearFilter, seen: Array, sold_out: Array, now: Array) -> LinearFilter:
    return forecaster.after(seen[:, None], sold_out[:, None], now)  # as one path


@staged
def _trained(task: Task, settings: Settings) -> Policy:
    sample = draw_sample(task, settings)
    # Today's position is the same on every path, so each product's own weights are its order and
    # cannot overfit. They are held less closely to those of all products.
    sample = sample._replace(paths=_FREER * sample.paths)
    return policy_of(train(task, sample, settings), task, sample, settings)
