"""Backtests: plan each season from those before it, and replay the plan on what really sold."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxorder.checks import Numbers, as_host_floats, common_shape, on_host
from jaxorder.compiled import compiled
from jaxorder.demand.processes.fitted import Fitted
from jaxorder.errors import InputError
from jaxorder.history.model import Fit, fit_past
from jaxorder.history.past import Column, Past, per_product
from jaxorder.history.results import COVERAGE, KNOWN, OURS, TUNED, Backtest
from jaxorder.history.rivals import Trial, tuned_scales
from jaxorder.labels import checks_labels
from jaxorder.model.recourse.base import Units
from jaxorder.padding import filled_up, usual_size
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.features import refuse_conflicts
from jaxorder.problem.problem import Problem, check_products, features_of
from jaxorder.problem.products import Products
from jaxorder.solvers.season.result import Season
from jaxorder.solvers.season.solve import solve_season
from jaxorder.solvers.season.task import season_products
from jaxorder.solvers.solve import solve

_BUYER = "buyer's orders"
_PATHS = 128  # on which the best review for a single reorder is chosen
_MOST_TUNED = 4096  # products of each past season on which the chase rule is tuned

Result = tuple[Column, Units]  # a first order, and how the season went with it


@checks_labels
def backtest(
    products: Products,
    sales: Numbers,
    capacity: Any,
    calendar: Calendar,
    season: Any,
    group: Any = None,
    forecast: Numbers | None = None,
    sold_out: Numbers | None = None,
    *,
    orders: Numbers | None = None,
    relative: bool = False,
    sales_only: bool = False,
    key: Any = None,
    progress: Callable[[float], object] | None = None,
) -> Backtest:
    """Plan every season but the first from those before it, beside simpler ways of buying.

    Args:
        products: The costs of the past products, for all or for each.
        capacity: As in `solve_season`, or a mapping from each season's label to that.
        orders: What the buyer really bought of each product. It is played as one first order.
        relative: `capacity` is a share of the past mean demand, times the season's products.
        sales_only: Reviews see no demand beyond a stockout, whoever holds them.
        progress: Called with the fraction done after each season.

    The other arguments are those of `fit` and `solve_season`.

    Example:
        >>> import jaxorder as jo
        >>> import numpy as np
        >>> sales = np.random.RandomState(0).negative_binomial(5, 0.1, size=(2, 16))
        >>> weeks, years = jo.Calendar(periods=2, reviews=[1]), [2024] * 14 + [2025] * 2
        >>> result = jo.backtest(jo.Products(10, 12, 30), sales, 40, weeks, season=years)
        >>> result.seasons, result.totals()[0]["share"] > 0.9  # of the profit with known demand
        ([2025], True)
    """
    past = Past.of(sales, season, group, forecast, sold_out)
    names, count = past.season.names, past.sales.shape[1]
    orders = per_product("orders", orders, count)
    _check(products, past, capacity, calendar)
    seasons, warnings = [], []
    for number, name in list(enumerate(names))[1:]:
        before, now = (
            np.flatnonzero(at) for at in (past.season.index < number, past.season.index == number)
        )
        try:
            model = fit_past(past.take(before))
        except InputError as error:
            warnings.append(f'season "{name}" was not played. {error}')
            continue
        units = as_host_floats(
            "capacity", capacity[name] if isinstance(capacity, Mapping) else capacity
        )
        units = units * (model._past.sales.sum(axis=0).mean() * len(now) if relative else 1)
        trial, process = _trial(model, past, now, products, units, calendar, sales_only)
        earlier = _tuning_trials(model, before, products, trial, calendar)
        ways = _results_by_way(trial, process, key, earlier)
        if np.isfinite(orders[now]).all():
            ways[_BUYER] = orders[now], trial.without_reorders(orders[now])
        seasons.append((name, now, trial, _within_interval(process, trial), ways))
        warnings += [f'before "{name}", {each}' for each in model.warnings]
        if progress:
            progress(number / (len(names) - 1))
    if not seasons:
        raise InputError(*warnings)
    return _as_backtest(seasons, [*warnings, *_data_warnings(past, orders, seasons)])


def _check(products: Products, past: Past, capacity: Any, calendar: Calendar) -> None:
    check_products(products)
    refuse_conflicts({"backtest", *features_of(products)})
    if not isinstance(calendar, Calendar):
        raise InputError(f"calendar is a {type(calendar).__name__}. Give a jaxorder.Calendar.")
    shapes = {"products": products.shape, "lead_time": calendar.lead_time.shape}
    common_shape({"sales": past.sales.shape[1:], **shapes})
    if len(past.season.names) < 2:
        raise InputError(
            "The history has one season, and a backtest needs another to plan it from."
        )
    if len(past.sales) != calendar.periods:
        raise InputError(
            f"sales has {len(past.sales)} periods, and the calendar {calendar.periods}. "
            "Make them agree."
        )
    for name in past.season.names[1:]:
        if isinstance(capacity, Mapping) and name not in capacity:
            raise InputError(f"capacity has none for the season {name!r}. Give it one.")


def _for_products(
    products: Products, calendar: Calendar, some: np.ndarray
) -> tuple[Products, Calendar]:
    def take(field: Any) -> Any:
        return np.asarray(field).ravel()[some % field.size]

    lead_time = take(calendar.lead_time) if calendar.lead_time.size > 1 else calendar.lead_time
    return jax.tree.map(take, products), calendar.changed(lead_time)


def _trial(
    model: Fit,
    past: Past,
    some: np.ndarray,
    products: Products,
    capacity: Any,
    calendar: Calendar,
    sales_only: bool,
) -> tuple[Trial, Fitted]:
    """The season of the products at `some`, and the forecast of it that `model` makes."""
    own = past.take(some).from_launch() if model._shifted else past.take(some)
    groups = [[*own.group.names, None][at] for at in own.group.index]
    process, _ = model._predict(groups, own.forecast)
    products, calendar = _for_products(products, calendar, some)
    problem = Problem.of(products, process, capacity, calendar=calendar)
    products, capacity = season_products(problem), problem.capacity
    mean = np.asarray(_mean_and_interval(process)[0], float)
    demand = np.fmax(own.sales, 0)
    return Trial(
        products, on_host(calendar), capacity, demand, mean, model.curve, sales_only
    ), process


def _tuning_trials(
    model: Fit, before: np.ndarray, products: Products, now: Trial, calendar: Calendar
) -> list[Trial]:
    """The earlier seasons, with the demand that the fit saw, and capacity to suit their size."""
    seen, trials = model._past, []
    mean, places = np.zeros(len(seen.forecast)), before[model._places]
    for _, own, means in model._means(seen.group, seen.forecast):
        mean[own] = means
    for number in range(len(seen.season.names)):
        some = np.flatnonzero(seen.season.index == number)
        some = some[:: math.ceil(len(some) / _MOST_TUNED)]
        costs, weeks = _for_products(products, calendar, places[some])
        capacity = now.capacity * mean[some].sum() / now.mean.sum()
        weeks, sales = on_host(weeks), seen.sales[:, some]
        trials.append(Trial(costs, weeks, capacity, sales, mean[some], now.curve, now.sales_only))
    return trials


def _results_by_way(
    trial: Trial, process: Fitted, key: Any, earlier: list[Trial]
) -> dict[str, Result]:
    """The first order of each way of buying, and how the season went with it."""
    products, calendar = trial.products, trial.calendar
    capacity = trial.capacity[:, 0] if products.factory is None else trial.capacity
    plan = solve_season(products, process, capacity, calendar, key=key, sales_only=trial.sales_only)
    none = np.zeros(capacity.shape[1:])
    never = products._replace(in_season_cost=np.inf + 0 * products.on_hand)
    newsvendor = np.asarray(solve(never, process.total, none + np.inf, key=key).order)
    paper = np.asarray(solve(products, process.total, capacity.sum(axis=0), key=key).order)
    mean, demand = trial.accepted(trial.mean - products.on_hand), trial.demand.sum(axis=0)
    known = np.maximum(demand - products.on_hand, 0) * (
        products.shortage_cost > products.early_cost
    )
    return {
        OURS: _played(plan, plan.order, trial),
        TUNED: trial.chase(tuned_scales(earlier)),
        "chase": trial.chase(trial.plain_scales()),
        "single reorder": _played(_best_single(plan, paper, process), paper, trial),
        "newsvendor": (newsvendor, trial.without_reorders(newsvendor)),
        "mean": (mean, trial.without_reorders(mean)),
        KNOWN: (known, trial.without_reorders(known)),
    }


def _best_single(plan: Season, order: Column, process: Fitted) -> Season:
    """All the capacity at the one review where it does best, with a rule that is not trained."""
    policy, count = on_host(plan._policy), len(order)
    weights, reviews = jax.tree.map(np.zeros_like, policy.rule.weights), len(policy.rule.capacity)
    total = policy.rule.capacity.sum(axis=0)
    plans = [
        replace(
            plan, _policy=replace(policy, rule=replace(policy.rule, weights=weights, capacity=each))
        )
        for each in np.where(np.eye(reviews, dtype=bool)[..., None], total, 0)
    ]
    columns = np.empty(usual_size(count), bool)
    demand = np.asarray(_paths(on_host(process).take(filled_up(count)), columns))[..., :count]
    return min(plans, key=lambda each: float(np.sum(each.play(demand, order).cost)), default=plan)


@compiled
def _paths(process: Fitted, columns: Any) -> Any:
    return process.draw(jax.random.key(0), _PATHS, len(columns)).seen.swapaxes(0, 1)


def _played(plan: Season, order: Any, trial: Trial) -> Result:
    # As many paths, all alike, as `_best_single` plays, so that the two share a program.
    played = on_host(plan.play(np.broadcast_to(trial.demand, (_PATHS, *trial.demand.shape)), order))
    units = played.reorders[0].sum(axis=0), played.leftover[0], played.shortage[0]
    return np.asarray(order), Units(*units)


@compiled
def _mean_and_interval(process: Fitted) -> tuple[Any, Any]:
    ends = np.array([[1 - COVERAGE], [1 + COVERAGE]]) / 2
    return process.total.mean, process.total.marginal.quantile(ends)


def _within_interval(process: Fitted, trial: Trial) -> np.ndarray:
    """Whether each product's demand fell in its forecast's central interval."""
    (low, high), demand = np.rint(_mean_and_interval(process)[1]), trial.demand.sum(axis=0)
    return (low <= demand) & (demand <= high)


def _data_warnings(past: Past, orders: Column, seasons: list[Any]) -> list[str]:
    some = np.concatenate([each[1] for each in seasons])
    out, missing = past.sold_out[:, some].any(axis=0).sum(), np.isnan(past.sales[:, some]).sum()
    lacking = np.isnan(orders[some]).sum()
    warnings = []
    if out:
        warnings.append(
            f"{out:,} products had sold out. They are played on their sales, which understate "
            "their demand and so favour small orders, and the buyer's own."
        )
    if missing:
        warnings.append(f"{missing:,} missing periods are played as periods without demand.")
    if 0 < lacking < len(some):
        warnings.append(f"the buyer's orders are left out, since {lacking:,} products have none.")
    return warnings


def _as_backtest(seasons: list[Any], warnings: list[str]) -> Backtest:
    names, places, trials, held, results = zip(*seasons, strict=True)
    ways = [way for way in results[0] if all(way in each for each in results)]
    ways.sort(key=lambda way: way == KNOWN)  # known demand goes last
    season = np.repeat(np.arange(len(names)), list(map(len, places)))

    def joined(parts: Iterable[Any]) -> np.ndarray:
        return np.concatenate(list(parts))

    def by_way(figure: Callable[[Products, Column, Units], Any]) -> dict[str, np.ndarray]:
        pairs = list(zip(trials, results, strict=True))
        return {
            way: joined(figure(trial.products, *each[way]) for trial, each in pairs).astype(float)
            for way in ways
        }

    demand = joined(each.demand.sum(axis=0) for each in trials)
    # Without a price, a sale is taken to earn what losing it would cost.
    price = joined(
        each.shortage_cost if each.price is None else each.price
        for each in (trial.products for trial in trials)
    )
    costs = by_way(
        lambda products, order, units: sum(units.costs(products), products.early_cost * order)
    )
    return Backtest(
        list(names),
        joined(places),
        season,
        demand=demand,
        order=by_way(lambda _, order, units: order),
        reordered=by_way(lambda _, order, units: units.reordered),
        leftover=by_way(lambda _, order, units: units.leftover),
        shortage=by_way(lambda _, order, units: units.short),
        profit={way: price * demand - cost for way, cost in costs.items()},
        held=joined(held),
        warnings=warnings,
    )
