"""The first order and the reorder rule for a season with several reviews."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxorder.arrays import xp
from jaxorder.checks import (
    Numbers,
    as_floats,
    on_host,
)
from jaxorder.compiled import compiled
from jaxorder.demand.processes.base import Forecaster, Process, sales
from jaxorder.demand.processes.paths import Paths
from jaxorder.demand.scores import Sampling
from jaxorder.errors import InputError
from jaxorder.labels import checks_labels
from jaxorder.model.capacity import Capacity
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.commitment import Commitment, without_promises
from jaxorder.problem.limits import Limits
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products
from jaxorder.problem.promises import Promises
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.plan import SEASON_TOLERANCE
from jaxorder.solvers.proof.certificate import gap_divisor
from jaxorder.solvers.season import train
from jaxorder.solvers.season.bound import Budgets, hindsight_bound, priced_bound
from jaxorder.solvers.season.first import Booking, FirstOrder
from jaxorder.solvers.season.pricing import Policy, batch_paths, draws, price
from jaxorder.solvers.season.result import Season
from jaxorder.solvers.season.rule import Rule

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

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products(10, 11, 30, -3)
        >>> process = jo.GammaPoisson(mean=30, sd=15, curve=[0.1, 0.2, 0.25, 0.2, 0.15, 0.1])
        >>> season = jo.solve_season(products, process, 6, jo.Calendar(6, [1, 3]))
        >>> print(season.order, season.reorder(seen=[[5], [9], [12]], stock=[6]))
        [32.] [6.]
    """
    limits, promises = (
        Limits.of(budget, None, group_budget),
        Promises.of(risk, fill_rate, capacity_cost),
    )
    problem = Problem.of(
        products, process, capacity, limits, promises, calendar=calendar, using=["reviews"]
    )
    return _solve(problem, Sampling.of(1, key).key, sales_only)


def season_products(problem: Problem) -> Products:
    """The products on the host with a value of each field for each, in whole units if demand is."""
    assert problem.process is not None
    products = problem.products.in_whole_units() if problem.process.whole else problem.products
    return jax.tree.map(lambda field: np.broadcast_to(field, problem.count), on_host(products))


def _solve(problem: Problem, key: Any, sales_only: bool) -> Season:
    """Train on some paths, price on others, and bound what any other way could achieve."""
    process, calendar, count = problem.process, problem.calendar, problem.count
    assert process is not None and calendar is not None
    problem = replace(problem, products=season_products(problem), limits=on_host(problem.limits))
    rest, committed = problem.after_commitment()
    products, limits = without_promises(problem.products), rest.limits
    offered, fee = problem.capacity, problem.promises.capacity_cost
    decided = committed or Commitment(xp.zeros(count), Quantities.of(products).most)
    learned, held_out = process.split()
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
    if isinstance(held_out, Paths):
        given = sales(np.asarray(held_out.values).swapaxes(0, 1))
        priced = price(policy, order, [given], mean, held_out.weights)
    else:
        numbers = range(_BATCHES, _BATCHES * (2 + 3 * (count <= 16)))
        priced = price(policy, order, draws(held_out, key, numbers, count), mean)
    if not np.isfinite(priced.cost):
        raise InputError("The costs are too large to compute. Count money or units in thousands.")
    rest_of_rule = replace(rule, products=rest.products, capacity=offered)
    booked = np.asarray(rule.capacity)
    bounds = [
        hindsight_bound(rest_of_rule, limits, fee, priced),
        priced_bound(rest_of_rule, process, budgets, fee, mean, prices),
    ]
    objective = priced.cost + (0 if fee is None else float((fee * booked).sum()))
    bound = max(bounds) + float(products.early_cost @ decided.least)
    size = np.abs(products.early_cost * mean).sum()
    # The cost is an estimate, so by chance it may fall a little below a true bound.
    gap = max(objective - bound, 0) / gap_divisor(xp.asarray(objective), size)
    in_packs = products.pack_size is not None and products.pack_size.max() > 1
    loose = bool(
        bounds[0] > bounds[1]
        or in_packs
        or products.minimum_order is not None
        or fee is not None
        or (calendar.lost_sales and calendar.longest)
        or policy.sales_only
    )
    figures = {
        "order": order,
        "level": products.on_hand + order,
        "expected_cost": priced.cost,
        "cost_error": priced.error,
        "lower_bound": bound,
        "gap": gap,
        "objective": objective,
        "capacity": booked[:, 0] if products.factory is None else booked,
        "capacity_price": prices[0][:, 0] if products.factory is None else prices[0],
    }
    profit = products.profit(mean, xp.asarray(priced.cost))
    fields: dict[str, Any] = {name: as_floats(name, value) for name, value in figures.items()}
    fields |= {"loose": loose, "converged": bool(loose or gap <= SEASON_TOLERANCE), "steps": _STEPS}
    return Season(
        **fields,
        expected_profit=None if profit is None else as_floats("profit", profit),
        bound="policies",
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
