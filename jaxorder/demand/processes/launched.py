"""Products that start selling at different times, on one calendar. `launched` makes one."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

import equinox as eqx
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxorder.arrays import xp
from jaxorder.checks import Numbers, Requirement, Shape, common_shape, on_host
from jaxorder.demand.base import Demand, Index, pick
from jaxorder.demand.processes.base import (
    Cells,
    Chain,
    Drawn,
    Process,
    checked_launch,
    delayed,
    sales,
)
from jaxorder.demand.processes.filter import LinearFilter
from jaxorder.demand.processes.stretched import Stretched
from jaxorder.labels import checks_labels


class Launched(Process):
    """The demand of `process`, with each product's starting `launch` periods late."""

    process: Any
    launch: Float[Array, "#products"]
    latest: int = eqx.field(static=True)

    def __init__(self, process: Any, launch: Numbers) -> None:
        self.process, self.launch = process, checked_launch(launch, process)
        self.latest = int(on_host(self.launch).max())

    @property
    def shape(self) -> Shape:
        return common_shape({"process": self.process.shape, "period": self.launch.shape})

    def requirements(self) -> Iterable[Requirement]:
        return self.process.requirements()

    @property
    def periods(self) -> int:
        return self.process.periods + self.latest

    @property
    def ends(self) -> Any:
        return on_host(self.launch) + self.process.periods

    @property
    @checks_labels
    def total(self) -> Demand:
        return self.process.total

    @property
    def whole(self) -> Any:
        return self.process.whole

    @property
    def given(self) -> Any:
        if (paths := self.process.given) is None:
            return None
        values = on_host(paths.values).swapaxes(0, 1)
        return paths._replace(values=delayed(values, self.launch, self.periods).swapaxes(0, 1))

    @checks_labels
    def launched(self, period: Numbers) -> "Launched":
        return Launched(self.process, on_host(self.launch) + on_host(checked_launch(period, self)))

    def take(self, index: Index) -> Self:
        return self._replace(process=self.process.take(index), launch=pick(self.launch, index))

    def split(self) -> tuple[Self, Self]:
        learned, held_out = self.process.split()
        return self._replace(process=learned), self._replace(process=held_out)

    def spread(self, alpha: Numbers) -> Any:
        if self.process.given is not None:  # Given paths stay so, with some held out.
            return self._replace(process=self.process.spread(alpha))
        return Stretched(self, alpha)

    def period_means(self, products: int) -> Float[Array, "periods products"]:
        return delayed(self.process.period_means(products), self.launch, self.periods)

    def tables(self, products: int) -> Any:
        return self.process.tables(products)

    def draw_with(self, tables: Any, key: PRNGKeyArray, shape: Cells, count: Any) -> Drawn:
        demand = self.process.draw_with(tables, key, shape, count).seen
        return sales(delayed(demand, self.launch, self.periods))

    def forecaster(self, products: int, count: Any = None) -> LinearFilter:
        own = self.process.forecaster(products, count)
        launch = xp.broadcast_to(self.launch, (products,))
        return replace(own, launch=launch, calendar_periods=self.periods)

    def chain_sizes(self, owed: float) -> tuple[int, ...]:
        return self.process.chain_sizes(owed)

    def chain(self, product: Array, times: Int[Array, " stages"], stock: Array, size: int) -> Chain:
        launch = xp.take(self.launch.ravel(), product, mode="clip").astype(int)
        own_times = (times - launch).clip(0, self.process.periods)
        return self.process.chain(product, own_times, stock, size)
