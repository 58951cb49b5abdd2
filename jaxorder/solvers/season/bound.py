"""Lower bounds on the cost of every way of ordering that cannot see the future.

With a price on each review's capacity, each product is a small dynamic program over its level and
its forecast, and any prices give a bound (Hawkins 2003; Adelman and Mersereau 2008).

A level here counts all that was ever stocked or lost. A season then costs (c + h) for each unit
bought, and (p + h) for each unit by which demand so far passes the level before a delivery.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Float

from jaxorder.arrays import xp
from jaxorder.checks import on_host
from jaxorder.compiled import compiled
from jaxorder.demand.processes.base import Chain, Process
from jaxorder.demand.scenarios import Scenarios
from jaxorder.hardware import hardware
from jaxorder.model.capacity import Capacity, Scalar, Vector
from jaxorder.problem.limits import Limits
from jaxorder.problem.problem import Problem
from jaxorder.problem.products import Products
from jaxorder.problem.promises import Promises
from jaxorder.problem.quantities import Quantities, relaxed
from jaxorder.records import Record, static
from jaxorder.solvers.season.pricing import Priced
from jaxorder.solvers.season.rule import Rule
from jaxorder.solvers.season.task import Task
from jaxorder.solvers.season.train import Trained
from jaxorder.solvers.settings import Settings
from jaxorder.solvers.solve import solve_problem

_STEPS = 40
_SEARCH_WORK, _MOST_WORK = 2**25, 2**34  # products x states³, for finding prices and for a bound
_ROUNDING = 3e-5
_ERRORS = 3  # standard errors by which a bound from sampled paths is lowered
_HINDSIGHT_STEPS, _HINDSIGHT_TOLERANCE = 30, 1e-4
_ALL_SPENT = 0.95  # of a total budget
_USUAL_STAGES = 4  # for which the limits on work are set


def with_promises_priced(
    task: Task, trained: Trained, demand: Scalar, later: Scalar
) -> tuple[Task, Scalar]:
    """The task with a price in place of its total budget and its fill rate, and the rebate.

    A plan that keeps those pays no more at these prices than the rebate. So any bound on the priced
    task, less the rebate, is a bound on the real one.

    Args:
        demand: The expected units of all products together.
        later: What the reorders are expected to cost.
    """
    interest = premium = rebate = xp.zeros(())
    if (total := task.reorder_limits.total_budget) is not None:
        # A price holds the budget only on average. That is of use if every season spends it all.
        spend = (task.products.off_season_cost * trained.decisions.order).sum() + later
        interest = xp.where(spend > _ALL_SPENT * total, money_price(trained), 0)
        rebate = interest * xp.where(xp.isinf(total), 0, total)
    if task.fill_rate is not None and trained.premium is not None:
        premium = trained.premium
        rebate = rebate + premium * (1 - task.fill_rate) * demand

    def priced(products: Products) -> Products:
        # The holding cost takes the interest, since budgets count the off-season cost.
        return products._replace(
            holding_cost=products.holding_cost + interest * products.off_season_cost,
            in_season_cost=products.in_season_cost * (1 + interest),
            shortage_cost=products.shortage_cost + premium,
        )

    return replace(task, products=priced(task.products), rest=priced(task.rest)), rebate


def money_price(trained: Trained) -> Scalar:
    """What one more unit of the total budget would save."""
    assert trained.slopes.money is not None
    return xp.maximum(-trained.slopes.money.total, 0)


def hindsight_bound(task: Task, trained: Trained, priced: Priced, mesh: Mesh | None) -> Scalar:
    """The paper's problem on the same paths: all the capacity at once, at its least fee."""
    rebate: Any = 0
    if task.risk is None:  # under which the prices would change which seasons are the bad ones
        task, rebate = with_promises_priced(
            task, trained, priced.course.demand.sum(), priced.reorder_spend
        )
    own: Any = 0 if task.products.factory is None else slice(None)
    capacity, fee = task.capacity.sum(axis=0)[own], task.fee
    cheapest = None if fee is None or not len(fee) else fee.min(axis=0)[own]
    promises = Promises(risk=task.risk, capacity_cost=cheapest)
    demand = Scenarios(priced.demand, priced.weights)
    problem = Problem.of(relaxed(task.rest), demand, capacity, task.limits, promises)
    # Only the bound is wanted, so a capacity of 0 need not have its price looked into.
    problem = replace(problem, may_lack_capacity=False)
    settings = Settings.of(1, None, _HINDSIGHT_TOLERANCE, _HINDSIGHT_STEPS, None, "sampled", mesh)
    bound = on_host(solve_problem(problem, settings).lower_bound) + _committed(task)
    return bound - rebate + priced.correction - _ERRORS * priced.error


def _committed(task: Task) -> Scalar:
    """The cost of what was decided before the rest was planned."""
    return (task.products.early_cost * task.least).sum()


class Budgets(NamedTuple):
    """The whole budget and each group's, with what a unit of each product takes of them."""

    amounts: Float[Array, " budgets"]
    taken: Float[Array, "budgets products"]

    @classmethod
    def of(cls, limits: Limits, products: Products) -> "Budgets":
        amounts, cost = (
            [np.inf if limits.budget is None else limits.budget],
            products.off_season_cost,
        )
        covered = [np.ones(len(cost))]
        if limits.group_budget is not None:
            amounts += list(limits.group_budget)
            covered += [np.asarray(products.group) == at for at in range(len(limits.group_budget))]
        return cls(xp.asarray(amounts), xp.asarray(np.array(covered) * cost))


class _Programs(Record):
    """Prices count on top of the `fee` for booking, which is paid here only on what is used."""

    rule: Rule
    process: Process
    budgets: Budgets
    fee: Float[Array, "reviews factories"]
    size: int = static()

    def chain(self, product: Array) -> Chain:
        calendar = self.rule.calendar
        times = jnp.array(calendar.reviews, int)
        if calendar.lost_sales:  # a review may as well see the demand until its order arrives
            times += jnp.take(calendar.lead_time.ravel(), product, mode="clip").astype(int)
        stock = self.rule.products.on_hand[product]
        return self.process.chain(product, jnp.minimum(times, calendar.periods), stock, self.size)

    def cost(self, product: Array, chain: Chain, prices: Array, budget_price: Array) -> Scalar:
        """One product's least cost at these prices, but for a term that no order changes."""
        rule, (levels, demand, start, moves) = self.rule, chain
        products = jax.tree.map(lambda field: field[product], rule.products)
        capacity = Capacity(products, jnp.zeros(rule.capacity.shape[1]))
        stake, lost_sales = (
            products.shortage_cost + products.disposal_cost,
            rule.calendar.lost_sales,
        )
        short = stake * jnp.maximum(demand[:, None] - levels, 0)

        def before_review(cost: Array, now: tuple[Array, ...]) -> tuple[Array, None]:
            """The least cost from a review on, given that from the next one on."""
            review, offered, price, move = now
            in_time = jnp.take(rule.calendar.in_time(review).ravel(), product, mode="clip")
            most = capacity.by_product(offered).sum() / (capacity.use + 1e-30)
            most = jnp.where(capacity.use > 0, most, jnp.inf)
            if products.pack_size is not None:
                most = Quantities.of(products._replace(maximum_order=most)).most
            unit = products.late_cost + products.disposal_cost + capacity.rent(price).sum()
            most = jnp.where(in_time & products.reorderable, most, 0)
            cost = _after_ordering(levels, _expect(move, cost), unit, most)
            if lost_sales:  # what is lost raises the level to the demand so far
                cost = short + jnp.where(short > 0, jnp.diagonal(cost)[:, None], cost)
            return cost, None

        reviews = jnp.array(rule.calendar.reviews, int), rule.capacity, prices + self.fee, moves[1:]
        cost, _ = lax.scan(before_review, short, reviews, reverse=True)
        interest = (budget_price * self.budgets.taken[:, product]).sum()
        unit = products.early_cost + products.disposal_cost + interest
        later = _expect(_expect(start[None], moves[0]), cost)
        stock = products.on_hand[None]
        return _after_ordering(levels, later, unit, Quantities.of(products).most, stock)[0, 0]

    def rebate(self, prices: Array, budget_price: Array) -> tuple[Array, Array]:
        amounts = (self.rule.capacity, self.budgets.amounts)
        capacity, budget = (jnp.where(jnp.isinf(each), 0, each) for each in amounts)
        return (prices * capacity).sum(axis=0), budget_price * budget


def priced_bound(task: Task, rule: Rule, trained: Trained, mean: Any, later: Any) -> float:
    """The bound from a dynamic program for each product, on concrete numbers.

    It is −∞ where the process has no chain, or one too large.

    Args:
        trained: The first order and the cost's slopes there suggest the prices.
        later: What the reorders are expected to cost.
    """
    order, slopes = trained.decisions.order, trained.slopes
    task, rebate = with_promises_priced(task, trained, mean.sum(), later)
    count, columns, stages = int(task.count), len(mean), len(task.capacity) + 1
    sizes = task.process.chain_sizes(max(-float(np.min(task.rest.on_hand)), 0))
    work = max(1, stages / _USUAL_STAGES)
    if not sizes or count * sizes[0] ** 3 * work > _MOST_WORK:
        return -np.inf
    fee = xp.zeros(task.capacity.shape) if task.fee is None else task.fee
    rule, budgets = (
        replace(rule, products=task.rest, capacity=task.capacity, money=None),
        Budgets.of(task.limits, task.products),
    )
    programs = [_Programs(rule, task.process, budgets, fee, size) for size in sizes]
    start = (
        xp.maximum(-slopes.capacity - fee, 0),
        _budget_prices(budgets, order - task.least, slopes.order),
    )
    # Prices are found on some products, evenly spread by size. Any prices give a true bound.
    searched = min(columns, max(4, int(_SEARCH_WORK / work) // max(sizes[-1], 64) ** 3))
    places = np.linspace(0, count - 1, min(count, searched)).round().astype(int)
    # Filled up with padding, which has no weight, so that the program suits any real count.
    some = np.pad(
        np.argsort(mean[:count])[places], (0, searched - len(places)), constant_values=columns - 1
    )
    prices = _best_prices(programs[-1], some, mean, start)
    bounds = [float(_bound(each, mean, *prices)) for each in programs]
    return min(bounds) - float(np.ptp(bounds)) + float(_committed(task) - rebate)


def _budget_prices(budgets: Budgets, free: Any, slope: Any) -> Any:
    """Roughly what more of each budget would save, from the slopes of the `free` orders."""
    gain, spend = (budgets.taken > 0) @ (-slope * free), budgets.taken @ free
    price = np.maximum(gain, 0) / (spend + 1e-30) * np.isfinite(budgets.amounts)
    # The whole budget has a price only if it is spent. Each group's counts on top of it.
    price[0] *= len(price) == 1 or spend[0] > 0.99 * budgets.amounts[0]
    price[1:] = np.maximum(price[1:] - price[0], 0)
    return price


@compiled
def _best_prices(programs: _Programs, some: Array, mean: Vector, start: tuple[Array, Array]) -> Any:
    import optax

    rule, chains = programs.rule, jax.vmap(programs.chain)(some)
    capacity = Capacity(rule.products, jnp.zeros(rule.capacity.shape[1]))
    need = capacity.members * capacity.use * (abs(mean) + 1e-9) * rule.real
    shares = need[:, some].sum(axis=1) / (need.sum(axis=1) + 1e-30)
    spend = programs.budgets.taken * (abs(mean) + 1e-9) * rule.real
    units = (
        capacity.by_factory(need.sum(axis=0) * capacity.margin) / (need.sum(axis=1) + 1e-30),
        1.0,
    )
    limited = jnp.isfinite(rule.capacity), jnp.isfinite(programs.budgets.amounts)

    def loss(prices: tuple[Array, Array]) -> Scalar:
        costs = jax.vmap(lambda product, chain: programs.cost(product, chain, *prices))(
            some, chains
        )
        rent, interest = programs.rebate(*prices)
        return (
            (rent * shares).sum()
            + (interest * spend[:, some].sum(axis=1) / (spend.sum(axis=1) + 1e-30)).sum()
            - jnp.where(rule.real[some], costs, 0).sum()
        )

    optimizer = optax.adam(optax.exponential_decay(0.06, _STEPS, 0.03), b1=0.5, eps=1e-20)

    def step(now: Any, _: None) -> Any:
        prices, state = now
        value, slope = jax.value_and_grad(loss)(prices)
        change, state = optimizer.update(slope, state)
        moved = jax.tree.map(
            lambda p, c, unit, on: jnp.maximum(p + c * unit, 0) * on, prices, change, units, limited
        )
        return (moved, state), (value, prices)

    start = jax.tree.map(jnp.multiply, start, limited)
    _, (values, tried) = lax.scan(step, (start, optimizer.init(start)), length=_STEPS)
    return jax.tree.map(lambda each: each[jnp.argmin(values)], tried)


@compiled
def _bound(programs: _Programs, mean: Vector, prices: Array, budget_price: Array) -> Scalar:
    def cost(product: Array) -> Scalar:
        return programs.cost(product, programs.chain(product), prices, budget_price)

    products, (rent, interest) = programs.rule.products, programs.rebate(prices, budget_price)
    together = hardware().batch(len(mean), programs.size**2 * (len(prices) + 1))
    costs = lax.map(cost, jnp.arange(len(mean)), batch_size=together)
    costs = jnp.where(programs.rule.real, costs, 0).sum()
    fixed = (products.disposal_cost * (products.on_hand - mean)).sum()
    return costs * (1 - _ROUNDING) + fixed - rent.sum() - interest.sum()


def _expect(chances: Array, costs: Array) -> Array:
    return jnp.matmul(chances, costs, precision="highest")


def _after_ordering(
    levels: Float[Array, " levels"],
    later: Float[Array, "states levels"],
    unit: Scalar,
    most: Scalar,
    starts: Array | None = None,
) -> Float[Array, "states starts"]:
    """The least cost from each level, or from `starts`. It is convex, so orders aim at one."""
    starts = levels if starts is None else starts
    total = later + unit * levels
    best = jnp.argmin(total, axis=1)[:, None]

    def at(points: Array) -> Array:
        """Beyond the last level nothing is short."""
        right = jnp.clip((levels < points[:, None]).sum(axis=1), 1, len(levels) - 1)
        width = levels[right] - levels[right - 1]
        share = jnp.clip((points - levels[right - 1]) / jnp.where(width > 0, width, 1), 0, 1)
        return later[:, right - 1] + share * (later[:, right] - later[:, right - 1])

    reach = jnp.minimum(starts + most, jnp.maximum(levels[-1], starts))
    reached = jnp.take_along_axis(total, best, axis=1) - unit * starts
    cost = jnp.where(levels[best] > reach, at(reach) + unit * (reach - starts), reached)
    return jnp.where(levels[best] <= starts, later if starts is levels else at(starts), cost)
