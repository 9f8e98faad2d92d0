"""The tails of densities, and how far they are followed."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..distributions import Distribution, Exponential, Gamma
from ..numerics import epsilon, gauss_panels

_SCORES = [*np.arange(-7.5, 10.1, 0.625), 11, 12, 13.5, 15, 17, 19, 22, 25, 29, 33]
_LOG_TAILS = [
    math.log(math.erfc(z / 2**0.5) / 2) if z > 0 else math.log1p(-math.erfc(-z / 2**0.5) / 2)
    for z in _SCORES
]


def depth(x: Array) -> float:
    """A probability below e^−depth counts as 0: its reciprocal needs room in `x`'s dtype."""
    return 0.75 * math.log(jnp.finfo(x.dtype).max)


def reach(x: Array) -> float:
    """Premiums are sought within a factor e^reach of the mean payment."""
    return depth(x) / 2


def slack(x: Array) -> float:
    """Prices this close, relatively, are equal: rounding must not drive a customer away."""
    return 64 * epsilon(x)


def accuracy(x: Array) -> float:
    """The default tolerance."""
    return 1e-6 if x.dtype == jnp.float64 else 1e-3


def safe_log(x: Array) -> Array:
    """log x, but 0 with a finite derivative where x is not positive."""
    return jnp.log(jnp.where(x > 0, x, 1))


def landmarks(law: Distribution, beyond: Array | None = None) -> Array:
    """Rising quantiles that resolve a density and both its tails. They carry no derivative.

    They sit at about fixed normal scores, within the upper tail whose log-probability is `beyond`.
    """
    law, beyond = jax.lax.stop_gradient((law, beyond))
    levels = jnp.asarray(_LOG_TAILS, law.dtype)
    deepest = depth(levels) + 15
    if isinstance(law, Gamma) and beyond is None:  # Chernoff's bounds save compiling a root finder
        s = jnp.asarray(np.minimum(_SCORES, (2 * deepest) ** 0.5), law.dtype) / jnp.sqrt(law.shape)
        marks = law.shape / law.rate * jnp.where(s > 0, 1 + s + s**2 / 2, jnp.exp(s - s**2 / 2))
    else:
        marks = law.inverse_log_sf(
            jnp.maximum(levels, -deepest) + (0 if beyond is None else beyond)
        )
    return jnp.clip(marks, math.exp(-depth(levels)), math.exp(depth(levels)))


def spread(values: Array, most: int) -> Array:
    """All of `values` in order, or `most` of them that crowd towards the largest."""
    if values.size <= most:
        return jnp.sort(values)
    from_top = np.arange(most) + (values.size - most) * np.linspace(0, 1, most) ** 2
    return jnp.sort(values)[values.size - 1 - from_top[::-1].round().astype(int)]


def panels(knots: Array, points: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights between each of `knots` and the next larger."""
    nodes, weights = gauss_panels(jnp.sort(jax.lax.stop_gradient(knots)), points)
    return nodes.ravel(), weights.ravel()


def upper_tail(law: Distribution, x: Array) -> tuple[Array, Array]:
    """log P(Z > x) and the hazard rate of a density; the rate is 0 where nothing or all is left."""
    log_sf = law.log_sf(x)
    if isinstance(law, Exponential):
        return log_sf, jnp.where(x > 0, law.rate, 0)
    inside = (x > 0) & (log_sf > -2 * depth(x))
    return log_sf, jnp.exp(jnp.where(inside, law.log_prob(x) - log_sf, -jnp.inf))


def tail_mean(law: Distribution, x: Array, log_sf: Array, hazard: Array) -> Array:
    """E[Z | Z > x] of a density, given its `upper_tail`."""
    if isinstance(law, Exponential):
        return x + 1 / law.rate
    if isinstance(law, Gamma):  # the usual frequency: this saves compiling a quadrature
        return (law.shape + x * hazard) / law.rate
    seen = log_sf > -depth(x) - 10
    excess = law.excess_moment(1, jnp.where(seen, x, 0))
    return x + jnp.exp(jnp.where(seen & (excess > 0), safe_log(excess) - log_sf, -jnp.inf))


def shares_of_sum(weights: Array, logs: Array) -> tuple[Array, Array]:
    """log Σ weights·e^logs over the last axis, and each term's share of it; 0 in an empty sum."""
    top = jax.lax.stop_gradient(jnp.where(weights > 0, logs, -jnp.inf).max(-1, keepdims=True))
    some = top > -jnp.inf
    terms = weights * jnp.exp(jnp.minimum(logs - jnp.where(some, top, 0), 30))
    total = jnp.where(some, terms.sum(-1, keepdims=True), 1)
    return (top + jnp.log(total))[..., 0], terms / total
