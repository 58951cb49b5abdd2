"""Promises in the user's own names, as keywords of `solve`. Importing this loads JAX."""

import dataclasses
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxorder.cli.console import say
from jaxorder.errors import InputError
from jaxorder.problem.promises import CVaR
from jaxorder.report.rules import with_field
from jaxorder.tables import Assortment
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.products.rules import label_key, numbered

_TAIL, _WEIGHT = 0.1, 0.5


def with_promises(
    assortment: Assortment, given: Mapping[str, Any], factories: Sequence[str]
) -> tuple[Assortment, dict[str, Any]]:
    """`given` is from `Promising.keywords`, and `factories` are those with their own capacity."""
    products, keywords = assortment.products, {}
    if (chance := given.get("service_level")) is not None:
        own = np.zeros(len(assortment.skus)) if (own := products.service_level) is None else own
        free = True if products.fixed_order is None else np.isnan(products.fixed_order)
        products = with_field(products, "service_level", np.where((own == 0) & free, chance, own))
    assortment = dataclasses.replace(assortment, products=products)
    if "group_budget" in given:
        assortment, keywords["group_budget"] = _by_group(assortment, given["group_budget"])
    if "fill_rate" in given:
        keywords["fill_rate"] = given["fill_rate"]
    if given.keys() & {"risk_tail", "risk_weight"}:
        if given.get("risk_tail") == 0:
            raise InputError("--risk-tail is 0. Give the share of seasons that are bad, as in 10%.")
        keywords["risk"] = CVaR(given.get("risk_tail", _TAIL), given.get("risk_weight", _WEIGHT))
    if (cost := given.get("capacity_cost")) is not None:
        if isinstance(cost, dict):
            if not factories:
                raise InputError("--capacity-cost names factories, so the capacity must too.")
            cost = _in_order("--capacity-cost", cost, factories, "factories")
            if lacking := [
                name for name, each in zip(factories, cost, strict=True) if each is None
            ]:
                raise InputError(f"--capacity-cost has none for {quoted(lacking)}. Give 0 if free.")
        keywords["capacity_cost"] = np.array(cost)
    return assortment, keywords


def _by_group(assortment: Assortment, budgets: Mapping[str, float]) -> tuple[Assortment, Any]:
    if assortment.groups is None:
        raise InputError(
            "--group-budget needs each product's category. Add a column category, or name one "
            'with --column group="HEADER".'
        )
    names, index = numbered(assortment.groups)
    amounts = _in_order("--group-budget", budgets, names, "categories")
    if free := [name for name, each in zip(names, amounts, strict=True) if each is None]:
        say(f"No budget of its own holds for {quoted(free)}.")
    products = with_field(assortment.products, "group", index)
    amounts = [np.inf if each is None else each for each in amounts]
    return dataclasses.replace(assortment, products=products), np.array(amounts)


def _in_order(flag: str, given: Mapping[str, float], names: Sequence[str], kind: str) -> list[Any]:
    typed = {label_key(unicodedata.normalize("NFC", name)): name for name in given}
    keys = [label_key(name) for name in names]
    if unknown := [name for key, name in typed.items() if key not in keys]:
        raise InputError(
            f"{flag}: the table has no {quoted(unknown)}. Its {kind} are {quoted(names)}."
        )
    return [given[typed[key]] if key in typed else None for key in keys]
