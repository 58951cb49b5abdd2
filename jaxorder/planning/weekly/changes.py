"""What has changed since a season was planned: its products, their terms, and the review's day."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxorder.errors import InputError
from jaxorder.planning.launches import launch_periods
from jaxorder.planning.log import Log
from jaxorder.planning.names import name_of
from jaxorder.planning.options import Options
from jaxorder.problem.calendar import Calendar
from jaxorder.tables import Assortment
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.products.rules import label_key
from jaxorder.tables.season.saved import Saved

# The rules that a saved season's weights were trained for, each with the value that binds nothing.
_RULES = {"minimum_order": 0, "pack_size": 1, "maximum_order": np.inf, "capacity_use": 1}


class Today(NamedTuple):
    """A saved season for today's products, lead times and launches.

    Attributes:
        changes: Each way in which it is no longer the season that its rule was trained for.
        added: Which products were not planned.
        bought: Each line's opening stock and first order; None if the file does not have them.
        planned_sales: [periods, lines]: what the plan expected to sell; NaN where it does not say.
        first_spend, reorder_spend: What the whole first order cost, and what the reorders were
            expected to.
    """

    season: Saved
    changes: list[str]
    added: np.ndarray
    bought: np.ndarray | None
    planned_sales: np.ndarray
    first_spend: float
    reorder_spend: float | None


def as_of_today(season: Saved, table: Assortment, options: Options, log: Log) -> Today:
    """The season for the products of `table`. One that was added takes after one that was not."""
    place, skus = {sku: at for at, sku in enumerate(season.skus)}, table.skus
    index = np.array([place.get(sku, -1) for sku in skus])
    added, dropped = index < 0, sorted(place.keys() - {*skus})
    if 2 * (~added).sum() < min(len(skus), len(place)):
        raise InputError(
            f"{quoted(sorted(place.keys() ^ {*skus}))}: not in both the table and the saved "
            "season, and so are most products. Give the table that was planned."
        )
    changes = [f"{quoted(dropped, most=5)} left the table"] if dropped else []
    size = np.ones(len(skus))
    if added.any():
        changes.append(f"{table.named(added)} joined the table")
        like, size = _models(table, season.expected[index], added, log)
        index = index[like]
    planned, before, first = season.of_products(skus, index, size), season.assortment, season.first
    if before is not None:
        for rule, idle in _RULES.items():
            old, new = (_field(each, rule, idle) for each in (before, table))
            if (differs := (old[index] != new) & ~added).any():
                changes.append(f"{name_of(rule, table)} changed for {table.named(differs)}")
            gone = getattr(table.products, rule) is None and rule not in table.headers
            if gone and table.headers and (old != idle).any():
                log.warn(f"the season was planned with a {rule}, but the table now has none.")
    if options.total_budget not in (None, season.terms.get("total_budget")):
        changes.append("the total budget changed")
        planned = replace(planned, terms=planned.terms | {"total_budget": options.total_budget})
    for bring in (_with_lead_times, _with_launches):
        planned, differs, what = bring(planned, table, options, log)
        if (differs := differs & ~added).any():
            changes.append(f"{what} changed for {table.named(differs)}")
    sales = np.full((planned.calendar.periods, len(table.lines.skus)), np.nan)
    if before is None or first is None:
        return Today(planned, changes, added, None, sales, 0.0, None)
    # A table of whole styles may follow a plan by size, whose figures are then added up.
    by_style = before.sizes is not None and table.sizes is None
    known, total = (before.skus, before.added_up) if by_style else (before.lines.skus, np.asarray)
    place = {sku: at for at, sku in enumerate(known)}
    line = np.array([place.get(sku, -1) for sku in table.lines.skus])
    bought = total(np.asarray(before.lines.products.on_hand) + first.order)[line] * (line >= 0)
    expected = total(first.course.sales)[:-1, line]
    sales[: len(expected), line >= 0] = expected[:, line >= 0]
    spends = first.summary["spend"], first.summary.get("expected_reorder_spend")
    return Today(planned, changes, added, bought, sales, *spends)


def review_held(calendar: Calendar, now: int, unit: str, options: Options, log: Log) -> int | None:
    """The number of the planned review that is held after `now` periods; None if none is left."""
    reviews, listed = calendar.reviews, ", ".join(map(str, calendar.reviews))
    if options.review is not None:
        if options.review not in reviews:
            raise InputError(f"--review {options.review:g} was not planned. Give one of {listed}.")
        return reviews.index(int(options.review))
    if now > reviews[-1]:
        log.note(
            f"The last review was after {unit} {reviews[-1]}, so nothing is ordered. If it is "
            f"being held late, give --review {reviews[-1]}."
        )
        return None
    # Between two, it is the later one: the season then counts on less capacity, and not on more.
    number = int(np.argmin([abs(review - now - 0.25) for review in reviews]))
    if reviews[number] != now:
        log.note(
            f"Reviews were planned after {unit}s {listed}. This one takes the place of "
            f"{reviews[number]}, and its capacity. If it stands for another, give --review."
        )
    return number


def _models(
    table: Assortment, expected: np.ndarray, added: np.ndarray, log: Log
) -> tuple[np.ndarray, np.ndarray]:
    """For each product, the planned one whose demand it takes, and the factor on that demand.

    An added product takes after the one in its category whose forecast is nearest to its own.
    """
    like, size, count = np.arange(len(added)), np.ones(len(added)), len(added)
    stated = np.full(count, np.nan) if table.forecast is None else table.forecast
    groups, texts = np.array([label_key(each) for each in table.groups or [""] * count]), []
    for at in np.flatnonzero(added):
        sized = stated[at] >= 0 and (stated[~added] > 0).any()
        usable = ~added & (stated > 0 if sized else True)
        same = usable & (groups == groups[at])
        others = np.flatnonzero(same if same.any() else usable)
        if sized:
            like[at] = others[abs(np.log(stated[others] / (stated[at] + 1e-3))).argmin()]
        else:
            like[at] = others[np.argsort(expected[others], kind="stable")[len(others) // 2]]
        if stated[at] >= 0:
            own = stated[like[at]] if sized else expected[like[at]]
            size[at] = max(stated[at] / max(own, 1e-3), 1e-6)
        texts.append(
            f"{quoted([table.skus[at]])} as {size[at]:.3g} x {quoted([table.skus[like[at]]])}"
        )
    more = f", and {len(texts) - 5:,} more" if len(texts) > 5 else ""
    log.note(
        "A product that was not planned takes the curve and the uncertainty of a similar one, "
        f"until its own sales say more: {', '.join(texts[:5])}{more}."
    )
    if (unsized := added & np.isnan(stated)).any():
        log.warn(
            f"{table.named(unsized)}: new, and with no forecast, so taken to sell as a middling "
            "product. Give each a number in a column forecast."
        )
    return like, size


def _with_lead_times(
    season: Saved, table: Assortment, options: Options, log: Log
) -> tuple[Saved, np.ndarray, str]:
    planned = np.asarray(season.calendar.lead_time)
    given = table.lead_time if options.lead_time is None else options.lead_time
    lead_time = planned if given is None else np.broadcast_to(given, planned.shape)
    if (wrong := ~(lead_time >= 0) | (lead_time % 1 != 0)).any():
        name = name_of("lead_time", table if options.lead_time is None else None)
        raise InputError(
            f"{name} is not a whole number of periods, 0 or more, for {table.named(wrong)}. "
            "Give one, and round up."
        )
    changed = replace(season, calendar=season.calendar.changed(lead_time))
    return changed, lead_time != planned, "the lead time"


def _with_launches(
    season: Saved, table: Assortment, options: Options, log: Log
) -> tuple[Saved, np.ndarray, str]:
    """A season that was planned without launches stays so, whatever the table has."""
    planned, table = season.fields.get("launch"), replace(table, period_days=season.period_days)
    launch = None if planned is None else launch_periods(table, season.start, log)
    if launch is None:
        return season, np.zeros(len(table.skus), bool), ""
    return season.launched(launch), launch != planned, "the launch"


def _field(table: Assortment, rule: str, idle: float) -> np.ndarray:
    values = getattr(table.products, rule)
    return np.broadcast_to(np.asarray(idle if values is None else values), len(table.skus))
