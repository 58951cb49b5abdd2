"""Low-discrepancy standard normal scores, for any number of products.

Every coordinate is stratified. Few coordinates come from an Owen-scrambled Sobol sequence. Beyond
that, each is its own random permutation of the strata, built to form a two-dimensional net with
coordinate 0, which carries the common factor. A score is a hash of its row and its coordinate,
so columns can be drawn in any order and nothing but the result is ever stored.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from importlib.resources import files
from typing import Any, Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from jaxorder.compiled import stage
from jaxorder.demand.grid import Grid, by_slabs
from jaxorder.devices import in_a_line, on_each, rounded_up, split
from jaxorder.errors import InputError
from jaxorder.hardware import hardware
from jaxorder.records import Record, static

Method = Literal["sampled", "quadrature", "factors"]

REPEATS = 8  # low-discrepancy points are not independent, so their error is read from repeats
_MOST_SOBOL_COORDINATES = 128
_MOST_TABLE_BITS = 16  # looking a score up costs a third of computing it
_FEWEST_SLAB_ROWS = 16
_FINEST_BITS = 23  # all that a float32 between 0 and 1 can tell apart


class Sampling(Record):
    """How scenarios are drawn from a law.

    Scores sit at the middle of their strata, which is the more accurate. With several `repeats`,
    they are unbiased instead, and each run of scenarios is independent of the others.
    """

    key: PRNGKeyArray
    count: int = static()
    method: Method = static(default="sampled")
    repeats: int = static(default=1)
    mesh: Mesh | None = static(default=None)
    whole: bool = static(default=False)  # whether to hold the matrix, whatever its size
    slab: UInt32[Array, "rows 1"] | None = None  # the only rows to draw, if not all
    # Set by `over`. The count of products is not static, so that padding hides it from XLA.
    words: Any = None
    index: Any = None
    products: Any = None
    factors: int = static(default=0)
    sobol: bool = static(default=True)

    @classmethod
    def of(
        cls, scenarios: int, key: Any, method: Method = "sampled", mesh: Mesh | None = None
    ) -> "Sampling":
        """From the public keywords of the same names."""
        if method not in get_args(Method):
            raise InputError(
                f'method: {method!r} is unknown. Use "sampled", "quadrature" or "factors".'
            )
        if not isinstance(scenarios, int | np.integer) or not 1 <= scenarios <= 2**_FINEST_BITS:
            raise InputError(
                f"scenarios: {scenarios!r} is not a whole number from 1 to {2**_FINEST_BITS:,}. "
                "Powers of two sample best."
            )
        if key is None or isinstance(key, int | np.integer):
            key = np.array([0, (key or 0) % 2**32], np.uint32)  # as jax.random.PRNGKey makes it
        return cls(key, int(scenarios), method, mesh=in_a_line(mesh))

    def over(self, index: Int[Array, " columns"], products: int, factors: int) -> "Sampling":
        """For the `products` at the start of `index`, whose other columns are padding."""
        sobol = products + factors <= _MOST_SOBOL_COORDINATES
        # As many for a solve as for a repeated draw, so that one program makes both.
        words = _random_words(self.key, np.empty(4 * (1 + REPEATS) * (len(index) + factors), bool))
        return replace(
            self,
            words=words,
            index=index,
            products=np.int32(products),
            factors=factors,
            sobol=sobol,
        )

    def repeated(self) -> "Sampling":
        """About as many scenarios again, none of them these."""
        return replace(self, count=-(-self.count // REPEATS) * REPEATS, repeats=REPEATS)

    @property
    def quadrature(self) -> bool:
        return self.method == "quadrature"

    @property
    def size(self) -> int:
        return self.count * (1 if self.index is None else len(self.index))

    @property
    def real(self) -> Bool[Array, " columns"]:
        return jnp.arange(len(self.index)) < self.products

    def rows(self) -> UInt32[Array, "scenarios 1"]:
        """Each scenario's number. The last is repeated until the devices have equal shares."""
        if self.slab is not None:
            return self.slab
        return jnp.minimum(self._places(), self.count - 1)[:, None]

    def in_slabs(self, draw: Callable[[Array], Array]) -> Array:
        """`draw(rows)`, a few at a time, so that its working never fills a second matrix."""
        size = max(_FEWEST_SLAB_ROWS, hardware().piece // len(self.index))
        fill = functools.partial(by_slabs, draw, size)
        return on_each(fill, self.mesh)(self.rows())

    def grid(self, values: Float[Array, "scenarios columns"]) -> Grid:
        """These draws as equally likely scenarios."""
        weights = jnp.where(self._places() < self.count, 1 / self.count, 0)
        return Grid(split(values, self.mesh), weights.astype(float), self.mesh)

    def _places(self) -> UInt32[Array, " scenarios"]:
        return split(jnp.arange(rounded_up(self.count, self.mesh), dtype=jnp.uint32), self.mesh)

    def scores(
        self, coordinates: Int[Array | np.ndarray, " columns"]
    ) -> Float[Array, "scenarios columns"]:
        """The chosen `coordinates` of points with one for each factor and each product."""
        count, row = self.count // self.repeats, self.rows()
        bits = max(1, (count - 1).bit_length())
        repeat = row[:, 0] // count
        seeds = self._seeds(coordinates, repeat)
        row = row % count if self.repeats > 1 else row
        if self.sobol:
            directions = jnp.take(_sobol_directions()[:bits, None], coordinates, -1, mode="clip")
            point = functools.reduce(
                jnp.bitwise_xor, [(row >> bit & 1) * directions[bit] for bit in range(bits)]
            )
            fraction = _reverse_bits(_scramble(point, seeds))
        else:
            # A count that is no power of two splits into runs that are, each stratified alone.
            run_bits = jnp.maximum(31 - lax.clz(row ^ count), 1)
            shuffled = _scramble(row, seeds)
            fraction = jnp.where(
                coordinates[None] == 0,
                _reverse_bits(_scramble(row, self._seeds(np.zeros(1, int), repeat))),
                shuffled << (32 - run_bits) | shuffled >> run_bits,
            )
        bits = _FINEST_BITS if self.repeats > 1 else bits
        stratum = (fraction >> (32 - bits)).astype(jnp.int32)
        if bits > _MOST_TABLE_BITS:
            return _middle_score(stratum, bits)
        table = lax.optimization_barrier(_middle_score(jnp.arange(2**bits), bits))
        return table.at[stratum].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def _seeds(self, coordinates: Any, repeat: Array) -> UInt32[Array, "4 #scenarios columns"]:
        sets = 1 if self.repeats == 1 else 1 + self.repeats
        starts = np.arange(4 * sets).reshape(sets, 4).T[..., None] * (self.products + self.factors)
        seeds = jnp.take(self.words, starts + coordinates, mode="clip")
        return seeds if self.repeats == 1 else seeds[:, 1 + repeat]


@stage
def _random_words(key: PRNGKeyArray, like: Any) -> UInt32[Array, " count"]:
    return jax.random.bits(key, like.shape, jnp.uint32)


def _middle_score(stratum: Int[Array, "..."], bits: int) -> Float[Array, "..."]:
    return 2**0.5 * lax.erf_inv((2 * stratum.astype(float) + (1 - 2**bits)) / 2**bits)


def _scramble(number: UInt32[Array, "..."], seeds: UInt32[Array, "4 ..."]) -> UInt32[Array, "..."]:
    """A random bijection in which each bit depends on the bits below it alone.

    This is nested uniform scrambling by hashing, after Laine and Karras (2011).
    """
    for addend, factor in (seeds[:2], seeds[2:]):
        number = (number + addend) * (factor | 1)
        number ^= number * np.uint32(0x9E3779B6)
        number ^= number * (addend >> 15 << 1)
    return number


def _reverse_bits(number: Any) -> Any:
    for width, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
        number = (number >> width & mask) | (number & mask) << width
    return number >> 16 | number << 16


@functools.cache
def _sobol_directions() -> UInt32[np.ndarray, "bits coordinates"]:
    """The direction numbers of Joe and Kuo (2008), with their bits reversed.

    SciPy has them too, but importing `scipy.stats` takes longer than a whole solve.
    """
    with (files(__package__) / "sobol.npy").open("rb") as file:
        return np.load(file)
