"""What a plan promises about whole seasons: their risk, fill rate and booked capacity."""

from collections.abc import Iterable
from typing import Any

from jaxtyping import Array, Float

from jaxorder.arrays import xp
from jaxorder.checks import Checked, Numbers, Requirement, as_floats, finite, not_negative
from jaxorder.errors import InputError
from jaxorder.problem.limits import Scalar
from jaxorder.records import Record


class CVaR(Checked):
    """Aversion to bad seasons. The objective gains weight·(CVaR − mean loss).

    A season's loss is its cost, less price·demand where the products have a `price`.

    Args:
        tail: The share of seasons that are bad, such as 0.1. CVaR is their mean loss.
        weight: From 0, for the mean loss alone, to 1, for the bad seasons alone.

    Example:
        >>> import jaxorder as jo
        >>> products = jo.Products(
        ...     off_season_cost=[10, 8], in_season_cost=[12, 9], shortage_cost=[30, 20]
        ... )
        >>> demand = jo.Normal(mean=[100, 80], sd=[30, 20])
        >>> plan = jo.solve(products, demand, 40, risk=jo.CVaR(tail=0.1, weight=0.5))
        >>> [round(float(order), -1) for order in plan.order]  # about 96 and 73 without `risk`
        [120.0, 80.0]
    """

    tail: Scalar
    weight: Scalar

    def __init__(self, tail: Numbers, weight: Numbers) -> None:
        self.tail, self.weight = as_floats("tail", tail), as_floats("weight", weight)

    def requirements(self) -> Iterable[Requirement]:
        tail, weight = self.tail, self.weight
        complaint = "is not above 0 and at most 1. Give the share of bad seasons, such as 0.1."
        yield Requirement("tail", tail, (tail > 0) & (tail <= 1), complaint, per_product=False)
        complaint = "is not from 0 to 1. Give the weight of the bad seasons against the mean."
        yield Requirement("weight", weight, (weight >= 0) & (weight <= 1), complaint, False)

    def tail_loss(self, loss: Float[Array, " seasons"], chance: Float[Array, " seasons"]) -> Scalar:
        """The CVaR of some seasons' losses, whose chances add up to 1."""
        worst_first = xp.argsort(-loss)
        loss, chance = xp.take(loss, worst_first), xp.take(chance, worst_first)
        in_tail = xp.clip(self.tail - (xp.cumsum(chance) - chance), 0, chance)
        return (in_tail * loss).sum() / self.tail

    def charge(self, loss: Float[Array, " seasons"], chance: Float[Array, " seasons"]) -> Scalar:
        """What the objective gains: weight·(CVaR − mean loss)."""
        return self.weight * (self.tail_loss(loss, chance) - (chance * loss).sum())


class Promises(Record):
    """The promises about whole seasons, which are keywords of the solvers. Each may be None."""

    risk: CVaR | None = None
    fill_rate: Scalar | None = None
    capacity_cost: Float[Array, "#factories"] | None = None

    @classmethod
    def of(cls, risk: Any, fill_rate: Numbers | None, capacity_cost: Numbers | None) -> "Promises":
        if risk is not None and not isinstance(risk, CVaR):
            raise InputError(
                f"risk is a {type(risk).__name__}. Give a jaxorder.CVaR(tail, weight)."
            )
        given = {"fill_rate": fill_rate, "capacity_cost": capacity_cost}
        arrays = {name: as_floats(name, each) for name, each in given.items() if each is not None}
        for name, single in (("risk", risk), ("fill_rate", arrays.get("fill_rate"))):
            if single is not None and single.shape:
                raise InputError(
                    f"{name} has shape {single.shape}. Give one for all products together, "
                    "or use jax.vmap for several."
                )
        return cls(risk, **arrays)

    @property
    def given(self) -> list[str]:
        return [name for name, promise in vars(self).items() if promise is not None]

    def requirements(self, capacity: Any) -> Iterable[Requirement]:
        if self.risk is not None:
            yield from self.risk.requirements()
        if (share := self.fill_rate) is not None:
            complaint = "is not from 0 to 1. Give a share, such as 0.95."
            yield Requirement("fill_rate", share, (share >= 0) & (share <= 1), complaint)
        if (cost := self.capacity_cost) is not None:
            if cost.shape not in ((), capacity.shape):
                raise InputError(
                    f"capacity_cost has shape {cost.shape}, and capacity {capacity.shape}. "
                    "Give one cost, or one for each capacity."
                )
            yield finite("capacity_cost", cost, per_product=False)
            yield not_negative("capacity_cost", cost, per_product=False)
