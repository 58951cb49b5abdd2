"""What each way of buying would have earned."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import stdtrit

OURS, KNOWN, TUNED, REGRESSION = "jaxorder", "known demand", "tuned chase", "regression"
ALL = "all"
COVERAGE = 0.8
_CONFIDENCE = 0.95

ByWay = dict[str, Float[np.ndarray, " products"]]


@dataclasses.dataclass(frozen=True, repr=False)
class Backtest:
    """Each way's results for every product that was played. Printing it gives their totals.

    Attributes:
        seasons: Those played, in order.
        products: The places in `sales` of their products, and `season` each one's in `seasons`.
        order, reordered, leftover, shortage, profit, reorder_spend: By way of buying. `order` is
            the first order.
        held: Whether the demand fell in its forecast's 80% interval.
        profit_range: Where each season's plan put its profit, with a chance of 80%.
    """

    seasons: list[Hashable]
    products: Int[np.ndarray, " products"]
    season: Int[np.ndarray, " products"]
    demand: Float[np.ndarray, " products"]
    order: ByWay
    reordered: ByWay
    leftover: ByWay
    shortage: ByWay
    profit: ByWay
    held: Bool[np.ndarray, " products"]
    warnings: list[str]
    reorder_spend: ByWay
    profit_range: Float[np.ndarray, "seasons 2"]

    @property
    def range_held(self) -> Bool[np.ndarray, " seasons"]:
        """Whether each season's profit fell in the range that its plan gave."""
        profit, (low, high) = np.bincount(self.season, self.profit[OURS]), self.profit_range.T
        return (low <= profit) & (profit <= high)

    def totals(self, *seasons: Hashable) -> list[dict[str, Any]]:
        """A record for each way, over these `seasons` together, or over all.

        `lead` is what jaxorder earned more. Its 95% interval takes the products as a sample, so it
        leaves out how much seasons differ.
        """
        numbers = [self.seasons.index(each) for each in seasons or self.seasons]
        own = np.isin(self.season, numbers)
        count, demand, known = own.sum(), self.demand[own].sum(), self.profit[KNOWN][own].sum()
        records = []
        for way, profit in self.profit.items():
            lead = (self.profit[OURS] - profit)[own]
            width = np.inf
            if count > 1:
                width = stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * lead.std(ddof=1) * count**0.5
            figures = {
                "profit": profit[own].sum(),
                "share": profit[own].sum() / known if known > 0 else np.nan,
                "fill_rate": 1 - self.shortage[way][own].sum() / demand if demand else 1,
                "leftover": self.leftover[way][own].sum(),
                "lead": lead.sum(),
                "lead_low": lead.sum() - width,
                "lead_high": lead.sum() + width,
                "coverage": self.held[own].mean(),
                "reorder_spend": self.reorder_spend[way][own].sum(),
                "range_held": self.range_held[numbers].mean(),
            }
            name = " + ".join(map(str, seasons)) or ALL
            records.append({"season": name, "way": way} | {k: float(v) for k, v in figures.items()})
        return records

    def records(self) -> list[dict[str, Any]]:
        """The `totals` of each season, then of all. Any data frame takes them."""
        return [*(row for each in self.seasons for row in self.totals(each)), *self.totals()]

    def best_rival(self, *seasons: Hashable) -> dict[str, Any]:
        """The record of the other way of buying that earned most, over these `seasons` or all."""
        rivals = [row for row in self.totals(*seasons) if row["way"] not in (OURS, KNOWN)]
        return max(rivals, key=lambda row: row["profit"])

    def ranges(self) -> str:
        """How often a season's profit fell in its planned range."""
        profits = np.bincount(self.season, self.profit[OURS])
        each = "; ".join(
            f"{name} earned {profit:,.0f}, against {low:,.0f} to {high:,.0f}"
            for name, profit, (low, high) in zip(
                self.seasons, profits, self.profit_range, strict=True
            )
        )
        count = f"{self.range_held.sum()} of {len(self.seasons)}"
        return f"Profit fell in its planned {COVERAGE:.0%} range in {count} seasons ({each})."

    def verdict(self) -> str:
        """How jaxorder did against the best of its rivals."""
        best = self.best_rival()
        chance = " That could be chance." if best["lead_low"] <= 0 <= best["lead_high"] else ""
        return (
            f"jaxorder earned {abs(best['lead']):,.0f} {'more' if best['lead'] >= 0 else 'less'} "
            f'than its best rival, "{best["way"]}" (95% interval of its lead: '
            f"{best['lead_low']:z,.0f} to {best['lead_high']:z,.0f}).{chance}"
        )

    def __repr__(self) -> str:
        lines = [f"{'':<16}{'profit':>14}{'of known':>10}{'fill rate':>11}{'leftover':>12}"]
        lines += [
            "{way:<16}{profit:>14,.0f}{share:>10.1%}{fill_rate:>11.1%}{leftover:>12,.0f}".format(
                **row
            )
            for row in self.totals()
        ]
        held = f"The forecasts' {COVERAGE:.0%} intervals held {self.held.mean():.0%} of the time."
        warnings = (f"Warning: {each}" for each in self.warnings)
        return "\n".join([*lines, self.verdict(), held, self.ranges(), *warnings])
