"""A portfolio, with an off-season order that a caller has chosen for it."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
from jaxtyping import Array, Bool

from jaxorder.checks import (
    Numbers,
    Requirement,
    as_floats,
    enforce,
    finite,
    holds,
    not_negative,
    on_host,
)
from jaxorder.demand.base import Demand
from jaxorder.demand.scores import Sampling
from jaxorder.model.portfolio import Portfolio
from jaxorder.model.products import Products
from jaxorder.model.ranking import Ranking
from jaxorder.model.season import Season, Vector


class Purchase(eqx.Module):
    """The checked arguments of a function that prices an order."""

    portfolio: Portfolio
    order: Vector

    @classmethod
    def of(
        cls,
        products: Products,
        demand: Demand,
        capacity: Numbers,
        order: Numbers,
        information: Numbers | None = None,
    ) -> "Purchase":
        order = as_floats("order", order)
        portfolio = Portfolio.of(products, demand, capacity, None, information, order=order)
        enforce(_requirements(on_host(order)))
        return cls(portfolio, order)

    def valid(self) -> Bool[Array, ""]:
        return self.portfolio.valid() & holds(_requirements(self.order))

    def stocked(self, sampling: Sampling) -> tuple[Ranking, Season, Vector]:
        """The season, with the levels that the order brings its products to."""
        ranking = self.portfolio.ranking()
        season = self.portfolio.season(ranking, sampling)
        level = season.products.on_hand + ranking.sort(self.order)
        return ranking, season.at(level), level


def _requirements(order: Any) -> Iterable[Requirement]:
    yield finite("order", order)
    yield not_negative("order", order)
