"""The one integral behind the gamma, beta, Poisson and negative binomial laws.

The logit of a beta variable has a log-concave density with a single mode, and the logarithm of a
gamma variable is its limit as b grows. Measured from the mode, that density can be written without
cancellation. A fixed quadrature then gives its tails at any shape, and autodiff their derivatives.
JAX's own `gammainc` and `betainc` are wrong in float32 at large shapes, and slow.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln, log_ndtr
from jaxtyping import Array

# By bytes in a float: the nodes, and the fall in log density at which the integral stops.
_RULES = {4: (24, 17.0), 8: (56, 32.0)}
_STRAIGHT = 35.0  # past this exponent a beta's log density is a straight line
_EMPTY = 800.0  # a fall in log density that leaves nothing, in either precision
_MOST_STEPS = 40
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


class Tails(NamedTuple):
    below: Array
    above: Array
    density: Array

    def only(self, inside: Array, past: Array) -> "Tails":
        """These where `inside`. Elsewhere all probability lies below if `past`, or else above."""
        below, above = jnp.where(inside, self.below, past), jnp.where(inside, self.above, ~past)
        return Tails(below, above, jnp.where(inside, self.density, 0))


class LogitBeta(NamedTuple):
    """The law of logit(Beta(a, b)) − log(a / b), or of log(Gamma(a) / a) where 1 / b is 0."""

    a: Array
    inverse_b: Array

    @property
    def width(self) -> Array:
        """The standard deviation of a normal law with the same curvature at the mode."""
        return jnp.sqrt(1 / self.a + self.inverse_b)

    def drop(self, offset: Array) -> Array:
        """How far the log density lies below its peak. Either tail is under exp(−drop)."""
        odds = self.a * self.inverse_b
        q = 1 / (1 + odds)
        p = odds * q
        top, bottom = lax.stop_gradient((_STRAIGHT / q, -_STRAIGHT / p))
        curved = jnp.where(offset > top, top, jnp.where(offset < bottom, bottom, offset))
        bend = q * curved * (_exp_remainder(q * curved) - _exp_remainder(-p * curved))
        slope = jnp.where(offset > top, 1 / jnp.maximum(self.inverse_b, 1e-12), -self.a)
        # Masked, since in reverse mode a large slope times x − x would swamp the gradient.
        beyond = jnp.where((offset > top) | (offset < bottom), offset - curved, 0)
        return self.a * bend * log1p_ratio(p * bend) + slope * beyond

    def tails(self, offset: Array) -> Tails:
        log_tail, log_density = _outer_tail(self, offset)
        outer, inner, left = jnp.exp(log_tail), -jnp.expm1(log_tail), offset < 0
        below, above = jnp.where(left, outer, inner), jnp.where(left, inner, outer)
        return Tails(below, above, jnp.exp(log_density))

    def at_score(self, score: Array) -> Array:
        """The offset whose cdf is Φ(score), for a finite score."""
        return _invert(self, score)


def reach(drop: Callable[[Array], Array], target: Array | float, width: Array) -> Array:
    """A distance just past the one at which a rising `drop` meets `target`."""
    near = jnp.log(0.02 * jnp.minimum(width, 1))
    far = jnp.log(3 * (target + 1) * width * (1 + width))

    def halve(step: Array, far: Array) -> Array:
        middle = far - span * 0.5 ** (step + 1)
        return jnp.where(drop(jnp.exp(middle)) < target, far, middle)

    span = far - near
    return jnp.exp(lax.fori_loop(0, 9, halve, far))


@jax.jit
def _outer_tail(logit: LogitBeta, offset: Array) -> tuple[Array, Array]:
    """The logarithms of the probability beyond `offset`, away from the mode, and of the density."""
    a, inverse_b, offset = jnp.broadcast_arrays(*logit, offset)
    logit, drop = LogitBeta(a, inverse_b), LogitBeta(a, inverse_b).drop(offset)
    count, depth = _RULES[offset.dtype.itemsize]
    nodes, weights = (
        jnp.asarray(each / 2, offset.dtype) for each in np.polynomial.legendre.leggauss(count)
    )
    side = jnp.where(offset < 0, -1, 1)
    fixed, start, level = lax.stop_gradient((logit, offset, drop))
    length = reach(lambda away: fixed.drop(start + side * away) - level, depth, fixed.width)
    # Small shapes bend within a few units and then decay over thousands, so nodes spread out.
    unit = jnp.minimum(length, 6)
    span = jnp.log1p(length / unit)

    def add_node(total: Array, rule: tuple[Array, Array]) -> tuple[Array, None]:
        growth = jnp.exp(span * (rule[0] + 0.5))
        fall = logit.drop(offset + side * unit * (growth - 1)) - drop
        return total + rule[1] * growth * jnp.exp(-jnp.maximum(fall, -1)), None

    total, _ = lax.scan(add_node, jnp.zeros_like(drop), (nodes, weights))
    log_density, empty = _log_peak(logit) - drop, drop > _EMPTY
    log_tail = log_density + jnp.log(jnp.where(empty, 1, total * unit * span))
    return jnp.minimum(log_tail, -1e-30), log_density


@jax.jit
def _invert(logit: LogitBeta, score: Array) -> Array:
    a, inverse_b, score = jnp.broadcast_arrays(*logit, score)
    logit, side = LogitBeta(a, inverse_b), jnp.where(score < 0, -1, 1)
    target = log_ndtr(-side * score, series_order=8)

    def miss(logit: LogitBeta, offset: Array, target: Array) -> tuple[Array, Array]:
        """The error in the log of the tail, and the move that mends one unit of it."""
        log_tail, log_density = _outer_tail(logit, offset)
        outer = (offset < 0) == (side < 0)
        log_tail = jnp.where(outer, log_tail, jnp.log(-jnp.expm1(jnp.where(outer, -1, log_tail))))
        return log_tail - target, lax.stop_gradient(side * jnp.exp(log_tail - log_density))

    fixed, goal = lax.stop_gradient((logit, target))
    tolerance = jnp.finfo(score.dtype).eps ** 0.5

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        offset, _, steps = state
        error, move = miss(fixed, offset, goal)
        return offset + error * move, (jnp.abs(error) > tolerance).any(), steps + 1

    # The log of a tail is concave, so Newton steps from outside the root never overshoot it.
    start = side * reach(lambda away: fixed.drop(side * away), -goal, fixed.width)
    state = (start, jnp.array(True), jnp.array(0))
    offset = lax.while_loop(lambda state: state[1] & (state[2] < _MOST_STEPS), step, state)[0]
    error, move = miss(logit, offset, target)  # this last step alone carries the derivatives
    return offset + error * move


def _log_peak(logit: LogitBeta) -> Array:
    q = 1 / (1 + logit.a * logit.inverse_b)
    errors = _stirling_error(jnp.stack([1 / logit.a, logit.inverse_b, logit.inverse_b * q]))
    return jnp.log(logit.a * q / (2 * math.pi)) / 2 - errors[0] - errors[1] + errors[2]


def _stirling_error(inverse: Array) -> Array:
    """log Γ(x) less Stirling's formula, from 1 / x."""
    large = inverse < (0.1 if inverse.dtype.itemsize == 8 else 0.4)
    x, small = 1 / jnp.where(large, 1, inverse), jnp.where(large, inverse, 0)
    direct = gammaln(x + 1) - (x + 0.5) * jnp.log(x) + x - math.log(2 * math.pi) / 2
    return jnp.where(large, small * _series(small**2, _STIRLING), direct)


def _exp_remainder(x: Array) -> Array:
    """(exp(x) − 1 − x) / x."""
    small = jnp.abs(x) < (0.03 if x.dtype.itemsize == 8 else 0.4)
    near, far = jnp.where(small, x, 0), jnp.where(small, 1, x)
    series = near * _series(near, tuple(1 / math.factorial(n) for n in range(2, 8)))
    return jnp.where(small, series, (jnp.exp(far) - 1) / far - 1)


def log1p_ratio(x: Array) -> Array:
    """log(1 + x) / x."""
    small = x < (0.003 if x.dtype.itemsize == 8 else 0.03)
    near, far = jnp.where(small, x, 0), jnp.where(small, 1, x)
    return jnp.where(small, _series(-near, (1, 1 / 2, 1 / 3, 1 / 4, 1 / 5)), jnp.log1p(far) / far)


def _series(x: Array, coefficients: tuple[float, ...]) -> Array:
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def log_ratio(top: Array, bottom: Array) -> Array:
    """log(top / bottom), precise where the two are close, and finite where one underflows."""
    top, bottom = (jnp.maximum(each, jnp.finfo(each.dtype).tiny) for each in (top, bottom))
    close = jnp.abs(top - bottom) < bottom / 2
    excess = jnp.where(close, top - bottom, 0) / bottom
    return jnp.where(close, jnp.log1p(excess), jnp.log(top) - jnp.log(bottom))
