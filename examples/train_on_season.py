"""A forecaster trained through the played season: python examples/train_on_season.py FILE

FILE has a row for each style, with its season, category, release_date and week_1 to week_12.
examples/train_on_season.md describes the data and gives the results. The costs are assumptions.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import polars as pl
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

import jaxorder as jo

WEEKS, PRICE, COST = 12, 1.0, 0.35
PRODUCTS = jo.Products.from_prices(PRICE, COST, in_season_cost=0.42, salvage=0.15)
CALENDAR = jo.Calendar(WEEKS, [2, 4, 6], lead_time=2)
CAPACITY = 0.4  # of all the reviews together, as a share of usual demand
DECAY = 1e-3  # the pull of the weights towards where their training began

Weights = Float[Array, "features outputs"]


class Styles(NamedTuple):
    """One season's styles."""

    features: Float[Array, "styles features"]
    sales: Float[Array, "weeks styles"]


def read(path: Path) -> dict[str, Styles]:
    """The seasons in the order of their first launches, with what is known before a launch."""
    table = pl.read_csv(path, try_parse_dates=True).sort("release_date")
    launch = table["release_date"].dt
    angles = 2 * np.pi / 365.25 * np.outer(launch.ordinal_day(), [1, 2, 3, 4])
    labels = pl.DataFrame([table["category"], launch.weekday()]).to_dummies().to_numpy()
    features = np.column_stack([np.ones(len(table)), labels, np.sin(angles), np.cos(angles)])
    sales = table.select(f"week_{week + 1}" for week in range(WEEKS)).to_numpy().clip(0)
    season = table["season"].to_numpy()
    return {
        name: Styles(jnp.array(features[season == name]), jnp.array(sales[season == name].T, float))
        for name in dict.fromkeys(season)
    }


def forecast(weights: Weights, styles: Styles, usual: float) -> jo.GammaPoisson:
    """A log-linear model of each style's total, its uncertainty, and its share by week."""
    outputs = (styles.features @ weights).T
    mean, spread = usual * jnp.exp(outputs[0]), 0.5 * jnp.exp(outputs[1])
    sd = jnp.sqrt(mean + (spread * mean) ** 2)
    return jo.GammaPoisson(mean, sd, jax.nn.softmax(outputs[2:], axis=0))


def error(process: jo.GammaPoisson, sales: Array) -> Array:
    """Minus the log-likelihood: of the totals as negative binomial, and of their shares by week."""
    mean, total = process.mean, sales.sum(axis=0)
    shape = mean**2 / (process.sd**2 - mean)
    of_total = gammaln(total + shape) - gammaln(shape) - gammaln(total + 1)
    of_total -= shape * jnp.log1p(mean / shape) + total * jnp.log1p(shape / mean)
    of_weeks = (sales * jnp.log(process.curve)).sum(axis=0) / jnp.maximum(total, 1)
    return -(of_total + WEEKS * of_weeks).mean()


def minimise(loss: Callable[[Weights], Array], start: Weights, rate: float, steps: int) -> Weights:
    optimizer = optax.adam(optax.cosine_decay_schedule(rate, steps))

    @jax.jit
    def step(weights: Weights, state: optax.OptState) -> tuple[Weights, optax.OptState]:
        slopes = jax.grad(loss)(weights) + 2 * DECAY * (weights - start)
        change, state = optimizer.update(slopes, state)
        return weights + change, state

    weights, state = start, optimizer.init(start)
    for _ in range(steps):
        weights, state = step(weights, state)
    return weights


def compare(past: list[Styles], coming: Styles, steps: int = 100) -> tuple[float, float]:
    """The coming season's profit, as a share of that of known demand, after each training."""
    together = Styles(
        jnp.vstack([each.features for each in past]), jnp.hstack([each.sales for each in past])
    )
    usual = float(together.sales.sum(axis=0).mean())
    start = jnp.zeros((coming.features.shape[1], 2 + WEEKS))
    on_error = minimise(
        lambda weights: error(forecast(weights, together, usual), together.sales), start, 0.03, 500
    )

    def profit_of(styles: Styles) -> Callable[[Weights], Array]:
        """Plan once, on the first model's forecast. Another's then moves orders and reorders."""
        first = forecast(on_error, styles, usual)
        capacity = CAPACITY * usual * len(styles.features) / len(CALENDAR.reviews)
        season = jo.solve_season(PRODUCTS, first, capacity, CALENDAR)

        def profit(weights: Weights) -> Array:
            process = forecast(weights, styles, usual)
            played = season.play(styles.sales, season.order * process.mean / first.mean, process)
            return played.profit / ((PRICE - COST) * styles.sales.sum())

        return profit

    profits = [profit_of(styles) for styles in past]
    on_profit = minimise(
        lambda weights: -sum(each(weights) for each in profits) / len(past), on_error, 0.02, steps
    )
    held_out = profit_of(coming)
    return float(held_out(on_error)), float(held_out(on_profit))


if __name__ == "__main__":
    seasons = read(Path(sys.argv[1]))
    print("| Held-out season | Trained on its error | Then through the season |\n|---|---|---|")
    for place, name in list(enumerate(seasons))[2:]:
        shares = compare(list(seasons.values())[:place], seasons[name])
        print(f"| {name} | {shares[0]:.1%} | {shares[1]:.1%} |", flush=True)
