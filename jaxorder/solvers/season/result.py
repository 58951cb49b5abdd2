"""A season's plan, and what follows from it: a review's orders, or a whole season played out."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxorder.arrays import is_eager, xp
from jaxorder.checks import (
    Numbers,
    as_host_floats,
    enforce,
    finite,
    holds,
    is_traced,
    not_negative,
    on_host,
    void_unless,
)
from jaxorder.compiled import compiled
from jaxorder.demand.processes.base import Drawn, Process, sales
from jaxorder.demand.processes.revisions import Revised
from jaxorder.errors import InputError
from jaxorder.labels import checks_labels
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.padding import filled_up, padded
from jaxorder.problem.calendar import Calendar
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.pricing import Course
from jaxorder.solvers.season.review import Position, review


class Played(NamedTuple):
    """How a season went on each path of demand.

    Attributes:
        cost: Of the first order, the reorders, the leftovers and the shortages.
        profit: Σ price·demand − cost, or None if the products have no price.
        stock: That at the start of each period, its delivery included.
        leftover, shortage: The units left at the end, and the demand that was never met.
    """

    cost: Float[Array, "*paths"]
    profit: Float[Array, "*paths"] | None
    reorders: Float[Array, "*paths reviews products"]
    sales: Float[Array, "*paths periods products"]
    stock: Float[Array, "*paths periods products"]
    leftover: Float[Array, "*paths products"]
    shortage: Float[Array, "*paths products"]


if TYPE_CHECKING:
    from typing import final as _jittable  # which leaves a method's type as it is
else:

    class _jittable:
        """A method that `jax.jit` takes. Equinox's own are hashed by their arrays, which fails."""

        def __init__(self, method: Callable[..., Any]) -> None:
            self.method = method
            functools.update_wrapper(self, method)  # which lets doctest and `help` find it

        def __get__(self, season: Any, owner: Any = None) -> Callable[..., Any]:
            if season is None:
                return self.method
            bound = functools.partial(self.method, season)
            bound.__name__, bound.__doc__ = self.method.__name__, self.method.__doc__
            return bound


class Season(Plan):
    """A `Plan` for several reorders: the first order, and a rule for the rest.

    Its `expected_cost` is that of playing `order` and `reorder` on paths that were not used to find
    them. Its `capacity` and `capacity_price` are [reviews], or [reviews, factories]. It is `loose`
    if the bound had to let reorders see the future, or to ignore packs or unused bookings. It has
    `converged` if training ended because more steps no longer paid.

    Attributes:
        cost_error: The standard error of the expected cost.
        course: The expected reorders, sales and stock.
        reorder_spend: What the reorders are expected to cost.
        fill_rate: The expected share of all units demanded that is sold.
        profit_range: One season in 10 earns less than the first of these, and one in 10 more than
            the second. Without prices it is None, and `cost_range` is that of the cost.
        tail_loss: Under `risk`, the mean loss in the bad seasons; otherwise None.
        total_budget_price: What one more unit of money in the total budget would save.
    """

    cost_error: Scalar = eqx.field(kw_only=True)
    course: Course = eqx.field(kw_only=True)
    reorder_spend: Scalar = eqx.field(kw_only=True)
    fill_rate: Scalar = eqx.field(kw_only=True)
    profit_range: Float[Array, " 2"] | None = eqx.field(kw_only=True)
    cost_range: Float[Array, " 2"] | None = eqx.field(kw_only=True)
    tail_loss: Scalar | None = eqx.field(kw_only=True)
    total_budget_price: Scalar | None = eqx.field(kw_only=True)
    _policy: Policy = eqx.field(kw_only=True, repr=False)

    @_jittable
    @checks_labels
    def reorder(
        self,
        seen: Numbers,
        stock: Numbers,
        on_order: Numbers = 0,
        sold_out: Numbers | None = None,
        spent: Numbers = 0,
    ) -> Vector:
        """What to order at the review that follows the periods `seen`. It is differentiable.

        Args:
            seen: [periods so far, products]: demand, or under `Revisions` its forecast.
            stock: On hand for the coming period, its delivery included. Negative if demand waits.
            on_order: What arrives later: [products], or [periods ahead, products] from the period
                after the coming one.
            sold_out: The cells of `seen` where sales stopped for lack of stock.
            spent: What the earlier reorders cost. It counts against a `total_budget`.

        Before a product's launch, its first order belongs in `stock` or in `on_order`.
        """
        count, products = self._count("reorder"), on_host(self._policy.rule.products)
        first = (products.off_season_cost[:count] * on_host(self.order)).sum()
        enforce([not_negative("spent", spent := as_host_floats("spent", spent), False)])
        found = review(
            self._policy, count, Position(seen, stock, on_order, sold_out, first + spent)
        )
        return jax.device_put(found.order) if is_eager() else found.order

    @_jittable
    @checks_labels
    def play(
        self, demand: Numbers, order: Numbers | None = None, process: Process | None = None
    ) -> Played:
        """The season that the plan leads to on given demand. It is differentiable.

        Args:
            demand: [*paths, periods, products], where a negative number is a return. Under
                `Revisions` the rows are each period's forecast, and one more is the demand.
            order: A first order to play in place of the plan's: [products] or [*paths, products].
            process: The forecast that the reviews start from, in place of the one planned with.

        Example:
            >>> import jaxorder as jo
            >>> products = jo.Products(10, 11, 30, -3)
            >>> process = jo.GammaPoisson(30, 15, curve=[0.1, 0.2, 0.25, 0.2, 0.15, 0.1])
            >>> season = jo.solve_season(products, process, 6, jo.Calendar(6, [1, 3]))
            >>> played = season.play([[9], [15], [20], [15], [9], [6]], order=30)
            >>> print(played.reorders.ravel(), played.shortage, played.cost)
            [6. 6.] [32.] 1392.0
        """
        policy, count = self._policy, self._count("play")
        calendar, revised = policy.rule.calendar, isinstance(policy.forecaster, Revised)
        demand, rows = as_host_floats("demand", demand), calendar.periods + revised
        demand = demand[:, None] if demand.ndim == 1 and count == 1 else demand
        if demand.shape[-2:] != (rows, count) or not demand.size:
            more = (
                " The last row is the demand, after a forecast for each period." if revised else ""
            )
            raise InputError(f"demand has shape {demand.shape}. Give [..., {rows}, {count}].{more}")
        order = on_host(self.order) if order is None else as_host_floats("order", order)
        try:
            *paths, _ = np.broadcast_shapes(order.shape, (*demand.shape[:-2], count))
            order = xp.broadcast_to(order, (*paths, count))
        except ValueError:
            raise InputError(
                f"order has shape {order.shape}. Give one number for each of the {count} products, "
                "or a row of them for each path."
            ) from None
        demand = xp.broadcast_to(demand, (*paths, rows, count))
        requirements = [
            finite("demand", demand),
            finite("order", order),
            not_negative("order", order),
        ]
        enforce(requirements)
        if process is not None:
            _check_process(process, calendar, count, revised)
            requirements += [] if is_eager() else process.requirements()
            process = on_host(process).split()[0].take(filled_up(count))  # as planning reads it
        played = played_by(policy, demand, order, process)
        return jax.device_put(played) if is_eager() else void_unless(holds(requirements), played)

    def _count(self, method: str) -> int:
        """The number of products. A batch of seasons is refused."""
        if self.order.ndim != 1:
            raise InputError(
                f"This holds {self.order.shape[:-1]} seasons, and {method} takes one. Pick it with "
                "jax.tree.map(lambda field: field[i, j], seasons), or use jax.vmap."
            )
        return len(self.order)


def _check_process(process: Any, calendar: Calendar, count: int, revised: bool) -> None:
    periods = calendar.periods
    if not isinstance(process, Process):
        raise InputError(
            f"process is a {type(process).__name__}. Give one such as GammaPoisson or Paths."
        )
    if process.at_end != revised:
        raise InputError("process: Revisions can only replace, or be replaced by, other Revisions.")
    if process.periods != periods or process.shape not in ((), (1,), (count,)):
        raise InputError(
            f"process has {process.periods} periods and the shape {process.shape}, but the season "
            f"has {periods} periods and {count} products. Use jax.vmap for several processes."
        )
    process.total.check_count(count)
    ends, planned = process.ends, on_host(calendar.ends)
    if not is_traced(ends) and not is_traced(planned):
        ends, planned = (periods if x is None else np.ravel(x)[:count] for x in (ends, planned))
        if np.any(ends != planned):
            raise InputError("process has other launches than the season. Plan again for those.")


def played_by(policy: Policy, demand: Any, order: Any, process: Process | None = None) -> Played:
    """`Season.play` on checked input, with an order for each path. The policy may have padding."""
    count, columns = order.shape[-1], len(policy.rule.real)
    found = on_host(_played(policy, padded(demand, columns), padded(order, columns), process))
    return Played(*found[:2], *(each[..., :count] for each in found[2:]))


@compiled
def _played(policy: Policy, demand: Array, order: Array, process: Process | None) -> Played:
    """`Season.play`, for padded products."""
    policy = jax.tree.map(_in_current_precision, policy)
    rule, paths, (rows, columns) = policy.rule, demand.shape[:-2], demand.shape[-2:]
    if process is not None:
        policy = policy.starting_from(process.forecaster(columns, rule.real.sum()))
    by_period = demand.reshape(-1, rows, columns).swapaxes(0, 1)
    drawn = sales(by_period)
    if rows > rule.calendar.periods:  # forecasts, and then all demand at the end
        drawn = Drawn(by_period.at[:-1].set(0), by_period[:-1])
    cost, reorders, sold, stock, units = policy.play(order.reshape(-1, columns), drawn)
    price = rule.products.price
    profit = None if price is None else (price * drawn.demand).sum(axis=(0, 2)) - cost
    by_path = (each.swapaxes(0, 1) for each in (reorders, sold[:rows], stock[:rows]))
    played = Played(cost, profit, *by_path, units.leftover, units.short)  # type: ignore[call-arg]
    return jax.tree.map(lambda each: each.reshape(*paths, *each.shape[1:]), played)


def _in_current_precision(leaf: Array) -> Array:
    return leaf.astype(float) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf
