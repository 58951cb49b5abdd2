"""Promises as a buyer reads them: which were made, what each costs, and which an order breaks."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxorder.checks import ROUNDING, as_typed
from jaxorder.demand.base import Demand
from jaxorder.model.outcomes import Outcome
from jaxorder.problem.commitment import Commitment
from jaxorder.problem.products import Products
from jaxorder.problem.promises import CVaR
from jaxorder.report.rules import Breach, amount, with_field
from jaxorder.tables.products.rules import numbered

Options = Mapping[str, Any]

_COSTS = {
    "service_level": "The service levels cost",
    "fixed_order": "The fixed orders cost",
    "group_budget": "The category budgets cost",
    "fill_rate": "The fill rate costs",
    "risk": "Guarding against bad seasons costs",
}
_SAMPLING_ERROR = 1e-3  # of a fill rate


def without_each(products: Products, options: Options) -> Iterator[tuple[str, Products, Options]]:
    """Each promise, and the problem in which it binds nothing, which runs the same programs."""
    for name, idle in (("service_level", 0), ("fixed_order", np.nan)):
        if (field := getattr(products, name)) is not None:
            yield name, with_field(products, name, np.full(field.shape, idle)), options
    if (budgets := options.get("group_budget")) is not None:
        yield "group_budget", products, {**options, "group_budget": budgets + np.inf}
    if options.get("fill_rate") is not None:
        yield "fill_rate", products, {**options, "fill_rate": 0.0}
    if (risk := options.get("risk")) is not None:
        yield "risk", products, {**options, "risk": CVaR(risk.tail, 0)}


def booking_cost(options: Options, capacity: Any) -> float:
    cost = options.get("capacity_cost")
    return 0.0 if cost is None else float(np.sum(cost * np.where(cost > 0, capacity, 0)))


def stated(options: Options, groups: list[str] | None, factories: list[str]) -> dict[str, Any]:
    """The promises among `options`, for a summary."""
    found: dict[str, Any] = {}
    if (budgets := options.get("group_budget")) is not None:
        found["group_budget"] = by_group(groups, budgets, budgets)
    if (share := options.get("fill_rate")) is not None:
        found["promised_fill_rate"] = share
    if (risk := options.get("risk")) is not None:
        found |= {f"risk_{name}": float(as_typed(each)) for name, each in vars(risk).items()}
    if (cost := options.get("capacity_cost")) is not None:
        listed = cost.tolist()
        found["capacity_cost"] = dict(zip(factories, listed, strict=True)) if cost.ndim else listed
    return found


def by_group(groups: list[str] | None, budgets: np.ndarray, values: Any) -> dict[str, float]:
    """The `values` of the groups that have a budget, by name."""
    names = numbered(groups or [])[0]
    return {names[at]: float(values[at]) for at in np.flatnonzero(np.isfinite(budgets))}


def group_spend(products: Products, order: Any, groups: int) -> np.ndarray:
    spend = as_typed(products.off_season_cost) * np.asarray(order, float)
    return np.bincount(np.asarray(products.group, int), spend, groups).round(6)


def fill_rate(outcome: Outcome) -> float:
    sold, short = (np.sum(each, dtype=float) for each in (outcome.sales, outcome.shortage))
    return float(sold / (sold + short)) if sold + short else 1.0


def promise_lines(figures: Mapping[str, Any], word: str) -> dict[str, str]:
    """Headlines from a summary. `word` is "profit" or "cost"."""
    lines = {}
    if (booked := figures.get("capacity_booked")) is not None:
        for name, units in booked.items() if isinstance(booked, dict) else [("", booked)]:
            lines["Capacity to book" + f" at {name}" * bool(name)] = amount(units)
        fee = figures["booking_cost"]
        net = figures[f"expected_{word}"] + (fee if word == "cost" else -fee)
        lines[f"Expected {word}, booking paid"] = f"{amount(net)} (the booking is {amount(fee)})"
    for name, budget in figures.get("group_budget", {}).items():
        spend = amount(figures["group_spend"][name])
        lines[f"Spend on {name}"] = f"{spend} (budget {amount(budget)})"
    if "fill_rate" in figures:
        promised = f"{100 * figures['promised_fill_rate']:.4g}%"
        lines["Fill rate"] = f"{figures['fill_rate']:.2%} (promised {promised})"
    if "bad_season" in figures:
        label = f"{word.capitalize()} in the worst {100 * figures['risk_tail']:.4g}% of seasons"
        before = amount(figures["unguarded_bad_season"])
        lines[label] = f"{amount(figures['bad_season'])} (unguarded {before})"
    costs = figures.get("promise_cost", {})
    return lines | {_COSTS[name]: amount(round(cost, 2)) for name, cost in costs.items()}


def broken_promises(
    products: Products, demand: Demand, order: np.ndarray, outcome: Outcome, options: Options
) -> list[Breach]:
    bad = {}
    if products.service_level is not None:
        served = products._replace(fixed_order=None, minimum_order=None, pack_size=None)
        floor = Commitment.of(served, demand, order.shape)
        assert floor is not None
        bad["service_level"] = order < np.asarray(floor.least) * (1 - 1e-6)
    if products.fixed_order is not None:
        bad["fixed_order"] = abs(order - as_typed(products.fixed_order)) > 0
    found = [Breach(name, np.flatnonzero(at).tolist()) for name, at in bad.items() if at.any()]
    if (budgets := options.get("group_budget")) is not None:
        spend = group_spend(products, order, len(budgets))
        if (spend > budgets * (1 + ROUNDING)).any():
            found.append(Breach("group_budget", total=float(np.maximum(spend - budgets, 0).sum())))
    if fill_rate(outcome) < options.get("fill_rate", 0) - _SAMPLING_ERROR:
        found.append(Breach("fill_rate", total=fill_rate(outcome)))
    return found
