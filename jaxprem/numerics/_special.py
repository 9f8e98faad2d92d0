"""Special functions that keep their relative accuracy, and finite derivatives, at the extremes."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc

LOG_SQRT_TWO_PI = 0.5 * math.log(2 * math.pi)


def epsilon(x: Array) -> float:
    """The machine precision of `x`'s dtype."""
    return float(jnp.finfo(x.dtype).eps)


def divide(numerator: Array | float, denominator: Array, otherwise: Array | float = 0.0) -> Array:
    """A quotient that is `otherwise`, with a finite derivative, where the denominator is 0."""
    zero = denominator == 0
    return jnp.where(zero, otherwise, numerator / jnp.where(zero, 1, denominator))


def exprel(x: Array) -> Array:
    """(eˣ − 1)/x, with its limit and derivatives at 0."""
    small = jnp.abs(x) < 0.1
    near, far = jnp.where(small, x, 0), jnp.where(small, 1, x)
    series = jnp.ones_like(x)
    for n in range(11, 1, -1):
        series = 1 + series * near * (1 / n)
    return jnp.where(small, series, jnp.expm1(far) / far)


def log1mexp(x: Array) -> Array:
    """log(1 − eˣ) for x < 0."""
    near = x > -math.log(2)
    return jnp.where(
        near,
        jnp.log(-jnp.expm1(jnp.where(near, x, -1))),
        jnp.log1p(-jnp.exp(jnp.where(near, -1, x))),
    )


@jax.custom_jvp
def lambert_w_exp(y: Array) -> Array:
    """W(eʸ) on the principal branch: the w > 0 with w + log w = y. eʸ itself may overflow."""

    def improve(w: Array, y: Array) -> Array:  # Fritsch's iteration, of order four
        miss = y - w - jnp.log(w)
        step = miss / (1 + w)
        bend = 2 * (1 + w + 2 / 3 * miss)
        return w * (1 + step * (bend - step) / (bend - 2 * step))

    clipped = jnp.clip(y, -40, 1e18)
    rough = clipped.astype(jnp.float32)  # whose logarithms are several times quicker
    softplus = jnp.logaddexp(rough, 0)
    w = softplus * (1 - jnp.log1p(softplus) / (2 + softplus))  # Winitzki's start, good to 2%
    w = improve(improve(w, rough).astype(y.dtype), clipped)
    return jnp.where(y < -40, jnp.exp(jnp.minimum(y, 0)), jnp.where(y > 1e18, y, w))


@lambert_w_exp.defjvp
def _lambert_w_exp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    w = lambert_w_exp(*primals)
    return w, tangents[0] * (w / (1 + w))


def normal_tail_start(x: Array) -> float:
    """From where `mills_ratio` is accurate in `x`'s dtype."""
    return 8.0 if x.dtype == jnp.float64 else 3.0


def mills_ratio(z: Array) -> Array:
    """P(N > z)/φ(z) for z ≥ `normal_tail_start`, by Laplace's continued fraction."""
    inverse_square = 1 / (z * z)
    upper = lower = jnp.ones_like(z)
    for n in range(16, 0, -1):  # as a ratio of polynomials, to divide only once
        upper, lower = upper + n * inverse_square * lower, upper
    return lower / (upper * z)


@jax.custom_jvp
def normal_log_sf(z: Array) -> Array:
    """log P(N > z), to full relative accuracy in both tails."""
    start = normal_tail_start(z)
    far, left = z > start, z < 0
    tail = jnp.where(far, z, start)
    half = 0.5 * erfc(jnp.where(far, 0, jnp.where(left, -z, z)) * math.sqrt(0.5))
    body = jnp.where(left, jnp.log1p(-half), jnp.log(jnp.where(left, 1, half)))
    return jnp.where(far, jnp.log(mills_ratio(tail)) - 0.5 * tail**2 - LOG_SQRT_TWO_PI, body)


@normal_log_sf.defjvp
def _normal_log_sf_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (z,), start = primals, normal_tail_start(primals[0])
    value, far = normal_log_sf(z), z > start
    body = jnp.exp(jnp.where(far, 0, -0.5 * z**2 - LOG_SQRT_TWO_PI - value))
    hazard = jnp.where(far, 1 / mills_ratio(jnp.where(far, z, start)), body)
    return value, -hazard * tangents[0]
