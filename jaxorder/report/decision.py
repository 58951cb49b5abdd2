"""A plan in whole units, with everything that a buyer needs to explain it."""

import dataclasses
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
import polars as pl

from jaxorder.checks import as_floats
from jaxorder.demand.base import Demand
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.model.outcomes import Outcome, evaluate
from jaxorder.model.products import Products
from jaxorder.solvers.plan import Plan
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
        newsvendor: Each product's order if nothing could be reordered.
        up_front_cost: The expected cost of those orders, with no capacity.
        in_sample: Whether the figures come from given scenarios, to which the plan was fitted.
    """

    skus: list[str]
    products: Products
    demand: Demand
    capacity: float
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
        return {
            "capacity": self.capacity,
            "units": int(self.table()["order"].sum()),
            "expected_cost": cost,
            "expected_profit": None if profit is None else float(profit),
            "gain_over_up_front": self.up_front_cost - cost,
            "capacity_price": float(plan.capacity_price),
            "lower_bound": float(plan.lower_bound),
            "gap": float(plan.gap),
            "converged": bool(plan.converged),
            "in_sample": self.in_sample,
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
        return {
            "Units to order": amount(figures["units"]),
            label: amount(result) + (" (in-sample)" if self.in_sample else ""),
            "Gain over ordering everything up front": f"{amount(gain)} (from {amount(before)})",
            "One more unit of capacity is worth": amount(figures["capacity_price"]),
            "Gap to the best possible plan": f"at most {figures['gap']:.5%} of cost",
        }


def decide(assortment: "Assortment", capacity: float, **options: Any) -> Decision:
    """Solve in whole units, and measure the plan. `options` are keywords of `solve`."""
    products, demand = assortment.products, assortment.demand
    plan, up_front = (whole_plan(products, demand, each, **options) for each in (capacity, 0.0))
    outcome = evaluate(products, demand, capacity, plan.order, **sampling_of(options))
    return Decision(
        skus=assortment.skus,
        products=products,
        demand=demand,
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


def whole_plan(products: Products, demand: Demand, capacity: float, **options: Any) -> Plan:
    """The best plan in whole units, on the host."""
    if products.pack_size is None:
        one = as_floats("pack_size", 1)
        products = eqx.tree_at(
            lambda it: it.pack_size, products, one, is_leaf=lambda it: it is None
        )
    plan = jax.device_get(solve(products, demand, capacity, **options))
    check_finite(plan.expected_cost)
    return plan


def check_finite(cost: Any) -> None:
    if not np.isfinite(cost).all():
        raise InputError(
            "The costs are too large to compute. Look for a mistyped price, demand or order, "
            "or count money or units in thousands."
        )


def sampling_of(options: dict[str, Any]) -> dict[str, Any]:
    """Those keywords of `solve` that `evaluate` and `expected_cost` take too."""
    return {name: options[name] for name in ("scenarios", "key", "method") if name in options}


def outcome_columns(outcome: Outcome) -> dict[str, np.ndarray]:
    """Each product's expected results, under the names that they have in a file."""
    return {
        name: np.asarray(getattr(outcome, field), np.float64).round(4)
        for name, field in _OUTCOME_COLUMNS.items()
    }


def amount(value: float) -> str:
    """A number with the decimals that its size deserves."""
    return f"{value:z,.0f}" if abs(value) >= 1000 or value % 1 == 0 else f"{value:z,.2f}"
