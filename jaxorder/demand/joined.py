"""Products that follow different laws, side by side."""

from collections.abc import Callable, Iterable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxorder.checks import Numbers, Requirement, Shape, as_floats, common_shape
from jaxorder.demand.base import Law, Sampler, Values
from jaxorder.errors import InputError


def concatenate(laws: Iterable[Law]) -> Law:
    """One law for the products of all `laws`, in order. A law of plain numbers is one product."""
    if not isinstance(laws, Iterable):
        raise InputError("laws must be a list, as in concatenate([first, second]).")
    parts = tuple(laws)
    if not parts:
        raise InputError("laws is empty, so there are no products. Give at least one law.")
    for part in parts:
        if not isinstance(part, Law):
            raise InputError(
                f"laws: {type(part).__name__} cannot be concatenated. Join laws such as Normal, "
                "then wrap the result in Correlated; join Scenarios by their columns."
            )
    return Joined(parts)


class Joined(Law):
    """The products of several laws. Made by `concatenate`."""

    parts: tuple[Law, ...]

    def __init__(self, parts: tuple[Law, ...]) -> None:
        self.parts = parts

    @property
    def shape(self) -> Shape:
        batch = {f"law {number}": part.shape[:-1] for number, part in enumerate(self.parts)}
        return (*common_shape(batch), sum(map(_count, self.parts)))

    @property
    def discrete(self) -> bool:
        return any(part.discrete for part in self.parts)

    @property
    def spacing(self) -> Values:
        return self._join([part.spacing for part in self.parts])

    def requirements(self) -> Iterable[Requirement]:
        total = self.shape[-1]
        for part, start, stop in self._spans():
            for one in part.requirements():
                if one.per_product:
                    value = _pad(one.value, start, stop, total, 0)
                    one = one._replace(value=value, met=_pad(one.met, start, stop, total, True))
                yield one

    @property
    def mean(self) -> Values:
        return self._join([part.mean for part in self.parts])

    @property
    def sd(self) -> Values:
        return self._join([part.sd for part in self.parts])

    def widened(self) -> "Joined":
        return Joined(tuple(part.widened() for part in self.parts))

    def cdf(self, level: Numbers) -> Values:
        return self._each(lambda part: part.cdf, "level", level)

    def survival(self, level: Numbers) -> Values:
        return self._each(lambda part: part.survival, "level", level)

    def smooth_cdf(self, level: Numbers) -> Values:
        return self._each(lambda part: part.smooth_cdf, "level", level)

    def smooth_survival(self, level: Numbers) -> Values:
        return self._each(lambda part: part.smooth_survival, "level", level)

    def quantile(self, probability: Numbers) -> Values:
        return self._each(lambda part: part.quantile, "probability", probability)

    def expected_shortage(self, level: Numbers) -> Values:
        return self._each(lambda part: part.expected_shortage, "level", level)

    def at_score(self, score: Values) -> Values:
        return self._each(lambda part: part.at_score, "score", score)

    def sampler(self, index: Int[Array, " columns"]) -> Sampler:
        # Which law a column follows is not known while tracing, so each law samples them all.
        samplers = [
            (start, part.sampler(jnp.clip(index - start, 0, stop - start - 1)))
            for part, start, stop in self._spans()
        ]

        def sample(score: Values) -> Values:
            demand = samplers[0][1](score)
            for start, sampler in samplers[1:]:
                demand = jnp.where(index >= start, sampler(score), demand)
            return demand

        return sample

    def _spans(self) -> Iterator[tuple[Law, int, int]]:
        start = 0
        for part in self.parts:
            yield part, start, start + _count(part)
            start += _count(part)

    def _each(self, method: Callable[[Law], Sampler], name: str, numbers: Numbers) -> Values:
        argument = as_floats(name, numbers)
        shape = common_shape({"demand": self.shape, name: argument.shape})
        if self.shape[-1] == 1:
            return jnp.broadcast_to(method(self.parts[0])(argument), shape)
        argument = jnp.broadcast_to(argument, shape)
        spans = self._spans()
        return self._join([method(part)(argument[..., start:stop]) for part, start, stop in spans])

    def _join(self, results: list[Values]) -> Values:
        batch = jnp.broadcast_shapes(self.shape[:-1], *(result.shape[:-1] for result in results))
        pairs = zip(results, self.parts, strict=True)
        columns = [jnp.broadcast_to(result, (*batch, _count(part))) for result, part in pairs]
        return jnp.concatenate(columns, axis=-1)


def _count(law: Law) -> int:
    return (1, *law.shape)[-1]


def _pad(values: Numbers, start: int, stop: int, total: int, fill: int) -> Numbers:
    """One part's values in their place among all the products."""
    library = jnp if isinstance(values, jax.Array) else np
    batch = np.shape(values)[:-1]
    widths = [(0, 0)] * len(batch) + [(start, total - stop)]
    values = library.broadcast_to(values, (*batch, stop - start))
    return library.pad(values, widths, constant_values=fill)
