"""What each product wants at a review, and the orders that follow within the limits.

Under a pack or a minimum, a product takes whichever accepted quantity beside its need costs less.
That is a jump, whose derivative is 0 or infinite. So it is made a short ramp: the few paths that
fall on it then show training what the jump costs. A real order is never left on a ramp.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxorder.demand.base import positive_part
from jaxorder.demand.processes.base import ByPath
from jaxorder.model.capacity import Vector
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.season.ration import HALVINGS, Limit, fit_to_limits, round_within
from jaxorder.tangents import tangent_only, with_slope_of

_RAMP = 0.25  # the length of a ramp, in sd of demand. A smaller step is too small to matter.
_SHORTEST_RAMP = 0.1  # of the step, since a shorter one holds too few paths to learn from
_EARLIEST = 0.02  # the share of a step before which, and before whose end, no ramp is centred
_LARGE_STEP = 8  # widths of the law, at which the exact `even` is halfway between its two limits
_NESTED_HALVINGS = 5  # in training under two limits, where each price is sought for each of another
_ROUNDS = 3  # in which what rounding left of the limits is shared out again
_PLACES = 8  # on a ramp, at which training tries an order


class Steps(NamedTuple):
    """How products choose between the quantities that a supplier accepts.

    Attributes:
        wait: Multiplies the odds of the share of a step at which the larger quantity is taken.
        scale: The sd of demand, against which a step is large or small.
        alike: Whether the forecast is much the same on every path, as before anything is learned.
        supply: What has been taken off the demand, in `Need.missing`.
    """

    wait: Vector
    scale: ByPath
    alike: Array
    supply: ByPath


class Need(NamedTuple):
    """The newsvendor's problem of each product, under logistic demand.

    Attributes:
        missing: The median of demand, less the supply.
        above, below: The width of the logistic law, above its median and below it.
        margin, loss: What a unit gains if it is sold, and loses if it is not.
        steps: None if orders are simply rounded to the nearer accepted quantity.
    """

    missing: ByPath
    above: ByPath
    below: ByPath
    margin: Vector
    loss: Vector
    quantities: Quantities
    steps: Steps | None

    def wanted(self, rent: Any) -> ByPath:
        """The best order if each unit also pays a `rent`. Large steps are ramps."""
        pays, (safety, width) = self.margin > rent, self.safety_stock(rent)
        order = jnp.where(pays, positive_part(self.missing + safety), 0)
        order = jnp.where(order > self.quantities.most, self.quantities.most, order)
        if self.steps is None:
            return order
        below, step, large = self._step(order)
        # The two ends cost the same once `even` of the step is needed. That is a half for a small
        # step, and for a large one the share of the stakes that a leftover loses.
        over = (self.loss + rent) / jnp.where(pays, self.margin + self.loss, 1)
        even = 0.5 + (jnp.where(pays, over, 0.5) - 0.5) * step / (step + _LARGE_STEP * width)
        even = lax.stop_gradient(even)
        centre = even * self.steps.wait / (even * self.steps.wait + 1 - even)
        centre = jnp.clip(centre, _EARLIEST, 1 - _EARLIEST)
        length = jnp.maximum(_RAMP * self.steps.scale / step, _SHORTEST_RAMP)
        length = lax.stop_gradient(jnp.minimum(length, 2 * jnp.minimum(centre, 1 - centre)))
        # The supply gets no slope from a ramp. Once training has placed that well, both its ends
        # cost the same, so such a slope would only be noise, and each review would multiply it.
        share = (order + tangent_only(self.steps.supply) - below) / step
        risen = jnp.clip((share - centre) / length + 0.5, 0, 1)
        return jnp.where(large, below + step * risen, order)

    def safety_stock(self, rent: Any) -> tuple[ByPath, ByPath]:
        """How far above the median the best level is at a `rent`, and the law's width there."""
        pays = self.margin > rent
        odds = jnp.log(
            jnp.where(pays, self.margin - rent, 1) / jnp.where(pays, self.loss + rent, 1)
        )
        width = jnp.where(odds > 0, self.above, self.below)
        return odds * width, width

    def needed(self) -> ByPath:
        """The best order if any quantity could be had, and nothing were scarce."""
        quantities = self.quantities._replace(most=jnp.inf)
        return self._replace(quantities=quantities, steps=None).wanted(0.0)

    def smooth(self, limits: Sequence[Limit], halvings: int = HALVINGS) -> ByPath:
        """Orders that fit the limits, and that have derivatives. They are not rounded."""
        return fit_to_limits(limits, Need.wanted, self._within(limits, 0.0), halvings)

    def for_training(self, limits: Sequence[Limit], number: Array) -> ByPath:
        """The `smooth` orders. Where paths are alike, those on a ramp are spread evenly along it.

        The mean slope there is then the cost of the whole step. Otherwise training could put all
        the paths on the ramp, since part of a step costs less than either of its ends.
        """
        order = self.smooth(limits, HALVINGS if len(limits) == 1 else _NESTED_HALVINGS)
        if self.steps is None:
            return order
        below, step, large = self._step(order)
        paths, products = jnp.indices(order.shape, sparse=True)
        place = ((paths + 3 * products + 5 * number) % _PLACES + 0.5) / _PLACES
        share = (order - below) / step
        on_ramp = large & self.steps.alike & (share > _EARLIEST) & (share < 1 - _EARLIEST)
        return with_slope_of(order, jnp.where(on_ramp, below + step * place, order))

    def accepted(self, limits: Sequence[Limit]) -> ByPath:
        """Orders in packs and at or above their minimums, with the derivative of unrounded ones."""
        smooth = self._replace(steps=None).smooth(limits)
        need, limits, order = lax.stop_gradient((self, limits, smooth))
        if need.steps is None:
            return with_slope_of(smooth, need._rounded(limits, order))

        # Rounding a large step down frees room that another product may have been refused.
        def share_out(_: Array, placed: ByPath) -> ByPath:
            def more(need: Need, rent: Any) -> ByPath:
                return positive_part(need.wanted(rent) - placed)

            left = [limit.less(placed) for limit in limits]
            added = fit_to_limits(left, more, need._within(left, placed))
            return jnp.maximum(need._rounded(limits, placed + added), placed)

        return with_slope_of(smooth, lax.fori_loop(0, _ROUNDS, share_out, jnp.zeros_like(order)))

    def _rounded(self, limits: Sequence[Limit], order: ByPath) -> ByPath:
        below, above = self.quantities.around(order)
        # An order goes up only if that is the nearer to what it would be without the limits.
        worthwhile = (above > below) & (below + above <= 2 * self.wanted(0.0))
        merit = jnp.where(worthwhile, (order - below) / (above - below), 0)
        return round_within(limits, below, above, merit)

    def _within(self, limits: Sequence[Limit], placed: Any) -> "Need":
        """The need, without the accepted quantities that would not fit even on their own."""
        if self.steps is None:
            return self
        most = self.quantities.most
        for limit in limits:
            most = jnp.minimum(most, placed + limit.alone())
        accepted = self.quantities.below(lax.stop_gradient(most))
        most = jnp.where(accepted > 0, with_slope_of(most, accepted), 0)
        return self._replace(quantities=self.quantities._replace(most=most))

    def _step(self, order: ByPath) -> tuple[ByPath, ByPath, Array]:
        """The accepted quantity below an order, the step to the next, and whether that is large."""
        assert self.steps is not None
        below, above = lax.stop_gradient(self.quantities.around(order))
        large = above - below > jnp.maximum(_RAMP * self.steps.scale, 1)
        return below, jnp.where(large, above - below, 1), large
