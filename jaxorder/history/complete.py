"""The demand that a history does not show: in missing periods, and beyond a stockout.

This is stochastic EM. A product has a gamma rate, and each period is a count at that rate, on the
selling curve, with a noise of its own. A sold-out period is drawn given that it reached the sales.
"""

import numpy as np

from jaxorder.history.levels import Levels
from jaxorder.history.past import ByPeriod, Column, Past

_ROUNDS, _DRAWS = (4, 12), 8  # the fewest and most fits of the levels, and draws after each
_USUAL_SPREAD, _PULL = 0.5, 0.1  # the rates' squared coefficient of variation, and a step to it
_WORK = 400_000  # products x rounds


def informative(past: Past) -> np.ndarray:
    """A period that was sold out from its start says nothing."""
    return np.isfinite(past.sales) & ~(past.sold_out & (past.sales <= 0))


def completed(past: Past) -> ByPeriod:
    """Demand in every period. A period with more returns than sales had none."""
    seen, random = informative(past), np.random.default_rng(0)
    demand = np.fmax(past.sales, 0)
    if seen.all() and not past.sold_out.any():
        return demand
    cut = periods, products = np.nonzero(past.sold_out & seen)
    least, weight = demand[cut], seen.astype(float)
    curve = _curve(demand, weight, np.ones(seen.shape[1]))
    mean = np.full(seen.shape[1], demand.sum() / (curve @ weight).sum())
    rate, spread = mean, 1.0
    unsure = np.mean(past.sold_out.any(axis=0) / np.maximum(demand.sum(axis=0), 1))

    def counts(mean: np.ndarray) -> np.ndarray:
        return random.poisson(mean * random.gamma(1 / noise, noise, len(mean)))

    for number in range(np.clip(_WORK // len(mean), *_ROUNDS)):
        noise = _noise(demand, weight, curve)
        mean = _prior_mean(past, rate) if number else mean
        for _ in range(_DRAWS):
            worth = 1 / (1 + noise * rate * (curve @ curve))  # of a unit sold, as evidence
            shape = 1 / spread + worth * demand.sum(axis=0)
            rate = random.gamma(shape) / (1 / (spread * mean) + worth * (curve @ weight)) + 1e-9
            drawn = counts(curve[periods] * rate[products])
            demand[cut] = np.where(drawn >= least, drawn, demand[cut])
            curve = _curve(demand, weight, rate)
            mean = mean * (rate.sum() / mean.sum())
            spread = max(np.mean((rate / mean - 1) ** 2), 1e-4)
            # A product that sells out on its first units cannot show how far its rate differs from
            # others'. The spread would then drift to 0, and the lost demand fall with it.
            spread += _PULL * unsure * (_USUAL_SPREAD - spread)
    periods, products = np.nonzero(~seen)
    demand[periods, products] = counts(curve[periods] * rate[products])
    return demand


def _curve(demand: ByPeriod, weight: ByPeriod, rate: Column) -> np.ndarray:
    exposure = weight @ rate
    known = np.flatnonzero(exposure > 0)
    curve = np.interp(np.arange(len(demand)), known, demand.sum(axis=1)[known] / exposure[known])
    return curve / curve.sum()


def _noise(demand: ByPeriod, weight: ByPeriod, curve: np.ndarray) -> float:
    """A period's squared coefficient of variation, beyond that of a count."""
    periods, exposure = weight.sum(axis=0), curve @ weight + 1e-300
    expected = weight * curve[:, None] * (demand.sum(axis=0) / exposure)
    free = np.maximum(1 - curve**2 @ weight / exposure / exposure, 0)  # the rest fitted the rate
    squares = np.einsum("tp,tp->p", *[demand - expected] * 2) - free * expected.sum(axis=0)
    size = free * np.einsum("tp,tp->p", expected, expected)
    vote = 1 / (size + 25 * periods)  # so that no bestseller decides it alone
    return float(np.clip(vote @ squares / (vote @ size + 1e-9), 1e-4, 10))


def _prior_mean(past: Past, total: Column) -> Column:
    given = np.isfinite(past.forecast)
    forecast = np.where(given, past.forecast, total.mean()) if given.mean() > 0.5 else None
    levels = Levels.of(total, past.season, past.group, forecast)
    return levels.fitted * levels.seasons.factor[past.season.index]
