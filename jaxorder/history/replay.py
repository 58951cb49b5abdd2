"""A season replayed in NumPy, period by period, under a way of reordering that is not ours."""

from collections.abc import Callable
from typing import NamedTuple

from jaxorder.arrays import xp
from jaxorder.demand.base import Values
from jaxorder.model.recourse.base import Units
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.products import Products


class Review(NamedTuple):
    """What a buyer has at a review. `arriving` starts with the period after the coming one."""

    number: int
    sales: list[Values]
    sold_out: list[Values]
    stock: Values
    arriving: list[Values]


class Replayed(NamedTuple):
    """Each product's cost and units. `stock` is that at the start of each period."""

    cost: Values
    units: Units
    reorders: list[Values]
    sales: list[Values]
    stock: list[Values]


def replay(
    products: Products,
    calendar: Calendar,
    order: Values,
    demand: Values,
    reorder: Callable[[Review], Values],
) -> Replayed:
    """`demand` is [periods + 1, *paths, products]: its last row falls after the last delivery."""
    none = xp.zeros_like(demand[0])
    stock, lost = none + products.on_hand + order, none
    arriving = [none] * (calendar.periods + 1)
    reorders, sales, sold_out, stocks = [], [], [], []  # type: ignore[var-annotated]
    for period, wanted in enumerate(demand):
        stock = stock + arriving[period]
        if period in calendar.reviews:
            later = arriving[period + 1 : period + calendar.longest]
            reorders.append(reorder(Review(len(reorders), sales, sold_out, stock, later)))
            stock = stock + reorders[-1] * (calendar.lead_time == 0)
            for wait in range(1, min(calendar.longest, calendar.periods - period) + 1):
                due = reorders[-1] * (calendar.lead_time == wait)
                arriving[period + wait] = arriving[period + wait] + due
        stocks.append(stock)
        sold = xp.where(wanted > stock, stock, wanted) if calendar.lost_sales else wanted
        sales.append(sold)
        sold_out.append((wanted >= stock) & calendar.lost_sales)
        stock, lost = stock - sold, lost + (wanted - sold)
    left = xp.where(stock < 0, 0, stock)
    units = Units(sum(reorders, none), left, lost + (left - stock))
    return Replayed(
        sum(units.costs(products), products.early_cost * order), units, reorders, sales, stocks
    )
