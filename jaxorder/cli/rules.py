"""Buying rules in the user's own names: factories, flags and headers. Importing this loads JAX."""

import dataclasses
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from jaxorder.checks import enforce, on_host
from jaxorder.cli.console import complain
from jaxorder.errors import Fault, InputError
from jaxorder.problem.limits import Limits
from jaxorder.report.rules import Breach, breaches, with_field
from jaxorder.tables import Assortment
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.products.rules import label_key, numbered

Value = TypeVar("Value")
_FLAGS = ("budget", "min_total", "group_budget", "fill_rate", "capacity_cost", "service_level")
_COLUMNS = ("minimum_order", "pack_size", "maximum_order", "fixed_order")
_RULES = re.compile(rf"\b({'|'.join(_FLAGS + _COLUMNS)})\b")


def match_factories(
    assortment: Assortment, given: Value | dict[str, Value], flag: str, warn: bool = True
) -> tuple[Assortment, Value | dict[str, Value]]:
    """Capacities in the table's order of factories. One without a name is shared by them all."""
    names = assortment.factories
    if not isinstance(given, dict):
        warnings = []
        if warn and len(names) > 1:
            warnings = [
                f"the factories {quoted(names)} share one capacity. To give each its own, write "
                f'{flag} "{",".join(f"{name}=..." for name in names[:3] if name)}".'
            ]
            complain(f"Warning: {warnings[0]}")
        products = with_field(assortment.products, "factory", None)
        warnings = [*assortment.warnings, *warnings]
        return dataclasses.replace(assortment, products=products, warnings=warnings), given
    if not names:
        raise InputError(
            f"{flag} names {quoted(list(given))}, but the table gives no product a factory. "
            'Add a column factory, name one with --column factory="HEADER", or give no names.'
        )
    typed = {label_key(unicodedata.normalize("NFC", name)): name for name in given}
    known, problems = {label_key(name): name for name in names if name}, []
    if unknown := [name for key, name in typed.items() if key not in known]:
        problems.append(
            f"{flag}: no product is made at {quoted(unknown)}. "
            f"The table's factories are {quoted(list(known.values()))}."
        )
    if missing := [name for key, name in known.items() if key not in typed]:
        problems.append(
            f"{flag} has no capacity for {quoted(missing)}. "
            f"Add {missing[0]}=NUMBER, with 0 for no reorders or inf for no limit."
        )
    if "" in names:
        rows = np.flatnonzero(np.asarray(assortment.products.factory) == names.index(""))
        problems.append(
            f"The column {quoted([assortment.headers['factory']])} is blank for "
            f"{quoted([assortment.skus[row] for row in rows])}. Name a factory, and give it inf "
            f"in {flag} if it has no limit."
        )
    if problems:
        raise InputError(*problems)
    return assortment, {name: given[typed[key]] for key, name in known.items()}


@contextmanager
def own_names(assortment: Assortment) -> Iterator[None]:
    """Restate the model's complaints about rules with flags, headers and skus."""

    def renamed(text: str) -> str:
        return _RULES.sub(lambda rule: _name(assortment, rule[0]), text)

    def restate(problem: Fault | str) -> str:
        if isinstance(problem, Fault) and problem.field == "group_budget" and problem.position:
            name = quoted([numbered(assortment.groups or [])[0][problem.position[0]]])
            return f"--group-budget for {name}: {renamed(problem.text)}"
        if isinstance(problem, Fault) and problem.product is not None:
            sku = quoted([assortment.skus[problem.product]])
            field = problem.field.replace("off_season_cost", "cost")
            name = quoted([assortment.headers.get(field, field)])
            return (
                f"Sku {sku}, {renamed(field) if field in _FLAGS else name}: {renamed(problem.text)}"
            )
        return renamed(str(problem))

    try:
        yield
    except InputError as error:
        raise InputError(*map(restate, error.problems)) from None


def check_limits(assortment: Assortment, limits: Mapping[str, float]) -> None:
    with own_names(assortment):
        both = on_host(Limits.of(limits.get("budget"), limits.get("min_total")))
        enforce(both.requirements(on_host(assortment.products), len(assortment.skus)))


def warn_of_breaches(
    assortment: Assortment, order: np.ndarray, limits: Mapping[str, float], *more: Breach
) -> list[str]:
    """Say which rules a given plan breaks, and return their fields."""
    found = [*breaches(assortment.products, order, **limits), *more]
    for each in found:
        text = each.describe(assortment.skus, _name(assortment, each.rule))
        complain(f"Warning: the plan breaks {text}.")
    return [each.rule for each in found]


def _name(assortment: Assortment, rule: str) -> str:
    if rule in assortment.headers:
        return quoted([assortment.headers[rule]])
    return f"--{rule.replace('_', '-')}" if rule in _FLAGS else "whole units"
