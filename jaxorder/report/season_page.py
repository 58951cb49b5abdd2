"""The page for a season with several reviews."""

import numpy as np

from jaxorder.planning.study import SOONER
from jaxorder.planning.summary import season_rows
from jaxorder.problem.calendar import Calendar
from jaxorder.report.figures import Figure
from jaxorder.report.page import Column, render_page
from jaxorder.report.svg import Axis, Chart
from jaxorder.report.text import amount, plan_lines
from jaxorder.tables.season.saved import FirstBuy, Saved

_MOST_COLUMNS = 6  # of reviews, beyond which their reorders are shown as one sum
_METHOD = "Each worth is the difference from a season planned afresh, on the same paths of demand."


def render_season(
    title: str, season: Saved, worth: dict[str, float], notes: list[str], warnings: list[str]
) -> str:
    """The page for a season's first buy. `worth` is that of each review, if it is known."""
    first, items, calendar = season.first, season.assortment, season.calendar
    assert first is not None and items is not None
    course = first.course
    rows = season_rows(season.skus, items.products, first.order, course)
    reorders = {"Expected reorders": course.reorders.sum(axis=0)}
    if len(calendar.reviews) <= _MOST_COLUMNS:
        titles = (f"Reorder after {review}" for review in calendar.reviews)
        reorders = dict(zip(titles, course.reorders, strict=True))
    columns = [
        Column("Order", rows["order"].to_numpy(), 0),
        Column("Mean demand", course.demand.sum(axis=0)),
        *(Column(title, units) for title, units in reorders.items()),
        Column("Expected reorder spend", rows["expected_reorder_spend"].to_numpy()),
        Column("Expected leftover", course.leftover),
        Column("Expected shortage", course.shortage),
        Column("Fill rate", rows["fill_rate"].to_numpy(), percent=True),
    ]
    figures = [_course(first), _capacity(first, season.capacity), _prices(first)]
    return render_page(
        title,
        season.skus,
        calendar_terms(calendar),
        plan_lines(first.summary, items.products),
        [*figures, _worth(worth)] if worth else figures,
        columns,
        _METHOD if worth else "",
        {"warnings": warnings, "converged": True, "in_sample": False, "notes": notes},
        order=items.table_order,
    )


def calendar_terms(calendar: Calendar) -> list[str]:
    reviews: tuple[object, ...] = calendar.reviews
    if len(reviews) > _MOST_COLUMNS:
        reviews = (*reviews[:3], "...", reviews[-1])
    leads = dict.fromkeys(f"{each:g}" for each in (np.min(calendar.lead_time), calendar.longest))
    return [
        f"{calendar.periods} periods",
        f"Reviews after {', '.join(map(str, reviews))}",
        f"Lead time: {' to '.join(leads)}",
    ]


def _course(first: FirstBuy) -> Figure:
    stock, sales, demand = (
        np.asarray(each)[:-1].sum(axis=1)
        for each in (first.course.stock, first.course.sales, first.course.demand)
    )
    periods = np.arange(1, len(stock) + 1)
    x = Axis(
        "Period",
        0.5,
        len(stock) + 0.5,
        {float(at): str(at) for at in periods[:: 1 + len(stock) // 14]},
    )
    chart = Chart(x, Axis.over("Units, all products", 0, stock, demand))
    for at, sold, wanted in zip(periods, sales, demand, strict=True):
        chart.box("bar", (at - 0.4, at + 0.4), (0, sold), f"Period {at}: {amount(sold)} sold")
        chart.box(
            "bar loss",
            (at - 0.4, at + 0.4),
            (sold, max(sold, wanted)),
            f"{amount(wanted - sold)} lost",
        )
    chart.line("curve series-1", periods, stock)
    wanted, short, left = (
        amount(round(float(np.sum(each))))
        for each in (demand, first.course.shortage, first.course.leftover)
    )
    caption = f"Of a mean demand of {wanted}, {short} is not met. {left} units are left at the end."
    title = "Stock and sales by period"
    return Figure(
        "course",
        title,
        caption,
        chart.markup(title),
        [("series-1", "Stock at the start"), ("sold", "Sales"), ("lost", "Lost sales")],
    )


def bars(
    name: str,
    title: str,
    caption: str,
    unit: str,
    values: dict[str, float],
    limits: np.ndarray | None = None,
) -> Figure:
    names = {-float(row): label for row, label in enumerate(values)}
    x = Axis.over(unit, 0, list(values.values()), [] if limits is None else limits)
    chart = Chart(
        x, Axis("", 0.5 - len(values), 0.5, names), height=max(264, 50 + 22 * len(values))
    )
    for number, (row, (label, value)) in enumerate(zip(names, values.items(), strict=True)):
        chart.box(
            "bar",
            (min(value, 0), max(value, 0)),
            (row - 0.3, row + 0.3),
            f"{label}: {amount(value)}",
        )
        if limits is not None and np.isfinite(limits[number]):
            chart.line("mean", [limits[number]] * 2, [row - 0.4, row + 0.4])
    legend = [] if limits is None else [("sold", "Used, on average"), ("mean", "Capacity")]
    return Figure(name, title, caption, chart.markup(title), legend)


def _capacity(first: FirstBuy, capacity: np.ndarray) -> Figure:
    used, limits = np.ravel(first.course.capacity_used), np.ravel(capacity)
    values = dict(zip(map(str.capitalize, first.summary["capacity"]), used.tolist(), strict=True))
    caption = f"The reviews use {amount(round(used.sum()))} in all. What a review leaves is gone."
    return bars("use", "Capacity used at each review", caption, "Units of capacity", values, limits)


def _prices(first: FirstBuy) -> Figure:
    prices = {label.capitalize(): each for label, each in first.summary["capacity_price"].items()}
    best = max(prices, key=prices.__getitem__)
    caption = f"One more unit is worth most at {best.lower()}: {amount(round(prices[best], 2))}."
    return bars("price", "The price of capacity", caption, "Gain from one more unit", prices)


def _worth(worth: dict[str, float]) -> Figure:
    caption = "A review's worth is what would be lost without its order, the others staying."
    if SOONER in worth:
        caption += f" A period less of lead time would gain {amount(round(worth[SOONER]))}."
    return bars("worth", "What each review is worth", caption, "Expected gain", worth)
