"""The base class of the models for risk and for booked capacity."""

import abc

from jaxorder.compiled import stage
from jaxorder.model.capacity import PerFactory, Vector
from jaxorder.model.objectives.expected import AnyPrices, Cost, Model


class Repriced(Model):
    """A model whose prices also hold tilts or a booking. Fixing those gives a simpler model."""

    @abc.abstractmethod
    def at_prices(self, prices: AnyPrices) -> tuple[Model, AnyPrices]:
        """The model with the tilts or booking in `prices` fixed, and the remaining prices."""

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
