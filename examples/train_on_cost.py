"""Train a demand model on forecast error and on realised cost: python examples/train_on_cost.py

train_on_cost.md gives the method and the results.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from daily_demand import Days, Split, generate, read, split_by_date
from jax.scipy.stats import multivariate_normal
from jaxtyping import Array, Float

import jaxorder as jo
from jaxorder.errors import InputError

SCENARIOS = 256
BATCH = 32
LEARNING_RATE = 0.03
DECAYS = (0.0, 1.0, 3.0, 10.0)


class Shop(NamedTuple):
    products: jo.Products
    capacity: float

    @classmethod
    def assumed(cls, training: Days) -> "Shop":
        price = np.linspace(14, 8, training.demand.shape[1])
        products = jo.Products.from_prices(price, 0.35 * price, in_season_cost=0.5 * price)
        return cls(products, 0.1 * training.demand.sum(axis=1).mean())

    def realised_cost(self, order: Array, demand: Array) -> Array:
        return jo.expected_cost(self.products, jo.Scenarios(demand[None]), self.capacity, order)


class Model(NamedTuple):
    """Normal demand with one common factor. Its log mean and log sd are linear in the features."""

    weights: Float[Array, "features products"]
    log_mean: Float[Array, " products"]
    log_sd: Float[Array, " products"]
    sd_power: Float[Array, " products"]
    factor: Float[Array, " products"]

    @classmethod
    def start(cls, training: Days, rng: np.random.Generator) -> "Model":
        features, demand = training
        weights = rng.normal(0, 0.02, (features.shape[1], demand.shape[1]))
        half = np.full(demand.shape[1], 0.5)
        fields = weights, np.log(demand.mean(axis=0)), np.log(demand.std(axis=0)), half, half
        return cls(*(jnp.asarray(field, float) for field in fields))

    def forecast(self, features: Array) -> tuple[Array, Array, Array]:
        """One day's means, standard deviations and loadings on the factor."""
        lift = features @ self.weights
        mean, sd = jnp.exp(self.log_mean + lift), jnp.exp(self.log_sd + self.sd_power * lift)
        return mean, sd, jnp.tanh(self.factor)[:, None]


Loss = Callable[[Model, Shop, Days], Array]


def forecast_error(model: Model, shop: Shop, day: Days) -> Array:
    """The negative log likelihood of the day's demand, correlation included."""
    mean, sd, loadings = model.forecast(day.features)
    correlation = jnp.fill_diagonal(loadings @ loadings.T, 1, inplace=False)
    return -multivariate_normal.logpdf(day.demand, mean, correlation * jnp.outer(sd, sd))


def order_cost(model: Model, shop: Shop, day: Days) -> Array:
    """What the order that is best under the forecast costs on the day."""
    mean, sd, loadings = model.forecast(day.features)
    demand = jo.Correlated(jo.Normal(mean, sd), loadings=loadings)
    plan = jo.solve(shop.products, demand, shop.capacity, scenarios=SCENARIOS, tolerance=1e-3)
    # A factor, so that an unproved plan spoils the gradient as well as the cost.
    return shop.realised_cost(plan.order, day.demand) * jnp.where(plan.converged, 1, jnp.nan)


@partial(jax.jit, static_argnums=0)
def daily(loss: Loss, model: Model, shop: Shop, days: Days) -> Float[Array, " days"]:
    return jax.vmap(loss, in_axes=(None, None, 0))(model, shop, days)


@partial(jax.jit, static_argnums=0)
def mean_and_gradient(loss: Loss, model: Model, shop: Shop, days: Days) -> tuple[Array, Model]:
    return jax.value_and_grad(lambda model: daily(loss, model, shop, days).mean())(model)


def train(loss: Loss, shop: Shop, training: Days, decay: float, steps: int, seed: int) -> Model:
    """AdamW on random batches. The decay acts on the features' weights alone."""
    rng = np.random.default_rng(seed)
    model = Model.start(training, rng)
    rate = optax.cosine_decay_schedule(LEARNING_RATE, steps)
    optimizer = optax.adamw(rate, weight_decay=decay, mask=Model(True, False, False, False, False))
    state, update = optimizer.init(model), jax.jit(optimizer.update)
    for _ in range(steps):
        batch = training.take(rng.choice(len(training.demand), BATCH, replace=False))
        _, gradient = mean_and_gradient(loss, model, shop, batch)
        change, state = update(gradient, state, model)
        model = optax.apply_updates(model, change)
    return model


def held_out_costs(loss: Loss, shop: Shop, split: Split, steps: int, seeds: int) -> np.ndarray:
    """Costs by seed and day, at the decay whose orders cost least on the validation days."""
    fit = partial(train, loss, shop, split.training, steps=steps)
    models = [fit(decay, seed=0) for decay in DECAYS]
    scores = [daily(order_cost, model, shop, split.validation).mean() for model in models]
    best = np.argmin(scores)
    tried = ", ".join(f"{score:.2f} at {d:g}" for score, d in zip(scores, DECAYS, strict=True))
    print(f"{loss.__name__}: decay {DECAYS[best]:g} (validation cost {tried})", flush=True)
    models = [models[best], *(fit(DECAYS[best], seed=seed) for seed in range(1, seeds))]
    return np.array([daily(order_cost, model, shop, split.held_out) for model in models])


def baseline_costs(shop: Shop, split: Split) -> np.ndarray:
    """No forecast: every day, the one order that would have been best over the training days."""
    plan = jo.solve(shop.products, jo.Scenarios(split.training.demand), shop.capacity)
    cost = jax.jit(jax.vmap(shop.realised_cost, in_axes=(None, 0)))
    return np.array([cost(plan.order, split.held_out.demand)])


def with_error(costs: np.ndarray) -> str:
    """The mean and its standard error, taken over runs of seven days since neighbours are alike."""
    by_day = costs.mean(axis=0)
    weeks = by_day[: len(by_day) // 7 * 7].reshape(-1, 7).mean(axis=1)
    return f"{by_day.mean():.2f} ± {weeks.std(ddof=1) / len(weeks) ** 0.5:.2f}"


def compare(split: Split, steps: int, seeds: int) -> None:
    shop = Shop.assumed(split.training)
    counts = " / ".join(str(len(days.demand)) for days in split)
    print(f"Training / validation / held-out days: {counts}. Capacity: {shop.capacity:.1f}.")
    baseline = baseline_costs(shop, split)
    on_error = held_out_costs(forecast_error, shop, split, steps, seeds)
    on_cost = held_out_costs(order_cost, shop, split, steps, seeds)
    foresight = split.held_out.demand @ np.asarray(shop.products.off_season_cost)
    print(f"\nCost per held-out day, above the {foresight.mean():.2f} of perfect foresight")
    for name, costs in ("no forecast", baseline), ("on error", on_error), ("on cost", on_cost):
        by_seed = (costs - foresight).mean(axis=1)
        spread = f"  seeds {by_seed.min():.2f} to {by_seed.max():.2f}" * (len(by_seed) > 1)
        print(f"{name:>22}: {with_error(costs - foresight)}{spread}")
    print(f"on error - no forecast: {with_error(on_error - baseline)}")
    print(f" on cost - no forecast: {with_error(on_cost - baseline)}")
    print(f"    on cost - on error: {with_error(on_cost - on_error)}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Train on forecast error and on realised cost.")
    parser.add_argument("--data", nargs=2, type=Path, metavar=("FEATURES.csv", "DEMAND.csv"))
    parser.add_argument("--steps", type=int, default=300, help="optimiser steps in each training")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    if min(arguments.steps, arguments.seeds) < 1:
        parser.error("--steps and --seeds must be 1 or more.")
    try:
        split = split_by_date(read(*arguments.data) if arguments.data else generate())
    except InputError as error:
        parser.error(str(error))
    compare(split, arguments.steps, arguments.seeds)


if __name__ == "__main__":
    main()
