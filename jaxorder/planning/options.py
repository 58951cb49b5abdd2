"""The options that the planning functions share, which are the command's flags."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any

from jaxorder.errors import InputError
from jaxorder.planning import values
from jaxorder.solvers.plan import TOLERANCE
from jaxorder.tables.files.sources import Source, named_source

READING = ("sheet", "decimal", "column", "date_order", "time_zone")
WRITING = ("output", "bom")
SENDING = ("purchase_orders", "po_note")
FORECAST = (
    *("forecast", "forecast_sheet", "model", "period_correlation", "first_period", "last_period"),
    *("season_length", "interval"),
)
HISTORY = ("history", "history_sheet", "periods", "season_length", "features")
DEMAND = (*FORECAST, *HISTORY, "correlation", "information")
SOLVING = ("method", "scenarios", "tolerance", "max_steps")
LIMITS = ("budget", "min_total")
OF_REORDERS = ("total_budget",)
PROMISES = (
    *("service_level", "fill_rate", "risk_tail", "risk_weight", "capacity_cost", "group_budget"),
)
CALENDAR = ("reviews", "lead_time", "demand_waits")
SEASON = (*CALENDAR, *OF_REORDERS, "curve", "start")
PLANNING = (*READING, *WRITING, *DEMAND, "alpha", *SOLVING, *LIMITS, *PROMISES, *SEASON)


@dataclass(frozen=True, kw_only=True)
class Options:
    """Checked options. docs/command-line.md describes each under its flag."""

    sheet: str | None = None
    decimal: str | None = None
    column: dict[str, str] = field(default_factory=dict)
    date_order: str | None = None
    time_zone: str | None = None
    start: Any = None
    sales_sheet: str | None = None
    stock_sheet: str | None = None
    plan_sheet: str | None = None
    demand_sheet: str | None = None
    held_out_sheet: str | None = None
    orders_sheet: str | None = None
    output: Path | None = None
    report: Path | None = None
    purchase_orders: Path | None = None
    po_note: list[str] = field(default_factory=list)
    bom: bool = False

    forecast: Source | None = None
    forecast_sheet: str | None = None
    model: str | None = None
    period_correlation: float | None = None
    first_period: str | None = None
    last_period: str | None = None
    season_length: int | None = None
    interval: float | None = None
    history: Source | None = None
    history_sheet: str | None = None
    periods: int | None = None
    features: list[str] | None = None
    correlation: float | Source | None = None
    information: float | None = None
    alpha: float | None = None

    method: str | None = None
    scenarios: int | None = None
    tolerance: float = TOLERANCE
    max_steps: int = 10_000

    budget: float | None = None
    min_total: float | None = None
    total_budget: float | None = None
    service_level: float | None = None
    fill_rate: float | None = None
    risk_tail: float | None = None
    risk_weight: float | None = None
    capacity_cost: float | dict[str, float] | None = None
    group_budget: dict[str, float] | None = None

    reviews: list[float] | None = None
    lead_time: float | None = None
    curve: list[float] | None = None
    demand_waits: bool = False
    review: float | None = None
    spent: float | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any], *allowed: str) -> "Options":
        """From a caller's keywords, each of which must be `allowed`. None counts as not given."""
        given = {name: value for name, value in keywords.items() if value is not None}
        if "columns" in given and "column" not in given:  # as the readers of tables call it
            given["column"] = given.pop("columns")
        for name in sorted(given.keys() - {*allowed}):
            close = get_close_matches(name, allowed, 1, cutoff=0.75)
            remedy = f"Did you mean {close[0]}?" if close else "See the flags of its command."
            raise InputError(f"{name} is not an option here. {remedy}")
        parsed = {
            name: _PARSERS.get(name, _as_is)(flag(name), each) for name, each in given.items()
        }
        options = cls(**parsed)
        options._check_sources()
        if options.po_note and options.purchase_orders is None:
            raise InputError("--po-note needs --purchase-orders.")
        return options

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these options, or of all, that differ from their defaults."""
        names, default = names or tuple(each.name for each in fields(self)), Options()
        return {
            name: getattr(self, name)
            for name in names
            if getattr(self, name) != getattr(default, name)
        }

    @property
    def sources(self) -> list[Source]:
        return [self.forecast, self.history, self.correlation]

    @property
    def in_use(self) -> set[str]:
        """The names in the table of features that these options switch on, and some others."""
        names = {*self.given(), self.method or "sampled"}
        if self.information == 1 and self.reviews is None:  # which is as if it were not given
            names.remove("information")
        return names | {"risk"} if names & {"risk_tail", "risk_weight"} else names

    def _check_sources(self) -> None:
        """Refuse the options of a history without one, and those of a forecast with one."""
        for name in self.given(*FORECAST, *HISTORY, "correlation").keys() - {"season_length"}:
            if name in HISTORY and self.history is None:
                raise InputError(f"{flag(name)} needs --history.")
            if name not in HISTORY and self.history is not None:
                raise InputError(f"{flag(name)} does not go with --history.")


def flag(name: str) -> str:
    """An option as the command spells it, which is how messages name it."""
    return f"--{name.replace('_', '-')}"


def _as_is(flag: str, given: Any) -> Any:
    return given


def _path(flag: str, given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"{flag}: a {type(given).__name__} is not the name of a file. Give a path."
        )
    return Path(given)


def _float(flag: str, given: Any) -> float:
    """One number, whose range is checked where it is used."""
    try:
        if not (getattr(given, "ndim", 0) or isinstance(given, bool)):
            return float(given)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{flag} is {given!r}. Give one number.")


def _names(flag: str, given: Any) -> list[str]:
    listed = given.split(",") if isinstance(given, str) else given
    if not isinstance(listed, list | tuple) or not all(
        isinstance(x, str) and x.strip() for x in listed
    ):
        raise InputError(f"{flag}: give the headers of columns, as in price,fabric.")
    return list(dict.fromkeys(each.strip() for each in listed))


def _correlation(flag: str, given: Any) -> Any:
    if hasattr(given, "rename_axis"):  # the skus of a pandas matrix are its index
        given = given.rename(index=str).rename_axis("sku")
    if hasattr(given, "columns") or isinstance(given, os.PathLike):
        return named_source("correlation", given)
    if getattr(given, "ndim", 0):
        raise InputError(f"{flag}: a matrix needs its skus. Give a frame that is labelled by them.")
    try:
        return _float(flag, given)
    except InputError:
        if isinstance(given, str) and os.path.exists(given):
            return Path(given)
        raise InputError(
            f'{flag} "{given}" is neither a number nor a file. '
            "Give a number such as 0.3, or check the path."
        ) from None


def _capacity_cost(flag: str, given: Any) -> values.Capacity:
    if values.is_named(given):
        return values.amounts(flag, given, "NAME=COST, as in Porto=2,Izmir=1.5")
    return values.amount(flag, given, allow_infinite=False)


_PARSERS: dict[str, Callable[[str, Any], Any]] = {
    "column": lambda _, given: values.columns(given),
    **dict.fromkeys(("output", "report", "purchase_orders"), _path),
    "forecast": lambda _, given: named_source("forecast", given),
    "history": lambda _, given: named_source("history", given),
    "correlation": _correlation,
    "features": _names,
    "po_note": lambda _, given: [given] if isinstance(given, str) else [*map(str, given)],
    **dict.fromkeys(("bom", "demand_waits"), values.switch),
    **dict.fromkeys(("budget", "total_budget"), values.amount),
    **dict.fromkeys(("min_total", "spent"), partial(values.amount, allow_infinite=False)),
    "capacity_cost": _capacity_cost,
    "group_budget": partial(values.amounts, form="NAME=AMOUNT, as in Coats=40000,Hats=5000"),
    **dict.fromkeys(("first_period", "last_period"), lambda _, given: str(given)),
    **dict.fromkeys(("service_level", "fill_rate", "risk_tail", "risk_weight"), values.share),
    **dict.fromkeys(("reviews", "curve"), values.numbers),
    **dict.fromkeys(("alpha", "information", "lead_time", "tolerance"), _float),
    **dict.fromkeys(("period_correlation", "interval", "review"), _float),
}
