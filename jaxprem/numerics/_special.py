"""Special functions that keep their relative accuracy, and finite derivatives, at the extremes."""

import math

import jax
import jax.numpy as jnp
from jax import Array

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

    def improve(w: Array, y: Array) -> Array:  # Chebyshev's iteration, of order three
        inverse = 1 / (1 + w)
        step = (y - w - jnp.log(w)) * inverse
        return w * (1 + step * (1 + step * inverse / 2))

    clipped = jnp.clip(y, -40, 1e18)
    rough = clipped.astype(jnp.float32)  # whose logarithms are several times quicker
    tail = jnp.exp(-jnp.abs(rough))
    softplus = jnp.where(rough < -5, tail, jnp.maximum(rough, 0) + jnp.log(1 + tail))
    w = softplus * (1 - jnp.log(1 + softplus) / (2 + softplus))  # Winitzki's start, good to 2%
    w = improve(improve(w, rough).astype(y.dtype), clipped)
    return jnp.where(y < -40, jnp.exp(jnp.minimum(y, 0)), jnp.where(y > 1e18, y, w))


@lambert_w_exp.defjvp
def _lambert_w_exp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    w = lambert_w_exp(*primals)
    return w, tangents[0] * (w / (1 + w))
