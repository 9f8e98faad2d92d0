"""Where the two lines of the Laplace inversion run, and the claims' transform along them.

The rules here are of all the claims within the horizon, and `premium` is all its income, so that
the exponent is κ(s) = s·(premium − Σ survival·e^{−sx}).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import bisect
from ._bands import largest_exponent
from ._payments import Rule

PERIOD = 4.0  # of a Fourier series, in units of the range that it must cover
_BLOCK = 32


class Line(NamedTuple):
    """The points shift + 2πik/period, for whole k."""

    shift: Array
    period: Array


class Transform(NamedTuple):
    """Ĝ, its fall Ĝ(0) − Ĝ, κ and κ′ along a line."""

    survival: Array
    fall: Array
    exponent: Array
    slope: Array


def damping(x: Array) -> float:
    """The log of the factor by which a period damps. More means less aliasing, more rounding."""
    return 22.0 if x.dtype == jnp.float64 else 12.0


def as_complex(real: Array, imaginary: Array | None = None) -> Array:
    """A complex array of the same precision."""
    return jax.lax.complex(real, jnp.zeros_like(real) if imaginary is None else imaginary)


def _decay(s: Array, x: Array) -> Array:
    return jnp.exp(jnp.minimum(-s * x, largest_exponent(x)))


def _exponent(rule: Rule, premium: Array, s: Array) -> tuple[Array, Array]:
    """κ and κ′ at a real s."""
    weights = rule.survival * _decay(s, rule.x)
    margin = premium - weights.sum()
    return s * margin, margin + s * (weights * rule.x).sum()


def capital_line(rule: Rule, premium: Array, capital: Array) -> tuple[Line, Array]:
    """The line for s, just right of the minimum of su + κ(s)⁺; and κ⁺ at that minimum."""
    period = PERIOD * capital
    near = rule._replace(x=jnp.minimum(rule.x, period))

    def falling(tilt: Array) -> Array:
        value, slope = _exponent(near, premium, -tilt)
        return (value < 0) | (capital + slope > 0)

    # The transform leaves out claims past one period, so the tilt must not raise them up.
    past_capital, past_period = (
        jnp.where(rule.x > x, rule.survival, 0).sum() for x in (capital, period)
    )
    allowed = jnp.where(past_period > 0, jnp.log(past_capital / past_period) / period, jnp.inf)
    most = jnp.clip(allowed, 0, largest_exponent(period) / capital)
    tilt, _ = bisect(falling, jnp.zeros_like(most), most, 16)
    level = jnp.maximum(_exponent(near, premium, -tilt)[0], 0)
    return Line(damping(period) / period - tilt, period), level


def time_line(rule: Rule, premium: Array, level: Array, other: Line) -> Line:
    """The line for z, just right of the last singularity: the largest root of κ(z) = level."""
    depth = damping(premium)

    def left_of_root(y: Array) -> Array:
        return _exponent(rule, premium, jnp.sinh(y) / premium)[0] <= level

    zero = jnp.zeros_like(premium)
    root = jnp.sinh(bisect(left_of_root, zero, zero + 30, 36)[0]) / premium
    # The series need not reach down to totals of claims that Chernoff's bound makes negligible.
    steps = depth / premium * 2 ** jnp.arange(1, 16, dtype=premium.dtype)
    rises = jax.vmap(lambda step: _exponent(rule, premium, root + step)[0])(steps) - level
    period = PERIOD * jnp.clip(((rises + 1.5 * depth) / steps).min(), premium * 1e-4, premium)
    # The integrand is 0/0 where the lines meet.
    shift, gap = root + depth / period, 1 / period
    return Line(jnp.where(jnp.abs(shift - other.shift) < gap, other.shift + gap, shift), period)


def transform(rule: Rule, line: Line, premium: Array, drift: Array, count: int) -> Transform:
    """The transform at the first `count` points of the line, a multiple of 32."""
    inside, dtype = rule.x < line.period, rule.x.dtype
    x = jnp.where(inside, rule.x, 0)
    weights = jnp.stack([rule.survival, rule.stop_loss, x * rule.survival, x * rule.stop_loss])
    weights *= jnp.where(inside, _decay(line.shift, x), 0)[None]

    def waves(multiples: Array) -> Array:
        angle = -2 * math.pi / line.period * multiples[:, None] * x[None]
        return as_complex(jnp.cos(angle), jnp.sin(angle))

    # Writing k = 32a + b turns a sine for every node and frequency into a product of matrices.
    k = jnp.arange(count, dtype=dtype)
    blocks = as_complex(weights)[:, None] * waves(k[::_BLOCK])[None]
    survival, excess, survival_x, excess_x = (blocks @ waves(k[:_BLOCK]).T[None]).reshape(4, count)

    s = as_complex(jnp.full_like(k, line.shift), 2 * math.pi / line.period * k)
    beyond = jnp.where(inside, 0, rule.survival).sum() * _decay(line.shift, line.period)
    fall = s * excess + as_complex(beyond)
    direct = survival[0].real < fall[0].real
    margin = jnp.where(direct, as_complex(premium) - survival, as_complex(drift) + fall)
    bend = jnp.where(direct, survival_x, excess - s * excess_x - as_complex(beyond * line.period))
    return Transform(survival, fall, s * margin, margin + s * bend)
