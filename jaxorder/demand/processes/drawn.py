"""The base of the processes that are drawn afresh, period by period."""

import abc

from jaxtyping import Array, Float

from jaxorder.checks import Numbers
from jaxorder.demand.processes.base import Process
from jaxorder.demand.processes.launched import Launched
from jaxorder.demand.processes.stretched import Stretched
from jaxorder.labels import checks_labels


class DrawnProcess(Process):
    """It has no parameter for its spread or its launches, so those are applied path by path."""

    @abc.abstractmethod
    def period_means(self, products: int) -> Float[Array, "periods products"]: ...

    def spread(self, alpha: Numbers) -> Process:
        return Stretched(self, alpha)

    @checks_labels
    def launched(self, period: Numbers) -> Process:
        return Launched(self, period)
