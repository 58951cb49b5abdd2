"""The flags that commands share, each declared once."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

# A negative number should be refused as such, and not as an unknown flag.
_SIGNED = Parameter(allow_leading_hyphen=True)
Signed = Annotated[str, _SIGNED]
Switch = Annotated[bool, Parameter(negative=())]
Table = Annotated[
    Path, Parameter(help="A CSV, TSV, Excel, Parquet or JSON file with a row for each product.")
]
Capacity = Annotated[
    Signed,
    Parameter(
        help="Units that all products together can reorder in season; inf for no limit. "
        'Or one for each factory, as in "Porto=4000,Izmir=2500".'
    ),
]
Alpha = Annotated[
    float | None, Parameter(help="Multiply every demand's deviation from its mean by this.")
]
Information = Annotated[
    float | None,
    Parameter(help="The share of demand's variance known at the reorder, from 0 to 1 (all)."),
]
Output = Annotated[
    Path | None, Parameter(help="Write every row to this .csv, .xlsx, .parquet or .json file.")
]
Bom = Annotated[
    bool,
    Parameter(
        negative=(),
        help="Start a written CSV with the mark by which Excel on Windows knows it for UTF-8.",
    ),
]
PlanFile = Annotated[
    Path, Parameter(help="A file with a sku and an order for each product: ours, or your own.")
]
PlanSheet = Annotated[str | None, Parameter(help="The sheet to read, if the plan is a workbook.")]
Memory = Annotated[
    float | None,
    Parameter(help="The gigabytes to size the work for, if not all that the device has."),
]
Device = Annotated[
    str | None,
    Parameter(help="Where to compute: cpu, gpu, tpu, or one of several, as in gpu:1."),
]
Cache = Annotated[
    bool, Parameter(help="Keep compiled code on disk, so that the next run starts quickly.")
]


@Parameter(name="*", group="Reading", negative=())
@dataclasses.dataclass(frozen=True, kw_only=True)
class Layout:
    """How the files are laid out.

    Args:
        sheet: The sheet to read, if the table is a workbook.
        decimal: The decimal mark, "." or ",", where a file does not settle it.
        column: Which column holds a field, as in sd="Std Dev (x2)". Repeat it for more fields.
        date_order: The order of day, month and year in dates, where it does not show.
        time_zone: The shop's, as in America/Denver, where sales are timed in another.
    """

    sheet: str | None = None
    decimal: Annotated[Literal[".", ","] | None, Parameter(show_choices=False)] = None
    column: Annotated[tuple[str, ...], Parameter(show_default=False)] = ()
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_zone: str | None = None


@Parameter(name="*", group="Demand")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Forecasting:
    """Where demand comes from.

    Args:
        forecast: A file of scenarios, history or quantiles, in place of the table's mean and sd.
        forecast_sheet: The sheet to read, if the forecast is a workbook.
        history: Past seasons' sales, by product and period, from which to learn the demand.
        history_sheet: The sheet to read, if the history is a workbook.
        periods: How many of each past product's periods make its season.
        features: Columns of the history and the table to learn from, as in price,fabric,colour.
        model: Whose quantiles to take, if the forecast holds several models.
        period_correlation: The correlation between periods, for quantiles or sds of several.
        first_period: The first period of the forecast to read, as a label or a date.
        last_period: The last one.
        season_length: How many periods of a history add up to one season.
        interval: The chance, in percent, between a lower and an upper column. Prophet's is 80.
        correlation: The correlation between products: one number, or a matrix file labelled by sku.
    """

    forecast: Path | None = None
    forecast_sheet: str | None = None
    history: Path | None = None
    history_sheet: str | None = None
    periods: int | None = None
    features: str | None = None
    model: str | None = None
    period_correlation: float | None = None
    first_period: str | None = None
    last_period: str | None = None
    season_length: int | None = None
    interval: float | None = None
    correlation: Annotated[str | None, _SIGNED] = None


@Parameter(name="*", group="Solving")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Solving:
    """How hard to work.

    Args:
        method: Draw scenarios, or integrate over common factors. Large tables get the second.
        scenarios: How many to draw from a distribution, or else 4096. Given ones are used whole.
        tolerance: The relative gap at which a plan counts as optimal.
        max_steps: The most optimiser steps to take for one plan.
    """

    method: Literal["sampled", "factors"] | None = None
    scenarios: int | None = None
    tolerance: float = 1e-5
    max_steps: int = 10_000


@Parameter(name="*", group="Buying rules")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Buying:
    """Limits on the orders as a whole.

    Args:
        budget: The most that the first buy may cost.
        min_total: The fewest units that it may hold.
        total_budget: With --reviews, the most that it and all reorders may cost together.
    """

    budget: Annotated[str | None, _SIGNED] = None
    min_total: Annotated[str | None, _SIGNED] = None
    total_budget: Annotated[str | None, _SIGNED] = None


@Parameter(name="*", group="Promises")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Promising:
    """What the plan must keep. A share is written as 95% or as 0.95.

    Args:
        service_level: The least chance that a product needs no reorder, where the table has none.
        fill_rate: The least share of all units demanded that is sold.
        risk_tail: Guard against this share of seasons, the worst. With --risk-weight alone, 10%.
        risk_weight: How much those seasons count against the average. With --risk-tail alone, 50%.
        capacity_cost: What a unit of capacity costs to book, or as in "Porto=2,Izmir=1.5". The
            capacity is then the most on offer.
        group_budget: The most to spend on each category, as in "Coats=40000,Hats=5000".
    """

    service_level: Annotated[str | None, _SIGNED] = None
    fill_rate: Annotated[str | None, _SIGNED] = None
    risk_tail: Annotated[str | None, _SIGNED] = None
    risk_weight: Annotated[str | None, _SIGNED] = None
    capacity_cost: Annotated[str | None, _SIGNED] = None
    group_budget: str | None = None


@Parameter(name="*", group="Several reorders", negative=())
@dataclasses.dataclass(frozen=True, kw_only=True)
class Reviewing:
    """A season of periods, in which each review has the capacity to itself.

    Args:
        reviews: Reorder after this many periods, as in 2,4,6.
        lead_time: The periods that a reorder takes, in place of the table's column.
        curve: Each period's share of the season's demand, as in 10,25,30,20,15.
        demand_waits: Demand that cannot be met waits until the season's end, and is not lost.
        start: The season's first day, as 2026-03-02, from which deliveries and launches are dated.
    """

    reviews: Annotated[str | None, _SIGNED] = None
    lead_time: Annotated[float | None, _SIGNED] = None
    curve: Annotated[str | None, _SIGNED] = None
    demand_waits: bool = False
    start: str | None = None


@Parameter(name="*", group="Purchase orders", negative=())
@dataclasses.dataclass(frozen=True, kw_only=True)
class Sending:
    """Orders for the suppliers.

    Args:
        purchase_orders: Write an .xlsx workbook to send, with a sheet for each supplier. With
            {supplier} in its name, each gets a workbook.
        po_note: A line for the top of each sheet, such as a number, an address or the currency.
            Repeat it for more.
    """

    purchase_orders: Path | None = None
    po_note: Annotated[tuple[str, ...], Parameter(show_default=False)] = ()


REVIEWING, PROMISING, SENDING = Reviewing(), Promising(), Sending()
LAYOUT, FORECASTING, SOLVING, BUYING = Layout(), Forecasting(), Solving(), Buying()


def keywords(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A command's arguments as keywords of its planning function, with the groups opened out."""
    found: dict[str, Any] = {}
    for name, value in arguments.items():
        found |= vars(value) if dataclasses.is_dataclass(value) else {name: value}
    return {
        name: value for name, value in found.items() if name not in ("device", "memory", "cache")
    }
