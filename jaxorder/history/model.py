"""A model of demand, fitted to past seasons."""

import dataclasses
import warnings
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxorder.checks import Numbers
from jaxorder.demand.correlated import Correlated
from jaxorder.demand.laws.quantiles import Quantiles
from jaxorder.demand.processes.fitted import OFFSET, Fitted
from jaxorder.errors import InputError
from jaxorder.history.complete import completed, informative
from jaxorder.history.effects import USUAL_SHOCK
from jaxorder.history.levels import LEVELS, Levels, normal_scores
from jaxorder.history.past import ByPeriod, Column, Labels, Past, floats, per_product
from jaxorder.labels import checks_labels

FEWEST, _ENOUGH = 5, 30  # past products
_COURSES = 1024  # always as many, so that histories of any length share compiled code
_NEIGHBOURS, _LEAST_REACH = 30, 0.1  # past products on each side of a total, and as a share of all
_MOST_REGRESSED = 8192
_NO_FORECASTS = (
    "the history has too few of the buyer's forecasts to learn their bias and error. New ones are "
    "taken as unbiased, with all the spread that past products had."
)


class _Beforehand(NamedTuple):
    """The levels, and the share of what they leave unknown that is known by each period."""

    levels: Levels
    known: Float[np.ndarray, " periods+1"]


@dataclasses.dataclass(frozen=True, repr=False)
class Fit:
    """What past seasons say of the next. Printing it gives the same in words.

    Attributes:
        curve: Each period's share of demand.
        level: A product's mean demand in a season.
        levels: The same for each group.
        forecast_bias: By what share the buyer's forecasts were above demand; None without any.
        forecast_error: The sd of demand about the corrected forecast, as a share of it.
        shock: The sd of a whole season's level, as a share of it.
        information: The share of a product's variance that is known after 0, 1, ... periods.
        notes, warnings: What was done to the history, and what deserves a second look.
    """

    curve: Float[np.ndarray, " periods"]
    level: float
    levels: dict[Hashable, float]
    forecast_bias: float | None
    forecast_error: float | None
    shock: float
    information: Float[np.ndarray, " periods+1"]
    notes: list[str]
    warnings: list[str]
    _past: Past  # with the demand that it did not show
    _places: np.ndarray  # of its products, among those that were given
    _shifted: bool
    _models: dict[tuple[bool, bool], _Beforehand]  # by whether they use groups, and forecasts

    @checks_labels
    def predict(self, group: Any = None, forecast: Numbers | None = None) -> Fitted:
        """The process of demand for new products, each with its `group` and the buyer's `forecast`.

        Either may be None, or blank for some products. A group never seen gets the pooled fit.
        """
        process, doubts = self._predict(group, forecast)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        return process

    def _predict(self, group: Any, forecast: Numbers | None) -> tuple[Fitted, list[str]]:
        shapes = [() if forecast is None else floats("forecast", forecast).shape]
        shapes.append(
            () if isinstance(group, str) or not hasattr(group, "__len__") else (len(group),)
        )
        count = (1, *max(shapes, key=len))[-1]
        if not count:
            raise InputError("group or forecast is empty, so there are no products. Give one.")
        forecast = per_product("forecast", forecast, count)
        values, weights = np.zeros((len(LEVELS), count)), []
        for levels, own, mean in self._means(Labels.of("group", group, count), forecast):
            values[:, own] = levels.quantiles(mean)
            weights.append(mean.sum())
        models = self._models.values()
        correlation = np.average([each.levels.correlation for each in models], weights=weights)
        known = np.average([each.known for each in models], axis=0, weights=weights)
        law = Correlated(Quantiles(LEVELS, values if any(shapes) else values[:, 0]), correlation)
        process = Fitted(law, *_courses(self._past.sales), np.minimum(known / known[-1], 1))
        unlearned = self.forecast_bias is None and np.isfinite(forecast).any()
        return process, [_NO_FORECASTS] * bool(unlearned)

    def _means(
        self, group: Labels, forecast: Column
    ) -> Iterator[tuple[Levels, np.ndarray, Column]]:
        """Each model, the products that it suits, and their means."""
        place, given = group.among(list(self.levels)), np.isfinite(forecast)
        learned = self.forecast_bias is not None
        for (grouped, forecasted), (levels, _) in self._models.items():
            own = ((place >= 0) == grouped) & ((given & learned) == forecasted)
            mean = levels.mean(place[own], np.where(forecasted, forecast[own], np.nan))
            yield levels, own, mean if learned else np.where(given[own], forecast[own] + 1e-9, mean)

    def describe(self) -> list[str]:
        """What was learned, a sentence at a time."""
        past, count, periods = self._past, len(self._past.season.names), len(self.curve)
        peak, half = self.curve.argmax(), np.searchsorted(np.cumsum(self.curve), 0.5)
        lines = [
            f"Learned from {past.sales.shape[1]:,} products in {count} season{'s' * (count > 1)} "
            f"of {periods} periods.",
            *self.notes,
            f"Demand peaks in period {peak + 1}, with {self.curve[peak]:.0%} of the season's, and "
            f"half has come by period {half + 1}.",
            f"A product's demand is {_units(self.level)} units on average.",
        ]
        if len(self.levels) > 1:
            least, *_, most = sorted(self.levels.items(), key=lambda item: item[1])
            lines[-1] += (
                f' By group it runs from {_units(least[1])} ("{least[0]}") to {_units(most[1])} '
                f'("{most[0]}"), with small groups drawn towards the average.'
                if most[1] > 1.01 * least[1]
                else " The groups differ by no more than chance."
            )
        if self.forecast_bias is not None:
            lines.append(
                f"The buyer's forecasts ran {abs(self.forecast_bias):.0%} "
                f"{'high' if self.forecast_bias > 0 else 'low'}. Once corrected, they miss by "
                f"{self.forecast_error:.0%} (a standard deviation)."
            )
        assumed = ", which is partly assumed, with so few seasons" if count < 4 else ""
        lines.append(
            f"A whole season runs about {self.shock:.0%} above or below the usual{assumed}."
        )
        shown = dict.fromkeys((1, max(periods // 4, 1), max(periods // 2, 1)))
        shares = ", ".join(f"{self.information[at]:.0%} by period {at}" for at in shown)
        return [*lines, f"Of a product's uncertainty, sales reveal {shares}."]

    def __repr__(self) -> str:
        return "\n".join([*self.describe(), *(f"Warning: {each}" for each in self.warnings)])


@checks_labels
def fit(
    sales: Numbers,
    season: Any = None,
    group: Any = None,
    forecast: Numbers | None = None,
    sold_out: Numbers | None = None,
) -> Fit:
    """Learn the demand for new products from past ones.

    Args:
        sales: [periods, past products], from each product's launch. NaN is a missing period.
        season: A label for each product. Seasons are in order of first appearance.
        group: A label for each product, such as its category.
        forecast: The buyer's own number for each product's season, made beforehand, or NaN.
        sold_out: The cells of `sales` where they stopped for lack of stock.

    Returns:
        A model, whose `predict` gives the process that `solve_season` takes.

    Example:
        >>> import jaxorder as jo
        >>> history = jo.tables.read_history("examples/history/simulated-history.csv")
        >>> model = jo.fit(**history.keywords())
        >>> round(float(model.predict(["Tops"], forecast=[800]).total.mean[0]), -2)
        600.0
    """
    model = fit_past(Past.of(sales, season, group, forecast, sold_out))
    for warning in model.warnings:
        warnings.warn(warning, stacklevel=2)
    return model


def fit_past(past: Past) -> Fit:
    places = past.in_fixed_order(np.arange(len(past.forecast)))
    past = past.take(places)
    shifted = past.launched_late()
    past = past.from_launch() if shifted else past
    seen = informative(past)
    notes, doubts = _remarks(past, seen, shifted)
    if not (usable := seen.any(axis=0)).all():
        past = past.take(np.flatnonzero(usable))
    if usable.sum() < FEWEST or not (past.sales > 0).any():
        raise InputError(
            f"The history has {np.sum((past.sales > 0).any(axis=0))} products with any sales, "
            f"which is too few to learn from. Give at least {FEWEST}, and better hundreds."
        )
    past = past._replace(sales=completed(past))
    given = np.isfinite(past.forecast)
    forecasts = given.sum() >= FEWEST and past.sales.sum(axis=0) @ given > 0
    models = {
        (grouped, forecasted): _beforehand(past, grouped, forecasted)
        for grouped in {False, bool(past.group.names)}
        for forecasted in {False, bool(forecasts)}
    }
    best, by_group = models[max(models)], models[bool(past.group.names), False].levels
    bias = error = None
    if forecasts:
        total, mean = past.sales.sum(axis=0)[given], best.levels.fitted
        bias = float(past.forecast[given].sum() / total.sum() - 1)
        error = float(np.sqrt(mean @ (total / mean - 1) ** 2 / mean.sum()))
    return Fit(
        curve=past.sales.sum(axis=1) / past.sales.sum(),
        level=float(models[False, False].levels.base),
        levels=dict(
            zip(past.group.names, (by_group.base * by_group.groups).tolist(), strict=False)
        ),
        forecast_bias=bias,
        forecast_error=error,
        shock=float(best.levels.shock),
        information=best.known,
        notes=notes,
        warnings=doubts,
        _past=past,
        _places=places[usable],
        _shifted=shifted,
        _models=models,
    )


def _beforehand(past: Past, grouped: bool, forecasted: bool) -> _Beforehand:
    if forecasted and not (given := np.isfinite(past.forecast)).all():
        # The groups keep their places, even those with no forecast.
        past = past.take(np.flatnonzero(given))._replace(
            group=past.group._replace(index=past.group.index[given])
        )
    group = past.group if grouped else Labels.of("group", None, len(past.forecast))
    forecast = past.forecast if forecasted else None
    levels = Levels.of(past.sales.sum(axis=0), past.season, group, forecast)
    return _Beforehand(levels, _known(past.sales, levels.fitted))


def _known(demand: ByPeriod, mean: Column) -> Float[np.ndarray, " periods+1"]:
    """The adjusted R² of each total's normal score, on the sales so far and the latest period's."""
    step, periods = -(-len(mean) // _MOST_REGRESSED), len(demand)
    demand, mean = demand[:, ::step], mean[::step]
    so_far, weight = np.cumsum(demand, axis=0) / mean, np.sqrt(np.minimum(mean / mean.mean(), 3))
    score, shares = normal_scores(so_far[-1]), [0.0]
    spread = np.sum((weight * (score - np.average(score, weights=weight**2))) ** 2)
    for period in range(periods - 1):
        latest = np.log(demand[period] / mean + OFFSET / periods)
        columns = np.column_stack([np.ones(len(mean)), normal_scores(so_far[period]), latest])
        slopes = np.linalg.lstsq(columns * weight[:, None], score * weight, rcond=None)[0]
        left = np.sum((weight * (score - columns @ slopes)) ** 2) / max(spread, 1e-12)
        shares.append(1 - left * (len(mean) - 1) / (len(mean) - 3))
    return np.maximum.accumulate([*shares, 1.0])


def _courses(demand: ByPeriod) -> tuple[Column, ByPeriod, float]:
    """The arguments of `Fitted`, from past products evenly spread over the sizes."""
    total = demand.sum(axis=0)
    sold = np.flatnonzero(total > 0)
    sold = sold[np.argsort(total[sold], kind="stable")]
    chosen = sold[((np.arange(_COURSES) + 0.5) * len(sold) / _COURSES).astype(int)]
    so_far = np.cumsum(demand[:, chosen], axis=0)
    return total[chosen], so_far / so_far[-1], _COURSES * max(_LEAST_REACH, _NEIGHBOURS / len(sold))


def _remarks(past: Past, seen: np.ndarray, shifted: bool) -> tuple[list[str], list[str]]:
    usable, out = seen.any(axis=0), past.sold_out.any(axis=0)
    returns, missing = np.sum(past.sales < 0), np.isnan(past.sales[:, usable]).sum()
    notes = {
        "Counted each product's periods from its first, since some launched late.": shifted,
        f"Left out {np.sum(~usable):,} products whose demand was never seen.": not usable.all(),
        f"Estimated the demand that {out.sum():,} products lost by selling out.": out.any(),
        f"Estimated the demand in {missing:,} missing periods.": missing,
        f"Took {returns:,} period{'s' * int(returns > 1)} of net returns as no demand.": returns,
    }
    unseen = ", ".join(map(str, 1 + np.flatnonzero(~seen.any(axis=1))))
    doubts = {
        f"the history is short, with {usable.sum()} products. Give at least {_ENOUGH}, and better "
        "some hundreds: the plan may be far off.": usable.sum() < _ENOUGH,
        "the history is short, with one season, which cannot show how seasons differ. They are "
        f"taken to vary by {USUAL_SHOCK:.0%}.": len(past.season.names) < 2,
        f"no demand was seen in period {unseen}. It is guessed from those beside it.": unseen,
    }
    return [text for text in notes if notes[text]], [text for text in doubts if doubts[text]]


def _units(value: float) -> str:
    return f"{value:,.0f}" if value >= 20 else f"{value:.1f}"
