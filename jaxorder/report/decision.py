"""A plan in whole units, with everything that a buyer needs to explain it."""

import dataclasses
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import polars as pl

from jaxorder.demand.base import Demand
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.model.outcomes import Outcome, evaluate
from jaxorder.problem.products import Products
from jaxorder.report import promises
from jaxorder.report.played import Seasons
from jaxorder.report.rules import (
    Capacity,
    amount,
    breaches,
    capacity_array,
    factories_of,
    spend,
    with_field,
)
from jaxorder.solvers.plan import TOLERANCE, Plan
from jaxorder.solvers.solve import solve

if TYPE_CHECKING:
    from jaxorder.tables.assortment import Assortment

_OUTCOME_COLUMNS = {
    "expected_reorder": "in_season_order",
    "expected_leftover": "leftover",
    "expected_shortage": "shortage",
    "fill_rate": "fill_rate",
}


@dataclasses.dataclass(frozen=True)
class Decision:
    """The best buy for an assortment. Its results are on the host, as NumPy arrays.

    Attributes:
        options: Keywords for `solve` and `sweep`.
        plan: In whole units. It has converged only if the plan for no capacity has too.
        newsvendor: Each product's order if nothing could be reordered, under the same rules.
        up_front_cost: The expected cost of those orders, with no capacity.
        in_sample: Whether the figures come from given scenarios, to which the plan was fitted.
        promise_costs: What is lost by each promise, the others staying.
        bad_seasons: Under `risk`, their mean result with this plan and with one that ignores it.
    """

    skus: list[str]
    products: Products
    demand: Demand
    capacity: Capacity
    options: dict[str, Any]
    plan: Plan
    outcome: Outcome
    newsvendor: np.ndarray
    up_front_cost: float
    in_sample: bool
    notes: list[str]
    warnings: list[str]
    groups: list[str] | None = None
    promise_costs: dict[str, float] = dataclasses.field(default_factory=dict)
    bad_seasons: tuple[float, ...] = ()
    table_order: np.ndarray | None = None

    @property
    def booked(self) -> Capacity:
        """The capacity that the plan counts on."""
        if self.options.get("capacity_cost") is None:
            return self.capacity
        units, names = np.asarray(self.plan.capacity, float).tolist(), factories_of(self.capacity)
        return dict(zip(names, units, strict=True)) if names else units

    def net_result(self, plan: Plan) -> float:
        """The expected profit, or without prices the cost, with any booking paid."""
        fee = promises.booking_cost(self.options, plan.capacity)
        profit = plan.expected_profit
        return float(plan.expected_cost) + fee if profit is None else float(profit) - fee

    def seasons(self, plan: Plan) -> Seasons:
        """Any plan for these products, played out."""
        arguments = self.products, self.demand, plan.capacity, plan.order, plan.shortage_premium
        return Seasons.of(*arguments, self.options)

    def bad_season(self, plan: Plan) -> float:
        """The mean result in the tail of the `risk`, with any booking paid."""
        sign = 1 if self.products.price is None else -1
        worst = self.seasons(plan).worst(float(self.options["risk"].tail), sign)
        return worst + sign * promises.booking_cost(self.options, plan.capacity)

    def table(self) -> pl.DataFrame:
        """The plan as it is written: a row for each product."""
        premium = self.plan.shortage_premium
        return pl.DataFrame(
            {
                "sku": self.skus,
                "order": np.rint(self.plan.order).astype(np.int64),
                "newsvendor_order": np.rint(self.newsvendor).astype(np.int64),
                **outcome_columns(self.outcome),
                **({"shortage_premium": float(premium)} if premium else {}),
            }
        )

    def summary(self) -> dict[str, Any]:
        """The headline figures as numbers, for a file."""
        plan, cost = self.plan, float(self.plan.expected_cost)
        profit = plan.expected_profit
        price: Any = np.asarray(plan.capacity_price, float).tolist()
        if isinstance(self.capacity, dict):
            price = dict(zip(self.capacity, price, strict=True))
        limits = {}
        for name in ("budget", "min_total"):
            if self.options.get(name) is not None:
                limits[name] = self.options[name]
                limits[f"{name}_price"] = float(getattr(plan, f"{name}_price"))
        loose = plan.converged and plan.gap > self.options.get("tolerance", TOLERANCE)
        return {
            "capacity": self.capacity,
            "units": int(self.table()["order"].sum()),
            "spend": spend(self.products, plan.order),
            "expected_cost": cost,
            "expected_profit": None if profit is None else float(profit),
            "gain_over_up_front": self.up_front_cost
            - cost
            - promises.booking_cost(self.options, plan.capacity),
            "capacity_price": price,
            **limits,
            **self._promises(),
            **information_summary(self.options.get("information")),
            "lower_bound": float(plan.lower_bound),
            "gap": float(plan.gap),
            "loose_bound": bool(loose),
            "converged": bool(plan.converged),
            "in_sample": self.in_sample,
            **({"method": "factors"} if self.options.get("method") == "factors" else {}),
        }

    def _promises(self) -> dict[str, Any]:
        plan, options = self.plan, self.options
        found = promises.stated(options, self.groups, factories_of(self.capacity))
        if (budgets := options.get("group_budget")) is not None:
            spent = promises.group_spend(self.products, plan.order, len(budgets))
            for name, each in (("spend", spent), ("budget_price", plan.group_budget_price)):
                found[f"group_{name}"] = promises.by_group(self.groups, budgets, each)
        if plan.fill_rate_price is not None:
            found["fill_rate"] = promises.fill_rate(self.outcome)
            found["fill_rate_price"] = float(plan.fill_rate_price)
        if self.bad_seasons:
            found["bad_season"], found["unguarded_bad_season"] = self.bad_seasons
        if "capacity_cost" in found:
            found["capacity_booked"] = self.booked
            found["booking_cost"] = promises.booking_cost(options, plan.capacity)
        if found or self.promise_costs:
            found |= {"promise_cost": self.promise_costs, "objective": float(plan.objective)}
        return found

    def headlines(self) -> dict[str, str]:
        """The headline figures as text, for the terminal and the page."""
        figures = self.summary()
        gain, profit = figures["gain_over_up_front"], figures["expected_profit"]
        label, result, before = (
            ("Expected cost", figures["expected_cost"], self.up_front_cost)
            if profit is None
            else ("Expected profit", profit, self.net_result(self.plan) - gain)
        )
        budget, least = figures.get("budget"), figures.get("min_total")
        gap = f"at most {figures['gap']:.5%} of cost"
        if figures["loose_bound"]:
            steps = {
                "packs": self.products.pack_size,
                "minimum orders": self.products.minimum_order,
            }
            cause = " and ".join(name for name, rule in steps.items() if rule is not None)
            if self.options.get("method") == "factors":
                cause = " and ".join(filter(None, [cause, "the products' own chances"]))
            gap += f" (converged; {cause or 'whole units'} make the bound loose)"
        return {
            "Units to order": amount(figures["units"])
            + ("" if least is None else f" (at least {amount(least)})"),
            "Off-season spend": amount(figures["spend"])
            + ("" if budget is None else f" (budget {amount(budget)})"),
            label: amount(result) + (" (in-sample)" if self.in_sample else ""),
            "Gain over ordering everything up front": f"{amount(gain)} (from {amount(before)})",
            **promises.promise_lines(figures, "cost" if profit is None else "profit"),
            **_price_lines(figures),
            "Gap to the best possible plan": gap,
        }


def _price_lines(figures: dict[str, Any]) -> dict[str, str]:
    price = figures["capacity_price"]
    if isinstance(price, dict):
        lines = {f"One more unit of capacity at {name} is worth": price[name] for name in price}
    else:
        lines = {"One more unit of capacity is worth": price}
    if "budget" in figures:
        lines["100 more in the budget is worth"] = 100 * figures["budget_price"]
    if "min_total" in figures:
        lines["One more unit of the minimum total costs"] = figures["min_total_price"]
    return {label: amount(value) for label, value in lines.items()}


def decide(assortment: "Assortment", capacity: Capacity, **options: Any) -> Decision:
    """Solve in whole units, and measure the plan. `options` are keywords of `solve`."""
    products, demand = assortment.products, assortment.demand
    options.setdefault("information", assortment.information)
    units, given = capacity_array(capacity), demand
    if options.get("method") == "factors":  # a report's curves then run the same programs
        demand = demand.spread(1.0)
    plan = whole_plan(products, demand, units, **options)
    up_front = _up_front(products, demand, units, options)
    steered = {"shortage_premium": plan.shortage_premium, **sampling_of(options)}
    outcome = evaluate(products, demand, plan.capacity, plan.order, **steered)
    decision = Decision(
        skus=assortment.skus,
        products=products,
        demand=given,
        capacity=capacity,
        options=options,
        plan=dataclasses.replace(plan, converged=plan.converged & up_front.converged),
        outcome=jax.device_get(outcome),
        newsvendor=np.asarray(up_front.order),
        up_front_cost=float(up_front.expected_cost),
        in_sample=isinstance(demand, Scenarios),
        notes=list(assortment.notes),
        warnings=list(assortment.warnings),
        groups=assortment.groups,
        table_order=assortment.table_order,
    )
    costs, bad_seasons = {}, []
    for name, freer, rest in promises.without_each(products, options):
        other = whole_plan(freer, demand, units, **rest)
        costs[name] = max(float(plan.objective) - float(other.objective), 0)
        if name == "risk":  # whose charge is no money
            costs[name] = abs(decision.net_result(plan) - decision.net_result(other))
            bad_seasons = [decision.bad_season(each) for each in (plan, other)]
    return dataclasses.replace(decision, promise_costs=costs, bad_seasons=tuple(bad_seasons))


def _up_front(products: Products, demand: Demand, capacity: Any, options: dict[str, Any]) -> Plan:
    """With no reorders, and with no fill rate if that cannot be kept without them."""
    waiting = with_field(products, "in_season_cost", np.inf)
    arguments = waiting, demand, np.full_like(capacity, np.inf)
    options = {**options, "capacity_cost": None}
    try:
        return whole_plan(*arguments, **options)
    except InputError:
        if options.get("fill_rate") is None:
            raise
        return whole_plan(*arguments, **{**options, "fill_rate": 0.0})


def whole_plan(products: Products, demand: Demand, capacity: np.ndarray, **options: Any) -> Plan:
    """The best plan in whole units, on the host."""
    products = products.in_whole_units()
    budget, least = options.get("budget"), options.get("min_total")
    for name in ("budget", "group_budget"):
        if (given := options.get(name)) is not None:
            held = np.array(given, products.on_hand.dtype)  # which may round it up
            lower = np.nextafter(held, np.zeros_like(held))
            options[name] = np.where(held.astype(float) > given, lower, held)
    if least is not None:
        options["min_total"] = np.ceil(least)
    plan = jax.device_get(solve(products, demand, capacity, **options))
    check_finite(plan.expected_cost)
    if broken := breaches(products, np.rint(plan.order), budget, least):
        raise InputError(
            f"The numbers are too large to keep {broken[0].rule} exactly. "
            "Set JAX_ENABLE_X64=1 for more precision."
        )
    return plan


def check_finite(cost: Any) -> None:
    if not np.isfinite(cost).all():
        raise InputError(
            "The costs are too large to compute. Look for a mistyped price, demand or order, "
            "or count money or units in thousands."
        )


def sampling_of(options: dict[str, Any]) -> dict[str, Any]:
    """Those keywords of `solve` that `evaluate` and `expected_cost` take too."""
    shared = "scenarios", "key", "method", "information"
    return {name: options[name] for name in shared if name in options}


def information_summary(share: Any) -> dict[str, Any]:
    """A summary's entry for `information`, unless all is known."""
    if share is None:
        return {}
    return {"information": "by product" if np.ndim(share) else float(share)}


def outcome_columns(outcome: Outcome) -> dict[str, np.ndarray]:
    """Each product's expected results, under the names that they have in a file."""
    return {
        name: np.asarray(getattr(outcome, field), np.float64).round(4)
        for name, field in _OUTCOME_COLUMNS.items()
    }
