"""The page for a season that is over: its profit against the plan, and why."""

from typing import Any

import numpy as np
import polars as pl

from jaxorder.planning.result import money_word
from jaxorder.report.figures import Figure
from jaxorder.report.page import columns_of, render_result
from jaxorder.report.season_page import bars, period_axis
from jaxorder.report.svg import Axis, Chart
from jaxorder.report.text import amount

_MOST_BARS = 10
_CAUSES = {"from_demand": "Demand", "from_first_buy": "The first buy", "from_reorders": "Reorders"}
_METHOD = (
    "The plan's first buy and its rule for the reorders were played on the real demand. "
    "What they would have earned beyond the plan is owed to demand. The rest is owed to ordering "
    "otherwise, which may have been by luck as well as by judgement."
)
_WORDING = {
    "kicker": "Post-season review",
    "table": "What happened, line by line",
    "key": "Sales are valued at the planned prices, and leftovers at their salvage value.",
}


def render_hindsight(result: Any) -> str:
    """The page of a `Hindsight`."""
    lines, summary = result._table, result.summary
    word, period = money_word(lines.products), lines.period_name
    causes = {label: summary[name] for name, label in _CAUSES.items()}
    change = summary[word] - summary[f"planned_{word}"]
    caption = f"The {word} was {amount(abs(change))} {'below' if change < 0 else 'above'} the plan."
    groups = result.by_category() if lines.details.of("group") else result.by_style()
    figures = [
        bars("causes", "What made the difference", caption, f"Change in {word}", causes),
        _by_period(result._by_period, period),
        _largest("demand", "Where demand differed", groups, pl.col("from_demand"), word),
        _largest(
            "decisions",
            "Where decisions mattered",
            result.by_style(),
            pl.col("from_first_buy") + pl.col("from_reorders"),
            word,
        ),
    ]
    names = "order", "planned_order", "reorder", "forecast", "sold", "shortage", "leftover"
    columns = columns_of(result, (*names, f"planned_{word}", word, *_CAUSES))
    terms = [f"{len(result._by_period['sold'])} {period}s"]
    parts = terms, result._headlines(), figures, columns, _METHOD, _WORDING
    return render_result(result, "The season in hindsight", *parts)


def _largest(name: str, title: str, rows: pl.DataFrame, value: pl.Expr, word: str) -> Figure:
    kind = rows.columns[0]
    found = rows.select(kind, value=value.round()).filter(pl.col("value") != 0)
    found = found.top_k(_MOST_BARS, by=pl.col("value").abs()).sort("value", descending=True)
    caption = f"By {kind}, for the largest changes." if len(found) else "It made no difference."
    return bars(name, title, caption, f"Change in {word}", dict(found.rows()))


def _by_period(units: dict[str, np.ndarray], period: str) -> Figure:
    planned, sold, wanted = units["planned"], units["sold"], units["sold"] + units["lost"]
    chart = Chart(period_axis(len(sold), period), Axis.over("Units", 0, planned, wanted))
    for at, (low, high) in enumerate(zip(sold, wanted, strict=True), 1):
        chart.box("bar", (at - 0.4, at + 0.4), (0, low), f"{amount(low)} sold")
        chart.box("bar loss", (at - 0.4, at + 0.4), (low, high), f"{amount(high - low)} lost")
    chart.line("curve series-1", np.arange(1, len(sold) + 1), planned)
    caption = f"{sold.sum():,.0f} units were sold, where the plan was {planned.sum():,.0f}."
    legend = [("sold", "Sold"), ("lost", "Lost, as estimated"), ("series-1", "Planned sales")]
    return Figure("plan", "Sales against plan", caption, chart.markup("Sales against plan"), legend)
