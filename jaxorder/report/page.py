"""A decision as one HTML page that needs no other file."""

from collections.abc import Iterable
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from jaxorder import __version__
from jaxorder.planning.first.decision import Decision
from jaxorder.planning.first.study import Study
from jaxorder.report.figures import Figure, figures
from jaxorder.report.text import Summary, amount
from jaxorder.report.tradeoffs import tradeoffs
from jaxorder.report.words import styles_and_sizes, title
from jaxorder.tables.purchases import describing

MOST_ROWS = 20_000  # a browser is slow with more
_METHOD = (
    "Each point on the capacity and uncertainty curves is a plan optimised afresh, under the same "
    "rules. Without packs the curves ignore whole units, so they can differ a little from the "
    "headline figures."
)

_FIRST_BUY = {
    "kicker": "First buy",
    "table": "The plan, line by line",
    "key": "The forecast is the one planned with, and demand is from Low to High in 8 seasons of "
    "10. Expected figures are units, on average. Fill rate is expected sales over expected demand.",
}
_POOLED = " The charts take each style's sizes as one, and so show a little more profit."
_FIRST_COLUMNS = (
    *("order", "newsvendor_order", "spend", "buyer_forecast", "forecast", "forecast_low"),
    *("forecast_high", "margin", "expected_reorder", "expected_leftover", "expected_shortage"),
    *("fill_rate", "reason"),
)
# The decimals of the columns that have any, and the columns that do not add up.
_PLACES = {"margin": 2, "cover": 1, "fill_rate": 1, "sell_through": 1}
_SHARES = ("fill_rate", "sell_through")
_NO_TOTAL = (*_PLACES, "forecast_low", "forecast_high", "runs_out")
_SMALL = 100  # in a column whose numbers are all below this, a fraction of a unit matters


class Column(NamedTuple):
    """Numbers for the table, or else texts. `percent` ones are shares. A NaN is an empty cell."""

    title: str
    values: Any
    places: int = 1
    percent: bool = False
    adds_up: bool = True

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind in "OU"

    @property
    def total(self) -> str | None:
        if self.is_text or self.percent or not self.adds_up:
            return None
        return self.cell(np.nansum(self.values))[1]

    def cell(self, value: Any) -> tuple[str | None, str]:
        """The number to sort and add by, and its text."""
        if isinstance(value, str):
            return None, value
        if np.isnan(value):
            return "", ""
        return f"{value:z.9g}", f"{value:z,.{self.places}{'%' if self.percent else 'f'}}"


def columns_of(result: Any, names: Iterable[str]) -> list[Column]:
    """Those of these columns that a planning result has."""
    rows, lines, found = result._rows, result._table, []
    for name in filter(rows.columns.__contains__, names):
        values, heading = rows[name].to_numpy(), title(name, lines.period_name, result._WORDING)
        places = _PLACES.get(name, 0)
        if values.dtype.kind == "f" and (np.nan_to_num(values) % 1).any():
            places = max(places, int(np.nanmax(abs(values)) < _SMALL))
        found.append(Column(heading, values, places, name in _SHARES, name not in _NO_TOTAL))
    return found


def render_plan(buy: Any, decision: Decision, study: Study) -> str:
    """The page of a `Buy` with one reorder."""
    charts = [*figures(decision, study), *tradeoffs(decision, study)]
    return render_first_buy(buy, _terms(decision, buy.summary), charts, _METHOD)


def render_first_buy(buy: Any, terms: list[str], charts: list[Figure], method: str) -> str:
    """The page of a `Buy`, with these charts."""
    columns, stock = columns_of(buy, _FIRST_COLUMNS), np.asarray(buy._table.products.on_hand)
    if stock.any():
        columns.insert(1, Column("On hand", stock + np.zeros(len(buy._rows)), 0))
    method += _POOLED if buy._assortment.sizes and "periods" not in buy.summary else ""
    parts = terms, buy._headlines(), charts, columns, method, _FIRST_BUY
    return render_result(buy, buy._title, *parts)


def render_result(
    result: Any,
    heading: str,
    terms: list[str],
    headlines: dict[str, str],
    charts: list[Figure],
    columns: list[Column],
    method: str,
    wording: dict[str, str],
) -> str:
    """`render_page` for a planning result, with its lines, its notes and its warnings."""
    summary, lines, table = result.summary, result._table, result._assortment
    cautions = {"converged": summary.get("converged", True), "in_sample": summary.get("in_sample")}
    cautions |= {x: result._log.without_folders(getattr(result, x)) for x in ("notes", "warnings")}
    if table.sizes is not None:
        wording = wording | {"count": f"{len(table.skus):,} styles in {len(lines.skus):,} sizes"}
    parts = terms, headlines, charts, columns, method, cautions, wording, lines.table_order
    described = [lines.details.columns[x].to_list() for x in describing(lines.details.columns)]
    texts = [*filter(None, [styles_and_sizes(table)]), *described[:1]]
    return render_page(
        heading, lines.skus, *parts, [", ".join(x) for x in zip(*texts, strict=True)]
    )


def render_page(
    heading: str,
    skus: list[str],
    terms: list[str],
    headlines: dict[str, str],
    figures: list[Figure],
    columns: list[Column],
    method: str,
    cautions: dict[str, Any],
    wording: dict[str, str],
    order: np.ndarray | None = None,
    descriptions: list[str] | None = None,
) -> str:
    """A page from its parts. `order` is that in which its table lists the products."""
    count = len(skus)
    shown = np.arange(count) if order is None else order
    if count > MOST_ROWS:
        shown = shown[np.sort(np.argsort(-columns[0].values[shown], kind="stable")[:MOST_ROWS])]
        key = f"The table and its totals are of the {MOST_ROWS:,} largest orders. {wording['key']}"
        wording = {**wording, "key": key}
    names = [(skus[at], descriptions[at] if descriptions else "") for at in shown.tolist()]
    cells = [[column.cell(value) for value in column.values[shown].tolist()] for column in columns]
    return fill(
        "page",
        ["page"],
        title=heading,
        count=count,
        **cautions,
        method=method,
        wording=wording,
        terms=terms,
        headlines=[(label, *_split(text)) for label, text in headlines.items()],
        figures=figures,
        columns=columns,
        rows=list(zip(names, zip(*cells, strict=True), strict=True)),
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


def _split(headline: str) -> tuple[str, str]:
    """A figure, and the remark in brackets after it, which is set smaller."""
    figure, _, remark = headline.partition(" (")
    return (figure, remark[:-1]) if remark.endswith(")") else (headline, "")


def _asset(name: str) -> str:
    return (files("jaxorder.report") / "assets" / name).read_text(encoding="utf-8")
