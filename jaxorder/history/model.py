"""A model of demand, fitted to past seasons."""

import dataclasses
import itertools
import warnings
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxorder.checks import Numbers
from jaxorder.demand.correlated import Correlated
from jaxorder.demand.laws.quantiles import Quantiles
from jaxorder.demand.processes.fitted import OFFSET, Fitted, Tilt
from jaxorder.errors import InputError
from jaxorder.history.complete import completed, informative
from jaxorder.history.effects import USUAL_SHOCK, period_shocks
from jaxorder.history.labels import Labels
from jaxorder.history.levels import LEVELS, Levels, normal_scores
from jaxorder.history.past import ByPeriod, Column, Past, floats, per_product
from jaxorder.history.shaping import Effects, with_group
from jaxorder.history.traits import Traits, columns_of, length_of
from jaxorder.history.words import described, doubts_of_traits
from jaxorder.labels import checks_labels

FEWEST, _ENOUGH = 5, 30  # past products
_COURSES = 1024  # always as many, so that histories of any length share compiled code
_NEIGHBOURS, _LEAST_REACH = 30, 0.1  # past products on each side of a total, and as a share of all
_MOST_REGRESSED = 8192
_BACKFITS = 2
_NO_FORECASTS = (
    "the history has too few of the buyer's forecasts to learn their bias and error. New ones are "
    "taken as unbiased, with all the spread that past products had."
)


class _Uses(NamedTuple):
    """What a model of products' totals is told of them."""

    group: bool
    forecast: bool
    traits: bool


class _Beforehand(NamedTuple):
    """The levels, any effects of traits on them, and the share of the rest known by each period."""

    levels: Levels
    effects: Effects | None
    known: Float[np.ndarray, " periods+1"]


@dataclasses.dataclass(frozen=True, repr=False)
class Fit:
    """What past seasons say of the next. Printing it gives the same in words.

    Attributes:
        curve: Each period's share of demand.
        level: A product's mean demand in the next season.
        levels: The same for each group.
        forecast_bias: By what share the buyer's forecasts were above demand; None without any.
        forecast_error: The sd of demand about the corrected forecast, as a share of it.
        shock: The sd of a whole season's level, as a share of it.
        trend: The share by which that level is taken to change from one season to the next.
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
    trend: float
    _past: Past  # with the demand that it did not show
    _places: np.ndarray  # of its products, among those that were given
    _shifted: bool
    _models: dict[_Uses, _Beforehand]
    _periods: Effects

    @checks_labels
    def predict(
        self,
        group: Any = None,
        forecast: Numbers | None = None,
        launch: Any = None,
        features: Any = None,
    ) -> Fitted:
        """The process of demand for new products, from what `fit` was told of past ones.

        Each argument may be None, or blank for some products. A group or a label that was never
        seen gets the average. A `launch` does not move a product on the calendar: `launched` does.
        """
        process, doubts = self._predict(group, forecast, launch, features)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        return process

    def _predict(
        self, group: Any, forecast: Numbers | None, launch: Any = None, features: Any = None
    ) -> tuple[Fitted, list[str]]:
        numbers = None if forecast is None else floats("forecast", forecast)
        given = (group, numbers, launch, *columns_of(features).values())
        lengths = [each for each in map(length_of, given) if each is not None]
        if not (count := max(lengths, default=1)):
            raise InputError("group or forecast is empty, so there are no products. Give one.")
        forecast, traits = (
            per_product("forecast", forecast, count),
            Traits.of(launch, features, count),
        )
        process = self._process(Labels.of("group", group, count), forecast, traits, bool(lengths))
        unlearned = self.forecast_bias is None and np.isfinite(forecast).any()
        doubts = [_NO_FORECASTS] if unlearned else []
        return process, doubts + doubts_of_traits(self, traits)

    def _process(
        self, group: Labels, forecast: Column, traits: Traits, each: bool = True
    ) -> Fitted:
        """`predict` on checked input. Unless `each`, the one product stands for any number."""
        values, weights = np.zeros((len(LEVELS), len(forecast))), []
        for levels, own, mean in self._means(group, forecast, traits):
            values[:, own] = levels.quantiles(mean)
            weights.append(mean.sum())
        models = self._models.values()
        correlation = np.average([x.levels.correlation for x in models], weights=weights)
        known = np.average([x.known for x in models], axis=0, weights=weights)
        law = Correlated(Quantiles(LEVELS, values if each else values[:, 0]), correlation)
        sales, tilt, effects = self._past.sales, None, self._best.effects
        if (self._periods.names or effects) and traits.known.any():
            # A product is a hit, with the long life of one, only by what its traits do not explain.
            before, after = (
                np.ones((1, len(each.launch))) if effects is None else effects.of(each)
                for each in (self._past.traits, traits)
            )
            flat = sales / self._periods.of(self._periods.past)
            sales = flat * sales.sum(axis=0) / np.maximum(flat.sum(axis=0), 1e-30) / before
            tilt = Tilt(after, self._periods.of(with_group(traits, group)))  # type: ignore[arg-type]
        shocks = period_shocks(sales, self._past.season)[:, None]
        return Fitted(law, *_courses(sales), np.minimum(known / known[-1], 1), tilt, shocks)

    def _means(
        self, group: Labels, forecast: Column, traits: Traits
    ) -> Iterator[tuple[Levels, np.ndarray, Column]]:
        """Each model, the products that it suits, and their means."""
        place, given = group.among(list(self.levels)), np.isfinite(forecast)
        learned = self.forecast_bias is not None
        has = np.array([place >= 0, given & learned, traits.known & max(self._models).traits])
        for uses, (levels, effects, _) in self._models.items():
            own = np.asarray(np.equal(has.T, uses).all(axis=1))
            mean = levels.mean(place[own], np.where(uses.forecast, forecast[own], np.nan))
            if effects is not None:
                mean = mean * effects.of(traits)[0, own]
            yield levels, own, mean if learned else np.where(given[own], forecast[own] + 1e-9, mean)

    def _mean(self, past: Past) -> Column:
        """The mean demand that would be predicted for these products in the next season."""
        mean = np.zeros(len(past.forecast))
        for _, own, means in self._means(past.group, past.forecast, past.traits):
            mean[own] = means
        return mean

    @property
    def _best(self) -> _Beforehand:
        """The model that is told most."""
        return self._models[max(self._models)]

    def describe(self, period: str = "period") -> list[str]:
        """What was learned, a sentence at a time. `period` may be "week", for instance."""
        return described(self, period)

    def __repr__(self) -> str:
        return "\n".join([*self.describe(), *(f"Warning: {each}" for each in self.warnings)])


@checks_labels
def fit(
    sales: Numbers,
    season: Any = None,
    group: Any = None,
    forecast: Numbers | None = None,
    sold_out: Numbers | None = None,
    launch: Any = None,
    features: Any = None,
) -> Fit:
    """Learn the demand for new products from past ones.

    Args:
        sales: [periods, past products], from each product's launch. NaN is a missing period.
        season: A label for each product. Seasons are in order of first appearance.
        group: A label for each product, such as its category.
        forecast: The buyer's own number for each product's season, made beforehand, or NaN.
        sold_out: The cells of `sales` where they stopped for lack of stock.
        launch: Each product's first day on sale, as dates or as texts such as "2026-03-31".
        features: A frame, or a mapping from names to columns. A column holds a label, a number or
            a row of numbers for each product. Those that predict nothing are left out.

    Returns:
        A model, whose `predict` gives the process that `solve_season` takes.

    Example:
        >>> import jaxorder as jo
        >>> history = jo.tables.read_history("examples/history/simulated-history.csv")
        >>> model = jo.fit(**history.keywords())
        >>> round(float(model.predict(["Tops"], forecast=[800]).total.mean[0]), -2)
        600.0
    """
    model = fit_past(Past.of(sales, season, group, forecast, sold_out, launch, features))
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
    models: dict[_Uses, _Beforehand] = {}
    for uses in itertools.product({False, bool(past.group.names)}, {False, bool(forecasts)}):
        models |= _beforehand(past, *uses)
    best, by_group = models[max(models)], models[_Uses(bool(past.group.names), False, False)].levels
    bias = error = None
    if forecasts:
        total = past.sales.sum(axis=0)[given]
        mean = best.levels.expected(past.season.take(np.flatnonzero(given)))
        bias = float(past.forecast[given].sum() / total.sum() - 1)
        error = float(np.sqrt(mean @ (total / mean - 1) ** 2 / mean.sum()))
    return Fit(
        curve=past.sales.sum(axis=1) / past.sales.sum(),
        level=float(models[_Uses(False, False, False)].levels.base),
        levels=dict(
            zip(past.group.names, (by_group.base * by_group.groups).tolist(), strict=False)
        ),
        forecast_bias=bias,
        forecast_error=error,
        shock=float(best.levels.seasons.variance**0.5),
        information=best.known,
        notes=notes,
        warnings=doubts,
        trend=best.levels.seasons.trend,
        _past=past,
        _places=places[usable],
        _shifted=shifted,
        _models=models,
        _periods=Effects.on_periods(past),
    )


def _beforehand(past: Past, grouped: bool, forecasted: bool) -> dict[_Uses, _Beforehand]:
    """The model of products' totals without their traits, and with them if they have any."""
    traited = bool(past.traits.known.any())
    if forecasted and not (given := np.isfinite(past.forecast)).all():
        # The groups keep their places, even those with no forecast.
        past = past.take(np.flatnonzero(given))._replace(
            group=past.group._replace(index=past.group.index[given])
        )
    group = past.group if grouped else Labels.of("group", None, len(past.forecast))
    told = past.sales.sum(axis=0), past.season, group, past.forecast if forecasted else None

    def model(levels: Levels, effects: Effects | None) -> _Beforehand:
        return _Beforehand(levels, effects, _known(past.sales, levels.expected(past.season)))

    levels = Levels.of(*told)
    found = {_Uses(grouped, forecasted, False): (best := model(levels, None))}
    # The trend, groups and traits go together in part, so each is fitted again given the others.
    effect: Any = 1.0
    for _ in range(_BACKFITS * traited):
        mean = levels.expected(past.season) / effect
        if not (effects := Effects.on_totals(past, mean)).names:
            break
        levels = Levels.of(*told, effect := np.exp(effects.ridge.held_out[:, 0]))
        best = model(levels, effects)
    return found | ({_Uses(grouped, forecasted, True): best} if traited else {})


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
    whole = past.whole_seasons
    small = ", ".join(f'"{x}"' for at, x in enumerate(past.season.names) if at not in whole)
    notes = {
        "Counted each product's periods from its first, since some launched late.": shifted,
        f"Left out {np.sum(~usable):,} products whose demand was never seen.": not usable.all(),
        f"Estimated the demand that {out.sum():,} products lost by selling out.": out.any(),
        f"Gave little weight to {small}, with too few products for a season.": small,
        f"Estimated the demand in {missing:,} missing periods.": missing,
        f"Took {returns:,} period{'s' * int(returns > 1)} of net returns as no demand.": returns,
    }
    unseen = ", ".join(map(str, 1 + np.flatnonzero(~seen.any(axis=1))))
    doubts = {
        f"the history is short, with {usable.sum()} products. Give at least {_ENOUGH}, and better "
        "some hundreds: the plan may be far off.": usable.sum() < _ENOUGH,
        "the history is short, with one season, which cannot show how seasons differ. They are "
        f"taken to vary by {USUAL_SHOCK:.0%}.": len(past.whole_seasons) < 2,
        f"no demand was seen in period {unseen}. It is guessed from those beside it.": unseen,
    }
    return [text for text in notes if notes[text]], [text for text in doubts if doubts[text]]
