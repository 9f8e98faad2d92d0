"""The normal tail, from Mills' ratio M(z) = P(N > z)/φ(z).

M never underflows, and (z + c)·M(z) is nearly a polynomial in (z − c)/(z + c) over all of z ≥ 0. So
one short formula serves the body and the far tail, where `erfc` takes three and still underflows.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._special import LOG_SQRT_TWO_PI

_CENTRE = 4.0


def _slowly(z: float) -> float:
    """M(z) from `erfc`, or by Laplace's continued fraction once that converges."""
    if z < 1.5:
        return math.sqrt(math.pi / 2) * math.erfc(z * math.sqrt(0.5)) * math.exp(z * z / 2)
    return 1 / functools.reduce(lambda rest, n: z + n / rest, range(300, 0, -1), z)


@functools.cache
def _polynomial(degree: int) -> list[float]:
    """The coefficients, highest first, that match at Chebyshev's points."""
    t = np.polynomial.chebyshev.chebpts1(degree + 1)
    values = [(z + _CENTRE) * _slowly(z) for z in _CENTRE * (1 + t) / (1 - t)]
    return np.linalg.solve(np.vander(t), values).tolist()


@jax.jit
def mills_ratio(z: Array) -> Array:
    """M(z) for z ≥ 0, to a few roundings."""
    t = 1 - 2 * _CENTRE / (z + _CENTRE)
    total = jnp.zeros_like(z)
    for term in _polynomial(22 if z.dtype == jnp.float64 else 9):
        total = total * t + term
    return total / (z + _CENTRE)


def _folded(z: Array) -> tuple[Array, Array, Array]:
    """Whether z < 0, M(|z|) and log φ(z)."""
    left = z < 0
    return left, mills_ratio(jnp.where(left, -z, z)), -0.5 * z * z - LOG_SQRT_TWO_PI


@jax.custom_jvp
def normal_log_sf(z: Array) -> Array:
    """log P(N > z), to full relative accuracy in both tails."""
    left, ratio, log_density = _folded(z)
    return jnp.where(left, jnp.log1p(-jnp.exp(log_density) * ratio), jnp.log(ratio) + log_density)


@normal_log_sf.defjvp
def _normal_log_sf_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    left, ratio, log_density = _folded(*primals)
    density = jnp.exp(log_density)
    hazard = jnp.where(left, density, 1) / jnp.where(left, 1 - density * ratio, ratio)
    return normal_log_sf(*primals), -hazard * tangents[0]
