"""A season's first order and its reviews, as tables and headlines."""

import dataclasses
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxorder.demand.processes.base import Process
from jaxorder.problem.calendar import Calendar
from jaxorder.report import promises
from jaxorder.report.rules import amount, spend
from jaxorder.solvers.season.pricing import Policy
from jaxorder.solvers.season.result import Season, review, with_due_dates
from jaxorder.solvers.season.solve import solve_season
from jaxorder.tables.assortment import Assortment

_LOOSE = 0.01


@dataclasses.dataclass(frozen=True)
class SeasonDecision:
    """A season in whole units. `capacity` is [reviews, factories]."""

    assortment: Assortment
    process: Process
    capacity: np.ndarray
    factories: list[str]
    calendar: Calendar
    budget: float | None
    options: dict[str, Any] = dataclasses.field(default_factory=dict)  # its promises
    promise_costs: dict[str, float] = dataclasses.field(default_factory=dict)

    def solve(self, **changes: Any) -> Season:
        """On the host. With `changes` to the fields, it is on the same random paths."""
        it = dataclasses.replace(self, **changes)
        products, options = it.assortment.products.in_whole_units(), dict(it.options)
        capacity = it.capacity if it.factories else it.capacity[:, 0]
        if "capacity_cost" in options:
            options["capacity_cost"] = np.broadcast_to(options["capacity_cost"], capacity.shape)
        arguments = products, it.process, capacity, it.calendar, it.budget
        return jax.device_get(solve_season(*arguments, **options))

    def with_promise_costs(self, season: Season) -> "SeasonDecision":
        costs = {}
        for name, freer, rest in promises.without_each(self.assortment.products, self.options):
            assortment = dataclasses.replace(self.assortment, products=freer)
            other = self.solve(assortment=assortment, options=rest)
            costs[name] = max(float(season.objective) - float(other.objective), 0)
        return dataclasses.replace(self, promise_costs=costs)

    def table(self, season: Season) -> pl.DataFrame:
        course = season.course
        demand = course.demand.sum(axis=0)
        columns = {
            "expected_reorder": course.reorders.sum(axis=0),
            "expected_leftover": course.leftover,
            "expected_shortage": course.shortage,
            "fill_rate": np.clip(1 - course.shortage / np.where(demand > 0, demand, 1), 0, 1),
        }
        order = np.rint(season.order).astype(np.int64)
        rounded = {name: np.asarray(each, float).round(4) for name, each in columns.items()}
        return pl.DataFrame({"sku": self.assortment.skus, "order": order, **rounded})

    def summary(self, season: Season) -> dict[str, Any]:
        def by_review(values: Any) -> dict[str, float]:
            rows = np.reshape(values, self.capacity.shape).astype(float).tolist()
            return {
                f"review {review} {name}".strip(): value
                for review, row in zip(self.calendar.reviews, rows, strict=True)
                for name, value in zip(self.factories or [""], row, strict=True)
            }

        profit, groups = season.expected_profit, self.assortment.groups
        promised = promises.stated(self.options, groups, self.factories)
        if (budgets := self.options.get("group_budget")) is not None:
            spent = promises.group_spend(self.assortment.products, season.order, len(budgets))
            promised["group_spend"] = promises.by_group(groups, budgets, spent)
        if "capacity_cost" in promised:
            promised["capacity_booked"] = by_review(season.capacity)
            promised["booking_cost"] = promises.booking_cost(self.options, season.capacity)
        if promised or self.promise_costs:
            promised |= {"promise_cost": self.promise_costs, "objective": float(season.objective)}
        return {
            "periods": self.calendar.periods,
            "capacity": by_review(self.capacity),
            "units": int(np.rint(season.order).sum()),
            "spend": spend(self.assortment.products, season.order),
            **({} if self.budget is None else {"budget": self.budget}),
            "expected_cost": float(season.expected_cost),
            "cost_error": float(season.cost_error),
            "expected_profit": None if profit is None else float(profit),
            "capacity_price": by_review(season.capacity_price),
            **promised,
            "lower_bound": float(season.lower_bound),
            "gap": float(season.gap),
            "loose_bound": bool(season.loose and season.gap > _LOOSE),
        }

    def headlines(self, season: Season) -> dict[str, str]:
        figures = self.summary(season)
        word = "cost" if season.expected_profit is None else "profit"
        error = amount(round(figures["cost_error"], 2))
        loose = " (a loose bound: the plan may be much nearer)" * figures["loose_bound"]
        return {
            "Units to order": amount(figures["units"]),
            "Off-season spend": amount(figures["spend"])
            + ("" if self.budget is None else f" (budget {amount(self.budget)})"),
            "Expected reorders": amount(round(float(season.course.reorders.sum()))),
            f"Expected {word}": f"{amount(figures[f'expected_{word}'])} (standard error {error})",
            **promises.promise_lines(figures, word),
            "Gap to the best possible plan": f"at most {figures['gap']:.2%} of cost{loose}",
        }


def purchase(
    policy: Policy,
    skus: list[str],
    sales: np.ndarray,
    sold_out: np.ndarray,
    stock: np.ndarray,
    on_order: np.ndarray,
    due: np.ndarray | None = None,
) -> tuple[pl.DataFrame, dict[str, Any]]:
    """A review's orders, with a reason for each, and its totals.

    Args:
        due: The part of `on_order` that has a date, by period from the coming one.
    """
    arriving = (
        on_order if due is None else with_due_dates(policy.rule.calendar, len(sales), on_order, due)
    )
    (order, wanted, _), forecast = jax.device_get(review(policy, sales, stock, arriving, sold_out))
    rule, now, order = policy.rule, len(sales), np.rint(order).astype(np.int64)
    products, calendar, cover = rule.products, jax.device_get(rule.calendar), stock + on_order
    capacity = np.asarray(rule.capacity)[calendar.reviews.index(now)]
    step = np.maximum(
        np.asarray(products.pack_size),
        0 if products.minimum_order is None else products.minimum_order,
    )
    cut, later = wanted - order >= 0.51 * step, now < calendar.reviews[-1]
    reasons = [
        (~np.asarray(products.reorderable), "A reorder costs more than the sale earns"),
        (~calendar.in_time(now) & (order == 0), "It would arrive too late"),
        (cut & (order > 0), "Needed, but cut to fit the capacity"),
        (cut, "Needed, but the capacity earns more elsewhere"),
        (order > 0, "Stock and open orders are too few for the forecast"),
        (wanted > 0.5, "The need is too small for a pack or the minimum order"),
        (cover >= forecast.mean, "Stock and open orders cover the forecast"),
        (np.full(len(skus), later), "It can wait for the next review"),
    ]
    reason = np.select(
        *zip(*reasons, strict=True), "What could still arrive is too unlikely to sell"
    )  # type: ignore[call-overload]
    factory = np.zeros(len(skus), int) if products.factory is None else products.factory.astype(int)
    used = np.bincount(
        factory,
        order * (1 if products.capacity_use is None else products.capacity_use),
        len(capacity),
    )
    units = {
        "sold": sales.sum(axis=0),
        "stock": stock,
        "on_order": on_order,
        "forecast": forecast.mean,
    }
    rows = {name: np.asarray(each, float).round(1) for name, each in units.items()}
    summary = {
        "review": now,
        "units": int(order.sum()),
        "spend": round(float(order @ products.late_cost), 2),
    }
    return pl.DataFrame({"sku": skus, "reorder": order, **rows, "reason": reason}), summary | {
        "capacity": capacity.tolist(),
        "capacity_used": used.round(4).tolist(),
    }
