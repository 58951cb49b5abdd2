"""A planned season as plain JSON.

Version 1 holds the calendar, the capacities, the forecast and the rule for the reorders. Version 2
adds the products and the first buy, so that it needs no table beside it.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxorder.checks import as_host_floats, as_typed, on_host
from jaxorder.demand.processes.filter import LinearFilter
from jaxorder.errors import InputError
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.products import Products
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.pricing import Course
from jaxorder.solvers.season.rule import Rule, Weights
from jaxorder.tables.assortment import Assortment
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.season.entries import KIND, Entries, Shape

SEASON_VERSION = 2
_RULE, _FILTER = ("usual", "swing", "season_swing"), ("mean", "loading", "covariance", "offset")
# What null stands for, in the fields that may hold a number which JSON lacks.
_NULLS = {"in_season_cost": np.inf, "maximum_order": np.inf, "fixed_order": np.nan}
_COSTS = ("off_season_cost", "in_season_cost", "shortage_cost", "disposal_cost", "holding_cost")
_FIGURES = ("units", "spend", "expected_cost", "cost_error", "expected_reorder", "gap")


class FirstBuy(NamedTuple):
    """A season's first order, what it was expected to lead to, and what was said of it."""

    order: np.ndarray
    course: Course
    summary: dict[str, Any]
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Saved:
    """What a season's file holds.

    Attributes:
        capacity: [reviews, factories]. `factories` is empty if all products share one.
        fields: The arrays of the reorder rule and of the forecast's filter, by name.
        assortment, first: The products, without demand, and their first buy; None in version 1.
    """

    skus: list[str]
    calendar: Calendar
    capacity: np.ndarray
    factories: list[str]
    fields: dict[str, np.ndarray]
    assortment: Assortment | None = None
    first: FirstBuy | None = None

    @classmethod
    def of(
        cls, policy: Policy, assortment: Assortment, factories: list[str], first: FirstBuy
    ) -> "Saved":
        rule, forecaster = on_host((policy.rule, policy.forecaster))
        assert isinstance(forecaster, LinearFilter)
        fields = {name: getattr(rule, name) for name in _RULE} | rule.weights._asdict()
        fields |= {name: getattr(forecaster, name) for name in _FILTER}
        count = len(assortment.skus)  # the policy's further products are padding
        fields = {
            name: each if name == "season_swing" else each[..., :count]
            for name, each in fields.items()
            if each is not None
        }
        calendar = rule.calendar.changed(rule.calendar.lead_time[:count])
        own = replace(assortment, demand=None, process=None, factories=factories)
        return cls(own.skus, calendar, as_typed(rule.capacity), factories, fields, own, first)

    def in_order_of(self, skus: Sequence[str]) -> "Saved":
        """The rule alone, for the same products in another order."""
        place = {sku: at for at, sku in enumerate(self.skus)}
        if odd := sorted(place.keys() ^ set(skus)):
            raise InputError(
                f"{quoted(odd)}: not in both the table and the saved season. Give the table that "
                "was planned."
            )
        index, count = [place[sku] for sku in skus], len(skus)
        fields = {
            name: each[..., index] if name != "season_swing" and each.shape[-1] == count else each
            for name, each in self.fields.items()
        }
        calendar = self.calendar.changed(np.broadcast_to(self.calendar.lead_time, count)[index])
        return Saved(list(skus), calendar, self.capacity, self.factories, fields)

    def policy(self, products: Products, capacity: np.ndarray) -> Policy:
        """The rule for the reorders, with today's costs and capacities."""
        fields: dict[str, Any] = self.fields
        products = jax.tree.map(lambda field: np.broadcast_to(field, len(self.skus)), products)
        usual, swing, season_swing = (fields[name] for name in _RULE)
        weights = Weights(*(fields[name] for name in Weights._fields))
        rest: Any = capacity, usual, swing, season_swing, weights, np.ones(len(self.skus), bool)
        rule = Rule(products, self.calendar, *rest)
        return Policy(rule, LinearFilter(**{name: fields.get(name) for name in _FILTER}))  # type: ignore[arg-type]


def encode_season(season: Saved) -> bytes:
    """The file's contents, with an entry on each line."""
    calendar, count = season.calendar, len(season.skus)
    content = {
        "format": KIND,
        "format_version": 1,
        "skus": season.skus,
        "periods": calendar.periods,
        "reviews": calendar.reviews,
        "lead_time": _plain(np.broadcast_to(calendar.lead_time, count)),
        "lost_sales": calendar.lost_sales,
        "factories": season.factories,
        "capacity": _plain(season.capacity),
        **{name: _plain(each) for name, each in season.fields.items()},
    }
    if (items := season.assortment) is not None and (first := season.first) is not None:
        given = {name: each for name, each in vars(items.products).items() if each is not None}
        content |= {
            "format_version": SEASON_VERSION,
            "products": {name: _plain(np.broadcast_to(x, count)) for name, x in given.items()},
            "name_parts": items.name_parts,
            "table_order": np.asarray(items.table_order).tolist(),
            "order": _plain(first.order),
            "course": {name: _plain(each) for name, each in first.course._asdict().items()},
            "summary": _with_values(first.summary, np.inf, "inf"),
            "notes": first.notes,
            "warnings": first.warnings,
        }
    lines = (
        f' "{name}": {json.dumps(value, ensure_ascii=False)}' for name, value in content.items()
    )
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode(errors="replace")


def read_season(path: Path) -> Saved:
    """Read a saved season of any version.

    Every entry is checked, since a damaged one could otherwise give orders that look right.
    """
    file = Entries.of(path)
    if (version := file.numbers("format_version", ()).item()) not in (1, SEASON_VERSION):
        raise InputError(f"{path} has format version {version:g}. Upgrade jaxorder.")
    skus, factories = file.names("skus"), file.names("factories")
    calendar = _calendar(file, len(skus))
    capacity = file.numbers("capacity", (len(calendar.reviews), len(factories) or 1), null=np.inf)
    if (capacity < 0).any():
        raise file.error("capacity", "has a number below 0")
    season = Saved(skus, calendar, capacity, factories, _rule(file, calendar, len(skus)))
    if version > 1:
        season = replace(season, assortment=_products(file, season), first=_first(file, season))
    file.refuse_others()
    return season


def _calendar(file: Entries, count: int) -> Calendar:
    if not isinstance(lost_sales := file.get("lost_sales"), bool):
        raise file.error("lost_sales", "is neither true nor false")
    periods, reviews = file.numbers("periods", ()), file.numbers("reviews", (None,))
    lead_time = file.numbers("lead_time", (count,))
    try:
        # Checked as if demand waits, since version 1 allowed reviews that all come too late.
        waiting = Calendar(periods.item(), reviews.tolist(), lead_time, lost_sales=False)
    except InputError as error:
        raise InputError(*(f"{file.path} is damaged: {each}" for each in error.problems)) from None
    return waiting.changed(lost_sales=lost_sales)


def _rule(file: Entries, calendar: Calendar, count: int) -> dict[str, np.ndarray]:
    periods, reviews = calendar.periods, len(calendar.reviews)
    shapes: dict[str, Shape] = {
        **dict.fromkeys(("usual", "swing", *Weights._fields), (reviews, count)),
        **dict.fromkeys(("mean", "loading"), (periods, count)),
        "season_swing": (reviews,),
        "covariance": (periods, periods, None),
        **({"offset": (count,)} if "offset" in file.content else {}),
    }
    fields = {name: file.numbers(name, shape) for name, shape in shapes.items()}
    if fields["covariance"].shape[-1] not in (1, count):
        raise file.error("covariance", "is neither one for all products nor one for each")
    if (np.diagonal(fields["covariance"]) < 0).any():
        raise file.error("covariance", "has a variance below 0")
    for name in ("swing", "season_swing", "offset"):  # divisors, and what a logarithm is taken of
        if name in fields and (fields[name] <= 0).any():
            raise file.error(name, "has a number that is not above 0")
    return {name: as_host_floats(name, each) for name, each in fields.items()}


def _products(file: Entries, season: Saved) -> Assortment:
    count, own, parts = len(season.skus), file.part("products"), file.part("name_parts")
    # The costs and the stock are needed, and any other field is read if it is there.
    names = {*_COSTS, "on_hand", *own.content.keys() & Products.__annotations__}
    names |= {"factory"} if season.factories else set()
    fields = {name: own.numbers(name, (count,), _NULLS.get(name)) for name in sorted(names)}
    own.refuse_others()
    try:
        products = Products(**fields)
    except InputError as error:
        raise file.error("products", f"cannot be used, as {str(error.problems[0])[:-1]}") from None
    if season.factories and fields["factory"].max() >= len(season.factories):
        raise own.error("factory", "has a number that no factory has")
    order = file.numbers("table_order", (count,))
    if (np.sort(order) != np.arange(count)).any():
        raise file.error("table_order", "does not list each product once")
    return Assortment(
        season.skus,
        products,
        demand=None,
        factories=season.factories,
        name_parts={header: parts.texts(header, count) for header in parts.content},
        table_order=order.astype(int),
    )


def _first(file: Entries, season: Saved) -> FirstBuy:
    count, course, summary = len(season.skus), file.part("course"), file.part("summary")
    shapes: dict[str, Shape] = {
        "reorders": (len(season.capacity), count),
        "capacity_used": season.capacity.shape,
        **dict.fromkeys(("demand", "sales", "stock"), (season.calendar.periods + 1, count)),
        **dict.fromkeys(("leftover", "shortage"), (count,)),
    }
    expected = {name: as_host_floats(name, course.numbers(name, shapes[name])) for name in shapes}
    course.refuse_others()
    for name in _FIGURES:  # which a report needs
        summary.numbers(name, ())
    for name in ("capacity", "capacity_price"):
        if len(summary.part(name).content) != season.capacity.size:
            raise summary.error(name, "does not hold a number for each capacity")
    if ((order := file.numbers("order", (count,))) < 0).any():
        raise file.error("order", "has a number below 0")
    figures = _with_values(summary.content, "inf", np.inf)
    return FirstBuy(order, Course(**expected), figures, file.texts("notes"), file.texts("warnings"))


def _plain(values: Any) -> Any:
    """Nested lists of the shortest numbers that read back the same, with null for the rest."""
    numbers = as_typed(values)
    return np.where(np.isfinite(numbers), numbers, None).tolist()  # type: ignore[call-overload]


def _with_values(summary: Any, old: Any, new: Any) -> Any:
    """A summary with `new` for each `old`. JSON has no infinity, which is written as "inf"."""
    if isinstance(summary, dict):
        return {name: _with_values(each, old, new) for name, each in summary.items()}
    return new if summary == old else summary
