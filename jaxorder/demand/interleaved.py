"""Products of several laws, in any order among each other."""

from collections.abc import Callable, Iterable, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxorder.checks import Numbers, Requirement, Shape, as_floats, common_shape, is_traced
from jaxorder.demand.base import Law, Sampler, Values
from jaxorder.demand.joined import concatenate


def interleave(laws: Sequence[Law], places: Sequence[Int[np.ndarray, " own"]]) -> Law:
    """One law in which the products of each of `laws` stand at its `places`.

    Compiling takes longer with every part, so a table's rows are gathered by kind of law.
    """
    joined = laws[0] if len(laws) == 1 else concatenate(laws)
    order = np.concatenate(places)
    return joined if (np.diff(order) > 0).all() else Reordered(joined, np.argsort(order))


class Reordered(Law):
    """A law whose product i is product `source[i]` of `law`."""

    law: Law
    # Floats, so that `grad` takes the whole pytree. They are exact to 16 million products.
    source: Float[Array, " products"]

    def __init__(self, law: Law, source: Numbers) -> None:
        self.law = law
        self.source = as_floats("source", source)

    @property
    def shape(self) -> Shape:
        return self.law.shape

    @property
    def discrete(self) -> bool:
        return self.law.discrete

    @property
    def spacing(self) -> Values:
        return self._placed(self.law.spacing)

    def requirements(self) -> Iterable[Requirement]:
        for one in self.law.requirements():
            if one.per_product:
                one = one._replace(value=self._placed(one.value), met=self._placed(one.met))
            yield one

    @property
    def mean(self) -> Values:
        return self._placed(self.law.mean)

    @property
    def sd(self) -> Values:
        return self._placed(self.law.sd)

    def widened(self) -> "Reordered":
        return eqx.tree_at(lambda reordered: reordered.law, self, self.law.widened())

    def cdf(self, level: Numbers) -> Values:
        return self._through(self.law.cdf, "level", level)

    def survival(self, level: Numbers) -> Values:
        return self._through(self.law.survival, "level", level)

    def smooth_cdf(self, level: Numbers) -> Values:
        return self._through(self.law.smooth_cdf, "level", level)

    def smooth_survival(self, level: Numbers) -> Values:
        return self._through(self.law.smooth_survival, "level", level)

    def quantile(self, probability: Numbers) -> Values:
        return self._through(self.law.quantile, "probability", probability)

    def expected_shortage(self, level: Numbers) -> Values:
        return self._through(self.law.expected_shortage, "level", level)

    def at_score(self, score: Values) -> Values:
        return self._through(self.law.at_score, "score", score)

    def sampler(self, index: Int[Array, " columns"]) -> Sampler:
        return self.law.sampler(jnp.asarray(self.source).astype(int)[index])

    def _placed(self, values: Numbers) -> Numbers:
        if np.shape(values)[-1:] != self.source.shape:
            return values
        # NumPy where both are concrete, so that reading a table compiles nothing.
        library = jnp if is_traced(values) or is_traced(self.source) else np
        placed = library.take(
            library.asarray(values), library.asarray(self.source).astype(int), axis=-1
        )
        return jnp.asarray(placed) if isinstance(values, Array) else placed

    def _through(self, method: Callable[[Values], Values], name: str, numbers: Numbers) -> Values:
        argument = as_floats(name, numbers)
        shape = common_shape({"demand": self.shape, name: argument.shape})
        return self._placed(
            method(jnp.broadcast_to(argument, shape)[..., jnp.argsort(self.source)])
        )
