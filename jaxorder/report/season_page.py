"""The page for a season with several reviews."""

import numpy as np

from jaxorder.problem.calendar import Calendar
from jaxorder.report.figures import Figure
from jaxorder.report.page import Column, render_page
from jaxorder.report.rules import amount
from jaxorder.report.season import SeasonDecision
from jaxorder.report.svg import Axis, Chart
from jaxorder.solvers.season.result import Season

_METHOD = "Each worth is the difference from a season planned afresh, on the same paths of demand."


def render_season(
    decision: SeasonDecision, season: Season, title: str, notes: list[str], warnings: list[str]
) -> str:
    """It takes a further solve for each review, and one for a shorter lead time."""
    calendar, rows = decision.calendar, decision.table(season)
    columns = [
        Column("Order", rows["order"].to_numpy(), 0),
        Column("Mean demand", season.course.demand.sum(axis=0)),
        *(
            Column(f"Reorder after {review}", units)
            for review, units in zip(calendar.reviews, season.course.reorders, strict=True)
        ),
        Column("Expected leftover", season.course.leftover),
        Column("Expected shortage", season.course.shortage),
        Column("Fill rate", rows["fill_rate"].to_numpy(), percent=True),
    ]
    figures = [
        _course(season),
        _capacity(decision, season),
        _prices(decision, season),
        _worth(decision, season),
    ]
    cautions = {"warnings": warnings, "converged": True, "in_sample": False, "notes": notes}
    return render_page(
        title,
        decision.assortment.skus,
        calendar_terms(calendar),
        decision.headlines(season),
        figures,
        columns,
        _METHOD,
        cautions,
        order=decision.assortment.table_order,
    )


def calendar_terms(calendar: Calendar) -> list[str]:
    leads = dict.fromkeys(f"{each:g}" for each in (np.min(calendar.lead_time), calendar.longest))
    return [
        f"{calendar.periods} periods",
        f"Reviews after {', '.join(map(str, calendar.reviews))}",
        f"Lead time: {' to '.join(leads)}",
    ]


def _course(season: Season) -> Figure:
    stock, sales, demand = (
        np.asarray(each)[:-1].sum(axis=1)
        for each in (season.course.stock, season.course.sales, season.course.demand)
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
        for each in (demand, season.course.shortage, season.course.leftover)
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


def _capacity(decision: SeasonDecision, season: Season) -> Figure:
    used, limits = np.ravel(season.course.capacity_used), np.ravel(season.capacity)
    values = dict(
        zip(map(str.capitalize, decision.summary(season)["capacity"]), used.tolist(), strict=True)
    )
    caption = f"The reviews use {amount(round(used.sum()))} in all. What a review leaves is gone."
    return bars("use", "Capacity used at each review", caption, "Units of capacity", values, limits)


def _prices(decision: SeasonDecision, season: Season) -> Figure:
    prices = {
        label.capitalize(): each
        for label, each in decision.summary(season)["capacity_price"].items()
    }
    best = max(prices, key=prices.__getitem__)
    caption = f"One more unit is worth most at {best.lower()}: {amount(round(prices[best], 2))}."
    return bars("price", "The price of capacity", caption, "Gain from one more unit", prices)


def _worth(decision: SeasonDecision, season: Season) -> Figure:
    calendar, worth = decision.calendar, {}
    for number, review in enumerate(calendar.reviews):
        capacity = np.where(
            np.arange(len(calendar.reviews))[:, None] == number, 0, decision.capacity
        )
        worth[f"Review {review}"] = float(
            decision.solve(capacity=capacity).objective - season.objective
        )
    caption = "A review's worth is what would be lost without its order, the others staying."
    if calendar.longest:
        gain = float(
            season.objective
            - decision.solve(
                calendar=calendar.changed(np.maximum(calendar.lead_time - 1, 0))
            ).objective
        )
        worth["A period sooner"] = gain
        caption += f" A period less of lead time would gain {amount(round(gain))}."
    return bars("worth", "What each review is worth", caption, "Expected gain", worth)
