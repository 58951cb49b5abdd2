"""A rule and a forecaster together, played through a season one period at a time."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxorder.demand.processes.base import Belief, ByPath, ByPeriod, Drawn, Forecaster
from jaxorder.model.recourse.base import Units
from jaxorder.problem.calendar import Calendar
from jaxorder.records import Record, static
from jaxorder.solvers.season.rule import Outlook, Pipeline, Rule, over_orders


class Trajectory(NamedTuple):
    """How some paths went. The periods have one more row, for the season's end.

    Attributes:
        stock: That at the start of each period, its delivery included.
        units: The season's totals.
    """

    cost: Float[Array, " paths"]
    reorders: Float[Array, "reviews paths products"]
    sales: ByPeriod
    stock: ByPeriod
    units: Units


class _State(NamedTuple):
    belief: Belief
    stock: ByPath
    reorders: Float[Array, "reviews paths products"]


class Policy(Record):
    """All that a review needs. With `sales_only`, it sees no demand beyond a stockout."""

    rule: Rule
    forecaster: Forecaster
    sales_only: bool = static(default=False)

    def play(self, order: Float[Array, "#paths products"], drawn: Drawn) -> Trajectory:
        """The season that follows from a first order, on each path of demand."""
        rule, calendar, forecaster = self.rule, self.rule.calendar, self.forecaster
        products, reviews, arrival = rule.products, len(calendar.reviews), rule.arrival

        def review(state: _State, period: Array, number: Array) -> _State:
            outlook = Outlook.of(forecaster.forecast(state.belief, period))
            pipeline = Pipeline(state.reorders, arrival - period)
            spent = rule.spend(order, state.reorders)
            units = rule.reorder(number, outlook, state.stock, pipeline, spent)
            stock = state.stock + units * (calendar.lead_time == 0)
            return _State(state.belief, stock, state.reorders.at[number].set(units))

        # A derivative keeps only each period's state, and works out the rest again.
        @jax.checkpoint
        def one_period(state: _State, now: tuple[Array, ...]) -> tuple[_State, tuple[Array, Array]]:
            period, number, demand, seen = now
            delivered = over_orders(jnp.where(arrival == period, state.reorders, 0))
            if rule.incoming is not None:
                delivered += rule.incoming[period]
            state = state._replace(stock=state.stock + delivered)
            if reviews:
                state = lax.cond(
                    number >= 0, review, lambda state, *_: state, state, period, number
                )
            belief, stock = state.belief, state.stock
            sold = jnp.where(demand > stock, stock, demand) if calendar.lost_sales else demand
            if reviews:  # nothing need be learned after the last review
                shown = (sold, demand >= stock) if self.sales_only else (seen, None)
                belief = lax.cond(
                    period < calendar.reviews[-1],
                    lambda: forecaster.observe(belief, period, *shown),
                    lambda: belief,
                )
            return _State(belief, stock - sold, state.reorders), (sold, stock)

        none = jnp.zeros(drawn.demand.shape[1:])
        belief = forecaster.start(none.shape, self.sales_only)
        start = _State(belief, none + products.on_hand + order, jnp.zeros((reviews, *none.shape)))
        seen = jnp.concatenate([drawn.seen, none[None]])
        periods = np.arange(calendar.periods + 1), review_numbers(calendar), drawn.demand, seen
        end, (sales, stock) = lax.scan(one_period, start, periods)
        left = jnp.where(end.stock < 0, 0, end.stock)
        short = (drawn.demand - sales).sum(axis=0) + (left - end.stock)
        units = Units(end.reorders.sum(axis=0), left, short)
        cost = sum(units.costs(products), products.early_cost * order).sum(axis=-1)
        return Trajectory(cost, end.reorders, sales, stock, units)

    def starting_from(self, forecaster: Forecaster) -> "Policy":
        """The policy with another forecast, against which the rule then measures its surprises."""
        rule = self.rule
        if not rule.calendar.reviews:
            return self
        old, new = (
            outlooks(each, rule.calendar, each.usual()[:, None])
            for each in (self.forecaster, forecaster)
        )
        sds = [jnp.where(rule.real, each.sd[:, 0], 0) + _LEAST_SD for each in (old, new)]
        swing = rule.swing * sds[1] / sds[0]
        changed = replace(
            rule,
            usual=rule.usual + (new.mean - old.mean)[:, 0],
            swing=swing,
            season_swing=rule.season_swing * swing.sum(axis=1) / rule.swing.sum(axis=1),
        )
        return replace(self, rule=changed, forecaster=forecaster)


_LEAST_SD = 1e-3  # in units, so that a certain demand has a ratio of sds too


def review_numbers(calendar: Calendar) -> np.ndarray:
    """For each period and the end, the number of the review just before it, or −1."""
    numbers = np.full(calendar.periods + 1, -1, np.int32)
    numbers[list(calendar.reviews)] = np.arange(len(calendar.reviews))
    return numbers


def outlooks(forecaster: Forecaster, calendar: Calendar, seen: ByPeriod) -> Outlook:
    """Each review's outlook, in a first axis, if it sees all demand and not only the sales."""

    def summary(belief: Belief, now: Any) -> Outlook:
        outlook = Outlook.of(forecaster.forecast(belief, now))
        return outlook.summarised(now + calendar.lead_time.astype(int) - 1)

    def one_period(belief: Belief, now: tuple[Array, ...]) -> tuple[Belief, Outlook]:
        period, then_reviewed, row = now
        belief = forecaster.observe(belief, period, row, None)
        return belief, lax.cond(then_reviewed, summary, lambda *_: blank, belief, period + 1)

    start, last = forecaster.start(seen.shape[1:], False), max(calendar.reviews, default=0)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(summary, start, 0))
    periods: Any = np.arange(last), review_numbers(calendar)[1 : last + 1] >= 0, seen[:last]
    found = lax.scan(one_period, start, periods)[1]
    return jax.tree.map(lambda each: each[np.array(calendar.reviews, int) - 1], found)
