"""A summary's figures as lines of text, for the terminal and the pages."""

from collections.abc import Mapping
from typing import Any

from jaxorder.problem.products import Products

Summary = Mapping[str, Any]
Lines = dict[str, str]

_PROMISE_COSTS = {
    "service_level": "The service levels cost",
    "fixed_order": "The fixed orders cost",
    "group_budget": "The category budgets cost",
    "total_budget": "The total budget costs",
    "fill_rate": "The fill rate costs",
    "risk": "Guarding against bad seasons costs",
}


def amount(value: float) -> str:
    """A number with the decimals that its size deserves."""
    return f"{value:z,.0f}" if abs(value) >= 1000 or value % 1 == 0 else f"{value:z,.2f}"


def money_word(summary: Summary) -> str:
    """What a plan is judged by: "profit", or without prices "cost"."""
    return "cost" if summary.get("expected_profit") is None else "profit"


def plan_lines(summary: Summary, products: Products) -> Lines:
    """The headlines of a first buy, with one reorder or several."""
    word, season = money_word(summary), "periods" in summary
    lines = {
        "Units to order": _beside(summary["units"], "at least", summary.get("min_total")),
        "Off-season spend": _beside(summary["spend"], "budget", summary.get("budget")),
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
    return lines | {"Gap to the best possible plan": _gap(summary, products)}


def comparison_lines(summary: Summary) -> Lines:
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


def capacity_lines(summary: Summary) -> Lines:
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
    return lines | {_PROMISE_COSTS[name]: amount(round(cost, 2)) for name, cost in costs.items()}


def _gap(summary: Summary, products: Products) -> str:
    if "periods" in summary:
        loose = " (a loose bound: the plan may be much nearer)" if summary["loose_bound"] else ""
        return f"at most {summary['gap']:.2%} of cost{loose}"
    text = f"at most {summary['gap']:.5%} of cost"
    if not summary["loose_bound"]:
        return text
    rules = {"packs": products.pack_size, "minimum orders": products.minimum_order}
    causes = [name for name, rule in rules.items() if rule is not None]
    if summary.get("method") == "factors":
        causes.append("the products' own chances")
    return f"{text} (converged; {' and '.join(causes) or 'whole units'} make the bound loose)"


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
