"""A planned season as plain JSON.

Version 1 holds the calendar, the capacities, the forecast and the rule for the reorders. Version 2
adds the products and the first buy, so that it needs no table beside it, and any launches, total
budget, promises and sizes.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl

from jaxorder.checks import as_host_floats, as_typed, on_host
from jaxorder.demand.base import pick
from jaxorder.demand.processes.filter import LinearFilter
from jaxorder.errors import InputError
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.products import Products
from jaxorder.solvers.season.policy import Policy
from jaxorder.solvers.season.pricing import Course
from jaxorder.solvers.season.rule import Money, Rule, Weights
from jaxorder.tables.assortment import Assortment
from jaxorder.tables.season.entries import KIND, Entries, Shape, plain
from jaxorder.tables.season.products import encode_assortment, read_saved_assortment

SEASON_VERSION = 2
_RULE = ("usual", "swing", "season_swing")
_FILTER = ("mean", "loading", "covariance", "offset", "period_shock", "launch")
_BY_REVIEW = ("season_swing", "reserve")  # the fields that do not run over the products
# The season's first day in days since 1970, and what its reorders keep to.
_TERMS = ("start", "period_days", "total_budget", "shortage_premium", "risk_tail", "risk_weight")
_FIGURES = (
    "units",
    "spend",
    "expected_cost",
    "cost_error",
    "expected_reorder",
    "expected_reorder_spend",
    "gap",
)


class Why(NamedTuple):
    """Each line's demand, with the range of 8 seasons in 10, and the reason for its first order."""

    forecast: np.ndarray
    forecast_low: np.ndarray
    forecast_high: np.ndarray
    reason: pl.Series

    def figures(self) -> dict[str, np.ndarray]:
        return dict(zip(self._fields[:-1], self[:-1], strict=True))


class FirstBuy(NamedTuple):
    """Each line's first order, what it was expected to lead to, and what was said of it."""

    order: np.ndarray
    course: Course
    summary: dict[str, Any]
    notes: list[str]
    warnings: list[str]
    why: Why | None = None


@dataclass(frozen=True)
class Saved:
    """What a season's file holds.

    Attributes:
        capacity: [reviews, factories]. `factories` is empty if all products share one.
        fields: The arrays of the reorder rule and of the forecast's filter, by name.
        assortment, first: The products, without demand, and their first buy; None in version 1.
        terms: Those of `_TERMS` that the season has.
    """

    skus: list[str]
    calendar: Calendar
    capacity: np.ndarray
    factories: list[str]
    fields: dict[str, np.ndarray]
    assortment: Assortment | None = None
    first: FirstBuy | None = None
    terms: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        policy: Policy,
        assortment: Assortment,
        factories: list[str],
        first: FirstBuy,
        terms: dict[str, Any],
    ) -> "Saved":
        rule, forecaster = on_host((policy.rule, policy.forecaster))
        assert isinstance(forecaster, LinearFilter)
        fields = {name: getattr(rule, name) for name in _RULE} | rule.weights._asdict()
        fields |= {name: getattr(forecaster, name) for name in _FILTER}
        fields["reserve"] = None if rule.money is None else rule.money.reserve
        count = len(assortment.skus)  # the policy's further products are padding
        fields = {
            name: each if name in _BY_REVIEW else each[..., :count]
            for name, each in fields.items()
            if each is not None
        }
        calendar = jax.tree.map(lambda field: field[:count], rule.calendar)
        terms = {name: float(each) for name in _TERMS if (each := terms.get(name)) is not None}
        own = replace(assortment, demand=None, process=None, factories=factories)
        return cls(
            own.skus, calendar, as_typed(rule.capacity), factories, fields, own, first, terms
        )

    @property
    def start(self) -> int | None:
        """The season's first day, in days since 1970, if it is known."""
        return int(self.terms["start"]) if "start" in self.terms else None

    @property
    def period_days(self) -> float:
        return self.terms.get("period_days") or 7.0

    @property
    def expected(self) -> np.ndarray:
        """Each product's mean demand, as the filter expects it before the season."""
        mean, offset = self.fields["mean"], self.fields.get("offset")
        if offset is None:
            return mean.sum(axis=0)
        variance = np.diagonal(self.fields["covariance"]).T + self.fields["loading"] ** 2
        return (np.exp(mean + variance / 2) - offset).sum(axis=0)

    def first_orders(self) -> pl.DataFrame:
        """The first buy, as a plan's `sku` and `order`."""
        if self.assortment is None or self.first is None:
            raise InputError("This season was saved without its first buy. Plan it again.")
        return pl.DataFrame({"sku": self.assortment.lines.skus, "order": self.first.order})

    def of_products(self, skus: Sequence[str], index: np.ndarray, size: np.ndarray) -> "Saved":
        """The rule alone, for products with `size` times the demand of those at `index`."""
        fields: dict[str, Any] = {
            name: each if name in _BY_REVIEW else pick(each, index)  # type: ignore[arg-type]
            for name, each in self.fields.items()
        }
        size = as_host_floats("size", size)
        if "offset" in fields:  # the filter is then of logarithms
            fields |= {"mean": fields["mean"] + np.log(size), "offset": fields["offset"] * size}
        else:
            fields |= {name: fields[name] * size for name in ("mean", "loading")}
            fields["covariance"] = fields["covariance"] * size**2
        calendar = jax.tree.map(lambda x: np.broadcast_to(x, len(self.skus))[index], self.calendar)
        return Saved(list(skus), calendar, self.capacity, self.factories, fields, terms=self.terms)

    def launched(self, launch: np.ndarray) -> "Saved":
        """The season with other launches, whose calendar lasts until the last product's end."""
        launch = as_host_floats("launch", launch)
        ends = launch + len(self.fields["mean"])
        periods = max(self.calendar.periods, int(ends.max()))
        calendar = self.calendar.changed(periods=periods, ends=ends)
        return replace(self, calendar=calendar, fields=self.fields | {"launch": launch})

    @property
    def forecaster(self) -> LinearFilter:
        fields: dict[str, Any] = {name: self.fields.get(name) for name in _FILTER}
        launched = fields["launch"] is not None
        return LinearFilter(**fields, calendar_periods=self.calendar.periods * launched)

    def policy(self, products: Products, capacity: np.ndarray) -> Policy:
        """The rule for the reorders, with today's costs and capacities."""
        fields: dict[str, Any] = self.fields
        if (premium := self.terms.get("shortage_premium")) is not None:
            products = products.with_premium(as_host_floats("shortage_premium", premium))
        products = jax.tree.map(lambda field: np.broadcast_to(field, len(self.skus)), products)
        money = None
        if "reserve" in fields:
            total = as_host_floats("total_budget", self.terms["total_budget"])
            money = Money(total, fields["reserve"])
        rule = Rule(
            products,
            self.calendar,
            as_host_floats("capacity", capacity),
            **{name: fields[name] for name in _RULE},
            weights=Weights(*map(fields.get, Weights._fields)),  # type: ignore[arg-type]
            real=np.ones(len(self.skus), bool),  # type: ignore[arg-type]
            money=money,
            most=products.maximum_order,
        )
        return Policy(rule, self.forecaster)


def encode_season(season: Saved) -> bytes:
    """The file's contents, with an entry on each line."""
    calendar, count = season.calendar, len(season.skus)
    content = {
        "format": KIND,
        "format_version": 1,
        "skus": season.skus,
        "periods": calendar.periods,
        "reviews": calendar.reviews,
        "lead_time": plain(np.broadcast_to(calendar.lead_time, count)),
        "lost_sales": calendar.lost_sales,
        "factories": season.factories,
        "capacity": plain(season.capacity),
        **{name: plain(each) for name, each in season.fields.items()},
    }
    if (items := season.assortment) is not None and (first := season.first) is not None:
        content |= {"format_version": SEASON_VERSION, **encode_assortment(items)}
        if (why := first.why) is not None:
            figures = {name: plain(each) for name, each in why.figures().items()}
            content["why"] = figures | {"reason": why.reason.to_list()}
        content |= {
            "order": plain(first.order),
            "course": {name: plain(each) for name, each in first.course._asdict().items()},
            "summary": _with_values(first.summary, np.inf, "inf"),
            "notes": first.notes,
            "warnings": first.warnings,
            "terms": _with_values(season.terms, np.inf, "inf"),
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
    fields = _rule(file, calendar, len(skus), version)
    season = Saved(skus, calendar, capacity, factories, fields)
    if version > 1:
        season = season.launched(fields["launch"]) if "launch" in fields else season
        items = read_saved_assortment(file, skus, factories)
        first = _first(file, season, len(items.lines.skus))
        season = replace(season, assortment=items, first=first, terms=_terms(file, season))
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


def _rule(file: Entries, calendar: Calendar, count: int, version: int) -> dict[str, np.ndarray]:
    periods, reviews = calendar.periods, len(calendar.reviews)
    optional: dict[str, Shape] = {"offset": (count,)}
    if version > 1:
        optional |= {"wait": (reviews, count), "launch": (count,), "reserve": (reviews,)}
    if "launch" in optional.keys() & file.content.keys():
        launch = file.numbers("launch", (count,))
        if ((launch < 0) | (launch >= periods) | (launch % 1 != 0)).any():
            raise file.error("launch", "has a number that is no period of the season")
        periods -= int(launch.max())  # the filter's periods are each product's own
    if version > 1:
        optional["period_shock"] = (periods, 1)
    shapes: dict[str, Shape] = {
        **dict.fromkeys(("usual", "swing", *Weights._fields[:-1]), (reviews, count)),
        **dict.fromkeys(("mean", "loading"), (periods, count)),
        "season_swing": (reviews,),
        "covariance": (periods, periods, None),
        **{name: shape for name, shape in optional.items() if name in file.content},
    }
    fields = {name: file.numbers(name, shape) for name, shape in shapes.items()}
    if fields["covariance"].shape[-1] not in (1, count):
        raise file.error("covariance", "is neither one for all products nor one for each")
    if (np.diagonal(fields["covariance"]) < 0).any():
        raise file.error("covariance", "has a variance below 0")
    for name in ("swing", "season_swing", "offset"):  # divisors, and what a logarithm is taken of
        if name in fields and (fields[name] <= 0).any():
            raise file.error(name, "has a number that is not above 0")
    if "reserve" in fields and (abs(fields["reserve"] - 0.5) > 0.5).any():
        raise file.error("reserve", "has a number that is not from 0 to 1")
    return {name: as_host_floats(name, each) for name, each in fields.items()}


def _terms(file: Entries, season: Saved) -> dict[str, float]:
    own = file.part("terms")
    names = own.content.keys() & {*_TERMS}
    names |= {"total_budget"} if "reserve" in season.fields else set()
    names |= {"risk_tail", "risk_weight"} if names & {"risk_tail", "risk_weight"} else set()
    terms = {}
    for name in filter(names.__contains__, _TERMS):
        unlimited = name == "total_budget" and own.get(name) == "inf"
        terms[name] = np.inf if unlimited else own.numbers(name, ()).item()
        if terms[name] < 0 and name != "start":
            raise own.error(name, "is below 0")
    own.refuse_others()
    return terms


def _first(file: Entries, season: Saved, count: int) -> FirstBuy:
    course, summary = file.part("course"), file.part("summary")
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
    why = None
    if "why" in file.content:
        own = file.part("why")
        forecast, low, high = (own.numbers(name, (count,)) for name in Why._fields[:-1])
        why = Why(forecast, low, high, pl.Series(own.texts("reason", count), dtype=pl.String))
        own.refuse_others()
    texts = file.texts("notes"), file.texts("warnings")
    return FirstBuy(order, Course(**expected), figures, *texts, why)


def _with_values(summary: Any, old: Any, new: Any) -> Any:
    """A summary with `new` for each `old`. JSON has no infinity, which is written as "inf"."""
    if isinstance(summary, dict):
        return {name: _with_values(each, old, new) for name, each in summary.items()}
    return new if summary == old else summary
