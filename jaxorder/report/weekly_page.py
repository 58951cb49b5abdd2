"""The page for a review: how the season is going, and what to order now."""

from typing import Any

import numpy as np
import polars as pl

from jaxorder.report.figures import Figure
from jaxorder.report.page import columns_of, render_result
from jaxorder.report.season_page import bars, period_axis
from jaxorder.report.svg import Axis, Chart
from jaxorder.report.text import amount, standing_lines
from jaxorder.report.words import styles_and_sizes

_MOST_BARS = 10
_COLUMNS = (
    *("reorder", "spend", "sold", "planned_sales", "sell_through", "stock", "on_order", "forecast"),
    *("cover", "runs_out", "projected_leftover", "reason"),
)
_METHOD = (
    "What runs out and what is left over are at today's forecast, with the open orders and this "
    "one, and with no later reorder."
)


def render_week(week: Any) -> str:
    """The page of a `Reorder`."""
    rows, lines, standing = week._rows, week._table, week._standing
    rows = rows.with_columns(sku=pl.Series(styles_and_sizes(week._assortment) or lines.skus))
    period, now = lines.period_name, week.summary["review"]
    figures = [
        _against_plan(standing, period),
        _by_category(rows, lines.details.of("group")),
        _running_out(rows, period),
        _left_over(rows),
    ]
    wording = {
        "kicker": "The season so far",
        "table": "This reorder, line by line",
        "key": "Sell-through is the units sold, as a share of those sold and in stock. Cover is "
        "how long the stock on hand lasts at the forecast.",
    }
    terms = [f"{len(standing.forecast) - now} of {len(standing.forecast)} {period}s to go"]
    headlines = week._headlines() | standing_lines(standing, period)
    parts = terms, headlines, figures, columns_of(week, _COLUMNS), _METHOD, wording
    return render_result(week, f"After {period} {now}", *parts)


def _against_plan(standing: Any, period: str) -> Figure:
    sold, coming = standing.sold.sum(axis=1), standing.forecast.sum(axis=1)
    planned, known = np.nansum(standing.planned, axis=1), np.isfinite(standing.planned).any()
    periods = np.arange(1, len(coming) + 1)
    chart = Chart(period_axis(len(coming), period), Axis.over("Units", 0, sold, coming, planned))
    for at, units in zip(periods, [*sold, *coming[len(sold) :]], strict=True):
        style, word = ("bar", "sold") if at <= len(sold) else ("band", "forecast")
        chart.box(style, (at - 0.4, at + 0.4), (0, units), f"{amount(round(units))} {word}")
    legend = [("sold", "Sold"), ("band", "Demand, as now forecast")]
    caption = (
        f"{amount(round(sold.sum()))} units are sold, and {amount(round(coming.sum()))} more are "
        "expected to be wanted."
    )
    if known:
        chart.line("curve series-1", periods, planned)
        legend.append(("series-1", "Planned sales"))
        caption += f" The plan was to sell {amount(round(planned.sum()))} in all."
    return Figure("plan", "Sales against plan", caption, chart.markup("Sales against plan"), legend)


def _by_category(rows: pl.DataFrame, groups: list[str] | None) -> Figure:
    """Units ahead of plan: by category, or without categories the lines that are furthest off."""
    ahead = (pl.col("sold") - pl.col("planned_sales")).sum()
    labels = pl.Series("label", [each or "(none)" for each in groups or rows["sku"]])
    found = rows.group_by(labels, maintain_order=True).agg(ahead=ahead)
    found = found.sort(pl.col("ahead").abs(), descending=True, maintain_order=True)
    values = _first_bars(found.head(_MOST_BARS).sort("ahead", descending=True), "label", "ahead")
    caption = "Units sold so far, less those that were planned."
    if rows["planned_sales"].is_null().all():
        values, caption = {}, "This season was saved without its planned sales."
    title = "Ahead and behind" + (", by category" if groups else "")
    return bars("ahead", title, caption, "Units ahead of plan", values)


def _running_out(rows: pl.DataFrame, period: str) -> Figure:
    found = rows.drop_nulls("runs_out").sort("projected_shortage", descending=True)
    names = [f"{sku} ({period} {at})" for sku, at in found["sku", "runs_out"].rows()]
    values = dict(zip(names[:_MOST_BARS], found["projected_shortage"].round(), strict=False))
    caption = "Nothing runs out."
    if len(found):
        caption = (
            f"Lines that run out: {len(found):,} of {len(rows):,}, the first in {period} "
            f"{found['runs_out'].min()!s}. They miss {found['projected_shortage'].sum():,.0f} "
            "units."
        )
    return bars("out", "What will run out", caption, "Units short by the end", values)


def _left_over(rows: pl.DataFrame) -> Figure:
    found = rows.filter(pl.col("projected_leftover") >= 1)
    found = found.sort("projected_leftover", descending=True)
    caption = "Nothing is left over."
    if len(found):
        units = found["projected_leftover"].sum()
        caption = (
            f"Lines with stock left: {len(found):,} of {len(rows):,}, with {units:,.0f} units."
        )
    values = _first_bars(found, "sku", "projected_leftover")
    return bars("left", "What will be left over", caption, "Units left at the end", values)


def _first_bars(rows: pl.DataFrame, label: str, value: str) -> dict[str, float]:
    return {name: round(units) for name, units in rows.head(_MOST_BARS)[label, value].rows()}
