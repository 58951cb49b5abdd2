"""A decision as one HTML page that needs no other file."""

from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from jaxorder import __version__
from jaxorder.planning.decision import Decision
from jaxorder.planning.study import Study
from jaxorder.report.figures import Figure, figures
from jaxorder.report.text import Summary, amount, plan_lines
from jaxorder.report.tradeoffs import tradeoffs

MOST_ROWS = 20_000  # a browser is slow with more
_METHOD = (
    "Each point on the capacity and uncertainty curves is a plan optimised afresh, under the same "
    "rules. Without packs the curves ignore whole units, so they can differ a little from the "
    "headline figures."
)

_WORDING = {
    "kicker": "Off-season buying plan",
    "table": "The plan, product by product",
    "key": "Expected figures are units, averaged over the scenarios. Fill rate is expected sales "
    "over expected demand.",
}


class Column(NamedTuple):
    """Numbers for the table. `percent` ones are shares, which have no total."""

    title: str
    values: Any
    places: int = 1
    percent: bool = False

    def cell(self, value: float) -> tuple[str, str]:
        """The number to sort and add by, and its text."""
        return f"{value:z.9g}", f"{value:z,.{self.places}{'%' if self.percent else 'f'}}"


def render_plan(
    title: str,
    decision: Decision,
    summary: Summary,
    study: Study,
    notes: list[str],
    warnings: list[str],
) -> str:
    """The page for a plan with one reorder."""
    cautions = {name: summary[name] for name in ("converged", "in_sample")}
    return render_page(
        title,
        decision.skus,
        _terms(decision, summary),
        plan_lines(summary, decision.products),
        [*figures(decision, study), *tradeoffs(decision, study)],
        _columns(decision, study),
        _METHOD,
        {**cautions, "notes": notes, "warnings": warnings},
        order=decision.problem.assortment.table_order,
    )


def render_page(
    title: str,
    skus: list[str],
    terms: list[str],
    headlines: dict[str, str],
    figures: list[Figure],
    columns: list[Column],
    method: str,
    cautions: dict[str, Any],
    wording: dict[str, str] = _WORDING,
    order: np.ndarray | None = None,
) -> str:
    """A page from its parts. `order` is that in which its table lists the products."""
    count = len(skus)
    shown = np.arange(count) if order is None else order
    if count > MOST_ROWS:
        shown = shown[np.sort(np.argsort(-columns[0].values[shown], kind="stable")[:MOST_ROWS])]
        key = f"The table and its totals are of the {MOST_ROWS:,} largest orders. {wording['key']}"
        wording = {**wording, "key": key}
    skus = [skus[at] for at in shown.tolist()]
    cells = [[column.cell(value) for value in column.values[shown].tolist()] for column in columns]
    return fill(
        "page",
        ["page"],
        title=title,
        count=count,
        **cautions,
        method=method,
        wording=wording,
        terms=terms,
        headlines=[(label, *_split(text)) for label, text in headlines.items()],
        figures=figures,
        columns=columns,
        rows=list(zip(skus, zip(*cells, strict=True), strict=True)),
    )


def fill(page: str, styles: list[str], **values: Any) -> str:
    """The template of this name with its script, these style sheets, and `values` escaped."""
    environment = Environment(
        loader=FunctionLoader(_asset),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(f"{page}.html").render(
        **values,
        version=__version__,
        style=Markup("".join(_asset(f"{name}.css") for name in styles)),
        script=Markup(_asset(f"{page}.js")),
    )


def _terms(decision: Decision, summary: Summary) -> list[str]:
    """The capacities and the rules under which the plan was made."""
    products, capacity = decision.products, summary["capacity"]

    def size(units: float, unit: str = "") -> str:
        return "unlimited" if np.isinf(units) else amount(units) + unit

    if isinstance(capacity, dict):
        text = ", ".join(f"{name} {size(units)}" for name, units in capacity.items())
    else:
        text = size(capacity, " units" if products.capacity_use is None else "")
    offer = " on offer" if "capacity_cost" in summary else ""
    terms = [f"In-season capacity{offer}: {text}"]
    for name, label in (("budget", "Budget"), ("min_total", "Minimum total")):
        if (limit := summary.get(name)) is not None:
            terms.append(f"{label}: {size(limit)}")
    if (share := decision.problem.keywords.get("information")) is not None:
        ends = dict.fromkeys(f"{100 * end:.4g}%" for end in (np.min(share), np.max(share)))
        terms.append(f"Known at the reorder: {' to '.join(ends)} of demand's variance")
    rules = {
        "each product's use of capacity": products.capacity_use,
        "minimum orders": products.minimum_order,
        "packs": products.pack_size if np.any(np.asarray(products.pack_size) != 1) else None,
        "maximum orders": products.maximum_order,
        "service levels": products.service_level,
        "fixed orders": products.fixed_order,
    }
    if kept := [name for name, rule in rules.items() if rule is not None]:
        terms.append(f"Rules: {', '.join(kept)}")
    return terms


def _columns(decision: Decision, study: Study) -> list[Column]:
    outcome, stock = decision.outcome, np.asarray(decision.products.on_hand)
    assert outcome is not None and decision.up_front is not None
    columns = [
        Column("Order", decision.plan.order, 0),
        Column("Newsvendor order", decision.up_front.order, 0),
        *([Column("On hand", stock, 0)] if stock.any() else []),
        Column("Mean demand", study.forecast.mean),
        Column("Expected reorder", outcome.in_season_order),
        Column("Expected leftover", outcome.leftover),
        Column("Expected shortage", outcome.shortage),
        Column("Fill rate", outcome.fill_rate, percent=True),
    ]
    count = len(decision.skus)
    return [
        column._replace(values=np.broadcast_to(np.asarray(column.values, float), count))
        for column in columns
    ]


def _split(headline: str) -> tuple[str, str]:
    """A figure, and the remark in brackets after it, which is set smaller."""
    figure, _, remark = headline.partition(" (")
    return (figure, remark[:-1]) if remark.endswith(")") else (headline, "")


def _asset(name: str) -> str:
    return (files("jaxorder.report") / "assets" / name).read_text(encoding="utf-8")
