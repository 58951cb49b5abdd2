"""How a spreadsheet keeps a season's budgets and promises: by cutting every order by one share.

All is in NumPy. Orders may have leading axes, so that many tries are kept at once.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxorder.checks import on_host
from jaxorder.model.capacity import Capacity
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.season.task import Task

Shared = tuple[Float[np.ndarray, "limits products"], Float[np.ndarray, "*tries limits"]]
"""What a unit of each product takes of some limits, and the room in them."""

_RAISES = 40  # tries to reach a minimum total, each with larger orders than the last


class Terms(NamedTuple):
    """The limits and promises of one season, beyond the products' own rules.

    Attributes:
        least, most: The bounds on each first order, from service levels and fixed orders.
        budget, group_budget, min_total: What is left of those once the least is bought.
        fee, booking: What a unit of capacity costs, and what the plan books.
        premium: What the plan adds to each shortage cost, to keep its fill rate.
    """

    least: Any = 0.0
    most: Any = np.inf
    budget: Any = None
    group_budget: Any = None
    min_total: Any = None
    total_budget: Any = None
    maximum_reorder: Any = None
    fee: Any = None
    booking: Any = None
    premium: float = 0.0
    large_steps: bool = False

    @classmethod
    def of(cls, task: Task, booking: Any = None, premium: Any = None) -> "Terms":
        task, count = on_host(task), int(task.count)
        limits, reorders = task.limits, task.reorder_limits
        return cls(
            task.least[:count],
            task.most[:count],
            limits.budget,
            limits.group_budget,
            limits.min_total,
            reorders.total_budget,
            None if reorders.maximum_reorder is None else reorders.maximum_reorder[:count],
            task.fee,
            None if task.fee is None else np.reshape(booking, task.fee.shape),
            0.0 if premium is None else float(premium),
            task.large_steps,
        )

    def for_season(self, mean: np.ndarray, planned: np.ndarray) -> "Terms":
        """The terms for another season, in proportion to its `mean` demands over those `planned`.

        What was promised of single products becomes the same share of every product's mean.
        """
        size, most = mean.sum() / planned.sum(), self.maximum_reorder
        amounts = "budget", "group_budget", "min_total", "total_budget", "booking"
        scaled = {name: size * x for name in amounts if (x := getattr(self, name)) is not None}
        return self._replace(
            least=mean * np.sum(self.least) / planned.sum(),
            most=np.inf,
            maximum_reorder=None if most is None else np.median(most),
            **scaled,
        )

    def booked(self, offered: np.ndarray, scale: Any) -> tuple[Any, Any]:
        """The capacities, if `scale` times the plan's booking is booked, and what they cost."""
        if self.fee is None:
            return offered, 0.0
        capacity = np.minimum(scale[..., None] * self.booking, offered)
        return capacity, (self.fee * capacity).sum(axis=(-2, -1))

    def first(self, products: Products, wanted: Any, trigger: Any = 1.0) -> Any:
        """A first order near the `wanted` one. It is not rounded if `trigger` is None."""
        quantities = Quantities.of(products)
        cost = np.broadcast_to(products.off_season_cost, wanted.shape[-1]).astype(float)
        least, most = self.least, np.minimum(self.most, quantities.most)
        # What may be added to a promised order has no minimum of its own.
        added = Quantities(np.where(least > 0, 0, quantities.least), most - least, quantities.pack)
        limits: list[Shared] = []
        if self.group_budget is not None:
            members = np.asarray(products.group) == np.arange(len(self.group_budget))[:, None]
            limits.append((members * cost, self.group_budget))
        if self.budget is not None:
            limits.append((cost[None], np.reshape(self.budget, 1)))
        wanted = np.maximum(wanted - least, 0)
        for number in range(_RAISES):
            order = _within(wanted, added, limits, trigger)
            if self.min_total is None or (total := order.sum(axis=-1)).min() >= self.min_total:
                break
            # More of everything, and later more of what is cheap, in case a budget is in the way.
            share = np.maximum(self.min_total / np.maximum(total, 1), 1)[..., None]
            cheapness = (cost.mean() / np.maximum(cost, 1e-3 * cost.mean())) ** (0.2 * (number > 4))
            wanted = np.where(share > 1, (wanted * share * 1.002 + 0.1) * cheapness, wanted)
        return least + order

    def reorder(self, products: Products, wanted: Any, room: Any, spent: Any, trigger: Any) -> Any:
        """A review's orders, within its capacity and the money that is left."""
        capacity = Capacity(products, np.zeros(room.shape[-1]))  # type: ignore[arg-type]
        limits: list[Shared] = [(np.asarray(capacity.members * capacity.use, float), room)]
        if self.total_budget is not None:
            cost = np.broadcast_to(products.late_cost, wanted.shape[-1])
            limits.append((cost[None], np.maximum(self.total_budget - spent, 0)))
        quantities = Quantities.of(products._replace(maximum_order=self.maximum_reorder))
        return _within(wanted, quantities, limits, trigger)


def _within(wanted: Any, quantities: Quantities, limits: list[Shared], trigger: Any) -> Any:
    """Orders cut by one share for each limit, and then rounded unless `trigger` is None."""
    order = wanted = np.minimum(wanted, quantities.most)
    for takes, room in limits:
        share = np.minimum(room / np.maximum(order @ takes.T, 1e-30), 1)
        order = order * (1 - (1 - share) @ (takes > 0))
    if trigger is None:
        return order
    # Round down, then give what is spare to the products nearest their next accepted quantity.
    below, above = quantities.around(order)
    step = np.where(wanted - below >= trigger * (above - below) / 2, above - below, 0)
    turn = np.argsort((below - order) / np.maximum(step, 1e-30), kind="stable")
    steps = np.take_along_axis(step, turn, axis=-1)
    for takes, room in limits:
        taken = takes.T[turn] * steps[..., None]
        fits = np.cumsum(taken, axis=-2) <= (room - below @ takes.T)[..., None, :]
        steps = steps * (fits | (taken == 0)).all(axis=-1)
    return below + np.take_along_axis(steps, np.argsort(turn), axis=-1)
