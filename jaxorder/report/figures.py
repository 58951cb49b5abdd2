"""The page's charts, each with a sentence that says what it shows."""

from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from jaxorder.planning.first.decision import Decision
from jaxorder.planning.first.study import Curve, Split, Study
from jaxorder.planning.result import money_word
from jaxorder.report.svg import Axis, Chart
from jaxorder.report.text import amount

_MOST_ROWS, _MOST_LINES, _LONGEST_NAME, _MOST_BARS = 12, 5, 18, 36
_ALPHA = "α: 0 is certain demand, 1 the forecast, 2 twice its spread"
_ORDERS = [("order", "First buy"), ("newsvendor", "If nothing could be reordered")]


class Figure(NamedTuple):
    """A chart, with a legend of (style, label) pairs."""

    name: str
    title: str
    caption: str
    svg: Markup
    legend: list[tuple[str, str]]
    wide: bool = False


def figures(decision: Decision, study: Study) -> list[Figure]:
    several, many = (len(decision.skus) > count for count in (1, _MOST_ROWS))
    return [
        _orders(decision, study, wide=not many),
        *([_every_order(decision, study)] if many else []),
        _spread(decision, study),
        _capacity(decision, study),
        _total_by_alpha(study),
        *([_each_by_alpha(decision, study)] if several else []),
    ]


def _orders(decision: Decision, study: Study, wide: bool) -> Figure:
    shown, (mean, low, high) = _largest(study, _MOST_ROWS), study.forecast
    stock, order, newsvendor = _stock_and_orders(decision)
    level, alone, low = stock + order, stock + newsvendor, np.maximum(low, 0)
    title = "Units, with stock on hand" if stock.any() else "Units"
    x = Axis.over(title, 0, *(each[shown] for each in (level, alone, mean, high)))
    names = {-float(row): short_name(decision.skus[i]) for row, i in enumerate(shown)}
    size = (1030, 50 + 22 * len(shown)) if wide else ()
    chart = Chart(x, Axis("", 0.5 - len(shown), 0.5, names), *size)
    for row, i in zip(names, shown, strict=True):
        sku, ends = decision.skus[i], (low[i], max(low[i], high[i]))
        tip = f"{sku}: demand of {amount(ends[0])} to {amount(ends[1])}"
        chart.box("band", ends, (row - 0.3, row + 0.3), tip)
        chart.line("mean", [mean[i]] * 2, [row - 0.3, row + 0.3])
        chart.dot(
            "newsvendor", alone[i], row, f"{sku}: {amount(newsvendor[i])} with no reorders", 5
        )
        chart.dot("order", level[i], row, f"{sku}: order {amount(order[i])}", 4.5)
    caption = (
        f"The plan orders {order.sum():,.0f} units, for mean demand of {amount(mean.sum())}. "
        f"With no reorders, the best buy would be {newsvendor.sum():,.0f}."
    )
    title = "Orders against the forecast" + _among(shown, decision)
    legend = [*_ORDERS, ("mean", "Mean demand"), ("band", "8 seasons in 10")]
    return Figure("orders", title, caption, chart.markup(title), legend, wide)


def _every_order(decision: Decision, study: Study) -> Figure:
    (stock, order, newsvendor), mean = _stock_and_orders(decision), study.forecast.mean
    units = "Units, with stock on hand" if stock.any() else "Units"
    y = Axis.logarithmic(units, np.max([stock + order, stock + newsvendor, mean]))
    x = Axis.logarithmic("Mean demand (both scales are logarithmic)", mean.max())
    chart = Chart(x, y)
    chart.cloud("cloud newsvendor", mean, stock + newsvendor)
    chart.cloud("cloud order", mean, stock + order)
    chart.line("guide", [0, min(x.high, y.high)], [0, min(x.high, y.high)])
    caption = (
        f"Of {len(order):,} products, {np.sum(order > 0):,} are ordered now, and "
        f"{np.sum(order < np.rint(newsvendor)):,} get less than they would with no reorders."
    )
    title = "Every product's order"
    legend = [(f"cloud {style}", label) for style, label in _ORDERS]
    legend.append(("guide", "Equal to mean demand"))
    return Figure("every-order", title, caption, chart.markup(title), legend)


def _spread(decision: Decision, study: Study) -> Figure:
    seasons, word = study.spread, money_word(decision.products)
    possible = seasons.weights > 0
    result, weights = seasons.result[possible], seasons.weights[possible]
    x = Axis.over(f"Season {word}", result)
    steps = len(x.ticks) - 1
    bars = steps * max(2, min(_MOST_BARS, round(2 * len(result) ** 0.5)) // steps)
    shares, edges = np.histogram(
        np.clip(result, x.low, x.high), bars, (x.low, x.high), weights=100 * weights
    )
    chart = Chart(x, Axis.over("Share of seasons (%)", 0, shares))
    for share, left, right in zip(shares, edges, edges[1:], strict=False):
        tip = f"{amount(left)} to {amount(right)}: {share:.1f}%"
        style = "bar loss" if word == "profit" and left + right < 0 else "bar"
        chart.box(style, (left, right), (0, share), tip)
    low, high = (seasons.quantile(seasons.result, each) for each in (0.1, 0.9))
    for style, at in (("guide", low), ("guide", high), ("mean", weights @ result)):
        chart.line(style, [at, at], [0, chart.y.high])
    caption = f"In 8 seasons of 10, {word} is between {amount(low)} and {amount(high)}. "
    if word == "profit":
        chance = weights[result < 0].sum()
        share = f"{chance:.1%}" if chance >= 0.001 else "Under 0.1%" if chance else "None"
        caption += f"{share} of the {len(result):,} scenarios end in a loss."
    else:
        caption += f"The worst of the {len(result):,} scenarios costs {amount(result.max())}."
    title = f"The spread of season {word}"
    legend = [("mean", "Mean"), ("guide", "10th and 90th percentiles")]
    return Figure("spread", title, caption, chart.markup(title), legend)


def _capacity(decision: Decision, study: Study) -> Figure:
    curve, word, split = study.by_capacity, money_word(decision.products), Split.of(decision.booked)
    capacity, use = split.total, decision.products.capacity_use
    whose = " of the factories with a limit" if np.isinf(split.shares).any() else ""
    without = (
        "none of it"
        if whose or (use is not None and not np.all(np.asarray(use)))
        else "no reorders"
    )
    none, unlimited = curve.result[[0, -1]]
    x = Axis.over(f"In-season capacity{whose}" + (" (units)" if use is None else ""), curve.at)
    chart = Chart(x, Axis.over(f"Expected {word}", curve.result))
    chart.line("guide", [x.low, x.high], [unlimited] * 2)
    draw(chart, curve, curve.result, "order")
    caption = (
        f"Expected {word} is {amount(none)} with {without}, and"
        if np.isfinite(none)
        else f"The promises are out of reach with {without}. Expected {word} is"
    ) + f" {amount(unlimited)} with unlimited capacity."
    here = study.by_alpha.result[study.by_alpha.at == 1][0]
    chart.dot("chosen", min(capacity, x.high), here, "This plan", 7)
    if capacity > x.high:
        size = "is unlimited" if np.isinf(capacity) else f"of {amount(capacity)} is off the scale"
        caption += f" This plan's capacity {size}."
    elif capacity > 0 and abs(unlimited - none) > 1e-4 * abs(none) and curve.converged.all():
        share = np.clip((here - none) / (unlimited - none), 0, 1)
        caption += f" This plan's {amount(capacity)} units gain {share:.0%} of the difference."
    if np.isfinite(split.shares).sum() > 1:
        caption += " The factories share it " + (
            "in today's proportions." if 0 < capacity < np.inf else "equally."
        )
    title = f"{word.capitalize()} against capacity"
    chosen = "This plan, off the scale" if capacity > x.high else "This plan"
    legend = [("chosen", chosen), ("guide", "Unlimited capacity"), *doubts(curve)]
    return Figure("capacity", title, caption, chart.markup(title), legend)


def _total_by_alpha(study: Study) -> Figure:
    curve = study.by_alpha
    total = curve.order.sum(axis=1)
    chart = Chart(Axis.over(_ALPHA, curve.at), Axis.over("Units to order now", 0, total))
    draw(chart, curve, total, "order")
    half, given, double = total[np.searchsorted(curve.at, [0.5, 1, 2])]
    chart.dot("chosen", 1, given, "This plan", 7)
    caption = "If it were twice as uncertain, "
    caption += f"{double:z,.0f}." if np.isfinite(double) else "the promises would be out of reach."
    if np.isfinite(half):
        caption = (
            f"If demand were half as uncertain, the best buy would be {half:z,.0f} units. {caption}"
        )
    title = "The total order against uncertainty"
    legend = [("chosen", "This plan"), *doubts(curve)]
    return Figure("alpha", title, caption, chart.markup(title), legend)


def _each_by_alpha(decision: Decision, study: Study) -> Figure:
    curve, shown = study.by_alpha, _largest(study, _MOST_LINES)
    y = Axis.over("Units to order now", 0, curve.order[:, shown])
    chart = Chart(Axis.over(_ALPHA, curve.at), y)
    chart.line("guide", [1, 1], [y.low, y.high])
    legend = [(f"series-{n}", short_name(decision.skus[i])) for n, i in enumerate(shown)]
    for (style, _), i in zip(legend, shown, strict=True):
        draw(chart, curve, curve.order[:, i], style)
    caption = "The steeper a product's line, the more its order rests on the forecast's spread."
    title = "Orders against uncertainty" + _among(shown, decision)
    return Figure("each-alpha", title, caption, chart.markup(title), legend + doubts(curve))


def draw(chart: Chart, curve: Curve, values: np.ndarray, style: str) -> None:
    finite = np.isfinite(curve.at)
    chart.line(f"curve {style}", curve.at[finite], values[finite])
    for at, value, converged in zip(curve.at, values, curve.converged, strict=True):
        if not converged:
            chart.cross(min(at, chart.x.high), value)
        elif np.isfinite(at):
            chart.dot(style, at, value, f"{amount(value)} at {amount(at)}", 3)


def doubts(curve: Curve) -> list[tuple[str, str]]:
    reached = np.isfinite(curve.result)
    if not curve.converged[reached].all():
        return [("unconverged", "Not converged: may be off")]
    return [] if reached.all() else [("unconverged", "The promises are out of reach")]


def _stock_and_orders(decision: Decision) -> list[np.ndarray]:
    assert decision.up_front is not None
    fields = decision.products.on_hand, decision.plan.order, decision.up_front.order
    return [np.broadcast_to(np.asarray(each, float), len(decision.skus)) for each in fields]


def _largest(study: Study, count: int) -> np.ndarray:
    return np.argsort(-study.forecast.mean, kind="stable")[:count]


def _among(shown: np.ndarray, decision: Decision) -> str:
    return f": the top {len(shown)} by demand" if len(shown) < len(decision.skus) else ""


def short_name(sku: str, longest: int = _LONGEST_NAME) -> str:
    """Cut in the middle, since codes of one range often differ only at the end."""
    half = longest // 2
    return sku if len(sku) <= longest else f"{sku[:half]}…{sku[1 - half :]}"
