"""A law through the quantiles of a forecast."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jax.scipy.stats import norm
from jaxtyping import Array, Bool, Float, Int

from jaxorder.checks import Numbers, Requirement, Shape, as_floats, common_shape, finite
from jaxorder.demand.base import Index, Law, Values, missing_spread, pick, positive_part, root
from jaxorder.errors import InputError

Pieces = Float[Array, "*batch products pieces"]
_FAR = 40.0  # a score beyond which no probability is left, in either precision
_CROSSING = 0.25  # the largest fall, as a share of a product's range, that sorting may mend
_ROUNDING = 1e-5  # and as a share of its size, for values that are all but equal


class Quantiles(Law):
    """Demand that is at most `values[i]` with probability `levels[i]`.

    `values` is [levels, products]. Demand is linear in the normal score between the levels, and
    the outer lines carry on as the tails, so a normal forecast is reproduced exactly. A product
    with no negative value is floored at 0. Slightly crossed values are sorted.
    """

    levels: Float[Array, " levels"]
    values: Float[Array, "*batch levels products"]

    def __init__(self, levels: Numbers, values: Numbers) -> None:
        self.levels = as_floats("levels", levels)
        self.values = as_floats("values", values)
        if self.levels.ndim != 1 or len(self.levels) < 2:
            raise InputError("levels must list two or more probabilities, such as [0.1, 0.5, 0.9].")
        if self.values.shape[-2:][:1] != self.levels.shape:
            raise InputError(
                f"values has shape {self.values.shape}, for {len(self.levels)} levels. "
                "Give a row for each level and a column for each product."
            )

    @property
    def shape(self) -> Shape:
        return common_shape({"values": self._rows.shape[:-1]})

    def requirements(self) -> Iterable[Requirement]:
        levels, rows = self.levels, self._rows
        complaint = "is not strictly between 0 and 1. Give probabilities, such as 0.9 for 90%."
        yield Requirement("levels", levels, (levels > 0) & (levels < 1), complaint, False)
        complaint = "is not above the level before it. Give each level once, in rising order."
        yield Requirement("levels", levels[1:], levels[1:] > levels[:-1], complaint, False)
        size = abs(rows).max(axis=-1)
        yield finite("values", size)
        peak = (np if isinstance(rows, np.ndarray) else jnp).maximum.accumulate(rows, axis=-1)
        fall = (peak - rows).max(axis=-1)
        allowed = _CROSSING * (rows.max(axis=-1) - rows.min(axis=-1)) + _ROUNDING * size
        complaint = (
            "is how far they fall as the level rises, too far to mend by sorting. "
            "Check that the rows are in the order of the levels."
        )
        yield Requirement("values", fall, ~(fall > allowed), complaint)

    @property
    def mean(self) -> Values:
        return self._line.mean()

    @property
    def sd(self) -> Values:
        line = self._line
        mean, start = line.mean(), line.start()
        gap = line.intercept(mean)
        mass, first, second = line.moments(start)
        variance = (gap**2 * mass + 2 * gap * line.slopes * first + line.slopes**2 * second).sum(-1)
        return root(variance + mean**2 * ndtr(start))

    def widened(self) -> Self:
        rows = jnp.sort(self._rows, axis=-1)
        step = missing_spread(jnp.diff(rows).min(axis=-1), jnp.abs(rows).max(axis=-1))
        more = step[..., None] * jnp.arange(len(self.levels))
        values = self.values + (more if more.ndim == 1 else more.swapaxes(-1, -2))
        return eqx.tree_at(lambda law: law.values, self, values)

    def cdf(self, level: Numbers) -> Values:
        return ndtr(self._line.score(as_floats("level", level)))

    def survival(self, level: Numbers) -> Values:
        return ndtr(-self._line.score(as_floats("level", level)))

    def quantile(self, probability: Numbers) -> Values:
        return self.at_score(ndtri(as_floats("probability", probability)))

    def expected_shortage(self, level: Numbers) -> Values:
        level, line = as_floats("level", level), self._line
        score = line.score(level)
        inside = jnp.abs(score) < _FAR
        shortage = line.excess(jnp.where(inside, level, 0), score)
        return jnp.where(inside, shortage, positive_part(line.mean() - level))

    def at_score(self, score: Values) -> Values:
        line, endless = self._line, jnp.isinf(score)
        piece = jnp.searchsorted(line.scores[1:-1], score, side="right", method="scan_unrolled")
        slope = _take(line.slopes, piece)
        run = jnp.where(endless, 0, score - line.scores[piece])
        demand = jnp.where(endless & (slope > 0), score, _take(line.values, piece) + slope * run)
        return jnp.where(line.floored & (demand < 0), 0, demand)

    def take(self, index: Index) -> "Quantiles":
        values = self.values if self.values.ndim == 1 else pick(self.values, index)
        return eqx.tree_at(lambda law: law.values, self, values)

    @property
    def _rows(self) -> Float[Array, "*batch products levels"]:
        return self.values if self.values.ndim == 1 else self.values.swapaxes(-1, -2)

    @property
    def _line(self) -> "_Line":
        scores, values = ndtri(self.levels), jnp.sort(self._rows, axis=-1)
        slopes = jnp.diff(values) / jnp.broadcast_to(jnp.diff(scores), values[..., 1:].shape)
        return _Line(scores, values[..., :-1], slopes, values[..., 0] >= 0)


class _Line(NamedTuple):
    """Demand against the normal score. Piece i passes through `values[i]` at `scores[i]`."""

    scores: Float[Array, " levels"]
    values: Pieces
    slopes: Pieces
    floored: Bool[Array, "*batch products"]

    def score(self, level: Values) -> Values:
        """The highest score at which demand is at most `level`."""
        piece = (self.values[..., 1:] <= level[..., None]).sum(axis=-1)
        rise, slope = level - _take(self.values, piece), _take(self.slopes, piece)
        near = jnp.abs(rise) < 2 * _FAR * slope
        score = self.scores[piece] + jnp.where(near, rise, 0) / jnp.where(near, slope, 1)
        score = jnp.where(near, score, jnp.where(rise < 0, -_FAR, _FAR))
        return jnp.where(self.floored & (level < 0), -_FAR, score)

    def start(self) -> Values:
        """The score at which demand leaves its floor."""
        leaves = self.floored & (self.slopes[..., 0] > 0)
        return jnp.where(leaves, self.score(jnp.zeros(())), -_FAR)

    def mean(self) -> Values:
        # Measured from a quantile, the mean of a demand that never varies is exact.
        first, start = self.values[..., 0], self.start()
        return first * ndtr(-start) + self.excess(first, start)

    def excess(self, level: Values, start: Values) -> Values:
        """E[D − level], counted over the scores above `start`."""
        mass, first, _ = self.moments(start)
        return (self.intercept(level) * mass + self.slopes * first).sum(axis=-1)

    def intercept(self, level: Values) -> Pieces:
        return self.values - level[..., None] - self.slopes * self.scores[:-1]

    def moments(self, start: Values) -> tuple[Pieces, Pieces, Pieces]:
        """The integrals of φ, z·φ and z²·φ over each piece, from `start` up."""
        edges = self.scores.at[0].set(-2 * _FAR).at[-1].set(2 * _FAR)
        edges = jnp.where(edges > start[..., None], edges, start[..., None])
        mass, density = -jnp.diff(ndtr(-edges)), norm.pdf(edges)
        return mass, -jnp.diff(density), mass - jnp.diff(edges * density)


def _take(table: Pieces, piece: Int[Array, "..."]) -> Values:
    """Each product's entry for `piece`, without a copy of the table for every scenario."""
    starts = jnp.arange(0, table.size, table.shape[-1]).reshape(table.shape[:-1])
    return table.ravel().at[starts + piece].get(mode="promise_in_bounds")
