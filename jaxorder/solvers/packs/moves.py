"""A local search over accepted quantities.

At fixed prices the products separate, and what a set of moves gains at those prices is the most
that it can truly gain. So a pass over the scenarios screens every move, and only those that promise
a gain are tried: first in batches, then alone, then in twos, threes and fours, which a binding
limit or a kink may call for.
"""

import functools
from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxorder.arrays import NO, choose, each_of, put, while_loop, xp
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.model.objectives.expected import AnyPrices, Model
from jaxorder.solvers.search.descent import Count

Options = Float[Array, "options products"]

_SHORTLISTS = {2: 60, 3: 32, 4: 16}  # a set's size: how many of the best moves it is chosen from
_CELLS_OF_PATIENCE = 2**27  # the most scenarios × products × sets that fail in a row
_MOST_PATIENCE = 1024


class _Survey(NamedTuple):
    """The moves open to some orders. Move m is `options.flat[m]`.

    Candidates come in three tiers: batches of the moves of best `rank`, single moves, and `sets`.
    `promise` is a candidate's gain at fixed prices. Those of positive `merit` are tried, best
    first. While a limit is broken, merit is the fall in the `breach`.
    """

    options: Options
    rank: Int[Array, " moves"]
    sets: Int[Array, "sets size"]
    promise: Float[Array, " candidates"]
    merit: Float[Array, " candidates"]
    breach: Scalar


class _Search(NamedTuple):
    order: Vector
    tried: Bool[Array, " candidates"]
    better: Bool[Array, ""]
    steps: Count


def breach(model: Model, order: Vector) -> Scalar:
    """How far orders are from keeping the limits; 0 if they keep them."""
    spend = model.products.off_season_cost * order
    total = _breach(model, model.limits.overspend(spend), model.limits.shortfall(order))
    if (budgets := model.limits.group_budget) is None:
        return total
    return total + _share(model.limits.group_overspend(model.products, spend), budgets).sum()


def improve(
    model: Model,
    order: Vector,
    options: Callable[[Vector], Options],
    guide: Any,
    worthwhile: Scalar,
    max_steps: Count,
) -> tuple[Vector, Count, Bool[Array, ""]]:
    """Improve `order` by local moves that each gain more than `worthwhile`.

    `options` gives other orders for each product, and `guide` a surcharge by which to shortlist.
    Returns the orders, the steps taken, and whether no single move is left to try.
    """
    products, moves = model.products, options(order).size
    batches = _batch_sizes(moves)
    tier = np.repeat([0, 1, 2], [len(batches), moves, len(_sets(moves))])
    patience = min(_MOST_PATIENCE, _CELLS_OF_PATIENCE // model.grid.size)

    def until_a_move(state: tuple[_Search, Array, Array]) -> tuple[_Search, Array, Array]:
        start = state[0]
        _, _, prices, slack = model.cost(products.on_hand + start.order)
        survey = _survey(model, start.order, prices, options(start.order), guide, worthwhile)

        def untried(search: _Search) -> Bool[Array, " candidates"]:
            patient = (search.tried & (tier == 2)).sum() < patience
            return (survey.merit > 0) & ~search.tried & (patient | (tier < 2))

        def attempt(search: _Search) -> _Search:
            live = untried(search)
            index = xp.argmax(survey.merit * (live & (tier == xp.where(live, tier, 2).min())))
            order = _orders_of(survey, index, search.order)
            lost = model.price_slack(products.on_hand + order, prices) - slack
            gain = survey.promise[index] - lost
            left = breach(model, order)
            better = (left < survey.breach) | (left == 0) & (gain > worthwhile)
            # After a move, the single moves that failed wait for the next sweep.
            again = better & ((tier == 2) | (tier == 0) & (index < len(batches)))
            tried = put(search.tried, index, True) & ~again
            return _Search(choose(better, order, search.order), tried, better, search.steps + 1)

        search = while_loop(
            lambda search: ~search.better & untried(search).any() & (search.steps < max_steps),
            attempt,
            start._replace(better=NO),
        )
        # A sweep that moved is followed by a fresh one, and one that did not is the last.
        fresh, done = start.better & ~search.better, ~start.better & ~search.better
        tried = search.tried & ~(fresh & (tier < 2))
        return search._replace(tried=tried), done, ~(untried(search) & (tier < 2)).any()

    search = _Search(order, xp.zeros(len(tier), bool), NO, xp.zeros((), int))
    search, _, settled = while_loop(lambda state: ~state[1], until_a_move, (search, NO, NO))
    return search.order, search.steps, settled


def _orders_of(survey: _Survey, candidate: Array, order: Vector) -> Vector:
    """The orders after making every move of one candidate."""
    move = np.arange(survey.options.size)
    batches = _batch_sizes(move.size)
    single = candidate - len(batches)
    in_set = (move[:, None] == xp.take(survey.sets, single - move.size, axis=0, mode="clip")).any(
        axis=1
    )
    chosen = xp.where(single < move.size, move == single, in_set)
    chosen = xp.where(single < 0, survey.rank < xp.take(batches, candidate, mode="clip"), chosen)
    chosen = chosen.reshape(survey.options.shape)
    return xp.where(chosen.any(axis=0), (chosen * survey.options).max(axis=0), order)


def _survey(
    model: Model, order: Vector, prices: AnyPrices, options: Options, guide: Any, worthwhile: Scalar
) -> _Survey:
    stock, cost = model.products.on_hand, model.products.off_season_cost
    rise = each_of(
        lambda to: model.priced_change(stock + order, stock + to, prices), options, model.grid.size
    )
    change, moves = options - order, options.size
    effects = xp.stack([-rise, cost * change, -change]).reshape(3, moves)
    # Skip moves that change nothing, and repeats: steps of different sizes can end at one bound.
    real = ((change != 0) & (options != xp.roll(options, 1, axis=0))).ravel()

    best = np.arange(len(options))[:, None] == xp.argmin(rise, axis=0)
    gaining = (best & (rise < 0)).ravel() & real
    by_gain, sizes = xp.argsort(xp.where(gaining, rise.ravel(), np.inf)), _batch_sizes(moves)
    rank = xp.where(gaining, put(by_gain, by_gain, np.arange(moves)), moves)
    batches = xp.cumsum((gaining * effects)[:, by_gain], axis=1)[:, sizes - 1]

    table, closeness = _sets(moves), xp.where(real, -(rise + guide * change).ravel(), -np.inf)
    sets = xp.append(xp.argsort(-closeness, stable=True)[: _SHORTLISTS[2]], moves)[table]
    product = xp.where(table >= 0, sets % len(order), table - np.arange(table.shape[1]))
    distinct = (product[:, :, None] == product[:, None]).sum(axis=(1, 2)) == table.shape[1]
    together = xp.pad(effects, ((0, 0), (0, 1)))[:, sets].sum(axis=2)

    promise, more_spend, fewer_units = xp.concatenate([batches, effects, together], axis=1)
    possible = [sizes // 2 < gaining.sum(), real, distinct & xp.append(real, True)[sets].all(1)]
    over, under = model.limits.overspend(cost * order), model.limits.shortfall(order)
    now, after = breach(model, order), _breach(model, over + more_spend, under + fewer_units)
    if model.limits.group_budget is not None:
        singles = np.pad(
            np.arange(moves)[:, None], ((0, 0), (0, table.shape[1] - 1)), constant_values=moves
        )
        members = xp.concatenate([singles, sets])
        after += xp.pad(_group_breach(model, order, effects[1], members), (len(sizes), 0))
    # Larger sets gain less of what they promise, so rank them by promise per move.
    size = np.concatenate([np.ones(len(sizes) + moves), (table >= 0).sum(axis=1)])
    merit = xp.where((after == 0) & (promise > worthwhile), promise / size, 0)
    merit = xp.where(xp.concatenate(possible), xp.where(now > 0, now - after, merit), 0)
    return _Survey(options, rank, sets, promise, merit, now)


def _breach(model: Model, overspend: Array, shortfall: Array) -> Array:
    limits, total = model.limits, xp.zeros_like(overspend + shortfall)
    for excess, limit in ((overspend, limits.budget), (shortfall, limits.min_total)):
        if limit is not None:
            total += _share(excess, limit)
    return total


def _group_breach(
    model: Model, order: Vector, more_spend: Array, sets: Int[Array, "sets size"]
) -> Float[Array, " sets"]:
    """The group budgets' breach after each set of moves. An index past the last is padding."""
    products, limits = model.products, model.limits
    overspend = limits.group_overspend(products, products.off_season_cost * order)
    group = xp.take(products.group, sets % len(order)).astype(int)
    same = group[:, :, None] == group[:, None]
    more = (same * xp.append(more_spend, 0)[sets][:, None]).sum(axis=2)
    over, budget = xp.take(overspend, group), xp.take(limits.group_budget, group)
    change = (_share(over + more, budget) - _share(over, budget)) / same.sum(axis=2)
    return _share(overspend, limits.group_budget).sum() + change.sum(axis=1)


def _share(excess: Array, limit: Any) -> Array:
    return xp.where(excess > 0, excess / xp.maximum(limit, 1), 0)


def _batch_sizes(moves: int) -> np.ndarray:
    return np.minimum(2 ** np.arange(1, moves.bit_length() + 1), moves)


@functools.cache
def _sets(moves: int) -> np.ndarray:
    """Sets of places on the shortlist, padded with −1."""
    return np.array(
        [
            (*places, *[-1] * (max(_SHORTLISTS) - size))
            for size, among in _SHORTLISTS.items()
            for places in combinations(range(min(among, moves)), size)
        ]
    )
