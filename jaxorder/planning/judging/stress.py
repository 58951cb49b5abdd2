"""A signed first buy, priced in seasons that do not go as was planned."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxorder.errors import InputError
from jaxorder.planning import values
from jaxorder.planning.expected import Expected, reorder_spend
from jaxorder.planning.judging.plans import GivenPlan, broken_rules, options_of
from jaxorder.planning.log import Log, stage
from jaxorder.planning.pricing import best_reorders, expected_of
from jaxorder.planning.problem import NamedProblem, read_problem
from jaxorder.planning.result import Grouped, check_outputs, money_word
from jaxorder.tables.files.sources import Source, named_source

AS_PLANNED = "As planned"
_USUAL = {"demand": [-0.1], "delay": [1.0], "capacity": [-0.25]}


@dataclass(frozen=True, repr=False, eq=False)
class Stress(Grouped):
    """A row for each case and line. Its `worth` is the change from the season as planned."""

    _CASE, _WORDING = "case", "version_lines"


class _Case(NamedTuple):
    """The shares by which demand and capacity change, and the periods added to each lead time."""

    demand: float = 0.0
    delay: float = 0.0
    capacity: float = 0.0


def stress(
    table: Source,
    capacity: Any,
    plan: Source,
    *,
    demand_change: Any = None,
    delay: Any = None,
    capacity_change: Any = None,
    **options: Any,
) -> Stress:
    """What a first buy earns if the season goes otherwise. This is `jaxorder stress`.

    The first buy stays as it is. Reorders allow for a delay or less capacity, and learn of other
    demand only from the sales. With no change given, demand is 10% lower, reorders come a period
    later, and capacity is 25% less: each alone, and then all together.

    Args:
        plan: A written plan, a saved season, a frame or a result of `plan`.
        demand_change, capacity_change: One share or several, such as -0.1 or "-10%,+10%".
        delay: With `reviews`, the periods by which every reorder comes later: one or several.
        **options: Those of `plan` that say what the demand and the terms are.

    Example:
        >>> import jaxorder as jo
        >>> table, plan = "examples/season/products.csv", "examples/season/my-plan.csv"
        >>> tested = jo.planning.stress(table, 800, plan, forecast="examples/season/forecast.csv")
        >>> list(tested.summary["worth"])
        ['As planned', 'Demand 10% lower', 'Capacity 25% less', 'All together']
    """
    given = options_of(options)
    changes = {
        "demand": values.changes("--demand-change", demand_change),
        "delay": [] if delay is None else values.numbers("--delay", delay),
        "capacity": values.changes("--capacity-change", capacity_change),
    }
    if changes["delay"] and given.reviews is None:
        raise InputError("--delay needs --reviews, since one reorder has no lead time.")
    if any(each % 1 for each in changes["delay"]) or -1 in changes["demand"]:
        raise InputError("Give --delay in whole periods, and a --demand-change above -100%.")
    if not any(changes.values()):
        changes = _USUAL | ({"delay": []} if given.reviews is None else {})
    table, plan = named_source("table", table), named_source("plan", plan)
    check_outputs(log := Log(table, plan, *given.sources), given)
    problem = read_problem(table, capacity, given, log)
    if changes["capacity"] and np.isinf(problem.capacity).all():
        log.warn("the capacity is unlimited, so a share less of it changes nothing.")
    signed, cases = GivenPlan.read(plan, problem, given, log), dict(_cases(changes, problem))
    with stage("Pricing the cases"):
        priced = dict(zip(cases, _priced(problem, signed, list(cases.values())), strict=True))

    lines, usual = problem.assortment.lines, priced[AS_PLANNED]
    products, word = lines.products, money_word(lines.products)
    sign, tables = 1 if word == "profit" else -1, []
    summary: dict[str, Any] = {"capacity": problem.by_name(problem.capacity), **problem.terms()}
    baseline = usual.results(products)
    for name, own in priced.items():
        results = own.results(products)
        money = {f"expected_{word}": sign * results, "worth": results - baseline}
        columns = {title: each.round(2) + 0.0 for title, each in money.items()} | own.columns()
        names = {"case": name, "sku": lines.skus, "order": signed.column()}
        tables.append(pl.DataFrame(names | columns))
        figures = {
            f"expected_{word}": sign * own.result,
            "worth": own.result - usual.result,
            "fill_rate": own.fill_rate,
            "expected_leftover": float(own.leftover.sum()),
            "expected_reorder_spend": float(reorder_spend(products, own.reorders).sum()),
        }
        for figure, value in figures.items():
            summary.setdefault(figure, {})[name] = value
    summary["broken_rules"] = broken_rules(problem, usual, log)
    (result := Stress(summary, pl.concat(tables), problem.assortment, log))._write(given)
    return result


def _cases(changes: dict[str, list[float]], problem: NamedProblem) -> Iterator[tuple[str, _Case]]:
    """Each change alone, and then the worst of each kind together."""
    yield AS_PLANNED, _Case()
    for share in changes["demand"]:
        yield f"Demand {abs(100 * share):g}% {'lower' if share < 0 else 'higher'}", _Case(share)
    for periods in changes["delay"]:
        unit = problem.assortment.period_name + ("" if periods == 1 else "s")
        yield f"Reorders {periods:g} {unit} later", _Case(delay=periods)
    for share in changes["capacity"]:
        name = f"Capacity {abs(100 * share):g}% {'less' if share < 0 else 'more'}"
        yield name, _Case(capacity=share)
    if sum(map(bool, changes.values())) > 1:
        demand, capacity = (min(changes[each], default=0) for each in ("demand", "capacity"))
        yield "All together", _Case(demand, max(changes["delay"], default=0), capacity)


def _priced(problem: NamedProblem, signed: GivenPlan, cases: list[_Case]) -> Iterator[Expected]:
    rules = {}  # a buyer who cannot foresee other demand reorders by the same rule
    for case in cases:
        share = 1 + case.capacity
        capacity = problem.capacity * share if share else np.zeros_like(problem.capacity)
        own = replace(problem, capacity=capacity)
        if (calendar := problem.calendar) is None:
            yield expected_of(own, signed.order, signed.premium or None, scale=1 + case.demand)
            continue
        # No order can come later than the season's end, when it is of no use already.
        latest = calendar.periods - calendar.reviews[0]
        lead_time = np.minimum(np.asarray(calendar.lead_time) + case.delay, latest)
        own = replace(own, calendar=calendar.changed(lead_time))
        if case[1:] not in rules:
            rules[case[1:]] = best_reorders(own, signed.order)
        yield expected_of(own, signed.order, plan=rules[case[1:]], scale=1 + case.demand)
