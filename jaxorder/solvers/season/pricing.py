"""What a plan costs and leads to, on paths that had no part in finding it."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxorder.checks import as_host_floats
from jaxorder.compiled import compiled, stage
from jaxorder.demand.processes.base import Drawn, Forecaster, Process
from jaxorder.model.capacity import Capacity, Vector
from jaxorder.records import Record, static
from jaxorder.solvers.season.play import Review, play
from jaxorder.solvers.season.rule import Rule

_BATCH_CELLS = 2**15  # paths x products in one step of Adam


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
    policy: Policy, order: Any, batches: Iterable[Drawn], mean: Any, weights: Any = None
) -> Priced:
    """On batches of equally likely paths, or on one with `weights`."""
    found = [course_of(policy, order, drawn, weights) for drawn in batches]
    costs, demand = (np.concatenate([each[part] for each in found]) for part in (0, 1))
    course = jax.tree.map(lambda *means: np.mean(means, axis=0), *(each[2] for each in found))
    weights = np.ones(len(costs)) if weights is None else np.asarray(weights, float)
    weights = weights / weights.sum()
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


def course_of(policy: Policy, order: Any, drawn: Drawn, weights: Any = None) -> Any:
    """`Policy.played`, on the host."""
    weights = np.ones(drawn.demand.shape[1]) if weights is None else np.asarray(weights)
    order, weights = (as_host_floats("order", each) for each in (order, weights / weights.sum()))
    return _played(policy, order, drawn, weights)


@stage
def _played(policy: Policy, order: Vector, drawn: Drawn, weights: Array) -> Any:
    return policy.played(order, drawn, weights)


def batch_paths(products: int) -> int:
    """How many paths make a batch."""
    return int(np.clip(2 ** round(np.log2(_BATCH_CELLS / products)), 64, 2048))


def draws(process: Process, key: Any, numbers: Iterable[int], products: int) -> Iterator[Drawn]:
    """The batches with these `numbers`, which are independent of each other."""
    like = np.empty((batch_paths(products), products), bool)
    return (_drawn(process, key, number, like) for number in numbers)


@compiled
def _drawn(process: Process, key: PRNGKeyArray, number: int, like: Any) -> Drawn:
    return process.draw(jax.random.fold_in(key, number), *like.shape)
