"""The one problem that every solver is given, and its checks."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxorder.arrays import is_eager, xp
from jaxorder.checks import (
    Numbers,
    Requirement,
    as_floats,
    as_host_floats,
    common_shape,
    enforce,
    finite,
    holds,
    is_traced,
    not_negative,
    on_host,
)
from jaxorder.demand.base import Demand, missing_spread
from jaxorder.demand.information import as_information, information_requirements
from jaxorder.demand.processes.base import Process
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.commitment import Commitment, without_promises
from jaxorder.problem.features import COMMITMENTS, ONE_REORDER, RULES, refuse_conflicts
from jaxorder.problem.limits import Limits, ReorderLimits
from jaxorder.problem.products import Products
from jaxorder.problem.promises import Promises
from jaxorder.records import Record, static
from jaxorder.tangents import undifferentiable

MOST_PERIODS, MOST_PRODUCT_REVIEWS, MOST_COVARIANCES = 500, 2**20, 2**28
_SMOOTH_INFORMATION = (1e-3, 0.997)  # beyond these, scenarios cannot resolve a derivative
_NO_LIMITS, _NO_PROMISES, _FREE_REORDERS = Limits(), Promises(), ReorderLimits()


class Problem(Record):
    """Products, their demand, the capacity that they share, and the rules on their orders.

    Attributes:
        demand: That of the whole season.
        capacity: One number or [factories], and under a calendar [reviews, factories].
        information: The share of demand's variance known at the reorder; None if all is.
        order: A given first order, if that is to be priced and not optimised.
        calendar, process: The reviews of a season with several reorders, and its demand by period.
        reorder_limits: Those that hold a season's reorders too.
        count: The number of products.
        may_lack_capacity: Whether any capacity is 0, or is traced and so may be.
        reranks: Whether the price of a fill rate may change which products are reordered first.
        limits_checked: Whether a `Commitment` has checked the limits, of which these are the rest.
    """

    products: Products
    demand: Demand
    capacity: Float[Array, "..."]
    limits: Limits
    promises: Promises
    information: Float[Array, "#products"] | None
    order: Float[Array, "#products"] | None
    calendar: Calendar | None
    process: Process | None
    reorder_limits: ReorderLimits
    count: int = static()
    may_lack_capacity: bool = static()
    reranks: bool = static()
    limits_checked: bool = static(default=False)

    @classmethod
    def of(
        cls,
        products: Products,
        demand: Demand | Process,
        capacity: Numbers,
        limits: Limits = _NO_LIMITS,
        promises: Promises = _NO_PROMISES,
        *,
        information: Numbers | None = None,
        order: Numbers | None = None,
        calendar: Calendar | None = None,
        reorder_limits: ReorderLimits = _FREE_REORDERS,
        using: Iterable[str] = (),
        **per_product: Any,
    ) -> "Problem":
        """Check the arguments of a public function.

        Args:
            demand: A process if there is a `calendar`.
            using: Features that the other arguments do not show, such as the method.
            **per_product: Further arrays that must have one value for each product, or one for all.
        """
        process, using = None, {*using, *reorder_limits.given}
        if calendar is not None or "reviews" in using:
            process, calendar = _checked_season(demand, calendar)
            demand, using = process.total, {*using, "reviews"}
            per_product |= {"process": process, "lead_time": calendar.lead_time}
            per_product["maximum_reorder"] = reorder_limits.maximum_reorder
        else:
            using.add(ONE_REORDER)
        check_types(products, demand)
        assert isinstance(demand, Demand)
        information = _checked_information(information, demand)
        order = None if order is None else as_floats("order", order)
        count = _count(products, demand, order=order, information=information, **per_product)

        if calendar is not None:
            _check_season_size(calendar, count)
        features = using | features_of(products, limits, promises)
        if order is not None:  # the rules on a first order do not matter to one that is given
            products, features = without_promises(products), using
        features |= features_of_demand(demand if process is None else None, information)
        refuse_conflicts(features)

        # One that is on a device stays there. Putting another there would only take time.
        convert = as_floats if isinstance(capacity, jax.Array) else as_host_floats
        capacity = convert("capacity", capacity)
        if calendar is None:
            _check_capacity_shape(products, capacity)
        else:
            capacity, promises = _by_review(products, capacity, promises, len(calendar.reviews))
        lacks = order is None and (is_traced(capacity) or not on_host(capacity).all())
        if limits.group_budget is None:
            products = products._replace(group=None)
        host: Any = on_host((products, capacity, limits, promises, information, order))
        enforce(_requirements(*host, demand, count))  # type: ignore[call-arg]
        enforce(on_host(reorder_limits).requirements(host[0]))
        reranks = promises.fill_rate is not None and _premium_may_rerank(host[0])
        parts = products, demand, capacity, limits, promises, information, order, calendar, process
        return cls(*parts, reorder_limits, count, lacks, reranks)

    @property
    def features(self) -> set[str]:
        """The names of the rules, limits and promises that are in use."""
        return features_of(self.products, self.limits, self.promises)

    def valid(self) -> Any:
        """Whether every check holds. Only traced numbers can fail here, since others raised."""
        if is_eager():
            return np.True_
        limits = _NO_LIMITS if self.limits_checked else self.limits
        parts = self.products, self.capacity, limits, self.promises, self.information, self.order
        together = _requirements(*parts, self.demand, self.count)
        season = [*self.calendar.requirements()] if self.calendar else []
        season += self.reorder_limits.requirements(self.products)
        demand = (self.process or self.demand).requirements()
        return holds([*self.products.requirements(), *demand, *season, *together])

    def after_commitment(self) -> tuple["Problem", Commitment | None]:
        """The orders that service levels and fixed orders decide, and the problem that remains."""
        commitment = Commitment.of(self.products, self.demand, (self.count,), self.limits)
        if commitment is None:
            return self, None
        with np.errstate(invalid="ignore"):
            limits = on_host(self.limits).less(on_host(self.products), commitment.least)
        products = commitment.remaining(self.products)
        return replace(self, products=products, limits=limits, limits_checked=True), commitment

    def widened(self) -> "Problem":
        """A problem close by, moved off the edges at which a derivative cannot be read."""
        wide = eqx.tree_at(lambda each: each.demand, self, self.demand.widened())
        if (share := self.information) is not None:
            share += lax.stop_gradient(jnp.clip(share, *_SMOOTH_INFORMATION) - share)
            wide = replace(wide, information=share)
        # A budget of 0 does not show which product a first sum of money would go to.
        for name in {"budget", "group_budget"}.intersection(self.limits.given):
            budget = getattr(self.limits, name)
            usual_spend = (self.products.off_season_cost * self.demand.mean).mean()
            budget += missing_spread(budget, usual_spend)
            wide = replace(wide, limits=replace(wide.limits, **{name: budget}))
        return wide


def features_of(
    products: Products, limits: Limits = _NO_LIMITS, promises: Promises = _NO_PROMISES
) -> set[str]:
    """The names of the rules, limits and promises that are in use."""
    rules = {name for name in (*RULES, *COMMITMENTS) if getattr(products, name) is not None}
    return {*rules, *limits.given, *promises.given}


def features_of_demand(demand: Demand | None, information: Any) -> set[str]:
    """Which of "Scenarios" and "information" are in use."""
    if not isinstance(demand, Scenarios):
        return set() if information is None else {"information"}
    # A traced information may be 1, which scenarios allow. `valid` checks it.
    early = information is not None and not is_traced(information)
    return {"Scenarios", "information"} if early else {"Scenarios"}


def check_products(products: Any) -> None:
    if not isinstance(products, Products):
        raise InputError(f"products is a {type(products).__name__}. Give a jaxorder.Products.")


def check_types(products: Any, demand: Any) -> None:
    check_products(products)
    if isinstance(demand, Process):
        raise InputError(
            f"demand is a {type(demand).__name__}, which is by period. Give its .total for one "
            "reorder, or a calendar for a season."
        )
    if not isinstance(demand, Demand):
        raise InputError(
            f"demand is a {type(demand).__name__}. Give a law such as jaxorder.Normal, "
            "or wrap samples in jaxorder.Scenarios."
        )


def _requirements(
    products: Products,
    capacity: Any,
    limits: Limits,
    promises: Promises,
    information: Any,
    order: Any,
    demand: Demand,
    count: int,
) -> Iterable[Requirement]:
    """All that is required beyond what `Products` and a `Demand` check when they are built."""
    yield not_negative("capacity", capacity, per_product=False)
    if (factory := products.factory) is not None:
        listed = (1, *capacity.shape)[-1]
        complaint = f"is unknown: capacity lists {listed}, numbered from 0. Give it a capacity."
        yield Requirement("factory", factory, factory < listed, complaint)
    yield from limits.requirements(products, count)
    yield from promises.requirements(capacity)
    yield from information_requirements(information, demand)
    if order is not None:
        yield finite("order", order)
        yield not_negative("order", order)


def _premium_may_rerank(products: Products) -> bool:
    """A premium raises all margins alike, unless uses of capacity differ or a margin was 0."""
    late = products.in_season_cost
    too_dear = (late > products.shortage_cost) & (late < np.inf)
    return products.capacity_use is not None or is_traced(too_dear) or bool(too_dear.any())


def _checked_information(information: Numbers | None, demand: Demand) -> Any:
    share = as_information(information)
    if isinstance(demand, Scenarios) and is_traced(share):
        reason = "Scenarios allow no information but 1, so it has no derivative."
        return undifferentiable(share, reason)
    return share


def _count(products: Products, demand: Demand, **per_product: Any) -> int:
    """The number of products, on which all the arguments must agree."""
    named = {"products": products, **({} if "process" in per_product else {"demand": demand})}
    shape = common_shape({k: x.shape for k, x in (named | per_product).items() if x is not None})
    if len(shape) > 1:
        raise InputError(
            f"The products and demand have shape {shape}, but one portfolio has one axis. "
            "Use jax.vmap for a batch of portfolios."
        )
    count = (1, *shape)[-1]
    demand.check_count(count)
    return count


def _check_capacity_shape(products: Products, capacity: Array) -> None:
    if capacity.ndim > (products.factory is not None) or not capacity.size:
        raise InputError(
            f"capacity has shape {capacity.shape}. Give one number, which the products share, "
            "or give the products a `factory` and list a capacity for each factory."
        )


def _checked_season(process: Any, calendar: Any) -> tuple[Process, Calendar]:
    if not isinstance(process, Process):
        raise InputError(
            f"process is a {type(process).__name__}. Give one such as GammaPoisson or Paths."
        )
    if not isinstance(calendar, Calendar):
        raise InputError(f"calendar is a {type(calendar).__name__}. Give a jaxorder.Calendar.")
    if process.periods != calendar.periods:
        raise InputError(
            f"The {type(process).__name__} has {process.periods} periods, and the calendar "
            f"{calendar.periods}. Give the process a number for each period of the calendar."
        )
    _check_season_size(calendar, 1)
    if is_traced(calendar.lead_time):
        reason = "lead_time is a whole number of periods, so it has no derivative."
        calendar = calendar.changed(undifferentiable(calendar.lead_time, reason))
    calendar = calendar.changed(ends=process.ends)
    if process.at_end:  # such demand cannot be lost before the season's end
        return process, calendar.changed(lost_sales=False)
    if calendar.lost_sales and calendar.reviews == (calendar.periods,):
        raise calendar.too_late()
    return process, calendar


def _check_season_size(calendar: Calendar, count: int) -> None:
    """Refuse at once a season that would run out of memory, or take hours."""
    periods, reviews = calendar.periods, len(calendar.reviews)
    for what, size, most in (
        ("periods", periods, MOST_PERIODS),
        ("products x reviews", count * max(reviews, 1), MOST_PRODUCT_REVIEWS),
        ("products x periods²", count * periods**2, MOST_COVARIANCES),
    ):
        if size > most:
            raise InputError(
                f"The season is too large: {what} is {size:,}, and the limit is {most:,}. Use "
                "longer periods or fewer reviews, or plan groups that share nothing apart."
            )


def _by_review(
    products: Products, capacity: Any, promises: Promises, reviews: int
) -> tuple[Any, Promises]:
    """A season's capacity, and any cost of booking it, as [reviews, factories]."""
    given, by_factory = on_host(capacity), products.factory is not None
    if given.ndim > 1 + by_factory or (given.ndim and len(given) != reviews):
        raise InputError(
            f"capacity has shape {given.shape}, for {reviews} reviews. Give one number, one "
            "for each review, or with a `factory` a row of capacities for each review."
        )
    # A traced factory beyond the first is caught by the requirements.
    several = by_factory and not is_traced(products.factory) and on_host(products.factory).any()
    if several and given.ndim < 2:
        raise InputError(
            "The products have several factories. Give capacity as [reviews, factories]."
        )
    enforce([not_negative("capacity", given, per_product=False)])  # named as it was given
    capacity = given if given.ndim == 2 else xp.broadcast_to(given, (reviews,))[:, None]
    if promises.capacity_cost is None:
        return capacity, promises
    cost = on_host(promises.capacity_cost)
    if cost.shape not in ((), (reviews,), capacity.shape):
        raise InputError(
            f"capacity_cost has shape {cost.shape}, and capacity {given.shape}. "
            "Give one cost, one for each review, or one for each capacity."
        )
    cost = xp.broadcast_to(cost.T, capacity.shape[::-1]).T
    return capacity, replace(promises, capacity_cost=cost)
