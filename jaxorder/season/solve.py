"""The first order and the reorder rule for a season with several reviews."""

from typing import Any

import jax
import numpy as np

from jaxorder.arrays import xp
from jaxorder.checks import (
    Numbers,
    as_floats,
    as_host_floats,
    common_shape,
    enforce,
    is_traced,
    not_negative,
    on_host,
)
from jaxorder.compiled import compiled
from jaxorder.demand.laws.normal import Normal
from jaxorder.demand.processes.base import Forecaster, Process, sales
from jaxorder.demand.processes.paths import Paths
from jaxorder.demand.scores import Sampling
from jaxorder.errors import InputError
from jaxorder.model.limits import Limits
from jaxorder.model.portfolio import Portfolio
from jaxorder.model.products import Products
from jaxorder.model.quantities import Quantities
from jaxorder.season import train
from jaxorder.season.bound import hindsight_bound, priced_bound
from jaxorder.season.calendar import Calendar
from jaxorder.season.pricing import Policy, batch_paths, draws, price
from jaxorder.season.result import Season
from jaxorder.season.rule import Rule
from jaxorder.solvers.proof.certificate import gap_divisor

_STEPS = 300
_BATCHES = 16  # to learn from, and to price on


def solve_season(
    products: Products,
    process: Process,
    capacity: Numbers,
    calendar: Calendar,
    budget: Numbers | None = None,
    key: Any = None,
    *,
    sales_only: bool = False,
) -> Season:
    """The first order, and a rule for the reorders, that minimise a season's expected cost.

    Args:
        products: Their costs, stock and buying rules. Packs and minimums apply to every order.
        process: Their demand over the periods, such as `GammaPoisson` or `Paths`.
        capacity: Each review's own: one number, [reviews], or [reviews, factories].
        calendar: The reviews and the lead time.
        budget: The most that the first order may cost.
        key: A JAX random key or a seed. The default is fixed, so runs repeat.
        sales_only: Price the plan as if reviews saw no demand beyond a stockout.
    """
    products, calendar, capacity = checked_season(products, process, capacity, calendar, budget)
    limit, (learned, judged) = on_host(Limits.of(budget, None).budget), process.split()
    count, key = len(products.on_hand), Sampling.of(1, key).key
    forecaster, paths = _forecaster(learned, products), _BATCHES * batch_paths(count)
    batches = draws(learned, key, range(_BATCHES), count)
    sample = [train.with_forecasts(forecaster, calendar, each) for each in batches]
    rule, order, prices = _trained(
        products, calendar, capacity, limit, sample, _independent(learned, paths)
    )
    del sample

    mean: Any = np.broadcast_to(np.asarray(_mean(process.total), float), count)
    policy = Policy(rule, forecaster, sales_only and calendar.lost_sales)
    if isinstance(judged, Paths):
        given = sales(np.asarray(judged.values).swapaxes(0, 1))
        priced = price(policy, order, [given], mean, judged.weights)
    else:
        numbers = range(_BATCHES, _BATCHES * (2 + 3 * (count <= 16)))
        priced = price(policy, order, draws(judged, key, numbers, count), mean)
    if not np.isfinite(priced.cost):
        raise InputError("The costs are too large to compute. Count money or units in thousands.")
    bounds = [
        hindsight_bound(rule, limit, priced),
        priced_bound(rule, process, limit, mean, prices),
    ]
    bound = min(max(bounds), priced.cost)
    size = np.abs(products.early_cost * mean).sum()
    steps = products.minimum_order is not None or (
        products.pack_size is not None and products.pack_size.max() > 1
    )
    figures = {
        "order": order,
        "expected_cost": priced.cost,
        "cost_error": priced.error,
        "lower_bound": bound,
        "gap": (priced.cost - bound) / gap_divisor(xp.asarray(priced.cost), size),
        "capacity_price": prices[0][:, 0] if products.factory is None else prices[0],
    }
    profit = products.profit(mean, xp.asarray(priced.cost))
    return Season(
        **{name: as_floats(name, value) for name, value in figures.items()},
        expected_profit=None if profit is None else as_floats("profit", profit),
        loose=bool(
            bounds[0] > bounds[1]
            or steps
            or (calendar.lost_sales and calendar.longest)
            or policy.sales_only
        ),
        course=priced.course,
        _policy=jax.device_put(policy),
    )


def _trained(
    products: Products,
    calendar: Calendar,
    capacity: Any,
    budget: Any,
    sample: list[train.Batch],
    paths: float,
) -> tuple[Rule, Any, Any]:
    """The rule, the first order, and what more capacity and more budget would save."""
    rule, mean, sd = train.untrained(products, calendar, capacity, sample)
    scale: Any = np.maximum(sd, 0.15 * abs(mean))
    scale = np.where(scale > 0, scale, np.maximum(abs(products.on_hand), 1))
    most = on_host(Quantities.of(products).most)
    first = train.FirstOrder(0 * most.clip(0, 1), most, budget, scale)
    rule, order = train.train(
        rule, first, np.clip(mean - products.on_hand, 0, most), sample, paths, _STEPS
    )
    if products.discrete:
        slope = train.mean_slopes(rule, np.asarray(train.between(products, order)), sample).order
        rounded: Any = np.asarray(train.accepted(products, first, order, slope))
        if np.any(
            abs(rounded - np.asarray(order)) > np.maximum(0.1 * scale, 1)
        ):  # the rule must suit it
            fixed = first._replace(
                least=rounded, most=rounded, budget=None if budget is None else budget + np.inf
            )
            rule, _ = train.train(rule, fixed, rounded, sample, paths, _STEPS // 2)
        order = rounded
    slope, _, saving = on_host(train.mean_slopes(rule, [order], sample))
    spend = products.off_season_cost * np.asarray(order)
    return (
        rule,
        order,
        (np.maximum(-saving, 0), np.maximum(-slope @ np.asarray(order), 0) / (spend.sum() + 1e-30)),
    )


def checked_season(
    products: Products,
    process: Process,
    capacity: Numbers,
    calendar: Calendar,
    budget: Numbers | None,
) -> tuple[Products, Calendar, Any]:
    """With a value of each field for every product, and capacity as [reviews, factories]."""
    if not isinstance(process, Process):
        raise InputError(
            f"process is a {type(process).__name__}. Give one such as GammaPoisson or Paths."
        )
    if not isinstance(calendar, Calendar):
        raise InputError(f"calendar is a {type(calendar).__name__}. Give a jaxorder.Calendar.")
    if any(map(is_traced, jax.tree.leaves((products, process, capacity, calendar, budget)))):
        raise InputError("solve_season cannot be traced. Call it outside jit, vmap and grad.")
    if process.periods != calendar.periods:
        raise InputError(
            f"The {type(process).__name__} has {process.periods} periods, and the calendar "
            f"{calendar.periods}. Give the process a number for each period of the calendar."
        )
    capacity, reviews = as_host_floats("capacity", capacity), len(calendar.reviews)
    by_factory = getattr(products, "factory", None) is not None
    if capacity.ndim > 1 + by_factory or (capacity.ndim and len(capacity) != reviews):
        raise InputError(
            f"capacity has shape {capacity.shape}, for {reviews} reviews. Give one number, one "
            "for each review, or with a `factory` a row of capacities for each review."
        )
    enforce([not_negative("capacity", capacity, per_product=False)])
    if by_factory and capacity.ndim < 2 and np.any(np.asarray(products.factory)):
        raise InputError(
            "The products have several factories. Give capacity as [reviews, factories]."
        )
    capacity = capacity if capacity.ndim == 2 else np.broadcast_to(capacity, reviews)[:, None]
    shape = common_shape({"process": process.shape, "lead_time": calendar.lead_time.shape})
    total = capacity.sum(axis=0) if by_factory else capacity.sum()
    count = Portfolio.of(
        products, Normal(0, 1), total, Limits.of(budget, None), process=np.zeros(shape)
    ).count
    if isinstance(process, Paths) and process.shape != (count,):
        raise InputError(f"values has 1 column for {count} products. Give each its own.")
    process.total.check_count(count)
    products = products.in_whole_units() if process.whole else products
    products = jax.tree.map(
        lambda field: np.broadcast_to(as_host_floats("products", field), count), products
    )
    return products, calendar.waiting() if process.at_end else calendar, capacity


def _independent(process: Process, drawn: int) -> float:
    """How many independent paths a sample of `drawn` is worth."""
    if not isinstance(process, Paths):
        return float(drawn)
    weights = np.asarray(process.weights, float)
    return float(min(drawn, weights.sum() ** 2 / (weights @ weights)))


@compiled
def _forecaster(process: Process, products: Products) -> Forecaster:
    return process.forecaster(len(products.on_hand))


@compiled
def _mean(demand: Any) -> Any:
    return demand.mean
