"""The scenario weights that turn an expected loss into one with a weight on its CVaR.

A *tilt* multiplies a scenario's weight. The objective is the largest mean loss over all tilts that
lie in `tilt_range` and average 1 (Rockafellar and Uryasev 2000), so any such tilts give a lower
bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxorder.model.capacity import Scalar
from jaxorder.model.clearing import clear
from jaxorder.problem.promises import CVaR

PerScenario = Float[Array, " scenarios"]
Ways = Float[Array, "ways scenarios"]

_WASTE = 1e-9  # the share of the losses' range that an inexact threshold may cost


def tilt_range(risk: CVaR) -> tuple[Scalar, Scalar]:
    return 1 - risk.weight, 1 - risk.weight + risk.weight / risk.tail


class Losses(NamedTuple):
    """Each scenario's loss, and its penalty for shortages, under some ways of reordering.

    There is one way, unless a fill rate makes it worth selling more in a season that is good
    anyway. Then the losses fall and the penalties rise from one way to the next, and a scenario
    takes way k while its tilt is between `edges[k]` and `edges[k + 1]`.
    """

    loss: Ways
    penalty: Ways
    edges: Float[Array, "ways+1 scenarios"]
    weights: PerScenario

    @classmethod
    def of(cls, risk: CVaR, loss: Ways, penalty: Ways, weights: PerScenario) -> "Losses":
        low, high = (jnp.full_like(loss[:1], end) for end in tilt_range(risk))
        least = lax.cummin(loss)
        saving, extra = -jnp.diff(least, axis=0), jnp.diff(penalty, axis=0)
        break_even = jnp.where(saving > 0, extra / jnp.where(saving > 0, saving, 1), 0)
        edges = lax.cummax(jnp.clip(jnp.concatenate([low, break_even, high]), low, high))
        return cls(least, penalty, edges, weights)

    def worst(self) -> tuple[PerScenario, Scalar]:
        """The tilts that give the largest mean, and the loss at which a season counts as bad."""
        widths = jnp.diff(self.edges, axis=0)
        return self._balanced(lambda excess: widths * (excess > 0), 0.0)

    def tilts_near(self, anchor: PerScenario, step: Scalar) -> PerScenario:
        """Tilts that rise from `anchor` by `step` for each unit of loss beyond the threshold."""
        start, widths = anchor - self.edges[:-1], jnp.diff(self.edges, axis=0)
        reach = (self.edges[-1, 0] - self.edges[0, 0]) / step
        return self._balanced(lambda excess: jnp.clip(start + step * excess, 0, widths), reach)[0]

    def outcome(self, threshold: Scalar) -> tuple[PerScenario, PerScenario]:
        """The loss and penalty of the mix of ways that comes closest to the `threshold`."""
        saving = -jnp.diff(self.loss, axis=0)
        share = jnp.clip((self.loss[:-1] - threshold) / jnp.where(saving > 0, saving, 1e-30), 0, 1)
        penalty = self.penalty[0] + (share * jnp.diff(self.penalty, axis=0)).sum(axis=0)
        return jnp.clip(threshold, self.loss[-1], self.loss[0]), penalty

    def _balanced(
        self, lift: Callable[[Ways], Ways], reach: Scalar | float
    ) -> tuple[Array, Scalar]:
        """Tilts that average 1, and the threshold on the loss that gives them.

        `lift` maps loss − threshold to a rise in tilt, and is constant outside ±`reach`.
        """
        low, high, spread = self.edges[0, 0], self.edges[-1, 0], jnp.ptp(self.loss)
        # Shift the losses, so that the threshold lies in (0, span), where `clear` searches.
        margin = reach + jnp.where(spread > 0, spread, 1) / 2
        above, span = self.loss - self.loss.min() + margin, spread + 2 * margin

        def lifts(threshold: Scalar) -> PerScenario:
            return lift(above - threshold).sum(axis=0)

        def excess(threshold: Scalar) -> Scalar:
            return (self.weights * lifts(threshold)).sum() - (1 - low)

        bracket = clear(excess, span, 1 - low, _WASTE * spread * (high - low))
        most, least = lifts(bracket.low), lifts(bracket.high)
        tilts = low + least + bracket.share * (most - least)
        return tilts, self.loss.min() + (bracket.price - margin)
