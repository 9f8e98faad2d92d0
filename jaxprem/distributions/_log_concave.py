"""Families whose log has a log-concave density, each described by the law of y = log Z.

The textbook formulas for excess moments subtract limited moments, and cancel to nothing in the
tail. Here they are sums of positive terms. With g the density of y, deductible K and limit M,

    m_k = ∫ (eʸ − K)ᵏ g(y) dy over (log K, log M)  +  (M − K)ᵏ P(Z > M).

e^{ky}·g(y) is log-concave, so the integrand is one bump, whose ends bisection can find.
"""

import abc
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics import bisect, by_forward_mode, epsilon, gauss_legendre, scan
from ._continuous import Continuous

_NODES = 16


class LogConcave(Continuous):
    """A subclass gives its formulas for finite y = log x.

    This class supplies the edges at 0 and inf, with finite derivatives, and the excess moments.
    """

    @abc.abstractmethod
    def _log_sf_at(self, y: Array) -> Array:
        """log P(log Z > y)."""

    @abc.abstractmethod
    def _log_density_at(self, y: Array) -> Array:
        """The log of the density of log Z."""

    @abc.abstractmethod
    def _log_quantile(self, log_sf: Array) -> Array:
        """The inverse of `_log_sf_at`, on (−inf, 0)."""

    @abc.abstractmethod
    def _mode(self, order: Array | int) -> Array:
        """The y at which e^{order·y} times the density of log Z peaks; inf if it only rises."""

    @abc.abstractmethod
    def _density_at_zero(self) -> Array:
        """The limit of the density of Z at 0."""

    def _inside(self, x: Array) -> tuple[Array, Array]:
        inside = (x > 0) & (x < jnp.inf)
        typical = jax.lax.stop_gradient(self._mode(0))
        return inside, jnp.where(inside, jnp.log(jnp.where(inside, x, 1)), typical)

    def _log_sf(self, x: Array) -> Array:
        inside, y = self._inside(x)
        slope = self._density_at_zero()
        at_zero = 0 - jnp.where(slope < jnp.inf, slope, 0) * jnp.where(x == 0, x, 0)
        return jnp.where(inside, self._log_sf_at(y), jnp.where(x > 0, -jnp.inf, at_zero))

    def _log_prob(self, x: Array) -> Array:
        inside, y = self._inside(x)
        density = self._density_at_zero()
        finite = (density > 0) & (density < jnp.inf)
        limit = jnp.where(density > 0, jnp.inf, -jnp.inf)
        at_zero = jnp.where(finite, jnp.log(jnp.where(finite, density, 1)), limit)
        return jnp.where(inside, self._log_density_at(y) - y, jnp.where(x == 0, at_zero, -jnp.inf))

    def _inverse_log_sf(self, log_sf: Array) -> Array:
        inside = (log_sf < 0) & (log_sf > -jnp.inf)
        x = jnp.exp(self._log_quantile(jnp.where(inside, log_sf, -1)))
        return jnp.where(inside, x, jnp.where(log_sf == 0, 0, jnp.inf))

    def _layers(self, order: int, lower: Array, upper: Array, log_beyond: Array) -> list[Array]:
        orders = jnp.arange(1, order + 1, dtype=lower.dtype)
        bodies = jax.vmap(_body, (None, 0, None, None))(
            self, orders, jnp.log(lower), jnp.log(upper)
        )
        log_width = jnp.log(jnp.where(upper < jnp.inf, upper - lower, 0))
        return [bodies[k] + jnp.exp((k + 1) * log_width + log_beyond) for k in range(order)]


@by_forward_mode
def _body(law: LogConcave, order: Array, start: Array, stop: Array) -> Array:
    origins, spans, width = _panels(jax.lax.stop_gradient(law), order, start, stop)
    parts = 2 if width.dtype == jnp.float64 else 1
    rule = [x.reshape(parts, _NODES) for x in gauss_legendre(parts * _NODES, width.dtype)]
    stretches = jnp.arcsinh(spans / width)

    def add(total: Array, turn: tuple[Array, Array]) -> tuple[Array, None]:
        """Nodes are evenly spaced up to `width` from the origin, and geometric beyond."""
        origin, stretch = (x[turn[0]][None] for x in (origins, stretches))
        nodes, weights = (_ahead_of(start, jnp.asarray(x)[turn[1]]) for x in rule)
        y = origin + width * jnp.sinh(stretch * nodes)
        lengths = width * jnp.abs(stretch) * jnp.cosh(stretch * nodes) * weights
        gap = -jnp.expm1(jnp.minimum(start[None] - y, 0))
        heights = gap**order * jnp.exp(order * y + law._log_density_at(y))
        return total + (lengths * heights).sum(0), None

    # A few nodes at a time: a batch reserves this memory even where a closed form skips the work.
    return scan(add, jnp.zeros_like(start), np.divmod(np.arange(len(spans) * parts), parts))[0]


def _ahead_of(array: Array, vector: Array) -> Array:
    """`vector` on a new first axis, so that it broadcasts against `array[None]`."""
    return vector.reshape((-1,) + (1,) * array.ndim)


def _panels(law: LogConcave, order: Array, start: Array, stop: Array) -> tuple[Array, ...]:
    """Origins and spans of four panels, and the width of the density's own peak.

    They fan out from the two places where the integrand bends most.
    """

    def height(y: Array) -> Array:
        return order * y + law._log_density_at(y)

    peak = jnp.clip(law._mode(order), start, stop)
    floor = height(peak) + math.log(epsilon(peak)) - 4 - 3 * order
    sides = _ahead_of(start, jnp.array([-1, 1], peak.dtype))

    def within(log_reach: Array) -> Array:
        return height(peak[None] + sides * jnp.exp(log_reach)) > floor[None]

    farthest = jnp.full((2, *peak.shape), 30, peak.dtype)
    _, log_reach = bisect(within, farthest - 64, farthest, 11)
    reach = jnp.exp(log_reach)
    left, right = jnp.maximum(peak - reach[0], start), jnp.minimum(peak + reach[1], stop)
    knee = jnp.clip(law._mode(0), left, peak)

    width = jnp.minimum(jnp.exp(-law._log_density_at(law._mode(0))) / 4, 1)
    origins = jnp.stack([knee, knee, peak, peak])
    spans = jnp.stack([left - knee, (peak - knee) / 2, (knee - peak) / 2, right - peak])
    return origins, spans, width
