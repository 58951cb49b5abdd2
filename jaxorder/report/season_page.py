"""The page for a season with several reviews."""

from typing import Any

import numpy as np
from markupsafe import Markup

from jaxorder.planning.first.study import SOONER
from jaxorder.problem.calendar import Calendar
from jaxorder.report.figures import Figure, short_name
from jaxorder.report.page import render_first_buy
from jaxorder.report.svg import Axis, Chart
from jaxorder.report.text import amount
from jaxorder.report.words import sentence_case
from jaxorder.tables.season.saved import FirstBuy, Saved

_MOST_REVIEWS = 6  # that are listed one by one
_LONGEST_LABEL = 30
_FEWEST_ROWS = 3  # of a bar chart, so that a lone bar does not fill it
_METHOD = "Each worth is the difference from a season planned afresh, for the same demand."


def render_season(buy: Any, season: Saved, worth: dict[str, float]) -> str:
    """The page for a season's first buy. `worth` is that of each review, if it is known."""
    first, period = season.first, buy._table.period_name
    assert first is not None
    figures = [
        _course(first, period),
        _capacity(first, season.capacity, period),
        _prices(first, period),
    ]
    figures += [_worth(worth, period)] if worth else []
    terms = calendar_terms(season.calendar, period)
    return render_first_buy(buy, terms, figures, _METHOD if worth else "")


def calendar_terms(calendar: Calendar, period: str) -> list[str]:
    reviews: tuple[object, ...] = calendar.reviews
    if len(reviews) > _MOST_REVIEWS:
        reviews = (*reviews[:3], "...", reviews[-1])
    leads = dict.fromkeys(f"{each:g}" for each in (np.min(calendar.lead_time), calendar.longest))
    return [
        f"{calendar.periods} {period}s",
        f"Reviews after {period} {', '.join(map(str, reviews))}",
        f"Lead time: {' to '.join(leads)} {period}{'' if [*leads] == ['1'] else 's'}",
    ]


def period_axis(count: int, period: str) -> Axis:
    ticks = {float(at): str(at) for at in range(1, count + 1, 1 + count // 14)}
    return Axis(sentence_case(period), 0.5, count + 0.5, ticks)


def _course(first: FirstBuy, period: str) -> Figure:
    stock, sales, demand = (
        np.asarray(each)[:-1].sum(axis=1)
        for each in (first.course.stock, first.course.sales, first.course.demand)
    )
    periods = np.arange(1, len(stock) + 1)
    y = Axis.over("Units, all products", 0, stock, demand)
    chart = Chart(period_axis(len(stock), period), y)
    for at, sold, wanted in zip(periods, sales, demand, strict=True):
        chart.box("bar", (at - 0.4, at + 0.4), (0, sold), f"{amount(sold)} sold")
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
    caption = f"On average {wanted} units are wanted, {short} are missed and {left} are left over."
    title = f"Stock and sales by {period}"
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
    if not values:
        return Figure(name, title, caption, Markup(), [])
    names = {-float(row): short_name(label, _LONGEST_LABEL) for row, label in enumerate(values)}
    x = Axis.over(unit, 0, list(values.values()), [] if limits is None else limits)
    rows = max(len(values), _FEWEST_ROWS)
    chart = Chart(x, Axis("", 0.5 - rows, 0.5, names), height=max(264, 50 + 22 * rows))
    for number, (row, (label, value)) in enumerate(zip(names, values.items(), strict=True)):
        chart.box(
            "bar loss" if value < 0 and "cost" not in unit else "bar",
            (min(value, 0), max(value, 0)),
            (row - 0.3, row + 0.3),
            f"{label}: {amount(value)}",
        )
        if limits is not None and np.isfinite(limits[number]):
            chart.line("mean", [limits[number]] * 2, [row - 0.4, row + 0.4])
    legend = [] if limits is None else [("sold", "Used, on average"), ("mean", "Capacity")]
    return Figure(name, title, caption, chart.markup(title), legend)


def _reviews(keys: Any, period: str) -> list[str]:
    """A summary's "review 2 Porto" as "Week 2 Porto"."""
    return [key.replace("review", sentence_case(period), 1) for key in keys]


def _capacity(first: FirstBuy, capacity: np.ndarray, period: str) -> Figure:
    used, limits = np.ravel(first.course.capacity_used), np.ravel(capacity)
    values = dict(zip(_reviews(first.summary["capacity"], period), used.tolist(), strict=True))
    caption = f"The reviews use {amount(round(used.sum()))} in all. What a review leaves is gone."
    return bars("use", "Capacity used at each review", caption, "Units of capacity", values, limits)


def _prices(first: FirstBuy, period: str) -> Figure:
    found = first.summary["capacity_price"]
    prices = dict(zip(_reviews(found, period), found.values(), strict=True))
    best = max(prices, key=prices.__getitem__)
    caption = f"One more unit is worth most at this review: {best}. It gains {prices[best]:,.2f}."
    return bars("price", "The price of capacity", caption, "Gain from one more unit", prices)


def _worth(worth: dict[str, float], period: str) -> Figure:
    caption = "A review's worth is what would be lost without its order, the others staying."
    if (gain := worth.get(SOONER.format(period))) is not None:
        caption += f" A {period} less of lead time would gain {amount(round(gain))}."
    return bars("worth", "What each review is worth", caption, "Expected gain", worth)
