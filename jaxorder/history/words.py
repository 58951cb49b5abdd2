"""What a fit has learned, in sentences."""

from typing import Any

import numpy as np

from jaxorder.history.labels import Labels
from jaxorder.history.shaping import GROUP
from jaxorder.history.traits import TIME_OF_YEAR, WEEKDAY, Feature, Traits, encoders

Fit = Any  # that of `model.py`, which imports this

_WORTH_SAYING = 0.01  # a trend or a difference below this share is not mentioned


def described(model: Fit, period: str) -> list[str]:
    """The lines of `Fit.describe`."""
    past, curve = model._past, model.curve
    count, periods = len(past.season.names), len(curve)
    peak, half = curve.argmax(), np.searchsorted(np.cumsum(curve), 0.5)
    assumed = ", which is partly assumed, with so few seasons" if count < 4 else ""
    shown = dict.fromkeys((1, max(periods // 4, 1), max(periods // 2, 1)))
    shares = ", ".join(f"{model.information[at]:.0%} by {period} {at}" for at in shown)
    return [
        f"Learned from {past.sales.shape[1]:,} products in {count} season{'s' * (count > 1)} "
        f"of {periods} {period}s.",
        *model.notes,
        f"Demand peaks in {period} {peak + 1}, with {curve[peak]:.0%} of the season's, and "
        f"half has come by {period} {half + 1}.",
        _levels(model),
        *_trend(model),
        *_forecasts(model),
        *_traits(model),
        f"A whole season runs about {model.shock:.0%} above or below the usual{assumed}.",
        f"Of a product's uncertainty, sales reveal {shares}.",
    ]


def doubts_of_traits(model: Fit, traits: Traits) -> list[str]:
    """Warnings of traits that new products have and past ones lacked, or the other way round."""
    past, doubts = model._past.traits, []
    if strangers := [name for name in traits.features if name not in past.features]:
        doubts.append(f"the history had no feature {_listed(strangers)}, which was not used.")
    given = {name for name, each in traits.features.items() if _has_any(each)}
    if np.isfinite(traits.launch).any() and not np.isfinite(past.launch).any():
        doubts.append("the history had no launch dates, so the new products' were not used.")
    lacking = [name for name in _used(model) if name in past.features.keys() - given]
    if {TIME_OF_YEAR, WEEKDAY} & {*_used(model)} and not np.isfinite(traits.launch).any():
        lacking.append("launch")
    if lacking and traits.known.any():
        doubts.append(f"the new products lack {_listed(lacking)}, so the average effect is taken.")
    for name in {*_used(model)} & given:
        old, new = past.features.get(name), traits.features[name]
        if isinstance(old, Labels) and isinstance(new, Labels):
            if (new.among(old.names) < 0).mean() > 0.5:
                doubts.append(
                    f"most new products' {_listed([name])} is not one that the history has."
                )
        elif isinstance(old, np.ndarray) and isinstance(new, np.ndarray):
            outside = (new < np.nanmin(old, axis=0)) | (new > np.nanmax(old, axis=0))
            if outside.mean() > 0.5:
                doubts.append(
                    f"most new products' {_listed([name])} is outside the history's range, and "
                    "counts as at its edge. Check that it is in the same unit."
                )
    return doubts


def _has_any(feature: Feature) -> bool:
    return bool(feature.names) if isinstance(feature, Labels) else bool(np.isfinite(feature).any())


def _levels(model: Fit) -> str:
    line = f"A product's demand is {_units(model.level)} units on average."
    if len(model.levels) < 2:
        return line
    least, *_, most = sorted(model.levels.items(), key=lambda item: item[1])
    if most[1] <= (1 + _WORTH_SAYING) * least[1]:
        return f"{line} The groups differ by no more than chance."
    return (
        f'{line} By group it runs from {_units(least[1])} ("{least[0]}") to {_units(most[1])} '
        f'("{most[0]}"), with small groups drawn towards the average.'
    )


def _trend(model: Fit) -> list[str]:
    if abs(model.trend) < _WORTH_SAYING:
        return []
    against = "" if model.forecast_bias is None else " against the buyer's forecasts"
    return [
        f"Demand{against} is taken to be {'rising' if model.trend > 0 else 'falling'} by "
        f"{abs(model.trend):.0%} a season, which is as much of a trend as the seasons support."
    ]


def _forecasts(model: Fit) -> list[str]:
    if model.forecast_bias is None:
        return []
    given = model._past.forecast[model._past.forecast > 0]
    stated = np.quantile(given if len(given) else [1], [0.05, 0.5, 0.95])
    blank = Labels.of("group", None, 3), stated, Traits.of(None, None, 3)
    corrected = next(mean for _, own, mean in model._means(*blank) if own.any())
    small, usual, large = (
        f"{_units(before)} becomes {_units(after)}"
        for before, after in zip(stated, corrected, strict=True)
    )
    return [
        f"The buyer's forecasts ran {abs(model.forecast_bias):.0%} "
        f"{'high' if model.forecast_bias > 0 else 'low'} in all. A small one of {small}, a usual "
        f"one of {usual}, and a large one of {large}, before any allowance for the category. "
        f"Once corrected, they miss by {model.forecast_error:.0%} (a standard deviation)."
    ]


def _traits(model: Fit) -> list[str]:
    past, effects, lines = model._past.traits, model._best.effects, []
    if effects is not None:
        low, high = np.quantile(effects.of(past), [0.05, 0.95])
        lines.append(
            f"A product's total depends on {_listed(effects.names)}: from {low:.2f} to {high:.2f} "
            "times the usual, for 9 products in 10."
        )
    if model._periods.names:
        lines.append(f"The shape of its periods depends on {_listed(model._periods.names)}.")
    tried = [*encoders(past), *past.features] if past.known.any() else []
    if idle := [name for name in dict.fromkeys(tried) if name not in _used(model)]:
        lines.append(f"Left out {_listed(idle)}, which did not help to predict past products.")
    return lines


def _used(model: Fit) -> list[str]:
    on_totals = [] if model._best.effects is None else model._best.effects.names
    return list(dict.fromkeys([*on_totals, *model._periods.names]))


def _listed(names: list[str]) -> str:
    *most, last = (x if x in (TIME_OF_YEAR, WEEKDAY, GROUP) else f'"{x}"' for x in names)
    return f"{', '.join(most)} and {last}" if most else last


def _units(value: float) -> str:
    return f"{value:,.0f}" if value >= 20 else f"{value:.1f}"
