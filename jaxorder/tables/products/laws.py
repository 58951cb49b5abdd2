"""The law of demand that each row of a product table states."""

from collections.abc import Callable, Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxorder.demand.base import Law
from jaxorder.demand.laws.bounded import Triangular, Uniform
from jaxorder.demand.laws.counts import NegativeBinomial, Poisson
from jaxorder.demand.laws.joined import interleave
from jaxorder.demand.laws.normal import LogNormal, Normal
from jaxorder.demand.laws.skewed import Beta, Gamma
from jaxorder.tables.files.headers import candidates, quoted
from jaxorder.tables.products.fields import Fields

LAWS: dict[str, tuple[Callable[..., Law], tuple[str, ...]]] = {
    "normal": (Normal, ("mean", "sd")),
    "lognormal": (LogNormal, ("mean", "sd")),
    "gamma": (Gamma, ("mean", "sd")),
    "negativebinomial": (NegativeBinomial, ("mean", "sd")),
    "poisson": (Poisson, ("mean",)),
    "uniform": (Uniform, ("low", "high")),
    "triangular": (Triangular, ("low", "mode", "high")),
    "beta": (Beta, ("a", "b", "low", "high")),
}
_OTHER_NAMES = {
    **dict.fromkeys(("", "gaussian", "norm"), "normal"),
    **dict.fromkeys(("negbin", "negbinomial", "nbinom"), "negativebinomial"),
    "lognorm": "lognormal",
    "triangle": "triangular",
}
_MOST_BELOW_ZERO = 0.05
_MOST_DIFFERENCE = 0.15  # a few quantiles of a skewed law place its mean no better

Kinds = dict[str, np.ndarray]
"""Whether each row follows a law, for the laws that any row follows."""


def find_laws(table: Fields) -> tuple[Kinds, dict[str, np.ndarray]]:
    """The rows of each law, and the rows that use each parameter."""
    table.find(["distribution"])
    kinds = {"normal": np.ones(len(table.skus), bool)}
    if "distribution" in table.headers:
        typed = table.sheet.text(table.headers["distribution"])
        names = typed.str.to_lowercase().str.replace_all(r"[\s_.-]", "").replace(_OTHER_NAMES)
        kinds = {name: rows for name in LAWS if (rows := (names == name).to_numpy()).any()}
        unknown = ~names.is_in(list(LAWS)).to_numpy()
        table.complain("distribution", unknown, f"is not a law. Use one of {', '.join(LAWS)}.")
        if blanks := (typed == "").sum():
            table.sheet.notes.append(
                f"{table.sheet.name}: took a blank distribution as normal ({blanks:,} rows)."
            )
    users: dict[str, np.ndarray] = {}
    for name, rows in kinds.items():
        for field in LAWS[name][1]:
            users[field] = users.get(field, False) | rows
    table.find(users)
    for field in users:
        table.need(field, otherwise=", or give demand with --forecast")
    return kinds, users


def build_law(
    table: Fields, kinds: Kinds, numbers: Mapping[str, np.ndarray], alpha: float
) -> Law | None:
    """The table's demand in its order, or None if it has problems."""
    laws, places = [], []
    for name, rows in kinds.items():
        make, fields = LAWS[name]
        if set(fields) <= set(numbers):
            places.append(np.flatnonzero(rows))
            laws.append(table.build(make, {field: numbers[field] for field in fields}, places[-1]))
    if table.problems:
        return None
    if "normal" in kinds:
        _warn_below_zero(table, kinds["normal"], numbers["mean"], alpha * numbers["sd"], alpha)
    built = [law for law in laws if law is not None]
    law = built[0] if len(built) == 1 else interleave(built, places)
    _warn_of_other_moments(table, kinds, law)
    return law


def _warn_of_other_moments(table: Fields, kinds: Kinds, law: Law) -> None:
    """A mean or sd may be stated for a law that does not use it, and has another."""
    for field in ("mean", "sd"):
        idle = [rows for name, rows in kinds.items() if field not in LAWS[name][1]]
        headers = (
            [table.headers[field]] if field in table.headers else candidates(table.ignored, field)
        )
        if idle and len(headers) == 1:
            stated = table.sheet.parse(headers, unused=True).values[:, 0]
            stated[~np.any(idle, axis=0)] = np.nan
            if np.isfinite(stated).any() and (
                text := contradiction(table.skus, headers[0], stated, getattr(law, field), field)
            ):
                table.warnings.append(
                    f"{table.sheet.name}: {text} Correct it, or choose another law."
                )


def contradiction(
    skus: Sequence[str], header: str, stated: np.ndarray, actual: Any, moment: str = "mean"
) -> str | None:
    """A sentence on the products whose law is far from what a column states, if there are any."""
    actual = np.broadcast_to(np.asarray(actual, float), stated.shape)
    far = abs(stated - actual) > np.maximum(_MOST_DIFFERENCE * np.maximum(stated, actual), 1)
    if not len(rows := np.flatnonzero(far)):
        return None
    return (
        f"the law used has a {moment} far from {quoted([header])} for "
        f"{quoted([skus[row] for row in rows.tolist()], most=5)}: {actual[rows[0]]:,.1f} against "
        f"{stated[rows[0]]:,.1f}" + (" for the first." if len(rows) > 1 else ".")
    )


def _warn_below_zero(
    table: Fields, normal: np.ndarray, mean: np.ndarray, sd: np.ndarray, alpha: float
) -> None:
    rows = normal & (mean < -NormalDist().inv_cdf(_MOST_BELOW_ZERO) * sd)
    if not rows.any():
        return
    with np.errstate(divide="ignore"):
        most = NormalDist().cdf(np.max(-mean[rows] / sd[rows]))
    law = "a normal law" if alpha == 1 else f"at alpha {alpha:g}, a normal law"
    remedy = "Set their distribution to gamma or lognormal" + (
        ", or lower alpha" if alpha > 1 else ""
    )
    table.warnings.append(
        f"{table.sheet.name}: {law} puts over {_MOST_BELOW_ZERO:.0%} of demand below zero "
        f"(up to {most:.0%}) for {table.listed(rows)}, which "
        f"understates expected profit. {remedy}."
    )
