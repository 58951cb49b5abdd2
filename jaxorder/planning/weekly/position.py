"""Where each line stands at a review: against the plan, and on its way to the season's end."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float

from jaxorder.planning.lines import blank_if_nan

ByPeriod = Float[np.ndarray, "periods lines"]

_SOME = 0.5  # units, short of which a line has not run out


class Standing(NamedTuple):
    """Units in each period of the season.

    Attributes:
        sold: Of the periods that are over alone.
        planned: The sales that the first buy was expected to lead to; NaN for a line that is new.
        forecast: Today's, which is 0 in the periods that are over.
        arriving: Open orders and today's, by the period before which they arrive. The last row is
            for those that come after the season.
    """

    sold: ByPeriod
    planned: ByPeriod
    forecast: ByPeriod
    arriving: Float[np.ndarray, "periods+1 lines"]
    stock: Float[np.ndarray, " lines"]
    lost_sales: bool

    def columns(self) -> dict[str, Any]:
        """The lines' figures, under the names that they have in a file."""
        sold, held = self.sold.sum(axis=0), np.maximum(self.stock, 0)
        runs_out, leftover, shortage = self._projected()
        return {
            "planned_sales": blank_if_nan(self.planned[: len(self.sold)].sum(axis=0).round(1)),
            "sell_through": blank_if_nan(_ratio(sold, sold + held).round(4)),
            "cover": blank_if_nan(cover(held, self.forecast[len(self.sold) :]).round(1)),
            "runs_out": blank_if_nan(runs_out).cast(pl.Int64),
            "projected_leftover": leftover.round(1),
            "projected_shortage": shortage.round(1),
        }

    def in_all(self) -> "Standing":
        """All lines together, as one."""
        totals = (np.sum(each, axis=-1, keepdims=True) for each in self[:-2])
        stock = np.maximum(self.stock, 0).sum(keepdims=True)
        return Standing(*totals, stock, self.lost_sales)  # type: ignore[arg-type,call-arg]

    def _projected(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first period, from 1, that is not served, the units left, and the demand not met.

        Demand is taken to be just as forecast, and nothing more to be ordered.
        """
        stock, lost = self.stock.astype(float), np.zeros(len(self.stock))
        runs_out = np.full(len(stock), np.nan)
        for period in range(len(self.sold), len(self.forecast)):
            stock = stock + self.arriving[period] - self.forecast[period]
            short = lost + np.maximum(-stock, 0)
            runs_out[np.isnan(runs_out) & (short >= _SOME)] = period + 1
            if self.lost_sales:
                stock, lost = np.maximum(stock, 0), short
        stock = stock + self.arriving[-1]
        return runs_out, np.maximum(stock, 0), lost + np.maximum(-stock, 0)


def cover(stock: np.ndarray, coming: ByPeriod) -> np.ndarray:
    """For how many of the `coming` periods' demand the stock lasts; NaN if none is expected.

    Stock that outlasts the season is counted on at the mean rate of the periods that are left.
    """
    before, total = np.cumsum(coming, axis=0) - coming, coming.sum(axis=0)
    served = np.where(coming > 0, _ratio(stock - before, coming).clip(0, 1), stock > before)
    within = (served * (before < total)).sum(axis=0)
    return within + _ratio(np.maximum(stock - total, 0) * (coming > 0).sum(axis=0), total)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 1e-6, whole, np.nan)
