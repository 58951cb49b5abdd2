"""Several versions of a first buy, priced on the same demand."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxorder.checks import as_typed
from jaxorder.errors import InputError
from jaxorder.planning.judging.plans import GivenPlan, broken_rules, options_of
from jaxorder.planning.log import Log, stage
from jaxorder.planning.pricing import expected_of
from jaxorder.planning.problem import read_problem
from jaxorder.planning.result import Grouped, check_outputs, money_word
from jaxorder.tables.files.sources import Source, named_source


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Grouped):
    """A row for each plan and line. Its `change` and `worth` are from the first plan."""

    _CASE, _WORDING = "plan", "version_lines"

    def _summands(self) -> pl.DataFrame:
        # Units that move from one size to another leave the style's total as it was.
        return self._rows.with_columns(lines_changed=(pl.col("change") != 0).cast(pl.Int64))


def compare(
    table: Source, capacity: Any, plans: Sequence[Source] | Mapping[str, Source], **options: Any
) -> Comparison:
    """What changed between plans, and what that is worth. This is `jaxorder compare`.

    Each plan gets the reorders that are best for it, and all are priced on the same demand.

    Args:
        plans: Two or more, of which the first is the one to compare with. Each is a written plan,
            a saved season, a frame or a result of `plan`. A mapping gives them names.
        **options: Those of `plan` that say what the demand and the terms are.

    Example:
        >>> import jaxorder as jo
        >>> table, demand = "examples/season/products.csv", "examples/season/forecast.csv"
        >>> plans = {"mine": "examples/season/my-plan.csv"}
        >>> plans["best"] = jo.plan(table, 800, forecast=demand)
        >>> jo.planning.compare(table, 800, plans, forecast=demand).summary["worth"]["best"] > 0
        True
    """
    given, named = options_of(options), _named(plans)
    table = named_source("table", table)
    check_outputs(log := Log(table, *named.values(), *given.sources), given)
    problem = read_problem(table, capacity, given, log)
    read = {name: GivenPlan.read(each, problem, given, log, False) for name, each in named.items()}
    steered = any(each.premium for each in read.values())
    with stage("Pricing the plans"):
        priced = {
            name: expected_of(problem, each.order, (each.premium or 0.0) if steered else None)
            for name, each in read.items()
        }

    lines, first = problem.assortment.lines, next(iter(priced.values()))
    products, word = lines.products, money_word(lines.products)
    cost, sign = as_typed(products.off_season_cost), 1 if word == "profit" else -1
    summary: dict[str, Any] = {"capacity": problem.by_name(problem.capacity), **problem.terms()}
    tables, baseline = [], first.results(products)
    for name, own in priced.items():
        change, results = own.order - first.order, own.results(products)
        columns = {
            "order": read[name].column(),
            "change": change if (change % 1).any() else change.astype(np.int64),
            "spend": (own.order * cost).round(2),
            "spend_change": (change * cost).round(2) + 0.0,
            f"expected_{word}": (sign * results).round(2),
            "worth": (results - baseline).round(2) + 0.0,
        }
        tables.append(pl.DataFrame({"plan": name, "sku": lines.skus, **columns, **own.columns()}))
        figures = {
            "units": float(own.order.sum()),
            "spend": round(float(own.order @ cost), 2),
            "lines_changed": int(np.count_nonzero(change)),
            f"expected_{word}": sign * own.result,
            "worth": own.result - first.result,
            "fill_rate": own.fill_rate,
            "broken_rules": ", ".join(broken_rules(problem, own, log, f'the plan "{name}"')),
        }
        for figure, value in figures.items():
            summary.setdefault(figure, {})[name] = value
    if "risk" in problem.keywords:
        log.warn(
            "the plans are compared by their expected result, without the bad seasons' weight."
        )
    rows = pl.concat(tables, how="vertical_relaxed")
    (result := Comparison(summary, rows, problem.assortment, log))._write(given)
    return result


def _named(plans: Any) -> dict[str, Source]:
    """The plans by their own names, or else by their files' names or their numbers."""
    listed = isinstance(plans, Mapping | list | tuple)
    if not listed or len(plans) < 2:
        raise InputError("Give two or more plans to compare, as in --plan a.xlsx --plan b.xlsx.")
    if not isinstance(plans, Mapping):
        paths = [Path(each) if isinstance(each, str | os.PathLike) else None for each in plans]
        for name_of in (lambda path: path.stem, lambda path: path.name, str):
            names = [name_of(x) if x else f"plan {at}" for at, x in enumerate(paths, 1)]
            if len({*names}) == len(names):
                break
        else:
            raise InputError("One file is given twice. Give each plan once.")
        plans = dict(zip(names, plans, strict=True))
    return {str(name): named_source(f'plan "{name}"', each) for name, each in plans.items()}
