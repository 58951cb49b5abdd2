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
from jaxorder.model.products import Products
from jaxorder.report.rules import Capacity, breaches, capacity_array, spend, with_field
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

    def table(self) -> pl.DataFrame:
        """The plan as it is written: a row for each product."""
        return pl.DataFrame(
            {
                "sku": self.skus,
                "order": np.rint(self.plan.order).astype(np.int64),
                "newsvendor_order": np.rint(self.newsvendor).astype(np.int64),
                **outcome_columns(self.outcome),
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
            "gain_over_up_front": self.up_front_cost - cost,
            "capacity_price": price,
            **limits,
            **information_summary(self.options.get("information")),
            "lower_bound": float(plan.lower_bound),
            "gap": float(plan.gap),
            "loose_bound": bool(loose),
            "converged": bool(plan.converged),
            "in_sample": self.in_sample,
            **({"method": "factors"} if self.options.get("method") == "factors" else {}),
        }

    def headlines(self) -> dict[str, str]:
        """The headline figures as text, for the terminal and the page."""
        figures = self.summary()
        gain, profit = figures["gain_over_up_front"], figures["expected_profit"]
        label, result, before = (
            ("Expected cost", figures["expected_cost"], self.up_front_cost)
            if profit is None
            else ("Expected profit", profit, profit - gain)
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
    waiting = with_field(products, "in_season_cost", np.inf)
    up_front = whole_plan(waiting, demand, np.full_like(units, np.inf), **options)
    outcome = evaluate(products, demand, units, plan.order, **sampling_of(options))
    return Decision(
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
    )


def whole_plan(products: Products, demand: Demand, capacity: np.ndarray, **options: Any) -> Plan:
    """The best plan in whole units, on the host."""
    products = products.in_whole_units()
    budget, least = options.get("budget"), options.get("min_total")
    if budget is not None:
        held = np.array(budget, products.on_hand.dtype)  # which may round it up
        options["budget"] = np.nextafter(held, 0 * held) if float(held) > budget else held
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


def amount(value: float) -> str:
    """A number with the decimals that its size deserves."""
    return f"{value:z,.0f}" if abs(value) >= 1000 or value % 1 == 0 else f"{value:z,.2f}"
