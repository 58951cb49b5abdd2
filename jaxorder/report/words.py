"""What a planner calls each written column and each rule, and what a column means."""

from collections.abc import Iterable
from typing import Any

_PERIOD = "{period}"  # which becomes "week" where periods are weeks
_PROJECTED = "at the forecast, with this order and no later one"
# A column's title, and its meaning.
_COLUMNS = {
    "sku": ("Sku", "The product, or one size of it"),
    "order": ("First buy", "The first buy: the units ordered before the season"),
    "newsvendor_order": ("With no reorders", "The best first buy if nothing could be reordered"),
    "optimal_order": ("Best first buy", "What jaxorder would order under the same rules"),
    "reorder": ("Reorder", "The units to order now"),
    "expected_reorder": ("Expected reorder", "Units reordered in the season, on average"),
    "expected_leftover": ("Expected leftover", "Units left at the end, on average"),
    "expected_shortage": ("Expected shortage", "Units of demand not met, on average"),
    "expected_reorder_spend": ("Expected reorder spend", "What the reorders cost, on average"),
    "fill_rate": ("Fill rate", "The share of demand that is met"),
    "shortage_premium": ("Fill rate premium", "Steers the reorders to the fill rate. Keep it."),
    "pack_size": ("Units per pack", "In a prepack, the units of this size"),
    "packs": ("Packs", "The packs or prepacks to order"),
    "prepack": ("Prepack", "What one holds. All its sizes come in the same packs."),
    "unit_cost": ("Unit cost", "What one unit of this order costs"),
    "spend": ("Spend", "What this line costs"),
    "delivery_date": ("Delivery", "The day by which it must be there"),
    "delivery_period": ("Delivery {period}", "The {period} by whose start it must be there"),
    "buyer_forecast": ("Buyer's forecast", "Your own forecast, for the whole season"),
    "forecast": ("Forecast", "The season's mean demand, as planned with, after any correction"),
    "forecast_low": ("Low", "Demand is below this in 1 season of 10"),
    "forecast_high": ("High", "Demand is above this in 1 season of 10"),
    "margin": ("Margin", "What a unit earns if it is sold: its price, less its unit cost"),
    "reason": ("Why", "What limited the order. A limit is named only if it changed the order."),
    "sold": ("Sold", "Units sold"),
    "stock": ("Stock", "Units on hand"),
    "on_order": ("On order", "Units ordered earlier that are still to come"),
    "season_forecast": ("Season forecast", "Sales so far, and the forecast of the rest"),
    "planned_sales": ("Planned sales", "What the first plan expected to have sold by now"),
    "sell_through": ("Sell-through", "Units sold, as a share of those sold and in stock"),
    "cover": ("{Period}s of cover", "How long the stock on hand lasts at the forecast"),
    "runs_out": ("Runs out in {period}", f"The first {_PERIOD} that is not served, {_PROJECTED}"),
    "projected_leftover": ("Left over", f"Units left at the end, {_PROJECTED}"),
    "projected_shortage": ("Short", f"Units of demand not met, {_PROJECTED}"),
    "demand": ("Demand", "For the whole season"),
    "shortage": ("Lost", "Units of demand not met"),
    "leftover": ("Left over", "Units left at the end"),
    "change": ("Change", "Units more than in the first plan"),
    "spend_change": ("Change in spend", "Against the first plan"),
    "worth": ("Worth", "The gain over the first plan or case. Below 0, it is profit given up."),
    "planned_order": ("Planned first buy", "The first buy of the saved plan"),
    "from_demand": ("From demand", "What the plan's own orders would have earned, less the plan"),
    "from_first_buy": ("From the first buy", "The change owed to buying other than as planned"),
    "from_reorders": ("From the reorders", "The change owed to reordering other than by the plan"),
}
# Where a result means something else by a name, under the function that words its summary.
_OWN = {
    "reorder_lines": {
        "forecast": ("Still to sell", "The forecast of the rest of the season"),
        "forecast_low": ("Low", "The rest is below this in 1 season of 10"),
        "forecast_high": ("High", "The rest is above this in 1 season of 10"),
    },
    "hindsight_lines": {
        "reorder": ("Reordered", "The units of all reorders"),
        "shortage": ("Lost", "Units of demand not met, as estimated from the sales while in stock"),
    },
    "allocation_lines": {"stock": ("Stock", "Units on hand, with the first buy")},
}
_RULES = {
    "pack_size": "packs",
    "minimum_order": "minimum orders",
    "maximum_order": "maximum orders",
    "fixed_order": "fixed orders",
    "min_total": "minimum total",
    "group_budget": "category budgets",
    "style_minimum": "style minimums",
}
WAYS = {
    "regression": "reorders up to a regression's forecast from the sales so far, tuned on earlier "
    "seasons",
    "tuned chase": "is a spreadsheet rule: buy a share of the forecast, then reorder what the "
    "sales so far project, with the shares tuned on earlier seasons",
    "chase": "is that rule, untuned",
    "single reorder": "plans for one reorder only",
    "newsvendor": "is the best single order, with no reorders",
    "mean": "orders the forecast once",
    "known demand": "orders exactly what sold, which nobody can",
}
"""What each of a backtest's rivals does."""


def title(column: str, period: str = "period", wording: str = "") -> str:
    """A column's heading for people."""
    return _entry(column, period, wording)[0]


def meanings(columns: Iterable[str], table: Any, wording: str) -> dict[str, str]:
    """A sentence for each of the columns that needs one. `table` is an `Assortment` or None."""
    period = "period" if table is None else table.period_name
    return {name: text for name in columns if (text := _entry(name, period, wording)[1])}


def styles_and_sizes(table: Any) -> list[str] | None:
    """Each line as "Tee / S", for an `Assortment` whose sizes have codes that do not say that."""
    if (sizes := table.sizes) is None or sizes.table.name_parts:
        return None
    return [
        f"{table.skus[at]} / {size}" for at, size in zip(sizes.style, sizes.labels, strict=True)
    ]


def rules(names: Iterable[str]) -> str:
    """Such as "packs, minimum orders"."""
    return ", ".join(_RULES.get(name, name.replace("_", " ")) for name in names if name)


def sentence_case(text: str) -> str:
    """With a capital first letter. Unlike `str.capitalize`, it keeps the case of any name in it."""
    return text[:1].upper() + text[1:]


def _entry(column: str, period: str, wording: str) -> tuple[str, str]:
    plain = sentence_case(column.replace("_", " ")), ""
    found = _OWN.get(wording, {}).get(column) or _COLUMNS.get(column, plain)
    heading, meaning = (
        each.replace(_PERIOD, period).replace("{Period}", sentence_case(period)) for each in found
    )
    return heading, meaning
