"""One review's orders: by the saved rule, or else by one that is trained again for today."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl

from jaxorder.checks import on_host
from jaxorder.planning.breaches import capacity_used
from jaxorder.planning.changes import Today
from jaxorder.planning.log import Log, stage
from jaxorder.planning.names import named_capacity, own_names
from jaxorder.planning.reasons import reorder_reasons
from jaxorder.planning.summary import Summary, reorder_spend
from jaxorder.problem.promises import CVaR
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.rest import replanned
from jaxorder.solvers.season.review import Position, by_wait, review, with_due_dates
from jaxorder.tables import Assortment, Sales, Stock
from jaxorder.tables.files.headers import quoted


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

    def named(self, marked: np.ndarray) -> str:
        return quoted([self.table.skus[at] for at in np.flatnonzero(marked)], most=5)


def orders_at(given: Review, spent: float | None, log: Log) -> tuple[Summary, pl.DataFrame]:
    """The summary and the rows of a review. `spent` is what earlier reorders cost, if known."""
    given = given._replace(held=_with_first_buys(given, log))
    sold, held, number, count = given.sold, given.held, given.number, len(given.table.skus)
    position = _position(given, spent, log)
    policy, own, changes = _policy(given, position, log)
    with stage("Solving"):
        found = review(policy, count, own)
        reason = np.full(count, "No review is left")
        if number is not None:
            reason = reorder_reasons(policy, own, found, held.on_hand + held.on_order)
    order, products = np.rint(found.order).astype(np.int64), given.table.products
    figures = {
        "sold": sold.units.sum(axis=0),
        "stock": held.on_hand,
        "on_order": held.on_order,
        "forecast": found.forecast,
    }
    columns = {name: np.asarray(each, float).round(1) for name, each in figures.items()}
    rows = pl.DataFrame({"sku": given.table.skus, "reorder": order, **columns, "reason": reason})

    capacity = np.zeros(given.capacity.shape[1]) if number is None else given.capacity[number]
    used = capacity_used(products, order, given.factories)
    summary: Summary = {
        "review": given.now,
        "units": int(order.sum()),
        "spend": round(float(reorder_spend(products, order).sum()), 2),
        "capacity": named_capacity(capacity, given.factories),
        "capacity_used": named_capacity(used, given.factories),
    }
    if (total := given.today.season.terms.get("total_budget")) is not None:
        summary["total_budget"] = total
        summary["budget_left"] = round(total - position.spent - summary["spend"], 2)
    return summary | ({"replanned": changes} if changes else {}), rows


def _with_first_buys(given: Review, log: Log) -> Stock:
    """The stock, with the first buy of each product that is not on sale yet and shows none."""
    held, bought, launch = given.held, given.today.bought, given.today.season.fields.get("launch")
    if launch is None or bought is None:
        return held
    unseen = (launch >= given.now) & (held.on_hand + held.on_order == 0) & (bought > 0)
    if unseen.any():
        log.note(
            f"{given.named(unseen)}: not on sale yet, and with no stock or open order. Their first "
            "buy is counted as stock."
        )
    return replace(held, on_hand=np.where(unseen, bought, held.on_hand))


def _position(given: Review, spent: float | None, log: Log) -> Position:
    season, sold, held, now = given.today.season, given.sold, given.held, given.now
    calendar, arriving = season.calendar, held.on_order
    if held.due is not None:
        arriving = with_due_dates(calendar, now, held.on_order, held.due)
    sold_out = sold.with_empty_shelves(held.on_hand) & calendar.lost_sales
    if (launch := season.fields.get("launch")) is not None:
        age = np.arange(now)[:, None] - launch
        if (early := (sold.units * (age < 0)).any(axis=0)).any():
            log.warn(
                f"{given.named(early)}: sold before the launch that is planned, and nothing is "
                "learned from that. Correct the table's launch, or date the sales on the calendar."
            )
    # A product that joined late was not on sale until it first sold, so its zeros teach nothing.
    if launch is None or given.table.launches is None:
        sold_out = sold_out | given.today.added & (np.cumsum(sold.units, axis=0) == 0)
    return Position(sold.units, held.on_hand, arriving, sold_out, _spent(given, spent, log))


def _spent(given: Review, spent: float | None, log: Log) -> float:
    """What the season's orders have cost so far, if there is a total budget."""
    today, held = given.today, given.held
    if "total_budget" not in today.season.terms:
        if spent is not None:
            log.warn("--spent was not used: the season has no --total-budget.")
        return 0.0
    if today.bought is None:
        log.note("This season was saved without its first buy, so the budget is for reorders.")
    if spent is None and today.bought is not None:
        units = (
            given.sold.units.sum(axis=0)
            + held.on_hand
            + held.on_order
            + held.unusable
            - today.bought
        )
        spent = float(reorder_spend(given.table.products, np.maximum(units, 0)).sum())
        if spent or given.number:
            log.note(
                f"Earlier reorders are taken to have cost {spent:,.2f}: what has been sold, is in "
                "stock or is on order, beyond the first buy. If they did not, give --spent."
            )
    total, spent = today.season.terms["total_budget"], today.first_spend + (spent or 0)
    if spent > total:
        log.warn(f"{spent:,.2f} has been spent, which is over the total budget of {total:,.2f}.")
    return spent


def _policy(given: Review, today: Position, log: Log) -> tuple[Policy, Position, list[str]]:
    """The policy for today, the position as it takes it, and why it is not the saved one."""
    season, now, number = given.today.season, given.now, given.number
    products, calendar = on_host(given.table.products.in_whole_units()), season.calendar
    saved, changes = season.policy(products, given.capacity), given.today.changes
    if number is not None and (planned := calendar.reviews[number]) != now:
        changes = [*changes, f"review {planned} is held after period {now}"]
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
    today = today._replace(on_order=by_wait(calendar, now, np.asarray(today.on_order)))
    if changes:
        log.warn(f"the rest of the season was planned again, since {'; '.join(changes)}.")
    else:
        log.note("The rest of the season was planned again, for the money that is left.")
    with stage("Planning the rest of the season"), own_names(given.table):
        policy, today = replanned(
            season.forecaster,
            products,
            given.capacity[[number, *kept]],
            calendar.changed(reviews=reviews),
            today,
            season.terms.get("shortage_premium"),
            **terms,
        )
    return policy, today, changes


def _without_orders(policy: Policy, now: int) -> Policy:
    """A policy with one review, today, that forecasts and orders nothing."""
    rule = policy.rule
    rows = {name: getattr(rule, name) for name in ("capacity", "usual", "swing", "season_swing")}
    last = jax.tree.map(lambda each: each[-1:], rows | {"weights": rule.weights})
    calendar, none = rule.calendar.changed(reviews=(now,)), 0 * rule.usual[0]
    return replace(policy, rule=replace(rule, **last, calendar=calendar, money=None, most=none))
