"""A rule that was trained for styles, applied to their sizes.

Each size works out its own need, from its own stock, as any product does. A style's needs are then
added up, since its minimum, the capacity and the money hold for the whole style. What the style is
given goes back to the sizes that are shortest.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxorder.checks import as_host_floats, on_host
from jaxorder.compiled import stage
from jaxorder.demand.processes.base import ByPath
from jaxorder.demand.processes.sizes import SizeForecaster, summed
from jaxorder.demand.sizes import BySize, SizeCurves, firsts, per_style, within_style
from jaxorder.padding import padded
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.season.need import Need, Steps
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.review import Position
from jaxorder.solvers.season.rule import Outlook, Pipeline, Rule

_HALVINGS = 30
_LEAST_PART = 1e-3  # of a change in a style's order, so that every size can be brought to 0
_LEAST_WIDTH = 1e-3  # in units, of the logistic law of a size whose demand is certain
_TAIL = 20  # widths of that law, beyond which a unit never sells


class SizeRule(Rule):
    """A `Rule` whose products are sizes.

    Attributes:
        styles: The products that it was trained for.
        style, first: Each size's style, and each style's first size.
        ratio: A size's share of its style's prepack, or 0 if the style has none.
    """

    styles: Products = None  # type: ignore[assignment]
    style: Int[Array, " sizes"] = None  # type: ignore[assignment]
    first: Int[Array, " styles"] = None  # type: ignore[assignment]
    ratio: Float[Array, " sizes"] | None = None

    def reorder(
        self, number: Any, outlook: Outlook, stock: ByPath, pipeline: Pipeline, spent: Any
    ) -> ByPath:
        need = self.need(number, outlook, stock, pipeline)
        # The trained `wait` is for the style's own steps.
        steps = None if need.steps is None else need.steps._replace(wait=jnp.ones(()))
        wanted = need._replace(steps=steps).accepted([])
        if self.ratio is not None:
            wanted = jnp.where(self._in_prepacks, self._prepacks_wanted(need), wanted)
        of_styles = self._added_up(need, wanted)
        total = of_styles.accepted(replace(self, products=self.styles).limits(number, spent))
        order = self._shared_out(need, wanted, total)
        if self.ratio is not None:
            order = jnp.where(self._in_prepacks, jnp.round(self.ratio * self._each(total)), order)
        # Uneven packs may not add up to the total, and then not to the style's minimum either.
        least = of_styles.quantities.least - self._each_step(need) + of_styles.quantities.pack
        return order * self._each(self._sum(order) >= jnp.minimum(least, total))

    def _added_up(self, need: Need, wanted: ByPath) -> Need:
        """The styles' needs: what their sizes want, falling with a rent as those sizes' would."""
        short, most = wanted > 0, need.quantities.most
        of_style = self._sum(most)
        if self.ratio is not None:
            room = jnp.where(self.ratio > 0, most / jnp.maximum(self.ratio, 1e-9), jnp.inf)
            of_style = jnp.minimum(of_style, (of_style + jnp.inf).at[self.style].min(room + 0.01))
        above, below = (self._sum(each * short) for each in (need.above, need.below))
        margin = (self.styles.shortage_penalty - self.styles.late_cost) * (self._sum(short) > 0)
        quantities = Quantities.of(self.styles._replace(maximum_order=of_style))
        steps = None
        if (own := need.steps) is not None:
            scale = self._sum(own.scale * short)
            steps = Steps(own.wait[self.first], scale, scale < 0, 0 * scale)
        found = Need(0 * above, above, below, margin, need.loss[self.first], quantities, steps)
        return found._replace(missing=self._sum(wanted) - found.safety_stock(0.0)[0])

    def _prepacks_wanted(self, need: Need) -> ByPath:
        """Each size's part of the order at which one more prepack would just pay."""
        assert self.ratio is not None
        ratio = self.ratio

        def pays(total: Array) -> Array:
            missing = need.missing - ratio * self._each(total)
            width = jnp.where(missing < 0, need.above, need.below) + _LEAST_WIDTH
            gain = (need.margin + need.loss) * jax.nn.sigmoid(missing / width) - need.loss
            return self._sum(ratio * gain) > 0

        ample = jnp.maximum(need.missing + _TAIL * need.above, 0) / jnp.maximum(ratio, 1e-9)
        high = self._sum(ample * (ratio > 0))
        return ratio * self._each(_bracket(pays, 0 * high, high)[0])

    def _shared_out(self, need: Need, wanted: ByPath, total: Array) -> ByPath:
        """Accepted quantities that add up to each style's `total`.

        All sizes move from what they want by the same number of their own sds, which keeps their
        chances of selling one more unit alike.
        """
        rules, can_order = need.quantities, need.margin > 0
        surplus = jnp.minimum(need.missing + need.safety_stock(0.0)[0], 0)
        start = jnp.where(wanted > 0, wanted, surplus)
        part = need.above / jnp.maximum(self._each(self._sum(need.above)), _LEAST_WIDTH)
        part = jnp.maximum(part, _LEAST_PART)

        def moved(change: Array) -> ByPath:
            order = jnp.clip(start + part * self._each(change), 0, rules.most) * can_order
            below, above = rules.around(order)
            return jnp.where(2 * order > below + above, above, below)

        reach = (self._sum(abs(start) + rules.least + rules.pack) + total) / _LEAST_PART
        ends = _bracket(lambda change: self._sum(moved(change)) <= total, -reach, reach)
        fits, too_many = map(moved, ends)
        # Between the two ends lie the steps of sizes that are tied. They are taken in turn.
        steps = too_many - fits
        so_far = jnp.cumsum(steps, axis=-1)
        so_far -= self._each((so_far - steps)[..., self.first])
        return jnp.where(so_far <= self._each(total - self._sum(fits)), too_many, fits)

    def _each_step(self, need: Need) -> Array:
        """Each style's largest pack, or its prepack."""
        assert self.styles.pack_size is not None
        return jnp.asarray(self.styles.pack_size).at[self.style].max(need.quantities.pack)

    @property
    def _in_prepacks(self) -> Array:
        return self._each(self._sum(self.ratio) > 0)

    def _sum(self, by_size: Any) -> Array:
        return summed(by_size, self.style, len(self.first))

    def _each(self, by_style: Array) -> Array:
        return by_style[..., self.style]


def _bracket(holds: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array]:
    """Two close numbers, between which a condition that holds at `low` stops holding."""

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        below = holds(middle)
        return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

    return lax.fori_loop(0, _HALVINGS, halve, (low, high))


def by_size(policy: Policy, sizes: Products, curves: SizeCurves, prepack: BySize) -> Policy:
    """A policy of styles as one of their `sizes`, which are in whole units and on the host."""
    rule, style = on_host(policy.rule), curves.style
    columns, share = len(rule.real), as_host_floats("share", np.maximum(curves.share, 1e-6))

    def each(by_style: Any) -> Any:
        return by_style[..., style]

    if (premium := rule.products.premium) is not None:
        sizes = sizes.with_premium(each(premium))
    styles = rule.products
    if rule.money is not None:  # Each unit counts as the dearest size, so that any split fits.
        dearest = per_style(np.where(sizes.reorderable, sizes.in_season_cost, 0), style, np.maximum)
        dearest = padded(as_host_floats("in_season_cost", dearest), columns)
        styles = styles._replace(in_season_cost=np.maximum(styles.in_season_cost, dearest))
    ratio = within_style(prepack, style) * (prepack > 0)
    changes = {
        "products": sizes,
        "calendar": jax.tree.map(each, rule.calendar),
        "usual": each(rule.usual) * share,
        "swing": each(rule.swing) * share,
        "weights": jax.tree.map(each, rule.weights),
        "real": each(rule.real),
        "most": sizes.maximum_order,
        "styles": styles,
        "style": style,
        "first": padded(firsts(style), columns),
        "ratio": as_host_floats("ratio", ratio) if prepack.any() else None,
    }
    counts = as_host_floats("counts", share * each(curves.certainty))
    forecaster = SizeForecaster(policy.forecaster, style, counts, columns)  # type: ignore[arg-type]
    return Policy(SizeRule(**vars(rule) | changes), forecaster, policy.sales_only)


def by_style(forecaster: SizeForecaster, today: Position) -> tuple[BySize, Position]:
    """What the sizes' sales have taught of their shares, and the styles' position."""
    seen = as_host_floats("seen", today.seen)
    counts, (demand, marks) = _by_style(forecaster, seen, np.asarray(today.sold_out, bool))
    starts = firsts(np.asarray(forecaster.style))
    stock, on_order = (np.add.reduceat(x, starts, axis=-1) for x in (today.stock, today.on_order))
    return counts, Position(demand, stock, on_order, marks, today.spent)


@stage
def _by_style(forecaster: SizeForecaster, seen: Any, sold_out: Any) -> Any:
    return forecaster.by_style(seen, sold_out)
