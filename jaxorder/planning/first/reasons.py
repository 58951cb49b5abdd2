"""Why each first order is what it is.

A limit is named only if the order would be another without it, which is found by lifting it and
planning again.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from jaxorder.checks import on_host
from jaxorder.planning.expected import Expected
from jaxorder.planning.lines import first_that_holds
from jaxorder.planning.problem import NamedProblem
from jaxorder.problem.products import Products
from jaxorder.problem.promises import CVaR
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.plan import TOLERANCE, Plan

PROMISES = ("service_level", "fixed_order", "group_budget", "total_budget", "fill_rate", "risk")
"""The limits of which a summary says how much profit they give up."""

_BUDGETS = ("budget", "group_budget", "total_budget")
# The share of an order by which two searches for the same plan may differ, and in a season two
# trainings. A smaller move says nothing of a limit.
_NOISE, _NOISE_IN_A_SEASON = 0.005, 0.015
# What to say if a limit raises an order, and if it cuts one. None where it cannot, but by the way.
_ASKED_FOR = {
    "service_level": ("Raised to keep the service level", None),
    "budget": (None, "Cut to fit the budget"),
    "group_budget": (None, "Cut to fit the category's budget"),
    "total_budget": (
        "Raised, since the total budget leaves less for reorders",
        "Cut to fit the total budget",
    ),
    "min_total": ("Raised to reach the minimum total", None),
    "fill_rate": ("Raised to keep the fill rate", None),
    "risk": ("Raised to guard against bad seasons", "Cut to guard against bad seasons"),
}
_TOGETHER = {"budgets": (None, "Cut to fit the budgets together")}
_USUAL = {
    "capacity": ("Raised, since the capacity for reorders is limited", None),
    "steps": ("Rounded up to whole packs", "Rounded down to whole packs"),
}


def without_each_limit(problem: NamedProblem) -> Iterator[tuple[str, NamedProblem]]:
    """Each limit, and the problem in which it binds nothing.

    The limit is given an idle value and not removed, so that no other program is compiled.
    """
    products, keywords = on_host(problem.products), problem.keywords
    for name, idle in (("service_level", 0), ("fixed_order", np.nan), ("maximum_order", np.inf)):
        if (own := getattr(products, name)) is not None:
            yield name, problem.with_field(name, np.full(own.shape, idle))
    budgets = {name: keywords[name] + np.inf for name in _BUDGETS if name in keywords}
    for name, idle in (*budgets.items(), ("min_total", 0.0), ("fill_rate", 0.0)):
        if name in keywords:
            yield name, problem.with_keywords(**{name: idle})
    if len(budgets) > 1:  # where one is lifted, another may hold the order where it was
        yield "budgets", problem.with_keywords(**budgets)
    if (risk := keywords.get("risk")) is not None:
        yield "risk", problem.with_keywords(risk=CVaR(risk.tail, 0))
    if np.isfinite(problem.capacity).any() and products.reorderable.any():
        yield "capacity", replace(problem, capacity=problem.capacity + np.inf)
    if products.discrete:
        # A season's program differs with whether any step is above 1, so steps of 2 are kept there.
        step, freer = 1 if problem.calendar is None else 2, problem
        if products.minimum_order is not None:
            freer = freer.with_field("minimum_order", np.minimum(products.minimum_order, step))
        if products.pack_size is not None:
            freer = freer.with_field("pack_size", np.gcd(products.pack_size.astype(int), step))
        yield "steps", freer


def first_reasons(
    problem: NamedProblem,
    plan: Plan,
    freer: Mapping[str, Plan],
    expected: Expected,
    mean: np.ndarray,
) -> pl.Series:
    """A sentence for each line, given its `mean` demand and the plan without each limit."""
    table, products, order = problem.assortment, on_host(problem.products), np.rint(plan.order)
    noise = np.maximum(order * (_NOISE if problem.calendar is None else _NOISE_IN_A_SEASON), 0.5)
    free = {name: np.rint(each.order) for name, each in freer.items()}
    own_rules = _own_rules(products, order, free, "the style's" if table.sizes else "the")
    by_product = dict(own_rules)
    # What the buyer asked for comes before what always holds a little.
    for limits in (_ASKED_FOR, _TOGETHER, _USUAL):
        moves = _moves(problem, plan, freer, limits)
        largest = np.max([noise, *moves.values()], axis=0)
        by_product |= {text: (move > noise) & (move == largest) for text, move in moves.items()}

    lines, units = on_host(table.lines.products), expected.order
    reasons: dict[str, object] = {}
    if table.sizes is not None and not (lines.minimum_order is lines.maximum_order is None):
        unruled = problem.in_sizes(order, lines._replace(minimum_order=None, maximum_order=None))
        own = lines._replace(fixed_order=None)
        reasons |= _own_rules(own, units, dict.fromkeys(("maximum_order", "steps"), unruled), "its")
    # A size of a style that is bought, but gets none, was not raised to anything.
    unbought = (units == 0) & (table.on_lines(order) > 0)
    for text, holds in by_product.items():
        of_style = table.sizes is not None and text not in own_rules
        worded = f"Style {text[0].lower()}{text[1:]}" if of_style else text
        reasons[worded] = table.on_lines(holds) & ~(unbought & text.startswith("Raised"))
    in_prepack = table.sizes is not None and table.sizes.prepack > 0
    reasons |= {
        "Set by the prepack's ratio": in_prepack & (units > 0),
        "Not bought: a whole prepack would not pay": in_prepack & (lines.on_hand < mean),
        "No limit: this is the best order": units > 0,
        "No limit: a sale earns no more than the unit costs": lines.shortage_cost
        <= lines.early_cost,
        "No limit: the stock covers the forecast": (lines.on_hand >= mean) & (lines.on_hand > 0),
        "No limit: it is better left to the reorders": expected.reorders >= 0.5,
    }
    return first_that_holds(reasons, "No limit: it is too unlikely to sell", len(units))


def _own_rules(
    products: Products, order: np.ndarray, free: Mapping[str, np.ndarray], whose: str
) -> dict[str, np.ndarray]:
    """The rules of single products that bind.

    Lifting all minimums moves every product a little, through what they share. So a rule is named
    only where the order also stands at it.
    """
    rules, found = Quantities.of(on_host(products.in_whole_units())), {}
    if products.fixed_order is not None:
        found["Fixed in the table"] = ~np.isnan(products.fixed_order)
    if products.maximum_order is not None and "maximum_order" in free:
        found[f"Held to {whose} maximum order"] = (order >= rules.most) & (
            free["maximum_order"] > order
        )
    if products.minimum_order is not None and "steps" in free:
        wanted = free["steps"]
        below = (wanted > 0) & (wanted < products.minimum_order) & (rules.least > rules.pack)
        found[f"Raised to {whose} minimum order"] = below & (order == rules.least)
        found[f"Not bought: the need is below {whose} minimum order"] = below & (order == 0)
    return found


def _moves(
    problem: NamedProblem, plan: Plan, freer: Mapping[str, Plan], limits: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """By each sentence of some `limits`, how many units it accounts for in each product."""
    products = on_host(problem.products)
    found: dict[str, np.ndarray] = {}
    concerns = {
        "service_level": products.service_level is not None and products.service_level > 0,
        "steps": products.pack_size is not None and products.pack_size > 1,
    }
    if (budgets := problem.keywords.get("group_budget")) is not None:
        concerns["group_budget"] = np.isfinite(budgets)[np.asarray(products.group, int)]
    for name in filter(freer.__contains__, limits):
        raised = (np.rint(plan.order) - np.rint(freer[name].order)) * concerns.get(name, True)
        # A limit that costs nothing did not bind, and any move is one between plans that tie.
        gain = float(plan.objective - freer[name].objective)
        if name in ("risk", "steps") or gain > TOLERANCE * abs(float(plan.objective)):
            texts = zip(limits[name], (raised, -raised), strict=True)
            found |= {text: move for text, move in texts if text}
    return found
