"""What a plan costs and leads to, on paths that had no part in finding it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxorder.compiled import compiled
from jaxorder.demand.processes.base import Drawn, Forecaster, Process, sales
from jaxorder.demand.processes.paths import Paths
from jaxorder.model.capacity import Capacity, Vector
from jaxorder.records import Record, static
from jaxorder.season.play import Review, play
from jaxorder.season.rule import Rule
from jaxorder.season.train import Batches


class Course(NamedTuple):
    """Expected units over a season. The periods have one more row, for the season's end."""

    reorders: Float[Array, "reviews products"]
    capacity_used: Float[Array, "reviews factories"]
    demand: Float[Array, "periods products"]
    sales: Float[Array, "periods products"]
    stock: Float[Array, "periods products"]
    leftover: Vector
    shortage: Vector


class Policy(Record):
    """All that a review needs. With `sales_only`, it sees no demand beyond a stockout."""

    rule: Rule
    forecaster: Forecaster
    sales_only: bool = static(default=False)

    def played(self, order: Vector, drawn: Drawn, weights: Array) -> tuple[Array, Array, Course]:
        """Each path's cost and total demand, and the mean course."""
        rule = self.rule

        def reorder(review: Review) -> Array:
            seen, sold_out = drawn.seen[: len(review.sales)], None
            if self.sales_only:
                seen, sold_out = jnp.stack(review.sales), jnp.stack(review.sold_out)
            forecast = self.forecaster.update(seen, sold_out)
            return rule.reorder(review.number, forecast, review.stock, review.arriving).order

        found = play(rule.products, rule.calendar, order, drawn.demand, reorder)
        reorders = jnp.array(found.reorders).reshape(-1, *found.cost.shape)
        capacity = Capacity(rule.products, jnp.zeros(rule.capacity.shape[1]))
        used = capacity.by_factory(capacity.use * reorders)
        course = Course(
            reorders,
            used,
            drawn.demand,
            jnp.stack(found.sales),
            jnp.stack(found.stock),
            *found.units[1:],
        )
        means = jax.tree.map(lambda each: (each * weights[:, None]).sum(axis=-2), course)
        return found.cost.sum(axis=-1), drawn.demand.sum(axis=0), means


class Priced(NamedTuple):
    """`correction` was added to the paths' mean cost, for their demand's distance from its mean."""

    cost: float
    error: float
    correction: float
    demand: Float[np.ndarray, "paths products"]
    weights: Float[np.ndarray, " paths"]
    course: Course


def price(
    policy: Policy, order: Any, process: Process, mean: Any, key: PRNGKeyArray, batches: Batches
) -> Priced:
    if isinstance(process, Paths):
        weights = np.asarray(process.weights, float)
        found = _on_given(policy, order, process)
    else:
        weights = np.ones(batches.count * batches.paths)
        found = _on_drawn(policy, order, process, key, batches)
    (costs, demand, course), weights = jax.device_get(found), weights / weights.sum()
    # Much of a cost's spread follows the worth of the demand, whose mean is known.
    worth = (demand - mean) @ np.asarray(policy.rule.products.early_cost, float)
    spread, centred = worth - weights @ worth, costs - weights @ costs
    paths = 1 / (weights @ weights)
    slope = (
        weights @ (spread * centred) / (weights @ spread**2) if paths > 30 and np.ptp(spread) else 0
    )
    error = np.sqrt(weights**2 @ (centred - slope * spread) ** 2 * paths / max(paths - 1, 1e-9))
    correction = -slope * (weights @ worth)
    return Priced(weights @ costs + correction, error, correction, demand, weights, course)


@compiled
def _on_given(policy: Policy, order: Vector, paths: Paths) -> Any:
    return policy.played(
        order, sales(paths.values.swapaxes(0, 1)), paths.weights / paths.weights.sum()
    )


@compiled
def _on_drawn(
    policy: Policy, order: Vector, process: Process, key: PRNGKeyArray, batches: Batches
) -> Any:
    def batch(key: PRNGKeyArray) -> Any:
        weights = jnp.full(batches.paths, 1 / (batches.count * batches.paths))
        return policy.played(order, process.draw(key, batches.paths, len(order)), weights)

    costs, demand, course = jax.lax.map(batch, jax.random.split(key, batches.count))
    return (
        costs.ravel(),
        demand.reshape(-1, len(order)),
        jax.tree.map(lambda each: each.sum(axis=0), course),
    )
