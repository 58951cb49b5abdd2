"""What a plan costs and leads to, on paths that had no part in finding it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxorder.arrays import each_of, is_eager, xp
from jaxorder.checks import on_host
from jaxorder.compiled import stage
from jaxorder.demand.base import root
from jaxorder.demand.processes.base import Drawn
from jaxorder.model.capacity import Capacity, Scalar, Vector
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.sample import Sample
from jaxorder.solvers.season.task import Task
from jaxorder.tangents import held_still

_FEWEST_FOR_A_SLOPE = 30  # paths, with fewer of which a fitted slope adds more noise than it takes
_RANGE = 0.1, 0.9
_ERRORS = 3.0  # the standard errors at which Student's law is matched


class Course(NamedTuple):
    """Expected units over a season. The periods have one more row, for the season's end."""

    reorders: Float[Array, "reviews products"]
    capacity_used: Float[Array, "reviews factories"]
    demand: Float[Array, "periods products"]
    sales: Float[Array, "periods products"]
    stock: Float[Array, "periods products"]
    leftover: Vector
    shortage: Vector


class Priced(NamedTuple):
    """A plan's expected cost, its standard error, and the paths that they come from.

    Attributes:
        correction: What was added to the paths' mean cost, for their demand being off its mean.
        objective: The cost, with any booking and any charge for risk.
        tail_loss: The mean loss in the bad seasons of a `risk`; None without one.
        loss_range: Where 8 seasons in 10 fall. A loss is the cost, less any price·demand.
        demand: Each path's total.
        early_share: The expected share of each product's orders that is its first.
    """

    cost: Scalar
    error: Scalar
    correction: Scalar
    objective: Scalar
    fill_rate: Scalar
    tail_loss: Scalar | None
    reorder_spend: Scalar
    loss_range: Float[Array, " 2"]
    demand: Float[Array, "paths products"]
    weights: Float[Array, " paths"]
    course: Course
    early_share: Vector


def price(policy: Policy, order: Vector, task: Task, sample: Sample) -> Priced:
    """Play the plan on the sample's priced paths. The result is differentiable."""
    late_cost, booked = on_host(policy.rule.products).late_cost, on_host(policy.rule.capacity)
    if is_eager():  # once, and not for every batch
        policy, order = jax.device_put((policy, order))

    def one_batch(number: Any) -> Any:
        return _played(policy, order, *sample.priced(number))

    # A derivative draws each batch again, and so never holds more than one.
    batches = np.arange(task.priced_batches, dtype=np.int32)
    costs, demand, weights, sums = each_of(
        one_batch if is_eager() else jax.checkpoint(one_batch), batches, sample.cells
    )
    course, early_share = jax.tree.map(lambda each: each.sum(axis=0) / weights.sum(), sums)
    weights = weights / weights.sum()

    # Much of a cost's spread follows the worth of the demand, whose mean is known. Taking that
    # part out is the method of control variates.
    worth = ((demand - sample.expected) * held_still(task.products.early_cost)).sum(axis=-1)
    mean_cost, mean_worth = (weights * costs).sum(), (weights * worth).sum()
    spread, centred = worth - mean_worth, costs - mean_cost
    variance = (weights * spread**2).sum()
    fits = (1 / (weights**2).sum() > _FEWEST_FOR_A_SLOPE) & (variance > 0)
    slope = xp.where(fits, (weights * spread * centred).sum() / xp.where(fits, variance, 1), 0)
    # Given paths are independent of each other, but of drawn ones only whole batches are.
    parts = weights * (centred - slope * spread), weights
    axes = (1,) if task.given_paths is None else ()
    error = _standard_error(*(each.sum(axis=axes) for each in parts))
    correction = -slope * mean_worth
    cost, wanted = mean_cost + correction, course.demand.sum()
    objective = cost + (0 if task.fee is None else (task.fee * booked).sum())
    tail_loss, prices = None, task.products.price
    loss = (costs if prices is None else costs - (prices * demand).sum(axis=-1)).ravel()
    if (risk := on_host(task.risk)) is not None:
        tail_loss = risk.tail_loss(loss, weights.ravel())
        objective += risk.charge(loss, weights.ravel())
    loss_range = _central(held_still(loss), held_still(weights).ravel())
    later = (late_cost * course.reorders).sum()
    fill_rate = xp.clip(1 - course.shortage.sum() / xp.where(wanted > 0, wanted, 1), 0, 1)
    if task.given_paths is not None:  # without those that filled up the last batch
        paths = task.given_paths
    else:  # with the paths first, since that is the axis that devices share out
        paths, demand, weights = weights.size, demand.swapaxes(0, 1), weights.T
    demand, weights = demand.reshape(weights.size, -1)[:paths], weights.reshape(-1)[:paths]
    figures = cost, error, correction, objective, fill_rate, tail_loss, later, loss_range
    return Priced(*figures, demand, weights, course, early_share)


def _central(values: Array, weights: Array) -> Float[Array, " 2"]:
    """The quantiles at the ends of the `_RANGE`."""
    rising = xp.argsort(values)
    values, weights = xp.take(values, rising), xp.take(weights, rising)
    return xp.interp(xp.asarray(_RANGE), xp.cumsum(weights) - weights / 2, values)


def _standard_error(deviations: Array, weights: Array) -> Scalar:
    """From the weighted deviations of independent parts from their mean.

    Few parts also say little about their own spread. So the error is widened until three of them
    are as safe as usual, by an approximation of Student's quantile.
    """
    freedom = xp.maximum(1 / (weights**2).sum() - 1, 1)
    student = xp.sqrt(freedom * xp.expm1(_ERRORS**2 / (freedom - 0.5)))
    return root((deviations**2).sum() * (freedom + 1) / freedom) * student / _ERRORS


@stage
def _played(policy: Policy, order: Vector, drawn: Drawn, weights: Array) -> tuple[Any, ...]:
    """Each path's cost, total demand and weight, and the weighted sums of what happened."""
    rule, found = policy.rule, policy.play(order, drawn)
    capacity = Capacity(rule.products, jnp.zeros(rule.capacity.shape[1]))
    used = capacity.by_factory(capacity.use * found.reorders)
    course = Course(found.reorders, used, drawn.demand, found.sales, found.stock, *found.units[1:])
    early_share = order / jnp.where(order > 0, order + found.units.reordered, 1)
    sums = jax.tree.map(lambda each: (each * weights[:, None]).sum(axis=-2), (course, early_share))
    return found.cost, drawn.demand.sum(axis=0), weights, sums
