"""A local search over accepted quantities.

At fixed prices the products separate, and what a set of moves gains at those prices is the most that
it can truly gain. So one pass over the scenarios screens every move, and only those that promise a
gain are tried: first many at once, then each alone, then in twos, threes and fours, which a binding
limit or a kink may call for.
"""

import functools
from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxorder.model.limits import Shadow
from jaxorder.model.season import Prices, Scalar, Season, Vector
from jaxorder.trees import choose

Options = Float[Array, "options products"]
Count = Int[Array, ""]

_SHORTLISTS = {
    2: 60,
    3: 32,
    4: 16,
}  # moves in a set, and among how many of the best they are chosen


class Position(NamedTuple):
    """Orders, their cost, and the prices of capacity and of the limits there."""

    order: Vector
    cost: Scalar
    prices: Prices
    shadow: Shadow


class Neighbourhood(NamedTuple):
    """What a search can do.

    Attributes:
        options: Other orders for each product. One equal to the present order is no move.
        footprint: The least that each product then spends, and the most that it orders.
        attempt: The position at new orders, given what they promise to gain, and the true gain.
        guide: A surcharge by which to shortlist moves.
        worthwhile: The least gain for which a move is made.
        patience: How many sets of moves may fail in a row.
    """

    options: Callable[[Vector], Options]
    footprint: Callable[[Array], tuple[Array, Array]]
    attempt: Callable[[Position, Vector, Scalar], tuple[Position, Scalar]]
    guide: Any
    worthwhile: Scalar
    patience: int


class _Survey(NamedTuple):
    """Candidates are the batches, then the single moves, then the sets. Move m is `options.flat[m]`."""

    options: Options
    rank: Int[Array, " moves"]
    sets: Int[Array, "sets size"]
    gain: Float[Array, " candidates"]
    merit: Float[Array, " candidates"]
    breach: Scalar


class _Search(NamedTuple):
    position: Position
    survey: _Survey
    tried: Bool[Array, " candidates"]
    moved: Bool[Array, ""]
    steps: Count


def breach(season: Season, spend: Vector, order: Vector) -> Scalar:
    """How far orders are from keeping the limits; 0 if they keep them."""
    return _breach(season, season.limits.overspend(spend), season.limits.shortfall(order))


def improve(
    season: Season, start: Position, hood: Neighbourhood, max_steps: Count
) -> tuple[Position, Count, Bool[Array, ""]]:
    """The position reached, the steps taken, and whether no move improves it."""
    look = functools.partial(_survey, season, hood)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(look, start))
    moves, batches = blank.rank.size, _batch_sizes(blank.rank.size)
    tier = np.repeat([0, 1, 2], [len(batches), moves, len(blank.sets)])

    def open_to_try(search: _Search) -> Bool[Array, " candidates"]:
        patient = (search.tried & (tier == 2)).sum() < hood.patience
        return (search.survey.merit > 0) & ~search.tried & (patient | (tier < 2))

    def try_next(state: tuple[_Search, Array]) -> tuple[_Search, Array]:
        (position, survey, tried, moved, steps), live = state[0], open_to_try(state[0])
        first = live & (tier == jnp.where(live, tier, 2).min())
        index = jnp.argmax(jnp.where(first, survey.merit, 0))
        chosen = jnp.select(
            [index < len(batches), index < len(batches) + moves],
            [survey.rank < jnp.asarray(batches)[index], jnp.arange(moves) == index - len(batches)],
            jnp.isin(jnp.arange(moves), survey.sets[index - len(batches) - moves]),
        ).reshape(survey.options.shape)
        order = jnp.where(
            chosen.any(0), jnp.where(chosen, survey.options, 0).max(0), position.order
        )
        reached, gain = hood.attempt(position, order, survey.gain[index])
        left = breach(season, *hood.footprint(order))
        better = (left < survey.breach) | (left == 0) & (gain > hood.worthwhile)
        # After a move, the single moves that failed wait for the next sweep.
        again = better & ((tier == 2) | (tier == 0) & (index < len(batches)))
        tried = tried.at[index].set(True) & ~again
        return _Search(choose(better, reached, position), survey, tried, moved, steps + 1), better

    def until_a_move(search: _Search) -> _Search:
        search, better = lax.while_loop(
            lambda state: ~state[1] & open_to_try(state[0]).any() & (state[0].steps < max_steps),
            try_next,
            (search._replace(survey=look(search.position)), jnp.array(False)),
        )
        # A sweep that moved is followed by a fresh one, and one that did not is the last.
        fresh = ~better & search.moved
        tried = jnp.where(fresh, search.tried & (tier == 2), search.tried)
        return search._replace(tried=tried, moved=better), ~better & ~fresh

    search = _Search(start, blank, jnp.zeros(len(tier), bool), jnp.array(False), 0 * max_steps)
    search, _ = lax.while_loop(
        lambda state: ~state[1], lambda state: until_a_move(state[0]), (search, jnp.array(False))
    )
    return search.position, search.steps, ~open_to_try(search).any() & (search.survey.breach == 0)


def _survey(season: Season, hood: Neighbourhood, position: Position) -> _Survey:
    products, order = season.products, position.order
    options, level = hood.options(order), products.on_hand + order
    rise = lax.map(
        lambda to: season.priced_change(level, products.on_hand + to, position.prices), options
    )
    rise += position.shadow.surcharge(products) * (options - order)
    real = (options != order).ravel()
    (spend, units), (new_spend, new_units) = hood.footprint(order), hood.footprint(options)
    effects = jnp.stack([-rise, new_spend - spend, units - new_units]).reshape(3, -1)

    # A batch takes each product's best move, and the sets come from the closest calls.
    best = jnp.arange(len(options))[:, None] == jnp.argmin(rise, axis=0)
    gaining = (best & (rise < 0)).ravel() & real
    by_gain = jnp.argsort(jnp.where(gaining, -effects[0], jnp.inf))
    rank = jnp.where(
        gaining, jnp.zeros_like(by_gain).at[by_gain].set(jnp.arange(real.size)), real.size
    )
    sizes = _batch_sizes(real.size)
    batches = jnp.cumsum(jnp.where(gaining, effects, 0)[:, by_gain], axis=1)[:, sizes - 1]
    closeness = jnp.where(real, -(rise + hood.guide * (options - order)).ravel(), -jnp.inf)
    table = _sets(real.size)
    sets = jnp.append(lax.top_k(closeness, min(real.size, _SHORTLISTS[2]))[1], real.size)[table]
    product = jnp.where(table >= 0, sets % len(order), table - np.arange(table.shape[1]))
    distinct = (product[:, :, None] == product[:, None]).sum(axis=(1, 2)) == table.shape[1]
    together = jnp.pad(effects, ((0, 0), (0, 1)))[:, sets].sum(axis=2)

    gain, more_spend, fewer_units = jnp.concatenate([batches, effects, together], axis=1)
    possible = [sizes // 2 < gaining.sum(), real, distinct & jnp.append(real, True)[sets].all(1)]
    over, under = season.limits.overspend(spend), season.limits.shortfall(units)
    now, after = (
        _breach(season, over, under),
        _breach(season, over + more_spend, under + fewer_units),
    )
    # Larger sets promise more than they keep.
    size = np.concatenate([np.ones(len(sizes) + real.size), (table >= 0).sum(axis=1)])
    merit = jnp.where((after == 0) & (gain > hood.worthwhile), gain / size, 0)
    merit = jnp.where(jnp.concatenate(possible), jnp.where(now > 0, now - after, merit), 0)
    return _Survey(options, rank, sets, gain, merit, now)


def _breach(season: Season, overspend: Array, shortfall: Array) -> Array:
    limits, total = season.limits, jnp.zeros_like(overspend + shortfall)
    for excess, limit in ((overspend, limits.budget), (shortfall, limits.min_total)):
        if limit is not None:
            total += jnp.where(excess > 0, excess / jnp.maximum(limit, 1), 0)
    return total


def _batch_sizes(moves: int) -> np.ndarray:
    return np.minimum(2 ** np.arange(1, max(2, moves.bit_length())), moves)


@functools.cache
def _sets(moves: int) -> np.ndarray:
    """Sets of places on the shortlist, padded with −1."""
    return np.array(
        [
            (*places, *[-1] * (max(_SHORTLISTS) - size))
            for size, among in _SHORTLISTS.items()
            for places in combinations(range(min(among, max(moves, 2))), size)
        ]
    )
