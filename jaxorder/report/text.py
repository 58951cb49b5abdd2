"""A summary's figures as lines of text, for the terminal and the pages."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxorder.problem.products import Products
from jaxorder.report.words import rules, sentence_case, title
from jaxorder.tables import Assortment

Summary = Mapping[str, Any]
Lines = dict[str, str]

_PROMISES = {
    "service_level": "to keep the service levels",
    "fixed_order": "for the fixed orders",
    "group_budget": "to keep the category budgets",
    "total_budget": "to keep the total budget",
    "fill_rate": "to keep the fill rate",
    "risk": "to guard against bad seasons",
}


def amount(value: float) -> str:
    """A number with the decimals that its size deserves."""
    return f"{value:z,.0f}" if abs(value) >= 1000 or value % 1 == 0 else f"{value:z,.2f}"


def money_word(summary: Summary) -> str:
    """What a plan is judged by: "profit", or without prices "cost"."""
    return "cost" if summary.get("expected_profit") is None else "profit"


def plain_lines(summary: Summary, table: Assortment | None) -> Lines:
    """Any summary, with its keys as words."""

    def text(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, dict):
            return ", ".join(f"{name} {text(each)}" for name, each in value.items())
        if isinstance(value, list):
            return ", ".join(map(text, value))
        return amount(value) if isinstance(value, int | float) else str(value)

    return {title(name): text(value) for name, value in summary.items() if value is not None}


def plan_lines(summary: Summary, table: Assortment) -> Lines:
    """The headlines of a first buy, with one reorder or several."""
    word, season = money_word(summary), "periods" in summary
    lines = {
        "Units to order": _beside(summary["units"], "at least", summary.get("min_total")),
        "First buy spend": _beside(summary["spend"], "budget", summary.get("budget")),
    }
    result, fee = summary[f"expected_{word}"], summary.get("booking_cost", 0)
    net = result + fee if word == "cost" else result - fee
    if season:
        lines["Expected reorders"] = amount(round(summary["expected_reorder"]))
        lines |= _spend_lines(summary)
        lines[f"Expected {word}"] = amount(result)
        ends = (
            amount(summary[f"{word}_{end}"])
            for end in ("low", "high")
            if f"{word}_{end}" in summary
        )
        lines[f"{word.capitalize()} in 8 seasons of 10"] = " to ".join(ends)
    else:
        lines[f"Expected {word}"] = amount(result) + (
            " (in-sample)" if summary["in_sample"] else ""
        )
        gain = summary["gain_over_up_front"]
        before = net + gain if word == "cost" else net - gain
        lines["Gain over ordering everything up front"] = _beside(gain, "from", before)
        lines |= _spend_lines(summary)
    if "capacity_booked" in summary:
        lines |= _by_factory("Capacity to book{}", summary["capacity_booked"])
        lines[f"Expected {word}, booking paid"] = _beside(net, "the booking is", fee)
    lines |= _promise_lines(summary)
    if not season:
        lines |= _by_factory("One more unit of capacity{} is worth", summary["capacity_price"])
    if "budget_price" in summary:
        lines["100 more in the budget is worth"] = amount(100 * summary["budget_price"])
    if "total_budget_price" in summary:
        lines["100 more in the total budget is worth"] = amount(100 * summary["total_budget_price"])
    if "min_total_price" in summary:
        lines["One more unit of the minimum total costs"] = amount(summary["min_total_price"])
    if "size_cost" in summary:  # beside which the gap of whole styles would mislead
        lines[f"{_given_up(summary)} as sizes sell out"] = amount(round(summary["size_cost"]))
    elif not (season and summary["loose_bound"]):  # a loose bound says nothing of the plan
        lines["Gap to the best possible plan"] = _gap(summary, table.products)
    return lines


def evaluation_lines(summary: Summary, table: Assortment) -> Lines:
    """A given plan beside the optimum."""
    word, loss = money_word(summary), summary["loss"]
    best = summary[f"optimal_{word}"]
    lines = {
        "Units in this plan": amount(summary["units"]),
        "Units in the optimum": amount(summary["optimal_units"]),
        "Spend of this plan": amount(summary["spend"]),
        "Spend of the optimum": amount(summary["optimal_spend"]),
        "Expected reorder spend of this plan": amount(summary["expected_reorder_spend"]),
        f"Expected {word} of this plan": amount(summary[f"expected_{word}"]),
        f"Expected {word} of the optimum": amount(best),
    }
    if "fill_rate" in summary:
        lines["Fill rate of this plan"] = f"{summary['fill_rate']:.2%}"
    remarks = [f"{abs(loss / best):.2%} of the optimum's {word}"] if best else []
    if "bad_season" in summary:
        lines[f"{_worst(summary)}, this plan"] = amount(summary["bad_season"])
        lines[f"{_worst(summary)}, the optimum"] = amount(summary["optimal_bad_season"])
        remarks.append("with the bad seasons weighed in")
    verdict = "This plan is better by" if loss < 0 else "The optimum is better by"
    return lines | {verdict: amount(abs(loss)) + (f" ({', '.join(remarks)})" if remarks else "")}


def version_lines(summary: Summary, table: Assortment) -> Lines:
    """Each plan's or case's figures."""
    lines = {}
    for case in summary["worth"]:
        for name, values in case_figures(summary).items():
            value = values[case]
            text = value if isinstance(value, str) else amount(value)
            lines[f"{case}: {title(name).lower()}"] = (
                f"{value:.1%}" if name == "fill_rate" else text
            )
    return lines


def gain_lines(summary: Summary) -> Lines:
    """What each plan of a comparison gains over the first."""
    (first, _), *others = summary["worth"].items()
    return {f'Gain of "{name}" over "{first}"': amount(round(gain)) for name, gain in others}


def case_figures(summary: Summary) -> dict[str, dict[str, Any]]:
    """Those figures of a comparison or a stress test that it has for each plan or case."""
    names = list(summary["worth"])
    own = {k: x for k, x in summary.items() if isinstance(x, dict) and list(x) == names}
    broken = {name: rules(each.split(", ")) for name, each in own.pop("broken_rules", {}).items()}
    return own | ({"broken_rules": broken} if any(broken.values()) else {})


def reorder_lines(summary: Summary, table: Assortment) -> Lines:
    """The totals of a review's orders, and the money that is still open."""
    lines = {"Units to reorder": amount(summary["units"]), "Spend": amount(summary["spend"])}
    lines |= _capacity_lines(summary)
    if summary["on_order_value"]:
        lines["Earlier orders still to come, at cost"] = amount(summary["on_order_value"])
    if "budget_left" in summary:
        lines["Left of the total budget"] = _beside(
            summary["budget_left"], "of", summary["total_budget"]
        )
    elif "planned_spend" in summary:
        left = summary["planned_spend"] - summary["spent"] - summary["spend"]
        label = "Left of the planned spend" if left >= 0 else "Over the planned spend"
        lines[label] = _beside(abs(left), "of", summary["planned_spend"])
    return lines


def standing_lines(standing: Any, period: str) -> Lines:
    """How the season is going, over all lines of a `Standing`."""
    sold, totals = standing.sold.sum(), standing.in_all().columns()
    lines = {"Sold so far": amount(round(sold))}
    known = np.isfinite(standing.planned[0])
    if planned := standing.planned[: len(standing.sold), known].sum():
        change = standing.sold[:, known].sum() / planned - 1
        side = "behind" if change < 0 else "ahead of"
        lines["Sold so far"] += f" ({abs(change):.1%} {side} plan)"
    if (share := totals["sell_through"][0]) is not None:
        lines["Sell-through"] = f"{share:.1%}"
    if (cover := totals["cover"][0]) is not None:
        lines[f"{sentence_case(period)}s of cover"] = f"{cover:.1f}"
    return lines


def allocation_lines(summary: Summary, table: Assortment) -> Lines:
    """The one reorder, and how the season then ends."""
    lines = {"Units to reorder": amount(summary["units"])}
    if table.products.capacity_use is None and not isinstance(summary["capacity"], dict):
        lines["Units to reorder"] += f" (capacity {amount(summary['capacity'])})"
    else:
        lines |= _capacity_lines(summary)
    prefix, average = ("", "") if "cost" in summary else ("expected_", ", expected")
    money = "cost" if summary[f"{prefix}profit"] is None else "profit"
    labels = "Demand not met", "Units left over", f"The season's {money}"
    for label, key in zip(labels, ("shortage", "leftover", money), strict=True):
        lines[label + average] = amount(summary[prefix + key])
    return lines


def hindsight_lines(summary: Summary, table: Assortment) -> Lines:
    """A finished season against its plan."""
    word = "profit" if "profit" in summary else "cost"

    def change(name: str) -> str:
        return f"{round(summary[name]):+,}" if round(summary[name]) else "0"

    planned = amount(round(summary[f"planned_{word}"]))
    if f"{word}_low" in summary:
        ends = (amount(round(summary[f"{word}_{end}"])) for end in ("low", "high"))
        planned += f" ({' to '.join(ends)} in 8 seasons of 10)"
    parts = f"first buy {change('from_first_buy')}, reorders {change('from_reorders')}"
    return {
        f"Planned {word}": planned,
        f"Real {word}": amount(round(summary[word])),
        "Difference from demand": change("from_demand"),
        "Difference from decisions": f"{change('from_decisions')} ({parts})",
        "Units sold": _beside(round(summary["sold"]), "lost about", round(summary["shortage"])),
        "Units left over": amount(round(summary["leftover"])),
    }


def _capacity_lines(summary: Summary) -> Lines:
    """How much of each capacity some reorders use."""
    used, limits = summary["capacity_used"], summary["capacity"]
    if not isinstance(used, dict):
        return {"Capacity used": _beside(used, "of", limits)}
    return {f"Capacity used at {name}": _beside(used[name], "of", limits[name]) for name in used}


def _spend_lines(summary: Summary) -> Lines:
    later = summary["expected_reorder_spend"]
    lines = {"Expected reorder spend": amount(later)}
    if (total := summary.get("total_budget")) is not None:
        lines["Expected total spend"] = _beside(summary["spend"] + later, "never above", total)
    return lines


def _promise_lines(summary: Summary) -> Lines:
    lines = {
        f"Spend on {name}": _beside(summary["group_spend"][name], "budget", budget)
        for name, budget in summary.get("group_budget", {}).items()
    }
    if "fill_rate" in summary:
        promised = f"{100 * summary['promised_fill_rate']:.4g}%"
        lines["Fill rate"] = f"{summary['fill_rate']:.2%} (promised {promised})"
    if "bad_season" in summary:
        unguarded = summary["unguarded_bad_season"]
        lines[_worst(summary)] = _beside(summary["bad_season"], "unguarded", unguarded)
    costs = summary.get("promise_cost", {})
    for name, cost in costs.items():
        lines[f"{_given_up(summary)} {_PROMISES[name]}"] = amount(round(cost, 2))
    return lines


def _given_up(summary: Summary) -> str:
    return "Profit given up" if money_word(summary) == "profit" else "Cost added"


def _gap(summary: Summary, products: Products) -> str:
    if "periods" in summary:
        return f"at most {summary['gap']:.2%} of cost"
    text = f"at most {summary['gap']:.5%} of cost"
    if not summary["loose_bound"]:
        return text
    steps = {"packs": products.pack_size, "minimum orders": products.minimum_order}
    causes = [name for name, rule in steps.items() if rule is not None]
    if summary.get("method") == "factors":
        causes.append("the products' own chances")
    cause = " and ".join(causes) or "whole units"
    return f"{text} (likely less, since the proof cannot allow for {cause})"


def _worst(summary: Summary) -> str:
    tail = f"{100 * summary['risk_tail']:.4g}%"
    return f"{money_word(summary).capitalize()} in the worst {tail} of seasons"


def _beside(value: float, word: str, other: float | None) -> str:
    """As in "500 (budget 600)", or the value alone if there is no other."""
    return amount(value) if other is None else f"{amount(value)} ({word} {amount(other)})"


def _by_factory(label: str, values: float | dict[str, float]) -> Lines:
    """A line for each factory, whose name goes at the {} of the label, or else one line."""
    if not isinstance(values, dict):
        return {label.format(""): amount(values)}
    return {label.format(f" at {name}"): amount(value) for name, value in values.items()}
