"""Backtests: plan each season from those before it, and replay the plan on what really sold."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxorder.checks import Numbers, as_host_floats, common_shape, on_host
from jaxorder.compiled import compiled
from jaxorder.demand.processes.fitted import Fitted
from jaxorder.errors import Fault, InputError
from jaxorder.history.model import Fit, fit_past
from jaxorder.history.past import Column, Past, per_product
from jaxorder.history.regression import Regression
from jaxorder.history.results import COVERAGE, KNOWN, OURS, REGRESSION, TUNED, Backtest
from jaxorder.history.rivals import Bought, Trial, tuned_scales
from jaxorder.history.terms import Terms
from jaxorder.labels import checks_labels
from jaxorder.model.recourse.base import Units
from jaxorder.padding import filled_up, usual_size
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.commitment import without_promises
from jaxorder.problem.problem import Problem, check_products
from jaxorder.problem.products import Products
from jaxorder.problem.promises import CVaR
from jaxorder.solvers.season.result import Season
from jaxorder.solvers.season.solve import planned, season_problem
from jaxorder.solvers.season.task import MAX_STEPS, Settings, Task, season_products
from jaxorder.solvers.solve import solve

_BUYER = "buyer's orders"
_PATHS = 128  # on which the best review for a single reorder is chosen
_MOST_TUNED = 4096  # products of each past season on which the chase rule is tuned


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
    launch: Any = None,
    features: Any = None,
    *,
    orders: Numbers | None = None,
    relative: bool = False,
    sales_only: bool = False,
    key: Any = None,
    progress: Callable[[float], object] | None = None,
    budget: Any = None,
    total_budget: Any = None,
    group_budget: Any = None,
    min_total: Any = None,
    maximum_reorder: Numbers | None = None,
    fill_rate: Numbers | None = None,
    risk: CVaR | None = None,
    capacity_cost: Numbers | None = None,
) -> Backtest:
    """Plan every season but the first from those before it, beside simpler ways of buying.

    Args:
        products: The costs of the past products, for all or for each.
        capacity: As in `solve_season`, or a mapping from each season's label to that.
        orders: What the buyer really bought of each product. It is played as one first order.
        relative: `capacity` is a share of the past mean demand, times the season's products.
        sales_only: Reviews see no demand beyond a stockout, whoever holds them.
        progress: Called with the fraction done after each season.
        budget, total_budget, group_budget, min_total: As in `solve_season`, or a mapping from each
            season's label to that. The rivals keep them too.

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
    check_products(products)
    if products.price is None:  # A sale is then taken to earn what losing it would cost.
        products = products._replace(price=products.shortage_cost)
    past = Past.of(sales, season, group, forecast, sold_out, launch, features)
    names, count = past.season.names, past.sales.shape[1]
    orders = per_product("orders", orders, count)
    amounts = {"budget": budget, "total_budget": total_budget, "group_budget": group_budget}
    amounts |= {"min_total": min_total, "capacity": capacity}
    promises = {"fill_rate": fill_rate, "risk": risk, "capacity_cost": capacity_cost}
    most = None if maximum_reorder is None else as_host_floats("maximum_reorder", maximum_reorder)
    _check(products, past, amounts, calendar, most)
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
        terms = {key: x[name] if isinstance(x, Mapping) else x for key, x in amounts.items()}
        terms |= {**promises, "maximum_reorder": None if most is None else _of(most, now)}
        units = as_host_floats("capacity", terms.pop("capacity"))
        units = units * (model._past.sales.sum(axis=0).mean() * len(now) if relative else 1)
        own = past.take(now).from_launch() if model._shifted else past.take(now)
        process = model._process(own.group, own.forecast, own.traits)
        costs, weeks = _for_products(products, calendar, now)
        with _in_season(name, now):
            problem = season_problem(costs, process, units, weeks, **terms)
            plan = planned(problem, Settings.of(key, MAX_STEPS, None, None, sales_only))
        trial = trial_of(problem, plan, np.fmax(own.sales, 0), model.curve, sales_only)
        trial, earlier = _with_tuning_trials(model, before, products, trial, calendar, own)
        ways = _results_by_way(trial, problem, plan, key, earlier)
        if np.isfinite(orders[now]).all():
            ways[_BUYER] = trial.without_reorders(orders[now])
        seasons.append(
            (name, now, trial, _within_interval(process, trial), ways, _range(plan, trial))
        )
        warnings += [f'before "{name}", {each}' for each in model.warnings]
        if progress:
            progress(number / (len(names) - 1))
    if not seasons:
        raise InputError(*warnings)
    return _as_backtest(seasons, [*warnings, *_data_warnings(past, orders, seasons)])


def _check(
    products: Products, past: Past, amounts: Mapping[str, Any], calendar: Calendar, most: Any
) -> None:
    if not isinstance(calendar, Calendar):
        raise InputError(f"calendar is a {type(calendar).__name__}. Give a jaxorder.Calendar.")
    shapes = {"products": products.shape, "lead_time": calendar.lead_time.shape}
    shapes["maximum_reorder"] = np.shape(most)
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
    for (field, amount), name in itertools.product(amounts.items(), past.season.names[1:]):
        if isinstance(amount, Mapping) and name not in amount:
            raise InputError(f"{field} has none for the season {name!r}. Give it one.")


def _for_products(
    products: Products, calendar: Calendar, some: np.ndarray
) -> tuple[Products, Calendar]:
    lead_time = _of(calendar.lead_time, some) if calendar.lead_time.size > 1 else calendar.lead_time
    return jax.tree.map(lambda field: _of(field, some), products), calendar.changed(lead_time)


def _of(field: Any, some: np.ndarray) -> np.ndarray:
    """The values of some products, from one for all or one for each."""
    return np.asarray(field).ravel()[some % field.size]


@contextmanager
def _in_season(name: Any, places: np.ndarray) -> Iterator[None]:
    """Make an error name the season, and count products among all the past ones."""
    try:
        yield
    except InputError as error:
        faults = [each for each in error.problems if isinstance(each, Fault)]
        if len(faults) < len(error.problems):
            raise
        raise InputError(
            *(
                each._replace(
                    product=None if each.product is None else int(places[each.product]),
                    text=f'{each.text} This is in the season "{name}".',
                )
                for each in faults
            )
        ) from None


def trial_of(
    problem: Problem, plan: Season, demand: Any, curve: np.ndarray, sales_only: bool = False
) -> Trial:
    """A season with its real `demand`, under the terms that its plan was made for."""
    assert problem.process is not None
    mean = np.broadcast_to(np.asarray(problem.process.total.mean, float), problem.count)
    terms = Terms.of(Task.of(problem), plan.capacity, plan.shortage_premium)
    calendar, capacity = on_host((problem.calendar, problem.capacity))
    launch = None if calendar.ends is None else calendar.ends.astype(int) - len(curve)
    products = without_promises(season_products(problem))
    return Trial(products, calendar, capacity, demand, mean, curve, sales_only, terms, launch)


def _with_tuning_trials(
    model: Fit, before: np.ndarray, products: Products, now: Trial, calendar: Calendar, own: Past
) -> tuple[Trial, list[Trial]]:
    """The season of the products `own` with the rival's regression, and the earlier seasons.

    Those have the demand that the fit saw, and capacity and budgets to suit their size.
    """
    seen, places, trials = model._past, before[model._places], []
    drift = (1 + model.trend) ** (seen.season.index - len(seen.season.names))
    mean = model._mean(seen) * drift
    regression = Regression.of(seen, mean, model.curve, calendar.reviews)
    for number in range(len(seen.season.names)):
        some = np.flatnonzero(seen.season.index == number)
        some = some[:: math.ceil(len(some) / _MOST_TUNED)]
        costs, weeks = _for_products(products, calendar, places[some])
        trial = now._replace(
            products=costs,
            calendar=on_host(weeks),
            capacity=now.capacity * mean[some].sum() / now.mean.sum(),
            demand=seen.sales[:, some],
            mean=mean[some],
            terms=now.terms.for_season(mean[some], now.mean),
            regression=regression.for_products(seen, seen.take(some)),
        )
        trials.append(trial)
    return now._replace(regression=regression.for_products(seen, own)), trials


def _results_by_way(
    trial: Trial, problem: Problem, plan: Season, key: Any, earlier: list[Trial]
) -> dict[str, Bought]:
    """The first order of each way of buying, and how the season went with it."""
    products, process = trial.products, problem.process
    assert isinstance(process, Fitted)
    capacity = np.asarray(plan.capacity).sum(axis=0)
    never = season_products(problem)._replace(in_season_cost=np.inf + 0 * products.on_hand)
    newsvendor = _one_reorder(never, problem, capacity + np.inf, key)
    paper = _one_reorder(season_products(problem), problem, capacity, key)
    mean, demand = trial.terms.first(products, trial.mean - products.on_hand), trial.demand.sum(0)
    chase = trial._replace(regression=None)
    pays = products.shortage_cost > products.early_cost
    return {
        OURS: _played(plan, plan.order, trial),
        REGRESSION: trial.chase(tuned_scales(earlier)),
        TUNED: chase.chase(tuned_scales([each._replace(regression=None) for each in earlier])),
        "chase": chase.chase(chase.plain_scales()),
        "single reorder": _played(_best_single(plan, paper, process), paper, trial),
        "newsvendor": trial.without_reorders(newsvendor),
        "mean": trial.without_reorders(mean),
        KNOWN: trial.without_reorders(np.maximum(demand - products.on_hand, 0) * pays),
    }


def _one_reorder(products: Products, problem: Problem, capacity: Any, key: Any) -> Column:
    """The first order of `solve`, under the season's limits and as many promises as it can keep."""
    keywords, total = dict(vars(problem.limits)), problem.reorder_limits.total_budget
    if total is not None:
        keywords["budget"] = total if keywords["budget"] is None else min(keywords["budget"], total)
    keywords |= {"key": key, "risk": problem.promises.risk}
    arguments = products, problem.demand, capacity
    try:
        return np.asarray(solve(*arguments, **keywords, fill_rate=problem.promises.fill_rate).order)
    except InputError:  # The fill rate is out of reach with so few reorders.
        return np.asarray(solve(*arguments, **keywords).order)


def _best_single(plan: Season, order: Column, process: Fitted) -> Season:
    """All the capacity at the one review where it does best, with a rule that is not trained."""
    policy, count = on_host(plan._policy), len(order)
    weights, reviews = jax.tree.map(np.zeros_like, policy.rule.weights), len(policy.rule.capacity)
    if (money := policy.rule.money) is not None:  # with no later review to keep any back for
        policy = replace(
            policy, rule=replace(policy.rule, money=money._replace(reserve=0 * money.reserve))
        )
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


def _played(plan: Season, order: Any, trial: Trial) -> Bought:
    # As many paths, all alike, as `_best_single` plays, so that the two share a program.
    played = on_host(plan.play(np.broadcast_to(trial.demand, (_PATHS, *trial.demand.shape)), order))
    units = played.reorders[0].sum(axis=0), played.leftover[0], played.shortage[0]
    fee = 0.0 if trial.terms.fee is None else (trial.terms.fee * trial.terms.booking).sum()
    return Bought(np.asarray(order), Units(*units), fee)


@compiled
def _interval(process: Fitted) -> Any:
    ends = np.array([[1 - COVERAGE], [1 + COVERAGE]]) / 2
    return process.total.marginal.quantile(ends)


def _within_interval(process: Fitted, trial: Trial) -> np.ndarray:
    """Whether each product's demand fell in its forecast's central interval."""
    (low, high), demand = np.rint(_interval(process)), trial.demand.sum(axis=0)
    return (low <= demand) & (demand <= high)


def _range(plan: Season, trial: Trial) -> Any:
    """The range of the plan's profit, with its booking paid."""
    assert plan.profit_range is not None
    return np.asarray(plan.profit_range) - trial.terms.booked(trial.capacity, np.ones(1))[1]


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
    names, places, trials, held, results, ranges = zip(*seasons, strict=True)
    ways = [way for way in results[0] if all(way in each for each in results)]
    ways.sort(key=lambda way: way == KNOWN)  # known demand goes last
    season = np.repeat(np.arange(len(names)), list(map(len, places)))

    def joined(parts: Iterable[Any]) -> np.ndarray:
        return np.concatenate(list(parts))

    def by_way(figure: Callable[[Trial, Bought], Any]) -> dict[str, np.ndarray]:
        pairs = list(zip(trials, results, strict=True))
        return {
            way: joined(figure(trial, each[way]) for trial, each in pairs).astype(float)
            for way in ways
        }

    demand = joined(each.demand.sum(axis=0) for each in trials)
    price = joined(trial.products.price for trial in trials)

    def cost(trial: Trial, bought: Bought) -> Any:
        """With any booking shared among the products by their forecasts."""
        early = (
            trial.products.early_cost * bought.order + bought.fee * trial.mean / trial.mean.sum()
        )
        return sum(bought.units.costs(trial.products), early)

    return Backtest(
        list(names),
        joined(places),
        season,
        demand=demand,
        order=by_way(lambda _, bought: bought.order),
        reordered=by_way(lambda _, bought: bought.units.reordered),
        leftover=by_way(lambda _, bought: bought.units.leftover),
        shortage=by_way(lambda _, bought: bought.units.short),
        profit={way: price * demand - costs for way, costs in by_way(cost).items()},
        reorder_spend=by_way(lambda trial, bought: bought.units.costs(trial.products)[0]),
        held=joined(held),
        profit_range=np.array(ranges, float),
        warnings=warnings,
    )
