"""Between a user's names and the solvers' positions: factories, categories, skus and headers."""

import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from jaxorder.checks import as_floats
from jaxorder.demand.processes.paths import FewPathsWarning
from jaxorder.errors import Fault, InputError
from jaxorder.planning.log import Log
from jaxorder.planning.options import Options, flag
from jaxorder.planning.values import Capacity
from jaxorder.tables import Assortment
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.products.rules import label_key, numbered

# The arguments of the solvers that a user knows by another name than their own flag.
_SPELLINGS = {
    "risk": "--risk-tail or --risk-weight",
    "each": "--each",
    "lost_sales=False": "--demand-waits",
    "pack_size": "whole units",
    "Scenarios": "a forecast of scenarios",
    **{f'method="{each}"': f"--method {each}" for each in ("sampled", "factors", "quadrature")},
}


def with_field(assortment: Assortment, name: str, value: Any) -> Assortment:
    """The assortment with another value, or None, for one field of its products."""
    field = None if value is None else as_floats(name, value)
    return replace(assortment, products=assortment.products._replace(**{name: field}))


def by_factory(
    assortment: Assortment, given: Sequence[Capacity], option: str, log: Log | None
) -> tuple[Assortment, np.ndarray, list[str]]:
    """Capacities as an array, with any factories as its last axis, and those factories' names.

    A capacity without names is shared by all, so the products then lose their `factory`.

    Args:
        given: One for each review or point. They all have names, or none has.
        log: Where to warn if several factories come to share a capacity.
    """
    if isinstance(given[0], dict):
        assortment = with_factories(assortment)
    names = assortment.factories
    if not isinstance(given[0], dict):
        if log is not None and len(names) > 1:
            example = ",".join(f"{name}=..." for name in names[:3] if name)
            log.warn(
                f"the factories {quoted(names)} share one capacity. To give each its own, write "
                f'{option} "{example}".'
            )
        return with_field(assortment, "factory", None), np.array(given, float), []
    rows = [_of_factories(assortment, each, option) for each in given if isinstance(each, dict)]
    return assortment, np.array(rows, float), names


def with_factories(table: Assortment) -> Assortment:
    """For capacities that are given by name, the suppliers of a table that has no factories."""
    if table.factories or not any(suppliers := table.details.of("supplier") or []):
        return table
    names, index = numbered(suppliers)
    header = table.details.roles["supplier"]
    of_lines = numbered(table.lines.details.of("supplier") or [])[1]
    if (mixed := table.added_up(of_lines != table.on_lines(index)) > 0).any():
        raise InputError(
            f"The sizes of {table.named(mixed)} differ in {quoted([header])}. Give each style one."
        )
    table = replace(table, factories=names, headers=table.headers | {"factory": header})
    return with_field(table, "factory", index)


def _of_factories(assortment: Assortment, given: dict[str, float], option: str) -> list[float]:
    names, problems = [name for name in assortment.factories if name], []
    if not assortment.factories:
        raise InputError(
            f"{option} names {quoted(list(given))}, but the table gives no product a factory. "
            'Add a column factory, name one with --column factory="HEADER", or give no names.'
        )
    found, unknown = _matched(given, names)
    if unknown:
        problems.append(
            f"{option}: no product is made at {quoted(unknown)}. "
            f"The table's factories are {quoted(names)}."
        )
    if missing := [name for name in names if name not in found]:
        problems.append(
            f"{option} has no capacity for {quoted(missing)}. "
            f"Add {missing[0]}=NUMBER, with 0 for no reorders or inf for no limit."
        )
    if "" in assortment.factories:
        blank = np.asarray(assortment.products.factory) == assortment.factories.index("")
        problems.append(
            f"The column {quoted([assortment.headers['factory']])} is blank for "
            f"{quoted([assortment.skus[row] for row in np.flatnonzero(blank)])}. Name a factory, "
            f"and give it inf in {option} if it has no limit."
        )
    if problems:
        raise InputError(*problems)
    return [found[name] for name in names]


def named_capacity(numbers: Any, names: list[str]) -> Capacity:
    """The inverse of `by_factory`, for a summary: a number for each name, or the one number."""
    flat = np.ravel(numbers).astype(float).tolist()
    return dict(zip(names, flat, strict=True)) if names else flat[0]


def booking_costs(given: Capacity, factories: list[str]) -> np.ndarray:
    """What a unit of capacity costs: one number, or one for each of the factories."""
    if not isinstance(given, dict):
        return np.array(given)
    if not factories:
        raise InputError("--capacity-cost names factories, so the capacity must too.")
    found = _known("--capacity-cost", given, factories, "factories")
    if lacking := [name for name in factories if name not in found]:
        raise InputError(f"--capacity-cost has none for {quoted(lacking)}. Give 0 if free.")
    return np.array([found[name] for name in factories])


def group_budgets(
    assortment: Assortment, given: Mapping[str, float], log: Log
) -> tuple[Assortment, np.ndarray]:
    """The assortment with each product's `group`, and each group's budget or infinity."""
    if assortment.groups is None:
        raise InputError(
            "--group-budget needs each product's category. Add a column category, or name one "
            'with --column group="HEADER".'
        )
    names, index = numbered(assortment.groups)
    found = _known("--group-budget", given, names, "categories")
    if free := [name for name in names if name not in found]:
        log.note(f"No budget of its own holds for {quoted(free)}.")
    budgets = np.array([found.get(name, np.inf) for name in names])
    return with_field(assortment, "group", index), budgets


def group_names(assortment: Assortment) -> list[str]:
    """The categories, in the order that the products' `group` indexes."""
    return numbered(assortment.groups or [])[0]


def _known(
    option: str, given: Mapping[str, float], names: list[str], kind: str
) -> dict[str, float]:
    found, unknown = _matched(given, names)
    if unknown:
        raise InputError(
            f"{option}: the table has no {quoted(unknown)}. Its {kind} are {quoted(names)}."
        )
    return found


def _matched(given: Mapping[str, float], names: list[str]) -> tuple[dict[str, float], list[str]]:
    """The values under the table's own spelling of each name, and the names that it lacks."""
    spelling = {label_key(name): name for name in names}
    keys = {name: label_key(unicodedata.normalize("NFC", name)) for name in given}
    found = {spelling[key]: given[name] for name, key in keys.items() if key in spelling}
    return found, [name for name, key in keys.items() if key not in spelling]


def name_of(argument: str, assortment: Assortment | None = None) -> str:
    """What a user calls an argument of the solvers: its column's header, or else its flag."""
    if assortment is not None and argument in assortment.headers:
        return quoted([assortment.headers[argument]])
    is_option = argument in Options.__dataclass_fields__
    return _SPELLINGS.get(argument, flag(argument) if is_option else argument)


@contextmanager
def own_names(assortment: Assortment | None = None) -> Iterator[None]:
    """Restate the solvers' faults with flags, headers and skus in place of arguments and places."""

    def restated(fault: Fault) -> str:
        text = fault.worded(lambda argument: name_of(argument, assortment))
        where = name_of(fault.field.replace("off_season_cost", "cost"), assortment)
        if assortment is not None and fault.field == "group_budget" and fault.position:
            where += f" for {quoted([group_names(assortment)[fault.position[0]]])}"
        elif assortment is not None and fault.product is not None:
            where = f"Sku {quoted([assortment.skus[fault.product]])}, {where}"
        return f"{where}: {text}" if where else text

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FewPathsWarning)  # which the log has already
            yield
    except InputError as error:
        texts = (restated(each) if isinstance(each, Fault) else each for each in error.problems)
        raise InputError(*texts) from None
