"""A season's problem in the form that is trained on, and how many paths it gets."""

import warnings
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxorder.arrays import xp
from jaxorder.checks import is_traced, on_host
from jaxorder.demand.processes.base import Process
from jaxorder.demand.processes.paths import FEW_PATHS, FewPathsWarning, Paths, few_paths
from jaxorder.demand.scores import Sampling
from jaxorder.devices import in_a_line
from jaxorder.errors import InputError
from jaxorder.model.capacity import Vector
from jaxorder.model.ranking import Ranking
from jaxorder.padding import filled_up
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.commitment import Commitment, without_promises
from jaxorder.problem.limits import Limits
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.records import Record, static
from jaxorder.solvers.search.descent import Optimizer
from jaxorder.solvers.settings import checked_steps

Capacities = Float[Array, "reviews factories"]

MAX_STEPS = 1000
TRAINING_BATCHES = 16
_BATCH_CELLS = 2**15  # paths x products in a batch, which then stays in a CPU's cache
_USUAL_REVIEWS = 4  # with more, batches shrink so that a step takes no longer
_FEWEST_PATHS, _MOST_PATHS = 8, 2048  # in a batch
_PRICED_CELLS = 2**19  # paths x products on which a plan is priced, within the next limits
_FEWEST_PRICED, _MOST_PRICED = 16, 64  # batches
_FEWEST_PRICED_PATHS = 16  # in a batch
_NO_PACK = 2.0**-12  # a pack too small to matter, and exact in binary


class Settings(Record):
    """The keywords of `solve_season` that say how to solve."""

    key: PRNGKeyArray
    max_steps: Any
    optimizer: Optimizer
    mesh: Mesh | None = static()
    sales_only: bool = static()

    @classmethod
    def of(
        cls, key: Any, max_steps: Any, optimizer: Any, mesh: Mesh | None, sales_only: bool
    ) -> "Settings":
        steps, key = checked_steps(max_steps), Sampling.of(1, key).key
        return cls(key, steps, Optimizer(optimizer), in_a_line(mesh), bool(sales_only))


class Task(Record):
    """A `Problem`, padded to a usual count of products, with a value of each field for each.

    Padded products have no demand and are never bought.

    Attributes:
        rest, limits: The products and the budgets, once the `least` has been bought.
        least, most: The bounds on the first order, from rules, promises or a given order.
        capacity, fee: What is on offer, and what a unit of it costs to book, if anything.
        learned, held_out: The parts of the `process` to train on, and to price on.
        count: How many products are real. It is a number and not a shape, so it compiles nothing.
        valid: Whether the problem's traced numbers pass its checks.
    """

    products: Products
    rest: Products
    limits: Limits
    least: Vector
    most: Vector
    capacity: Capacities
    fee: Capacities | None
    calendar: Calendar
    process: Process
    learned: Process
    held_out: Process
    count: Any
    valid: Any

    @classmethod
    def of(cls, problem: Problem) -> "Task":
        process, calendar, count = on_host(problem.process), problem.calendar, problem.count
        assert calendar is not None
        products, limits = season_products(problem), on_host(problem.limits)
        rest, decided = replace(problem, products=products, limits=limits).after_commitment()
        if problem.order is not None:
            decided = Commitment(*[on_host(problem.order)] * 2)
        decided = decided or Commitment(xp.zeros(count), Quantities.of(products).most)
        index: Any = filled_up(count)
        padding = Ranking(index, count)  # which keeps the products in the caller's order
        learned, held_out = (each.take(index) for each in process.split())
        paths = process.independent_paths if isinstance(process, Paths) else np.inf
        if not is_traced(paths) and paths < FEW_PATHS:
            warnings.warn(few_paths(paths), FewPathsWarning, stacklevel=4)
        return cls(
            padding.sort_products(without_promises(products)),
            padding.sort_products(rest.products),
            rest.limits,
            padding.sort(decided.least),
            padding.sort(decided.most),
            on_host(problem.capacity),
            on_host(problem.promises.capacity_cost),
            calendar.changed(padding.sort(on_host(calendar.lead_time))),
            process.take(index),
            learned,
            held_out,
            np.int32(count),
            problem.valid(),
        )

    @property
    def real(self) -> Bool[Array, " products"]:
        """Which products are not padding."""
        return xp.arange(len(self.least)) < self.count

    @property
    def batch_paths(self) -> int:
        """How many paths make a batch: a power of two, since that stratifies best."""
        cells = _BATCH_CELLS * min(1, _USUAL_REVIEWS / max(len(self.calendar.reviews), 1))
        paths = 2 ** round(np.log2(cells / len(self.least)))
        return int(np.clip(paths, _FEWEST_PATHS, _MOST_PATHS))

    @property
    def priced_paths(self) -> int:
        """How many paths make a batch on which the plan is priced."""
        return max(self.batch_paths, _FEWEST_PRICED_PATHS)

    @property
    def priced_batches(self) -> int:
        """How many batches the plan is priced on."""
        if isinstance(self.held_out, Paths):
            return -(-len(self.held_out.weights) // self.priced_paths)
        batches = _PRICED_CELLS // max(self.priced_paths * len(self.least), _BATCH_CELLS // 4)
        return int(np.clip(batches, _FEWEST_PRICED, _MOST_PRICED))


def refuse_unused(**given: bool) -> None:
    """Refuse the keywords that were given, which are for one reorder and not for a season."""
    if unused := [name for name, is_given in given.items() if is_given]:
        raise InputError(f"{unused[0]} plays no part in a season with a calendar. Leave it out.")


def season_products(problem: Problem) -> Products:
    """The products with a value of each field for each, and in whole units if demand is."""
    assert problem.process is not None
    products, whole = on_host(problem.products), problem.process.whole
    if products.pack_size is None and (is_traced(whole) or whole):
        products = products._replace(pack_size=xp.where(whole, 1.0, _NO_PACK))
    return jax.tree.map(lambda field: xp.broadcast_to(field, (problem.count,)), products)
