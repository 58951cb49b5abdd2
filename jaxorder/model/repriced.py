"""A model whose prices hold more than those of capacity, and is an ordinary one at any of them."""

import abc

from jaxorder.compiled import stage
from jaxorder.model.capacity import PerFactory, Prices, Vector
from jaxorder.model.expected import Cost, Model


class Repriced(Model):
    """Further columns of its prices say which ordinary model they belong to."""

    @abc.abstractmethod
    def at_prices(self, prices: Prices) -> tuple[Model, Prices]:
        """That model, and its own part of the prices."""

    def ordinary(self, prices: Prices) -> tuple[Model, Prices]:
        model, own = self.at_prices(prices)
        return model.ordinary(own)

    def mean_price(self, prices: Prices) -> PerFactory:
        model, own = self.at_prices(prices)
        return model.mean_price(own)

    @stage
    def slopes(self, level: Vector, prices: Prices) -> Vector:
        model, own = self.at_prices(prices)
        return model.slopes(level, own)

    @stage
    def priced_change(self, level: Vector, other: Vector, prices: Prices) -> Vector:
        model, own = self.at_prices(prices)
        return model.priced_change(level, other, own)

    @stage
    def cost(self, level: Vector) -> Cost:
        return self.judged(level, self.prices(level))

    def cost_at(self, level: Vector, own: Prices) -> Cost:
        return self.judged(level, own)
