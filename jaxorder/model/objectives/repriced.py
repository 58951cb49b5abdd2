"""A model whose prices hold more than those of capacity, and is an ordinary one at any of them."""

import abc

from jaxorder.compiled import stage
from jaxorder.model.capacity import PerFactory, Vector
from jaxorder.model.objectives.expected import AnyPrices, Cost, Model


class Repriced(Model):
    """Its prices have further fields, which say what ordinary model they belong to."""

    @abc.abstractmethod
    def at_prices(self, prices: AnyPrices) -> tuple[Model, AnyPrices]:
        """That model, and its own part of the prices."""

    def ordinary(self, prices: AnyPrices) -> tuple[Model, AnyPrices]:
        model, own = self.at_prices(prices)
        return model.ordinary(own)

    def mean_price(self, prices: AnyPrices) -> PerFactory:
        model, own = self.at_prices(prices)
        return model.mean_price(own)

    @stage
    def slopes(self, level: Vector, prices: AnyPrices) -> Vector:
        model, own = self.at_prices(prices)
        return model.slopes(level, own)

    @stage
    def priced_change(self, level: Vector, other: Vector, prices: AnyPrices) -> Vector:
        model, own = self.at_prices(prices)
        return model.priced_change(level, other, own)

    @stage
    def cost(self, level: Vector) -> Cost:
        return self.cost_with_slack(level, self.prices(level))

    def cost_at(self, level: Vector, own: AnyPrices) -> Cost:
        return self.cost_with_slack(level, own)
