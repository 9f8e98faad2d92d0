"""The incomplete gamma function in logs, differentiable to any order in both arguments.

JAX's `gammaincc` underflows, and has no second derivative in the shape. With g = xᵃe⁻ˣ/Γ(a),

    x ≤ 2:   P = xᵃ/Γ(a + 1) · (1 + a·Σ (−x)ⁿ / (n!(a + n)))
    x > 2:   the smaller of P and Q = g · ∫₀^∞ exp(±a·t − x(e^{±t} − 1)) dt,  with + for Q
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from ._forward import by_forward_mode
from ._quadrature import gauss_legendre
from ._special import LOG_SQRT_TWO_PI, epsilon, log1mexp

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


def stirling_error(a: Array) -> Array:
    """log Γ(a) − ((a − ½)·log a − a + log √(2π)), without the cancellation at large a."""
    large = a >= 10
    big, small = jnp.where(large, a, 10), jnp.where(large, 1, a)
    series = jnp.zeros_like(a)
    for coefficient in reversed(_STIRLING):
        series = coefficient + series / (big * big)
    direct = gammaln(small) - (small - 0.5) * jnp.log(small) + small - LOG_SQRT_TWO_PI
    return jnp.where(large, series / big, direct)


def log_gamma_density(a: Array, log_x: Array) -> Array:
    """log(xᵃe⁻ˣ/Γ(a)): the log-density of the log of a gamma variable of shape a and rate 1."""
    offset = log_x - jnp.log(a)
    peak = 0.5 * jnp.log(a) - LOG_SQRT_TWO_PI - stirling_error(a)
    return peak - a * (jnp.expm1(offset) - offset)


def log_incomplete_gamma(a: Array, log_x: Array) -> tuple[Array, Array]:
    """(log P(a, x), log Q(a, x)), the regularised lower and upper functions, for finite log x."""
    return _both_tails(*jnp.broadcast_arrays(a, log_x))


@jax.jit
@by_forward_mode
def _both_tails(a: Array, log_x: Array) -> tuple[Array, Array]:
    near = log_x <= math.log(2)
    upper = ~near & (log_x >= jnp.log(a))
    direct = jnp.where(
        near,
        _series(a, jnp.where(near, log_x, 0)),
        _integral(a, jnp.where(near, 1, log_x), jnp.where(upper, 1.0, -1.0)),
    )
    other = log1mexp(jnp.minimum(direct, -float(jnp.finfo(a.dtype).tiny)))
    return jnp.where(upper, other, direct), jnp.where(upper, direct, other)


def _series(a: Array, log_x: Array) -> Array:
    n = np.arange(1, 26)
    signed = jnp.asarray([(-1) ** k / math.factorial(k) for k in n], a.dtype)
    shape = (-1,) + (1,) * a.ndim
    powers = jnp.asarray(n, a.dtype).reshape(shape)
    terms = signed.reshape(shape) * jnp.exp(powers * log_x[None]) / (a[None] + powers)
    return a * log_x - gammaln(a + 1) + jnp.log1p(a * terms.sum(0))


def _integral(a: Array, log_x: Array, sign: Array) -> Array:
    def fall(t: Array, a: Array, x: Array, sign: Array) -> Array:
        return x * jnp.expm1(sign * t) - sign * a * t

    # Integrate until the integrand has fallen below rounding: Newton's method on a convex fall.
    x, depth = jnp.exp(log_x), 4 - math.log(epsilon(a))
    a0, x0 = jax.lax.stop_gradient((a, x))
    slope = jnp.abs(x0 - a0)
    end = 2 * depth / (slope + jnp.hypot(slope, jnp.sqrt(2 * depth * x0)))
    for _ in range(3):
        end -= (fall(end, a0, x0, sign) - depth) / (sign * (x0 * jnp.exp(sign * end) - a0))

    nodes, weights = gauss_legendre(40 if a.dtype == jnp.float64 else 20, a.dtype)
    shape = (-1,) + (1,) * a.ndim
    heights = jnp.exp(-fall(nodes.reshape(shape) * end[None], a[None], x[None], sign[None]))
    return log_gamma_density(a, log_x) + jnp.log(end * (weights.reshape(shape) * heights).sum(0))
