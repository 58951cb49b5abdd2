"""Products that follow different laws, side by side."""

from collections.abc import Callable, Iterable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int

from jaxorder.checks import Numbers, Requirement, Shape, as_floats, common_shape, on_host
from jaxorder.demand.base import Law, Sampler, Values
from jaxorder.errors import InputError
from jaxorder.labels import labels_of, remember


def concatenate(laws: Iterable[Law]) -> Law:
    """One law for the products of all `laws`, in order. A law of plain numbers is one product.

    Example:
        >>> import jaxorder as jo
        >>> demand = jo.concatenate([jo.Normal(mean=[100, 80], sd=[30, 20]), jo.Poisson(4)])
        >>> demand.mean.round().tolist(), demand.sd.round().tolist()
        ([100.0, 80.0, 4.0], [30.0, 20.0, 2.0])
    """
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
    ends = np.cumsum([(1, *part.shape)[-1] for part in parts])
    joined = interleave(parts, np.split(np.arange(ends[-1]), ends[:-1]))
    labels = tuple(label for part in parts for label in labels_of(part) or ())
    return remember(joined, labels if len(labels) == ends[-1] else None)


def interleave(laws: Sequence[Law], places: Sequence[Int[np.ndarray, " own"]]) -> Law:
    """One law in which the products of each of `laws` stand at its `places`."""
    owner, parts = np.zeros(sum(map(len, places))), []
    for number, (law, own) in enumerate(zip(laws, places, strict=True)):
        owner[own], index = number, np.zeros(len(owner), int)
        index[own] = np.arange(len(own))
        parts.append(jax.tree.map(lambda field: as_floats("laws", field), on_host(law).take(index)))
    return Joined(tuple(parts), as_floats("laws", owner))


class Joined(Law):
    """Each part has a value for every product, and `owner` says whose counts."""

    parts: tuple[Law, ...]
    owner: Float[Array, " products"]  # floats, so that `grad` takes the whole pytree

    def __init__(self, parts: tuple[Law, ...], owner: Float[Array, " products"]) -> None:
        self.parts, self.owner = parts, owner

    @property
    def shape(self) -> Shape:
        batch = {f"law {number}": part.shape[:-1] for number, part in enumerate(self.parts)}
        return (*common_shape(batch), len(self.owner))

    @property
    def discrete(self) -> bool:
        return any(part.discrete for part in self.parts)

    @property
    def spacing(self) -> Values:
        return self._each(lambda part: part.spacing)

    def requirements(self) -> Iterable[Requirement]:
        for number, part in enumerate(self.parts):
            for one in part.requirements():
                yield one._replace(met=one.met | (self.owner != number)) if one.per_product else one

    @property
    def mean(self) -> Values:
        return self._each(lambda part: part.mean)

    @property
    def sd(self) -> Values:
        return self._each(lambda part: part.sd)

    def widened(self) -> "Joined":
        return Joined(tuple(part.widened() for part in self.parts), self.owner)

    def cdf(self, level: Numbers) -> Values:
        return self._each(lambda part: part.cdf(self._fitting("level", level)))

    def survival(self, level: Numbers) -> Values:
        return self._each(lambda part: part.survival(self._fitting("level", level)))

    def smooth_cdf(self, level: Numbers) -> Values:
        return self._each(lambda part: part.smooth_cdf(self._fitting("level", level)))

    def smooth_survival(self, level: Numbers) -> Values:
        return self._each(lambda part: part.smooth_survival(self._fitting("level", level)))

    def quantile(self, probability: Numbers) -> Values:
        return self._each(lambda part: part.quantile(self._fitting("probability", probability)))

    def expected_shortage(self, level: Numbers) -> Values:
        return self._each(lambda part: part.expected_shortage(self._fitting("level", level)))

    def at_score(self, score: Values) -> Values:
        return self._each(lambda part: part.at_score(score))

    def shortage_given(self, level: Values, centre: Values, width: Values) -> Values | None:
        parts = [part.shortage_given(level, centre, width) for part in self.parts]
        return None if any(each is None for each in parts) else _select(self.owner, parts)  # type: ignore[arg-type]

    def sampler(self) -> Sampler:
        return Partial(_joined_at_score, [part.sampler() for part in self.parts], self.owner)

    def _each(self, method: Callable[[Law], Values]) -> Values:
        values = _select(self.owner, [method(part) for part in self.parts])
        return jnp.broadcast_to(values, jnp.broadcast_shapes(values.shape, self.shape))

    def _fitting(self, name: str, numbers: Numbers) -> Values:
        argument = as_floats(name, numbers)
        common_shape({"demand": self.shape, name: argument.shape})
        return argument


def _joined_at_score(samplers: list[Sampler], owner: Array, score: Values) -> Values:
    return _select(owner, [sampler(score) for sampler in samplers])


def _select(owner: Array, values: list[Values]) -> Values:
    chosen = values[0]
    for number, each in enumerate(values[1:], start=1):
        chosen = jnp.where(owner == number, each, chosen)
    return chosen
