"""A backtest as text, and as a page."""

from typing import Any

import numpy as np
from markupsafe import Markup

from jaxorder.history.results import COVERAGE, KNOWN, OURS, Backtest
from jaxorder.problem.calendar import Calendar
from jaxorder.report.figures import Figure
from jaxorder.report.page import Column, render_page
from jaxorder.report.season_page import bars, calendar_terms
from jaxorder.report.svg import Axis, Chart
from jaxorder.report.text import amount
from jaxorder.report.words import WAYS

_METHOD = (
    "Each season was planned from those before it alone, and played on what really sold. Every "
    "rival starts from the same fitted means, curve and rules. An interval takes the products as "
    "a sample, and leaves out how much seasons differ."
)
_WORDING = {
    "kicker": "Backtest",
    "table": "What happened, product by product",
    "key": "Orders, leftovers and lost sales are jaxorder's, in units.",
}


def columns(records: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """One season's records, to be read."""

    def lead(row: dict[str, Any]) -> str:
        ends = (amount(round(row[f"lead_{end}"], 0)) for end in ("low", "high"))
        return "" if row["way"] == OURS else f"{round(row['lead']):,} ({' to '.join(ends)})"

    return {
        records[0]["season"]: [row["way"] for row in records],
        "profit": [round(row["profit"]) for row in records],
        "of known demand": [f"{row['share']:.1%}" for row in records],
        "fill_rate": [row["fill_rate"] for row in records],
        "leftover": [round(row["leftover"]) for row in records],
        "reorder spend": [round(row["reorder_spend"]) for row in records],
        "jaxorder's lead (95% interval)": list(map(lead, records)),
    }


def calibration(result: Backtest) -> str:
    each = ", ".join(f"{name} {result.totals(name)[0]['coverage']:.0%}" for name in result.seasons)
    held = f"{result.held.mean():.0%} of the time"
    return f"The forecasts' {COVERAGE:.0%} intervals held {held} ({each}). {result.ranges()}"


def rivals(result: Backtest) -> dict[str, str]:
    """What each other way of buying does."""
    return {way: f"{WAYS[way]}." for way in result.profit if way in WAYS}


def terms(calendar: Calendar, period: str, capacity: str, sales_only: bool) -> list[str]:
    seen = "sales only" if sales_only else "all demand"
    return [
        *calendar_terms(calendar, period),
        f"Capacity at a review: {capacity}",
        f"Reviews see {seen}",
    ]


def render_backtest(
    result: Backtest,
    skus: list[str],
    title: str,
    terms: list[str],
    notes: list[str],
    warnings: list[str],
) -> str:
    totals = {row["way"]: row for row in result.totals()}
    ours, best = totals[OURS], result.best_rival()
    span = " to ".join(amount(round(best[end], 0)) for end in ("lead_low", "lead_high"))
    share = f"{ours['share']:.1%} of known demand's"
    lead = f"{amount(round(best['lead']))} (95% interval {span})"
    held = f"{result.range_held.sum()} of {len(result.seasons)}"
    headlines = {
        "jaxorder's profit": f"{amount(round(ours['profit']))} ({share})",
        f"Its lead over the best rival, {best['way']}": lead,
        "Fill rate": f"{ours['fill_rate']:.1%}",
        "Units left over": amount(round(ours["leftover"])),
        f"{COVERAGE:.0%} intervals that held": f"{ours['coverage']:.0%}",
        "Seasons within their range of profit": held,
    }
    profits = {way: row["profit"] for way, row in totals.items()}
    caption = f"{', '.join(map(str, result.seasons))} together."
    figures = [
        bars("profit", "What each way of buying earned", caption, "Profit", profits),
        _leads(result),
        _by_season(result),
    ]
    table = [
        Column("First order", result.order[OURS], 0),
        Column("Demand", result.demand, 0),
        Column("Reordered", result.reordered[OURS], 0),
        Column("Left over", result.leftover[OURS], 0),
        Column("Lost", result.shortage[OURS], 0),
        Column("Profit", result.profit[OURS], 0),
        Column("Best rival's profit", result.profit[best["way"]], 0),
    ]
    places = zip(result.products.tolist(), result.season.tolist(), strict=True)
    names = [f"{skus[at]} ({result.seasons[season]})" for at, season in places]
    cautions = {"warnings": warnings, "converged": True, "in_sample": False, "notes": notes}
    method = " ".join([*(f'"{way}" {text}' for way, text in rivals(result).items()), _METHOD])
    return render_page(title, names, terms, headlines, figures, table, method, cautions, _WORDING)


def _leads(result: Backtest) -> Figure:
    rivals = [row for row in result.totals() if row["way"] not in (OURS, KNOWN)]
    ends = np.array([[row["lead_low"], row["lead_high"]] for row in rivals])
    names = {-float(at): row["way"] for at, row in enumerate(rivals)}
    x = Axis.over("Profit that jaxorder earned more", 0, ends, [row["lead"] for row in rivals])
    chart = Chart(x, Axis("", 0.5 - len(rivals), 0.5, names))
    for at, row, (low, high) in zip(names, rivals, np.clip(ends, x.low, x.high), strict=True):
        chart.box("band", (low, high), (at - 0.2, at + 0.2), f"{amount(low)} to {amount(high)}")
        chart.dot("order", row["lead"], at, amount(row["lead"]), 4.5)
    chart.line("guide", [0, 0], [chart.y.low, chart.y.high])
    title, legend = "The lead over each rival", [("order", "Lead"), ("band", "95% interval")]
    return Figure("lead", title, result.verdict(), chart.markup(title), legend)


def _by_season(result: Backtest) -> Figure:
    def row(tag: str, cells: Any) -> Markup:
        return Markup("<tr>{}</tr>").format(
            Markup().join(Markup(f"<{tag}>{{}}</{tag}>").format(cell) for cell in cells)
        )

    def text(name: str, value: Any) -> str:
        return value if isinstance(value, str) else f"{value:.1%}" if "_" in name else amount(value)

    rows = []
    for season in result.seasons:
        name, *rest = shown = columns(result.totals(season))
        rows.append(row("th", [name, *(each.replace("_", " ") for each in rest)]))
        for values in zip(*shown.values(), strict=True):
            rows.append(row("td", map(text, shown, values)))
    table = Markup("<table>{}</table>").format(Markup().join(rows))
    return Figure("seasons", "Season by season", calibration(result), table, [], wide=True)
