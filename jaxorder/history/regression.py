"""The statistical rival's forecast: a regression of the weeks to come on sales and traits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxorder.history.past import ByPeriod, Column, Past
from jaxorder.history.ridge import Ridge, log_ridge
from jaxorder.history.shaping import columns, folds, with_group
from jaxorder.history.traits import Columns

_SALES = "the sales so far"
_RECENT = 4  # periods whose own sales are regressors
_PRIOR = 0.03  # the share of a season for which the forecast counts, beside the sales so far
_FLOOR = 0.1  # added to a ratio before its logarithm is taken, since sales may be 0


class Regression(NamedTuple):
    """A regression for each review, and the traits of the products that it is to forecast."""

    curve: np.ndarray
    by_review: dict[int, Ridge]
    blocks: dict[str, Columns]

    @classmethod
    def of(
        cls, past: Past, mean: Column, curve: np.ndarray, reviews: Sequence[int]
    ) -> "Regression":
        """Fitted to past products, whose forecasts before their season are `mean`."""
        traits, found = with_group(past.traits, past.group), {}
        blocks = columns(traits, traits)
        for now in (each for each in reviews if each < len(curve)):
            total, regressors = _from_sales(past.sales[:now], mean, curve)
            usual = np.outer(curve[now:], total)
            ratio = np.divide(past.sales[now:], usual, np.ones(usual.shape), where=usual > 0)
            own = {_SALES: regressors, **blocks}
            found[now] = log_ridge(own, ratio.T, np.sqrt(total), folds(past))
        return cls(curve, found, blocks)

    def for_products(self, past: Past, own: Past) -> "Regression":
        """The same regressions, which were fitted to `past`, for the products of `own`."""
        old, new = (with_group(each.traits, each.group) for each in (past, own))
        return self._replace(blocks=columns(old, new))

    def coming(self, sales: ByPeriod, mean: Column) -> Any:
        """The demand of each period to come, after `sales` [periods, *tries, products]."""
        if (ridge := self.by_review.get(now := len(sales))) is None:
            return sales[:0]
        total, regressors = _from_sales(sales, mean, self.curve)
        factors = np.exp(ridge.predict({_SALES: regressors, **self.blocks}, len(mean)))
        return np.moveaxis(factors * self.curve[now:] * total[..., None], -1, 0)


def _from_sales(sales: Any, mean: Column, curve: np.ndarray) -> tuple[Any, Columns]:
    """The total that the sales point to, and how they and the forecast differ from it."""
    now = len(sales)
    total = (sales.sum(axis=0) + _PRIOR * mean) / (curve[:now].sum() + _PRIOR) + 1e-9
    recent = [sales[at] / (curve[at] * total + 1) for at in range(max(now - _RECENT, 0), now)]
    return total, np.log(np.stack([mean / total, *recent], axis=-1) + _FLOOR)
