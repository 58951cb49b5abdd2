"""A sweep as one HTML page, on which sliders move the figures and each product's order."""

import base64
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxorder.checks import on_host
from jaxorder.planning.sweeps import Sweep
from jaxorder.report.page import MOST_ROWS, fill

_MOST_NUMBERS = 1_400_000  # that store the orders. Each takes 5⅓ bytes, so the page is under 10 MB.
_NO_ERROR = 0.02  # in units
_USUAL_FEE = 0.01  # of the cost of what a unit of capacity makes
_NOISE = 1e-5  # of a cost: the usual tolerance, within which two plans are as good
_LIMITS = {"budget": "Budget", "min_total": "Minimum total"}


def render_sweep(title: str, sweep: Sweep) -> str:
    assert sweep._assortment is not None
    assortment, plans, summary = sweep._assortment, sweep._plans, sweep.summary
    products, count = on_host(assortment.products), len(assortment.skus)
    capacities, alphas = np.array(list(sweep.capacities.values())).T, np.array(sweep.alphas)
    totals, ticks, whose = _capacity_axis(sweep, capacities)
    columns, rows = np.argsort(totals, kind="stable"), np.argsort(alphas, kind="stable")
    # The plans' points, in the page's order: by lead time, then capacity, then alpha.
    points = np.arange(sweep.money.size).reshape(sweep.money.shape)[:, columns][..., rows].ravel()

    def by_point(field: str) -> Float[np.ndarray, "points entries"]:
        parts = [getattr(plan, field).reshape(len(totals) * len(alphas), -1) for plan in plans]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def listed(values: Any) -> list[float]:
        return np.ravel(values).astype(float)[points].round(2).tolist()

    orders, costs = by_point("order"), np.broadcast_to(products.off_season_cost, count)
    spend, lowest, highest = orders @ costs, orders.min(axis=0), orders.max(axis=0)
    shown = np.arange(count)
    if count > MOST_ROWS:
        shown = np.sort(np.argsort(-highest, kind="stable")[:MOST_ROWS])
        orders = orders[:, shown]
    weights, patterns, error = compressed(orders)
    prices: Any = [] if summary["each"] else by_point("capacity_price").T
    names = list(sweep.capacities) if len(sweep.capacities) > 1 else [""]
    fee, about_fee = _fee(summary, costs, products.capacity_use, highest)
    data = {
        "capacities": [
            ", ".join(
                f"{name} {_label(units)}".strip() for name, units in zip(names, row, strict=True)
            )
            for row in capacities[columns]
        ],
        "totals": [_label(total) for total in ticks[columns]],
        "grows": bool((totals != totals[0]).any()),
        # All that must be paid for: every product's capacity, or every review's.
        "sizes": [None if np.isinf(total) else total * sweep._copies for total in totals[columns]],
        "alphas": [f"{alpha:.3g}" for alpha in alphas[rows]],
        "leads": [f"{lead or 0:g}" for lead in sweep.lead_times],
        "start": {
            "capacity": len(totals) // 2,
            "alpha": int(abs(alphas[rows] - 1).argmin()),
            "lead": 0,
        },
        "isProfit": products.price is not None,
        "money": listed(sweep.money),
        "range": [float(sweep.money.min()), float(sweep.money.max())],
        "noise": _NOISE * float(abs(by_point("expected_cost").sum(axis=1)).max()),
        "units": listed(sweep.units),
        "spend": listed(spend),
        "prices": [(name, listed(each)) for name, each in zip(names, prices, strict=False)],
        "converged": np.min(by_point("converged"), axis=1)[points].astype(int).tolist(),
        "fee": fee,
        "skus": [assortment.skus[at] for at in shown],
        "rank": len(patterns),
        "weights": _packed(weights[points]),
        "patterns": _packed(patterns),
        "lowest": _packed(lowest[shown]),
        "highest": _packed(highest[shown]),
    }
    terms = [f"{count:,} product{'s' * (count > 1)}", f"{len(points):,} plans"]
    terms += [
        f"{label}: {_label(summary[name])}" for name, label in _LIMITS.items() if name in summary
    ]
    return fill(
        "sweep",
        ["page", "sweep"],
        title=title,
        terms=terms,
        money="Expected cost" if products.price is None else "Expected profit",
        capacity=f"Capacity{whose}",
        fee=about_fee,
        converged=summary["converged"],
        cautions=[*_cautions(summary), *sweep.warnings],
        notes=sweep.notes,
        accuracy=_accuracy(error, count),
        data=data,
    )


def _capacity_axis(sweep: Sweep, capacities: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    """The total of the capacities that are swept, what to mark the axis with, and whose that is."""
    names, swept = np.array(list(sweep.capacities)), (capacities != capacities[0]).any(axis=0)
    swept |= ~swept.any()
    ticks = capacities[:, swept].sum(axis=1)
    # Rounded, so that totals which should be equal keep the order in which they were given.
    totals = np.array([float(f"{total:.6g}") for total in ticks])
    if swept.sum() > 1 and len(totals) > 1 and (totals == totals[0]).all():
        swept &= swept.cumsum() == 1  # one total is shared out, so show the first factory's part
        ticks = capacities[:, swept][:, 0]
    whose = "" if swept.all() else f" of {' and '.join(names[swept])}"
    if sweep._copies > 1:
        whose += ", for each product" if sweep.summary["each"] else ", at each review"
    return totals, ticks, whose


def compressed(
    orders: Float[np.ndarray, "points products"],
) -> tuple[Float[np.ndarray, "points rank"], Float[np.ndarray, "rank products"], float]:
    """Two small matrices whose product is `orders`, and the largest error in any order.

    Orders move together over a sweep, so a few patterns describe them all. Those are found by the
    randomised singular value decomposition of Halko, Martinsson and Tropp (2011).
    """
    most = max(1, min(*orders.shape, _MOST_NUMBERS // sum(orders.shape)))
    pieces = np.array_split(orders, 1 + orders.size // 2**22)  # each is worked on in float64
    mixer = np.random.default_rng(0).normal(size=(orders.shape[1], min(2 * most, *orders.shape)))
    basis = np.linalg.qr(np.concatenate([piece @ mixer for piece in pieces]))[0]
    parts = zip(np.array_split(basis, len(pieces)), pieces, strict=True)
    turn, sizes, patterns = np.linalg.svd(sum(a.T @ b for a, b in parts), full_matrices=False)
    rank = int(np.clip((sizes > _NO_ERROR / 4).sum(), 1, most))
    weights = (basis @ turn[:, :rank] * sizes[:rank]).astype(np.float32)
    patterns = patterns[:rank].astype(np.float32)
    parts = zip(np.array_split(weights.astype(float), len(pieces)), pieces, strict=True)
    return weights, patterns, max(float(abs(a @ patterns - b).max(initial=0)) for a, b in parts)


def _fee(summary: dict[str, Any], costs: Any, use: Any, units: Any) -> tuple[float, str]:
    """The cost of capacity that the page starts with, and a sentence on where that comes from."""
    if isinstance(given := summary.get("capacity_cost"), float):
        return float(f"{given:.6g}"), "It starts at the cost of booking."
    units = units + 1e-9
    usual = (units * costs).sum() / ((units * (1 if use is None else use)).sum() or 1)
    text = f"It starts at {_USUAL_FEE:.0%} of the goods' cost, which is a guess."
    return float(f"{_USUAL_FEE * abs(usual):.2g}"), text


def _cautions(summary: dict[str, Any]) -> list[str]:
    found = []
    if summary["in_sample"]:
        found.append(
            "These figures are in-sample: each plan was fitted to the scenarios that price it."
        )
    if "capacity_cost" in summary:
        found.append("The capacity is the most on offer, and the figures leave out its booking.")
    return found


def _accuracy(error: float, count: int) -> str:
    text = "Orders are rounded to whole units. The totals above are of the orders before rounding."
    if error > _NO_ERROR:
        text += (
            f" To keep the page small, each order is stored to within {np.ceil(10 * error) / 10:,g}"
            " units. The sweep's table has them exactly."
        )
    return text + f" These are the {MOST_ROWS:,} largest products." * (count > MOST_ROWS)


def _label(units: float) -> str:
    return "unlimited" if np.isinf(units) else f"{units:,.0f}" if units >= 100 else f"{units:.3g}"


def _packed(values: np.ndarray) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()
