"""The paths that a season is trained and priced on. None of this depends on the capacity."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxorder.arrays import is_eager, xp
from jaxorder.compiled import compiled, stage
from jaxorder.demand.base import root
from jaxorder.demand.processes.base import ByPath, Drawn, Forecaster, Process, is_real, sales
from jaxorder.demand.processes.paths import Paths
from jaxorder.devices import split
from jaxorder.hardware import for_each, hardware
from jaxorder.model.capacity import Vector
from jaxorder.problem.calendar import Calendar
from jaxorder.records import Record, static
from jaxorder.solvers.season.policy import outlooks
from jaxorder.solvers.season.rule import ByReview, Outlook
from jaxorder.solvers.season.task import TRAINING_BATCHES, Settings, Task
from jaxorder.tangents import held_still

AtReviews = Float[Array, "reviews paths products"]


class Batch(NamedTuple):
    """All that training needs of some paths.

    Attributes:
        demand: That of the whole season. The fields below are net of any orders already placed.
        so_far, total: The demand before each review, and that of the whole season.
        peak_so_far, peak_at_arrival, peak: The highest that the demand so far has been: by each
            review, by the arrival of its order, and by the end. Only returns make it fall again.
    """

    outlook: Outlook
    demand: ByPath
    so_far: AtReviews
    total: ByPath
    peak_so_far: AtReviews
    peak_at_arrival: AtReviews
    peak: ByPath


class Moments(NamedTuple):
    """A statistic of each product's demand, of its forecasts, and of their sum over products."""

    demand: Vector
    forecast: ByReview
    all_forecasts: Float[Array, " reviews"]


class Sample(NamedTuple):
    """Batches by their numbers, which may be traced.

    Attributes:
        priced: Gives paths that have no part in training, with their weights.
        mean, sd: Over the training paths.
        paths: How many independent paths those are worth.
        expected: Each product's mean demand under the process itself.
        cells: About how many numbers the work on one batch holds.
    """

    forecaster: Forecaster
    training: Callable[[Any], Batch]
    priced: Callable[[Any], tuple[Drawn, Array]]
    mean: Moments
    sd: Moments
    paths: Any
    expected: Vector
    cells: int

    def held_still(self) -> "Sample":
        """The same sample, with no derivative by the process."""
        return self._replace(
            priced=lambda number: held_still(self.priced(number)),
            expected=held_still(self.expected),
        )


class _Size(Record):
    """The shape of a batch, the number of its products that are real, and where it is to lie."""

    count: Any
    paths: int = static()
    products: int = static()
    mesh: Any = static()

    def placed(self, drawn: Drawn) -> Drawn:
        """With no demand for the padding, and with the paths shared among the devices."""
        real = is_real(self.products, self.count)
        return Drawn(*(split(jnp.where(real, each, 0), self.mesh, axis=1) for each in drawn))


def draw_sample(task: Task, settings: Settings, reused: bool = False) -> Sample:
    """Draw the training paths. The priced ones are drawn when asked for, and kept if `reused`."""
    size = _Size(task.count, task.batch_paths, len(task.least), settings.mesh)
    learned, held_out, key = held_still(task.learned), task.held_out, settings.key
    given = held_out.given
    if is_eager():  # once, and not for every batch
        learned, held_out, given = jax.device_put((learned, held_out, given))
    forecaster, tables = _forecaster(learned, size), _tables(held_out, size)

    def prepared(number: Any) -> tuple[Batch, tuple[Moments, Moments]]:
        drawn, _ = _drawn(learned, held_still(tables), key, number, size)
        return _prepared(forecaster, task.calendar, drawn, task.incoming, size)

    numbers = np.arange(TRAINING_BATCHES, dtype=np.int32)
    cells = size.paths * size.products * task.calendar.periods**2  # a belief has a covariance
    training: Callable[[Any], Batch]
    if is_eager():
        batches, each = zip(*map(prepared, numbers), strict=True)
        training, (means, variances) = (
            batches.__getitem__,
            jax.tree.map(lambda *x: np.stack(x), *each),
        )
    else:
        stacked, (means, variances) = for_each(prepared, numbers, cells)

        def training(number: Any) -> Batch:
            return jax.tree.map(lambda each: each[number], stacked)

    def priced(number: Any) -> tuple[Drawn, Array]:
        own = replace(size, paths=task.priced_paths)
        if given is not None:
            return _given(given, number, own)
        return _drawn(held_out, tables, key, number + np.int32(TRAINING_BATCHES), own)

    kept = 2 * task.priced_batches * task.priced_paths * size.products * task.calendar.periods
    if reused and is_eager() and kept <= hardware().most_held:
        priced = functools.cache(priced)
    mean = Moments(*(each.mean(axis=0) for each in means))
    # The variance within the batches, and that between them.
    sd = Moments(
        *(root(v.mean(axis=0) + m.var(axis=0)) for m, v in zip(means, variances, strict=True))
    )
    paths = xp.asarray(float(TRAINING_BATCHES * size.paths))
    if given is not None:
        paths = xp.minimum(paths, held_still(task.learned).given.independent_paths)
    expected = _expected(task.process, size)
    return Sample(forecaster, training, priced, mean, sd, paths, expected, cells)


@compiled
def _forecaster(process: Process, size: _Size) -> Forecaster:
    return process.forecaster(size.products, size.count)


@stage
def _expected(process: Process, size: _Size) -> Vector:
    return process.total.mean * is_real(size.products, size.count)


@compiled
def _tables(process: Process, size: _Size) -> Any:
    return process.tables(size.products)


@compiled
def _drawn(
    process: Process, tables: Any, key: Array, number: Array, size: _Size
) -> tuple[Drawn, Array]:
    """A batch of equally likely paths. Batches with different numbers are independent."""
    key, shape = jax.random.fold_in(key, number), (size.paths, size.products)
    drawn = process.draw_with(tables, key, shape, size.count)
    return size.placed(drawn), jnp.ones(size.paths, float)


@compiled
def _given(process: Paths, number: Array, size: _Size) -> tuple[Drawn, Array]:
    """The next of some given paths. The last batch is filled up with paths of no weight."""
    rows = number * size.paths + jnp.arange(size.paths)
    values = jnp.take(process.values, rows, axis=0, mode="clip").swapaxes(0, 1)
    return size.placed(sales(values)), jnp.take(process.weights, rows, mode="fill", fill_value=0)


@compiled
def _prepared(
    forecaster: Forecaster, calendar: Calendar, drawn: Drawn, incoming: Any, size: _Size
) -> tuple[Batch, tuple[Moments, Moments]]:
    """A training batch, with its means and variances."""

    def add(state: tuple[ByPath, ByPath], demand: ByPath) -> tuple[Any, Any]:
        so_far = state[0] + demand
        return ((so_far, jnp.maximum(state[1], so_far)),) * 2

    none = jnp.zeros_like(drawn.demand[0])
    net = drawn.demand if incoming is None else drawn.demand - incoming[:, None]
    (total, peak), (so_far, peaks) = lax.scan(add, (none, none - jnp.inf), net)
    demand = total if incoming is None else drawn.demand.sum(axis=0)
    last_seen = np.array(calendar.reviews, int) - 1
    last_unserved = last_seen[:, None, None] + calendar.lead_time.astype(int)
    at_arrival = jnp.take_along_axis(peaks, last_unserved, axis=0, mode="clip")
    outlook = outlooks(forecaster, calendar, drawn.seen)
    batch = Batch(outlook, demand, so_far[last_seen], total, peaks[last_seen], at_arrival, peak)

    forecast = jnp.where(is_real(size.products, size.count), outlook.mean, 0)
    by_path = demand, forecast.swapaxes(0, 1), forecast.sum(axis=-1).T
    mean, variance = (Moments(*(f(each, axis=0) for each in by_path)) for f in (jnp.mean, jnp.var))
    return batch, (mean, variance)
