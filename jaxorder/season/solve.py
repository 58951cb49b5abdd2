"""The first order and the reorder rule for a season with several reviews."""

from dataclasses import replace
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
    finite,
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
from jaxorder.labels import checks_labels
from jaxorder.model.capacity import Capacity
from jaxorder.model.commitment import Commitment, without_promises
from jaxorder.model.limits import Limits
from jaxorder.model.portfolio import Portfolio
from jaxorder.model.products import Products
from jaxorder.model.quantities import Quantities
from jaxorder.season import train
from jaxorder.season.bound import Budgets, hindsight_bound, priced_bound
from jaxorder.season.calendar import Calendar
from jaxorder.season.first import Booking, FirstOrder
from jaxorder.season.pricing import Policy, batch_paths, draws, price
from jaxorder.season.result import Season
from jaxorder.season.rule import Rule
from jaxorder.solvers.proof.certificate import gap_divisor

_UNTRACED = "solve_season cannot be traced. Call it outside jit, vmap and grad."
_STEPS = 300
_BATCHES = 16  # to learn from, and to price on


@checks_labels
def solve_season(
    products: Products,
    process: Process,
    capacity: Numbers,
    calendar: Calendar,
    budget: Numbers | None = None,
    key: Any = None,
    *,
    sales_only: bool = False,
    group_budget: Numbers | None = None,
    capacity_cost: Numbers | None = None,
    risk: None = None,
    fill_rate: None = None,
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
        group_budget: The most that the first order may cost in each `group`.
        capacity_cost: What a unit of capacity costs to book before the season: one number, or one
            for each capacity, which is then the most on offer.
        risk, fill_rate: Only `solve` keeps these, and they are refused here.
    """
    for name, promise in (("risk", risk), ("fill_rate", fill_rate)):
        if promise is not None:
            raise InputError(f"solve_season cannot keep a {name}. Use solve, or leave it out.")
    if any(map(is_traced, jax.tree.leaves((budget, group_budget, capacity_cost)))):
        raise InputError(_UNTRACED)
    limits = on_host(Limits.of(budget, None, group_budget))
    products, calendar, offered = checked_season(products, process, capacity, calendar, limits)
    fee, (learned, judged) = _checked_fee(capacity_cost, capacity, offered), process.split()
    count, key = len(products.on_hand), Sampling.of(1, key).key
    committed = Commitment.of(products, process.total, (count,), limits)
    products = without_promises(products)
    decided = committed or Commitment(xp.zeros(count), Quantities.of(products).most)
    if committed is not None:
        with np.errstate(invalid="ignore"):
            limits = limits.less(products, committed.least)
    forecaster, paths = _forecaster(learned, products), _BATCHES * batch_paths(count)
    batches = draws(learned, key, range(_BATCHES), count)
    sample = [train.with_forecasts(forecaster, calendar, each) for each in batches]
    rule, drawn, sd = train.untrained(products, calendar, offered, sample)
    first = FirstOrder(*decided, limits, _scale(products, drawn, sd))
    rule, order = _trained(rule, first, fee, drawn, sample, _independent(learned, paths))
    budgets = Budgets.of(limits, products)
    prices = _prices(rule, budgets, order, decided.least, sample)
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
    rest = products if committed is None else committed.remaining(products)
    rest_of_rule, booked = replace(rule, products=rest, capacity=offered), np.asarray(rule.capacity)
    bounds = [
        hindsight_bound(rest_of_rule, limits, fee, priced),
        priced_bound(rest_of_rule, process, budgets, fee, mean, prices),
    ]
    objective = priced.cost + (0 if fee is None else float((fee * booked).sum()))
    bound = min(max(bounds) + float(products.early_cost @ decided.least), objective)
    size = np.abs(products.early_cost * mean).sum()
    steps = products.minimum_order is not None or (
        products.pack_size is not None and products.pack_size.max() > 1
    )
    figures = {
        "order": order,
        "expected_cost": priced.cost,
        "cost_error": priced.error,
        "lower_bound": bound,
        "gap": (objective - bound) / gap_divisor(xp.asarray(objective), size),
        "objective": objective,
        "capacity": booked[:, 0] if products.factory is None else booked,
        "capacity_price": prices[0][:, 0] if products.factory is None else prices[0],
    }
    profit = products.profit(mean, xp.asarray(priced.cost))
    return Season(
        **{name: as_floats(name, value) for name, value in figures.items()},
        expected_profit=None if profit is None else as_floats("profit", profit),
        loose=bool(
            bounds[0] > bounds[1]
            or steps
            or fee is not None
            or (calendar.lost_sales and calendar.longest)
            or policy.sales_only
        ),
        course=priced.course,
        _policy=jax.device_put(policy),
    )


def _scale(products: Products, mean: Any, sd: Any) -> Any:
    scale = np.maximum(sd, 0.15 * abs(mean))
    return np.where(scale > 0, scale, np.maximum(abs(products.on_hand), 1))


def _trained(
    rule: Rule, first: FirstOrder, fee: Any, mean: Any, sample: list[train.Batch], paths: float
) -> tuple[Rule, Any]:
    """The rule, with the capacity to book, and the first order."""
    products, booking = rule.products, None
    if fee is not None:
        shared = Capacity(products, xp.zeros(fee.shape[1]))
        scale = (shared.members * shared.use * first.scale).sum(axis=1) / 2 + 1e-9
        booking = Booking(fee, rule.capacity, scale)
        rule = replace(rule, capacity=np.minimum(rule.capacity, np.where(fee > 0, 1, 99) * scale))
    order = np.clip(mean - products.on_hand, first.least, first.most)
    rule, order = train.train(rule, first, booking, order, sample, paths, _STEPS)
    if not products.discrete:
        return rule, order
    if booking is not None and products.capacity_use is None:  # part of a unit would be no use
        rule = replace(rule, capacity=xp.minimum(xp.round(rule.capacity), booking.most))
    slope = train.mean_slopes(rule, np.asarray(train.between(products, order)), sample).order
    rounded: Any = np.asarray(train.accepted(products, first, order, slope))
    if np.any(abs(rounded - order) > np.maximum(0.1 * first.scale, 1)):  # the rule must suit it
        fixed = first._replace(least=rounded, most=rounded)
        rule, _ = train.train(rule, fixed, None, rounded, sample, paths, _STEPS // 2)
    return rule, rounded


def _prices(
    rule: Rule, budgets: Budgets, order: Any, least: Any, sample: list[train.Batch]
) -> tuple[Any, Any]:
    """Roughly what more capacity, and more of each budget, would save."""
    slope, _, saving = on_host(train.mean_slopes(rule, [order], sample))
    free = order - least
    gain, spend = (budgets.taken > 0) @ (-slope * free), budgets.taken @ free
    price = np.maximum(gain, 0) / (spend + 1e-30) * np.isfinite(budgets.amounts)
    price[0] *= len(price) == 1 or spend[0] > 0.99 * budgets.amounts[0]
    price[1:] = np.maximum(price[1:] - price[0], 0)
    return np.maximum(-saving, 0), price


def _checked_fee(cost: Numbers | None, capacity: Numbers, offered: Any) -> Any:
    """As [reviews, factories]."""
    if cost is None:
        return None
    cost, name = as_host_floats("capacity_cost", cost), "capacity_cost"
    if cost.shape not in ((), offered.shape[:1], offered.shape):
        raise InputError(
            f"{name} has shape {cost.shape}, and capacity {np.shape(capacity)}. "
            "Give one cost, one for each review, or one for each capacity."
        )
    enforce([finite(name, cost, per_product=False), not_negative(name, cost, per_product=False)])
    return np.broadcast_to(cost.T, offered.shape[::-1]).T


def checked_season(
    products: Products,
    process: Process,
    capacity: Numbers,
    calendar: Calendar,
    limits: Limits,
) -> tuple[Products, Calendar, Any]:
    """With a value of each field for every product, and capacity as [reviews, factories]."""
    if not isinstance(process, Process):
        raise InputError(
            f"process is a {type(process).__name__}. Give one such as GammaPoisson or Paths."
        )
    if not isinstance(calendar, Calendar):
        raise InputError(f"calendar is a {type(calendar).__name__}. Give a jaxorder.Calendar.")
    if any(map(is_traced, jax.tree.leaves((products, process, capacity, calendar)))):
        raise InputError(_UNTRACED)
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
    count = Portfolio.of(products, Normal(0, 1), total, limits, process=np.zeros(shape)).count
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
