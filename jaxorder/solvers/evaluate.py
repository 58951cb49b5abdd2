"""What a given first order leads to, with one reorder or with a season of them."""

from dataclasses import replace
from typing import Any

import jax
from jax.sharding import Mesh

from jaxorder.arrays import is_eager, xp
from jaxorder.checks import Numbers, as_floats, on_host, void_unless
from jaxorder.compiled import staged
from jaxorder.demand.base import Demand
from jaxorder.demand.processes.base import Process
from jaxorder.demand.scores import Method, Sampling
from jaxorder.devices import everywhere, run_on
from jaxorder.labels import checks_labels
from jaxorder.model.outcomes import Outcome, checked_premium, outcome_of
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.limits import ReorderLimits
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products
from jaxorder.solvers.season.pricing import Course
from jaxorder.solvers.season.sample import draw_sample
from jaxorder.solvers.season.solve import NO_DERIVATIVE, trained_and_priced
from jaxorder.solvers.season.task import MAX_STEPS, Settings, Task, refuse_unused
from jaxorder.tangents import without_derivative


@checks_labels
def evaluate(
    products: Products,
    demand: Demand | Process,
    capacity: Numbers,
    order: Numbers,
    *,
    scenarios: int = 4096,
    key: Any = None,
    method: Method = "sampled",
    information: Numbers | None = None,
    mesh: Mesh | None = None,
    shortage_premium: Numbers | None = None,
    calendar: Calendar | None = None,
    total_budget: Numbers | None = None,
    maximum_reorder: Numbers | None = None,
) -> Outcome:
    """The expected results of `order`, with the standard error of its cost.

    From a law, it draws other scenarios than `solve` does, whatever the key. `Scenarios` are used
    as given, so on those that made a plan the result is in-sample. A plan's `shortage_premium`
    steers the reorders so that they keep its fill rate, and is no part of the cost.

    With a `calendar`, demand is a process, and the other arguments are as in `solve_season`. The
    reorders then follow a rule that is trained for this order, and are priced on that function's
    paths.

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products(
        ...     off_season_cost=[10, 8], in_season_cost=[12, 9], shortage_cost=[30, 20]
        ... )
        >>> demand = jo.Normal(mean=[100, 80], sd=[30, 20])
        >>> outcome = jo.evaluate(products, demand, 40, order=[90, 70])
        >>> outcome.leftover.round().tolist()
        [8.0, 4.0]
    """
    order = as_floats("order", order)  # so that None is refused, and not taken for no order
    given: dict[str, Any] = {"information": information, "order": order, "calendar": calendar}
    given["reorder_limits"] = ReorderLimits.of(total_budget, maximum_reorder)
    problem = Problem.of(products, demand, capacity, **given, using=[method])
    if calendar is None:
        sampling = Sampling.of(scenarios, key, method, mesh)
        return run_on(
            sampling.mesh, outcome_of, problem, sampling, checked_premium(shortage_premium)
        )
    refuse_unused(scenarios=scenarios != 4096)
    task, premium = Task.of(problem), on_host(checked_premium(shortage_premium))
    task = task if premium is None else task.with_premium(premium)
    settings = Settings.of(key, MAX_STEPS, None, mesh, sales_only=False)
    found = on_host(run_on(settings.mesh, _of_a_season, task, settings))
    found = jax.tree.map(lambda field: field[: problem.count] if field.ndim else field, found)
    return jax.device_put(found) if is_eager() else found


@staged
def _of_a_season(task: Task, settings: Settings) -> Outcome:
    sample = draw_sample(task, settings)
    *_, priced = trained_and_priced(task, sample, settings)
    profit = task.products.profit(sample.expected, priced.cost)
    outcome = outcome_in_season(
        priced.course, priced.cost, profit, priced.error, priced.early_share
    )
    if not is_eager():
        rest = without_derivative(outcome, outcome.cost, NO_DERIVATIVE)
        outcome = replace(rest, cost=outcome.cost, profit=outcome.profit)
    return everywhere(void_unless(task.valid & xp.isfinite(priced.cost), outcome), settings.mesh)


def outcome_in_season(course: Course, cost: Any, profit: Any, error: Any, early: Any) -> Outcome:
    """A season's expected course, in the form of one reorder's outcome."""
    wanted = course.demand.sum(axis=0)
    sales = xp.maximum(wanted - course.shortage, 0)
    return Outcome(
        cost=cost,
        profit=profit,
        cost_error=error,
        sales=sales,
        in_season_order=course.reorders.sum(axis=0),
        leftover=course.leftover,
        shortage=course.shortage,
        fill_rate=xp.where(wanted > 0, sales / xp.where(wanted > 0, wanted, 1), 1),
        off_season_share=early,
    )
