"""A season's problem in the form that is trained on, and how many paths it gets."""

import warnings
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxorder.arrays import xp
from jaxorder.checks import enforce, is_traced, on_host
from jaxorder.demand.processes.base import Process
from jaxorder.demand.processes.paths import FEW_PATHS, FewPathsWarning, few_paths
from jaxorder.demand.scores import Sampling
from jaxorder.devices import in_a_line
from jaxorder.errors import InputError
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.model.ranking import Ranking
from jaxorder.padding import filled_up
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.commitment import Commitment, without_promises
from jaxorder.problem.limits import Limits, ReorderLimits
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products
from jaxorder.problem.promises import CVaR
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
_BAD_PATHS, _USUAL_TAIL, _MOST_UNDER_RISK = 3, 0.1, 256  # paths in a batch: its bad ones, and all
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
        incoming: Orders that are already placed, by the period in which they arrive.
        learned, held_out: The parts of the `process` to train on, and to price on.
        count: How many products are real. It is a number and not a shape, so it compiles nothing.
        valid: Whether the problem's traced numbers pass its checks.
        large_steps: Whether there are packs or minimums, beyond whole units.
        fewest_paths: In a batch, which under a `risk` must hold some bad seasons.
        given_paths: How many paths are held out, or None if they are drawn.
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
    reorder_limits: ReorderLimits
    risk: CVaR | None
    fill_rate: Scalar | None
    large_steps: bool = static()
    fewest_paths: int = static()
    given_paths: int | None = static()
    incoming: Float[Array, "periods products"] | None = None

    @classmethod
    def of(cls, problem: Problem) -> "Task":
        process, calendar, count = on_host(problem.process), problem.calendar, problem.count
        assert calendar is not None
        products, limits = season_products(problem), on_host(problem.limits)
        rest, decided = _after_commitment(replace(problem, products=products, limits=limits))
        if problem.order is not None:
            decided = Commitment(*[on_host(problem.order)] * 2)
        decided = decided or Commitment(xp.zeros(count), Quantities.of(products).most)
        index: Any = filled_up(count)
        padding = Ranking(index, count)  # which keeps the products in the caller's order
        learned, held_out = (each.take(index) for each in process.split())
        paths = np.inf if (given := process.given) is None else given.independent_paths
        if not is_traced(paths) and paths < FEW_PATHS:
            warnings.warn(few_paths(paths), FewPathsWarning, stacklevel=4)
        promises, reorders = on_host((problem.promises, problem.reorder_limits))
        ends = None if calendar.ends is None else padding.sort(on_host(calendar.ends))
        if reorders.maximum_reorder is not None:
            reorders = replace(reorders, maximum_reorder=padding.sort(reorders.maximum_reorder))
        return cls(
            padding.sort_products(without_promises(products)),
            padding.sort_products(rest.products),
            rest.limits,
            padding.sort(decided.least),
            padding.sort(decided.most),
            on_host(problem.capacity),
            promises.capacity_cost,
            calendar.changed(padding.sort(on_host(calendar.lead_time)), ends=ends),
            process.take(index),
            learned,
            held_out,
            np.int32(count),
            problem.valid(),
            reorders,
            promises.risk,
            promises.fill_rate,
            has_large_steps(on_host(problem.products)),
            _fewest_paths(promises.risk),
            None if given is None else len(held_out.given.weights),
        )

    def with_premium(self, premium: Any) -> "Task":
        """The task in which each unit short costs a `premium` more, in the decisions alone."""
        return replace(self, products=self.products.with_premium(premium + 0 * self.least))

    @property
    def real(self) -> Bool[Array, " products"]:
        """Which products are not padding."""
        return xp.arange(len(self.least)) < self.count

    @property
    def batch_paths(self) -> int:
        """How many paths make a batch: a power of two, since that stratifies best."""
        cells = _BATCH_CELLS * min(1, _USUAL_REVIEWS / max(len(self.calendar.reviews), 1))
        paths = 2 ** round(np.log2(cells / len(self.least)))
        return int(np.clip(paths, self.fewest_paths, _MOST_PATHS))

    @property
    def priced_paths(self) -> int:
        """How many paths make a batch on which the plan is priced."""
        return max(self.batch_paths, _FEWEST_PRICED_PATHS)

    @property
    def priced_batches(self) -> int:
        """How many batches the plan is priced on."""
        if self.given_paths is not None:
            return -(-self.given_paths // self.priced_paths)
        if self.risk is not None:  # the mean of a few bad seasons is less sure than that of all
            return _MOST_PRICED
        batches = _PRICED_CELLS // max(self.priced_paths * len(self.least), _BATCH_CELLS // 4)
        return int(np.clip(batches, _FEWEST_PRICED, _MOST_PRICED))


def refuse_unused(**given: bool) -> None:
    """Refuse the keywords that were given, which are for one reorder and not for a season."""
    if unused := [name for name, is_given in given.items() if is_given]:
        raise InputError(f"{unused[0]} plays no part in a season with a calendar. Leave it out.")


def has_large_steps(products: Products) -> bool:
    """Whether the accepted quantities may lie more than a unit apart."""
    rules = (each for each in (products.pack_size, products.minimum_order) if each is not None)
    return any(is_traced(each) or bool((each > 1).any()) for each in rules)


def _fewest_paths(risk: CVaR | None) -> int:
    if risk is None:
        return _FEWEST_PATHS
    tail = _USUAL_TAIL if is_traced(risk.tail) else float(risk.tail)
    return int(np.clip(2 ** np.ceil(np.log2(_BAD_PATHS / tail)), _FEWEST_PATHS, _MOST_UNDER_RISK))


def _after_commitment(problem: Problem) -> tuple[Problem, Commitment | None]:
    """`Problem.after_commitment`, with the first order held to any total budget too."""
    total, limits = on_host(problem.reorder_limits.total_budget), problem.limits
    if total is None or problem.order is not None:
        return problem.after_commitment()
    if not is_traced(total):
        try:  # first alone, so that an error can name it
            alone = replace(limits, budget=total)
            enforce(alone.requirements(problem.products, problem.count))
            replace(problem, limits=replace(alone, group_budget=None)).after_commitment()
        except InputError as error:
            raise error.renamed("budget", "total_budget") from None
    budget = total if limits.budget is None else xp.minimum(limits.budget, total)
    return replace(problem, limits=replace(limits, budget=budget)).after_commitment()


def season_products(problem: Problem) -> Products:
    """The products with a value of each field for each, and in whole units if demand is."""
    assert problem.process is not None
    products, whole = on_host(problem.products), problem.process.whole
    if products.pack_size is None and (is_traced(whole) or whole):
        products = products._replace(pack_size=xp.where(whole, 1.0, _NO_PACK))
    return jax.tree.map(lambda field: xp.broadcast_to(field, (problem.count,)), products)
