"""Which features of a problem go together.

Any two features may be used at once unless `CONFLICTS` lists them. Every such refusal is worded
here. The manual's table is `as_markdown()`, and the tests try each pair.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from jaxorder.errors import Fault, InputError

LIMITS = ("budget", "min_total", "group_budget")
REORDER_LIMITS = ("total_budget", "maximum_reorder")
PROMISES = ("risk", "fill_rate", "capacity_cost")
COMMITMENTS = ("service_level", "fixed_order")
STEPS = ("minimum_order", "pack_size")
RULES = (*STEPS, "maximum_order", "capacity_use", "factory")
# What is asked for, and how it is to be solved.
USES = ("reviews", "each", "derivatives", "backtest", "quadrature", "factors")
FEATURES = (
    *(*LIMITS, *REORDER_LIMITS, *PROMISES, *COMMITMENTS, *RULES),
    *("information", "Scenarios", *USES),
)
ONE_REORDER = "one_reorder"  # the feature of every problem that has no calendar
SIZES = "sizes"  # the feature of a table that is planned by style, which arrays cannot have

# The features that a caller does not write by their own names.
_SPELLINGS = {
    "quadrature": 'method="quadrature"',
    "factors": 'method="factors"',
    ONE_REORDER: "one reorder",
}
_SAMPLE = 'Use <method="sampled">.'
_LEAVE_OUT = "Leave out one of them."


class Conflict(NamedTuple):
    """Each of `features` is refused beside `other`. In the `reason`, {} is that feature."""

    features: tuple[str, ...]
    other: str
    reason: str
    remedy: str = _LEAVE_OUT

    def fault(self, feature: str) -> Fault:
        name, other = _marked(feature), _marked(self.other)
        reason = self.reason.format(name)
        return Fault("", None, f"{name} does not go with {other}: {reason}. {self.remedy}")


CONFLICTS = (
    Conflict(("information",), "reviews", "each review learns from the sales so far"),
    Conflict(
        REORDER_LIMITS,
        ONE_REORDER,
        "its proof puts one price on each reorder, that of capacity, and a {} would add another",
        "Plan a season with <reviews>, of which one is enough.",
    ),
    Conflict(
        ("Scenarios", "quadrature", "factors", "each"),
        "reviews",
        "a season is played on paths of demand by period, under shared capacities",
    ),
    Conflict((*LIMITS, *PROMISES), "each", "a product that shares nothing has no {}"),
    Conflict(
        ("risk",), "information", "the reorders themselves would have to hedge against a bad season"
    ),
    Conflict(
        ("information",), SIZES, "they are priced on drawn final demand, with no early signal of it"
    ),
    Conflict(
        ("information",),
        "Scenarios",
        "Scenarios hold only final demand, and no early signal of it",
        "Forecast with a distribution or quantiles, or make the <information> 1.",
    ),
    Conflict(
        ("information", *PROMISES, *STEPS),
        "quadrature",
        "its nodes follow the kinks of the plain expected cost, so it cannot keep a {}",
        _SAMPLE,
    ),
    Conflict(("Scenarios",), "quadrature", "it needs continuous laws", _SAMPLE),
    Conflict(("Scenarios",), "factors", "it needs a law", _SAMPLE),
    Conflict(
        ("risk", "fill_rate"),
        "factors",
        "it averages out each product's own noise, so it cannot keep a {}",
        _SAMPLE,
    ),
    Conflict(("derivatives",), "factors", "that method has no derivatives", _SAMPLE),
    Conflict(
        PROMISES,
        "derivatives",
        "a plan under {} has no derivatives",
        "Take differences between plans, or read the plan's prices.",
    ),
    Conflict(
        STEPS,
        "derivatives",
        "a plan under {} moves in jumps, and cannot be differentiated",
        "Leave that rule out, or in PyTorch solve under torch.no_grad().",
    ),
)


def conflicts(features: Collection[str]) -> list[Fault]:
    """A fault for each pair of these features that do not go together."""
    return [
        conflict.fault(feature)
        for conflict in CONFLICTS
        for feature in conflict.features
        if conflict.other in features and feature in features
    ]


def refuse_conflicts(features: Collection[str]) -> None:
    """Raise an error that names each pair of these features that do not go together."""
    if faults := conflicts(features):
        raise InputError(*faults)


def as_markdown() -> str:
    """The table of conflicts, as the manual has it."""
    lines = ["| Feature | Does not go with | Why |", "|---|---|---|"]
    for features, other, reason, _ in CONFLICTS:
        first, *rest = (re.sub("[<>]", "`", _marked(each)) for each in (other, *features))
        why = reason.replace("a {}", "these").replace("no {}", "none").format("these")
        lines.append(f"| {first} | {', '.join(rest)} | {why} |")
    return "\n".join(lines)


def _marked(feature: str) -> str:
    name = _SPELLINGS.get(feature, feature)
    return name if feature in (ONE_REORDER, SIZES) else f"<{name}>"
