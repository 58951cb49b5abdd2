"""Each product's own distribution in a grid of scenarios."""

from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array

from jaxorder.checks import Numbers, Requirement, Shape, as_floats, not_negative
from jaxorder.demand.base import Index, Law, Values, pick, positive_part, root
from jaxorder.demand.grid import Grid
from jaxorder.demand.kernel import Kernel

_GLANCE = 128  # scenarios


class Empirical(Law):
    """The law that puts each scenario's weight on its value."""

    grid: Grid

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    @property
    def shape(self) -> Shape:
        return self.grid.values.shape[1:]

    @property
    def discrete(self) -> bool:
        return True

    @property
    def spacing(self) -> Values:
        # A few rows suffice, since a wrong guess costs a solver only time.
        rows = self.grid.values[:_GLANCE]
        whole = (rows == jnp.round(rows)).all(axis=0) & rows.any(axis=0)
        return whole.astype(rows.dtype)

    def requirements(self) -> Iterable[Requirement]:
        yield not_negative("weights", self.grid.weights, per_product=False)

    @property
    def mean(self) -> Values:
        # Measured from one scenario, the mean of a demand that never varies is exact.
        first = self.grid.values[0]
        return first + self.grid.mean(lambda demand: demand - first)

    @property
    def sd(self) -> Values:
        mean = self.mean
        return root(self.grid.mean(lambda demand: (demand - mean) ** 2))

    def cdf(self, level: Numbers) -> Values:
        return self._expect(lambda demand, level: demand <= level, level)

    def survival(self, level: Numbers) -> Values:
        return self._expect(lambda demand, level: demand > level, level)

    def smooth_cdf(self, level: Numbers) -> Values:
        return 1 - self.smooth_survival(level)

    def smooth_survival(self, level: Numbers) -> Values:
        def row(level: Array) -> Array:
            kernel = Kernel.around(level, self.grid, self.mean, self.sd)
            return self.grid.average(kernel.step(self.grid.values - level))

        return self._by_row(row, as_floats("level", level))

    def take(self, index: Index) -> "Empirical":
        return Empirical(Grid(pick(self.grid.values, index), self.grid.weights))

    def widened(self) -> "Empirical":
        return self

    def expected_shortage(self, level: Numbers) -> Values:
        return self._expect(lambda demand, level: positive_part(demand - level), level)

    def quantile(self, probability: Numbers) -> Values:
        """By bisection on the bits of a float, which takes a tenth of the time of a sort."""
        grid, floats = self.grid, jnp.finfo(self.grid.values.dtype)
        integer = jnp.dtype(f"int{floats.bits}")
        largest = lax.bitcast_convert_type(floats.max, integer)

        def value(place: Array) -> Array:
            return jnp.sign(place) * lax.bitcast_convert_type(abs(place), floats.dtype)

        def row(probability: Array) -> Array:
            upper, allowance = probability > 0.5, 4 * floats.eps * probability

            def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
                middle = (ends[0] & ends[1]) + ((ends[0] ^ ends[1]) >> 1)
                # The smaller of the two tails is the more precise.
                tail = grid.mean(lambda demand: (demand > value(middle)) == upper)
                above = tail <= (1 - probability) + allowance * (probability < 1)
                reached = jnp.where(upper, above, (tail >= probability - allowance) & (tail > 0))
                return jnp.where(reached, ends[0], middle), jnp.where(reached, middle, ends[1])

            end = jnp.full(probability.shape, largest)
            _, place = lax.fori_loop(0, floats.bits, halve, (-end, end))
            return grid.largest(lambda demand: jnp.where(demand <= value(place), demand, -jnp.inf))

        return self._by_row(row, as_floats("probability", probability))

    def at_score(self, score: Values) -> Values:
        return self.quantile(ndtr(score))

    def _expect(self, cell: Callable[[Array, Array], Array], level: Numbers) -> Values:
        return self._by_row(
            lambda row: self.grid.mean(lambda demand: cell(demand, row)), as_floats("level", level)
        )

    def _by_row(self, row: Callable[[Array], Array], argument: Array) -> Values:
        argument = jnp.broadcast_to(argument, jnp.broadcast_shapes(argument.shape, self.shape))
        if self.shape == (1,):
            return jax.vmap(row)(argument.reshape(-1, 1)).reshape(argument.shape)
        return jnp.vectorize(row, signature="(n)->(n)")(argument)
