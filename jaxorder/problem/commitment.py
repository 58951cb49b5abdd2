"""Orders that a service level or a buyer has already decided.

They are bought first. What remains is an ordinary problem, with more stock and less budget.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxorder.arrays import is_eager, xp
from jaxorder.checks import Requirement, enforce, holds, is_traced, on_host, void_unless
from jaxorder.compiled import compiled
from jaxorder.demand.base import Demand, Law, Values
from jaxorder.errors import listed
from jaxorder.padding import filled_up
from jaxorder.problem.features import COMMITMENTS
from jaxorder.problem.limits import Limits
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.tangents import with_slope_of

_SNAP = 4  # units in the last place within which two quantities count as equal


class Commitment(NamedTuple):
    """The least and the most that may be ordered. The least is itself an accepted quantity."""

    least: Values
    most: Values

    @classmethod
    def of(
        cls,
        products: Products,
        demand: Demand,
        shape: tuple[int, ...],
        limits: Limits | None = None,
    ) -> "Commitment | None":
        """The bounds that service levels and fixed orders set, or None if there are neither.

        Conflicts raise, or give NaN if traced. Without `limits`, each product is checked alone.
        """
        if not (promised := committing(products)):
            return None
        products, law = on_host(products), demand.marginal
        quantities, zeros = Quantities.of(products), xp.zeros(shape)
        fixed = zeros + (np.nan if products.fixed_order is None else products.fixed_order)
        needed, free = zeros + _needed(products, law, shape), xp.isnan(fixed)
        with np.errstate(all="ignore"):
            least = xp.where(
                free, quantities.around(needed)[1] if products.discrete else needed, fixed
            )
            found = cls(least, xp.where(free, quantities.most, fixed))
            conflicts = [*products.requirements(), *_conflicts(products, law, needed, found, free)]
            enforce(conflicts)
            if limits is not None:
                conflicts += _beyond_limits(products, on_host(limits), found, promised)
                enforce(conflicts)
        if is_eager():
            return found
        return found._replace(least=void_unless(holds(conflicts, each=limits is None), least))

    def remaining(self, products: Products) -> Products:
        """The products once `least` is bought: with more stock, and bounds on what is added."""
        products, least = without_promises(on_host(products)), self.least
        # A quarter of a pack more, so that rounding down to whole packs loses no pack.
        most = self.most - least + (0 if products.pack_size is None else products.pack_size / 4)
        minimum = products.minimum_order
        if minimum is not None:
            minimum = xp.where(least > 0, 0, xp.minimum(minimum, most))
        return products._replace(
            on_hand=products.on_hand + least, minimum_order=minimum, maximum_order=most
        )

    def whole_order(self, rest: Values) -> Values:
        order = self.least + rest
        return with_slope_of(order, xp.minimum(order, self.most))


def committing(products: Products) -> list[str]:
    return [name for name in COMMITMENTS if getattr(products, name) is not None]


def without_promises(products: Products) -> Products:
    return products._replace(service_level=None, fixed_order=None)


def _needed(products: Products, law: Law, shape: tuple[int, ...]) -> Any:
    """The order that gives each product its service level."""
    if (chance := products.service_level) is None:
        return 0.0
    stock, wanted = products.on_hand, chance > 0
    chance = xp.where(wanted, chance, 0.5)
    if is_eager() and len(shape) == 1:  # so that lists of many lengths share compiled code
        index = filled_up(shape[0])
        chance = np.broadcast_to(chance, shape)[index]
        level = np.asarray(_quantile(on_host(law).take(index), chance))[: shape[0]]
    else:
        level = on_host(_quantile(law, chance))
    order = xp.where(wanted & (level > stock), level - stock, 0)
    # Round up where the subtraction left stock + order just short of the level.
    return xp.where(stock + order < level, order * (1 + np.finfo(order.dtype).eps), order)


@compiled
def _quantile(law: Law, chance: Array) -> Array:
    return law.quantile(chance)


def _conflicts(
    products: Products, law: Law, needed: Array, found: Commitment, free: Array
) -> Iterable[Requirement]:
    if (fixed := products.fixed_order) is not None:
        sides = Quantities.of(products).around(
            xp.minimum(found.least, Quantities.of(products).most)
        )
        near = _SNAP * np.finfo(fixed.dtype).eps * found.least
        accepted = (abs(sides[0] - found.least) <= near) | (abs(sides[1] - found.least) <= near)
        rules = ("minimum_order", "pack_size", "maximum_order")
        named = listed([rule for rule in rules if getattr(products, rule) is not None])
        nearest = xp.where(found.least - sides[0] < sides[1] - found.least, *sides)
        complaint = f"conflicts with the {named}. The nearest order that does not is {{:.7g}}."
        yield Requirement("fixed_order", fixed, free | accepted, complaint, nearest=nearest)
    if (chance := products.service_level) is None:
        return
    complaint = "would take an infinite order, since demand has no upper limit. Lower it."
    yield Requirement("service_level", chance, ~xp.isinf(needed), complaint)
    short = needed > found.most
    best = np.nan
    if not is_traced(short) and short.any():
        # Rounded down to four places, so that the service level in the message can be met.
        reached = np.asarray(law.cdf(products.on_hand + found.most), float)
        best = np.floor(1e4 * reached + 1e-3) / 1e4
    for rule, applies in (("maximum_order", free), ("fixed_order", ~free)):
        complaint = f"conflicts with the <{rule}>, which gives at most {{:.4g}}. Relax one of them."
        yield Requirement("service_level", chance, ~(short & applies), complaint, nearest=best)


def _beyond_limits(
    products: Products, limits: Limits, found: Commitment, promised: list[str]
) -> Iterable[Requirement]:
    spend = products.off_season_cost * found.least
    complaint = (
        f"conflicts with the {listed(promised)}, which {'need' if promised[1:] else 'needs'} "
        "{:.9g}. Raise it to that, or promise less."
    )
    for name, over in (
        ("budget", limits.overspend(spend, caution=-1)),
        ("group_budget", limits.group_overspend(products, spend, caution=-1)),
    ):
        if (budget := getattr(limits, name)) is not None:
            needed = xp.ceil(
                100 * (spend.sum() if name == "budget" else limits.by_group(products, spend))
            )
            yield Requirement(name, budget, over <= 0, complaint, False, needed / 100)
    yield from limits.reach(products, *found, promised)
