"""The page's charts of what a promise costs, as it is made stronger or weaker."""

import numpy as np

from jaxorder.planning.first.decision import Decision
from jaxorder.planning.first.study import Curve, Split, Study
from jaxorder.planning.result import money_word
from jaxorder.report.figures import Figure, doubts, draw
from jaxorder.report.svg import Axis, Chart
from jaxorder.report.text import amount


def tradeoffs(decision: Decision, study: Study) -> list[Figure]:
    found = []
    if study.by_risk is not None:
        found.append(_risk(decision, study.by_risk))
    if study.by_fill_rate is not None:
        found.append(_fill_rate(decision, study.by_fill_rate))
    if decision.problem.keywords.get("capacity_cost") is not None:
        found.append(_booking(decision, study.by_capacity))
    return found


def _risk(decision: Decision, curve: Curve) -> Figure:
    word, tail = (
        money_word(decision.products),
        f"{100 * float(decision.problem.keywords['risk'].tail):.4g}%",
    )
    caption = (
        f"Minding the bad seasons alone would move their {word} from {amount(curve.at[0])} to "
        f"{amount(curve.at[-1])}, and the expected {word} from {amount(curve.result[0])} to "
        f"{amount(curve.result[-1])}."
    )
    titles = f"{word.capitalize()} against a bad season", f"Mean {word} in the worst {tail}"
    return _figure("risk", *titles, caption, decision, curve, decision.bad_seasons[0])


def _fill_rate(decision: Decision, curve: Curve) -> Figure:
    word, reached = money_word(decision.products), np.flatnonzero(np.isfinite(curve.result))[-1]
    caption = (
        f"With no promise, {curve.at[0]:.2f}% of demand is met. Meeting {curve.at[reached]:.2f}% "
        f"would move the expected {word} from {amount(curve.result[0])} to "
        f"{amount(curve.result[reached])}."
    )
    titles = f"{word.capitalize()} against the fill rate", "Fill rate (%)"
    own = max(100 * decision.problem.keywords["fill_rate"], curve.at[0])
    return _figure("fill-rate", *titles, caption, decision, curve, own)


def _booking(decision: Decision, curve: Curve) -> Figure:
    split, sign = Split.of(decision.booked), 1 if decision.products.price is None else -1
    curve = Curve(*(each[np.isfinite(curve.at)] for each in curve))
    fees = [decision.problem.booking_cost(split.at(each)) for each in curve.at]
    curve = curve._replace(result=curve.result + sign * np.array(fees))
    caption = (
        f"The best booking is {amount(split.total)}, which costs "
        f"{amount(decision.problem.booking_cost(decision.plan.capacity))}."
    )
    if split.total >= Split.of(decision.problem.capacity).total:
        caption += " That is all that is on offer."
    titles = "The capacity to book", "Capacity booked"
    return _figure("booking", *titles, caption, decision, curve, split.total)


def _figure(
    name: str, title: str, across: str, caption: str, decision: Decision, curve: Curve, own: float
) -> Figure:
    if name != "risk" and decision.problem.keywords.get("risk") is not None:
        caption += " Every plan also minds the bad seasons, which this curve leaves out."
    paid = ", booking paid" if "capacity_cost" in decision.problem.keywords else ""
    here = decision.net_result(decision.plan)
    y = Axis.over(f"Expected {money_word(decision.products)}{paid}", curve.result, here)
    chart = Chart(Axis.over(across, curve.at, own), y)
    draw(chart, curve, curve.result, "order")
    chart.dot("chosen", own, here, "This plan", 7)
    legend = [("chosen", "This plan"), *doubts(curve)]
    return Figure(name, title, caption, chart.markup(title), legend)
