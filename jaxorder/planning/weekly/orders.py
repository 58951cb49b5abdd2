"""One review's orders: by the saved rule, or else by one that is trained again for today."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl

from jaxorder.checks import as_typed, on_host
from jaxorder.planning.breaches import capacity_used
from jaxorder.planning.expected import reorder_spend
from jaxorder.planning.lines import Delivery, buyer_forecast, margin, order_columns
from jaxorder.planning.log import Log, stage
from jaxorder.planning.names import named_capacity, own_names
from jaxorder.planning.ranges import DemandRange
from jaxorder.planning.sizes import on_lines
from jaxorder.planning.weekly.changes import Today
from jaxorder.planning.weekly.position import Standing
from jaxorder.planning.weekly.reasons import reorder_reasons
from jaxorder.planning.weekly.result import Reorder
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.promises import CVaR
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.rest import replanned
from jaxorder.solvers.season.review import Position, Reviewed, by_wait, review, with_due_dates
from jaxorder.solvers.season.sizes import by_style
from jaxorder.tables import Assortment, Sales, Stock
from jaxorder.tables.history.sizes import sold_all
from jaxorder.tables.periods.times import day_of


class Review(NamedTuple):
    """All that has been read for a review.

    Attributes:
        capacity: [reviews, factories], for every review that was planned.
        number: That of the planned review which is being held, or None after the last.
    """

    today: Today
    table: Assortment
    factories: list[str]
    capacity: np.ndarray
    number: int | None
    sold: Sales
    held: Stock

    @property
    def now(self) -> int:
        """How many periods are over."""
        return len(self.sold.units)

    @property
    def calendar(self) -> Calendar:
        """The season's, with a lead time and an end for each line."""
        return jax.tree.map(self.table.on_lines, self.today.season.calendar)

    @property
    def launch(self) -> np.ndarray | None:
        """Each line's, if the season has launches."""
        launch = self.today.season.fields.get("launch")
        return None if launch is None else self.table.on_lines(launch)


def orders_at(given: Review, spent: float | None, log: Log) -> Reorder:
    """A review's result. `spent` is what earlier reorders cost, if that is known."""
    given = given._replace(held=_with_first_buys(given, log))
    held, number, count = given.held, given.number, len(given.table.lines.skus)
    position = _position(given, spent, log)
    policy, own, changes = _policy(given, position, log)
    with stage("Solving"):
        found = review(policy, count, own)
        reason = pl.Series(["No review is left"] * count)
        if number is not None:
            reason = reorder_reasons(policy, own, found, held.on_hand + held.on_order)
    order, products = np.rint(found.order).astype(np.int64), given.table.lines.products
    standing = _standing(given, position, found)

    capacity = np.zeros(given.capacity.shape[1]) if number is None else given.capacity[number]
    used = capacity_used(products, order, given.factories)
    summary: dict[str, Any] = {
        "review": given.now,
        "units": int(order.sum()),
        "spend": round(float(reorder_spend(products, order).sum()), 2),
        "capacity": named_capacity(capacity, given.factories),
        "capacity_used": named_capacity(used, given.factories),
    }
    summary |= _money(given, position.spent, summary["spend"])
    summary |= {"replanned": changes} if changes else {}
    return Reorder(summary, _rows(given, found, reason, standing), given.table, log, standing)


def _rows(given: Review, found: Reviewed, reason: pl.Series, standing: Standing) -> pl.DataFrame:
    table, sold, held, season = given.table, given.sold, given.held, given.today.season
    order, products = np.rint(found.order).astype(np.int64), table.lines.products
    so_far, rest = sold.units.sum(axis=0), DemandRange.of_moments(found.forecast, found.sd)

    def rounded(**figures: Any) -> dict[str, np.ndarray]:
        return {name: np.asarray(each, float).round(1) for name, each in figures.items()}

    columns: dict[str, Any] = {"sku": table.lines.skus, "reorder": order}
    columns |= rounded(sold=so_far, stock=held.on_hand, on_order=held.on_order, forecast=rest.mean)
    columns["reason"] = reason
    start = None if sold.start is None else day_of(str(sold.start), None)
    arrival = given.now + np.asarray(season.calendar.lead_time)
    days = sold.period_days if sold.period_name != "period" else season.period_days
    columns |= order_columns(table, order, products.in_season_cost, Delivery(arrival, start, days))
    columns |= buyer_forecast(table)
    columns |= rounded(
        season_forecast=so_far + rest.mean, forecast_low=rest.low, forecast_high=rest.high
    )
    columns["margin"] = margin(products, products.in_season_cost)
    return pl.DataFrame(columns | standing.columns())


def _standing(given: Review, position: Position, found: Reviewed) -> Standing:
    calendar, now, count = given.calendar, given.now, len(found.order)
    waiting = by_wait(calendar, now, np.asarray(position.on_order))
    arriving = np.pad(waiting, ((now + 1, 0), (0, 0)))[: calendar.periods + 1].astype(float)
    arrival = np.minimum(now + np.asarray(calendar.lead_time, int), calendar.periods)
    arriving[arrival, np.arange(count)] += np.rint(found.order)
    # Open orders that come too late to be sold are left over too.
    owed = given.held.on_order + given.held.unusable + np.rint(found.order)
    arriving[-1] += np.maximum(owed - arriving.sum(axis=0), 0)
    units = given.sold.units, given.today.planned_sales, np.asarray(found.by_period, float)
    return Standing(*units, arriving, given.held.on_hand, calendar.lost_sales)


def _money(given: Review, spent: float, spend: float) -> dict[str, float]:
    """What is owed for open orders, and what is left to `spend` once this review's is."""
    today, held, products = given.today, given.held, given.table.lines.products
    late = as_typed(products.in_season_cost)
    cost = np.where(np.isinf(late), as_typed(products.off_season_cost), late)
    found = {"on_order_value": float(cost @ (held.on_order + held.unusable))}
    if today.reorder_spend is not None:
        found["spent"], found["planned_spend"] = spent, today.first_spend + today.reorder_spend
    if (total := today.season.terms.get("total_budget")) is not None:
        found |= {"total_budget": total, "budget_left": total - spent - spend}
    return {name: round(each, 2) for name, each in found.items()}


def _with_first_buys(given: Review, log: Log) -> Stock:
    """The stock, with the first buy of each line that is not on sale yet and shows none."""
    held, bought, launch = given.held, given.today.bought, given.launch
    if launch is None or bought is None:
        return held
    unseen = (launch >= given.now) & (held.on_hand + held.on_order == 0) & (bought > 0)
    if unseen.any():
        log.note(
            f"{given.table.lines.named(unseen)}: not on sale yet, and with no stock or open order. "
            "Their first buy is counted as stock."
        )
    return replace(held, on_hand=np.where(unseen, bought, held.on_hand))


def _position(given: Review, spent: float | None, log: Log) -> Position:
    table, sold, held, now = given.table, given.sold, given.held, given.now
    calendar, arriving = given.calendar, held.on_order
    if held.due is not None:
        arriving = with_due_dates(calendar, now, held.on_order, held.due)
    sold_out = sold.with_empty_shelves(held.on_hand)
    if (bought := given.today.bought) is not None:
        # A line that sold just its first buy before any reorder could come was sold out till then.
        before = np.arange(now)[:, None] < calendar.reviews[0] + np.asarray(calendar.lead_time)
        early = sold.units * before
        sold_out = sold_out | before & sold_all(early, bought) & (bought > 0)
    sold_out &= calendar.lost_sales
    if (launch := given.launch) is not None:
        age = np.arange(now)[:, None] - launch
        if (too_soon := (sold.units * (age < 0)).any(axis=0)).any():
            log.warn(
                f"{table.lines.named(too_soon)}: sold before the launch that is planned, and "
                "nothing is learned from that. Correct the launch, or the dates of the sales."
            )
    # A product that joined late was not on sale until it first sold, so its zeros teach nothing.
    if launch is None or table.launches is None:
        unsold = np.cumsum(table.added_up(sold.units), axis=0) == 0
        sold_out = sold_out | table.on_lines(given.today.added & unsold)
    return Position(sold.units, held.on_hand, arriving, sold_out, _spent(given, spent, log))


def _spent(given: Review, spent: float | None, log: Log) -> float:
    """What the season's orders have cost so far."""
    today, held, total = given.today, given.held, given.today.season.terms.get("total_budget")
    if today.bought is None and total is None and spent is not None:
        log.warn("--spent was not used: the season has no --total-budget.")
    if today.bought is None and total is not None:
        log.note("This season was saved without its first buy, so the budget is for reorders.")
    if spent is None and today.bought is not None:
        units = given.sold.units.sum(axis=0) + held.on_hand + held.on_order + held.unusable
        beyond, products = np.maximum(units - today.bought, 0), given.table.lines.products
        what = "Earlier reorders are taken to have cost {:,.2f}"
        spent = float(reorder_spend(products, beyond).sum())
        if given.number == 0:  # nothing has been reordered yet
            what = "The first buy is taken to have cost {:,.2f} more than was planned"
            spent = float(np.sum(as_typed(products.off_season_cost) * beyond))
        if spent or (given.number and total is not None):
            log.note(
                f"{what.format(spent)}: what has been sold, is in stock or is on order, beyond the "
                "planned first buy. If that is wrong, give --spent."
            )
    spent = today.first_spend + (spent or 0)
    if total is not None and spent > total:
        log.warn(f"{spent:,.2f} has been spent, which is over the total budget of {total:,.2f}.")
    return spent


def _policy(given: Review, today: Position, log: Log) -> tuple[Policy, Position, list[str]]:
    """The lines' policy for today, the position as it takes it, and why it is not the saved one."""
    table, season, now, number = given.table, given.today.season, given.now, given.number
    products, calendar = on_host(table.products.in_whole_units()), season.calendar
    saved, changes = on_lines(season.policy(products, given.capacity), table), given.today.changes
    if number is not None and (planned := calendar.reviews[number]) != now:
        changes = [*changes, f"review {planned} is held after {table.period_name} {now}"]
    # The saved rule holds back what the money would be worth in a usual season. What it is worth
    # now depends on how much is left, which only planning again can tell.
    budgeted = np.isfinite(season.terms.get("total_budget", np.inf)) and now < calendar.reviews[-1]
    if number is not None and not changes and not budgeted:
        return saved, today, []
    if number is None or not calendar.in_time(now).any():
        if changes and number is not None:
            log.warn(f"nothing ordered now could arrive in time, as {'; '.join(changes)}.")
        return _without_orders(saved, now), today, []

    kept = [at for at, each in enumerate(calendar.reviews) if at > number and each > now]
    reviews = (now, *(calendar.reviews[at] for at in kept))
    terms: dict[str, Any] = {"maximum_reorder": products.maximum_order}
    terms["total_budget"] = season.terms.get("total_budget")
    if "risk_tail" in season.terms:
        terms["risk"] = CVaR(season.terms["risk_tail"], season.terms["risk_weight"])
    # Open orders with no date are taken for those of the review before, which is about to go.
    today = today._replace(on_order=by_wait(given.calendar, now, np.asarray(today.on_order)))
    counts, of_products = None, today
    if table.sizes is not None:
        counts, of_products = by_style(saved.forecaster, today)  # type: ignore[arg-type]
    if changes:
        log.warn(f"the rest of the season was planned again, since {'; '.join(changes)}.")
    else:
        log.note("The rest of the season was planned again, for the money that is left.")
    with stage("Planning the rest of the season"), own_names(table):
        policy = replanned(
            season.forecaster,
            products,
            given.capacity[[number, *kept]],
            calendar.changed(reviews=reviews),
            of_products,
            season.terms.get("shortage_premium"),
            **terms,
        )
    afresh = Position(0 * today.seen, today.stock, today.on_order)
    return on_lines(policy, table, counts), afresh, changes


def _without_orders(policy: Policy, now: int) -> Policy:
    """A policy with one review, today, that forecasts and orders nothing."""
    rule = policy.rule
    rows = {name: getattr(rule, name) for name in ("capacity", "usual", "swing", "season_swing")}
    last = jax.tree.map(lambda each: each[-1:], rows | {"weights": rule.weights})
    calendar, none = rule.calendar.changed(reviews=(now,)), 0 * rule.usual[0]
    return replace(policy, rule=replace(rule, **last, calendar=calendar, money=None, most=none))
